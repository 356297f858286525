"""Model calibration with the Bayesian Validation Metric (BVM).

You say what it means for a model to agree with the data, and `calibrate` gives the posterior,
predictive envelopes and the probability of agreement. The method is that of Tohme, Vanslette and
Youcef-Toumi, "A Generalized Bayesian Approach to Model Calibration", arXiv:1911.11715.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._agreement.likelihood import log_likelihood
from ._agreement.rules import Coverage, Exact, MeanError, MostlyWithin, Rule, Within
from ._data.data import Data
from ._errors import NoAgreementError, UnreliableWarning
from ._inference.calibrate import calibrate
from ._inference.compare import compare
from ._inference.tolerance import smallest_tolerance
from ._inference.validate import validate
from ._results.calibration import Calibration

if TYPE_CHECKING:
    from ._data.reading import read_data
    from ._inference.regression import standard_regression
    from ._inference.sweep import sweep
    from ._results.storage import load
    from ._widget.explore import explore

# These need pandas, xarray or ipywidgets, which are slow to import.
_LAZY = {
    "read_data": "_data.reading",
    "load": "_results.storage",
    "explore": "_widget.explore",
    "standard_regression": "_inference.regression",
    "sweep": "_inference.sweep",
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
