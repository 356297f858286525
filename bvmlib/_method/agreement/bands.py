"""Bands around a stack of curves, and the share of points inside them."""

import numpy as np
from scipy import special

from bvmlib._checks import Array, as_share
from bvmlib._errors import Estimate
from bvmlib._method.data.noise import Noise

RESAMPLES = 100


def band_around(
    curves: Array, level: float, kind: str = "quantile", centre: Array | None = None
) -> tuple[Array, Array, Array]:
    """(low, centre, high) around curves (draws, ...). The centre is their mean by default."""
    tail = (1 - as_share(level, "level", ends=False)) / 2
    middle = curves.mean(axis=0) if centre is None else centre
    if kind == "quantile":
        low, high = np.quantile(curves, [tail, 1 - tail], axis=0)
        return low, middle, high
    if kind == "sd":
        half = -special.ndtri(tail) * curves.std(axis=0)
        return middle - half, middle, middle + half
    raise ValueError(f"band must be 'quantile' or 'sd', not {kind!r}")


def share_inside(curves: Array, observed: Array, level: float) -> float:
    low, _, high = band_around(curves, level)
    return float(np.mean((low <= observed) & (observed <= high)))


def as_recorded(curves: Array, noise: Noise) -> Array:
    """Curves (draws, values) as the instrument would record them: censored at its limits."""
    if noise.side is None:
        return curves
    return np.where(noise.side * (curves - noise.recorded) > 0, noise.recorded, curves)


def coverage_of(curves: Array, noise: Noise, level: float, effective: float) -> Estimate:
    """The share of the values inside the band of curves (draws, values), and its bootstrap error.

    Each bootstrap sample has as many curves as their `effective` sample size.
    """
    curves, observed, size = as_recorded(curves, noise), noise.recorded, max(round(effective), 2)
    probabilities = np.full(len(curves), 1 / len(curves))
    counts = np.random.default_rng(0).multinomial(size, probabilities, RESAMPLES).astype(np.float32)
    below = counts @ (curves < observed).astype(np.float32) / size
    # Only counts and limits give ties. Without ties, the share above follows from that below.
    ties = (curves == observed).any()
    above = counts @ (curves > observed).astype(np.float32) / size if ties else 1 - below
    shares = np.mean(np.maximum(below, above) <= (1 + level) / 2, axis=1)
    return Estimate(share_inside(curves, observed, level), float(shares.std()))
