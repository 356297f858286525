"""Coordinates v in which an optimiser can reach the ends of a bounded prior.

In z, the end of a uniform prior lies at infinity, and the model's slopes vanish on the way there.
In terms of the prior's quantile Φ(z), the end is a bound like any other. Needed by: GRI-Mech.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from bvmlib._checks import Array

SLOPE = np.sqrt(2 * np.pi)  # of z by Φ(z) at 0, so that the two halves of a coordinate join
END = SLOPE * (0.5 - 1e-13)  # of v where it is a quantile
FAR = 40  # of v where it is z: about as far into a tail as the sampler's search can go


class Box:
    """v is the quantile, rescaled, on each side of the median that ends in a step. Else it is z.

    `parameters` maps z (n, d) to the parameters of its leading columns.
    """

    def __init__(self, parameters: Callable[[Array], Array], dimension: int) -> None:
        self.lower, self.upper = (_ends_in_a_step(parameters, dimension, side) for side in (-1, 1))
        self.bounds = -np.where(self.lower, END, FAR), np.where(self.upper, END, FAR)

    def v(self, z: Array) -> Array:
        quantile = SLOPE * (special.ndtr(z) - 0.5)
        return np.where(np.where(z < 0, self.lower, self.upper), quantile, z).clip(*self.bounds)

    def z(self, v: Array) -> Array:
        return np.where(np.where(v < 0, self.lower, self.upper), special.ndtri(0.5 + v / SLOPE), v)


def _ends_in_a_step(parameters: Callable[[Array], Array], dimension: int, side: int) -> Array:
    """Which priors (d,) have a density that levels off, above 0, far out on this side."""
    z = side * np.array([[4.0], [5.0], [6.0]])
    with np.errstate(all="ignore"):
        widths = np.diff(parameters(z.repeat(dimension, axis=1)), axis=0)
        inner, outer = np.diff(special.ndtr(z), axis=0) / widths
        level = np.abs(outer / inner - 1) < 0.1
    return np.pad(level, (0, dimension - len(level)))
