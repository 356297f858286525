"""A mixture of Student t distributions: the proposal for both moves and importance sampling.

Its K components are of two kinds. The *clusters* describe the target, one for each mode or stretch
of a curved ridge. The *defensive* components are broader and lighter, and cover what the clusters
miss. fitting.py chooses both. This file only draws from a mixture and evaluates it, which is where
most of the sampler's own time goes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .target import log_prior

LEAST_LOG_TERM = -60  # below this, single precision turns subnormal and slow


class Component(NamedTuple):
    weight: float
    mean: Array  # (d,)
    axes: Array  # (d, d), the principal axes as orthonormal rows
    scales: Array  # (d,), along each axis

    def mahalanobis(self, z: Array) -> Array:
        """The squared Mahalanobis distance of z (d,), or of each row of z (n, d)."""
        return np.sum(((z - self.mean) @ self.axes.T / self.scales) ** 2, axis=-1)


def standard(dimension: int, weight: float = 1.0) -> Component:
    """A component in the shape of the prior."""
    return Component(weight, np.zeros(dimension), np.eye(dimension), np.ones(dimension))


class Mixture:
    """A draw is a component's mean plus a normal offset, given a latent label and scale."""

    def __init__(self, clusters: list[Component], defensive: Sequence[Component] = ()) -> None:
        self.clusters, self.defensive = clusters, list(defensive)
        weights, self.means, axes, scales = map(np.array, zip(*clusters, *defensive, strict=True))
        self.weights = weights / weights.sum()
        d = self.means.shape[1]
        self.df = 1 + 2 * d  # degrees of freedom; heavy tails cost more with every dimension
        self._roots = axes * scales[:, :, None]  # (K, d, d), square roots of the scale matrices
        # Stacked, so that one matrix product whitens the points for all components.
        whiten = axes / scales[:, :, None]
        self._whiten = whiten.reshape(-1, d)
        self._white_means = np.einsum("kij,kj->ki", whiten, self.means).reshape(-1, 1)
        log_constants = (
            np.log(self.weights)
            - np.log(scales).sum(axis=1)
            + math.lgamma((self.df + d) / 2)
            - math.lgamma(self.df / 2)
            - d / 2 * math.log(self.df * math.pi)
        )
        self._log_constants = log_constants[:, None].astype(np.float32)

    def mahalanobis(self, z: Array) -> Array:
        """The squared Mahalanobis distance (K, n) of z (n, d) from each component."""
        white = self._whiten @ np.ascontiguousarray(z.T)
        white -= self._white_means
        white *= white
        return white.reshape(*self.means.shape, len(z)).sum(axis=1)

    def responsibilities(self, distances: Array) -> tuple[Array, Array]:
        """The components' probabilities (K, n) and the log-density (n,), from `mahalanobis`."""
        power = (self.df + self.means.shape[1]) / 2
        with np.errstate(over="ignore"):  # single precision is ample here, and thrice as fast
            terms = distances.astype(np.float32)
        # In place: log_constant - power * ln(1 + distance / df) ...
        terms /= self.df
        terms += 1
        np.log(terms, out=terms)
        terms *= -power
        terms += self._log_constants
        # ... and then a softmax over the components.
        top = terms.max(axis=0)
        terms -= top
        np.exp(np.maximum(terms, LEAST_LOG_TERM, out=terms), out=terms)
        total = terms.sum(axis=0)
        terms /= total
        return terms, top.astype(float) + np.log(total)

    def log_density(self, z: Array) -> Array:
        _, log_density = self.responsibilities(self.mahalanobis(z))
        return log_density

    def sample_latent(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """A component's label and a scale for each of `size` new draws."""
        labels = np.searchsorted(np.cumsum(self.weights[:-1]), rng.random(size))
        return labels, np.sqrt(self.df / rng.chisquare(self.df, size))

    def sample_latent_given(self, rng: np.random.Generator, z: Array) -> tuple[Array, Array]:
        """A label and a scale for each row of z (n, d), from their conditional distribution."""
        size, d = z.shape
        distances = self.mahalanobis(z)
        probabilities, _ = self.responsibilities(distances)
        labels = (np.cumsum(probabilities[:-1], axis=0) < rng.random(size)).sum(axis=0)
        own = distances[labels, np.arange(size)]
        return labels, np.sqrt((self.df + own) / rng.chisquare(self.df + d, size))

    def sample_offsets(self, rng: np.random.Generator, labels: Array, scales: Array) -> Array:
        """Normal offsets (n, d) with the covariance of each label's component, times `scales`²."""
        noise = rng.standard_normal((len(labels), self.means.shape[1]))
        noise *= scales[:, None]
        main = int(self.weights.argmax())  # it is quicker to transform every row than to pick most
        offsets = noise @ self._roots[main]
        for label, root in enumerate(self._roots):
            if label != main:
                rows = np.flatnonzero(labels == label)
                offsets[rows] = noise[rows] @ root
        return offsets

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        labels, scales = self.sample_latent(rng, size)
        return self.means.take(labels, axis=0) + self.sample_offsets(rng, labels, scales)


class Prior:
    """The standard normal, for when the posterior is so broad that it is the best proposal."""

    clusters: Sequence[Component] = ()

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension

    def log_density(self, z: Array) -> Array:
        return log_prior(z)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_normal((size, self.dimension))


Proposal = Mixture | Prior
