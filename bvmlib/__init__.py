"""Model calibration with the Bayesian Validation Metric (BVM).

You say what it means for a model to agree with the data, and `calibrate` gives the posterior,
predictive envelopes and the probability of agreement. The method is that of Tohme, Vanslette and
Youcef-Toumi, "A Generalized Bayesian Approach to Model Calibration", arXiv:1911.11715.
"""

from bvmlib._method.agreement.likelihood import log_likelihood
from bvmlib._method.agreement.rules import (
    Coverage,
    Exact,
    MeanError,
    MostlyWithin,
    RmsError,
    Rule,
    Within,
)
from bvmlib._method.data.data import Data
from bvmlib._method.model.priors import Priors
from bvmlib._tasks.calibrate import calibrate
from bvmlib._tasks.calibration import Calibration, load
from bvmlib._tasks.compare import compare
from bvmlib._tasks.cross_validate import cross_validate
from bvmlib._tasks.read_data import read_data
from bvmlib._tasks.regression import standard_regression
from bvmlib._tasks.smallest_tolerance import smallest_tolerance
from bvmlib._tasks.sweep import sweep
from bvmlib._tasks.validate import validate
from bvmlib._widget.explore import explore

from ._errors import NoAgreementError, UnreliableWarning

__all__ = [
    "Calibration",
    "Coverage",
    "Data",
    "Exact",
    "MeanError",
    "MostlyWithin",
    "NoAgreementError",
    "Priors",
    "RmsError",
    "Rule",
    "UnreliableWarning",
    "Within",
    "calibrate",
    "compare",
    "cross_validate",
    "explore",
    "load",
    "log_likelihood",
    "read_data",
    "smallest_tolerance",
    "standard_regression",
    "sweep",
    "validate",
]


def __dir__() -> list[str]:
    return __all__
