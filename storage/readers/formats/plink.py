"""PLINK's .raw table of allele counts, whose six leading columns describe the samples."""

from cpcscreen.storage.readers.tables.cells import Table
from cpcscreen.storage.readers.tables.layout import Layout

_LEADING = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]


def plink_layout(table: Table) -> Layout | None:
    header = next(table.rows(), None)
    if header is None or header.extent <= 6 or [cell.strip("# ").upper() for cell in header.cells[:6]] != _LEADING:
        return None
    names, codes = _LEADING + header.cells[6 : header.extent], {"SEX": "0", "PHENOTYPE": "-9"}
    values = list(range(6, header.extent))
    return Layout("PLINK", "samples-in-rows", names, header.line + 1, 1, [0, 2, 3, 4, 5], values, missing_codes=codes)
