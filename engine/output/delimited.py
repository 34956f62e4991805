"""Tables as TSV or CSV."""

from collections.abc import Iterable, Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# What a spreadsheet would run as a formula. A lone sign (a strand) and a plain number are harmless.
_FORMULA = r"^\s*[=+\-@]"
_HARMLESS = r"^\s*[+\-]*[0-9]*\.?[0-9]*$"


def delimited(frames: Iterable[pd.DataFrame], delimiter: str = "\t", header: bool = True) -> Iterator[bytes]:
    """The header, then the rows of each frame. A missing number is an empty cell."""
    for position, frame in enumerate(frames):
        if header and position == 0:
            yield (delimiter.join(safe_cells(pa.array(frame.columns), delimiter).to_pylist()) + "\n").encode()
        if len(frame):
            columns = [pa.array(frame[name], from_pandas=True) for name in frame]
            cells = [
                safe_cells(column, delimiter) if _is_text(column) else column.cast(pa.string()).fill_null("")
                for column in columns
            ]
            yield ("\n".join(pc.binary_join_element_wise(*cells, delimiter).to_pylist()) + "\n").encode()


def _is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def safe_cells(text: pa.Array, delimiter: str) -> pa.Array:
    """Users' text, quoted where it holds a separator, and with an apostrophe before what looks like a formula."""
    text = text.cast(pa.string()).fill_null("")
    is_formula = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _HARMLESS))
    text = pc.if_else(is_formula, pc.binary_join_element_wise("'", text, ""), text)
    in_quotes = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, f'[{delimiter}"\r\n]'), in_quotes, text)
