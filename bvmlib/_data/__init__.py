"""Observations, their uncertainty, and reading files (step 1 of Algorithm 1).

`Data` is what the user holds. Behind it, a `Layout` tells the rows that the model runs on from the
values that are judged, and a `Noise` gives those values' uncertainty.
"""

from .data import Data, check_data, fingerprint, kept_rows, lined_up, noise_of
from .noise import Correlated, Noise, Normal, Pointwise, Uniform
from .reading import read_data

__all__ = [
    "Correlated",
    "Data",
    "Noise",
    "Normal",
    "Pointwise",
    "Uniform",
    "check_data",
    "fingerprint",
    "kept_rows",
    "lined_up",
    "noise_of",
    "read_data",
]
