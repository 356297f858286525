"""The state of the walkers, and the two things that are done to it: fit and spread.

`fit_mixture` describes where the pool is, and `spread` uses that description to move walkers into
a new pool. Each improves the other. The search, the rescues and the final proposal are all made of
these two steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bvmlib._checks import Array

from . import fitting
from .budget import Budget
from .clustering import fewest_points
from .levels import Level
from .mixture import Mixture, standard
from .moves import Tuning, move
from .pool import Pool, from_prior
from .target import Target
from .weights import NEGLIGIBLE, effective_size, resample

# A fit takes at most this many points, or this many for each independent one if that is more.
# Further points would add time, and little else. Needed by: Rotated box, 20 parameters.
FIT_POINTS, FINAL_FIT_POINTS, FIT_POINTS_EACH = 1000, 2000, 3
POINTS_PER_PARAMETER = 8  # a fit to fewer is blended with the last one
MAX_KEPT_VOLUME = 0.5  # a stage that leaves only a few points has at least halved the volume
AWKWARD_PATIENCE = 2  # levels of cuts, so that a ring is seen in quarters and eighths


@dataclass
class Population:
    """Walkers at one level: where they have been, and how they are best moved."""

    target: Target
    rng: np.random.Generator
    budget: Budget
    level: Level
    pool: Pool
    mixture: Mixture
    tuning: Tuning
    stages: int = 0  # levels passed since the prior


def at_prior(target: Target, rng: np.random.Generator, walkers: int) -> Population:
    budget = Budget(target, walkers)
    pool = from_prior(target, rng, budget.first_draws())
    mixture = Mixture([standard(target.dimension)])
    return Population(target, rng, budget, Level(), pool, mixture, Tuning())


def spread(population: Population, weights: Array | None = None, renewals: float = 1.0) -> Pool:
    """Draw walkers from the pool, by new weights or its own, and move them at the current level."""
    pool, rng, mixture = population.pool, population.rng, population.mixture
    weights = pool.weights() if weights is None else weights
    walkers, max_steps = population.budget.plan_move(renewals)
    start = pool.take(resample(weights, walkers, rng))
    start = start._replace(effective=min(_worth(population, weights), walkers))
    target, level, tuning = population.target, population.level, population.tuning
    pool, population.tuning = move(target, rng, start, level, mixture, tuning, renewals, max_steps)
    return pool


def absorb(population: Population, new: Pool, trust: float) -> None:
    """Add points from the same level, count the old ones by `trust`, and fit again."""
    old = population.pool.counted_as(trust * population.pool.effective)
    population.pool = old.join(new.counted_as(new.effective))
    population.mixture = fit_mixture(population, final=True)


def fit_mixture(
    population: Population, weights: Array | None = None, *, final: bool = False
) -> Mixture:
    """A mixture for the pool, under new weights or its own. A `final` one is fitted with care."""
    pool, last, d = population.pool, population.mixture, population.target.dimension
    weights = pool.weights() if weights is None else weights
    effective = _worth(population, weights)
    rows = np.flatnonzero(weights > NEGLIGIBLE)
    if len(rows) < fewest_points(d):
        kept = min(effective / pool.effective, MAX_KEPT_VOLUME)
        return fitting.shrunk_onto(last, pool.z[rows], weights[rows], kept)

    most = FINAL_FIT_POINTS if final else FIT_POINTS
    most = int(max(most, FIT_POINTS_EACH * effective))
    if len(rows) > most:
        rows, counts = np.unique(resample(weights, most, population.rng), return_counts=True)
        weights = np.bincount(rows, counts / most, len(weights))
    chosen = pool.take(rows)
    points = steadied = fitting.Points(chosen.z, weights[rows], effective)

    if population.stages > 1 and effective < POINTS_PER_PARAMETER * fitting.parameter_count(d):
        steadied = fitting.blended(last, points, population.rng)
    patience = AWKWARD_PATIENCE if _is_awkward(population) else 0
    mixture = fitting.fit(steadied, patience, polish=final)
    if final:
        log_target = population.level.log_density(chosen.z, chosen.distance, chosen.log_like)
        mixture = fitting.patched(mixture, points, log_target)
    return mixture


def _is_awkward(population: Population) -> bool:
    """Whether jumps are accepted less often than they would be in a plain convex region."""
    usual_rate = 0.55 * 0.8**population.target.dimension
    return population.tuning.jumps < usual_rate


def _worth(population: Population, weights: Array) -> float:
    """How many independent points the pool is worth under these weights."""
    pool = population.pool
    # Thinning a pool also breaks up its chains, so it keeps the square root of its share.
    # Needed by: Rotated box, 20 parameters.
    kept = np.sum(weights**2 / pool.weights()) ** -0.5
    return min(effective_size(weights), max(pool.effective * kept, population.budget.fewest))
