import numpy as np
import pytest

import cpcscreen


@pytest.mark.parametrize("n", [60, 121])
def test_the_inflation_factor_is_one_until_something_is_wrong(n):
    rng = np.random.default_rng(n)
    y, values = rng.normal(size=n), rng.normal(size=(n, 20_000))
    check = cpcscreen.screen(values, y).calibration()
    assert check.inflation == pytest.approx(1, abs=0.07)
    assert sum(check.histogram) == check.n_tested == 20_000
    assert check.qq["expected"][0] == pytest.approx(-np.log10(0.5 / 20_000))
    assert len(check.qq) < 1000
    assert cpcscreen.screen(values + 0.3 * y[:, None], y).calibration().inflation > 2
