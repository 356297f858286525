"""Model calibration with the Bayesian Validation Metric (BVM).

You say what it means for a model to agree with the data, and `calibrate` gives the posterior,
predictive envelopes and the probability of agreement. The method is that of Tohme, Vanslette and
Youcef-Toumi, "A Generalized Bayesian Approach to Model Calibration", arXiv:1911.11715.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._calibrate import calibrate
from ._calibration import Calibration
from ._compare import compare
from ._data import Data
from ._errors import NoAgreementError, UnreliableWarning
from ._likelihood import log_likelihood
from ._rules import Coverage, Exact, MeanError, MostlyWithin, Rule, Within
from ._tolerance import smallest_tolerance
from ._validate import validate

if TYPE_CHECKING:
    from ._reading import read_data
    from ._regression import standard_regression
    from ._storage import load
    from ._sweep import sweep
    from ._widget import explore

# These need pandas, xarray or ipywidgets, which are slow to import.
_LAZY = {
    "read_data": "_reading",
    "load": "_storage",
    "explore": "_widget",
    "standard_regression": "_regression",
    "sweep": "_sweep",
}

__all__ = [
    "Calibration",
    "Coverage",
    "Data",
    "Exact",
    "MeanError",
    "MostlyWithin",
    "NoAgreementError",
    "Rule",
    "UnreliableWarning",
    "Within",
    "calibrate",
    "compare",
    "explore",
    "load",
    "log_likelihood",
    "read_data",
    "smallest_tolerance",
    "standard_regression",
    "sweep",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'bvmlib' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
