"""A quick version of benchmarks/calibration.py, with the same bounds. Each cell has 200,000 tests or more."""

import numpy as np
import pytest

from benchmarks import calibration, comparisons, null_designs, paper
from benchmarks.common import GRID


@pytest.mark.parametrize("levels", [0.1, 0.25, 0.5, GRID])
@pytest.mark.parametrize(
    ("n", "q", "feature", "responses"),
    [
        (120, 1, "normal", ["normal", "tied"]),
        (120, 7, "Cauchy", ["normal", "two-valued"]),
        (120, 20, "normal", ["normal"]),
        (60, 7, "counts", ["tied"]),
        (120, 7, "spread", ["spread"]),
        (120, 7, "off", ["off"]),
    ],
)
def test_false_positive_rates(n, q, feature, responses, levels):
    rates = null_designs.rejection_rates(n, q, feature, responses, levels, designs=1, n_responses=200, n_features=2000)
    assert (rates <= [1.3, 1.5, 2]).all()
    assert levels == 0.1 or (rates[:, 0] >= 0.5).all()


def test_the_two_error_rules_keep_their_promise():
    proportion, count, power = calibration.planted_signals(120, 7, runs=40)
    assert proportion <= 0.11
    assert count <= 1.2 * calibration.FALSE_POSITIVES
    assert power > 0.5


@pytest.mark.parametrize("q", [1, 5])
def test_intervals_cover(q):
    assert 0.93 <= calibration.coverage(q, 0.5, 0.5, runs=2000) <= 0.97


def test_the_comparison_has_its_size_and_the_papers_power():
    assert 0.035 <= comparisons.rejection_rate({"example": 1, "model": "a2", "c0": 0}, [0.5], runs=1500)[0] <= 0.07
    assert comparisons.rejection_rate({"example": 2, "c0": 2}, [0.5], runs=300)[0] >= 0.83 - 0.1


def test_the_grid_finds_example_5():
    sizes = [
        paper.ranks_of_active({"example": 5, "seed": seed, "shuffle": True}, "cpc", GRID).max() for seed in range(31)
    ]
    assert np.median(sizes) <= 6
