"""`Calibration`: its predictions, summaries, pictures and file.

A result knows nothing of how it was sampled. Its file is written from a plain record, and reading
one runs no code.
"""

from .calibration import MAX_BAND_VALUES, Calibration, check_outputs, judge_coverage, load, worth
from .pictures import points_of

__all__ = [
    "MAX_BAND_VALUES",
    "Calibration",
    "check_outputs",
    "judge_coverage",
    "load",
    "points_of",
    "worth",
]
