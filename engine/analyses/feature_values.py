"""The values behind some rows of a result, as they were screened."""

from dataclasses import dataclass

import numpy as np

from cpcscreen.engine.planning.plan import Cohort
from cpcscreen.engine.planning.preparation import as_picks, for_conditioning
from cpcscreen.engine.planning.responses import Response
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.storage.arrays import Floats, Ints
from cpcscreen.storage.dataset import Dataset, read_whole
from cpcscreen.storage.errors import InputError

_HUBER = 1.345
_MOST_ROUNDS = 30


@dataclass
class RankingSource:
    """One ranking's samples and design."""

    results: ResultView
    position: int
    dataset: Dataset
    cohort: Cohort
    response: Response

    @classmethod
    def of(cls, results: ResultView, position: int) -> "RankingSource":
        if results.dataset is None or (plan := results.plan_of(position)) is None:
            raise InputError("This figure needs the data that was screened, which is not at hand or has changed.")
        return cls(results, position, results.dataset, plan.cohorts[0], plan.responses[0])

    def values(self, places: Ints) -> Floats:
        """Transformed, with their gaps."""
        return self._read(self.results.column("row", self.position, places))

    def conditioning(self, place: int) -> Ints:
        """The rows of the other features that a joint method adjusted this one for."""
        if not self.results.is_conditioned:
            return np.empty(0, np.int64)
        if self.results.options.declared_method.finds_signals:
            return self.results.column("row", self.position, self._other_picks(place))
        rows = self.results.column("given", self.position, np.array([place]))[0]
        return np.asarray(rows[rows >= 0])

    def _other_picks(self, place: int) -> Ints:
        picks = np.flatnonzero(self.results.column("step", self.position))
        return np.asarray(picks[picks != place])

    def covariates(self, place: int) -> Floats:
        given, options = for_conditioning(self._read(self.conditioning(place))), self.results.options
        if options.declared_method.finds_signals:
            given = as_picks(given, options.feature_scores == "linear")
        return np.vstack([self.cohort.model.covariates, given])

    def _read(self, rows: Ints) -> Floats:
        part = self.dataset.matrix.part(self.results.matrix_positions[rows])
        return self.cohort.preparation.transformed(read_whole(part))


def adjusted(values: Floats, covariates: Floats, kept: Floats | None = None) -> Floats:
    """The values less what the covariates add in Huber's regression. The columns `kept` are fitted and left in."""
    is_known = np.isfinite(values)
    if not (len(covariates) and is_known.any()):
        return values
    spread = covariates.std(axis=1, keepdims=True)
    centred = (covariates - covariates.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
    design = np.vstack([centred, np.ones(len(values)) if kept is None else kept])[:, is_known]
    known, weights = values[is_known], np.ones(is_known.sum())
    for _ in range(_MOST_ROUNDS):
        slopes = np.linalg.lstsq((design * weights) @ design.T, (design * weights) @ known, rcond=1e-12)[0]
        distances = np.abs(known - slopes @ design)
        limit, last = _HUBER * np.median(distances) / 0.6745, weights
        weights = limit / np.maximum(distances, limit) if limit > 0 else last
        if np.abs(weights - last).max() < 1e-4:
            break
    return np.asarray(values - slopes[: len(centred)] @ centred)
