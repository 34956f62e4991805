"""Every file that a result can be written as. The server and the command line both use this table."""

import io
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cpcscreen.engine.output.delimited import delimited
from cpcscreen.engine.output.html_report import html_report
from cpcscreen.engine.output.methods_paragraph import methods_paragraph
from cpcscreen.engine.output.plain_values import as_plain
from cpcscreen.engine.planning.usage import as_sentence
from cpcscreen.engine.screening.labels import NO_LABEL
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.engine.screening.signals import signals_of
from cpcscreen.storage.errors import InputError, counted, quoted
from cpcscreen.storage.stores.feature_spool import ORIGINAL_ID

_EXCEL_ROWS = 2**20 - 1
_EXCEL_CELL = 32_767
_CUT = " [cut short]"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_BREAKS = re.compile("[\t\r\n]")


@dataclass(frozen=True)
class ResultFile:
    """`write` takes the results, the responses, and the annotation that names features in lists."""

    about: str
    media_type: str
    write: Callable[[ResultView, list[int], str | None], Iterator[bytes]]


def _names(results: ResultView, response: int, label: str | None) -> Any:
    annotations = results.data.annotations
    rows = results.column("row", response)
    ids = annotations.get(ORIGINAL_ID, results.data.feature_ids)[:][rows].astype(object)
    if label is None:
        return ids
    labels = results.annotation(label)[:][rows].astype(object)
    return np.where(_is_blank(labels), ids, labels)


def _is_blank(labels: Any) -> Any:
    return pd.Series(labels, dtype=object).str.strip().isin(NO_LABEL).to_numpy()


def label_warning(results: ResultView, responses: list[int], suffix: str, label: str | None) -> list[str]:
    if label not in results.data.annotations or suffix not in (".txt", ".rnk"):
        return []
    is_listed = np.full(results.n_features, suffix == ".rnk")
    for response in responses if suffix == ".txt" else ():
        is_listed[results.column("row", response)[results.column("selected", response)]] = True
    if count := int(_is_blank(results.data.annotations[label or ""][:].astype(object))[is_listed].sum()):
        return [
            f"{counted(count, 'feature')} without a {quoted(label)} kept {'its id' if count == 1 else 'their ids'}."
        ]
    return []


def _selected_ids(results: ResultView, responses: list[int], label: str | None) -> Iterator[bytes]:
    names = np.concatenate(
        [_names(results, response, label)[results.column("selected", response)] for response in responses]
    )
    yield from delimited([pd.DataFrame({"id": pd.unique(names)})], header=False)


def _ranked_list(results: ResultView, responses: list[int], label: str | None) -> Iterator[bytes]:
    """Enrichment tools want each name once, so a name keeps its strongest feature."""
    response = responses[0] if len(responses) == 1 else results.position_of(None)
    score = results.column("z" if results.options.declared_method.has_test else "rho", response)
    table = pd.DataFrame({"id": _names(results, response, label), "score": score}).dropna()
    table = table.drop_duplicates("id").sort_values("score", ascending=False, kind="stable")
    # Programs read this file, and no spreadsheet, so its ids are neither quoted nor escaped.
    rows = zip(table["id"], pa.array(table["score"]).cast(pa.string()).to_pylist(), strict=True)
    yield "".join(f"{_BREAKS.sub(' ', name)}\t{score}\n" for name, score in rows).encode()


def _workbook(results: ResultView, responses: list[int], label: str | None) -> Iterator[bytes]:
    import openpyxl
    from openpyxl.cell.cell import WriteOnlyCell

    if len(responses) * results.n_features > _EXCEL_ROWS:
        raise InputError(
            f"Excel holds {_EXCEL_ROWS:,} rows, and this table has {len(responses) * results.n_features:,}. Use TSV."
        )
    workbook = openpyxl.Workbook(write_only=True)
    table, about = workbook.create_sheet("results"), workbook.create_sheet("about")
    table.freeze_panes = "C2"

    n_cut = 0

    def cell(value: Any) -> Any:
        nonlocal n_cut
        if not isinstance(value, str):
            return value
        value = _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", value)
        # Excel counts in UTF-16.
        if 2 * len(value) > _EXCEL_CELL and len(units := value.encode("utf-16-le")) > 2 * _EXCEL_CELL:
            value, n_cut = units[: 2 * (_EXCEL_CELL - len(_CUT))].decode("utf-16-le", "ignore") + _CUT, n_cut + 1
        text = WriteOnlyCell(table, value)
        text.data_type = "s"  # never a formula or an error value
        return text

    def fill(sheet: Any, frames: Iterator[pd.DataFrame]) -> None:
        for position, frame in enumerate(frames):
            if position == 0:
                sheet.append([cell(name) for name in frame])
            for row in as_plain(frame):
                sheet.append([cell(value) for value in row.values()])

    fill(table, results.frames(responses))
    if results.options.declared_method.finds_signals:
        fill(workbook.create_sheet("signals"), (signals_of(results, response) for response in responses))
    lines = [("methods", methods_paragraph(results, response)) for response in responses[:10]]
    lines += [("variable", as_sentence(row)) for row in results.variables(responses)]
    lines += [("warning", warning) for warning in results.own_warnings]
    if n_cut:
        cut = f"{counted(n_cut, 'cell')} had more than Excel's {_EXCEL_CELL:,} characters, and end in{_CUT}."
        lines.append(("warning", f"{cut} The TSV file has them whole."))
    lines += [
        ("options", json.dumps(results.options.model_dump())),
        *((name.replace("_", " "), checksum) for name, checksum in results.checksums.items()),
    ]
    for line in lines:
        about.append([cell(text) for text in line])
    workbook.save(saved := io.BytesIO())
    yield saved.getvalue()


RESULT_FILES = {
    ".tsv": ResultFile(
        "The whole table.",
        "text/tab-separated-values",
        lambda results, responses, _: delimited(results.frames(responses)),
    ),
    ".csv": ResultFile(
        "The whole table, with commas.",
        "text/csv",
        lambda results, responses, _: delimited(results.frames(responses), ","),
    ),
    ".xlsx": ResultFile(
        "The whole table for Excel.", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", _workbook
    ),
    ".txt": ResultFile("The selected ids, one a line.", "text/plain", _selected_ids),
    ".rnk": ResultFile("Ids and their z, for gene set enrichment.", "text/plain", _ranked_list),
    ".html": ResultFile(
        "A report with figures, options and a methods paragraph.",
        "text/html",
        html_report,
    ),
}
