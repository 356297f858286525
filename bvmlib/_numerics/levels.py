"""The distributions that lead from the prior to the posterior, and how far each stage may go.

A likelihood of 0 or 1 gives no direction, but the distance from agreement does. So the first levels
are the prior, cut off at a falling threshold on that distance (subset simulation). Once the
threshold is 0, the rest raise the likelihood to a power beta that grows to 1 (tempering). Each step
is as long as it can be while enough of the pool survives to show the next level's shape.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize

from bvmlib._checks import Array

from .pool import Pool
from .target import log_prior
from .weights import normalise

SURVIVAL = 0.2  # share of the pool that passes each new threshold
OVERLAP = 0.3  # share of the effective size that each tempering step keeps
MAX_DROP = 1e300  # caps a difference of log-likelihoods, so that it can be scaled
HARMLESS_DROP = 0.01  # a step that lowers no log-weight by more is surely short enough
STEP_PRECISION = 0.02  # in the logarithm of a tempering step

CONVERGED = 3e-3  # spread of the distances, over the least, at which agreement is given up
CONVERGED_STAGES = 3  # in a row, since one narrow spread can be chance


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


POSTERIOR = Level(threshold=0.0, beta=1.0)


def count_ahead(pool: Pool) -> int:
    """How many points a tighter threshold could keep: all but those that tie for last place."""
    worst = pool.distance.max()
    return int(np.count_nonzero(pool.distance < worst)) if worst else len(pool.distance)


def next_threshold(pool: Pool, fewest: int) -> float:
    """The distance within which `SURVIVAL` of the pool lies, and if possible `fewest` points."""
    order, ahead = np.argsort(pool.distance), count_ahead(pool)
    rank = int(np.searchsorted(np.cumsum(pool.weights()[order]), SURVIVAL))
    rank = max(rank, min(fewest, ahead // 2))
    rank = min(rank, ahead - 1)  # or a tie would hold the threshold where it is
    return float(pool.distance[order[rank]])


def has_converged(spreads: list[float], least: float) -> bool:
    """Whether the survivors have gathered at a distance `least` that is not 0.

    `spreads` holds the range of their distances at each stage so far.
    """
    recent = spreads[-CONVERGED_STAGES:]
    narrow = len(recent) == CONVERGED_STAGES and max(recent) < CONVERGED * least
    # A range that grows is that of a population feeling its way off a nearly flat region.
    # Needed by: Two wells.
    return narrow and recent[-1] <= recent[0]


def next_beta(pool: Pool, beta: float) -> float:
    """The greatest power of the likelihood that keeps `OVERLAP` of the agreeing points' worth."""
    agreeing = pool.take(np.flatnonzero(pool.distance == 0))
    weights, log_like = agreeing.weights(), agreeing.log_like
    drop = np.minimum(log_like.max() - log_like, MAX_DROP)

    def surplus(log_step: float) -> float:
        factors = np.exp(-np.exp(log_step) * drop)
        overlap = (weights @ factors) ** 2 / (weights @ factors**2)
        return float(overlap - OVERLAP)

    longest = np.log1p(-beta)
    if surplus(longest) >= 0:
        return 1.0
    shortest = np.log(HARMLESS_DROP / drop.max())
    log_step = optimize.brentq(surplus, shortest, longest, xtol=STEP_PRECISION)
    return min(beta + np.exp(log_step), 1.0)


def reweigh(pool: Pool, old: Level, new: Level) -> tuple[Array, float]:
    """The pool's weights at the new level, and ln of that level's mass over the old one's."""
    log_weights = np.where(pool.distance <= new.threshold, np.log(pool.weights()), -np.inf)
    if new.beta > old.beta:
        log_weights += (new.beta - old.beta) * pool.log_like
    return normalise(log_weights)
