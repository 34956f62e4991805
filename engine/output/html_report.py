"""A result as one HTML file that needs nothing else."""

import base64
import io
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2

from cpcscreen.engine.output.methods_paragraph import methods_paragraph
from cpcscreen.engine.output.plots import RESULT_PLOTS
from cpcscreen.engine.planning.methods import METHOD_OPTIONS
from cpcscreen.engine.screening.result_view import ResultView

_MOST_RESPONSES, _MOST_ROWS = 10, 100
_CAPTIONS = {"volcano": "Volcano plot", "qq": "QQ plot", "histogram": "Histogram of the p-values"}
# Matplotlib is not thread-safe.
_DRAWING = threading.Lock()


def html_report(results: ResultView, responses: list[int]) -> Iterator[bytes]:
    template = jinja2.Template(Path(__file__).with_name("html_report.html").read_text("utf-8"), autoescape=True)
    attributes, method = results.data.attributes, results.options.declared_method
    unused = METHOD_OPTIONS if method.models_response else ()
    yield template.render(
        sections=[_section(results, response) for response in responses[:_MOST_RESPONSES]],
        n_more=max(len(responses) - _MOST_RESPONSES, 0),
        warnings=results.warnings,
        options={
            name: value
            for name, value in results.options.model_dump().items()
            if value not in (None, [], {}) and value is not False and name not in unused
        },
        version=attributes["version"],
        checksum=attributes["dataset_checksum"],
    ).encode(errors="replace")


def _section(results: ResultView, response: int) -> dict[str, Any]:
    threshold = results.threshold(response)
    table = results.head(response, min(max(threshold.n_selected, 10), _MOST_ROWS))
    has_plots = results.options.declared_method.has_test and threshold.n_tested
    return {
        "title": results.title(response),
        "description": results.description(response),
        "threshold": str(threshold),
        "table": table.to_html(index=False, border=0, na_rep="", float_format="{:.3g}".format),
        "figures": {caption: _figure(kind, results, response) for kind, caption in _CAPTIONS.items() if has_plots},
        "methods": methods_paragraph(results, response),
    }


def _figure(kind: str, results: ResultView, response: int) -> str:
    from matplotlib.figure import Figure

    with _DRAWING:
        figure, drawn = Figure((4, 3.3), layout="constrained"), io.BytesIO()
        RESULT_PLOTS[kind](figure.subplots(), results, response)
        figure.savefig(drawn, format="png", dpi=200, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(drawn.getvalue()).decode()
