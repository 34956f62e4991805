# Times one tool on the counts and sheet that composite_speed.py wrote. Arguments: folder, tool, how many genes.
arguments <- commandArgs(trailingOnly = TRUE)
sheet <- read.csv(file.path(arguments[1], "sheet.csv"))
n_values <- nrow(sheet) * as.integer(arguments[3])
counts <- t(matrix(readBin(file.path(arguments[1], "counts"), "integer", n_values), nrow = nrow(sheet)))
design <- model.matrix(~ z0 + z1 + z2 + z3 + z4 + group, sheet)
tools <- list(
  limma = function() eBayes(lmFit(voom(counts, design), design))$p.value[, "group"],
  DESeq2 = function() results(DESeq(DESeqDataSetFromMatrix(counts, sheet, design), quiet = TRUE))$pvalue,
  survival = function() {
    apply(log2(1 + t(t(counts) * 1e6 / colSums(counts))), 1, function(gene) {
      fit <- coxph(Surv(time, died) ~ gene + z0 + z1 + z2 + z3 + z4, cbind(sheet, gene))
      2 * pnorm(-abs(coef(fit)[[1]]) / sqrt(fit$var[1, 1]))
    })
  }
)
suppressMessages(library(arguments[2], character.only = TRUE))
seconds <- system.time(p <- tools[[arguments[2]]]())[["elapsed"]]
writeBin(c(seconds, as.numeric(p)), file.path(arguments[1], "answer"))
