"""Where features lie on the genome, from their annotations."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpcscreen.storage.arrays import Bools, Ints
from cpcscreen.storage.dataset import Column

# What the readers of genotypes call a variant's annotations. The last is the allele that is counted.
VARIANT_ANNOTATIONS = ("chromosome", "position", "ref", "alt")
_CHROMOSOME = re.compile(r"(?i)#?(chr|chrom|chromosome([ _.]name)?|seqnames?)")
_POINT = re.compile(r"(?i)pos|position|bp|tss|mapinfo")
_START, _END = (re.compile(rf"(?i)(chrom)?({name})([ _.]position)?") for name in ("start", "end|stop"))
_ROWS_AT_ONCE = 2**17


@dataclass(frozen=True)
class Positions:
    """Intervals that count from 1, with both ends included. `codes` point into `chromosomes`, or are -1 if unknown."""

    chromosomes: list[str]
    codes: Ints
    starts: Ints
    ends: Ints

    @property
    def is_known(self) -> Bools:
        return self.codes >= 0


def chromosome_name(text: str) -> str:
    name = text.strip().upper().removeprefix("CHR").removesuffix(".0")
    name = name.lstrip("0") if name.isdecimal() else name
    return {"NA": "", ".": "", "M": "MT"}.get(name, name)


def begins_as_bed(names: Sequence[str]) -> bool:
    patterns = _CHROMOSOME, _START, _END
    return len(names) > 4 and all(one.fullmatch(name.strip()) for one, name in zip(patterns, names, strict=False))


def position_columns(annotations: Mapping[str, Column]) -> tuple[str, str, str] | None:
    """The annotations of the chromosome, the start and the end. A single position is both."""
    chromosome, point, start, end = (
        next(filter(pattern.fullmatch, annotations), None) for pattern in (_CHROMOSOME, _POINT, _START, _END)
    )
    first, last = (start, end) if start and end else (point or start,) * 2
    return (chromosome, first, last) if chromosome and first and last else None


def positions_of(annotations: Mapping[str, Column], is_from_bed: bool = False) -> Positions | None:
    if (names := position_columns(annotations)) is None:
        return None
    chromosomes, known = annotations[names[0]], {"": -1}
    codes = np.empty(len(chromosomes), np.int64)
    for start in range(0, len(codes), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        places, distinct = pd.factorize(chromosomes[rows].astype(object))
        codes[rows] = np.array([known.setdefault(chromosome_name(one), len(known) - 1) for one in distinct])[places]
    firsts = _bases(annotations[names[1]])
    lasts = firsts if names[2] == names[1] else _bases(annotations[names[2]])
    codes[(firsts < 0) | (lasts < 0)] = -1
    if lasts is not firsts:
        firsts = firsts + (is_from_bed & (firsts < lasts))
        firsts, lasts = np.minimum(firsts, lasts), np.maximum(firsts, lasts)
    return Positions(list(known)[1:], codes, firsts, lasts)


def _bases(column: Column) -> Ints:
    """-1 for what is no whole number."""
    bases = np.empty(len(column), np.int64)
    for start in range(0, len(bases), _ROWS_AT_ONCE):
        cells = column[start : start + _ROWS_AT_ONCE]
        try:
            numbers = cells.astype(np.float64)
        except ValueError:
            numbers = pd.to_numeric(cells.astype(object), errors="coerce")
        is_base = (numbers >= 0) & (numbers < 2**40) & (numbers == np.floor(numbers))
        bases[start : start + _ROWS_AT_ONCE] = np.where(is_base, numbers, -1)
    return bases
