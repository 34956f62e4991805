"""A small matrix and sheet, and a way to see what an import made of any file."""

import io
import itertools
from types import SimpleNamespace

import numpy as np
import openpyxl

import cpcscreen
from cpcscreen.storage.dataset import read_whole
from cpcscreen.storage.stores.dataset_store import open_dataset

SAMPLES = ["01005", "NA18486", "1e5", "s-4"]
FEATURES = ["NA", "7157", "gène"]
VALUES = np.array([[0.5, -12.25, np.nan, 1e-196], [3, np.inf, 1000.125, 0], [-np.inf, 0.1, 2e21, 7]])
MATRIX = (
    "id\t01005\tNA18486\t1e5\ts-4\nNA\t0.5\t-12.25\tNA\t1e-196\n7157\t3\tInf\t1000.125\t0\ngène\t-Inf\t0.1\t2e+21\t7\n"
)
SHEET = "sample\tage\tsex\ns-4\t40.5\tF\n1e5\tNA\tM\n01005\t61\tF\nNA18486\t7.25\tNA\n"
COLUMNS = {"age": [61, 7.25, np.nan, 40.5], "sex": ["F", "", "M", "F"]}
_numbers = itertools.count()


def load(folder, matrix, samples=None, annotations=None, **options):
    """Each file is a path, or its content."""

    def as_path(content, name):
        if isinstance(content, list):
            return [as_path(one, f"{number}-{name}") for number, one in enumerate(content, 1)]
        if isinstance(content, str | bytes):
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
            return folder / name
        return content

    store = folder / f"{next(_numbers)}.zarr"
    files = {"samples": as_path(samples, "sheet.csv"), "annotations": as_path(annotations, "genes.csv")}
    description = cpcscreen.import_dataset(as_path(matrix, "matrix.csv"), store, **files, **options)
    dataset = open_dataset(store)
    return SimpleNamespace(
        store=store, description=description, warnings=" ".join(description["warnings"]),
        values=read_whole(dataset.matrix), samples=dataset.sample_ids.tolist(),
        features=dataset.feature_ids[:].tolist(),
        sheet={name: column[:].tolist() for name, column in dataset.sheet.items()},
        annotations={name: column[:].tolist() for name, column in dataset.annotations.items()},
    )  # fmt: skip


def assert_standard(found, sheet=True):
    assert (found.samples, found.features) == (SAMPLES, FEATURES)
    np.testing.assert_array_equal(found.values, VALUES)
    if sheet:
        np.testing.assert_equal({name: found.sheet[name] for name in COLUMNS}, COLUMNS)


def rows_of(text):
    return [line.split("\t") for line in text.splitlines()]


def text_of(rows):
    return "".join("\t".join(row) + "\n" for row in rows)


def transposed(text):
    return text_of(zip(*rows_of(text), strict=True))


def workbook(rows, merged=(), first_cell="A1"):
    """The bytes of an Excel file. Cells keep their Python types."""
    book, (line, column) = openpyxl.Workbook(), openpyxl.utils.coordinate_to_tuple(first_cell)
    for down, row in enumerate(rows):
        for across, value in enumerate(row):
            book.active.cell(line + down, column + across, None if value == "" else value)
    for area in merged:
        book.active.merge_cells(area)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def grid(*lines):
    """Rows from lines of cells set apart by |, with numbers as numbers."""

    def typed(cell):
        try:
            return float(cell) if "." in cell else int(cell)
        except ValueError:
            return cell

    return [[typed(cell) for cell in line.split("|")] for line in lines]


def table(*lines):
    return "".join(line.replace("|", "\t") + "\n" for line in lines)


def matrix_of(samples):
    """Two features, in which the k-th sample has k + 0.5 and k + 1.5."""
    values = (np.arange(len(samples)) + k + 0.5 for k in range(2))
    return text_of([["gene", *samples], *([f"G{k}", *map(str, row)] for k, row in enumerate(values, 1))])


def sheet_of(ids, name="sample"):
    """The k-th id has y = k + 0.5. The rows are in the opposite order."""
    return text_of([[name, "y"], *([one, str(k + 0.5)] for k, one in reversed(list(enumerate(ids))))])
