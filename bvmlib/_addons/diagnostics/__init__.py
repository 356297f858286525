"""`fit.check()` and `cross_validate`: signs that a calibration's answer is not what it seems.

The checks are the textbook tests of linear regression (regression.py), applied to the model's
linearisation at a robust least-squares fit (best_fit.py). residuals.py and parameters.py put them
into words, and review.py gives each cause one finding.
"""

from .cross_validation import held_out_predictions
from .review import Review, run_checks

__all__ = ["Review", "held_out_predictions", "run_checks"]
