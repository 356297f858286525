"""`Calibration`: its predictions, summaries, pictures and file.

A result knows nothing of how it was sampled. Its file is written from a plain record, and reading
one runs no code.
"""

from .calibration import Calibration, judge_coverage, load, predictor_of, review_of, worth
from .findings import Review
from .pictures import points_of, y_labels
from .prediction import MAX_BAND_VALUES, Emulated, reordered

__all__ = [
    "MAX_BAND_VALUES",
    "Calibration",
    "Emulated",
    "Review",
    "judge_coverage",
    "load",
    "points_of",
    "predictor_of",
    "reordered",
    "review_of",
    "worth",
    "y_labels",
]
