"""A folder with a file of counts for each sample, as HTSeq, STAR, featureCounts, Salmon and others write."""

import re
from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np

from cpcscreen.storage.arrays import Floats
from cpcscreen.storage.errors import InputError, counted, examples, quoted
from cpcscreen.storage.pipelines import Pipeline, recognise
from cpcscreen.storage.readers.formats.delimited import DelimitedTable
from cpcscreen.storage.readers.reading import File, Found, Reading
from cpcscreen.storage.readers.tables.numbers import Numbers
from cpcscreen.storage.readers.tables.values import values_of
from cpcscreen.storage.readers.vocabulary import evidence_of_quantities, names_annotation

_TEXT = re.compile(r"(?i).*\.(txt|tsv|csv|tab|sf|results|counts?|htseq|out)(\.(gz|bz2|xz|zst))?")
# What lies beside the counts in a pipeline's folder.
_NO_COUNTS = re.compile(
    r"(?i)(readme|manifest|annotations).*|(samples?(.?(sheet|info|table))?|metadata|coldata|design|targets)\.\w+"
    r"|(.*[._])?(log(\.\w+)?\.out|sj\.out\.tab|isoforms\.results(\.gz)?)"
)


def sample_files(folder: Path) -> list[Path]:
    """The files of the commonest kind: side by side, or one in each subfolder. A link could lead anywhere."""
    found = [path for path in (*folder.glob("*"), *folder.glob("*/*")) if path.is_file()]
    found = [path for path in found if path.resolve().is_relative_to(folder.resolve())]
    found = [path for path in found if not any(part.startswith(".") for part in path.relative_to(folder).parts)]
    found = [path for path in found if _TEXT.fullmatch(path.name) and not _NO_COUNTS.fullmatch(path.name)]
    kinds = Counter(map(_kind, found)).most_common(1)
    return sorted((path for path in found if _kind(path) == kinds[0][0] and kinds[0][1] > 1), key=_natural_order)


def _natural_order(path: Path) -> tuple[str, Path]:
    """S2 before S10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)), path


def _kind(path: Path) -> tuple[int, str]:
    return len(path.parts), re.sub(r"\.(gz|bz2|xz|zst)$", "", path.name.lower()).rpartition(".")[2]


def read_sample_files(folder: File, reading: Reading) -> Found:
    paths, first_ids = sample_files(folder.path), list[str]()
    names = [path.relative_to(folder.path).as_posix() for path in paths]
    kinds = sorted({path.name.partition(".")[2] for path in paths})
    if len(kinds) > 1 and evidence_of_quantities(kinds):
        raise folder.error(f"has several kinds of file, which end in {examples(kinds)}. Keep one for each sample.")
    for sample, (path, name) in enumerate(zip(paths, names, strict=True)):
        ids, counts, pipeline = _read_one(File(path, name), reading)
        if not sample:
            reading.limits.check_shape(len(ids), len(paths), quoted(folder.name))
            reading.features.add(first_ids := ids, {})
            reading.pipeline, reading.transform = pipeline.name or None, pipeline.transform
        elif ids != first_ids:
            counts = counts[_order(ids, first_ids, name, names[0])]
        reading.values.add_tile(counts[:, None], 0, sample)
    taken = {path.relative_to(folder.path).parts[0] for path in paths}
    if others := sorted(path.name for path in folder.path.iterdir() if path.name not in taken and path.name[0] != "."):
        reading.warn(f"{counted(len(paths), 'file')} were read as samples. These were not: {examples(others)}.")
    return Found("a file for each sample", "features-in-rows", _sample_ids(paths))


def _read_one(file: File, reading: Reading) -> tuple[list[str], Floats, Pipeline]:
    table = DelimitedTable(file, reading, is_matrix=True)
    numbers = Numbers(file, reading.options, table.prefers_comma, of_matrix=True)
    rows = list(islice((row for row in table.rows() if not row.is_comment), 10))
    if len(rows) < 2 or rows[0].extent < 2:
        raise file.error("is not a table of features and their counts. Take it out of the folder.")
    width = rows[0].extent
    has_header = numbers.is_word(rows[0].cells[width - 1])
    names = [cell.strip() for cell in rows[0].cells[:width]] if has_header else [str(k + 1) for k in range(width)]
    pipeline, last = recognise(names, [row.cells[0] for row in rows]), rows[-1].cells
    numeric = [i for i in range(1, min(width, len(last))) if not numbers.is_word(last[i])]
    numeric = [i for i in numeric if not names_annotation(names[i])]
    chosen = reading.options.count_column or pipeline.count_column
    positions = [i for i in range(1, width) if chosen in (names[i], str(i + 1))] if chosen else numeric
    if len(positions) != 1:
        raise file.error(
            f"has the columns of numbers {examples(names[i] for i in numeric)}. If each file of the folder is one "
            f"sample, name its counts in `count_column`.{pipeline.count_advice} Otherwise give the one file to read."
        )
    ids, parts = [], []
    for cells in table.body(rows[has_header].line, width):
        ids += [name.strip() for name in cells.column(0)]
        parts.append(values_of(cells, np.array(positions), names, numbers, file)[:, 0])
    return ids, np.concatenate(parts), pipeline


def _order(ids: list[str], wanted: list[str], name: str, first_name: str) -> list[int]:
    """A feature that a file lacks may be zero, or the file may be cut short or from another annotation."""
    places = {feature: place for place, feature in enumerate(ids)}
    if len(places) < len(ids) or len(ids) != len(wanted) or places.keys() != set(wanted):
        odd = examples(sorted(places.keys() ^ set(wanted))) or "repeated ones"
        raise InputError(
            f"{quoted(name)} and {quoted(first_name)} do not list the same features, such as {odd}. "
            "Count all samples against the same annotation, and keep other files out of the folder."
        )
    return [places[feature] for feature in wanted]


def _sample_ids(paths: list[Path]) -> list[str]:
    """The files' names without the ending that they share, or else their folders' names."""
    names = [re.sub(r"\.(gz|bz2|xz|zst)$", "", path.name) for path in paths]
    if len(set(names)) < len(names):
        if len(set(folders := [path.parent.name for path in paths])) == len(paths):
            return folders
        names = [f"{folder}_{name}" for folder, name in zip(folders, names, strict=True)]
    endings = (names[0][start:] for start in range(1, len(names[0]) + 1))
    shared = next(ending for ending in endings if all(name.endswith(ending) for name in names))
    ending = re.search(r"(_?ReadsPerGene|[_-](feature|htseq|raw)?[_-]?[Cc]ounts?)?\.(?!\d).*", shared)
    return [name.removesuffix(ending[0]) if ending else name for name in names]
