"""How many pairs a job will keep, what it will cost, and how it is cut into bands of responses and tiles."""

from dataclasses import dataclass

import numpy as np

from cpcscreen.engine.kernels.numerics.medians import with_medians
from cpcscreen.engine.kernels.pairs.records import PAIR
from cpcscreen.engine.pairs.plan import PairPlan
from cpcscreen.engine.planning.preparation import Preparation
from cpcscreen.engine.planning.survey import some_features
from cpcscreen.engine.screening.blocks import STAGE_SECONDS, Cost, cut_into_blocks, seconds_a_feature
from cpcscreen.storage.arrays import Floats
from cpcscreen.storage.dataset import Matrix

# Each worker holds a band's values and scores, and a tile's own scores may travel with it.
_BAND_VALUES, _PARKED_VALUES = 2**21, 2**20
_MOST_KEPT_IN_A_TILE = 100_000
_SURVEYED, _SURVEYED_VALUES = 256, 2**19
# Within a window, real effects add about this share of the pairs to those that chance keeps.
_TRUE_IN_WINDOWS = 0.02
_STORED_PAIR_BYTES, _NAME_BYTES, _STORE_BYTES = 50, 80, 100_000
_DECILE_FITS = 4


@dataclass(frozen=True)
class Sizing:
    plan: PairPlan
    kept_share: float

    @classmethod
    def of(cls, plan: PairPlan) -> "Sizing":
        beyond_chance = _TRUE_IN_WINDOWS if plan.windows else _surveyed_share(plan)
        return cls(plan, min(plan.options.keep_p + beyond_chance, 1.0))

    @property
    def n_kept(self) -> int:
        return round(self.kept_share * self.plan.n_pairs)

    @property
    def bands(self) -> list[slice]:
        count = self.plan.responses.matrix.shape[0]
        n_bands = -(-count // max(_BAND_VALUES // self.plan.n, 1))
        return [slice(count * k // n_bands, count * (k + 1) // n_bands) for k in range(n_bands)]

    @property
    def parks_features(self) -> bool:
        """Deciles cost more than a band's product, so they are not found again for each band."""
        return not (self.plan.model.is_linear or self.plan.windows) and len(self.bands) > 1

    @property
    def decile_seconds(self) -> float:
        return 1.5 * seconds_a_feature(self.plan.n, len(self.plan.design), _DECILE_FITS)

    def blocks(self, block_size: int | None) -> list[slice]:
        """Of features. Each band has a tile for every block that it touches."""
        plan, first = self.plan, self.bands[0]
        pairs: float = first.stop
        if plan.windows:
            reached = np.count_nonzero(plan.windows.features.count_meeting(plan.windows.around(slice(None))))
            pairs = min(pairs, plan.n_pairs / reached)
        most = _MOST_KEPT_IN_A_TILE / (pairs * self.kept_share)
        most = min(most, _PARKED_VALUES // plan.n if self.parks_features else 2**20)
        seconds = self._feature_seconds + pairs * self._pair_seconds
        return cut_into_blocks(plan.features.matrix, seconds, int(most), block_size, shortest=0.25)

    @property
    def _feature_seconds(self) -> float:
        return (
            1e-9 * self.plan.n * (8 + len(self.plan.design) / 3) if self.plan.model.is_linear else self.decile_seconds
        )

    @property
    def _pair_seconds(self) -> float:
        n, q = self.plan.n, len(self.plan.design)
        tail, effect = 2e-5 + 1e-9 * n * (20 + q), 1e-5 + 1e-8 * n * (3 + q)
        tested = 0.1 * tail + 5e-7 if self.plan.windows else 2.5e-11 * n + min(2 * self.plan.model.level, 0.1) * tail
        return tested + self.kept_share * effect

    @property
    def cost(self) -> Cost:
        plan, n_bands = self.plan, len(self.bands)
        n_features, n_responses = plan.features.matrix.shape[0], plan.responses.matrix.shape[0]
        n_scorings = 1 if plan.windows or self.parks_features else n_bands
        seconds = n_responses * self.decile_seconds + n_scorings * n_features * self._feature_seconds
        blocks = self.blocks(None)
        tiles_each = 2 + plan.n_pairs / n_responses / blocks[0].stop if plan.windows else len(blocks)
        scores = 8 * (plan.n + 1) * (n_responses + n_features * self.parks_features)
        scratch = scores + PAIR.itemsize * (self.n_kept + n_responses * tiles_each) + 4096 * len(blocks) * n_bands
        names = _NAME_BYTES * (2 * n_responses + min(self.n_kept, n_features) + plan.n)
        disk = _STORE_BYTES + scratch + names + _STORED_PAIR_BYTES * self.n_kept
        serial = 3 * n_bands * STAGE_SECONDS + 1e-6 * self.n_kept
        advice = (
            f"About {self.n_kept:,} of the {self.plan.n_pairs:,} pairs would be kept at keep_p = "
            f"{self.plan.options.keep_p:g}. A lower keep_p keeps fewer."
        )
        return Cost(int(disk), seconds + plan.n_pairs * self._pair_seconds, serial, advice)


def _surveyed_share(plan: PairPlan) -> float:
    """Two real matrices can have a tenth of their pairs under any keep_p. Ranks show that, and need no compiler."""
    from scipy.special import stdtrit

    sides = (plan.features.matrix, plan.of_features), (plan.responses.matrix, plan.of_responses)
    features, responses = (_ranked(matrix, preparation, plan.design) for matrix, preparation in sides)
    freedom = plan.model.dimensions - 1
    t = stdtrit(freedom, plan.options.keep_p / 2)
    passing = np.count_nonzero((responses @ features.T) ** 2 * (1 + freedom / max(t**2, 1e-300)) >= 1)
    n_surveyed = len(features) * len(responses)
    # A few may be chance, and would count for millions.
    return max((passing - 3) / n_surveyed - plan.options.keep_p, 0)


def _ranked(matrix: Matrix, preparation: Preparation, design: Floats) -> Floats:
    import pandas as pd

    values = some_features(matrix, min(_SURVEYED, _SURVEYED_VALUES // len(design.T)), preparation.selected)
    ranks = np.nan_to_num(with_medians(pd.DataFrame(values).rank(axis=1).to_numpy()))
    ranks -= ranks @ design.T @ design
    return np.asarray(ranks / np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1e-3))
