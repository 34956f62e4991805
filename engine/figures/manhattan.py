"""The Manhattan plot: each feature's p-value at its place on the genome."""

import re
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.figures.request import Asked, Drawn, Mark
from cpcscreen.engine.figures.style import BLUE, GREY, LOG_P, ORANGE, RINGS, as_drawn, dots, tidy
from cpcscreen.storage.arrays import Floats, Ints
from cpcscreen.storage.errors import InputError, counted, examples
from cpcscreen.storage.positions import Positions, positions_of

# One point stands for all in its cell.
_ACROSS, _UP = 700, 150
_MOST_NAMED, _MOST_MARKS = 8, 2000
# Of the whole axis: the gap between chromosomes, the least one that is named, and the least between named peaks.
_GAP, _NAMED, _APART = 0.004, 0.012, 0.03


def draw_manhattan(axes: Any, asked: Asked) -> Drawn:
    results, response = asked.results, asked.response
    if (positions := positions_of(results.data.annotations)) is None:
        raise InputError(
            "A Manhattan plot needs the annotations chromosome and position, or chr, start and end. "
            f"This result has {examples(results.data.annotations, 10) or 'none'}."
        )
    threshold = results.threshold(response)
    rows, height, selected = (
        results.column(name, response, slice(0, threshold.n_tested)) for name in ("row", "neg_log10_p", "selected")
    )
    if not len(places := np.flatnonzero(positions.is_known[rows] & np.isfinite(height))):
        raise InputError("No feature of this result has both a p-value and a position.")
    n_unplaced, codes = threshold.n_tested - len(places), positions.codes[rows[places]]
    across, turns, ticks = _lay_out(positions, codes, positions.starts[rows[places]])
    height, selected = height[places], selected[places]
    cells = np.rint(_ACROSS * across / (np.ptp(across) or 1)) * (_UP + 1) + np.rint(_UP * height / (height.max() or 1))
    chosen = asked.chosen_places()
    is_chosen = np.isin(places, list(chosen.values()))
    shown = np.union1d(np.unique(2 * cells + selected, return_index=True)[1], np.flatnonzero(is_chosen))
    points = pd.DataFrame({"x": across[shown], "y": height[shown]}, places[shown])
    colours = np.where(selected[shown], ORANGE, np.where(turns[shown] % 2, GREY, BLUE))
    axes.scatter(points["x"][::-1], points["y"][::-1], color=colours[::-1].tolist(), **dots(len(shown) // 6))
    if threshold.scale == "p_value":
        axes.axhline(-np.log10(threshold.cutoff), color=GREY, linestyle="--", linewidth=0.8)
    axes.set_ylim(0, 1.12 * axes.get_ylim()[1])
    if ticks:
        axes.set_xticks(list(ticks.values()), list(map(as_drawn, ticks)), size="x-small")
    label = "Chromosome" if ticks else f"Position on chromosome {as_drawn(positions.chromosomes[codes[0]])}, in Mb"
    tidy(axes, f"{threshold.n_selected:,} selected", xlabel=label, ylabel=LOG_P)
    named = points[is_chosen[shown]] if asked.names else _peaks(points[selected[shown]], _APART * np.ptp(across))
    if asked.names:
        axes.scatter(named["x"], named["y"], **RINGS)
    names = results.labels_at(response, named.index.to_numpy(), asked.label)
    warnings = asked.write_names(axes, named, names, points.to_numpy(), chosen)
    best = points[:_MOST_MARKS]
    marks = tuple(map(Mark, results.ids_at(response, best.index.to_numpy()), best["x"], best["y"]))
    unplaced = f" It leaves out {counted(n_unplaced, results.noun)} with no position." * bool(n_unplaced)
    return Drawn(
        f"Each point is a {results.noun}, at its place on the genome. Orange ones are selected.{unplaced}",
        marks,
        warnings,
    )


def _lay_out(positions: Positions, codes: Ints, bases: Ints) -> tuple[Floats, Ints, dict[str, float]]:
    """Each feature's place across in Mb, its chromosome's turn, and where to name the chromosomes, if several."""
    lengths, names = np.zeros(len(positions.chromosomes)), positions.chromosomes
    np.maximum.at(lengths, codes, bases / 1e6)
    order = sorted(np.unique(codes).tolist(), key=lambda code: _in_usual_order(names[code]))
    widths = lengths[order] + _GAP * lengths.sum()
    offsets, turns = np.zeros(len(names)), np.zeros(len(names), np.int64)
    offsets[order], turns[order] = np.cumsum(widths) - widths, np.arange(len(order))
    ticks = {
        names[code]: offsets[code] + lengths[code] / 2 for code in order if lengths[code] >= _NAMED * lengths.sum()
    }
    return offsets[codes] + bases / 1e6, turns[codes], ticks if len(order) > 1 else {}


def _in_usual_order(name: str) -> tuple[int, str]:
    return {"X": 1, "Y": 2, "MT": 3}.get(name, 0), re.sub(r"\d+", lambda number: number[0].zfill(12), name)


def _peaks(points: pd.DataFrame, apart: float) -> pd.DataFrame:
    chosen = list[pd.DataFrame]()
    while len(points) and len(chosen) < _MOST_NAMED:
        chosen.append(points[:1])
        points = points[(points["x"] - points["x"].iloc[0]).abs() > apart]
    return pd.concat([points[:0], *chosen])
