"""Saddlepoint tails of T = sum(b_i A_i), where the A_i are drawn from the entries of a.

Both vectors are first reduced to a few weighted atoms, so the cost does not grow with n.
"""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.numerics.algebra import extremes
from cpcscreen.engine.kernels.numerics.jit import hot, inline
from cpcscreen.engine.kernels.numerics.lanes import BAND, lowest_bit
from cpcscreen.engine.kernels.numerics.order_statistics import count_under_and_up_to, inside_bits
from cpcscreen.engine.kernels.tails.permutation import log_sum

# Scores are bounded and lie mostly at their two ends. Least-squares residuals have long tails.
SCORE_BINS = 4
RESIDUAL_BINS = 32
MOST_ATOMS = 2 * RESIDUAL_BINS + 2


@inline
def log_normal_tail(z: float) -> float:
    """log P(Z > z), finite however large z is."""
    if z < 35:
        return math.log(0.5 * math.erfc(z / math.sqrt(2)))
    return -0.5 * z * z - math.log(z * math.sqrt(2 * math.pi)) + math.log1p(-1 / z**2 + 3 / z**4 - 15 / z**6)


@hot
def reduce_to_atoms(values: Floats, n: int, bins: int, moments: Floats, out: Floats) -> int:
    """Write atoms to out[0] and their counts to out[1], the lowest and highest first. Return how many.

    The extremes, which rule the far tail, are kept as they are. Each bin between them becomes the
    two atoms that have its first three moments, which is exact for a bin of one or two values.
    """
    low, high = extremes(values, n)
    width, above_low, under_high = _empty_bins(low, high, bins, moments)
    n_low, n_not_high = count_under_and_up_to(values, n, above_low, under_high)
    for start in range(0, n, BAND):
        bits = inside_bits(values, n, start, above_low, under_high)
        while bits:
            i, bits = start + lowest_bit(bits), bits & bits - 1
            _add_to_bin((values[i] - low) / width, 1.0, bins, moments)
    out[0, 0], out[1, 0], out[0, 1], out[1, 1] = low, n_low, high, n - n_not_high
    return _atoms_of_bins(low, width, bins, moments, out)


@hot
def reduce_tally_to_atoms(tally: Floats, n_values: int, bins: int, moments: Floats, out: Floats) -> int:
    """The same for some values, with their counts under them."""
    low, high = extremes(tally[0], n_values)
    width, above_low, under_high = _empty_bins(low, high, bins, moments)
    out[0, 0], out[1, 0], out[0, 1], out[1, 1] = low, 0.0, high, 0.0
    for k in range(n_values):
        if above_low <= tally[0, k] <= under_high:
            _add_to_bin((tally[0, k] - low) / width, tally[1, k], bins, moments)
        else:
            out[1, int(tally[0, k] > under_high)] += tally[1, k]
    return _atoms_of_bins(low, width, bins, moments, out)


@inline
def _empty_bins(low: float, high: float, bins: int, moments: Floats) -> tuple[float, float, float]:
    """Return their width, and the least and the largest value that belongs in one."""
    for slot in range(bins):
        moments[slot, 0] = moments[slot, 1] = moments[slot, 2] = moments[slot, 3] = 0.0
    slack = 1e-9 * (high - low)
    return (high - low) / bins, np.nextafter(low + slack, math.inf), np.nextafter(high - slack, -math.inf)


@inline
def _add_to_bin(place: float, count: float, bins: int, moments: Floats) -> None:
    # Scores that sit on a bin's edge must not change bins with rounding.
    slot = min(int(place + 1e-7), bins - 1)
    offset = place - slot
    moments[slot, 0] += count
    moments[slot, 1] += count * offset
    moments[slot, 2] += count * offset * offset
    moments[slot, 3] += count * offset * offset * offset


@hot
def _atoms_of_bins(low: float, width: float, bins: int, moments: Floats, out: Floats) -> int:
    atoms = 2
    for slot in range(bins):
        count = moments[slot, 0]
        if count == 0:
            continue
        mean = moments[slot, 1] / count
        variance = moments[slot, 2] / count - mean**2
        if variance < 1e-8:
            out[0, atoms], out[1, atoms] = low + width * (slot + mean), count
            atoms += 1
            continue
        lean = (moments[slot, 3] / count - 3 * mean * variance - mean**3) / (2 * variance)
        spread = math.sqrt(lean**2 + variance)
        for sign in (-1.0, 1.0):
            out[0, atoms] = low + width * (slot + mean + lean + sign * spread)
            out[1, atoms] = count * (spread - sign * lean) / (2 * spread)
            atoms += 1
    return atoms


@hot
def saddlepoint_log_p(a: Floats, n_a: int, b: Floats, n_b: int, z: float, q: int) -> float:
    """log P(|T| >= |z| standard deviations), from the atoms of two vectors that are orthogonal to q columns."""
    n = squares_a = squares_b = cubes_a = cubes_b = 0.0
    for k in range(n_a):
        n += a[1, k]
        squares_a += a[1, k] * a[0, k] ** 2
        cubes_a += a[1, k] * a[0, k] ** 3
    for k in range(n_b):
        squares_b += b[1, k] * b[0, k] ** 2
        cubes_b += b[1, k] * b[0, k] ** 3
    unit = math.copysign(math.sqrt(n / (squares_a * squares_b)), cubes_a * cubes_b)
    long_tail = _log_upper_tail(a, n_a, b, n_b, unit, abs(z), n, 1.0)
    # Fitting the covariates makes a.b as skewed as a sum of only n (1 - q / n)^3 terms would be.
    # Ignoring that rejects twice too often at level 0.1 and q = n / 6.
    share, skewness = (1 - (q - 1) / n) ** 3, cubes_a * cubes_b * unit**3 / n
    if skewness * (share**-0.5 - 1) > 1e-3:
        long_tail = max(long_tail, _log_upper_tail(a, n_a, b, n_b, unit / math.sqrt(share), abs(z), n, share))
    return min(log_sum(long_tail, _log_upper_tail(a, n_a, b, n_b, -unit, abs(z), n, 1.0)), 0.0)


@hot
def _log_upper_tail(a: Floats, n_a: int, b: Floats, n_b: int, unit: float, z: float, n: float, share: float) -> float:
    """log P(unit * T >= z) for a share of T's terms, by Barndorff-Nielsen's form of the approximation."""
    largest = log_at_largest = 0.0
    log_chances = math.log(a[1, 0] / n), math.log(a[1, 1] / n)
    for k in range(n_b):
        end = 1 if unit * b[0, k] > 0 else 0
        largest += share * b[1, k] * unit * b[0, k] * a[0, end]
        if abs(unit * b[0, k] * a[0, end]) > 1e-9:
            log_at_largest += share * b[1, k] * log_chances[end]
    if z > largest * (1 - 1e-9):
        return log_at_largest if z < largest * (1 + 1e-9) else -math.inf
    tilt, low, high = z, 0.0, math.inf
    cumulant = slope = curvature = step = skew = 0.0
    for _ in range(100):
        cumulant, slope, curvature, skew = _cumulants(a, n_a, b, n_b, unit, tilt, n, share)
        step = (z - slope) / curvature
        if abs(step) < 0.01 * tilt and abs(skew * step) < 0.01 * curvature:
            break
        low, high = (tilt, high) if slope < z else (low, tilt)
        tilt += step / min(max(1 + 0.5 * step * skew / curvature, 0.5), 2.0)  # Halley's method
        if not low < tilt < min(high, 4 * low + z):
            tilt = 2 * low if math.isinf(high) else 0.5 * (low + high)
    # The last step is small enough to take by Taylor expansion.
    exponent = tilt * z - cumulant + 0.5 * curvature * step**2 - skew * step**3 / 6
    step -= 0.5 * skew * step**2 / curvature
    root = math.sqrt(2 * exponent)
    ratio = (tilt + step) * math.sqrt(curvature + skew * step) / root
    approximation = log_normal_tail(root + math.log(ratio) / root)
    # Near the largest value it breaks down, and Chernoff's bound takes over.
    return max(approximation if approximation < -exponent else -exponent, log_at_largest)


@hot
def _cumulants(
    a: Floats, n_a: int, b: Floats, n_b: int, unit: float, tilt: float, n: float, share: float
) -> tuple[float, float, float, float]:
    """The cumulant generating function of unit * T at `tilt`, and its first three derivatives."""
    cumulant = slope = curvature = skew = 0.0
    for k in range(n_b):
        factor, count = unit * b[0, k], share * b[1, k]
        end = a[0, 1] if factor > 0 else a[0, 0]
        mass = first = second = third = 0.0
        for j in range(n_a):
            gap = factor * (a[0, j] - end)
            weight = a[1, j] * math.exp(tilt * gap)
            mass += weight
            first += weight * gap
            second += weight * gap * gap
            third += weight * gap * gap * gap
        mean = first / mass
        variance = second / mass - mean**2
        cumulant += count * (math.log(mass / n) + tilt * factor * end)
        slope += count * (mean + factor * end)
        curvature += count * variance
        skew += count * (third / mass - 3 * mean * variance - mean**3)
    return cumulant, slope, curvature, skew
