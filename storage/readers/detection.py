"""Choosing a reader by what a file holds, whatever its name."""

import codecs
import shutil
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cpcscreen.storage.errors import InputError, quoted
from cpcscreen.storage.read_options import COLUMN_OPTIONS, Limits
from cpcscreen.storage.readers.formats.delimited import DelimitedTable
from cpcscreen.storage.readers.formats.hdf5_and_zarr import ZARR_MARKERS, read_hdf5, read_zarr
from cpcscreen.storage.readers.formats.per_sample import read_sample_files, sample_files
from cpcscreen.storage.readers.formats.plink import PLINK_MAGIC, is_plink, read_plink, refuse_all_but_the_bed
from cpcscreen.storage.readers.formats.refused import refuse_by_members, refuse_by_start
from cpcscreen.storage.readers.formats.tenx import is_tenx_folder, read_tenx_folder
from cpcscreen.storage.readers.formats.vcf import VCF_MAGIC, read_vcf
from cpcscreen.storage.readers.matrix_table import read_table_matrix
from cpcscreen.storage.readers.reading import File, Found, Reading, SmallTable, blamed_on
from cpcscreen.storage.readers.sheet_table import read_columns
from cpcscreen.storage.readers.tables.cells import Table
from cpcscreen.storage.readers.unpacking import ZIP, open_zip, unpacked, zip_members
from cpcscreen.storage.stores.remote import refuse_url

_HDF5, _PARQUET = b"\x89HDF\r\n", b"PAR1\x15"
_TABLES = ("text", "excel", "parquet")


def matrix_reader(file: File, reading: Reading) -> Callable[[Reading], Found]:
    """A file of the wrong kind is refused at once, before its sheets are read."""
    refuse_all_but_the_bed(file)
    file, kind = _identify(file, reading, "max_unpacked_bytes")
    if reading.options.layer is not None and kind not in ("hdf5", "zarr", "vcf"):
        raise file.error("has no layers. Leave out `layer`.")
    if kind != "samples":
        reading.options.refuse(["count_column"], f"{quoted(file.name)} is no folder with a file for each sample.")
    if kind in _TABLES:
        return partial(read_table_matrix, _table(file, kind, reading, is_matrix=True))
    reading.options.refuse(COLUMN_OPTIONS, f"{quoted(file.name)} is no table with named columns.")
    return partial(_read_arrays, file, kind)


def _read_arrays(file: File, kind: str, reading: Reading) -> Found:
    readers = {"hdf5": read_hdf5, "zarr": read_zarr, "10x": read_tenx_folder, "samples": read_sample_files}
    readers |= {"vcf": read_vcf, "plink": read_plink}
    found = readers[kind](file, reading)
    if reading.options.orientation not in (None, found.orientation):
        raise file.error(f"says itself that it has {found.orientation}. Leave out `orientation`.")
    return found


def holds_genotypes(file: File, limits: Limits) -> bool:
    """As far as its first bytes tell."""
    if not file.path.is_file():
        return False
    with unpacked(file, limits) as stream:
        return stream.peek(512).startswith((VCF_MAGIC, PLINK_MAGIC))


def read_small_table(file: File, reading: Reading, worksheet: str | None = None, line: int | None = None) -> SmallTable:
    file, kind = _identify(file, reading, "max_sheet_bytes")
    if kind not in _TABLES:
        raise file.error("is not a table. A sample sheet or annotation file must be text, Excel or Parquet.")
    table = _table(file, kind, reading, is_matrix=False, worksheet=worksheet)
    return SmallTable(file, read_columns(table, reading, line), table.prefers_comma)


def _table(file: File, kind: str, reading: Reading, is_matrix: bool, worksheet: str | None = None) -> Table:
    options = reading.options
    if kind == "excel":
        from cpcscreen.storage.readers.formats.excel import ExcelTable

        if is_matrix:
            return ExcelTable(file, options.worksheet, "worksheet", reading)
        return ExcelTable(file, worksheet, "samples_worksheet", reading)
    if kind == "parquet":
        from cpcscreen.storage.readers.formats.parquet import ParquetTable

        return ParquetTable(file, is_matrix, is_matrix and not (options.long_columns or options.feature_id_column))
    return DelimitedTable(file, reading, is_matrix)


def _identify(file: File, reading: Reading, limit: str, depth: int = 0) -> tuple[File, str]:
    """The file or folder to read, unpacked to scratch space if its reader must seek in it, and its kind."""
    if not file.path.exists():
        refuse_url(file.path)
        raise InputError(f"{str(file.path)!r} was not found.")
    if depth > 6:
        raise file.error("is packed too many times over. Unpack it first.")
    if file.path.is_dir():
        return _identify_folder(file, reading, limit, depth)
    if not file.path.is_file():
        raise file.error("is a pipe or a device, which cannot be read twice. Save it as a file first.")
    with file.path.open("rb") as raw:
        outer = raw.read(8)
    if outer.startswith(ZIP):
        with open_zip(file, reading.limits, limit) as archive:
            members = zip_members(archive)
            if "xl/workbook.xml" in members:
                return file, "excel"
            refuse_by_members(file, members)
            with blamed_on(file, "a zip archive"):
                archive.extractall(folder := _scratch_folder(reading), members)
        return _identify(File(folder, file.name), reading, limit, depth + 1)
    if outer.startswith(PLINK_MAGIC):
        return file, "plink"
    if outer.startswith((_HDF5, _PARQUET)):
        return file, "hdf5" if outer.startswith(_HDF5) else "parquet"
    with unpacked(file, reading.limits, limit) as stream:
        start = stream.peek(512)[:512]
        refuse_by_start(file, start)
        if start.removeprefix(codecs.BOM_UTF8).startswith(VCF_MAGIC):
            return file, "vcf"
        if start.startswith(PLINK_MAGIC):
            raise file.error("is a compressed PLINK .bed file. Unpack it beside its .bim and .fam.")
        if start[257:262] == b"ustar":
            inner = _scratch_folder(reading)
            with blamed_on(file, "a tar archive"), tarfile.open(fileobj=stream, mode="r|") as tar:
                _extract_plain_files(tar, inner, reading, file, limit)
        elif start.startswith((_HDF5, _PARQUET, ZIP, b"\x1f\x8b")):
            with (inner := _scratch_folder(reading) / "unpacked").open("wb") as target:
                shutil.copyfileobj(stream, target)
        else:
            return file, "text"
    return _identify(File(inner, file.name), reading, limit, depth + 1)


def _identify_folder(folder: File, reading: Reading, limit: str, depth: int) -> tuple[File, str]:
    if any((folder.path / marker).is_file() for marker in ZARR_MARKERS):
        return folder, "zarr"
    if is_tenx_folder(folder.path):
        return folder, "10x"
    inside = [path for path in folder.path.iterdir() if not path.name.startswith(".")]
    # An archive's one file is what was meant. A plain folder's may not be.
    if len(inside) == 1 and (depth or inside[0].is_dir()):
        return _identify(File(inside[0], folder.name), reading, limit, depth + 1)
    if len(beds := [path for path in inside if path.suffix == ".bed" and is_plink(path)]) == 1:
        return File(beds[0], f"{folder.name}/{beds[0].name}"), "plink"
    if sample_files(folder.path):
        return folder, "samples"
    raise folder.error(
        f"holds {len(inside)} files, and is no Zarr store, 10x folder or set of count files. Give the one file to read."
    )


def _scratch_folder(reading: Reading) -> Path:
    return Path(tempfile.mkdtemp(dir=reading.scratch))


def _extract_plain_files(tar: tarfile.TarFile, folder: Path, reading: Reading, file: File, limit: str) -> None:
    """No links, and nothing outside the folder."""
    total = 0
    for member in tar:
        target, total = (folder / member.name).resolve(), total + member.size
        reading.limits.check(limit, total, quoted(file.name))
        if member.isfile() and target.is_relative_to(folder.resolve()) and (source := tar.extractfile(member)):
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as copy:
                shutil.copyfileobj(source, copy)
