"""The proposal for importance sampling.

During the search a poor mixture only slows the chains, as Metropolis–Hastings corrects for it.
The last mixture decides the error of ln Z. So it is fitted with more care, to as many particles
from the posterior as its clusters need.
"""

import contextlib
import copy

import numpy as np

from . import fitting
from .importance import ImportanceSample, importance_sample, log_ratio
from .mixture import Mixture, Prior, Proposal
from .particles import Particles
from .population import Population, add_particles, fit_mixture, resample_move
from .search import Search
from .target import BudgetSpentError, log_prior
from .weights import LEAST_WEIGHT, NEGLIGIBLE, effective_sample_size, normalise, resample

PRIOR_SUFFICES = 0.7  # ESS per draw from the prior, which a mixture would not beat

# Adding particles for the last fit
MAX_ROUNDS = 6  # each can add clusters, which then need more particles
ROUND_LENGTH = 2  # of the chains, in relaxation times
DEFENSIVE_CLUSTERS = 3  # the defensive components need as many particles as this many clusters
USABLE_RATE = 0.05  # of independence proposals; below it, importance weights are too uneven

# Covering the ends of a curved ridge, by chains under a tempered prior
CURVED = 10  # clusters
PRIOR_VARIES = 0.3  # sd of ln(prior) over the particles, above which the prior ends the ridge
TEMPERED_POWER = 0.3  # widens the prior by a factor of 1.8
TEMPERED_ROUNDS = 3
TEMPERED_DISCOUNT = 0.1  # on each earlier round's particles, which had gone less far
TEMPERED_WEIGHT = 0.2  # of their mixture, beside the main one

RESTART_LENGTH = 3  # in relaxation times, for chains that start from a few heavy draws


def final_proposal(search: Search) -> Proposal:
    """The best proposal that the finished search can offer."""
    population, prior = search.population, search.prior_particles
    if effective_sample_size(normalise(prior.log_like)[0]) > PRIOR_SUFFICES * len(prior.z):
        return Prior(population.target.dimension)  # Needed by: Loose.
    if _has_enough_particles(population):  # otherwise `_top_up` fits it
        population.mixture = fit_mixture(population, final=True)
    with contextlib.suppress(BudgetSpentError):
        _top_up(population)
        if _is_ridge_ended_by_prior(population):
            return _with_tempered_prior(population)
    return population.mixture


def _has_enough_particles(population: Population) -> bool:
    """A cluster fitted to too few particles leaves gaps, which the standard error would not see."""
    each = 200 + 2 * population.target.dimension**2  # four for each entry of a covariance, and more
    clusters = len(population.mixture.clusters) + DEFENSIVE_CLUSTERS
    return population.particles.ess > each * clusters


def _top_up(population: Population) -> None:
    """Add particles from the posterior until every cluster has enough. Needed by: Curved ridge."""
    budget = population.budget
    kept = budget.kept_for_importance()
    for _ in range(MAX_ROUNDS):
        if _has_enough_particles(population) or budget.remaining() < kept:
            return
        add_particles(population, _more_particles(population, kept), budget.top_up_discount())


def _more_particles(population: Population, kept: float) -> Particles:
    """A few chains are slow to reach the tails, so small budgets use importance draws instead."""
    stopping = population.budget.top_up_by_importance(kept)
    if stopping is None or population.tuning.independence_rate < USABLE_RATE:
        return resample_move(population, length=ROUND_LENGTH)
    draws = importance_sample(population.target, population.rng, population.mixture, *stopping)
    count = len(draws.z)
    if count < 2:
        return resample_move(population)
    # Truncated, as one heavy weight would draw the whole fit to itself.
    weights = np.clip(normalise(draws.log_weights)[0], LEAST_WEIGHT, 2 / np.sqrt(count))
    log_like = draws.log_weights - log_ratio(population.mixture, draws.z)
    ess = effective_sample_size(weights / weights.sum())
    return Particles(draws.z, np.zeros(count), log_like, weights, ess)


def _is_ridge_ended_by_prior(population: Population) -> bool:
    """Whether this is a curved ridge that fades with the prior. No cluster's tail follows that."""
    curved = len(population.mixture.clusters) > CURVED and population.target.group == 1
    if not curved or population.budget.small:
        return False
    return bool(log_prior(population.particles.z).std() > PRIOR_VARIES)


def _with_tempered_prior(population: Population) -> Mixture:
    """The mixture, plus defensive components from chains under a flatter prior, which go further.

    Needed by: Curved ridge.
    """
    tempered = copy.copy(population)
    tempered.level = population.level._replace(prior_power=TEMPERED_POWER)
    for _ in range(TEMPERED_ROUNDS):
        add_particles(tempered, resample_move(tempered), TEMPERED_DISCOUNT)
    parts = tempered.mixture.clusters + tempered.mixture.defensive
    extra = [part._replace(weight=TEMPERED_WEIGHT * part.weight) for part in parts]
    return Mixture(population.mixture.clusters, population.mixture.defensive + extra)


def restart_at_heavy_draws(population: Population, draws: ImportanceSample) -> None:
    """Heavy weights mark what the proposal missed, so start chains there. Needed by: MGH10."""
    weights = normalise(draws.log_weights)[0]
    z = draws.z[np.unique(resample(weights, population.budget.chains, population.rng))]
    with contextlib.suppress(BudgetSpentError):
        distance, log_like = population.target.evaluate(z)
        found = Particles(z, distance, log_like, np.ones(len(z)), effective_sample_size(weights))
        found = found.take(np.flatnonzero(log_like > -np.inf))  # a noisy likelihood may now be 0
        old = population.particles._replace(counts=population.particles.weights() * len(z))
        population.particles = old.join(found)
        population.particles = resample_move(population, length=RESTART_LENGTH)


def refit_proposal(draws: ImportanceSample, proposal: Proposal) -> Mixture:
    """A mixture fitted to weighted draws from `proposal` (adaptive importance sampling)."""
    weights = normalise(draws.log_weights)[0]
    rows = np.flatnonzero(weights > NEGLIGIBLE)
    points = fitting.Points(draws.z[rows], weights[rows], effective_sample_size(weights))
    log_target = np.log(points.weights) + log_prior(points.z) - log_ratio(proposal, points.z)
    # There is no acceptance rate to say whether the shape is convex, so allow that it is not.
    mixture = fitting.fit(points, lookahead=1, em=True)
    return fitting.with_tail_components(mixture, points, log_target)
