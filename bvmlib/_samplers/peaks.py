"""Finding the posterior: a population first, and an optimiser where the population may fall short.

Walkers can freeze on a thin curved ridge, and a small budget leaves too few of them to hold every
mode. Least squares does well at both. It only seeds more walkers, so it cannot bias the evidence.
"""

from __future__ import annotations

import contextlib
from functools import partial

import numpy as np
from scipy import optimize

from .._checks import Array
from .minimise import least_squares
from .mixture import Component
from .search import POSTERIOR, Search
from .target import BudgetSpentError, Target, log_prior

STARTS = 6  # from the prior, and as many again from along the search's path
STEP = 1e-7


def locate(target: Target, rng: np.random.Generator) -> Search:
    """A search that has reached the posterior, or has given up and says why in its `outcome`."""
    search = Search(target, rng)
    if target.guide and target.guide.usable:
        search.run(keep=0.7 * search.budget if search.sparse else 0)
        hopeless = search.outcome in ("converged", "flat") and not search.struggled
        scattered = len(search.mixture.pieces) > 8 and target.dimension > 2 and not target.noisy
        if search.struggled or scattered or (search.sparse and search.stages > 2 and not hopeless):
            reseed(search)
    return search.run()


def restart(search: Search, z: Array) -> None:
    """Give a search that failed an agreeing point that was found another way."""
    with contextlib.suppress(BudgetSpentError):
        search.regrow([Misfit(search.target).shape_at(z)])


def reseed(search: Search) -> None:
    """Start walkers at any peak that least squares finds and the search has missed."""
    target = search.target
    if target.guide and target.guide.usable:
        with target.capped(target.remaining() / 4):
            peaks = _peaks(search, Misfit(target))
        search.regrow(peaks)


def _peaks(search: Search, misfit: Misfit) -> list[Component]:
    """Distinct agreeing points that matter, and that the search has not covered already."""
    path = search.leaders or [search.ranked()[0]]
    stages = np.unique(np.geomspace(1, len(path), STARTS).round().astype(int))
    from_prior = search.first.z[np.lexsort([-search.first.log_like, search.first.distance])]
    along = [path[stage - 1] for stage in stages[::-1]]
    starts = [*along[:2], *from_prior[:STARTS], *along[2:], *from_prior[STARTS : 6 * STARTS]]
    peaks: list[tuple[Component, float]] = []
    with contextlib.suppress(BudgetSpentError):
        for tried, start in enumerate(starts):
            # The more optima turn up, the more are likely to be left.
            if tried >= 3 + 3 * len(misfit.ends) ** 2 or (
                tried >= 2 * STARTS and not search.sparse
            ):
                break
            if found := misfit.climb(start, thorough=not search.sparse):
                peaks.append(found)
    if search.sparse and len(misfit.ends) > 2 and search.walkers < 300:
        search.doubts.append("the misfit has several minima, and so small a budget can miss a mode")
    masses = [height + np.log(peak.scales * np.sqrt(2 * np.pi)).sum() for peak, height in peaks]
    search.landmarks += [(peak, mass) for (peak, _), mass in zip(peaks, masses, strict=True)]
    peaks = [found for found, mass in zip(peaks, masses, strict=True) if mass > max(masses) - 8]
    finished = search.level == POSTERIOR
    # Points along one ridge are as wide as the prior in its direction; separate modes are not.
    if sum(peak.scales.max() < 0.3 for peak, _ in peaks) > 4:
        search.doubts.append("there are so many separate modes that some may have been missed")
    return [peak for peak, height in peaks if not (finished and search.covers(peak, height))]


class Misfit:
    """Residuals whose sum of squares is roughly −2 ln(prior × likelihood)."""

    def __init__(self, target: Target) -> None:
        assert target.guide is not None
        self.target, self.guide = target, target.guide
        self.ends: list[Component] = []  # where least squares has come to rest so far

    def climb(self, z: Array, *, thorough: bool) -> tuple[Component, float] | None:
        """The agreeing peak that z leads to, unless it has been met before, and its log-density."""
        # If least squares does not agree, count only the excess over more and more of the room.
        for free in (0, 0.8, 0.98, 0.998) if self.guide.hard else (0,):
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
            log_like = self.target.evaluate(z[None])[1][0]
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
        residuals = np.hstack([self.guide.residuals(points, free), points])
        return residuals if z.ndim == 2 else residuals[0]

    def _slopes(self, z: Array, free: float) -> Array:
        values = self._residuals(np.vstack([z, z + STEP * np.eye(len(z))]), free)
        slopes = (values[1:] - values[0]).T / STEP
        return np.where(np.abs(slopes) < 1e50, slopes, 0.0)


def _near(peak: Component, z: Array) -> bool:
    return bool(np.sum((peak.axes @ (z - peak.mean) / peak.scales) ** 2) < 1)
