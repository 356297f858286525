"""A surrogate for a function with many outputs, and its held-out residuals.

The Gaussian process discounts runs that it cannot follow: wild ones, or those beyond a jump. But a
real run is never wrong. So each prediction is corrected by what the process leaves unfitted at the
nearest run, and the surrogate passes through every run.
"""

from collections.abc import Callable

import numpy as np

from bvmlib._checks import Array, defined_rows

from .gaussian_process import fit_process, squared_distances

MOST_COMPONENTS = 40  # principal components; what they leave out shows in the residuals
# Later components vary faster, so each group of them has its own kernel. Needed by: HYMOD.
GROUPS = slice(0, 3), slice(3, 10), slice(10, None)
MAX_DISTANCE = 1e6  # outputs further off are clipped, or their rounding would swamp the rest
HUGE = 1e100  # can still be squared
THINNEST = 1e-6  # of a sample's longest axis: a discrete input may not vary at all
TINY = 1e-12


class Surrogate:
    """A regression of y (n, m) on x (n, d), most accurate where y is near the `observed` (m,).

    It is fitted for a region, of which `near_x` (k, d) and `near_y` (k, m) are a sample. It is
    undefined where the nearest run was. `residuals` (n, m) are standardised leave-one-out errors:
    each run's outputs less the others' prediction of them, over its predictive sd.
    """

    def __init__(self, x: Array, y: Array, observed: Array, near_x: Array, near_y: Array) -> None:
        self.x, self.centre, defined = x, observed, defined_rows(y)
        self._origin, self._white = near_x.mean(axis=0), whitening(near_x)
        self._runs, inputs = self._white(x), x[defined] - self._origin

        # Distances are from the data, not from the typical curve. Under wide priors that can be a
        # plateau, beside which every informative run would look wild. Needed by: Twelve decades.
        offsets = np.clip(y[defined] - observed, -HUGE, HUGE)
        typical = np.clip(near_y[defined_rows(near_y)] - observed, -HUGE, HUGE)
        radius = max(np.median(np.linalg.norm(typical, axis=1)), TINY)
        distance = np.linalg.norm(offsets, axis=1) / radius
        offsets /= np.maximum(distance / MAX_DISTANCE, 1)[:, None]
        distance = np.minimum(distance, MAX_DISTANCE)

        self.components = _components(offsets / np.maximum(distance, 1)[:, None] ** 2)
        scores = offsets @ self.components.T
        groups = GROUPS if y.shape[1] > MOST_COMPONENTS < len(inputs) else [slice(None)]
        self._processes = [fit_process(inputs, scores[:, group], distance) for group in groups]
        self._unfitted = np.full((len(x), len(self.components)), np.nan)
        self._unfitted[defined] = scores - self._smooth(x[defined])

        parts, sds = zip(*(process.leave_one_out() for process in self._processes), strict=True)
        held_out = scores - np.hstack(parts)
        held_out += self._unfitted[defined][_nearest_other(self._runs[defined])]
        self.residuals = np.full(y.shape, np.nan)
        self.residuals[defined] = offsets - held_out @ self.components
        self.residuals[defined] /= np.linalg.norm(sds, axis=0)[:, None]

    def scores(self, x: Array) -> Array:
        """The principal component scores (n, components) at x (n, d)."""
        nearest = squared_distances(self._white(x), self._runs).argmin(axis=1)
        return np.asarray(self._smooth(x) + self._unfitted[nearest])

    def sd(self, x: Array) -> Array:
        """The predictive sd (n,) at x (n, d), as a root sum of squares over the outputs."""
        sds = [process.sd(x - self._origin) for process in self._processes]
        return np.asarray(np.linalg.norm(sds, axis=0))

    def neighbours(self, x: Array) -> Array:
        """The two nearest runs (2, n) to x (n, d), by the Mahalanobis distance of x itself."""
        white = whitening(x)
        return np.argpartition(squared_distances(white(x), white(self.x)), 1, axis=1)[:, :2].T

    def _smooth(self, x: Array) -> Array:
        return np.hstack([process(x - self._origin) for process in self._processes])


def whitening(sample: Array) -> Callable[[Array], Array]:
    """The map that gives a sample (n, d) a mean of 0 and the identity as covariance."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(sample.T)))
    least = max(THINNEST**2 * variances[-1], TINY**2)
    mean, matrix = sample.mean(axis=0), axes / np.sqrt(np.maximum(variances, least))
    return lambda x: (x - mean) @ matrix


def _components(offsets: Array) -> Array:
    """The leading principal components (components, m) of offsets (n, m)."""
    if offsets.shape[1] <= MOST_COMPONENTS:
        return np.eye(offsets.shape[1])
    leading = np.linalg.eigh(offsets @ offsets.T)[1][:, -MOST_COMPONENTS:]
    return np.linalg.qr(offsets.T @ leading[:, ::-1])[0].T


def _nearest_other(x: Array) -> Array:
    """For each row of x (n, d), the position of the nearest other row."""
    gaps = squared_distances(x, x)
    np.fill_diagonal(gaps, np.inf)
    return np.asarray(gaps.argmin(axis=1))


def is_apart(sample: Array, x: Array) -> Array:
    """Whether each row of x (n, d) is further from all of a sample than that sample's radius."""
    white = whitening(sample)
    gaps = squared_distances(white(x), white(sample)).min(axis=1)
    return np.asarray(gaps > sample.shape[1] + 2)  # the squared radius of a ball, in its own sd


def maximin(sample: Array, taken: Array, count: int) -> list[int]:
    """A greedy maximin design: rows of a sample (n, d), far from each other and from `taken`."""
    if not (count and len(sample)):
        return []
    # A few points have no shape to go by.
    white = whitening(sample) if len(sample) > 2 * sample.shape[1] else lambda x: x - sample[0]
    sample, chosen = white(sample), list[int]()
    gaps = squared_distances(sample, white(taken)).min(axis=1, initial=HUGE)
    while len(chosen) < count and gaps.max() > TINY:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.sum((sample - sample[chosen[-1]]) ** 2, axis=1))
    return chosen
