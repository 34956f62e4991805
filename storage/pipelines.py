"""The programs whose output is known by its signature. To add one, declare it here.

Every pattern must match a whole name or cell. A space in it also fits the dot or underscore that R puts in its place.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal


@dataclass(frozen=True)
class Pipeline:
    name: str
    # Its header has a column for each of these patterns.
    signature: tuple[str, ...] = ()
    # Or else, if no signature fits, a column or one of its first rows has such a name.
    telling_id: str | None = None
    # The column of ids, the best first, where that is not simply the first.
    id_columns: tuple[str, ...] = ()
    # Of several blocks of columns for the same samples, the first of these that it has is read.
    sample_columns: tuple[str, ...] = ()
    # Columns of numbers that are no samples.
    annotation_columns: str | None = None
    # With samples in rows: the leading columns that are its sheet, and their codes for a missing value.
    sheet_columns: tuple[str, ...] = ()
    missing_codes: Mapping[str, str] = field(default_factory=dict)
    # For a long table: its columns of sample, feature and value.
    long_columns: tuple[str, ...] = ()
    # For a file of one sample: its column of counts.
    count_column: str | None = None
    # What helps to choose that column, where only the user can.
    count_advice: str = ""
    # Columns of intensities. In those, zero means that nothing was measured, and the transform is log2.
    intensities: str | None = None
    transform: Literal["counts", "log2", "logcpm"] | None = None
    # Rows that sum up others. They become columns of the sheet, wherever they are met.
    summary_rows: str | None = None
    # What is left out: by its id, or by what a column or a header row says of it.
    decoy_ids: str | None = None
    decoy_flags: Mapping[str, str] = field(default_factory=dict)
    decoys_are: str = "decoys or contaminants"
    # What its users should know if some id has the pattern.
    cautions: Mapping[str, str] = field(default_factory=dict)


_MAXQUANT_FLAGS = dict.fromkeys(("Reverse", "Potential contaminant", "Contaminant", "Only identified by site"), r"\+")
_MAXQUANT = Pipeline(
    "MaxQuant",
    signature=("Protein IDs", "Majority protein IDs", "(LFQ intensity|Intensity|iBAQ|Reporter intensity) .+"),
    sample_columns=("LFQ intensity *", "Reporter intensity corrected *", "Intensity *"),
    annotation_columns=r"Intensity( [LMH])?|iBAQ( peptides)?|Score|Q-value|MS/MS [Cc]ount|Number of proteins",
    intensities="(LFQ intensity|Intensity|iBAQ|Reporter intensity|Top3) .+",
    decoy_ids="(REV|CON)__.*",
    decoy_flags=_MAXQUANT_FLAGS | {"Protein IDs": "(REV|CON)__.*"},
    decoys_are="decoys, contaminants or identified only by a site",
)
PERSEUS = replace(
    _MAXQUANT,
    name="Perseus",
    signature=(),
    id_columns=("Protein IDs", "Majority protein IDs", "Protein.Group", "Protein ID", "Gene names"),
)
SOMASCAN = Pipeline(
    "SomaScan",
    id_columns=("SampleId",),
    transform="log2",
    decoy_flags={
        "SampleType": "Buffer|Calibrator|QC",
        "Type": "Hybridization Control Elution|Spuriomer|Non-Biotin|Non-Cleavable",
    },
    decoys_are="the assay's controls",
)
PLINK = Pipeline(
    "PLINK",
    id_columns=("IID",),
    sheet_columns=("FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"),
    missing_codes={"SEX": "0", "PHENOTYPE": "-9"},
)
# It is known by the order of its columns, and not by a signature.
BED = Pipeline("BED")
_UNASSIGNED = "(READS_)?UNMAPPED|UNINTEGRATED|UNGROUPED"

# The first that fits is taken.
PIPELINES = (
    _MAXQUANT,
    # Someone has cut its columns down, so only they can say which block is meant.
    replace(
        _MAXQUANT,
        signature=("(Majority p|P)rotein IDs", _MAXQUANT.signature[-1]),
        telling_id="LFQ intensity .+",
        sample_columns=(),
    ),
    PERSEUS,
    Pipeline(
        "FragPipe",
        signature=("Protein", "Protein ID", "Entry Name", ".+ (Intensity|Spectral Count)"),
        sample_columns=("* MaxLFQ Intensity", "* Intensity"),
        annotation_columns="Combined .+|Protein (Length|Probability)|Top Peptide Probability|Coverage",
        intensities=".+ Intensity",
        decoy_ids="(contam|rev)_.*",
        decoy_flags={"Protein": "(contam|rev)_.*"},
    ),
    Pipeline("DIA-NN", signature=(r"Protein\.Group", r"Protein\.Names|Protein\.Ids", "Genes"), transform="log2"),
    SOMASCAN,
    Pipeline("Olink", signature=("SampleID", "OlinkID", "NPX"), long_columns=("SampleID", "OlinkID", "NPX")),
    Pipeline(
        "HUMAnN",
        signature=("Gene Family|Pathway", ".+_(Abundance|Coverage).*"),
        telling_id=_UNASSIGNED,
        transform="logcpm",
        summary_rows=_UNASSIGNED,
        decoy_ids=rf"({_UNASSIGNED})(: [^|]*)?\|.*|({_UNASSIGNED}): .*",
        decoys_are="reads that belong to no gene or pathway",
        cautions={
            r".+\|(g__.*|s__.*|unclassified)": "Each function has a row for its total and a row for each species. All "
            "were kept, so reads count twice in a sample's total. humann_split_stratified_table parts them."
        },
    ),
    Pipeline(
        "HTSeq",
        transform="counts",
        summary_rows="(?i:__[a-z_]+|no_feature|ambiguous|too_low_aqual|not_aligned|alignment_not_unique)",
    ),
    Pipeline(
        "STAR",
        telling_id="N_unmapped",
        count_advice=" STAR's 2 is for unstranded libraries, and 3 and 4 for the two strands.",
        transform="counts",
        summary_rows="(?i:n_(unmapped|multimapping|nofeature|ambiguous))",
    ),
    Pipeline("featureCounts", signature=("Geneid", "Chr", "Start", "End", "Strand", "Length"), transform="counts"),
    Pipeline("Salmon", signature=("EffectiveLength", "NumReads"), count_column="NumReads", transform="counts"),
    Pipeline("kallisto", signature=("target_id", "est_counts"), count_column="est_counts", transform="counts"),
    Pipeline(
        "RSEM", signature=("effective_length", "expected_count"), count_column="expected_count", transform="counts"
    ),
    Pipeline(
        "GDC", signature=("gene_id", "stranded_first", "unstranded"), count_column="unstranded", transform="counts"
    ),
    PLINK,
)
UNKNOWN = Pipeline("")
SUMMARY_ROWS = "|".join(one.summary_rows for one in PIPELINES if one.summary_rows)


def _however_spaced(pattern: str) -> str:
    return pattern.replace(" ", "[ ._]")


def fits(pattern: str | None, text: str) -> bool:
    return pattern is not None and re.fullmatch(_however_spaced(pattern), text.strip()) is not None


def recognise(header: Sequence[str], first_ids: Sequence[str]) -> Pipeline:
    # A header may have a million columns, so each pattern is run over it once.
    columns, rows = ("\n".join(map(str.strip, names)) for names in (header, first_ids))

    def has(lines: str, pattern: str) -> bool:
        return bool(re.search(f"(?m)^(?:{_however_spaced(pattern)})$", lines))

    signed = (one for one in PIPELINES if one.signature and all(has(columns, part) for part in one.signature))
    told = (one for one in PIPELINES if one.telling_id and has(f"{rows}\n{columns}", one.telling_id))
    return next(signed, None) or next(told, UNKNOWN)
