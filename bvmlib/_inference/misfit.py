"""A least-squares stand-in for the posterior, to climb to its peaks and guess their shape."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import optimize

from .._agreement.likelihood import Likelihood
from .._agreement.rules import MeanError, MostlyWithin, Within
from .._checks import Array
from .._samplers.minimise import least_squares
from .._samplers.mixture import Component
from .._samplers.target import log_prior
from .problem import Problem

STEP = 1e-7


class Misfit:
    """Residuals whose sum of squares is roughly −2 ln(prior × likelihood)."""

    def __init__(self, problem: Problem, likelihood: Likelihood) -> None:
        self.problem, self.likelihood, noise = problem, likelihood, likelihood.noise
        self.ends: list[Component] = []  # where least squares has come to rest so far
        rules = likelihood.rule._tunable()
        limits = [r.eps for r in rules if isinstance(r, Within | MostlyWithin | MeanError)]
        # How far a curve may stray from each point: about two standard deviations.
        self.room = (noise.quantile(0.975) - noise.quantile(0.025)) / 2 + sum(limits[:1])
        self.usable = bool((limits or likelihood.exact) and np.all(self.room > 0))
        self.hard = likelihood.bounded and not any(isinstance(r, MeanError) for r in rules)
        self.room = np.where(self.room > 0, self.room, np.inf)

    def climb(self, z: Array, *, thorough: bool) -> tuple[Component, float] | None:
        """The agreeing peak that z leads to, unless it has been met before, and its log-density."""
        # If least squares does not agree, count only the excess over more and more of the room.
        for free in (0, 0.8, 0.98, 0.998) if self.hard else (0,):
            residuals = partial(self._residuals, free=free)
            with np.errstate(all="ignore"):
                if thorough:
                    z = least_squares(residuals, z, np.ones(len(z))).point
                else:
                    slopes = partial(self._slopes, free=free)
                    z = optimize.least_squares(residuals, z, slopes, ftol=1e-3, max_nfev=20).x
            if not free:
                if any(_near(end, z) for end in self.ends):
                    return None
                self.ends.append(self.shape_at(z))
            log_like = self.likelihood(self.problem.predict(z[None]))[1][0]
            if log_like > -np.inf:
                return self.shape_at(z, free) if free else self.ends[-1], log_like + log_prior(
                    z[None]
                )[0]
        return None

    def shape_at(self, z: Array, free: float = 0) -> Component:
        """The posterior around z, were the model linear there."""
        slopes = np.vstack([self._slopes(z, s)[: -len(z)] / (3 if s else 1) for s in {0, free}])
        _, steepness, axes = np.linalg.svd(np.vstack([slopes, np.eye(len(z))]), full_matrices=False)
        return Component(0.5, z, axes, 1 / steepness)

    def _residuals(self, z: Array, free: float) -> Array:
        points = np.atleast_2d(z)
        misfit = (self.problem.predict(points) - self.problem.data.y.ravel()) / self.room
        excess = 2 * (misfit - misfit.clip(-free, free)) / (1 - free)
        residuals = np.hstack([np.where(np.abs(excess) < 1e100, excess, 1e100), points])
        return residuals if z.ndim == 2 else residuals[0]

    def _slopes(self, z: Array, free: float) -> Array:
        values = self._residuals(np.vstack([z, z + STEP * np.eye(len(z))]), free)
        slopes = (values[1:] - values[0]).T / STEP
        return np.where(np.abs(slopes) < 1e50, slopes, 0.0)


def _near(peak: Component, z: Array) -> bool:
    return bool(np.sum((peak.axes @ (z - peak.mean) / peak.scales) ** 2) < 1)
