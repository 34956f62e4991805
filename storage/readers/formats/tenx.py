"""10x Genomics' folders and .h5 files."""

import io
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from cpcscreen.storage.errors import examples, quoted
from cpcscreen.storage.labelled import Labelled, as_text
from cpcscreen.storage.readers.decoding import text_pieces
from cpcscreen.storage.readers.large_arrays import CompressedSparse, spool_labelled
from cpcscreen.storage.readers.reading import File, Found, Reading, blamed_on


def _members(folder: Path, *stems: str) -> list[Path]:
    """GEO puts a sample's name before each file's."""
    return sorted(
        path for path in folder.iterdir() if path.name.removesuffix(".gz").endswith(stems) and path.name[0] != "."
    )


def is_tenx_folder(folder: Path) -> bool:
    return bool(_members(folder, ".mtx"))


def read_tenx_folder(folder: File, reading: Reading) -> Found:
    def only(*stems: str) -> File:
        found = _members(folder.path, *stems)
        if len(found) != 1:
            problem = f"several ({examples(path.name for path in found)})" if found else "none"
            raise folder.error(f"should hold one file ending in {' or '.join(stems)}, and holds {problem}.")
        return File(found[0], f"{folder.name}/{found[0].name}")

    def table(file: File) -> list[list[str]]:
        pieces = text_pieces(file, reading, "max_sheet_bytes")
        return [line.split("\t") for piece in pieces for line in piece.split("\n") if line.strip()]

    features, barcodes = table(only("features.tsv", "genes.tsv")), [row[0] for row in table(only("barcodes.tsv"))]
    reading.limits.check_shape(len(features), len(barcodes), quoted(folder.name))
    names = ["symbol", "feature_type"][: min(map(len, features), default=1) - 1]
    reading.features.add(
        [row[0] for row in features], {name: [row[k] for row in features] for k, name in enumerate(names, 1)}
    )
    _spool_matrix_market(only(".mtx"), (len(features), len(barcodes)), reading)
    return Found("10x folder", "features-in-rows", barcodes)


def _spool_matrix_market(file: File, shape: tuple[int, int], reading: Reading) -> None:
    pieces = text_pieces(file, reading)
    head = io.StringIO(next(pieces, ""))
    if head.readline().lower().split()[1:] not in (
        ["matrix", "coordinate", kind, "general"] for kind in ("integer", "real")
    ):
        raise file.error("is not a general Matrix Market file of coordinates and numbers.")
    with blamed_on(file, "Matrix Market"):
        *declared, n_entries = map(int, next(line for line in head if line.strip() and line[0] != "%").split())
        if tuple(declared) != shape:
            raise file.error(
                f"has the shape {tuple(declared)}, but there are {shape[0]:,} features and {shape[1]:,} barcodes."
            )
        for piece in filter(str.strip, chain([head.read()], pieces)):
            entries = np.loadtxt(io.StringIO(piece), "i8,i8,f8", ndmin=1)
            features, samples = entries["f0"] - 1, entries["f1"] - 1
            if min(features.min(), samples.min()) < 0 or features.max() >= shape[0] or samples.max() >= shape[1]:
                raise file.error("has an entry outside its declared shape.")
            reading.values.add_entries(features, samples, entries["f2"])
            n_entries -= len(entries)
    if n_entries:
        raise file.error(
            f"has {abs(n_entries):,} entries {'fewer' if n_entries > 0 else 'more'} than it declares. Copy it again."
        )


def tenx_groups(root: Any) -> list[str]:
    """Version 3 has one group, `matrix`. Version 2 has one for each genome."""
    return [name for name, group in root.items() if hasattr(group, "keys") and {"barcodes", "indptr"} <= set(group)]


def read_tenx_group(group: Any, file: File, reading: Reading) -> Found:
    if "features" in group:
        described, names = (
            group["features"],
            {"id": "id", "symbol": "name", "feature_type": "feature_type", "genome": "genome"},
        )
    else:
        described, names = group, {"id": "genes", "symbol": "gene_names"}
    matrix = CompressedSparse(group, tuple(map(int, group["shape"][:])), by_rows=False)
    reading.limits.check_shape(matrix.shape[0], matrix.shape[1], quoted(file.name))
    columns = {name: as_text(described[key][:]) for name, key in names.items() if key in described}
    data = Labelled(matrix, as_text(group["barcodes"][:]), columns.pop("id"), {}, columns, features_first=True)
    return spool_labelled(data, "10x HDF5", file.name, reading)
