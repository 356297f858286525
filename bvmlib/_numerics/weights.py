"""The arithmetic of weighted points. Every array here has shape (n,)."""

import numpy as np

from bvmlib._checks import Array

NEGLIGIBLE = 1e-9  # a normalised weight too small to affect a fit
LEAST_WEIGHT = 1e-100  # a point that is kept needs a weight whose square does not underflow
ALMOST_ONE = 1 - 1e-12  # keeps rounding from carrying a resampling point past the total weight


def normalise(log_weights: Array) -> tuple[Array, float]:
    """Weights that sum to 1, and the logarithm of their sum before."""
    top = log_weights.max(initial=-np.inf)
    if top == -np.inf:
        return np.zeros(len(log_weights)), -np.inf
    weights = np.exp(log_weights - top)
    total = weights.sum()
    return weights / total, float(top + np.log(total))


def effective_sample_size(weights: Array) -> float:
    """Kish's ESS, 1 / Σw², for normalised weights."""
    squares = float(weights @ weights)
    return 1 / squares if squares else 0.0


def resample(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """`size` indices from systematic resampling, in random order."""
    cumulative = np.cumsum(weights)
    spacing = cumulative[-1] * ALMOST_ONE / size
    points = (np.arange(size) + rng.random()) * spacing
    return rng.permutation(np.searchsorted(cumulative, points, side="right"))
