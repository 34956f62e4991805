"""The chance, over all orders of the samples, of just the table that was seen. No p-value can honestly be smaller.

Covariates give tied values scores that differ a little, and an approximation would count those as evidence.
"""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats, Ints
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.order_statistics import list_outside
from cpcscreen.engine.kernels.tails.permutation import log_factorials

# An odd number whose bits have no pattern.
_SCRAMBLER = 0x2545F4914F6CDD1D


class ObservedTable:
    """Against the distinct columns of an outcome."""

    def __init__(self, outcome: Floats) -> None:
        order, n = np.lexsort(outcome), outcome.shape[1]
        self._codes = np.zeros(n, np.int64)
        self._codes[order[1:]] = np.cumsum((outcome[:, order[1:]] != outcome[:, order[:-1]]).any(axis=0))
        self._sizes, self._factorials = np.bincount(self._codes), log_factorials(n)
        # With two groups of one size, the mirror image is as far out.
        mirrors = 2 if len(self._sizes) == 2 and self._sizes[0] == self._sizes[1] else 1
        self._untied = self._factorials[self._sizes].sum() - self._factorials[n] + math.log(mirrors)

    def log_chances(self, values: Floats, medians: Floats, rows: Ints) -> Floats:
        """For some rows of `values`. Any number would do for a median, but the commonest value saves the most work."""
        out, n = np.full(len(rows), self._untied), values.shape[1]
        scratch = np.empty(n, np.int64), np.empty((2, 4 * n), np.int32), np.empty_like(self._sizes)
        given = values, values.view(np.int64), medians, rows
        _allow_for_ties(*given, self._codes, self._sizes, self._factorials, *scratch, out)
        return out


@kernel
def _allow_for_ties(
    values: Floats, bits: Ints, medians: Floats, rows: Ints, codes: Ints, sizes: Ints, factorials: Floats,
    places: Ints, table: Array, at_median: Ints, out: Floats,
) -> None:  # fmt: skip
    """Each tie adds the log of its orders, and each cell of the table takes away its own."""
    n = values.shape[1]
    for k in range(len(rows)):
        x, x_bits = values[rows[k]], bits[rows[k]]
        others = places[: list_outside(x, n, medians[k], medians[k], places)]
        ties = _log_orders(x, x_bits, codes, 0, others, factorials, table)
        if ties > 0:
            out[k] += ties - _log_orders(x, x_bits, codes, 1, others, factorials, table)
        for code in range(len(sizes)):
            at_median[code] = sizes[code]
        for sample in others:
            at_median[codes[sample]] -= 1
        out[k] += factorials[n - len(others)]
        for code in range(len(sizes)):
            out[k] -= factorials[at_median[code]]


@hot
def _log_orders(
    x: Floats, bits: Ints, codes: Ints, by_code: int, samples: Ints, factorials: Floats, table: Array
) -> float:
    """Sum the log factorials of the counts of each value, or of each value and code. Hashing beats a sort tenfold."""
    power, result, firsts, counts = 1, 0.0, table[0], table[1]
    while 1 << power < 2 * len(samples):
        power += 1
    mask = (1 << power) - 1
    for slot in range(mask + 1):
        counts[slot] = 0
    for sample in samples:
        value, code = x[sample], by_code * codes[sample]
        key = bits[sample] * (value != 0) + code  # -0.0 has bits of its own
        slot = (key ^ key >> 32) * _SCRAMBLER >> 64 - power & mask
        while counts[slot] > 0:
            if (x[firsts[slot]] == value) & (by_code * codes[firsts[slot]] == code):
                break
            slot = slot + 1 & mask
        firsts[slot], count = sample, counts[slot]
        counts[slot] = count + 1
        result += factorials[count + 1] - factorials[count]
    return result
