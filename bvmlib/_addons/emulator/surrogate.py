"""A stand-in for a function with many outputs, made from its runs, and a record of its misses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array, defined_rows

from .gaussian_process import Process, Settings, fit_process, squared_distances

MOST_PATTERNS = 40  # of outputs; what they leave out shows among the misses
# Later patterns vary faster, so each group of them gets a kernel of its own. Needed by: HYMOD.
GROUPS = slice(0, 3), slice(3, 10), slice(10, None)
MOST_REMOTE = 1e6  # outputs further off are drawn in, as they would swamp the rest in rounding
HUGE = 1e100  # can still be squared
THINNEST = 1e-6  # of a cloud's longest axis: a discrete input may not vary at all
TINY = 1e-12


class Region(NamedTuple):
    """Where accuracy is wanted: a cloud of inputs, and a ball among the outputs."""

    x: Array
    centre: Array
    radius: float


def region_of(x: Array, y: Array) -> Region:
    """The region that these points fill."""
    y = y[defined_rows(y)].clip(-HUGE, HUGE)
    centre = np.median(y, axis=0)
    return Region(x, centre, max(float(np.median(np.linalg.norm(y - centre, axis=1))), TINY))


class Surrogate:
    """A smooth regression of y on x. It is undefined where the nearest run was.

    `misses` has its error at each run in `x`, made without that run, and in units of its `doubts`.
    """

    def __init__(self, x: Array, y: Array, region: Region, last: Surrogate | None = None) -> None:
        self.x, self.region, defined = x, region, defined_rows(y)
        self._origin, self._white = region.x.mean(axis=0), Whitening(region.x)
        self._runs, self._undefined = self._white(x), ~defined

        offsets = y[defined].clip(-HUGE, HUGE) - region.centre
        remote = np.linalg.norm(offsets, axis=1) / region.radius
        offsets /= np.maximum(remote / MOST_REMOTE, 1)[:, None]
        remote = np.minimum(remote, MOST_REMOTE)
        self.patterns = _patterns(offsets / np.maximum(remote, 1)[:, None] ** 2)
        amounts, inputs = offsets @ self.patterns.T, x[defined] - self._origin
        groups = GROUPS if y.shape[1] > MOST_PATTERNS < len(inputs) else [slice(None)]
        starts = [last._settings(rank, region) if last else None for rank in range(len(groups))]
        self._processes: list[Process] = [
            fit_process(inputs, amounts[:, group], remote, start)
            for group, start in zip(groups, starts, strict=True)
        ]

        parts, doubts = zip(*(process.left_out() for process in self._processes), strict=True)
        errors, doubt = np.hstack(parts), np.linalg.norm(doubts, axis=0)
        self.misses = np.full(y.shape, np.nan)
        self.misses[defined] = (offsets - (amounts - errors) @ self.patterns) / doubt[:, None]
        self.doubts = np.full(len(x), np.nan)
        self.doubts[defined] = doubt

    def __call__(self, x: Array) -> Array:
        y = self.amounts(x) @ self.patterns
        y += self.region.centre
        return y

    def amounts(self, x: Array) -> Array:
        """How much of each pattern is added to the region's centre."""
        amounts = np.hstack([process(x - self._origin) for process in self._processes])
        if self._undefined.any():
            nearest = squared_distances(self._white(x), self._runs).argmin(axis=1)
            amounts[self._undefined[nearest]] = np.nan
        return amounts

    def doubt(self, x: Array) -> Array:
        """The length of the error that is to be expected at each row of x."""
        doubts = [process.doubt(x - self._origin) for process in self._processes]
        return np.asarray(np.linalg.norm(doubts, axis=0))

    def test(self, x: Array, y: Array) -> None:
        """Record the misses at fresh runs, without learning from them."""
        doubts = self.doubt(x)
        misses = (y.clip(-HUGE, HUGE) - self(x)) / doubts[:, None]
        self.doubts = np.concatenate([self.doubts, doubts])
        misses[~defined_rows(y)] = np.nan
        self.x, self.misses = np.vstack([self.x, x]), np.vstack([self.misses, misses])

    def neighbours(self, cloud: Array, x: Array) -> Array:
        """For each row of x, the nearest run and the next, in units of a cloud's own spread."""
        white = Whitening(cloud)
        return np.argpartition(squared_distances(white(x), white(self.x)), 1, axis=1)[:, :2].T

    def _settings(self, rank: int, region: Region) -> Settings:
        """Those of one group, with the same noise for each run in another region's units."""
        settings = self._processes[min(rank, len(self._processes) - 1)].settings
        shift = np.exp(settings.power) * np.log(region.radius / self.region.radius)
        return settings._replace(far_noise=settings.far_noise + shift)


class Whitening:
    """Coordinates in which a cloud of points is round."""

    def __init__(self, cloud: Array) -> None:
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(cloud.T)))
        least = max(THINNEST**2 * variances[-1], TINY**2)
        self._mean, self._matrix = cloud.mean(axis=0), axes / np.sqrt(np.maximum(variances, least))

    def __call__(self, x: Array) -> Array:
        return (x - self._mean) @ self._matrix


def _patterns(offsets: Array) -> Array:
    """Orthonormal rows that span most of these."""
    if offsets.shape[1] <= MOST_PATTERNS:
        return np.eye(offsets.shape[1])
    leading = np.linalg.eigh(offsets @ offsets.T)[1][:, -MOST_PATTERNS:]
    return np.linalg.qr(offsets.T @ leading[:, ::-1])[0].T


def gaps_to(cloud: Array, x: Array) -> Array:
    """The squared distance from each row of x to a cloud, in units of the cloud's own spread."""
    white = Whitening(cloud)
    return squared_distances(white(x), white(cloud)).min(axis=1)


def spread_out(cloud: Array, taken: Array, count: int) -> list[int]:
    """Positions in a cloud, each as far as can be from those taken and those chosen before."""
    if not (count and len(cloud)):
        return []
    # A few points have no shape to go by.
    white = Whitening(cloud) if len(cloud) > 2 * cloud.shape[1] else lambda x: x - cloud[0]
    cloud, chosen = white(cloud), list[int]()
    gaps = squared_distances(cloud, white(taken)).min(axis=1, initial=HUGE)
    while len(chosen) < count and gaps.max() > TINY:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.sum((cloud - cloud[chosen[-1]]) ** 2, axis=1))
    return chosen
