import numpy as np
import pytest

import cpcscreen
from cpcscreen import InputError
from tests import reference


def test_prediction_error_matches_a_plain_loop(study):
    matrix, sheet = study
    found, rng = (
        cpcscreen.prediction_error(matrix, sheet["y"], top=3, splits=4, seed=5),
        np.random.default_rng(5),
    )
    for split in found.splits.itertuples():
        train = rng.permutation(80) >= 16
        design = reference.with_intercept(
            matrix[cpcscreen.screen(matrix[train], sheet["y"][train], top=3).selected].T, 80
        )
        y = sheet["y"].to_numpy()
        for error, target in (
            (split.linear, y[train]),
            (split.median, y[train] - reference.quantile_residuals(design[train], y[train], 0.5)),
        ):
            guess = design[~train] @ np.linalg.lstsq(design[train], target)[0]
            assert error == pytest.approx(np.mean((y[~train] - guess) ** 2), rel=1e-3)
    assert found.linear == found.splits["linear"].mean() < found.baseline


def test_only_the_optimistic_protocol_finds_signal_in_noise():
    rng = np.random.default_rng(0)
    values, y = rng.normal(size=(60, 3000)), rng.normal(size=60)
    values[::9, ::2] = np.nan
    nested, optimistic = (
        cpcscreen.prediction_error(values, y, method="sis", splits=10, optimistic=flag) for flag in (False, True)
    )
    assert optimistic.linear < optimistic.baseline == nested.baseline < nested.linear
    assert optimistic.protocol == "optimistic"
    assert "optimistic" in optimistic.warnings[0]
    with pytest.raises(InputError, match="50 features cannot be fitted to 48 training samples"):
        cpcscreen.prediction_error(values, y, top=50)
