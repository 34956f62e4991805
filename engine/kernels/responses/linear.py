"""A response as the terms of a linear model."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.least_squares import Terms, design_of
from cpcscreen.engine.kernels.responses.kinds import GROUPS, INTERACTIONS, NUMBER, Phenotype
from cpcscreen.engine.kernels.responses.subjects import Subjects


def product_terms(outcome: Floats, by_group: bool) -> Floats:
    """Of an interaction: the response times the modifier, or times each of its groups' indicators."""
    modifier, response = outcome
    return np.asarray(response * (modifier == np.unique(modifier)[:, None] if by_group else modifier[None]))


class LinearModel:
    """Samples of one subject that share a response make one row. A subject with several rows is a covariate."""

    def __init__(self, response: Phenotype, covariates: Floats) -> None:
        outcome, self._rows = response.outcome, None
        if response.subjects is not None:
            self._rows = Subjects(np.unique(np.vstack([response.subjects, outcome]), axis=1, return_inverse=True)[1])
            subjects, outcome = (
                self._rows.firsts(response.subjects[None].astype(np.float64)),
                self._rows.firsts(outcome),
            )
            covariates = self._rows.means(covariates)
            if response.varies_in_subjects:
                covariates = np.vstack([covariates, subjects == np.unique(subjects)[1:, None]])
        self.groups = np.unique(outcome[0])
        if response.kind in INTERACTIONS.values():
            outcome = product_terms(outcome, not response.kind.is_signed)
        elif response.kind is GROUPS:
            outcome = (outcome == self.groups[:, None]) * 1.0
        elif response.kind is NUMBER and len(self.groups) > 1:
            outcome = (outcome - outcome[0, 0]) / np.ptp(outcome)
            outcome = (outcome - outcome.mean()) / outcome.std(ddof=1)
        self.terms = Terms(design_of(covariates), outcome)

    def rows_of(self, values: Floats) -> Floats:
        return values if self._rows is None else self._rows.means(values)
