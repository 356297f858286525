"""The points that a population of walkers has visited.

A stage keeps every step of every walker, not only the last, since each cost an evaluation. A walker
that stays where it is adds a visit to its point. Steps of one walker are alike, so the pool also
carries an estimate of how many independent points it is worth.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .target import Target


class Pool(NamedTuple):
    """Distinct points, and how many steps the walkers spent on each."""

    z: Array
    distance: Array
    log_like: Array
    visits: Array
    effective: float  # how many independent points the pool is worth

    def weights(self) -> Array:
        return self.visits / self.visits.sum()

    def take(self, rows: Array) -> Pool:
        z, distance, log_like, visits = (part.take(rows, axis=0) for part in self[:4])
        return Pool(z, distance, log_like, visits, self.effective)

    def join(self, other: Pool) -> Pool:
        z, distance, log_like, visits = map(np.concatenate, zip(self[:4], other[:4], strict=True))
        return Pool(z, distance, log_like, visits, self.effective + other.effective)

    def counted_as(self, effective: float) -> Pool:
        """The same points, set to count as this many when they join another pool."""
        visits = self.visits * effective / self.visits.sum()
        return self._replace(visits=visits, effective=effective)


def from_prior(target: Target, rng: np.random.Generator, size: int) -> Pool:
    z = rng.standard_normal((size, target.dimension))
    return Pool(z, *target.evaluate(z), np.ones(size), size)
