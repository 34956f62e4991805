"""Hard genotype calls at two bits each. They are coded as in PLINK's .bed, which so needs no conversion."""

import numpy as np

from cpcscreen.storage.arrays import Array

# The count of the allele, by code.
_COUNTS = np.array([2, np.nan, 1, 0], np.float32)
_SHIFTS = np.arange(0, 8, 2)
# Each byte's four counts as one item, which is copied in one step.
_QUARTETS = _COUNTS[np.arange(256)[:, None] >> _SHIFTS & 3].view("V16")[:, 0]


def packed_width(n_samples: int) -> int:
    return (n_samples + 3) // 4


def unpack(packed: Array, n_samples: int) -> Array:
    return np.asarray(_QUARTETS.take(packed, mode="wrap").view(np.float32)[:, :n_samples])


def as_codes(counts: Array) -> Array | None:
    """None unless all of them are hard calls."""
    fits = (counts[..., None] == _COUNTS) | (np.isnan(counts)[..., None] & np.isnan(_COUNTS))
    return np.asarray(fits.argmax(axis=-1).astype(np.uint8)) if fits.any(axis=-1).all() else None


def pack(codes: Array) -> Array:
    """Variants x samples. The last byte of a row is filled up with zeros."""
    whole = np.pad(codes, ((0, 0), (0, -codes.shape[1] % 4)))
    return np.asarray(whole[:, 0::4] | whole[:, 1::4] << 2 | whole[:, 2::4] << 4 | whole[:, 3::4] << 6)


def count_missing(packed: Array) -> int:
    """Eight bytes at a time."""
    words = np.pad(packed.ravel(), (0, -packed.size % 8)).view(np.uint64)
    return int(np.bitwise_count(words & ~(words >> 1) & 0x5555555555555555).sum())
