"""What the figures share. The first colours are Okabe and Ito's, which are colour-blind safe."""

import unicodedata
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpcscreen.storage.arrays import Ints

BLUE, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#9aa3ad", "#1b2430"
_COLOURS = [
    BLUE,
    ORANGE,
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#332288",
    "#999933",
    "#882255",
    "#444444",
    "#44aa99",
    "#aa4499",
]
MOST_COLOURS = len(_COLOURS)
LOG_P = "\N{MINUS SIGN}log\N{SUBSCRIPT ONE}\N{SUBSCRIPT ZERO} p"
MOST_POINTS = 4000
# Around the points that were asked for.
RINGS = {"s": 18, "facecolors": "none", "edgecolors": INK, "linewidths": 0.7}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def group_colour(code: int) -> str:
    """For a response's groups. Blue and orange mean low and high there."""
    return colour(code + 2)


def diverging() -> Any:
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("diverging", [BLUE, "white", ORANGE]).with_extremes(bad="#c8ccd2")


@dataclass
class Lettering:
    """The font draws every letter that it lacks as the same box. For a PNG, they are spelled out as their codes."""

    spells_out: bool
    has_lacked: bool = False

    def lacks(self, text: str) -> set[str]:
        from matplotlib.font_manager import findfont, get_font

        font = get_font(findfont("DejaVu Sans"))
        return {letter for letter in text if not font.get_char_index(ord(letter))}

    def legible(self, text: str) -> str:
        self.has_lacked |= bool(lacking := self.lacks(text))
        return text.translate({ord(one): f"[{ord(one):X}]" for one in lacking}) if self.spells_out else text


# That of the figure which is being drawn to a file.
LETTERING = ContextVar[Lettering]("lettering")


def as_drawn(name: str, most: int = 28) -> str:
    """Users' text as a label: short, fit for XML, and with no dollar sign taken for mathematics."""
    text = "".join(" " if unicodedata.category(one)[0] == "C" else one for one in name[: most + 1])
    if (lettering := LETTERING.get(None)) and not text.isascii():
        text, most = lettering.legible(text), 2 * most if lettering.spells_out and lettering.lacks(text) else most
    return (text if len(text) <= most else f"{text[: most - 1]}\N{HORIZONTAL ELLIPSIS}").replace("$", r"\$")


def tidy(axes: Any, title: str = "", **labels: str) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.set(**labels)
    axes.set_title(title, loc="left", size="medium")


def some_of(count: int, most: int = MOST_POINTS) -> Ints:
    """The positions of as many points as are worth drawing."""
    return np.arange(count) if count <= most else np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def dots(count: int) -> dict[str, Any]:
    """How to draw that many points. Many go into an SVG as one picture."""
    return {"s": float(np.clip(3000 / max(count, 1), 3, 16)), "linewidths": 0, "alpha": 0.8, "rasterized": count > 1500}
