"""The checks on a calibration, with the least-squares analysis that they rest on."""

from bvmlib._addons.diagnostics import Review, review

from .calibration import Calibration, predictor_of

__all__ = ["Review", "review_of"]


def review_of(fit: Calibration) -> Review:
    return review(predictor_of(fit))
