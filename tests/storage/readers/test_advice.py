"""Each refusal or warning of the readers that advises an option is provoked, and its advice followed."""

import io
import zipfile
from typing import Any, NamedTuple

import anndata
import numpy as np
import pandas as pd
import pytest
import xarray

from cpcscreen import InputError
from tests.advice import advice_in
from tests.genotypes import write_vcf
from tests.storage.readers.files import load, workbook

IDS = [f"S{k:02}" for k in range(1, 7)]
M = pd.DataFrame(
    np.random.default_rng(0).integers(100, 999, (8, 6)), pd.Index([f"G{k}" for k in range(1, 9)], name="gene"), IDS
)
SHEET = pd.DataFrame({"y": np.arange(6) + 0.5}, pd.Index(IDS, name="sample"))
T = M.T.rename_axis(index="sample", columns=None)
LONG = M.reset_index().melt("gene", var_name="sample")[["sample", "gene", "value"]]
CALLS = M % 3
BY_SAMPLE, BY_FEATURE, EVERY = (
    {"orientation": "samples-in-rows"},
    {"orientation": "features-in-rows"},
    {"sample_columns": "*"},
)
AS_LONG = {"long_columns": ["sample", "gene", "value"]}


def tsv(frame, **options):
    return frame.to_csv(sep="\t", **options)


def zipped(members):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return saved.getvalue()


def two_worksheets():
    with pd.ExcelWriter(saved := io.BytesIO()) as writer:
        SHEET.to_excel(writer, sheet_name="clinic")
        M.to_excel(writer, sheet_name="genes")
    return saved.getvalue()


def h5ad(folder, raw=False):
    data = anndata.AnnData(T * 0.0, layers={"raw" if raw else "counts": T.to_numpy(float)})
    data.raw = data.copy() if raw else None
    data.write_h5ad(folder / "data.h5ad")
    return folder / "data.h5ad"


def calls_and_dosages(folder):
    cells = (CALLS.map(["0/0:0.1", "0/1:0.9", "1/1:1.8"].__getitem__)).agg(" ".join, axis=1)
    return write_vcf(folder / "g.vcf", [f"1 10 {name} A G . . . GT:DS {row}" for name, row in cells.items()], IDS)


def unnamed_dimensions(folder):
    xarray.Dataset({"v": (("a", "b"), M.to_numpy())}, {"a": M.index.tolist(), "b": IDS}).to_zarr(
        folder / "x.zarr", zarr_format=2
    )
    return folder / "x.zarr"


def with_column(name, position=6, values=None, frame=M):
    frame = frame.copy()
    frame.insert(position, name, frame.iloc[:, 0] + 1 if values is None else values)
    return frame


def renamed(names):
    return M.set_axis(names, axis=1)


def blocks(*patterns, factor=3):
    parts = [
        (M * factor**k).rename(columns=lambda name, one=one: one.replace("*", name)) for k, one in enumerate(patterns)
    ]
    return pd.concat(parts, axis=1)


MAXQUANT = blocks("Intensity *", "LFQ intensity *").rename_axis("Protein IDs").assign(**{"Majority protein IDs": "P"})
WITH_ZERO, CYRILLIC = M.where(M > 200, 0), M.rename(index={"G1": "ген"})
GROUPS = pd.concat(
    [
        renamed([f"a_{k}" for k in range(6)]),
        (M[::-1] * 100).set_axis(M.index).set_axis([f"b_{k}" for k in range(6)], axis=1),
    ],
    axis=1,
)
NUMBERED = renamed([str(k) for k in range(1, 7)])
TOTAL = pd.concat([M, M[:1].rename(index={"G1": "Total"})])
PER_SAMPLE = zipped({f"{name}.tab": tsv(M[[name]].assign(other=1), header=False) for name in IDS})
VISITS = T.assign(patient=["P1", "P2", "P3"] * 2, visit=["a"] * 3 + ["b"] * 3)


class Case(NamedTuple):
    says: str
    matrix: Any
    cure: dict
    right: pd.DataFrame = M
    sheet: Any = None
    given: Any = None
    # What the sheet's column y must then be.
    y: Any = None


CASES = [
    Case(
        "If they are features, give",
        tsv(T.rename(columns={"G1": "OS"})),
        {"annotation_columns": 0},
        M.rename(index={"G1": "OS"}),
        given=BY_SAMPLE,
    ),
    Case(
        "If it is a long table",
        tsv(
            LONG[::-1]
            .sort_values("sample", kind="stable")
            .assign(a=1.5, b=range(48))[::-1]
            .sort_values(["gene", "sample"])
            .rename(columns={"sample": "x1"}),
            index=False,
        ),
        {"orientation": None, "long_columns": ["x1", "gene", "value"]},
        given=BY_SAMPLE,
    ),
    Case("Set `layer` to one of", h5ad, {"layer": "counts"}, given={"layer": "count"}),
    Case(
        "both .raw and a layer", lambda folder: h5ad(folder, raw=True), {"layer": "layers/raw"}, given={"layer": "raw"}
    ),
    Case("The values are those of X", h5ad, {"layer": "counts"}),
    Case("had both calls and dosages", calls_and_dosages, {"layer": "GT"}, CALLS),
    Case("can only be GT or DS", calls_and_dosages, {"layer": "GT"}, CALLS, given={"layer": "GP"}),
    Case("do not say which holds the samples", unnamed_dimensions, BY_FEATURE),
    Case("Transpose it, and leave out", T, {"orientation": None}, given=BY_FEATURE),
    Case(" Leave out `", T, {"sample_columns": None}, given=EVERY),
    Case(
        "Give its `encoding`",
        tsv(CYRILLIC).encode("cp1251"),
        {"encoding": "cp1251"},
        CYRILLIC,
        given={"encoding": "ascii"},
    ),
    Case("was read as Windows-1252", tsv(CYRILLIC).encode("cp1251"), {"encoding": "cp1251"}, CYRILLIC),
    Case("has no layers", tsv(M), {"layer": None}, given={"layer": "raw"}),
    Case("says itself that it has", h5ad, {"orientation": None}, given={"layer": "counts", **BY_FEATURE}),
    Case("has the worksheets", two_worksheets(), {"worksheet": "genes"}),
    Case(
        "that tell them apart",
        tsv(LONG.assign(assay="same"), index=False),
        AS_LONG,
        given={"long_columns": ["sample", "assay", "value"]},
    ),
    Case("name its counts in", PER_SAMPLE, {"count_column": "2"}),
    Case(
        "Name the right one in", tsv(M), {"id_column": "sample"}, sheet=tsv(SHEET.assign(donor=IDS[::-1])), y=SHEET["y"]
    ),
    Case(
        "numbers may fit by chance",
        tsv(NUMBERED),
        {"id_column": "lane"},
        NUMBERED,
        tsv(SHEET.assign(lane=range(1, 7))),
        y=SHEET["y"],
    ),
    Case(
        "which always has",
        "#1.2\n8\t6\n" + tsv(with_column("Description", 0, "x")),
        {"orientation": None},
        given=BY_SAMPLE,
    ),
    Case(
        "To keep them, set `not_missing`",
        tsv(WITH_ZERO.add_prefix("Intensity ").rename_axis("Protein IDs")),
        {"not_missing": 0},
        WITH_ZERO.add_prefix("Intensity "),
    ),
    Case("To read another block", tsv(MAXQUANT), {"sample_columns": "Intensity *"}),
    Case("by their names", tsv(with_column("Mean")), EVERY, with_column("Mean")),
    Case(
        "stand before the samples",
        tsv(with_column("pool", 0)),
        {"annotation_columns": 0},
        with_column("pool", 0),
        tsv(SHEET),
    ),
    Case("if they describe the features", tsv(with_column("pool", 0)), {"annotation_columns": 1}),
    Case(
        "ends in columns that are unlike",
        tsv(with_column("score", values=-0.5)),
        {"sample_columns": "S*"},
        renamed([name[1:] for name in IDS]),
    ),
    Case(
        "follow the samples",
        tsv(with_column("score", values=-0.5)),
        EVERY,
        with_column("score", values=-0.5),
        tsv(SHEET),
    ),
    Case(
        "If they are none, set", tsv(with_column("pool")), {"sample_columns": "S*"}, renamed([name[1:] for name in IDS])
    ),
    Case(
        " in columns. If it is the other way round",
        tsv(M.T.set_axis(list("abcdef"))),
        BY_SAMPLE,
        renamed(list("abcdef")),
    ),
    Case(
        "To spare the sheet",
        tsv(WITH_ZERO),
        {"missing_values": None, "matrix_missing_values": 0},
        M.where(M > 200),
        tsv(SHEET.assign(y=range(6))),
        {"missing_values": 0},
        range(6),
    ),
    Case(
        "If the header is another line",
        "Table 1\nrun\t1\t1\t1\t2\t2\t2\n".replace("1\t1\t1\t2\t2\t2", "a\tb\tc\td\te\tf") + tsv(NUMBERED),
        {"header_row": 3},
        NUMBERED,
    ),
    Case(
        "If the header is another line",
        tsv(M),
        {"samples_header_row": 3},
        sheet="Table 1\nid\tvalue\n" + tsv(SHEET),
        y=SHEET["y"],
    ),
    Case("If it should have more", M.to_csv(sep="|"), {"delimiter": "pipe"}, given={"delimiter": "comma"}),
    Case(
        "If its header is another line",
        workbook([["key", "value"], *[["setting", "on"]] * 20, ["gene", *IDS], *M.reset_index().to_numpy().tolist()]),
        {"header_row": 22},
    ),
    Case(
        "To screen a row of numbers",
        tsv(M.rename(index={"G1": "Day"})),
        {"keep_summary_rows": True},
        M.rename(index={"G1": "Day"}),
    ),
    Case(
        "if they are the ids, give",
        tsv(renamed([f"1.{k}" for k in range(6)]).rename_axis("x")),
        {"header_row": 1},
        renamed([f"1.{k}" for k in range(6)]),
    ),
    Case(
        "where the features' ids belong",
        tsv((M / 2).reset_index()[[*IDS, "gene"]], index=False),
        {"feature_id_column": "gene"},
        M / 2,
    ),
    Case(
        "but is named like a sample", tsv(M.reset_index()[[*IDS, "gene"]], index=False), {"feature_id_column": "gene"}
    ),
    Case(
        " set `keep_summary_rows`",
        tsv(T.rename(index={"S06": "Mean"})),
        {"keep_summary_rows": True},
        M.rename(columns={"S06": "Mean"}),
        given=BY_SAMPLE,
    ),
    Case("To screen them too", tsv(TOTAL), {"keep_summary_rows": True}, TOTAL),
    Case(
        "could mark decimals or thousands",
        tsv((M * 3).map(lambda count: f"{count:,}".replace(",", "."))),
        {"decimal": "comma"},
        M * 3,
    ),
    Case(
        "The ids were taken from column",
        tsv(M.reset_index().set_axis(range(3, 19, 2)).rename(columns={"gene": "tag"})),
        {"feature_id_column": "tag"},
    ),
    Case("looks like a long table", tsv(LONG, index=False), AS_LONG),
    Case(
        "If it is none, set",
        tsv(VISITS.set_index(["patient", "visit"]).iloc[:, :3]),
        BY_SAMPLE,
        renamed(["P1_a", "P2_a", "P3_a", "P1_b", "P2_b", "P3_b"])[:3],
    ),
    Case("has no sheet to go by", tsv(T.rename_axis("Sample ID")), BY_SAMPLE),
    Case("although its first column looks like samples", tsv(T.rename_axis("x")), BY_SAMPLE),
    Case(
        "both in its header and in its first column",
        tsv(M[:6].set_axis(IDS)),
        BY_FEATURE,
        M[:6].set_axis(IDS),
        tsv(SHEET),
    ),
    Case("were read as groups of samples", tsv(GROUPS), {"sample_columns": "a_*"}, renamed(list("012345"))),
    Case(" blocks of columns for the samples", tsv(blocks("*_count", "*_tpm")), {"sample_columns": "*_count"}),
    Case(
        "name all such columns in",
        tsv(with_column("y", 0, SHEET["y"], with_column("age", 0, 50, T))),
        {"sheet_columns": ["y", "age"]},
        given=BY_SAMPLE,
        y=SHEET["y"],
    ),
    Case(
        "Its decimal mark or grouping differs",
        tsv(
            M.astype(object)
            .replace(M.iloc[0, 0], "1.500")
            .replace(M.iloc[1, 0], "2.000.000")
            .replace(M.iloc[2, 0], "4000")
        ),
        {"decimal": "comma"},
        M.replace({M.iloc[0, 0]: 1500, M.iloc[1, 0]: 2e6, M.iloc[2, 0]: 4000}),
    ),
    Case(
        "Correct it, or name it in",
        tsv(M.astype(object).where(M > 200, "low")),
        {"missing_values": "low"},
        M.where(M > 200),
    ),
    Case(
        "of annotations, set",
        tsv(
            with_column("tag", 0, [*range(7), "x"], with_column("mark", 0, 1)).set_axis(
                ["tag", "mark", *"abcdef"], axis=1
            )
        ),
        {"annotation_columns": 2},
        renamed(list("abcdef")),
    ),
    Case(
        "If a table's ids are in another column",
        tsv(M.reset_index().rename(columns={"gene": "tag"}).set_axis(["A", "B"] * 4)),
        {"feature_id_column": "tag"},
    ),
]


def attempt(folder, case, matrix, options):
    return load(folder, matrix, case.sheet, **{name: value for name, value in options.items() if value is not None})


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.says.strip())
def test_the_advice_gives_the_right_data(tmp_path, case):
    matrix, given = case.matrix(tmp_path) if callable(case.matrix) else case.matrix, case.given or {}
    try:
        heard = attempt(tmp_path, case, matrix, given).warnings
    except InputError as error:
        heard = str(error)
    assert case.says in heard
    assert any(f"`{option}`" in heard for option in case.cure)
    found = attempt(tmp_path, case, matrix, given | case.cure)
    assert (found.features, found.samples) == (case.right.index.tolist(), case.right.columns.tolist())
    np.testing.assert_array_equal(found.values, case.right)
    if case.y is not None:
        assert found.sheet["y"] == list(case.y)


def test_no_advice_goes_untried():
    from tests.engine.planning.test_advice import CASES as OF_JOBS

    tried = [case.says for case in (*CASES, *OF_JOBS)]
    assert len(advice := advice_in("storage")) > 50
    assert [text for text in advice if not any(part in text for part in tried)] == []
