"""More responses than a worker can hold ready."""

import numpy as np
import pandas as pd

import cpcscreen
from cpcscreen.engine.kernels import composite_tests
from cpcscreen.engine.kernels.responses.kinds import bytes_of_a_test
from cpcscreen.engine.methods import composite


def test_none_is_fitted_again_for_each_block_and_each_gives_what_it_would_give_alone(study, monkeypatch):
    def counting(response, adjustment):
        fits.append(response)
        return fit(response, adjustment)

    (matrix, sheet), fit, fits = study, composite_tests.fit_response, []
    responses = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 7)), sheet.index).add_prefix("y")
    options = {"covariates": sheet[["sex"]], "method": "composite", "threads": 1}
    alone = {name: cpcscreen.screen(matrix, responses[name], **options).table for name in responses}
    monkeypatch.setattr(composite_tests, "fit_response", counting)
    for module in (composite, composite_tests):
        monkeypatch.setattr(module, "BYTES_FOR_TESTS", 2 * bytes_of_a_test(80, 2, 1))
    cpcscreen.screen(matrix, responses, block_size=40, **options)
    for_one_block = len(fits)
    found = cpcscreen.screen(matrix, responses, block_size=5, **options)
    assert len(fits) == 2 * for_one_block > 0
    for name, table in alone.items():
        pd.testing.assert_frame_equal(found[name].table[table.columns], table)
