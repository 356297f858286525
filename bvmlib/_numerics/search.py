"""Walking a population from the prior to the posterior (sequential Monte Carlo).

Each stage does four things:

1. choose the next level, as far on as the pool allows (levels.py);
2. reweigh the pool for that level;
3. fit a mixture to the points that survive (population.py);
4. resample walkers from them, and spread those out with the mixture's help (population.py).

The product of the stages' survival rates estimates Z. It runs high where the walkers mix slowly, so
it only serves as a check. What the search is for is the final pool and its mixture.
"""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from bvmlib._checks import Array

from . import levels
from .levels import POSTERIOR, Level
from .mixture import Component
from .pool import Pool, from_prior
from .population import Population, at_prior, fit_mixture, spread
from .target import BudgetSpentError, Target
from .weights import resample

MAX_STAGES = 600  # reaches a region of about e⁻⁹⁰⁰ of the prior
GOOD_PROGRESS = 0.6  # walkers that are renewed less than this in a stage are struggling
PLATEAU_RENEWALS = 2  # in each further look at a plateau
ROUNDING = 1e-12  # a threshold this small only marks a Boolean that fails
LEAST_WEIGHT = 1e-100  # a point that is kept needs a weight whose square is not 0


class Stop(Enum):
    """Why a search stopped before it reached agreement."""

    CONVERGED = auto()  # at a distance above 0
    PLATEAU = auto()  # the distance was the same everywhere that it looked
    STAGE_LIMIT = auto()  # the distance was still falling after the last stage
    BUDGET = auto()


class Search:
    """A population on its way to the posterior, and the record of its stages."""

    def __init__(self, target: Target, rng: np.random.Generator, walkers: int = 0) -> None:
        self.population = at_prior(target, rng, walkers)
        self.first = self.population.pool  # the draws from the prior
        self.stop: Stop | None = None
        self.log_evidence, self.variance = 0.0, 0.0  # the search's own estimate
        self.spreads: list[float] = []  # the range of the survivors' distances at each stage
        self.leaders: list[Array] = []  # the best point of each stage
        self.struggled = False
        # What least squares has found, if it was called on.
        self.landmarks: list[tuple[Component, float]] = []  # peaks, with their ln masses
        self.doubts: list[str] = []

    @property
    def pool(self) -> Pool:
        return self.population.pool

    def agrees(self) -> bool:
        return self.population.level.threshold == 0

    def ranked(self) -> Array:
        """The pool's points, nearest to agreement first."""
        return self.pool.z[np.argsort(self.pool.distance)]

    def draws(self, size: int) -> Array:
        """Points from the current level, in random order."""
        return self.pool.z[resample(self.pool.weights(), size, self.population.rng)]

    def run(self, keep: float = 0) -> Search:
        """Go on to the posterior, or until no more than `keep` evaluations are left."""
        while not self.population.budget.is_down_to(keep) and self.step():
            pass
        return self

    def step(self) -> bool:
        """Go on to the next level. False if there is none, or the search has ended."""
        if self.population.level == POSTERIOR or self.stop:
            return False
        try:
            self._stage()
        except BudgetSpentError:
            self.stop = Stop.BUDGET
        return not self.stop

    def _stage(self) -> None:
        population = self.population
        threshold = 0.0 if self.agrees() else self._next_threshold()
        if self.stop:
            return
        level = Level(threshold, _next_beta(population) if threshold == 0 else 0.0)

        weights, log_survival = levels.reweigh(self.pool, population.level, level)
        self.log_evidence += log_survival
        unevenness = np.sum(weights**2 / self.pool.weights()) - 1
        self.variance += max(unevenness, 0) / self.pool.effective
        population.level = level
        population.stages += 1

        population.mixture = fit_mixture(population, weights)
        if self.agrees() and population.budget.skips_moves():
            reweighted = self.pool._replace(visits=weights)
            population.pool = reweighted.take(np.flatnonzero(weights > LEAST_WEIGHT))
        else:
            self._renew(weights)
        if population.stages == MAX_STAGES and not self.agrees():
            self.stop = Stop.STAGE_LIMIT

    def _next_threshold(self) -> float:
        """A tighter threshold. Sets `stop` if there is no use in going on."""
        _explore_plateau(self.population)
        if not levels.count_ahead(self.pool):
            self.stop = Stop.PLATEAU
            return self.population.level.threshold
        threshold = levels.next_threshold(self.pool, self.population.budget.fewest)
        least = self.pool.distance.min()
        self.spreads.append(threshold - least)
        if levels.has_converged(self.spreads, least):
            self.stop = Stop.CONVERGED
        return threshold

    def _renew(self, weights: Array) -> None:
        """Spread the survivors over the new level, and note how that went."""
        population = self.population
        population.pool = spread(population, weights)
        if population.tuning.progress <= GOOD_PROGRESS and population.budget.is_comfortable():
            self.struggled = True  # and not merely for want of steps
        best = self.pool.log_like.argmax() if self.agrees() else self.pool.distance.argmin()
        self.leaders.append(self.pool.z[best])


def _next_beta(population: Population) -> float:
    if population.budget.must_finish_tempering() or population.stages >= MAX_STAGES:
        return 1.0
    return levels.next_beta(population.pool, population.level.beta)


def _explore_plateau(population: Population) -> None:
    """While nearly all of the pool ties for last place, add points in the hope of better ones.

    Needed by: Speck at the prior, and Clause later.
    """
    budget, threshold = population.budget, population.level.threshold
    blind = not ROUNDING < threshold < np.inf  # no slope to follow, so look for longer
    while True:
        pool = population.pool
        looked = pool.visits.sum()
        enough = min(budget.plateau_leads(), len(pool.z) / 2)
        if levels.count_ahead(pool) >= enough or looked >= budget.plateau_draws(blind):
            return
        if population.stages:
            more = spread(population, renewals=PLATEAU_RENEWALS)
        else:
            more = from_prior(population.target, population.rng, budget.more_prior_draws(looked))
        population.pool = pool.join(more)
