"""Compiling every kernel ahead of its first use, by running each method once: python -m cpcscreen._compiling"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen import _api
from cpcscreen.engine.planning.methods import METHODS

_QUESTIONS: list[dict[str, Any]] = [
    {"response": "size"},
    {"response": "is_large"},
    {"response": "grade"},
    {"response": "time", "event": "died"},
    {"response": "size", "subject": "patient"},
]


def _study() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Its features follow the responses, and have ties and gaps, because each of those has kernels of its own."""
    rng, n = np.random.default_rng(0), 60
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
        for question in _QUESTIONS if method.models_response else _QUESTIONS[:2]:
            for covariates in ([], ["age"]) if method.adjusts else ([],):
                _api.screen(matrix, covariates=covariates, samples=sheet, method=method.name, **question)
    _api.screen(matrix, "size", samples=sheet, method="cpc-joint", confounders="pearson")
    for name in ("cc", "cpc-joint"):
        _api.screen(matrix.to_numpy(np.float32), sheet["size"].to_numpy(), method=name)
    _api.profile(matrix, "size", "age", samples=sheet, feature="g0")
    _api.compare(matrix, "size", "age", samples=sheet, features=["g0", "g1"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    compile_kernels()
