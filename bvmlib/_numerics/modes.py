"""Climbing to the posterior's peaks by least squares.

The target's `Guide` gives residuals whose squares sum to roughly −2 ln L. The prior is a standard
normal, so z itself supplies the residuals for −2 ln(prior). A minimum of all those squares is near
a peak of the posterior, and the slopes there give the peak's shape (Laplace's approximation).
"""

from __future__ import annotations

import contextlib
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bvmlib._checks import Array

from .minimise import least_squares
from .mixture import Component
from .target import BudgetSpentError, Target, log_prior

# Least squares need not agree where the room has hard edges. Each further climb then leaves more
# of the room free, and counts only the excess, which tends to the least greatest residual.
# Needed by: Bacterial growth, ε = 0.018, in 759 calls.
FREE_SHARES = (0, 0.8, 0.98, 0.998)
EDGE_SOFTENING = 3  # the excess is far steeper than the agreeing region is narrow
ROUGH_TOLERANCE, ROUGH_STEPS = 1e-3, 20  # where a rough climb stops
STEP = 1e-7  # of a forward difference: about the square root of machine precision
MAX_SLOPE = 1e50  # a steeper one comes from a point where the model is undefined
PEAK_WEIGHT = 0.5  # in a mixture whose other pieces sum to 1


class Peak(NamedTuple):
    shape: Component
    log_height: float  # of prior × likelihood

    def log_mass(self) -> float:
        return self.log_height + np.log(self.shape.scales * np.sqrt(2 * np.pi)).sum()


class Climber:
    """Climbs from one start after another, and remembers where it came to rest."""

    def __init__(self, target: Target) -> None:
        assert target.guide is not None
        self.target, self.guide = target, target.guide
        self.minima: list[Component] = []  # distinct, whether they agree or not
        self._last: dict[tuple[bytes, float], tuple[Array, Array]] = {}

    def climb(self, z: Array, *, roughly: bool) -> Peak | None:
        """The agreeing peak that z leads to, unless it has been met before."""
        if not self.descend(z, roughly=roughly):
            return None
        z = self.minima[-1].mean
        for free in FREE_SHARES if self.guide.hard else (0,):
            if free:
                z = self._minimise(z, free, roughly)
            log_like = self.target.evaluate(z[None])[1][0]
            if log_like > -np.inf:
                shape = self.shape_at(z, free) if free else self.minima[-1]
                return Peak(shape, log_like + log_prior(z[None])[0])
        return None

    def descend(self, z: Array, *, roughly: bool) -> bool:
        """Follow least squares from z. True if that adds to the `minima`."""
        z = self._minimise(z, 0, roughly)
        if self._is_known(z):
            return False
        self.minima.append(self.shape_at(z))
        return True

    def misfit(self, z: Array) -> float:
        return float(np.sum(self._residuals(z, 0) ** 2))

    def shape_at(self, z: Array, free: float = 0) -> Component:
        """The posterior around z, were the model linear there."""
        d = len(z)
        slopes = [self._linear(z, 0)[1][:-d]]
        if free:
            slopes.append(self._linear(z, free)[1][:-d] / EDGE_SOFTENING)
        slopes.append(np.eye(d))  # the prior's
        _, steepness, axes = np.linalg.svd(np.vstack(slopes), full_matrices=False)
        return Component(PEAK_WEIGHT, z, axes, 1 / steepness)

    def _is_known(self, z: Array) -> bool:
        return any(minimum.mahalanobis(z) < 1 for minimum in self.minima)

    def _minimise(self, z: Array, free: float, roughly: bool) -> Array:
        def linear(z: Array) -> tuple[Array, Array]:
            if not free and self._is_known(z):  # a perfect fit, so that the climb ends here
                values, slopes = next(iter(self._last.values()))
                return 0 * values, slopes
            return self._linear(z, free)

        with np.errstate(all="ignore"):
            if not roughly:  # Needed by: MGH10.
                return least_squares(partial(self._residuals, free=free), z, np.ones(len(z))).point
            return optimize.least_squares(
                lambda z: linear(z)[0],
                z,
                lambda z: linear(z)[1],
                ftol=ROUGH_TOLERANCE,
                max_nfev=ROUGH_STEPS,
            ).x

    def _residuals(self, z: Array, free: float) -> Array:
        """The guide's residuals and then the prior's, for one point or for one in each row."""
        points = np.atleast_2d(z)
        residuals = np.hstack([self.guide.residuals(points, free), points])
        return residuals if z.ndim == 2 else residuals[0]

    def _linear(self, z: Array, free: float) -> tuple[Array, Array]:
        """The residuals and their slopes, from one batch: workers wait while a climb is made."""
        key = z.tobytes(), free
        if key not in self._last:
            values = self._residuals(np.vstack([z, z + STEP * np.eye(len(z))]), free)
            slopes = (values[1:] - values[0]).T / STEP
            self._last = {key: (values[0], np.where(np.abs(slopes) < MAX_SLOPE, slopes, 0.0))}
        return self._last[key]


def basins(target: Target, starts: list[Array]) -> tuple[list[Array], int]:
    """The distinct minima that rough climbs reach, the best first, and how many starts were tried.

    Any σ is held as it is in the first start. Were it free, it would grow to excuse the misfit,
    and each climb would take several times as long.
    """
    assert target.guide is not None
    guide, seen = target.guide, target.dimension - target.guide.sigmas
    if not seen:
        return [], len(starts)

    def whole(z: Array) -> Array:
        return np.hstack([z, np.tile(starts[0][seen:], (len(z), 1))])

    def residuals(z: Array, free: float) -> Array:
        return guide.residuals(whole(z), free)[:, : -1 if guide.sigmas else None]

    climber = Climber(target._replace(guide=guide._replace(residuals=residuals)))
    found, tried = {}, 0
    with contextlib.suppress(BudgetSpentError):
        for start in starts:
            if climber.descend(start[:seen], roughly=True):
                z = climber.minima[-1].mean
                found[climber.misfit(z)] = whole(z[None])[0]
            tried += 1
    return [found[misfit] for misfit in sorted(found)], tried
