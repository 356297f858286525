"""The weighted particles of one SMC stage.

A stage keeps every state of every Markov chain, not only the last, since each cost an evaluation
(waste-free SMC). A rejected proposal adds one to the count of the state where the chain stays. The
states of one chain are correlated, so the particles also carry an estimate of their ESS.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .target import Target


class Particles(NamedTuple):
    """n distinct points, with the target's values at each."""

    z: Array  # (n, d)
    distance: Array  # (n,), from agreement
    log_like: Array  # (n,)
    counts: Array  # (n,), unnormalised weights
    ess: float  # allows for the correlation within chains, so it is not that of the weights

    def weights(self) -> Array:
        return self.counts / self.counts.sum()

    def take(self, rows: Array) -> Particles:
        z = self.z.take(rows, axis=0)
        return Particles(z, self.distance[rows], self.log_like[rows], self.counts[rows], self.ess)

    def join(self, other: Particles) -> Particles:
        return Particles(
            np.concatenate([self.z, other.z]),
            np.concatenate([self.distance, other.distance]),
            np.concatenate([self.log_like, other.log_like]),
            np.concatenate([self.counts, other.counts]),
            self.ess + other.ess,
        )

    def with_ess(self, ess: float) -> Particles:
        """The same points with counts that sum to `ess`, which is their weight in a `join`."""
        return self._replace(counts=self.counts * ess / self.counts.sum(), ess=ess)


def from_prior(target: Target, rng: np.random.Generator, size: int) -> Particles:
    z = rng.standard_normal((size, target.dimension))
    return Particles(z, *target.evaluate(z), np.ones(size), size)
