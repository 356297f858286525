"""The checks on a calibration, with the least-squares analysis that they rest on."""

from bvmlib._addons.diagnostics import Review, run_checks

from .calibration import Calibration, predictor_of

__all__ = ["Review", "review_of"]


def review_of(fit: Calibration) -> Review:
    return run_checks(predictor_of(fit))
