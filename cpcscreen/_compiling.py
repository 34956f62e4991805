"""Compiling every kernel ahead of its first use, by running each method once: python -m cpcscreen._compiling"""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen import _api
from cpcscreen.engine.planning.methods import METHODS

# By what a method must take.
_QUESTIONS: list[tuple[str | None, dict[str, Any]]] = [
    (None, {"response": "size"}),
    (None, {"response": "is_large"}),
    ("groups", {"response": "grade"}),
    ("event", {"response": "time", "event": "died"}),
    ("subject", {"response": "size", "subject": "patient"}),
    ("interaction", {"response": "size", "interaction": "died"}),
]


def _study() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Its features follow the responses, and have ties and gaps, because each of those has kernels of its own."""
    rng, n = np.random.default_rng(0), 90
    size = rng.normal(size=n)
    values = size[:, None] + rng.normal(size=(n, 12))
    values[:, :4], values[:3, 3:6] = np.maximum(values[:, :4].round(), 0), np.nan
    sheet = {
        "size": size,
        "is_large": (size > 0) * 1,
        "grade": np.array(["low", "middle", "high"])[np.digitize(size, [-0.5, 0.5])],
        "time": np.exp(size),
        "died": np.arange(n) % 4 > 0,
        "patient": np.arange(n) // 3,
        "age": rng.normal(size=n),
    }
    return pd.DataFrame(values).add_prefix("g"), pd.DataFrame(sheet)


def compile_kernels() -> None:
    matrix, sheet = _study()
    for method in METHODS.values():
        screen = partial(_api.screen, samples=sheet, method=method.name)
        for question in (question for need, question in _QUESTIONS if need in (None, *method.takes)):
            for covariates in ([], ["age"]) if method.adjusts else ([],):
                screen(matrix, covariates=covariates, **question)
        screen(matrix.astype(np.float32), "size")
        if "confounders" in method.options:
            screen(matrix, "size", confounders="pearson")
    counts = matrix.fillna(0).abs().round()
    _api.screen(counts + 1, "is_large", samples=sheet, method="composite", transform="counts")
    many = pd.concat([counts] * 40, ignore_index=True), pd.concat([sheet] * 40, ignore_index=True)
    for values, transform in ((many[0], "counts"), (many[0].astype(np.float32), "none")):
        _api.screen(values, "grade", samples=many[1], each_group=True, transform=transform)
    for question in (question for need, question in _QUESTIONS if need != "interaction"):
        _api.screen(matrix, covariates="age", samples=sheet, feature_scores="linear", **question)
    for scores, values in (("deciles", matrix), ("linear", matrix), ("linear", matrix.astype(np.float32))):
        for covariates in ([], ["age"]):
            _api.pairs(values, matrix + 1, covariates, samples=sheet, feature_scores=scores, keep_p=0.01)
    _api.screen(matrix.astype(np.float32), "size", samples=sheet, feature_scores="linear")
    _api.profile(matrix, "size", "age", samples=sheet, feature="g0")
    _api.compare(matrix, "size", "age", samples=sheet, features=["g0", "g1"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    compile_kernels()
