# The usual tools' p-values, adjusted p-values and signs for each case in a folder.
# A case is CASE.values (features x samples) and CASE.sheet (y, perhaps event, then the covariates).
# A covariate named `curved` enters as a natural spline with knots at its quartiles.
arguments <- commandArgs(trailingOnly = TRUE)

with_q <- function(p, sign, q = p.adjust(p, "BH")) data.frame(p = p, q = q, sign = sign)
tested <- function(design) grep("^y", colnames(design))

by_limma <- function(values, design) {
  found <- limma::topTable(limma::eBayes(limma::lmFit(values, design)), tested(design), Inf, sort.by = "none")
  with_q(found$P.Value, sign(found[[1]]))
}
normalised <- function(values) edgeR::calcNormFactors(edgeR::DGEList(values))

tools <- list(
  limma = function(values, sheet) by_limma(values, model.matrix(~., sheet)),
  voom = function(values, sheet) {
    design <- model.matrix(~., sheet)
    by_limma(limma::voom(normalised(values), design), design)
  },
  edgeR = function(values, sheet) {
    design <- model.matrix(~., sheet)
    fit <- edgeR::glmQLFit(edgeR::estimateDisp(normalised(values), design), design)
    found <- edgeR::glmQLFTest(fit, tested(design))$table
    with_q(found$PValue, sign(found[[1]]))
  },
  DESeq2 = function(values, sheet) {
    data <- DESeq2::DESeqDataSetFromMatrix(values, sheet, reformulate(rev(names(sheet))))
    found <- DESeq2::results(DESeq2::DESeq(data, quiet = TRUE), alpha = 0.05)
    with_q(found$pvalue, sign(found$log2FoldChange), found$padj)
  },
  coxph = function(values, sheet) {
    outcome <- survival::Surv(sheet$y, sheet$event)
    fixed <- model.matrix(~., cbind(sheet[-(1:2)], one = 1))[, -1, drop = FALSE]
    fixed <- fixed[, colnames(fixed) != "one", drop = FALSE]
    # This is the fit and the Wald test of coxph, without its formula's cost for each feature.
    z <- apply(values, 1, function(x) {
      fit <- survival::coxph.fit(cbind(x, fixed), outcome, NULL, NULL, NULL, survival::coxph.control(), NULL, "efron", NULL)
      fit$coefficients[1] / sqrt(fit$var[1, 1])
    })
    with_q(2 * pnorm(-abs(z)), sign(z))
  }
)

for (path in Sys.glob(file.path(arguments[1], "*.sheet"))) {
  case <- sub("sheet$", "", path)
  sheet <- read.delim(path, stringsAsFactors = TRUE)
  if ("curved" %in% names(sheet)) sheet$curved <- splines::ns(sheet$curved, df = 4)
  values <- matrix(readBin(paste0(case, "values"), "double", file.size(paste0(case, "values")) / 8), ncol = nrow(sheet))
  for (tool in arguments[-1]) {
    found <- suppressMessages(suppressWarnings(tools[[tool]](values, sheet)))
    write.table(found, paste0(case, tool), sep = "\t", row.names = FALSE)
  }
}
