# Times quantreg on a design and features that speed.py wrote. Arguments: folder, n, method.
arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[2])
read <- function(name) {
  path <- file.path(arguments[1], name)
  matrix(readBin(path, "double", file.size(path) / 8), nrow = n)
}
designs <- read("designs")
x <- read("features")
q <- ncol(designs) / ncol(x)
designs <- lapply(seq_len(ncol(x)), function(j) designs[, (j - 1) * q + seq_len(q)])
solver <- getExportedValue("quantreg", paste0("rq.fit.", arguments[3]))
fit_all <- function() {
  suppressWarnings(vapply(seq_len(ncol(x)), function(j) solver(designs[[j]], x[, j], tau = 0.5)$coefficients, numeric(q)))
}
seconds <- Inf
for (attempt in 1:3) {
  began <- Sys.time()
  coefficients <- fit_all()
  seconds <- min(seconds, as.numeric(Sys.time() - began, units = "secs"))
}
writeBin(c(seconds, coefficients), file.path(arguments[1], "answer"))
