"""The small numerical tools against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from cpcscreen.engine.kernels.numerics import lanes
from cpcscreen.engine.kernels.numerics.jit import kernel
from cpcscreen.engine.kernels.numerics.order_statistics import list_outside, select
from cpcscreen.engine.kernels.numerics.splines import natural_spline
from cpcscreen.engine.kernels.numerics.structs import Struct


@pytest.mark.parametrize("pieces", [2, 4, 16])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_natural_splines(pieces, scale):
    values = scale * np.random.default_rng(0).lognormal(size=90).round(1)
    knots = np.unique(np.quantile(values, np.linspace(0, 1, pieces + 1)))
    expected = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(values).T[1:]
    np.testing.assert_allclose(natural_spline(values, pieces), expected, atol=1e-11)


@kernel
def select_and_list(values, position, scratch, places):
    return select(values, len(values), position, scratch), list_outside(values, len(values), -0.5, 1.0, places)


@pytest.mark.parametrize("n", [1, 63, 64, 65, 200, 256, 1001])
def test_order_statistics_on_lengths_around_a_word(n):
    rng, places = np.random.default_rng(n), np.empty(n, np.int64)
    for values in (rng.normal(size=n), rng.normal(size=n).round(), rng.choice([-np.inf, 0, 1, np.inf], n)):
        for position in {0, n // 10, n // 2, n - 1}:
            (value, *counts), n_outside = select_and_list(values, position, np.empty(n), places)
            assert [value, *counts] == [np.sort(values)[position], (values < value).sum(), (values == value).sum()]
        assert places[:n_outside].tolist() == np.flatnonzero((values < -0.5) | (values > 1)).tolist()


def use_bands(rows):
    first, second = lanes.band(rows, 0), lanes.band(rows, 1)
    lanes.store_band(rows, 2, lanes.clip(lanes.if_less(first, 0.25, second, 2 * first), -1.0, 0.75))
    nearest = lanes.position_of(np.float32(lanes.smallest(lanes.with_positions(lanes.magnitude(first), 0))))
    return lanes.less_bits(first, second), lanes.count_less(first, 0.0), nearest, lanes.total(first)


def test_vector_instructions_do_what_their_numpy_says():
    rows = np.random.default_rng(0).integers(-999, 999, (3, lanes.BAND)).astype(np.float32) / 256
    compiled = rows.copy()
    assert kernel(use_bands)(compiled) == use_bands(rows)
    np.testing.assert_array_equal(compiled, rows)


class Member(Struct):
    def __init__(self, count):
        self.total, self.count, self.values = 0.5, 1, np.arange(count * 6.0).reshape(count, 2, 3)
        super().__init__(count)


class Holder(Struct):
    def __init__(self):
        self.members = Member(4)
        super().__init__()


@kernel
def add_up(holder, out):
    for k in range(len(out)):
        member = holder.members[k]
        member.total += member.values[1, -1]
        member.count += k
    for k in range(len(out)):
        out[k] = holder.members[k].total * holder.members[k].count


def test_each_of_several_structs_has_its_own_numbers_and_rows():
    add_up(Holder(), out := np.empty(4))
    assert out.tolist() == [5.5, 2 * 11.5, 3 * 17.5, 4 * 23.5]
