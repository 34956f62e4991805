"""Every method, declared once. The Python API, the command line and the server all read this table."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

_COPULA = ("tau", "iota", "ties", "test")
_QUANTILE = ("tau", "ties")


@dataclass(frozen=True)
class Method:
    name: str
    help: str
    # "module:function" in engine/kernels, imported only when it runs. It takes (values, model).
    kernel_name: str = "correlation:correlate"
    # Those of METHOD_OPTIONS that mean something to it.
    options: tuple[str, ...] = ()
    adjusts: bool = False
    has_test: bool = True
    is_joint: bool = False
    fixed_taus: tuple[float, ...] = ()
    needs_finite_response: bool = False

    @property
    def has_intervals(self) -> bool:
        return "test" in self.options

    def kernel(self) -> Callable[..., Any]:
        module, function = self.kernel_name.split(":")
        found: Callable[..., Any] = getattr(importlib.import_module(f"cpcscreen.engine.kernels.{module}"), function)
        return found


METHOD_OPTIONS = ("tau", "iota", "ties", "test", "confounders")

METHODS = {
    method.name: method
    for method in (
        Method("cc", "Copula correlation. Robust to outliers in the features and the response.", options=_COPULA),
        Method("cpc", "Copula partial correlation: cc, adjusted for covariates.", options=_COPULA, adjusts=True),
        Method(
            "cpc-joint", "cpc, adjusted for other features too. Finds those that matter only together. Slow.",
            options=(*_COPULA, "confounders"), adjusts=True, is_joint=True,
        ),
        Method(
            "sis", "Pearson correlation, or partial correlation. One outlier can mislead it.",
            "classical:pearson", adjusts=True, needs_finite_response=True,
        ),
        Method("kendall", "Kendall's rank correlation. Robust, but takes no covariates.", "classical:kendall"),
        Method(
            "dcor", "Distance correlation. Finds dependence of any shape, and has no test.",
            "classical:distance_correlation", has_test=False, needs_finite_response=True,
        ),
        Method("sirs", "Sure independent ranking. Uses the response's ranks, and has no test.", "classical:sirs", has_test=False),
        Method("qc", "Quantile correlation. Robust in the response only.", options=_QUANTILE),
        Method("cqc", "qc averaged over nine levels.", options=("ties",), fixed_taus=tuple(k / 10 for k in range(1, 10))),
        Method("qpc", "Quantile partial correlation: qc, adjusted for covariates.", options=_QUANTILE, adjusts=True),
        Method(
            "qpc-joint", "qpc, adjusted for other features too. Slow.",
            options=(*_QUANTILE, "confounders"), adjusts=True, is_joint=True,
        ),
    )
}  # fmt: skip
