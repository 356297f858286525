"""Moving a population of walkers by Metropolis–Hastings, all at once.

Every proposal is reversible with respect to the fitted mixture: a fresh draw from it, or a
Crank–Nicolson step within one of its components. So one acceptance rule serves both.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .mixture import Mixture
from .target import Target, log_prior


class Pool(NamedTuple):
    """Distinct points, and how many steps the walkers spent on each."""

    z: Array
    distance: Array
    log_like: Array
    visits: Array
    effective: float  # how many independent points the pool is worth

    def take(self, rows: Array) -> Pool:
        z, distance, log_like, visits = (part.take(rows, axis=0) for part in self[:4])
        return Pool(z, distance, log_like, visits, self.effective)

    def join(self, other: Pool) -> Pool:
        z, distance, log_like, visits = map(np.concatenate, zip(self[:4], other[:4], strict=True))
        return Pool(z, distance, log_like, visits, self.effective + other.effective)


class Level(NamedTuple):
    """One of the distributions between prior and posterior."""

    threshold: float = np.inf
    beta: float = 0.0
    prior_power: float = 1.0

    def log_density(self, z: Array, distance: Array, log_like: Array) -> Array:
        return self.log_factor(distance, log_like) + self.prior_power * log_prior(z)

    def log_factor(self, distance: Array, log_like: Array) -> Array:
        """ln of this distribution over the prior, up to a constant."""
        if self.beta:
            return self.beta * log_like
        return np.where(distance <= self.threshold, 0.0, -np.inf)


class Tuning(NamedTuple):
    """What the last moves learnt."""

    step: float = 0.5  # size of a local step, in units of a component
    jumps: float = 1.0  # acceptance rate of fresh draws
    progress: float = 1.0  # how much of the goal was reached


def from_prior(target: Target, rng: np.random.Generator, size: int) -> Pool:
    z = rng.standard_normal((size, target.dimension))
    return Pool(z, *target.evaluate(z), np.ones(size), size)


def move(
    target: Target,
    rng: np.random.Generator,
    start: Pool,
    level: Level,
    mixture: Mixture,
    tuning: Tuning,
    steps: tuple[int, int],
    goal: float,
) -> tuple[Pool, Tuning]:
    """Step until the walkers have been renewed `goal` times over, within (least, most) steps."""
    z, size = start.z.copy(), len(start.z)
    log_density = mixture.log_density(z)
    score = level.log_density(z, start.distance, start.log_like) - log_density
    found, at = [start[:3]], np.arange(size)
    visited: list[Array] = []
    count, renewed, (step, jumps, _) = size, 0.0, tuning
    while len(visited) < steps[0] or (renewed < goal and len(visited) < steps[1]):
        local = np.flatnonzero(
            rng.random(size) < _local_share(jumps, step, len(mixture.pieces) > 2)
        )
        strides = np.minimum(step * np.exp(0.5 * rng.standard_normal(len(local))), 1)
        new = _propose(rng, mixture, z, local, strides)
        distance, log_like = target.evaluate(new)

        inside = np.flatnonzero(level.log_factor(distance, log_like) > -np.inf)
        new, distance, log_like = new.take(inside, axis=0), distance[inside], log_like[inside]
        log_density = mixture.log_density(new)
        new_score = level.log_density(new, distance, log_like) - log_density
        chosen = np.flatnonzero(new_score + rng.standard_exponential(len(inside)) > score[inside])
        rows = inside[chosen]
        found.append((new.take(chosen, axis=0), distance[chosen], log_like[chosen]))
        z[rows], score[rows] = found[-1][0], new_score[chosen]
        at[rows] = count + np.arange(len(rows))
        count += len(rows)
        visited.append(at.copy())

        accepted = np.zeros(size, dtype=bool)
        accepted[rows] = True
        stepped = accepted[local]
        jumped = len(rows) - stepped.sum()
        renewed += (jumped + (1 - np.sqrt(1 - strides[stepped] ** 2)).sum()) / size
        if len(local) < size:
            rate = jumped / (size - len(local))
            jumps = rate if len(visited) == 1 else (jumps + rate) / 2
        if len(local):
            step = float(np.clip(step * np.exp(2 * (stepped.mean() - 0.25)), 1e-8, 1))

    z, distance, log_like = map(np.concatenate, zip(*found, strict=True))
    visits = np.bincount(np.concatenate(visited), minlength=count)
    pool = Pool(z, distance, log_like, visits, start.effective / 2 + size * renewed / 1.5)
    return pool.take(np.flatnonzero(visits)), Tuning(step, jumps, renewed / goal)


def _local_share(jumps: float, step: float, intricate: bool) -> float:
    """Spend most proposals on whichever kind carries the walkers further."""
    if jumps > 0.25:
        return 0.2 * intricate
    return 0.3 if jumps > 0.25 * step**2 else 0.8


def _propose(
    rng: np.random.Generator,
    mixture: Mixture,
    z: Array,
    local: Array,
    strides: Array,
) -> Array:
    labels, scales = mixture.choose(rng, len(z))
    if not len(local):
        return mixture.means.take(labels, axis=0) + mixture.scatter(rng, labels, scales)
    # A local step draws its component and scale given where the walker stands.
    radii = mixture.radii(z.take(local, axis=0))
    own = (np.cumsum(mixture.shares(radii)[0][:-1], axis=0) < rng.random(len(local))).sum(axis=0)
    spread = rng.chisquare(mixture.freedom + z.shape[1], len(local))
    labels[local] = own
    scales[local] = strides * np.sqrt(
        (mixture.freedom + radii[own, np.arange(len(local))]) / spread
    )
    kept = np.zeros(len(z))
    kept[local] = np.sqrt(1 - strides**2)
    centres = mixture.means.take(labels, axis=0)
    return centres + kept[:, None] * (z - centres) + mixture.scatter(rng, labels, scales)
