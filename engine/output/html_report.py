"""A result as one HTML file that needs nothing else."""

import base64
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cpcscreen.engine.analyses.findings import fold_change_title, headline
from cpcscreen.engine.figures.catalogue import RESULT_PLOTS, picture
from cpcscreen.engine.figures.request import Asked
from cpcscreen.engine.output.methods_paragraph import methods_paragraph
from cpcscreen.engine.planning.methods import METHOD_OPTIONS
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.engine.screening.signals import signals_of
from cpcscreen.storage.errors import InputError

_MOST_RESPONSES, _MOST_ROWS = 10, 100


def html_report(results: ResultView, responses: list[int], label: str | None) -> Iterator[bytes]:
    import jinja2

    template = jinja2.Template(Path(__file__).with_name("html_report.html").read_text("utf-8"), autoescape=True)
    attributes, method = results.data.attributes, results.options.declared_method
    unused = set(METHOD_OPTIONS) - set(method.options)
    yield template.render(
        sections=[
            _section(results, response, label, 2 if len(responses) == 1 else 1)
            for response in responses[:_MOST_RESPONSES]
        ],
        n_more=max(len(responses) - _MOST_RESPONSES, 0),
        warnings=results.own_warnings,
        options={
            name: value
            for name, value in results.options.model_dump().items()
            if value not in (None, [], {}) and value is not False and name not in unused
        },
        version=attributes["version"],
        checksums=results.checksums,
    ).encode(errors="replace")


def _section(results: ResultView, response: int, label: str | None, n_genes: int) -> dict[str, Any]:
    threshold = results.threshold(response)
    table = results.head(
        response, min(max(threshold.n_selected, 10), _MOST_ROWS), ("effect_low", "effect_high", "mean")
    )
    if "effect" in table and (title := fold_change_title(results, response)):
        table.insert(list(table).index("effect") + 1, title, 2 ** table["effect"].clip(-1000, 1000))
    asked, figures = Asked(results, response, label=label), []
    has_test, has_values = results.options.declared_method.has_test, results.dataset is not None
    if has_test and results.has_positions:
        with suppress(InputError):  # none of them can be read
            figures.append(_figure("manhattan", asked))
    for kind, is_possible in {
        "volcano": has_test,
        "heatmap": has_values,
        "qq": has_test,
        "histogram": has_test,
    }.items():
        figures += [_figure(kind, asked)] if is_possible and threshold.n_tested else []
    has_covariates = bool(results.options.covariates) or results.is_conditioned
    for feature in table["feature"][: min(n_genes, threshold.n_tested) * has_values]:
        for is_adjusted in (False, True)[: 1 + has_covariates]:
            with suppress(InputError):  # it has no finite value
                figures.append(_figure("feature", replace(asked, feature=feature, is_adjusted=is_adjusted)))
    return {
        "title": results.title(response),
        "headline": headline(results, response),
        "description": f"{results.description(response)} {results.error_rate_note}".strip(),
        "threshold": str(threshold),
        "variables": results.variables([response]),
        "signals": _signals(results, response),
        "table": _as_html(table),
        "figures": figures,
        "methods": methods_paragraph(results, response),
    }


def _signals(results: ResultView, response: int) -> str:
    if not results.options.declared_method.finds_signals or not len(signals := signals_of(results, response)):
        return ""
    shown = ["signal", "feature", *[results.symbol_column] * (results.symbol_column in signals), "weight", "is_lead"]
    return _as_html(signals.groupby("signal").head(_MOST_ROWS)[shown])


def _as_html(table: Any) -> str:
    return str(table.to_html(index=False, border=0, na_rep="", float_format="{:.3g}".format))


def _figure(kind: str, asked: Asked) -> tuple[str, str]:
    plot = RESULT_PLOTS[kind]
    drawn = picture(lambda axes: plot.draw(axes, asked), plot.inches, "svg", dpi=200)
    return drawn.caption, "data:image/svg+xml;base64," + base64.b64encode(drawn.content).decode()
