"""What the name of a column says about its contents."""

import re

from cpcscreen.storage.stores.feature_spool import SPREADS

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")
_ID = "(ids?|names?|identifier|barcode|accession|code|no|nr|number)"
_SAMPLE = "(sample|patient|subject|participant|donor|proband|tube|individual|specimen|animal|mouse|mice|cell)"
_SAMPLE_ID = re.compile(
    rf".*{_SAMPLE}{_ID}|{_SAMPLE}s?|.*(sample|patient|subject)|(run|library|array|chip|file|case|rat|plant|strain|line){_ID}?"
    r"|.*(barcode|accession)|[ief]?id|name|identifier"
)
_CERTAINLY_SAMPLES = re.compile(rf".*{_SAMPLE}{_ID}|(cell)?barcode|iid|patient|subject|participant|donor")
_GROUPING = {"batch", "plate", "site", "centre", "center", "lane", "group", "family", "cluster", "cage", "well"}
_FEATURE_ID = re.compile(
    r"(ensembl)?(gene|transcript|probe|probeset|feature|protein|peptide|phenotype|target|otu|asv|taxon|mirna"
    r"|analyte|lipid|metabolite|compound|snp|variant|marker|locus|cpg|peak)s?(ids?|group)?|id|idref|[gp]id|rsid|ensembl(id)?"
)
_TEXT = re.compile(r".*(symbol|name|description|title|biotype)s?")
_ANNOTATION = re.compile(
    r"(ncbi|hgnc|hugo|ensembl)?(entrez|gene|transcript|probe|probeset|locus|locuslink)?"
    r"(gene)?(id|ids|symbol|name|description|title|length|start|end|stop|strand|chr|chrom|chromosome|biotype)?"
    r"|effectivelength|efflength|width|position|pos|gc|gccontent|gweight|cytoband"
)
_LOCATION = re.compile(r"chr|chrom|chromosome|seqnames?|(chrom)?(start|end)|stop|pos|position|strand|width")
_ROW_NUMBERS = re.compile(r"|column\d+|unnamed0|x|v?1|index|row(names?|no|number)?|no|nr|n")
_LABEL = re.compile(
    r"(sample)?(label|class|group|condition|batch|phenotype|treatment|diagnosis|status|type|tissue|genotype"
    r"|sex|gender|age|time|timepoint|day|week|visit|dose|replicate|unit)s?"
)
_TEST_RESULT = re.compile(
    r"\b([pq] ?val(ue)?s?|p ?adj(ust|usted)?|adj p|log ?(2|10)? ?fc|fold ?change|base ?mean|ave ?expr|lfc ?se)\b"
    r"|^(fdr|log ?cpm)$"
)
_CONTROLS = {"control", "ctrl", "blank", "mock", "input", "normal", "ref", "reference", "untreated", "wt", "qc", "ntc"}
_CONTROLS |= {"vehicle", "naive", "pool", "dmso", "sham", "baseline"}
_SUMMARY = {"mean", "average", "median", "sum", "total"}
_MEASURES = {*_SUMMARY, "avg", "sd", "std", "stdev", "sem", "variance", "cv", "fc", "fdr", "stat", "min", "max"}
_MEASURES |= {"length", "probability", "peptides", "coverage", "weight", "mass", "mw", "mz", "rt", "retention"}
_MEASURES |= {"count", "counts", "rank", "ratio"}
_QUANTITIES = {"intensity", "count", "counts", "peptides", "lfq", "baq", "ibaq", "abundance", "abundances", "psm"}
_QUANTITIES |= {"tpm", "fpkm", "rpkm", "cpm", "reads", "coverage", "ratio", "pval", "pvalue", "detection", "quantity"}
# These may name a group of samples too, as in norm_1 beside tumour_1.
_PERHAPS_QUANTITIES = {"raw", "norm", "normalized", "normalised", "area", "height", "rt", "signal", "score", "beta"}
_PERHAPS_QUANTITIES |= {"value", "mean", "avg", "sd", "se", "stderr", "log", "call", "length"}
_PERHAPS_QUANTITIES |= {"vst", "rlog", "voom", "tmm", "scaled", "imputed", "adjusted", "corrected", "zscore"}


def words(name: str) -> list[str]:
    return [word.casefold() for word in _WORD.findall(name)]


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())[:200]


def shape_of(name: str) -> str:
    """`a0` for S01, and for ctrl12."""
    return re.sub(r"[^\W\d_]+", "a", stem_of(name))


def stem_of(name: str) -> str:
    return re.sub(r"\d+", "0", name.strip())


def has_digit(name: str) -> bool:
    return any(map(str.isdigit, name))


def names_samples(name: str) -> bool:
    *before, last = words(name) or [""]
    return bool(_SAMPLE_ID.fullmatch(_squeezed(name))) or (last == "id" and _GROUPING.isdisjoint(before))


def certainly_names_samples(name: str) -> bool:
    """Not `sample` alone, which UCSC Xena writes above the genes."""
    return bool(_CERTAINLY_SAMPLES.fullmatch(_squeezed(name)))


def may_name_a_count(name: str) -> bool:
    """`run` may hold SRR1039508, or the order of the runs."""
    return _squeezed(name).removesuffix("no").removesuffix("number") in ("run", "chip", "array", "library", "tube")


def names_features(name: str) -> bool:
    return bool(_FEATURE_ID.fullmatch(_squeezed(name)))


def names_text(name: str) -> bool:
    return bool(_TEXT.fullmatch(_squeezed(name)))


def names_ids(name: str) -> bool:
    return names_samples(name) or names_features(name) or names_text(name)


def names_annotation(name: str) -> bool:
    key = _squeezed(name)
    return bool(key and _ANNOTATION.fullmatch(key))


def names_location(name: str) -> bool:
    return bool(_LOCATION.fullmatch(_squeezed(name)))


def names_row_numbers(name: str) -> bool:
    return bool(_ROW_NUMBERS.fullmatch(_squeezed(name)))


def names_other_than_ids(name: str) -> bool:
    return names_label(name) or not (_GROUPING | {"order", "rank", "position", "age", "day"}).isdisjoint(words(name))


def names_label(name: str) -> bool:
    return bool(_LABEL.fullmatch(_squeezed(name)))


def names_control(name: str) -> bool:
    return not _CONTROLS.isdisjoint(words(name))


def names_statistic(name: str) -> bool:
    """A summary of the samples, or a test's result."""
    text = " ".join(words(name))
    return text in _SUMMARY or text == "grand total" or bool(_TEST_RESULT.search(text))


def names_measure(name: str) -> bool:
    """As `Protein Length` or `mean_case` does. It counts only where the samples' names have digits."""
    return not has_digit(name) and not _MEASURES.isdisjoint(words(name))


def names_spread(name: str) -> bool:
    return bool(re.fullmatch(SPREADS, name.strip().casefold()))


def is_prose(name: str) -> bool:
    """As a heading or a footnote is, and an accession or a human gene's symbol is not."""
    name = name.strip()
    return bool(re.fullmatch(r"[*†].*|[^\W\d_][a-z]{2,}:?|[A-Z]+( [A-Z]+)+|\S*[a-z]\S* .*[a-z]{2}.*", name))


def names_quantity(name: str) -> bool:
    return not _QUANTITIES.isdisjoint(words(name))


def evidence_of_quantities(patterns: list[str]) -> int:
    """Whether what sets some blocks of columns apart is what was measured, and not in whom: 0, 1 or 2 for sure."""
    each = [set(words(pattern)) for pattern in patterns]
    common = set.intersection(*each)
    # `Intensity L *` is a kind of `Intensity *`. `Intensity ctrl *` and `Intensity treated *` are both just that.
    own = each if common in each else [one - common for one in each]
    n_sure, named = sum(bool(one & _QUANTITIES) for one in own), [one for one in own if one]
    are_all_like = all(one & (_QUANTITIES | _PERHAPS_QUANTITIES) for one in named)
    # PSM is also a tissue, beside Somite.
    return 2 if n_sure > 1 or (n_sure and are_all_like) else int(n_sure == 1 or (len(named) > 1 and are_all_like))
