"""Plain, slow versions of the statistics, on SciPy's HiGHS. They share no code with the package."""

import numpy as np
from scipy import optimize


def with_intercept(covariates, n):
    return np.column_stack([np.ones(n), np.reshape(covariates, (-1, n)).T])


def quantile_residuals(design, x, level):
    n = len(x)
    program = optimize.linprog(-x, A_eq=design.T, b_eq=np.zeros(design.shape[1]), bounds=[(level - 1, level)] * n)
    assert program.status == 0, program.message
    residuals = x + design @ program.eqlin.marginals
    return np.where(np.abs(residuals) < 1e-8, 0.0, residuals)


def check_loss(residuals, level):
    return float(np.sum(residuals * (level - (residuals < 0))))


def split_scores(design, x, level):
    """Minimum-norm scores. The bounded least-squares solver takes the constraint as a heavy penalty."""
    residuals = quantile_residuals(design, x, level)
    scores = level - (residuals < 0.0)
    tied = residuals == 0
    basis = np.linalg.svd(design, full_matrices=False)[0][:, : np.linalg.matrix_rank(design)]
    weight = 1e6
    system = np.vstack([weight * basis[tied].T, np.eye(tied.sum())])
    target = np.concatenate([-weight * basis[~tied].T @ scores[~tied], np.zeros(tied.sum())])
    scores[tied] = optimize.lsq_linear(system, target, (level - 1, level), method="bvls", tol=1e-15).x
    return scores


def summed_scores(design, x, levels):
    return sum(split_scores(design, x, level) / np.sqrt(level * (1 - level)) for level in levels)


def copula_correlation(y, x, covariates=(), taus=(0.5,), iotas=(0.5,)):
    """rho and z, on the samples where x is present."""
    kept = ~np.isnan(x)
    design = with_intercept(covariates, len(x))[kept]
    n, q = len(design), np.linalg.matrix_rank(design)
    a, b = summed_scores(design, y[kept], taus), summed_scores(design, x[kept], iotas)
    return a @ b / (n * len(taus) * len(iotas)), a @ b / np.sqrt((a @ a) * (b @ b) / (n - q))


DECILES = np.arange(1, 10) / 10


def group_residuals(design, groups):
    from statsmodels.discrete.discrete_model import MNLogit

    codes = np.unique(groups, return_inverse=True)[1]
    return (np.eye(codes.max() + 1)[codes] - MNLogit(codes, design).fit(disp=0, tol=1e-12).predict())[:, 1:]


def martingale_residuals(design, times, events):
    from statsmodels.duration.hazard_regression import PHReg

    hazards = np.ones(len(times))
    if design.shape[1] > 1:
        hazards = np.exp(design[:, 1:] @ PHReg(times, design[:, 1:], events, ties="breslow").fit(tol=1e-12).params)
    steps = [(times >= time) * hazards / hazards[times >= time].sum() for time in times[events == 1]]
    return (events - np.sum(steps, axis=0))[:, None]


def multiple_correlation(a, b):
    """Signed, where `a` has one column."""
    fit = a @ np.linalg.lstsq(a, b)[0]
    return np.linalg.norm(fit) / np.linalg.norm(b) * (np.sign(a[:, 0] @ b) if a.shape[1] == 1 else 1)
