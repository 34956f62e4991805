# The peers of composite-joint, on the cases that signals.py has written to a folder.
# Each line that it writes is one claim: the positions, from 0, of the features of which one is said to matter.
suppressMessages({ library(glmnet); library(survival); library(susieR) })
arguments <- commandArgs(TRUE)
setwd(arguments[1])

lasso <- function(x, y, family) {
  fit <- cv.glmnet(x, y, family = family, nfolds = 5, dfmax = 100)
  as.list(which(coef(fit, s = "lambda.1se")[colnames(x), ] != 0))
}

# Meinshausen and Buehlmann's bound on the false selections is then 1.
stability <- function(x, y, family, threshold = 0.6) {
  most <- floor(sqrt((2 * threshold - 1) * ncol(x)))
  chosen <- replicate(100, {
    half <- sample(nrow(x), nrow(x) %/% 2)
    path <- glmnet(x[half, ], y[half], family = family, pmax = most)$beta
    rowSums(as.matrix(path) != 0) > 0
  })
  as.list(which(rowMeans(chosen) >= threshold))
}

for (name in sub(".sheet", "", list.files(pattern = "sheet$"), fixed = TRUE)) {
  set.seed(1)
  sheet <- read.delim(paste0(name, ".sheet"))
  file <- paste0(name, ".values")
  x <- matrix(readBin(file, "double", file.size(file) / 8), nrow(sheet), byrow = TRUE)
  colnames(x) <- seq_len(ncol(x))
  family <- if ("event" %in% names(sheet)) "cox" else if (length(unique(sheet$y)) == 2) "binomial" else "gaussian"
  y <- if (family == "cox") Surv(sheet$y, sheet$event) else sheet$y
  for (tool in arguments[-1]) {
    claims <- suppressMessages(suppressWarnings(if (tool == "susie") susie(x, y)$sets$cs else get(tool)(x, y, family)))
    writeLines(vapply(claims, function(one) paste(one - 1, collapse = " "), ""), paste0(name, ".", tool))
  }
}
