"""`fit.check()`: signs that a calibration's answer is not what it seems.

Each kind of finding is a small function. residuals.py judges the least-squares fit to the data, and
parameters.py the posterior beside the priors. review.py runs them, and notes any that it must skip.
"""

from .cross_validation import held_out_predictions
from .review import Review

__all__ = ["Review", "held_out_predictions"]
