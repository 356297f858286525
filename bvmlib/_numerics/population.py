"""The state of the SMC sampler, and the two steps that act on it.

`fit_mixture` fits a mixture to the particles, and `resample_move` makes new particles with
proposals from that mixture. Each improves the other. The search, its restarts and the final
proposal are all made of these two steps. Where they take `weights`, of shape (n,), those replace
the particles' own.
"""

from dataclasses import dataclass

import numpy as np

from bvmlib._checks import Array

from . import fitting
from .budget import Budget
from .clustering import fewest_points
from .levels import Level
from .mixture import Mixture, standard
from .moves import Tuning, move
from .particles import Particles, from_prior
from .target import Target
from .weights import NEGLIGIBLE, effective_sample_size, resample

# A fit takes at most this many points, or this many times their ESS if that is more. Further points
# would add time, and little else. Needed by: Rotated box, 20 parameters.
FIT_POINTS, FINAL_FIT_POINTS, FIT_POINTS_PER_ESS = 1000, 2000, 3
ESS_PER_PARAMETER = 8  # of a component; a fit to fewer is shrunk toward the last fit
MAX_KEPT_VOLUME = 0.5  # a stage that leaves only a few points has at least halved the volume
NONCONVEX_LOOKAHEAD = 2  # levels of splits, so that a ring is seen in quarters and eighths


@dataclass
class Population:
    """The particles at one level, and the Markov kernel that moves them."""

    target: Target
    rng: np.random.Generator
    budget: Budget
    level: Level
    particles: Particles
    mixture: Mixture
    tuning: Tuning
    stages: int = 0  # levels passed since the prior


def at_prior(target: Target, rng: np.random.Generator, chains: int) -> Population:
    budget = Budget(target, chains)
    particles = from_prior(target, rng, budget.first_draws())
    mixture = Mixture([standard(target.dimension)])
    return Population(target, rng, budget, Level(), particles, mixture, Tuning())


def resample_move(
    population: Population, weights: Array | None = None, length: float = 1.0
) -> Particles:
    """Start chains at resampled particles, and run them for `length` relaxation times."""
    particles, rng, mixture = population.particles, population.rng, population.mixture
    weights = particles.weights() if weights is None else weights
    chains, max_steps = population.budget.plan_move(length)
    start = particles.take(resample(weights, chains, rng))
    start = start._replace(ess=min(_reweighted_ess(population, weights), chains))
    target, level, tuning = population.target, population.level, population.tuning
    moved, population.tuning = move(target, rng, start, level, mixture, tuning, length, max_steps)
    return moved


def add_particles(population: Population, new: Particles, discount: float) -> None:
    """Add particles of the same level, multiply the old ones' ESS by `discount`, and refit."""
    old = population.particles.with_ess(discount * population.particles.ess)
    population.particles = old.join(new.with_ess(new.ess))
    population.mixture = fit_mixture(population, final=True)


def fit_mixture(
    population: Population, weights: Array | None = None, *, final: bool = False
) -> Mixture:
    """A mixture for the particles. A `final` one gets more points, EM and tail components."""
    particles, last, d = population.particles, population.mixture, population.target.dimension
    weights = particles.weights() if weights is None else weights
    ess = _reweighted_ess(population, weights)
    rows = np.flatnonzero(weights > NEGLIGIBLE)
    if len(rows) < fewest_points(d):
        volume = min(ess / particles.ess, MAX_KEPT_VOLUME)
        return fitting.kernel_mixture(last, particles.z[rows], weights[rows], volume)

    most = FINAL_FIT_POINTS if final else FIT_POINTS
    most = int(max(most, FIT_POINTS_PER_ESS * ess))
    if len(rows) > most:
        rows, counts = np.unique(resample(weights, most, population.rng), return_counts=True)
        weights = np.bincount(rows, counts / most, len(weights))
    chosen = particles.take(rows)
    points = regularised = fitting.Points(chosen.z, weights[rows], ess)

    if population.stages > 1 and ess < ESS_PER_PARAMETER * fitting.parameter_count(d):
        regularised = fitting.with_pseudo_points(last, points, population.rng)
    lookahead = NONCONVEX_LOOKAHEAD if _seems_nonconvex(population) else 0
    mixture = fitting.fit(regularised, lookahead, em=final)
    if final:
        log_target = population.level.log_density(chosen.z, chosen.distance, chosen.log_like)
        mixture = fitting.with_tail_components(mixture, points, log_target)
    return mixture


def _seems_nonconvex(population: Population) -> bool:
    """Whether independence proposals are accepted less often than in a convex region."""
    convex_rate = 0.55 * 0.8**population.target.dimension
    return population.tuning.independence_rate < convex_rate


def _reweighted_ess(population: Population, weights: Array) -> float:
    """The particles' ESS under these weights, allowing for the correlation within chains."""
    particles = population.particles
    # Reweighting also thins the chains, which lessens that correlation. So the ESS falls only by
    # the square root of the usual factor. Needed by: Rotated box, 20 parameters.
    factor = np.sum(weights**2 / particles.weights()) ** -0.5
    return min(
        effective_sample_size(weights), max(particles.ess * factor, population.budget.fewest)
    )
