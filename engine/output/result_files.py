"""Every file that a result can be written as. The server and the command line both use this table."""

import io
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.output.delimited import delimited
from cpcscreen.engine.output.html_report import html_report
from cpcscreen.engine.output.methods_paragraph import methods_paragraph
from cpcscreen.engine.output.plain_values import as_plain
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.storage.errors import InputError, examples, quoted
from cpcscreen.storage.stores.feature_spool import ORIGINAL_ID

_EXCEL_ROWS = 2**20 - 1


@dataclass(frozen=True)
class ResultFile:
    """`write` takes the results, the responses, and the annotation that names features in lists."""

    about: str
    media_type: str
    write: Callable[[ResultView, list[int], str | None], Iterator[bytes]]


def _names(results: ResultView, response: int, label: str | None) -> Any:
    annotations = results.data.annotations
    if label is not None and label not in annotations:
        raise InputError(f"There is no annotation {quoted(label)}. This result has {examples(annotations) or 'none'}.")
    column = annotations.get(label or ORIGINAL_ID, results.data.feature_ids)
    return column[:][results.column("row", response)].astype(object)


def _selected_ids(results: ResultView, responses: list[int], label: str | None) -> Iterator[bytes]:
    names = np.concatenate(
        [_names(results, response, label)[results.column("selected", response)] for response in responses]
    )
    yield from delimited([pd.DataFrame({"id": pd.unique(names[names != ""])})], header=False)


def _ranked_list(results: ResultView, responses: list[int], label: str | None) -> Iterator[bytes]:
    """Enrichment tools want each name once, so a name keeps its strongest feature."""
    response = responses[0] if len(responses) == 1 else results.position_of(None)
    score = results.column("z" if results.options.declared_method.has_test else "rho", response)
    table = pd.DataFrame({"id": _names(results, response, label), "score": score}).dropna()
    table = table[table["id"] != ""].drop_duplicates("id").sort_values("score", ascending=False, kind="stable")
    yield from delimited([table], header=False)


def _workbook(results: ResultView, responses: list[int], label: str | None) -> Iterator[bytes]:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(responses) * results.n_features > _EXCEL_ROWS:
        raise InputError(
            f"Excel holds {_EXCEL_ROWS:,} rows, and this table has {len(responses) * results.n_features:,}. Use TSV."
        )
    workbook = openpyxl.Workbook(write_only=True)
    table, about = workbook.create_sheet("results"), workbook.create_sheet("about")
    table.freeze_panes = "C2"

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(table, ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value))
        text.data_type = "s"  # never a formula or an error value
        return text

    for position, frame in enumerate(results.frames(responses)):
        if position == 0:
            table.append([cell(name) for name in frame])
        for row in as_plain(frame):
            table.append([cell(value) for value in row.values()])
    lines = [("methods", methods_paragraph(results, response)) for response in responses[:10]]
    lines += [("warning", warning) for warning in results.warnings]
    lines += [
        ("options", json.dumps(results.options.model_dump())),
        ("dataset checksum", results.data.attributes["dataset_checksum"]),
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
        lambda results, responses, _: html_report(results, responses),
    ),
}
