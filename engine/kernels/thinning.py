"""Keeping each read with some chance, as if a sample had been sequenced less deeply.

The chance is a hash of the sample's id and of the feature's counts, so no block, worker or order changes it.
"""

import numpy as np
from scipy import special

from cpcscreen.engine.kernels.array_types import Array, Floats

# With this many reads expected, the binomial is as good as normal.
_MANY = 50


def thinned(counts: Floats, shares: Floats, seeds: Array) -> Floats:
    """`shares` and `seeds` (uint64) have one entry a sample. A fraction of a read is a whole one with that chance."""
    features, samples = np.nonzero(counts > 0)
    reads, keys = counts[features, samples], np.zeros(len(counts), np.uint64)
    np.add.at(keys, features, _mixed(seeds[samples] ^ reads.view(np.uint64)))
    hashes = _mixed(keys[features] ^ seeds[samples])
    reads = np.floor(reads + _uniform(_mixed(hashes)))
    out = np.where(np.isnan(counts), np.nan, 0.0)
    out[features, samples] = _binomial_quantiles(_uniform(hashes), reads, shares[samples])
    return out


def _mixed(words: Array) -> Array:
    """SplitMix64's last step."""
    words = (words ^ words >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ words >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(words ^ words >> np.uint64(31))


def _uniform(words: Array) -> Floats:
    return np.asarray(((words >> np.uint64(32)) + 0.5) / 2**32)


def _binomial_quantiles(levels: Floats, reads: Floats, shares: Floats) -> Floats:
    """SciPy's are a hundred times slower. Whichever is rarer, kept or lost, is counted up from zero."""
    rarer, out = np.minimum(shares, 1 - shares), np.zeros(len(reads))
    many = np.flatnonzero((means := reads * rarer) > _MANY)
    out[many] = np.rint(means[many] + special.ndtri(levels[many]) * np.sqrt(means[many] * (1 - rarer[many])))
    going = np.flatnonzero((means > 0) & (means <= _MANY))
    chances, left, count = (1 - rarer[going]) ** reads[going], levels[going], 0
    while len(going):
        goes_on = (left > chances) & (reads[going] > count) & (chances > 0)
        going, left, chances = going[goes_on], (left - chances)[goes_on], chances[goes_on]
        chances *= (reads[going] - count) / (count + 1) * rarer[going] / (1 - rarer[going])
        out[going] = count = count + 1
    return np.where(shares > 0.5, reads - out, out)
