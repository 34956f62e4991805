"""The figures of a dataset's samples."""

from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.figures.request import Drawn, Mark
from cpcscreen.engine.figures.style import BLUE, GREY, MOST_COLOURS, ORANGE, as_drawn, colour, dots, some_of, tidy
from cpcscreen.storage.arrays import Array
from cpcscreen.storage.errors import InputError, examples
from cpcscreen.storage.sheet import as_label, is_missing, is_text

_MOST_DOTS, _MOST_BARS, _FEW_NUMBERS = 20_000, 1000, 6


def draw_components(axes: Any, report: dict[str, Any], pair: tuple[int, int], name: str, column: Array | None) -> Drawn:
    """`column` colours the samples."""
    shares = report["components"]["variance_share"]
    if max(pair) > len(shares):
        raise InputError(f"There are only {len(shares)} components.")
    shown = some_of(len(report["scores"]), _MOST_DOTS)
    x, y = (report["scores"][f"PC{number}"].to_numpy()[shown] for number in pair)
    look = dots(len(shown) // 2) | {"rasterized": len(shown) > 1500}
    if column is None:
        axes.scatter(x, y, color=BLUE, **look)
    else:
        _coloured(axes, x, y, as_drawn(name, 20), column[shown], look)
    tidy(
        axes,
        **{
            axis: f"PC{number} ({shares[number - 1]:.1%})"
            for axis, number in zip(("xlabel", "ylabel"), pair, strict=True)
        },
    )
    return Drawn(
        "Each point is a sample, and samples that are alike lie close. In brackets is the share of the variance.",
        tuple(map(Mark, report["scores"]["sample"].to_numpy()[shown], x, y)),
    )


def _coloured(axes: Any, x: Array, y: Array, name: str, column: Array, look: dict[str, Any]) -> None:
    is_known = ~is_missing(column)
    values, counts = np.unique(column[is_known], return_counts=True)
    if not is_text(column) and len(values) > _FEW_NUMBERS:
        axes.scatter(x[~is_known], y[~is_known], color=GREY, **look)
        axes.figure.colorbar(axes.scatter(x[is_known], y[is_known], c=column[is_known], **look), ax=axes, label=name)
        return
    largest = np.sort(np.argsort(-counts, kind="stable")[:MOST_COLOURS])
    groups = [(as_drawn(as_label(value), 18), column == value) for value in values[largest].tolist()]
    rest = ~np.any([np.zeros(len(x), bool), *(members for _, members in groups)], axis=0)
    keys = [
        axes.scatter(x[members], y[members], color=colour(k), zorder=2, **look) for k, (_, members) in enumerate(groups)
    ]
    names = [label for label, _ in groups]
    if rest.any():
        keys.append(axes.scatter(x[rest], y[rest], color=GREY, **look))
        names.append("others" if len(values) > MOST_COLOURS else "missing")
    legend = axes.legend(
        keys,
        names,
        title=name,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        handletextpad=0.1,
        alignment="left",
    )
    for key in legend.legend_handles:
        key.set_sizes([25])


def draw_samples(axes: Any, report: dict[str, Any]) -> Drawn:
    table: pd.DataFrame = report["samples"]
    shown, share = some_of(len(table), _MOST_BARS), 100 * table["n_missing"] / report["n_features"]
    mean, sd = table["mean"][shown], table["sd"][shown]
    axes.vlines(shown + 1, mean - sd, mean + sd, color=BLUE, alpha=0.4, linewidth=min(250 / len(shown), 4))
    axes.scatter(shown + 1, mean, s=6, color=BLUE, linewidths=0)
    tidy(axes, xlabel="Sample, in the matrix's order", ylabel="Mean \N{PLUS-MINUS SIGN} standard deviation")
    caption = "Each sample's spread over all genes. One that stands out may have failed, or lack normalising."
    if not share.any():
        return Drawn(f"{caption} None has a gap.")
    gaps = axes.inset_axes([0, 1.06, 1, 0.3], sharex=axes)
    marked = np.union1d(shown, share.nlargest(20).index)
    gaps.vlines(marked + 1, 0, share[marked], color=ORANGE, linewidth=min(250 / len(shown), 4))
    tidy(gaps, ylabel="Gaps, %")
    gaps.tick_params(labelbottom=False)
    return Drawn(
        f"{caption} These have the most gaps: {examples(table['sample'][share[share > 0].nlargest(3).index])}."
    )
