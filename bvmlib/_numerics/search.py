"""The search for the posterior: adaptive sequential Monte Carlo, from the prior.

Each stage does four things:

1. choose the next level (levels.py);
2. reweight the particles for that level;
3. fit a mixture to them (population.py);
4. resample them, and move them by Metropolis–Hastings with proposals from the mixture (moves.py).

The product of the stages' mean incremental weights estimates Z. It runs high where the chains mix
slowly, so it serves only as a check. The search is run for its last particles and their mixture.
"""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from bvmlib._checks import Array

from . import levels
from .levels import POSTERIOR, Level
from .mixture import Component
from .particles import Particles, from_prior
from .population import Population, at_prior, fit_mixture, resample_move
from .target import BudgetSpentError, Target
from .weights import LEAST_WEIGHT, resample

MAX_STAGES = 600  # reaches a region of about e⁻⁹⁰⁰ of the prior
GOOD_MIXING = 0.6  # chains that run for less than this share of the planned length mix poorly
PLATEAU_LENGTH = 2  # in relaxation times, of each further run of the chains on a plateau
ROUNDING = 1e-12  # a threshold this small only marks a Boolean rule that fails


class Stop(Enum):
    """Why a search stopped before it reached agreement."""

    CONVERGED = auto()  # at a distance above 0
    PLATEAU = auto()  # the distance was the same everywhere that it looked
    STAGE_LIMIT = auto()  # the distance was still falling after the last stage
    BUDGET = auto()


class Search:
    """A population on its way to the posterior, and the record of its stages."""

    def __init__(self, target: Target, rng: np.random.Generator, chains: int = 0) -> None:
        self.population = at_prior(target, rng, chains)
        self.prior_particles = self.population.particles
        self.stop: Stop | None = None
        self.log_evidence, self.variance = 0.0, 0.0  # a rough ln Z, only to check the final one
        self.distance_ranges: list[float] = []  # of the survivors, at each stage
        self.best_points: list[Array] = []  # one z of shape (d,) for each stage
        self.mixed_poorly = False
        # What multistart.py has found, if it was called on.
        self.modes: list[tuple[Component, float]] = []  # each with ln of its mass
        self.warnings: list[str] = []
        self.other_minima_likely = False

    @property
    def particles(self) -> Particles:
        return self.population.particles

    def agrees(self) -> bool:
        """Whether the threshold has reached 0, so that every particle has L > 0."""
        return self.population.level.threshold == 0

    def fits_poorly(self) -> bool:
        """Whether even the best particle of the posterior leaves more misfit than noise would."""
        guide, best = self.population.target.guide, self.particles.log_like.max()
        return bool(guide and self.population.level == POSTERIOR and best < guide.poor_log_like)

    def ranked(self) -> Array:
        """The particles' z, in shape (n, d), nearest to agreement first."""
        return self.particles.z[np.argsort(self.particles.distance)]

    def draws(self, size: int) -> Array:
        """Equally weighted draws from the current level, in shape (size, d)."""
        return self.particles.z[resample(self.particles.weights(), size, self.population.rng)]

    def run(self, keep: float = 0) -> Search:
        """Go on to the posterior, or until no more than `keep` evaluations are left."""
        while not self.population.budget.is_down_to(keep) and self.step():
            pass
        return self

    def step(self) -> bool:
        """Go on to the next level. False if there is none, or the search has stopped."""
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

        weights, log_increment = levels.reweight(self.particles, population.level, level)
        self.log_evidence += log_increment
        relative_variance = np.sum(weights**2 / self.particles.weights()) - 1
        self.variance += max(relative_variance, 0) / self.particles.ess
        population.level = level
        population.stages += 1

        population.mixture = fit_mixture(population, weights)
        if self.agrees() and population.budget.skips_moves():
            reweighted = self.particles._replace(counts=weights)
            population.particles = reweighted.take(np.flatnonzero(weights > LEAST_WEIGHT))
        else:
            self._move(weights)
        if population.stages == MAX_STAGES and not self.agrees():
            self.stop = Stop.STAGE_LIMIT

    def _next_threshold(self) -> float:
        """A lower threshold. Sets `stop` if there is no use in going on."""
        _explore_plateau(self.population)
        if not levels.count_below_worst(self.particles):
            self.stop = Stop.PLATEAU
            return self.population.level.threshold
        threshold = levels.next_threshold(self.particles, self.population.budget.fewest)
        least = self.particles.distance.min()
        self.distance_ranges.append(threshold - least)
        if levels.has_converged(self.distance_ranges, least):
            self.stop = Stop.CONVERGED
        return threshold

    def _move(self, weights: Array) -> None:
        """Resample by `weights` (n,) and move, and record how well the chains mixed."""
        population = self.population
        population.particles = resample_move(population, weights)
        # With little budget left, the chains are short for want of steps, which is no bad sign.
        if population.tuning.mixing <= GOOD_MIXING and population.budget.is_comfortable():
            self.mixed_poorly = True
        best = (
            self.particles.log_like.argmax() if self.agrees() else self.particles.distance.argmin()
        )
        self.best_points.append(self.particles.z[best])


def _next_beta(population: Population) -> float:
    if population.budget.must_finish_tempering() or population.stages >= MAX_STAGES:
        return 1.0
    return levels.next_beta(population.particles, population.level.beta)


def _explore_plateau(population: Population) -> None:
    """While nearly all the particles tie at the greatest distance, add more to find lower ones.

    Needed by: Speck at the prior, and Clause later.
    """
    budget, threshold = population.budget, population.level.threshold
    blind = not ROUNDING < threshold < np.inf  # no slope led here, so look for longer
    while True:
        particles = population.particles
        tried = particles.counts.sum()
        enough = min(budget.points_off_plateau(), len(particles.z) / 2)
        if levels.count_below_worst(particles) >= enough or tried >= budget.plateau_draws(blind):
            return
        if population.stages:
            more = resample_move(population, length=PLATEAU_LENGTH)
        else:
            more = from_prior(population.target, population.rng, budget.more_prior_draws(tried))
        population.particles = particles.join(more)
