"""Bands around a stack of curves, and the share of points inside them."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._checks import Array, as_share
from .._errors import Estimate


def band_around(
    curves: Array, level: float, kind: str = "quantile", centre: Array | None = None
) -> tuple[Array, Array, Array]:
    """(low, centre, high). The centre is the mean curve unless one is given."""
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


def coverage_of(curves: Array, observed: Array, level: float, effective: float) -> Estimate:
    """The share inside the band, with a bootstrap error for curves worth `effective` draws."""
    below = (curves < observed).reshape(len(curves), -1).astype(np.float32)
    size = max(round(effective), 2)
    counts = np.random.default_rng(0).multinomial(size, np.full(len(curves), 1 / len(curves)), 100)
    ranks = counts.astype(np.float32) @ below / size
    shares = np.mean(np.abs(ranks - 0.5) <= level / 2, axis=1)
    return Estimate(share_inside(curves, observed, level), float(shares.std()))
