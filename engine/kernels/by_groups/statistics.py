"""From a strip of features to their records. Each is sorted once, and a response then costs a few passes over that."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Bools, Floats
from cpcscreen.engine.kernels.by_groups import fold_changes, huber
from cpcscreen.engine.kernels.by_groups.entries import Entries, Segments
from cpcscreen.engine.kernels.by_groups.levels import Levels
from cpcscreen.engine.kernels.by_groups.p_values import log_p_values
from cpcscreen.engine.kernels.by_groups.partition import Partition
from cpcscreen.engine.kernels.by_groups.scores import Scores
from cpcscreen.engine.kernels.codes import CONSTANT, FAILED, OK, SPARE_SAMPLES
from cpcscreen.engine.kernels.effects import Estimates, effect_columns
from cpcscreen.engine.kernels.model import COMPOSITE_STATISTICS, blank_statistics
from cpcscreen.engine.kernels.numerics.rows import products


def statistics_of(values: Array, partition: Partition, effects: bool) -> tuple[Array, Bools]:
    """Responses x features, and which features are left undone because their gaps take a group, or nearly all."""
    out = blank_statistics(len(partition.responses), len(values), COMPOSITE_STATISTICS)
    if not len(values):
        return out, np.zeros(0, bool)
    entries, members = Entries(values, partition), partition.members
    scores, n = Scores(entries), entries.sizes.sum(axis=1)
    sizes, sums, squares = (
        products(of_classes, members).reshape(len(values), len(out), -1)
        for of_classes in (entries.sizes, scores.sums, scores.squares)
    )
    is_left = (sizes.min(axis=(1, 2)) == 0) | (n < partition.n_groups + SPARE_SAMPLES)
    out["n"], out["status"] = n, CONSTANT
    pairs = np.nonzero(np.broadcast_to((~is_left & (scores.n_distinct > 1))[:, None], sizes.shape[:2]))
    sizes, features = sizes[pairs], pairs[0]
    means = sums[pairs] / sizes
    rho = np.sqrt(np.minimum((sizes * means**2).sum(axis=1), 1.0))
    # Rounding must not give a sign to a product that is zero.
    rho = np.where(rho < 1e-11, 0.0, rho * (np.sign(means[:, 1] - means[:, 0]) if partition.kind.is_signed else 1))
    log_p = log_p_values(entries, scores, partition.responses, pairs, rho, np.array([sizes, means, squares[pairs]]))
    found = {
        "rho": rho,
        "z": rho * np.sqrt(n[features] - 1),
        "log_p": log_p,
        "mean": entries.sums[features] / n[features],
    }
    found |= _effects(entries, partition, pairs) if effects else {}
    is_ok, by_feature = np.isfinite(log_p), out.T
    by_feature["q"][pairs], by_feature["status"][pairs] = 1, np.where(is_ok, OK, FAILED)
    for name, column in found.items():
        by_feature[name][pairs] = np.where(is_ok, column, by_feature[name][pairs])
    return out, is_left


def _effects(entries: Entries, partition: Partition, pairs: tuple[Array, ...]) -> dict[str, Floats]:
    shape, n_groups = (len(entries.sizes), len(partition.responses)), partition.n_groups
    levels, errors = np.full((*shape, n_groups), np.nan), np.full((4, *shape), np.nan)
    fit_all = fold_changes.fit_all if partition.is_of_counts else huber.fit_all
    fit_all(entries, partition.responses, Segments(entries), Levels(n_groups), levels, errors)
    about = [one[pairs] for one in errors]
    if partition.kind.is_signed:
        return effect_columns(Estimates(np.diff(levels[pairs]), *about))
    return effect_columns(Estimates(levels[pairs], *about), np.arange(n_groups, dtype=np.float64))
