"""A surrogate for a function with many outputs, and its held-out residuals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array, defined_rows

from .gaussian_process import GaussianProcess, Hyperparameters, fit_process, squared_distances

MOST_COMPONENTS = 40  # principal components; what they leave out shows in the residuals
# Later components vary faster, so each group of them has its own kernel. Needed by: HYMOD.
GROUPS = slice(0, 3), slice(3, 10), slice(10, None)
MAX_DISTANCE = 1e6  # outputs further off are clipped, or their rounding would swamp the rest
HUGE = 1e100  # can still be squared
THINNEST = 1e-6  # of a sample's longest axis: a discrete input may not vary at all
TINY = 1e-12


class Region(NamedTuple):
    """Where accuracy is wanted: a sample of inputs, and a ball among the outputs."""

    x: Array
    centre: Array
    radius: float


def region_of(x: Array, y: Array) -> Region:
    """The region that the inputs x (n, d) and their outputs y (n, m) fill."""
    y = y[defined_rows(y)].clip(-HUGE, HUGE)
    centre = np.median(y, axis=0)
    return Region(x, centre, max(float(np.median(np.linalg.norm(y - centre, axis=1))), TINY))


class Surrogate:
    """A smooth regression of y (n, m) on x (n, d). It is undefined where the nearest run was.

    `residuals` (n, m) are standardised held-out errors: each run's outputs less a prediction made
    without that run, over the predictive sd in `sds` (n,).
    """

    def __init__(self, x: Array, y: Array, region: Region, last: Surrogate | None = None) -> None:
        self.x, self.region, defined = x, region, defined_rows(y)
        self._origin, self._white = region.x.mean(axis=0), Whitening(region.x)
        self._runs, self._undefined = self._white(x), ~defined

        offsets = y[defined].clip(-HUGE, HUGE) - region.centre
        distance = np.linalg.norm(offsets, axis=1) / region.radius
        offsets /= np.maximum(distance / MAX_DISTANCE, 1)[:, None]
        distance = np.minimum(distance, MAX_DISTANCE)
        self.components = _components(offsets / np.maximum(distance, 1)[:, None] ** 2)
        scores, inputs = offsets @ self.components.T, x[defined] - self._origin
        groups = GROUPS if y.shape[1] > MOST_COMPONENTS < len(inputs) else [slice(None)]
        starts = [
            last._hyperparameters(rank, region) if last else None for rank in range(len(groups))
        ]
        self._processes: list[GaussianProcess] = [
            fit_process(inputs, scores[:, group], distance, start)
            for group, start in zip(groups, starts, strict=True)
        ]

        parts, sds = zip(*(process.leave_one_out() for process in self._processes), strict=True)
        errors, sd = np.hstack(parts), np.linalg.norm(sds, axis=0)
        self.residuals = np.full(y.shape, np.nan)
        self.residuals[defined] = (offsets - (scores - errors) @ self.components) / sd[:, None]
        self.sds = np.full(len(x), np.nan)
        self.sds[defined] = sd

    def __call__(self, x: Array) -> Array:
        y = self.scores(x) @ self.components
        y += self.region.centre
        return y

    def scores(self, x: Array) -> Array:
        """The principal component scores (n, components) at x (n, d)."""
        scores = np.hstack([process(x - self._origin) for process in self._processes])
        if self._undefined.any():
            nearest = squared_distances(self._white(x), self._runs).argmin(axis=1)
            scores[self._undefined[nearest]] = np.nan
        return scores

    def sd(self, x: Array) -> Array:
        """The predictive sd (n,) at x (n, d), as a root sum of squares over the outputs."""
        sds = [process.sd(x - self._origin) for process in self._processes]
        return np.asarray(np.linalg.norm(sds, axis=0))

    def test(self, x: Array, y: Array) -> None:
        """Record the residuals of fresh runs, x (n, d) and y (n, m), without fitting to them."""
        sds = self.sd(x)
        residuals = (y.clip(-HUGE, HUGE) - self(x)) / sds[:, None]
        self.sds = np.concatenate([self.sds, sds])
        residuals[~defined_rows(y)] = np.nan
        self.x, self.residuals = np.vstack([self.x, x]), np.vstack([self.residuals, residuals])

    def neighbours(self, sample: Array, x: Array) -> Array:
        """The two nearest runs (2, n) to x (n, d), by the Mahalanobis distance of a sample."""
        white = Whitening(sample)
        return np.argpartition(squared_distances(white(x), white(self.x)), 1, axis=1)[:, :2].T

    def _hyperparameters(self, rank: int, region: Region) -> Hyperparameters:
        """One group's hyperparameters, rescaled to give each run its noise in a new region."""
        hyperparameters = self._processes[min(rank, len(self._processes) - 1)].hyperparameters
        shift = np.exp(hyperparameters.power) * np.log(region.radius / self.region.radius)
        return hyperparameters._replace(far_noise=hyperparameters.far_noise + shift)


class Whitening:
    """Coordinates in which a sample (n, d) has a mean of 0 and the identity as covariance."""

    def __init__(self, sample: Array) -> None:
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(sample.T)))
        least = max(THINNEST**2 * variances[-1], TINY**2)
        self._mean, self._matrix = sample.mean(axis=0), axes / np.sqrt(np.maximum(variances, least))

    def __call__(self, x: Array) -> Array:
        return (x - self._mean) @ self._matrix


def _components(offsets: Array) -> Array:
    """The leading principal components (components, m) of offsets (n, m)."""
    if offsets.shape[1] <= MOST_COMPONENTS:
        return np.eye(offsets.shape[1])
    leading = np.linalg.eigh(offsets @ offsets.T)[1][:, -MOST_COMPONENTS:]
    return np.linalg.qr(offsets.T @ leading[:, ::-1])[0].T


def gaps_to(sample: Array, x: Array) -> Array:
    """The squared Mahalanobis distance (n,) from x (n, d) to the nearest point of a sample."""
    white = Whitening(sample)
    return squared_distances(white(x), white(sample)).min(axis=1)


def maximin(sample: Array, taken: Array, count: int) -> list[int]:
    """A greedy maximin design: rows of a sample (n, d), far from each other and from `taken`."""
    if not (count and len(sample)):
        return []
    # A few points have no shape to go by.
    white = Whitening(sample) if len(sample) > 2 * sample.shape[1] else lambda x: x - sample[0]
    sample, chosen = white(sample), list[int]()
    gaps = squared_distances(sample, white(taken)).min(axis=1, initial=HUGE)
    while len(chosen) < count and gaps.max() > TINY:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.sum((sample - sample[chosen[-1]]) ** 2, axis=1))
    return chosen
