"""Model calibration with the Bayesian Validation Metric (BVM).

You say what it means for a model to agree with the data, and `calibrate` gives the posterior,
predictive envelopes and the probability of agreement. The method is that of Tohme, Vanslette and
Youcef-Toumi, "A Generalized Bayesian Approach to Model Calibration", arXiv:1911.11715.
"""

from ._agreement import (
    Coverage,
    Exact,
    MeanError,
    MostlyWithin,
    RmsError,
    Rule,
    Within,
    log_likelihood,
)
from ._data import Data, read_data
from ._errors import NoAgreementError, UnreliableWarning
from ._inference import (
    calibrate,
    compare,
    cross_validate,
    smallest_tolerance,
    standard_regression,
    sweep,
    validate,
)
from ._model import Priors
from ._results import Calibration, load
from ._widget import explore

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
