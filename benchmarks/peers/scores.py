"""What the peers are given in place of a 0/1 likelihood, and the toy model's likelihood."""

import numpy as np
from scipy import special

from ..problems.cases import Array, Case

# Outside the agreeing region ln L falls by this much for each tolerance of distance. Samplers that
# only rank points see a smooth slope, while the mass that it adds to Z is a share of about
# (d ln Z / d ln ε) / STEEPNESS: under 1e-5 in every case. A gentle slope would inflate Z, and a
# drop at the edge would let a nested sampler stop before it found the region.
STEEPNESS = 1e9


def distance(case: Case, points: Array) -> Array:
    """The largest residual. Where the model is undefined, a large finite number."""
    return np.fmin(np.abs(case.residuals(points)).max(axis=-1), 1e6 * case.eps)


def log_score(case: Case, points: Array) -> Array:
    """A graded ln L with the same evidence as the rule, for one point or one in each row."""
    if case.sigma is not None:
        return log_mean_error_probability(case.residuals(points), case.sigma, case.eps)
    ratio = distance(case, points) / case.eps
    return -STEEPNESS * np.maximum(ratio - 1, 0)


def log_mean_error_probability(residuals: Array, sigma: float, eps: float) -> Array:
    """ln P(mean |residual + noise| ≤ eps), from three cumulants of a sum of folded normals."""
    a = residuals / sigma
    square = a * a
    bell = np.sqrt(2 / np.pi) * np.exp(-square / 2)
    first = bell + a * special.erf(a / np.sqrt(2))
    variance = 1 + square - first * first
    third = first * (2 - 2 * variance) - bell
    spread = np.sqrt(variance.sum(axis=-1))
    z = (a.shape[-1] * eps / sigma - first.sum(axis=-1)) / spread
    skewness = third.sum(axis=-1) / spread**3
    return special.log_ndtr(z - skewness * (z * z - 1) / 6)  # Cornish-Fisher
