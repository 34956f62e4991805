"""The composite method with linear scores for the features: a genome-wide association study.

    b = the feature less its least-squares fit on W, with its gaps at its mean

The response's scores, the tails and their guards are the composite method's. A few products give each feature's rho,
and its t or F test. Only a feature that reaches the tail there has its scores written out, for the full test.
"""

from weakref import WeakKeyDictionary

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats
from cpcscreen.engine.kernels.codes import OK, SPARE_SAMPLES
from cpcscreen.engine.kernels.composite_tests import Test, tests_on_all
from cpcscreen.engine.kernels.linear_scores import Multiplier, residuals
from cpcscreen.engine.kernels.model import COMPOSITE_STATISTICS, blank_statistics, make_blank
from cpcscreen.engine.kernels.numerics.rows import squared_lengths
from cpcscreen.engine.kernels.responses.fitting import Features
from cpcscreen.engine.kernels.responses.kinds import CompositeModel
from cpcscreen.engine.kernels.tails.sphere import needs_exact_tail, sphere_log_p

# With fewer, a curve can hide from the response's own check, and the guards need every feature that is in the tail.
_MANY_SAMPLES = 2000
_multipliers = WeakKeyDictionary[Test, Multiplier]()


def correlate(values: Array, model: CompositeModel) -> Array:
    """Statistics (responses x features) for `values` (features x samples, NaN where missing)."""
    out, tests = blank_statistics(len(model.responses), len(values), COMPOSITE_STATISTICS), tests_on_all(model)
    for row, found in enumerate(out if len(values) else ()):
        _fill(found, values, tests.test(row), tests.design, model.is_final)
    return out


def _fill(out: Array, values: Array, test: Test, design: Floats, is_final: bool) -> None:
    own_design, a, per_unit = test.design, test.a, test.per_unit()
    if (multiplier := _multipliers.get(test)) is None:
        multiplier = _multipliers[test] = Multiplier(np.vstack([own_design, a, per_unit.rows]))
    subjects, (rank, n) = test.averaged_over, own_design.shape
    rows = subjects.means(_without_gaps(values)) if subjects else values
    products, summary = multiplier.products(rows)
    on_design, along, on_rows = np.split(products, [rank, rank + len(a)], axis=1)
    left = summary.squares - squared_lengths(on_design)
    counts = (~np.isnan(values)).sum(axis=1) if subjects else summary.counts
    status = summary._replace(counts=counts).status(left, rank + SPARE_SAMPLES)
    left = np.where(status == OK, left, np.nan)

    along = along / np.sqrt(left)[:, None]
    rho = np.clip(along[:, 0] if test.is_signed else np.sqrt(squared_lengths(along)), -1, 1)
    out["rho"], out["z"], out["log_p"] = rho, rho * np.sqrt(n - rank), sphere_log_p(rho**2, len(a), n - rank)
    out["status"] = status
    peakedness = squared_lengths(a**2).max() * summary.peaks**2 / left if n >= _MANY_SAMPLES else np.inf + left
    if (tested := (status == OK) & (needs_exact_tail(out["log_p"], peakedness, n) | (not test.begins_as_t_test))).any():
        full = _without_gaps(values[tested])
        out[tested] = test.statistics(Features(full, np.sort(full, axis=1), residuals(full, design).scores), False)
    out["n"], out["q"], out["mean"] = counts, rank, summary.means

    for name, column in per_unit.rough(on_rows, left, summary.peaks).items():
        out[name] = column
    if is_final and per_unit.full and (ok := out["status"] == OK).any():
        found = residuals(rows[ok], own_design)
        for name, column in per_unit.full(found.scores).items():
            out[name][ok] = column / found.lengths
    make_blank(out, out["status"] != OK)


def _without_gaps(values: Array) -> Floats:
    values = np.array(values, np.float64, order="C")
    if (gaps := np.isnan(values)).any():
        values[gaps] = 0.0
        np.copyto(values, (values.sum(axis=1) / np.maximum((~gaps).sum(axis=1), 1))[:, None], where=gaps)
    return values
