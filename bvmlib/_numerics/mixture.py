"""A mixture of Student t distributions: the proposal for both moves and importance sampling.

Its *pieces* describe the target, one for each mode or stretch of a bent ridge. Its *backing* is
broader and lighter, and covers what the pieces miss. fitting.py chooses both. This file only draws
from a mixture and evaluates it, which is where most of the sampler's own time goes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

LEAST_LOG_SHARE = -60  # below this, single precision turns subnormal and slow


class Component(NamedTuple):
    weight: float
    mean: Array
    axes: Array  # orthonormal rows
    scales: Array  # along each axis

    def radii(self, z: Array) -> Array:
        """The squared distance of z, or of each of its rows, from the centre in own units."""
        return np.sum(((z - self.mean) @ self.axes.T / self.scales) ** 2, axis=-1)


def standard(dimension: int, weight: float = 1.0) -> Component:
    """A component in the shape of the prior."""
    return Component(weight, np.zeros(dimension), np.eye(dimension), np.ones(dimension))


class Mixture:
    """A draw is a component's mean, plus a normal offset in its shape times a random scale."""

    def __init__(self, pieces: list[Component], backing: Sequence[Component] = ()) -> None:
        self.pieces, self.backing = pieces, list(backing)
        weights, self.means, axes, scales = map(np.array, zip(*pieces, *backing, strict=True))
        self.weights = weights / weights.sum()
        d = self.means.shape[1]
        self.freedom = 1 + 2 * d  # heavy tails cost more with every dimension
        self._colour = axes * scales[:, :, None]
        # Stacked, so that one matrix product whitens the points for all components.
        whiten = axes / scales[:, :, None]
        self._whiten = whiten.reshape(-1, d)
        self._white_means = np.einsum("kij,kj->ki", whiten, self.means).reshape(-1, 1)
        log_heights = (
            np.log(self.weights)
            - np.log(scales).sum(axis=1)
            + math.lgamma((self.freedom + d) / 2)
            - math.lgamma(self.freedom / 2)
            - d / 2 * math.log(self.freedom * math.pi)
        )
        self._log_heights = log_heights[:, None].astype(np.float32)

    def radii(self, z: Array) -> Array:
        """Squared distance from each component's centre in its own units, in shape (K, N)."""
        white = self._whiten @ np.ascontiguousarray(z.T)
        white -= self._white_means
        white *= white
        return white.reshape(*self.means.shape, len(z)).sum(axis=1)

    def shares(self, radii: Array) -> tuple[Array, Array]:
        """Each component's share of the density at each point, and the log-density."""
        power = (self.freedom + self.means.shape[1]) / 2
        with np.errstate(over="ignore"):  # single precision is ample here, and thrice as fast
            terms = radii.astype(np.float32)
        # In place: log_height - power * ln(1 + radius / freedom) ...
        terms /= self.freedom
        terms += 1
        np.log(terms, out=terms)
        terms *= -power
        terms += self._log_heights
        # ... and then a softmax over the components.
        top = terms.max(axis=0)
        terms -= top
        np.exp(np.maximum(terms, LEAST_LOG_SHARE, out=terms), out=terms)
        total = terms.sum(axis=0)
        terms /= total
        return terms, top.astype(float) + np.log(total)

    def log_density(self, z: Array) -> Array:
        return self.shares(self.radii(z))[1]

    def choose(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """A component and a scale for each of `size` new draws."""
        labels = np.searchsorted(np.cumsum(self.weights[:-1]), rng.random(size))
        return labels, np.sqrt(self.freedom / rng.chisquare(self.freedom, size))

    def choose_given(self, rng: np.random.Generator, z: Array) -> tuple[Array, Array]:
        """A component and a scale for each row of z, given that the mixture drew it."""
        size, d = z.shape
        radii = self.radii(z)
        edges = np.cumsum(self.shares(radii)[0][:-1], axis=0)
        labels = (edges < rng.random(size)).sum(axis=0)
        own_radii = radii[labels, np.arange(size)]
        return labels, np.sqrt((self.freedom + own_radii) / rng.chisquare(self.freedom + d, size))

    def scatter(self, rng: np.random.Generator, labels: Array, scales: Array) -> Array:
        """Normal offsets in the shape of each label's component."""
        noise = rng.standard_normal((len(labels), self.means.shape[1]))
        noise *= scales[:, None]
        main = int(self.weights.argmax())  # colouring every row is quicker than picking most
        offsets = noise @ self._colour[main]
        for label, colour in enumerate(self._colour):
            if label != main:
                rows = np.flatnonzero(labels == label)
                offsets[rows] = noise[rows] @ colour
        return offsets

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        labels, scales = self.choose(rng, size)
        return self.means.take(labels, axis=0) + self.scatter(rng, labels, scales)
