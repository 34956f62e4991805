"""PLINK's .bed, with its .bim and .fam. Its calls are stored as they lie, so no library need unpack them."""

from collections.abc import Iterator
from pathlib import Path

from cpcscreen.storage.errors import counted, quoted
from cpcscreen.storage.positions import VARIANT_ANNOTATIONS
from cpcscreen.storage.readers.decoding import text_pieces
from cpcscreen.storage.readers.reading import File, Found, Reading, SmallTable
from cpcscreen.storage.readers.tables.columns import typed_sheet
from cpcscreen.storage.sheet import Sheet
from cpcscreen.storage.stores.packed_calls import packed_width

PLINK_MAGIC = b"\x6c\x1b\x01"
_BYTES_AT_ONCE = 2**24
_COLUMNS = 6


def is_plink(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(PLINK_MAGIC)) == PLINK_MAGIC


def companions(bed: Path) -> list[Path]:
    """Its .bim and its .fam, whether they exist or not."""
    return [bed.with_suffix(".bim"), bed.with_suffix(".fam")]


def refuse_all_but_the_bed(file: File) -> None:
    """PLINK itself takes the three files' common name."""
    bed = file.path.with_suffix(".bed") if file.path.suffix in (".bim", ".fam") else Path(f"{file.path}.bed")
    if (file.path in companions(bed) or not file.path.exists()) and is_plink(bed):
        raise file.error(f"is not the file with PLINK's genotypes. Give {quoted(bed.name)}.")


def read_plink(bed: File, reading: Reading) -> Found:
    bim, fam = (File(path, Path(bed.name).with_suffix(path.suffix).name) for path in companions(bed.path))
    if absent := [quoted(one.name) for one in (bim, fam) if not one.path.is_file()]:
        raise bed.error(
            f"is PLINK's binary genotypes, and needs {' and '.join(absent)} beside it. To upload them, zip all three."
        )
    people = [row for rows in _rows(fam, reading) for row in rows]
    for rows in _rows(bim, reading):
        chromosomes, ids, _, positions, counted_alleles, others = zip(*rows, strict=True)
        if not all(one.lstrip("-").isdecimal() for one in positions):
            raise bim.error("has a fourth column that is not all whole numbers, so it holds no positions.")
        about = chromosomes, positions, others, counted_alleles
        ids = tuple(":".join(rest) if name == "." else name for name, *rest in zip(ids, *about, strict=True))
        reading.features.add(ids, dict(zip(VARIANT_ANNOTATIONS, about, strict=True)))
        reading.limits.check_shape(len(reading.features), len(people), quoted(bed.name), bytes_a_value=0.25)
    _take_calls(bed, len(reading.features), len(people), reading)
    return Found(
        "PLINK binary", "features-in-rows", _sample_ids(people, reading), _sheet(people, fam, reading),
        counted_allele=VARIANT_ANNOTATIONS[-1],
    )  # fmt: skip


def _rows(file: File, reading: Reading) -> Iterator[list[list[str]]]:
    line = 0
    for piece in text_pieces(file, reading):
        rows = [text.split() for text in piece[:-1].split("\n")]
        for number, row in enumerate(rows, line + 1):
            if len(row) not in (0, _COLUMNS):
                raise file.error_at(number, f" has {counted(len(row), 'column')}, where PLINK writes {_COLUMNS}.")
        line += len(rows)
        if rows := [row for row in rows if row]:
            yield rows


def _take_calls(bed: File, n_variants: int, n_samples: int, reading: Reading) -> None:
    width, size = packed_width(n_samples), bed.path.stat().st_size
    if size != len(PLINK_MAGIC) + n_variants * width or not n_variants * width:
        raise bed.error(
            f"has {size:,} bytes, which does not fit the {counted(n_variants, 'variant')} of its .bim and the "
            f"{counted(n_samples, 'sample')} of its .fam. One of the three is cut short, or from another set."
        )
    reading.values.use_calls_in(bed.path, len(PLINK_MAGIC), n_variants, n_samples)
    # The bytes leave room for up to three more samples. All later ones would have slipped if one were lost.
    step, last_bits = max(_BYTES_AT_ONCE // width, 1), 2 * (n_samples % 4)
    for start in range(0, n_variants, step) if last_bits else ():
        if (reading.values.read_calls(start, min(start + step, n_variants))[:, -1] >> last_bits).any():
            raise bed.error(f"has calls for more than the {n_samples:,} samples of its .fam. Check that none is lost.")


def _sample_ids(people: list[list[str]], reading: Reading) -> list[str]:
    if len(set(own := [person[1] for person in people])) == len(people):
        return own
    reading.warn("Some samples of the .fam share their own id, so each is named by its family too, as FID_IID.")
    return [f"{person[0]}_{person[1]}" for person in people]


def _sheet(people: list[list[str]], fam: File, reading: Reading) -> Sheet:
    """Only the columns that say something. Where a phenotype is a disease, 0 means unknown."""
    families, _, _, _, sexes, phenotypes = map(list, zip(*people, strict=True))
    unknown = {"-9", "0"} if {"-9", "0", "1", "2", "NA"}.issuperset(phenotypes) else {"-9"}
    columns = {
        "FID": families if 1 < len(set(families)) < len(people) else [],
        "SEX": ["" if one == "0" else one for one in sexes],
        "PHENOTYPE": ["" if one in unknown else one for one in phenotypes],
    }
    if "0" in unknown.intersection(phenotypes) and "1" in phenotypes and "2" not in phenotypes:
        reading.warn("The .fam's PHENOTYPE has 0 and 1. As in PLINK, 0 was taken as missing, and 2 would be a case.")
    return typed_sheet(
        SmallTable(fam, {name: cells for name, cells in columns.items() if set(cells) - {"", "NA"}}), reading
    )
