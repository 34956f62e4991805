"""What a figure of a result is asked for."""

from dataclasses import dataclass
from typing import NamedTuple

from cpcscreen.engine.screening.result_view import ResultView


@dataclass(frozen=True)
class Asked:
    results: ResultView
    response: int
    feature: str | None = None
    is_adjusted: bool = False
    # The annotation that names features. Default: the symbols.
    label: str | None = None


class Drawn(NamedTuple):
    caption: str
    # Features that a reader may click, each with its place in the units of the axes.
    marks: tuple[tuple[str, float, float], ...] = ()
