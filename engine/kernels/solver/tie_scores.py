"""Scores for the samples on a fit: the least sum of squares, within bounds, that makes Q'a zero.

They have the form clip(Q @ multipliers, level - 1, level), so Newton's method on the q multipliers
finds them. Success also proves the fit optimal, because the scores then solve its dual program.
"""

import math

from cpcscreen.engine.kernels.numerics.algebra import (
    add_multiple,
    cholesky,
    cholesky_solve,
    combine,
    dot,
    fill,
    project,
)
from cpcscreen.engine.kernels.numerics.jit import hot
from cpcscreen.engine.kernels.numerics.lanes import LANES, clip, if_less, load, magnitude, padded, splat, store, total
from cpcscreen.engine.kernels.solver.design import Design, Workspace

# Stands in for Q @ multipliers off the fit, where the score is held at a bound.
_HELD = 1e100


@hot
def share_among_ties(design: Design, level: float, max_steps: int, work: Workspace) -> bool:
    """Fill `work.scores` from the signs of `work.residuals`. False if no balanced scores were found."""
    n, q, length = design.n, design.q, padded(design.n)
    unclipped, on_fit = work.target, work.sides
    fill(unclipped, _HELD, length)
    fill(on_fit, 0.0, length)
    for i in range(n):
        on_fit[i] = work.residuals[i] == 0
        unclipped[i] = 0.0 if work.residuals[i] == 0 else math.copysign(_HELD, work.residuals[i])
    for steps in range(max_steps + 1):
        for start in range(0, length, LANES):
            store(work.scores, start, clip(load(unclipped, start), splat(level - 1), splat(level)))
        project(design.columns, work.scores, q, work.gradient, length)
        imbalance = 0.0
        for j in range(q):
            work.step[j] = -work.gradient[j]
            imbalance = max(imbalance, abs(work.gradient[j]))
        # Rounding can leave a balance that lies on the very edge of the bounds just out of reach.
        if imbalance < (1e-13 if steps < 20 else 1e-10) * math.sqrt(n):
            return True
        _curvature(design, level, work)
        # The problem has flat directions. The ridge keeps the step finite along them.
        cholesky(work.square, q, max(1e-4 * imbalance**2, 1e-11))
        cholesky_solve(work.square, work.step, q)
        combine(design.columns, work.step, q, work.moves, length)
        for start in range(0, length, LANES):
            store(work.moves, start, load(work.moves, start) * load(on_fit, start))
        slope = 0.0
        for j in range(q):
            slope += work.step[j] * work.gradient[j]
        distance = _line_search(slope, level, length, work)
        if math.isinf(distance):
            return False
        add_multiple(unclipped, distance, work.moves, length)
    return False


@hot
def _curvature(design: Design, level: float, work: Workspace) -> None:
    """The sum of Q_i Q_i' over the samples whose score is not at a bound."""
    length = padded(design.n)
    for j in range(design.q):
        for start in range(0, length, LANES):
            offset = magnitude(load(work.target, start) - splat(level - 0.5))
            store(work.keys, start, if_less(offset, splat(0.5), load(design.columns[j], start), splat(0.0)))
        for k in range(j + 1):
            work.square[j, k] = dot(work.keys, design.columns[k], length)


@hot
def _line_search(first_slope: float, level: float, length: int, work: Workspace) -> float:
    """Where the slope along `work.moves`, which is piecewise linear and rising, is about zero."""
    low, high, distance = 0.0, math.inf, 1.0
    for _ in range(60):
        change = curvature = splat(0.0)
        for start in range(0, length, LANES):
            move = load(work.moves, start)
            moved = load(work.target, start) + splat(distance) * move
            change += move * (clip(moved, splat(level - 1), splat(level)) - load(work.scores, start))
            curvature += if_less(magnitude(moved - splat(level - 0.5)), splat(0.5), move * move, splat(0.0))
        slope = first_slope + total(change)
        if abs(slope) <= 0.05 * abs(first_slope):
            return distance
        if slope < 0:
            low = distance
        else:
            high = distance
        if low > 1e6:
            return math.inf
        distance -= slope / total(curvature)
        if not low < distance < min(high, 100 * low + 1):
            distance = 4 * low if math.isinf(high) else 0.5 * (low + high)
    return distance
