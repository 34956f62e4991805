"""Robust feature screening by copula correlation (CC) and copula partial correlation (CPC).

The public interface is the names in `__all__`, and `Selector`, which needs scikit-learn. Every submodule is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from cpcscreen import _old_pickles  # noqa: F401

__version__ = "0.3.0"

# Every worker and every --help imports this file, so each name is loaded on first use.
_HOMES = {
    "Client": "_client",
    "InputError": "storage.errors",
    "PairResult": "_pairs",
    "Result": "_result",
    "ScreenWarning": "_arguments",
    "Selector": "_selector",
    "ServerError": "_client",
    "Threshold": "engine.screening.selection",
    "compare": "_api",
    "gene_sets": "_api",
    "import_dataset": "_api",
    "inspect": "_api",
    "open_result": "_api",
    "outliers": "_api",
    "overlap": "_api",
    "pairs": "_api",
    "pca": "_api",
    "prediction_error": "_api",
    "profile": "_api",
    "replication": "_api",
    "screen": "_api",
    "simulate": "_api",
}

__all__ = [
    "Client",
    "InputError",
    "PairResult",
    "Result",
    "ScreenWarning",
    "ServerError",
    "Threshold",
    "compare",
    "gene_sets",
    "import_dataset",
    "inspect",
    "open_result",
    "outliers",
    "overlap",
    "pairs",
    "pca",
    "prediction_error",
    "profile",
    "replication",
    "screen",
    "simulate",
]

if _TYPE_CHECKING:
    from cpcscreen._api import (
        compare,
        gene_sets,
        import_dataset,
        inspect,
        open_result,
        outliers,
        overlap,
        pairs,
        pca,
        prediction_error,
        profile,
        replication,
        screen,
        simulate,
    )
    from cpcscreen._arguments import ScreenWarning
    from cpcscreen._client import Client, ServerError
    from cpcscreen._pairs import PairResult
    from cpcscreen._result import Result
    from cpcscreen._selector import Selector as Selector
    from cpcscreen.engine.screening.selection import Threshold
    from cpcscreen.storage.errors import InputError
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'cpcscreen' has no attribute {name!r}")
        return getattr(_import_module(f"cpcscreen.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
