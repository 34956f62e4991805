"""The top features of a ranking in every sample, with the response above them."""

from typing import Any

import numpy as np

from cpcscreen.engine.analyses.feature_values import RankingSource
from cpcscreen.engine.figures.request import Asked, Drawn, Mark
from cpcscreen.engine.figures.style import MOST_COLOURS, as_drawn, diverging, group_colour, some_of
from cpcscreen.engine.planning.responses import Response, group_name
from cpcscreen.storage.arrays import Floats, Ints
from cpcscreen.storage.errors import InputError, counted

_MOST_ROWS, _MOST_COLUMNS, _ROWS_IF_NONE = 30, 800, 15
_REACH = 2.5


def draw_heat_map(axes: Any, asked: Asked) -> Drawn:
    results, response = asked.results, asked.response
    screened, threshold = RankingSource.of(results, response), results.threshold(response)
    if not threshold.n_tested:
        raise InputError("No feature could be ranked, so there is none to draw.")
    places = np.flatnonzero(results.column("selected", response))[:_MOST_ROWS]
    places = places if len(places) else np.arange(min(_ROWS_IF_NONE, threshold.n_tested))
    by = (
        results.column("rho", response, places) < 0
        if screened.response.phenotype.kind.is_signed
        else results.column("highest", response, places)
    )
    places = places[np.argsort(by, kind="stable")]
    shown = some_of(screened.cohort.n, _MOST_COLUMNS)
    strips = _strips(screened.response)
    samples = shown[np.lexsort([one.values[shown] for one in reversed(strips)])]
    scores = _standardised(screened.cohort.preparation.tested(screened.values(places)))[:, samples]
    image = axes.imshow(scores, diverging(), vmin=-_REACH, vmax=_REACH, aspect="auto", interpolation="none")
    names = [as_drawn(name, 20) for name in results.labels_at(response, places, asked.label)]
    axes.set_yticks(range(len(places)), names, size="small")
    count = (
        f"{len(samples):,} of the {screened.cohort.n:,}" if len(samples) < screened.cohort.n else f"{len(samples):,}"
    )
    noun = "samples" if screened.cohort.preparation.sides is None else "subjects' changes"
    axes.set(xticks=[], xlabel=f"{count} {noun}, in order of {as_drawn(screened.response.column)}")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.figure.colorbar(image, axes.inset_axes([1.02, 0, 0.02, 0.4]), label="Standard deviations").outline.set_visible(
        False
    )
    _draw_strips(axes, strips, samples)
    which = f"The top {len(places)} genes, of which none is selected"
    if threshold.n_selected:
        top = f"top {len(places)} of the " if len(places) < threshold.n_selected else ""
        which = f"The {top}{counted(threshold.n_selected, 'selected gene')}"
    marks = tuple(Mark(name, -0.5, row) for row, name in enumerate(results.ids_at(response, places)))
    return Drawn(f"{which}. Each row is centred and scaled, and not adjusted for covariates. Grey is missing.", marks)


def _standardised(values: Floats) -> Floats:
    """The far ends are drawn in first, so that an outlier does not bleach its row."""
    values = np.where(np.isinf(values), np.nan, values)
    low, high = np.nanquantile(values, [0.02, 0.98], axis=1, keepdims=True)
    inner = np.where(high > low, np.clip(values, low, high), values)
    spread = np.nanstd(inner, axis=1, keepdims=True)
    return np.asarray((values - np.nanmean(inner, axis=1, keepdims=True)) / np.where(spread > 0, spread, 1))


def _strips(response: Response) -> list[Response]:
    interaction = response.interaction
    return [interaction.modifier, interaction.main] if interaction and not interaction.across else [response]


def _draw_strips(axes: Any, responses: list[Response], samples: Ints) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Patch

    rows, titles, names = list[Any](), list[str](), list[str]()
    for response in responses:
        outcome = response.phenotype.outcome[:, samples]
        titles += [as_drawn(response.column, 20), "event"][: len(outcome)]
        if response.groups:
            codes = np.unique(response.values, return_inverse=True)[1][samples]
            rows.append([to_rgba(group_colour(len(names) + code)) for code in codes])
            names += [as_drawn(group_name(response.column, group), 22) for group in response.groups]
        else:
            # By rank, so that one far value leaves the others their shades. A time has its events in a second row.
            ranks = np.searchsorted(np.sort(outcome[0]), outcome[0]) / len(samples)
            rows += list(colormaps["Purples"](np.vstack([ranks, outcome[1:]])))
    strip = axes.inset_axes([0, 1.01, 1, 0.04 * len(rows)])
    strip.imshow(rows, aspect="auto", interpolation="none")
    if 0 < len(names) <= MOST_COLOURS:
        keys = [Patch(color=group_colour(code)) for code in range(len(names))]
        axes.legend(
            keys, names, loc="upper left", bbox_to_anchor=(1, 1.07), frameon=False, fontsize="small", handlelength=1
        )
    ends = [] if responses[0].groups else [0, len(samples) // 2, len(samples) - 1]
    strip.set_xticks(ends, [f"{value:.3g}" for value in responses[0].values[samples[ends]]], size="small")
    strip.set_yticks(range(len(rows)), titles, size="small", weight="bold")
    strip.tick_params(length=0, labelbottom=False, labeltop=True)
    strip.spines[:].set_visible(False)
