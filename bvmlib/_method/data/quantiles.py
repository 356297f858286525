"""Tables that replace a quantile function which SciPy computes by root finding.

Each is a map from a standard normal z (n,) to values (n,). Wherever a table is not known to be
accurate, as in the far tails, it falls back on the `exact` map.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from bvmlib._checks import Array

Map = Callable[[Array], Array]

TABLE_RANGE = 6.0  # standard deviations on either side
Z_ERROR = 1e-6  # that an interpolated value may have, in standard deviations
CDF_ROUNDING = 1e-12  # an error in probability that no table can improve on
MOST_ROUNDS, MOST_NODES = 60, 10_000
TEST_POINT = 0.38  # of an interval; in its middle, the errors of the two slopes can cancel


def interpolated(cdf: Map, exact: Map) -> Map:
    """Numerical inversion of the CDF by a monotone cubic spline, refined until it is accurate."""
    from scipy.interpolate import PchipInterpolator

    x = np.unique(exact(np.array([-TABLE_RANGE, -2.0, 0.0, 2.0, TABLE_RANGE])))
    z = special.ndtri(cdf(x))
    if len(z) < 2 or not (np.isfinite(z).all() and np.all(np.diff(z) > 0)):
        return exact
    accurate, pending = np.zeros(len(z), dtype=bool), np.arange(len(z)) < len(z) - 1
    for _ in range(MOST_ROUNDS):  # both masks are for the interval to the right of each node
        left = np.flatnonzero(pending)
        if not len(left) or len(z) > MOST_NODES:
            break
        target, width = z[left] + TEST_POINT * (z[left + 1] - z[left]), x[left + 1] - x[left]
        guess = PchipInterpolator(z, x)(target).clip(x[left] + width / 20, x[left + 1] - width / 20)
        probability = cdf(guess)
        found = special.ndtri(probability)
        accurate[left] = (np.abs(found - target) < Z_ERROR) | (
            np.abs(probability - special.ndtr(target)) < CDF_ROUNDING
        )
        usable = (z[left] < found) & (found < z[left + 1])  # not so where the CDF is flat or noisy
        pending[left] = usable & ~accurate[left]
        left, at = left[usable], left[usable] + 1
        z, x = np.insert(z, at, found[usable]), np.insert(x, at, guess[usable])
        accurate, pending = (np.insert(mask, at, mask[left]) for mask in (accurate, pending))
    spline = PchipInterpolator(z, x)

    def quantile(points: Array) -> Array:
        # A point before the first node has the interval −1, which like the last is not accurate.
        tabulated = accurate[np.searchsorted(z, points, side="right") - 1]
        return _completed(spline(points), tabulated, points, exact)

    return quantile


def looked_up(pmf: Map, first: float, below: float, exact: Map) -> Map:
    """A search in the cumulative sums from the value `first`, which has this mass `below` it."""
    values = first + np.arange(MOST_NODES)
    cumulative = below + np.cumsum(pmf(values))

    def quantile(points: Array) -> Array:
        index = np.searchsorted(cumulative, special.ndtr(points))
        tabulated = (np.abs(points) < TABLE_RANGE) & (index < len(values))
        return _completed(values.take(index, mode="clip"), tabulated, points, exact)

    return quantile


def _completed(values: Array, tabulated: Array, points: Array, exact: Map) -> Array:
    if not tabulated.all():
        values[~tabulated] = exact(points[~tabulated])
    return values
