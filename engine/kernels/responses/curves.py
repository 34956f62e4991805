"""Finding the covariates in which a response is curved. They enter its model as splines."""

import numpy as np
from scipy import special

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.codes import SPARE_SAMPLES, TOO_FEW
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.numerics.splines import natural_spline, spline_columns
from cpcscreen.engine.kernels.responses.fitting import Fitted, NoFitError
from cpcscreen.engine.kernels.responses.kinds import Phenotype
from cpcscreen.engine.kernels.responses.subjects import Subjects

_PIECES = (4, 8, 16)
_LEVEL = 0.01


def as_tested(rows: Floats, response: Phenotype) -> Floats:
    """The subjects' means, if the response is constant within them."""
    return (
        Subjects(response.subjects).means(rows) if response.subjects is not None and response.is_of_subjects else rows
    )


def fit_response(response: Phenotype, adjustment: Adjustment) -> tuple[Fitted, Fitted]:
    """The model on the samples, and on the rows that are tested: the subjects, if it is constant within them."""
    fit = response.kind.function(response.kind.fit_function)
    fitted = tested = fit(response.outcome, adjustment.extended(response.curves))
    if response.subjects is not None and response.is_of_subjects:
        subjects = Subjects(response.subjects)
        # The mean of equal times could lose their ties to rounding.
        tested = fitted.reduced(subjects.means)._replace(outcome=subjects.firsts(fitted.outcome))
    if tested.design.shape[1] < len(tested.design) + len(tested.scores) - 1 + SPARE_SAMPLES:
        raise NoFitError(TOO_FEW)
    tested.directions()
    return fitted, tested


def find_curves(response: Phenotype, adjustment: Adjustment, candidates: Floats) -> tuple[Ints, Fitted]:
    """For each candidate (a row), the pieces of its spline or 0, and the model that has those splines."""
    pieces, fits = np.zeros(len(candidates), np.int64), fit_response(response, adjustment)
    suspects = list(range(len(candidates)))
    for count in _PIECES:
        chances = {k: _chance_of_straight(natural_spline(candidates[k], count), response, fits[1]) for k in suspects}
        curved = [k for k, chance in chances.items() if chance is not None and chance < _LEVEL]
        # A spline that the design has already, as under `smooth`, goes on to the finer knots.
        suspects = [k for k, chance in chances.items() if chance is None or chance < _LEVEL]
        if curved:
            tried = pieces.copy()
            tried[curved] = count
            try:
                fits = fit_response(response._replace(curves=spline_columns(candidates, tried)), adjustment)
            except NoFitError:  # the splines would leave nothing to test
                break
            pieces = tried
    return pieces, fits[0]


def _chance_of_straight(spline: Floats, response: Phenotype, tested: Fitted) -> float | None:
    """The p-value of what a spline adds to the design, or None if it adds nothing."""
    rank, n = tested.design.shape
    shared = tested.added_by(as_tested(spline, response)) @ tested.directions()[0].T
    return float(special.chdtrc(shared.size, (n - rank) * np.sum(shared**2))) if shared.size else None
