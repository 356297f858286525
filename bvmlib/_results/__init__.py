"""`Calibration`: its predictions, summaries, pictures and file.

A result knows nothing of how it was sampled. Its file is written from a plain record, and reading
one runs no code.
"""

from .calibration import Calibration, judge_coverage, load, predictor_of, worth
from .pictures import points_of, y_labels
from .prediction import MAX_BAND_VALUES, Emulated, reordered

__all__ = [
    "MAX_BAND_VALUES",
    "Calibration",
    "Emulated",
    "judge_coverage",
    "load",
    "points_of",
    "predictor_of",
    "reordered",
    "worth",
    "y_labels",
]
