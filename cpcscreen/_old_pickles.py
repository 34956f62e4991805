"""A pickle names its class's module. These stand in for the modules that have moved since a release."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType

_MOVED = {
    "engine.closeups": {"Comparison": "engine.analyses.comparison", "Profile": "_profile"},
    "engine.diagnostics": {"Calibration": "engine.analyses.calibration"},
    "engine.outliers": {"OutlierReport": "engine.analyses.outliers"},
    "engine.prediction": {"PredictionError": "engine.analyses.prediction"},
    "engine.selection": {"Threshold": "engine.screening.selection"},
}


def _find(homes: dict[str, str], name: str) -> object:
    if name not in homes:
        raise AttributeError(name)
    return getattr(import_module(f"cpcscreen.{homes[name]}"), name)


for _old, _homes in _MOVED.items():
    _module = sys.modules[f"cpcscreen.{_old}"] = ModuleType(f"cpcscreen.{_old}")
    vars(_module)["__getattr__"] = partial(_find, _homes)
