"""Moving a population of walkers by Metropolis–Hastings, all at once.

There are two kinds of proposal. A *jump* is a fresh draw from the mixture: when accepted, it renews
a walker outright, and can carry it to another mode. A *local step* is a Crank–Nicolson step within
one component: it goes less far, but is accepted even where the mixture fits badly.

Both are reversible with respect to the mixture. So one rule accepts both: compare the *score*,
ln(level's density / mixture's density), at the new point and the old.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .levels import Level
from .mixture import Mixture
from .pool import Pool
from .target import Target

MIN_STEPS = 2  # one step would leave many resampled walkers on the same point

# The stride of a local step, from 0 (stay) to 1 (a fresh draw from the component)
LOCAL_ACCEPTANCE = 0.25  # aimed for: near the optimum for a random walk
ADAPTATION = 2  # change in ln(stride) for each unit by which the acceptance is off
MIN_STRIDE = 1e-8  # from which it can still recover

# The share of proposals that are local
EASY_JUMPS = 0.25  # an acceptance rate above which jumps alone renew the walkers
LOCAL_IF_JUMPS_LEAD = 0.3
LOCAL_IF_STEPS_LEAD = 0.8  # not all, so that jumps are still measured. Needed by: 16 corners.

# What the pool is worth after a move
START_KEPT = 0.5  # of the start's worth, since the walkers soon leave it
RENEWALS_PER_POINT = 1.5  # more than 1, since walkers stay on some points longer than on others


class Tuning(NamedTuple):
    """What the last move learnt."""

    stride: float = 0.5
    jumps: float = 1.0  # their acceptance rate
    progress: float = 1.0  # the share of the wanted renewals that was reached


def move(
    target: Target,
    rng: np.random.Generator,
    start: Pool,
    level: Level,
    mixture: Mixture,
    tuning: Tuning,
    renewals: float,
    max_steps: int,
) -> tuple[Pool, Tuning]:
    """Step until the walkers have been renewed so many times over. Returns all that they visit."""
    z, size = start.z.copy(), len(start.z)
    scores = level.log_density(z, start.distance, start.log_like) - mixture.log_density(z)
    trail, renewed = _Trail(start), 0.0
    for step in range(max_steps):
        if step >= MIN_STEPS and renewed >= renewals:
            break
        local = np.flatnonzero(rng.random(size) < _local_share(tuning))
        proposed = _propose(rng, mixture, z, local, tuning.stride)
        distance, log_like = target.evaluate(proposed)

        # The mixture's density is the costly part, so leave out points that cannot be accepted.
        inside = np.flatnonzero(level.log_factor(distance, log_like) > -np.inf)
        candidates = proposed.take(inside, axis=0)
        new_scores = level.log_density(candidates, distance[inside], log_like[inside])
        new_scores -= mixture.log_density(candidates)
        passed = new_scores + rng.standard_exponential(len(inside)) > scores[inside]

        moved = inside[passed]
        arrivals = proposed.take(moved, axis=0)
        z[moved], scores[moved] = arrivals, new_scores[passed]
        trail.record(moved, arrivals, distance[moved], log_like[moved])

        accepted = np.zeros(size, dtype=bool)
        accepted[moved] = True
        renewed += _renewed(accepted, local, tuning.stride)
        tuning = _adapted(tuning, accepted, local, first=step == 0)
        if target.rough:  # shorter steps would fare no better. Needed by: Stochastic model.
            tuning = tuning._replace(stride=1.0)

    effective = START_KEPT * start.effective + size * renewed / RENEWALS_PER_POINT
    return trail.pool(effective), tuning._replace(progress=renewed / renewals)


def _local_share(tuning: Tuning) -> float:
    """Spend most proposals on whichever kind carries the walkers further."""
    if tuning.jumps > EASY_JUMPS:
        return 0.0
    jumps_lead = tuning.jumps > LOCAL_ACCEPTANCE * tuning.stride**2
    return LOCAL_IF_JUMPS_LEAD if jumps_lead else LOCAL_IF_STEPS_LEAD


def _propose(
    rng: np.random.Generator, mixture: Mixture, z: Array, local: Array, stride: float
) -> Array:
    """A local step for the walkers in `local`, and a jump for the rest."""
    if not len(local):
        return mixture.sample(rng, len(z))
    labels, scales = mixture.choose(rng, len(z))
    labels[local], scales[local] = mixture.choose_given(rng, z.take(local, axis=0))
    # A local step keeps part of the walker's offset from its centre, and draws the rest afresh.
    kept = np.zeros(len(z))
    kept[local] = np.sqrt(1 - stride**2)
    scales[local] *= stride
    centres = mixture.means.take(labels, axis=0)
    return centres + kept[:, None] * (z - centres) + mixture.scatter(rng, labels, scales)


def _renewed(accepted: Array, local: Array, stride: float) -> float:
    """The share of their old positions that the walkers forgot in one step."""
    stepped = np.count_nonzero(accepted[local])
    jumped = np.count_nonzero(accepted) - stepped
    forgotten = 1 - np.sqrt(1 - stride**2)  # by a local step; a jump forgets all
    return (jumped + stepped * forgotten) / len(accepted)


def _adapted(tuning: Tuning, accepted: Array, local: Array, *, first: bool) -> Tuning:
    """The tuning after one step. At the `first`, the jumps' old rate is for another mixture."""
    stride, jumps, stepped = tuning.stride, tuning.jumps, accepted[local]
    if tried := len(accepted) - len(local):
        rate = (np.count_nonzero(accepted) - np.count_nonzero(stepped)) / tried
        jumps = rate if first else (jumps + rate) / 2
    if len(local):
        stride *= np.exp(ADAPTATION * (stepped.mean() - LOCAL_ACCEPTANCE))
        stride = float(np.clip(stride, MIN_STRIDE, 1))
    return Tuning(stride, jumps)


class _Trail:
    """The points that walkers have stood on, and which one each stood on after each step."""

    def __init__(self, start: Pool) -> None:
        self._points = [(start.z, start.distance, start.log_like)]
        self._count = len(start.z)
        self._places = [np.arange(self._count)]

    def record(self, moved: Array, z: Array, distance: Array, log_like: Array) -> None:
        places = self._places[-1].copy()
        places[moved] = self._count + np.arange(len(moved))
        self._places.append(places)
        self._points.append((z, distance, log_like))
        self._count += len(moved)

    def pool(self, effective: float) -> Pool:
        z, distance, log_like = map(np.concatenate, zip(*self._points, strict=True))
        visits = np.bincount(np.concatenate(self._places[1:]), minlength=self._count)
        return Pool(z, distance, log_like, visits, effective).take(np.flatnonzero(visits))
