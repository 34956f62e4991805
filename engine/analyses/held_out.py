"""Fitting models to one split's training samples, and judging them on the others."""

import warnings

import numpy as np

from cpcscreen.engine.kernels.numerics.medians import row_medians
from cpcscreen.engine.kernels.responses.kinds import TIME, Phenotype
from cpcscreen.engine.planning.preparation import Preparation, for_conditioning
from cpcscreen.storage.arrays import Array, Bools, Floats
from cpcscreen.storage.dataset import Matrix, read_whole

# So large an intercept is hardly penalised.
_INTERCEPT = 100.0


def split_scores(
    features: Matrix, preparation: Preparation, response: Phenotype, covariates: Floats, training: Bools
) -> Array:
    """The response's metric with the covariates and the features, and with the covariates alone."""
    fixed, ranks = _predictors(features, preparation, response, covariates, training)
    predict, known, truth = (
        response.kind.function("predict"),
        response.outcome[:, training],
        response.outcome[:, ~training],
    )
    guesses = [predict(known, rows[:, training], rows[:, ~training]) for rows in (np.vstack([fixed, ranks]), fixed)]
    if response.kind.metric == "accuracy":
        return np.array([[np.mean(np.unique(known)[guess.argmax(axis=0)] == truth[0]) for guess in guesses]])
    if response.kind is TIME:
        return np.array([[concordance(guess[0], truth[0], truth[1] == 1) for guess in guesses]])
    return np.array([[concordance(guess[-1], -truth[0], np.ones(truth.shape[1], bool)) for guess in guesses]])


def coefficients(features: Matrix, preparation: Preparation, response: Phenotype, covariates: Floats) -> Array:
    """The features' in the model that `split_scores` judges, on all samples. Groups have a row each but the first."""
    from scipy.stats import rankdata

    fixed, ranks = _predictors(features, preparation, response, covariates, np.ones(response.outcome.shape[1], bool))
    rows = np.vstack([fixed, ranks])
    found = response.kind.function("predict")(response.outcome, rows, np.eye(len(rows)))[:, len(fixed) :]
    if response.has_groups:
        return np.asarray(found[1:] - found[0])
    return np.asarray(found if response.kind is TIME else found / rankdata(response.outcome[0]).std())


def _predictors(
    features: Matrix, preparation: Preparation, response: Phenotype, covariates: Floats, training: Bools
) -> tuple[Floats, Floats]:
    """The intercept with the covariates, and the features' ranks."""
    fixed = _standardised(np.vstack([covariates, response.curves]), training)
    ranks = _standardised(_places(_values(features, preparation, training), training), training)
    return np.vstack([np.full(len(training), _INTERCEPT), fixed]), ranks


def concordance(risks: Floats, times: Floats, events: Bools) -> float:
    """Harrell's C: of the pairs in which one is known to come first, the share where it has the higher risk.

    For two groups that is the AUC. NaN if there is no such pair.
    """
    risks, agreeing, pairs = risks.round(9), 0.0, 0
    for time in np.unique(times[events]):
        first, later = risks[events & (times == time)], np.sort(risks[(times > time) | ((times == time) & ~events)])
        agreeing += (np.searchsorted(later, first, "left") + np.searchsorted(later, first, "right")).sum() / 2
        pairs += len(first) * len(later)
    return agreeing / pairs if pairs else np.nan


def _values(features: Matrix, preparation: Preparation, training: Bools) -> Floats:
    """Gaps are filled from the training samples alone."""
    values = preparation.transformed(read_whole(features))
    known = values[:, training]
    if preparation.missing == "lowest":
        fills = np.nextafter(np.fmin.reduce(known, axis=1), -np.inf)
    else:
        fills = row_medians(known)
    return np.where(np.isnan(values), np.nan_to_num(fills, posinf=np.inf, neginf=-np.inf)[:, None], values)


def _places(values: Floats, training: Bools) -> Floats:
    """Each value's rank among the training samples', so that no outlier rules a prediction."""
    places = np.empty(values.shape)
    for row, known, out in zip(values, np.sort(values[:, training]), places, strict=True):
        out[:] = np.searchsorted(known, row, "left") + np.searchsorted(known, row, "right")
    return places


def _standardised(rows: Floats, training: Bools) -> Floats:
    spread = rows[:, training].std(axis=1, keepdims=True)
    return np.asarray((rows - rows[:, training].mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, np.inf))


def split_errors(features: Matrix, preparation: Preparation, y: Floats, training: Bools) -> Array:
    """The mean squared errors of linear regression, of median regression and of the training mean."""
    from statsmodels.regression.linear_model import OLS
    from statsmodels.regression.quantile_regression import QuantReg

    design = _design(_values(features, preparation, training), training)
    # QuantReg stops at an absolute tolerance, so the response is brought to a standard scale.
    centre, scale = y[training].mean(), y[training].std() or 1.0
    target = (y - centre) / scale
    # Where the fit is not unique, QuantReg wanders among equally good ones until its limit, and says so.
    warnings.filterwarnings("ignore", "Maximum number of iterations", module=__name__)
    with np.errstate(all="ignore"):  # in the coefficients' covariance, which is not used
        known = target[training], design[training]
        fits = [OLS(*known).fit(), QuantReg(*known).fit(0.5, max_iter=5000)]
    predictions = [design[~training] @ fit.params for fit in fits]
    return np.array([[scale**2 * np.mean((target[~training] - guess) ** 2) for guess in (*predictions, 0)]])


def _design(values: Floats, training: Bools) -> Floats:
    """Samples x (1 + features). Whatever scales a column comes from the training samples."""
    known = for_conditioning(values[:, training])
    low, high = known.min(axis=1, keepdims=True), known.max(axis=1, keepdims=True)
    values = np.where(np.isinf(values), np.clip(values, low, high), values)
    scaled = (values - known.mean(axis=1, keepdims=True)) / np.where(high > low, high - low, np.inf)
    return np.vstack([np.ones(values.shape[1]), scaled]).T
