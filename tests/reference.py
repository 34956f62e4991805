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
