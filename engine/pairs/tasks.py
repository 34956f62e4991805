"""What a worker does for a job of pairs."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from cpcscreen.engine.kernels.pairs.records import PAIR, Intervals, PairModel, summed_up
from cpcscreen.engine.planning.preparation import Preparation
from cpcscreen.storage.arrays import Array, Floats, Ints
from cpcscreen.storage.dataset import Matrix

if TYPE_CHECKING:
    from cpcscreen.engine.kernels.pairs.product import Product


@dataclass
class Band:
    """Some responses from the `first` on. Each worker gets them once, for all of their tiles."""

    first: int
    values: Floats
    scored: Array
    model: PairModel
    windows: Intervals | None
    _product: "Product | None" = field(default=None, init=False)
    _lock: Any = field(default_factory=threading.Lock, init=False)

    @property
    def product(self) -> "Product":
        from cpcscreen.engine.kernels.pairs.product import Product

        with self._lock:
            self._product = self._product or Product(self.values, self.scored, self.model, self.windows)
            return self._product

    def __reduce__(self) -> Any:
        return Band, (self.first, self.values, self.scored, self.model, self.windows)


def score_block(block: Matrix, preparation: Preparation, covariates: Floats) -> Array:
    from cpcscreen.engine.kernels.pairs.sides import decile_scores

    return np.concatenate([decile_scores(preparation.apply(strip)[0], covariates) for strip in block.strips()])


def run_tile(
    band: Band, preparation: Preparation, block: Matrix, first: int, intervals: Intervals | None,
    get_scores: Callable[[], Array] | None,
) -> Array:  # fmt: skip
    """The kept pairs, and each response's summary. `first` is the block's first feature."""
    product, scores, done = band.product, get_scores() if get_scores else None, 0
    found, summaries = list[Array](), list[Array]()
    for strip in block.strips():
        places, done = done + np.arange(len(strip)), done + len(strip)
        if band.windows and intervals:
            is_reached = intervals.part(places).count_meeting(band.windows) > 0
            strip, places = strip[is_reached], places[is_reached]
        values, filtered = preparation.apply(strip)
        if filtered.any():
            values, places = values[~filtered], places[~filtered]
        features = product.scored(values, None if scores is None else scores[places])
        kept, summary = product.tested(features, intervals and intervals.part(places))
        for records in (kept, summary):
            records["response"], records["feature"] = (
                band.first + records["response"],
                first + places[records["feature"]],
            )
        found.append(kept)
        summaries = [summed_up(np.concatenate([*summaries, summary]))]
    return np.concatenate([np.empty(0, PAIR), *found, *summaries])


def best_log_p(band: Band, preparation: Preparation, block: Matrix, responses: Ints) -> Array:
    """The log p of each feature of the block with its own response."""
    found, done = [], 0
    for strip in block.strips():
        features = band.product.scored(preparation.apply(strip)[0])
        found.append(
            band.product.log_p(features, responses[done : done + len(strip)] - band.first, np.arange(len(strip)))
        )
        done += len(strip)
    return np.concatenate(found)
