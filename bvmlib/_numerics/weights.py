"""The arithmetic of weighted points."""

from __future__ import annotations

import numpy as np

from bvmlib._checks import Array

NEGLIGIBLE = 1e-9  # a normalised weight too small to move a fit
ALMOST_ONE = 1 - 1e-12  # keeps rounding from carrying a mark past the last edge


def normalise(log_weights: Array) -> tuple[Array, float]:
    """Weights that sum to 1, and the log of what they summed to."""
    top = log_weights.max(initial=-np.inf)
    if top == -np.inf:
        return np.zeros(len(log_weights)), -np.inf
    weights = np.exp(log_weights - top)
    total = weights.sum()
    return weights / total, float(top + np.log(total))


def effective_size(weights: Array) -> float:
    """How many equally weighted points these normalised weights are worth."""
    squares = float(weights @ weights)
    return 1 / squares if squares else 0.0


def resample(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Positions drawn by systematic resampling, which repeats as few as it can, in random order."""
    edges = np.cumsum(weights)
    spacing = edges[-1] * ALMOST_ONE / size
    marks = (np.arange(size) + rng.random()) * spacing
    return rng.permutation(np.searchsorted(edges, marks, side="right"))
