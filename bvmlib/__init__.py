"""Model calibration with the Bayesian Validation Metric."""

from ._data import Data
