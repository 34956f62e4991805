"""Choosing a reader by what a file holds, whatever its name."""

from cpcscreen.storage.readers.delimited import DelimitedTable
from cpcscreen.storage.readers.numbers import Numbers
from cpcscreen.storage.readers.reading import File, Found, Reading, TextColumns
from cpcscreen.storage.readers.sheets import read_columns
from cpcscreen.storage.readers.table_matrix import read_table_matrix


def read_matrix(file: File, reading: Reading) -> Found:
    return read_table_matrix(DelimitedTable(file, reading, is_matrix=True), reading)


def read_small_table(file: File, reading: Reading) -> tuple[TextColumns, Numbers]:
    """A sample sheet or an annotation file, and the reader of its numbers."""
    table = DelimitedTable(file, reading, is_matrix=False)
    numbers = Numbers(file, reading.options, table.prefers_comma)
    return read_columns(table, numbers, reading), numbers
