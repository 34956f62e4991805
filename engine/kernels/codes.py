"""Codes that compiled and ordinary code share. Results store the statuses, so only append to them."""

STATUSES = ("ok", "constant", "collinear", "too_few", "filtered", "infinite", "failed")
OK, CONSTANT, COLLINEAR, TOO_FEW, FILTERED, INFINITE, FAILED = range(len(STATUSES))

TIE_RULES = ("split", "below", "above")
SPLIT, BELOW, ABOVE = range(len(TIE_RULES))

# A feature needs this many more values than the design has columns.
SPARE_SAMPLES = 4

# The share of its values that a feature may lack for missing=quick to differ from pairwise.
FEW_GAPS = 0.02

DECILES = tuple(k / 10 for k in range(1, 10))


class CompilerError(OSError):
    """The kernels cannot be compiled on this machine."""
