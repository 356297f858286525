"""From parameters back to the sampler's coordinates."""

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.data.distributions import Map
from bvmlib._method.model.coordinates import Coordinates
from bvmlib._numerics.optimise import bisect

REACH = 40.0  # standard deviations, beyond which no prior has any probability in floats
HALVINGS = 56  # of that range, which leave only rounding
INSIDE = 0.5  # how far from its edge a step is entered, since the last one has no other edge


def coordinates_at(coordinates: Coordinates, theta: Array) -> Array:
    """The z (n, d) at which `coordinates.theta` gives theta (n, d)."""
    z = theta.copy()  # a stochastic model's seed is its own coordinate
    for place, function in coordinates.maps:
        invert = _linear if isinstance(place, slice) else _increasing
        z[:, place] = invert(function, theta[:, place])
    return z


def _linear(function: Map, values: Array) -> Array:
    size = values.shape[1]
    mean = function(np.zeros((1, size)))
    return np.linalg.solve((function(np.eye(size)) - mean).T, (values - mean).T).T


def _increasing(function: Map, values: Array) -> Array:
    """A discrete prior gives one value on a whole step of z, and a point well inside is taken."""
    ends = np.full(len(values), REACH)
    _, low = bisect(lambda z: function(z) >= values, -ends, ends, HALVINGS)
    _, high = bisect(lambda z: function(z) > values, -ends, ends, HALVINGS)
    margin = np.minimum((high - low) / 2, INSIDE)
    return np.clip(0, low + margin, high - margin)
