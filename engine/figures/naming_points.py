"""Writing names beside points, where they cover no point and no other name."""

import math
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.figures.style import GREY, INK, as_drawn
from cpcscreen.storage.arrays import Bools, Floats

# In points: a name's height, the room around a dot, and the distance from which a name has a line to its dot.
_HEIGHT, _CLEARANCE, _LINED = 10, 3, 7
# Between two names in a row.
_GAP = 7
NEARBY = 45


def name_points(axes: Any, points: pd.DataFrame, names: list[str], others: Floats, reach: float = NEARBY) -> list[str]:
    """Best first, each in the nearest free place. Returns the names that find none within `reach`."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path
    from matplotlib.transforms import Affine2D

    if layout := axes.figure.get_layout_engine():
        layout.execute(axes.figure)
    to_points, font = Affine2D().scale(72 / axes.figure.dpi), FontProperties(size="small")
    frame = axes.bbox.transformed(to_points)
    place_of = (axes.transData + to_points + Affine2D().translate(*-frame.min)).transform
    is_taken, left_out = _with_dots(int(frame.width), int(frame.height), place_of(others)), []
    for name, x, y in zip(names, points["x"], points["y"], strict=True):
        text, (across, up) = as_drawn(name, 16), place_of((x, y))
        width = math.ceil(text_to_path.get_text_width_height_descent(text, font, False)[0]) + _GAP
        lefts, bottoms = np.nonzero(_is_free(is_taken, width))
        dx, dy = np.clip(across, lefts, lefts + width) - across, bottoms + _HEIGHT / 2 - up
        distances = np.hypot(dx, 1.3 * dy)
        if not len(distances) or distances.min() > reach:
            left_out.append(name)
            continue
        left, bottom = lefts[best := int(distances.argmin())], bottoms[best]
        is_taken[left : left + width, bottom : bottom + _HEIGHT] = True
        start = (np.clip((across - left) / width, 0, 1), np.clip((up - bottom) / _HEIGHT, 0, 1))
        line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0, "relpos": start}
        axes.annotate(
            text, (x, y), (left + width / 2 - across, dy[best]), textcoords="offset points", size="small", color=INK,
            va="center", ha="center", arrowprops=line if distances[best] > _LINED else None, in_layout=False,
        )  # fmt: skip
    return left_out


def _with_dots(width: int, height: int, spots: Floats) -> Bools:
    """The axes as squares of one point."""
    is_taken = np.zeros((max(width, 1), max(height, 1)), bool)
    across, up = np.floor(spots).astype(np.int64).T
    for dx in range(-_CLEARANCE, _CLEARANCE + 1):
        for dy in range(-_CLEARANCE, _CLEARANCE + 1):
            is_taken[np.clip(across + dx, 0, len(is_taken) - 1), np.clip(up + dy, 0, is_taken.shape[1] - 1)] = True
    return is_taken


def _is_free(is_taken: Bools, width: int) -> Bools:
    """For each lower left corner of a name."""
    sums = np.pad(is_taken.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    columns = sums[width:] - sums[:-width]
    return np.asarray(columns[:, _HEIGHT:] == columns[:, :-_HEIGHT])
