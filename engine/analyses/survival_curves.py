"""The Kaplan-Meier estimate."""

import numpy as np

from cpcscreen.storage.arrays import Bools, Floats


def kaplan_meier(times: Floats, events: Bools) -> tuple[Floats, Floats]:
    """Each distinct time, and the share estimated to be free of the event just after it."""
    distinct, codes, n_leaving = np.unique(times, return_inverse=True, return_counts=True)
    n_at_risk = np.cumsum(n_leaving[::-1])[::-1]
    return distinct, np.cumprod(1 - np.bincount(codes, events) / n_at_risk, dtype=np.float64)
