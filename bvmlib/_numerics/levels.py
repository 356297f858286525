"""The sequence of distributions from the prior to the posterior, chosen adaptively.

A likelihood of 0 or 1 gives no direction, but the distance from agreement does. So the first levels
are the prior, truncated at a falling threshold on that distance (subset simulation). Once the
threshold is 0, the rest raise the likelihood to a power beta that grows to 1 (tempering). Each step
is the longest that leaves enough particles to show the next level's shape.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from bvmlib._checks import Array

from .particles import Particles
from .target import log_prior
from .weights import normalise

SURVIVAL = 0.2  # probability of passing each new threshold, given the last
CONDITIONAL_ESS = 0.3  # share of the ESS that each tempering step keeps
MAX_DROP = 1e300  # caps a difference of log-likelihoods, so that it can be scaled
HARMLESS_DROP = 0.01  # a step that lowers no log-weight by more is surely short enough
STEP_PRECISION = 0.02  # in the logarithm of a tempering step

CONVERGED = 3e-3  # agreement is given up once the distances are all within this share of the least
CONVERGED_STAGES = 3  # in a row, since one narrow range can be chance


class Level(NamedTuple):
    """The density prior^prior_power × L^beta, where the distance is at most `threshold`."""

    threshold: float = np.inf
    beta: float = 0.0
    prior_power: float = 1.0  # less only to widen the final proposal

    def log_density(self, z: Array, distance: Array, log_like: Array) -> Array:
        """Up to a constant, for z of shape (n, d). The other arrays and the result are (n,)."""
        return self.log_factor(distance, log_like) + self.prior_power * log_prior(z)

    def log_factor(self, distance: Array, log_like: Array) -> Array:
        """The part of `log_density` that is not the prior's."""
        if self.beta:
            return self.beta * log_like
        return np.where(distance <= self.threshold, 0.0, -np.inf)


POSTERIOR = Level(threshold=0.0, beta=1.0)


def count_below_worst(particles: Particles) -> int:
    """How many particles a lower threshold could keep: all but those at the greatest distance."""
    distance, worst = particles.distance, particles.distance.max()
    return int(np.count_nonzero(distance < worst)) if worst else len(distance)


def next_threshold(particles: Particles, fewest: int) -> float:
    """The `SURVIVAL` quantile of the distance, raised to keep `fewest` particles if it can."""
    order, below_worst = np.argsort(particles.distance), count_below_worst(particles)
    rank = int(np.searchsorted(np.cumsum(particles.weights()[order]), SURVIVAL))
    rank = max(rank, min(fewest, below_worst // 2))
    rank = min(rank, below_worst - 1)  # or a tie would hold the threshold where it is
    return float(particles.distance[order[rank]])


def has_converged(ranges: list[float], least: float) -> bool:
    """Whether the particles have gathered at a distance `least` that is not 0.

    `ranges` holds the range of the survivors' distances at each stage so far.
    """
    recent = ranges[-CONVERGED_STAGES:]
    narrow = len(recent) == CONVERGED_STAGES and max(recent) < CONVERGED * least
    # The range grows while the particles leave a nearly flat region. Needed by: Two wells.
    return narrow and recent[-1] <= recent[0]


def next_beta(particles: Particles, beta: float) -> float:
    """The greatest power of the likelihood that keeps `CONDITIONAL_ESS` of the ESS."""
    agreeing = particles.take(np.flatnonzero(particles.distance == 0))
    weights, log_like = agreeing.weights(), agreeing.log_like
    drop = np.minimum(log_like.max() - log_like, MAX_DROP)

    def surplus(log_step: float) -> float:
        increments = np.exp(-np.exp(log_step) * drop)
        conditional_ess = (weights @ increments) ** 2 / (weights @ increments**2)
        return float(conditional_ess - CONDITIONAL_ESS)

    longest = np.log1p(-beta)
    if surplus(longest) >= 0:
        return 1.0
    shortest = np.log(HARMLESS_DROP / drop.max())
    log_step = optimize.brentq(surplus, shortest, longest, xtol=STEP_PRECISION)
    return min(beta + np.exp(log_step), 1.0)


def reweight(particles: Particles, old: Level, new: Level) -> tuple[Array, float]:
    """The weights (n,) at the new level, and ln of its normalising constant over the old one's."""
    survives = particles.distance <= new.threshold
    log_weights = np.where(survives, np.log(particles.weights()), -np.inf)
    if new.beta > old.beta:
        log_weights += (new.beta - old.beta) * particles.log_like
    return normalise(log_weights)
