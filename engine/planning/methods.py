"""Every method, declared once. The Python API, the command line and the server all read this table."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cpcscreen.engine.kernels.codes import DECILES

_COPULA = ("tau", "iota", "ties", "test")
_QUANTILE = ("tau", "ties")


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    help: str
    # "module:function" in engine/kernels, imported only when it runs. It takes (values, model).
    kernel_name: str = "correlation:correlate"
    # Those of METHOD_OPTIONS that mean something to it.
    options: tuple[str, ...] = ()
    adjusts: bool = False
    has_test: bool = True
    is_joint: bool = False
    is_signed: bool = True
    fixed_taus: tuple[float, ...] = ()
    needs_finite_response: bool = False
    # Whether only the order of a feature's values counts, so that gaps can be put below them.
    ranks_features: bool = False
    # Whether its kernel takes a CompositeModel, and so every kind of response.
    models_response: bool = False

    @property
    def has_intervals(self) -> bool:
        return "test" in self.options

    @property
    def takes_float32(self) -> bool:
        return self.kernel_name == "correlation:correlate"

    def kernel(self) -> Callable[..., Any]:
        module, function = self.kernel_name.split(":")
        found: Callable[..., Any] = getattr(importlib.import_module(f"cpcscreen.engine.kernels.{module}"), function)
        return found


METHOD_OPTIONS = ("tau", "iota", "ties", "test", "confounders")

_DECLARED = (
    Method(
        "cc",
        "copula correlation",
        "Robust to outliers in the features and the response.",
        options=_COPULA,
        ranks_features=True,
    ),
    Method(
        "cpc",
        "copula partial correlation",
        "As robust, and adjusted for covariates.",
        options=_COPULA,
        adjusts=True,
        ranks_features=True,
    ),
    Method(
        "cpc-joint",
        "joint copula partial correlation",
        "Adjusts for other features too, to find those that matter only together. Slow.",
        options=(*_COPULA, "confounders"),
        ranks_features=True,
        adjusts=True,
        is_joint=True,
    ),
    Method(
        "sis",
        "Pearson correlation",
        "Partial, with covariates. One outlier can mislead it.",
        "classical:pearson",
        adjusts=True,
        needs_finite_response=True,
    ),
    Method(
        "kendall",
        "Kendall's rank correlation",
        "Robust, but takes no covariates.",
        "classical:kendall",
        ranks_features=True,
    ),
    Method(
        "dcor",
        "distance correlation",
        "Finds dependence of any shape. No p-values.",
        "classical:distance_correlation",
        is_signed=False,
        has_test=False,
        needs_finite_response=True,
    ),
    Method(
        "sirs",
        "sure independent ranking",
        "Uses only the response's ranks. No p-values.",
        "classical:sirs",
        is_signed=False,
        has_test=False,
    ),
    Method("qc", "quantile correlation", "Robust in the response only.", options=_QUANTILE),
    Method(
        "cqc",
        "composite quantile correlation",
        "The mean of qc over nine levels.",
        options=("ties",),
        fixed_taus=DECILES,
    ),
    Method(
        "qpc", "quantile partial correlation", "As qc, and adjusted for covariates.", options=_QUANTILE, adjusts=True
    ),
    Method(
        "qpc-joint",
        "joint quantile partial correlation",
        "As qpc, and adjusted for other features too. Slow.",
        options=(*_QUANTILE, "confounders"),
        adjusts=True,
        is_joint=True,
    ),
    Method(
        "composite",
        "composite copula correlation",
        "Recommended. Robust and powerful, for a number, groups or a survival time, with or without covariates.",
        "composite:correlate",
        adjusts=True,
        ranks_features=True,
        models_response=True,
    ),
)
METHODS = {method.name: method for method in _DECLARED}
