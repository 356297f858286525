"""The mixture that importance sampling draws from.

During the search a poor mixture only slows the walkers, as Metropolis–Hastings corrects for it.
The last one decides the error of ln Z. So it is fitted with more care, to as many points from the
posterior as its pieces need.
"""

from __future__ import annotations

import contextlib
import copy

import numpy as np

from . import fitting
from .importance import Weighted, log_ratio, weigh
from .mixture import Mixture
from .pool import Pool
from .population import Population, absorb, fit_mixture, spread
from .search import LEAST_WEIGHT, Search
from .target import BudgetSpentError, log_prior
from .weights import NEGLIGIBLE, effective_size, normalise, resample

PRIOR_SUFFICES = 0.7  # efficiency of the prior's own draws that a mixture would not beat

# Topping up the pool
TOP_UPS = 6  # the most rounds; each can add pieces, which then want more points
TOP_UP_RENEWALS = 2
BACKING_PIECES = 3  # the backing needs as many points as this many pieces
USABLE_JUMPS = 0.05  # at a lower acceptance rate, the mixture's own draws weigh too unevenly

# Scouting the ends of a bent ridge
BENT = 10  # pieces
PRIOR_VARIES = 0.3  # sd of ln(prior) over the pool, above which the prior is what ends the ridge
SCOUT_PRIOR_POWER = 0.3  # widens the prior by a factor of 1.8
SCOUT_ROUNDS = 3
SCOUT_TRUST = 0.1  # in each earlier round's points, which had gone less far
SCOUT_WEIGHT = 0.2  # of the scouts' mixture, beside the main one

LEARNING_RENEWALS = 3  # for walkers that start from a few heavy draws


def proposal_for(search: Search) -> Mixture | None:
    """The best proposal that the finished search can offer. None stands for the prior."""
    population, first = search.population, search.first
    if effective_size(normalise(first.log_like)[0]) > PRIOR_SUFFICES * len(first.z):
        return None  # Needed by: Loose.
    if _has_enough_points(population):  # otherwise the top-up fits it
        population.mixture = fit_mixture(population, final=True)
    with contextlib.suppress(BudgetSpentError):
        _top_up(population)
        if _needs_scouts(population):
            return _with_scouts(population)
    return population.mixture


def _has_enough_points(population: Population) -> bool:
    """A piece fitted to too few points leaves gaps, which the error bar would not see."""
    each = 200 + 2 * population.target.dimension**2  # four for each entry of a covariance, and more
    return population.pool.effective > each * (len(population.mixture.pieces) + BACKING_PIECES)


def _top_up(population: Population) -> None:
    """Add points from the posterior until every piece has enough. Needed by: Curved ridge."""
    budget = population.budget
    kept = budget.kept_for_weighing()
    for _ in range(TOP_UPS):
        if _has_enough_points(population) or budget.remaining() < kept:
            return
        absorb(population, _more_points(population, kept), budget.trust_in_old_points())


def _more_points(population: Population, kept: float) -> Pool:
    """More points from the posterior. Few walkers are slow to reach its tails; weights are not."""
    precision = population.budget.top_up_by_weights(kept)
    if precision is None or population.tuning.jumps < USABLE_JUMPS:
        return spread(population, renewals=TOP_UP_RENEWALS)
    draws = weigh(population.target, population.rng, population.mixture, *precision)
    count = len(draws.z)
    if count < 2:
        return spread(population)
    # Truncated, as one heavy weight would draw the whole fit to itself.
    weights = np.clip(normalise(draws.log_weights)[0], LEAST_WEIGHT, 2 / np.sqrt(count))
    log_like = draws.log_weights - log_ratio(population.mixture, draws.z)
    worth = effective_size(weights / weights.sum())
    return Pool(draws.z, np.zeros(count), log_like, weights, worth)


def _needs_scouts(population: Population) -> bool:
    """Whether this is a bent ridge that fades out with the prior. No piece's tail follows that."""
    bent = len(population.mixture.pieces) > BENT and population.target.group == 1
    if not bent or not population.budget.allows_scouts():
        return False
    return bool(log_prior(population.pool.z).std() > PRIOR_VARIES)


def _with_scouts(population: Population) -> Mixture:
    """The mixture, backed by one for a flatter prior, under which walkers go further.

    Needed by: Curved ridge.
    """
    scouts = copy.copy(population)
    scouts.level = population.level._replace(prior_power=SCOUT_PRIOR_POWER)
    for _ in range(SCOUT_ROUNDS):
        absorb(scouts, spread(scouts), SCOUT_TRUST)
    parts = scouts.mixture.pieces + scouts.mixture.backing
    extra = [part._replace(weight=SCOUT_WEIGHT * part.weight) for part in parts]
    return Mixture(population.mixture.pieces, population.mixture.backing + extra)


def learn_from(population: Population, draws: Weighted) -> None:
    """Heavy weights mark what the proposal missed, so start walkers there. Needed by: MGH10."""
    weights = normalise(draws.log_weights)[0]
    z = draws.z[np.unique(resample(weights, population.budget.walkers, population.rng))]
    with contextlib.suppress(BudgetSpentError):
        distance, log_like = population.target.evaluate(z)
        found = Pool(z, distance, log_like, np.ones(len(z)), effective_size(weights))
        found = found.take(np.flatnonzero(log_like > -np.inf))  # a noisy one may now be 0
        old = population.pool._replace(visits=population.pool.weights() * len(z))
        population.pool = old.join(found)
        population.pool = spread(population, renewals=LEARNING_RENEWALS)


def refit(draws: Weighted, proposal: Mixture | None) -> Mixture:
    """A proposal for the distribution that these draws from `proposal` are weighted for."""
    weights = normalise(draws.log_weights)[0]
    rows = np.flatnonzero(weights > NEGLIGIBLE)
    points = fitting.Points(draws.z[rows], weights[rows], effective_size(weights))
    log_target = np.log(points.weights) + log_prior(points.z) - log_ratio(proposal, points.z)
    # No walkers say whether the shape is awkward, so allow that it may be.
    mixture = fitting.fit(points, patience=1, polish=True)
    return fitting.patched(mixture, points, log_target)
