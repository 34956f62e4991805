"""Every method, declared once. The Python API, the command line and the server all read this table."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass

from cpcscreen.storage.arrays import Array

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

    def kernel(self) -> Callable[..., Array]:
        module, function = self.kernel_name.split(":")
        found: Callable[..., Array] = getattr(
            importlib.import_module(f"cpcscreen.engine.kernels.{module}"), function
        )
        return found


METHOD_OPTIONS = ("tau", "iota", "ties", "test", "confounders")

METHODS = {
    method.name: method
    for method in (
        Method(
            "cc", "Copula correlation. Robust to outliers in the features and the response.", options=_COPULA
        ),
        Method(
            "cpc", "Copula partial correlation: cc, adjusted for covariates.", options=_COPULA, adjusts=True
        ),
    )
}
