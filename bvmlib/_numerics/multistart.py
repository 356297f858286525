"""Giving the search walkers in places that it missed.

Walkers can freeze on a thin bent ridge, or lose a mode on the way down. Least squares does well at
both. So when the search shows signs of trouble, climbs are made from several starts (modes.py), and
walkers are seeded at any peak that the mixture does not cover. That only changes the proposal, so
it cannot bias the evidence.
"""

from __future__ import annotations

import contextlib

import numpy as np

from bvmlib._checks import Array

from .fitting import with_defensive
from .levels import POSTERIOR
from .mixture import Component
from .modes import Climber, Peak, basins
from .moves import Tuning
from .particles import Particles
from .population import Population, add_particles, resample_move
from .search import Search, Stop
from .target import BudgetSpentError, Target, log_prior

# Where to climb from
SCATTERED = 8  # a mixture of more pieces suggests a shape that the walkers may not hold
STARTS = 6  # from the prior, and as many again from along the search's path
LATE_STARTS = 2  # from the end of the path, tried first since they have least far to go
ROUGH_STARTS = 36  # from the prior, when climbs are rough

# Which peaks matter
NEGLIGIBLE_LOG_MASS = 8  # this far below the rest, a peak holds about one of 4,000 draws
COVERED_LOG_WEIGHT = 2  # an importance weight this far above the usual one does no harm
SEPARATE = 0.3  # a mode's greatest scale; along a ridge it would be near the prior's 1
MANY_MODES = 4  # if a dozen climbs find more, there are likely to be others

# Spreading the new walkers
SEED_JUMPS = 0.1  # a low guess at their acceptance rate, so that local steps are tried too
SEED_TRUST = 1e-3  # the seeds are peaks, not draws, so they hardly count in the first fit
SETTLING_TRUST = 0.3  # in the points of each earlier round, which had spread less far
SETTLING_ROUNDS = 20
SETTLED_CHANGE, SETTLED_ROUNDS = 0.2, 2  # ln volume changes by less, so many times in a row


def run_search(target: Target, rng: np.random.Generator) -> Search:
    """A search that has reached the posterior, or has given up and says why in its `stop`."""
    search = Search(target, rng)
    if target.guide and _can_climb(target):
        budget, forgiving = search.population.budget, target.guide.forgiving
        search.run(keep=budget.kept_from_smc())
        # The survey below makes rough climbs too, and cheaper ones.
        if _may_have_missed(search) and not (forgiving and budget.optimises_roughly()):
            reseed(search)
        # Walkers can settle in a poor fit that the likelihood forgives, with no sign of trouble.
        # Needed by: Toy model, unknown noise.
        if forgiving:
            reseed(search, survey=True)
    return search.run()


def restart_at(search: Search, z: Array) -> None:
    """Give a search that failed an agreeing point that was found another way. Needed by: Well."""
    with contextlib.suppress(BudgetSpentError):
        _seed(search, [Climber(search.population.target).shape_at(z)])


def reseed(search: Search, *, survey: bool = False) -> None:
    """Start walkers at any peak that least squares finds and the search has missed.

    A `survey` tries every start, however few minima turn up, and then climbs from the best.
    """
    population = search.population
    if not _can_climb(population.target):
        return
    climber = Climber(population.target)
    roughly = survey or population.budget.optimises_roughly()
    starts = _survey(search) if survey else _starts(search)
    with population.budget.for_optimiser():
        peaks = _climb(climber, starts if roughly else starts[: 2 * STARTS], roughly)
    search.modes += [(peak.shape, peak.log_mass()) for peak in peaks]
    greatest = max((peak.log_mass() for peak in peaks), default=-np.inf)
    peaks = [peak for peak in peaks if peak.log_mass() > greatest - NEGLIGIBLE_LOG_MASS]

    if population.budget.may_lose_a_mode(len(climber.minima)):
        search.warnings.append(
            "the misfit has several minima, and so small a budget can miss a mode"
        )
    # Needed by: 16 corners.
    if sum(peak.shape.scales.max() < SEPARATE for peak in peaks) > MANY_MODES:
        search.warnings.append("there are so many separate modes that some may have been missed")

    if population.level == POSTERIOR:
        peaks = [peak for peak in peaks if not _is_covered(peak, population)]
    _seed(search, [peak.shape for peak in peaks])


def _can_climb(target: Target) -> bool:
    return target.guide is not None and target.guide.usable


def _may_have_missed(search: Search) -> bool:
    population, target = search.population, search.population.target
    if search.mixed_poorly:  # Needed by: 16 small corners.
        return True
    # The walkers fill a plane well enough, and a noisy likelihood makes pieces out of nothing.
    # Needed by: ENSO.
    if len(population.mixture.clusters) > SCATTERED and target.dimension > 2 and not target.noisy:
        return True
    hopeless = search.stop in (Stop.CONVERGED, Stop.PLATEAU)
    return population.budget.needs_optimiser(population.stages) and not hopeless


def _climb(climber: Climber, starts: list[Array], roughly: bool) -> list[Peak]:
    """The distinct agreeing peaks, from as many starts as seem worth trying."""
    peaks = []
    with contextlib.suppress(BudgetSpentError):
        for tried, start in enumerate(starts):
            if tried >= _enough_climbs(len(climber.minima)):
                break
            if peak := climber.climb(start, roughly=roughly):
                peaks.append(peak)
    return peaks


def _enough_climbs(minima: int) -> int:
    """The more minima turn up, the more are likely to be left: 6 climbs for 1, 15 for 2."""
    return 3 + 3 * minima**2


def _survey(search: Search) -> list[Array]:
    """The best few of the minima that many starts lead to."""
    # The prior's best draws can all lie in one broad basin, so take others in turn.
    pairs = list(zip(_starts(search), search.prior_particles.z, strict=False))
    starts = [start for pair in pairs for start in pair]
    with search.population.budget.for_optimiser():
        minima, tried = basins(search.population.target, starts)
    # Only the plain draws count, for the same reason.
    if tried // 2 < min(len(pairs), _enough_climbs(max(len(minima), 1))):
        search.warnings.append("too few evaluations were left to rule out a better fit elsewhere")
    return minima[:STARTS]


def _starts(search: Search) -> list[Array]:
    """Points to climb from, the most promising first."""
    path, first = search.best_points or [search.ranked()[0]], search.prior_particles
    # Most are from early stages, when the walkers had not yet settled on one basin.
    # Needed by: MGH17.
    stages = np.unique(np.geomspace(1, len(path), STARTS).round().astype(int))
    leaders = [path[stage - 1] for stage in stages[::-1]]
    prior = first.z[np.lexsort([-first.log_like, first.distance])]
    late, early = leaders[:LATE_STARTS], leaders[LATE_STARTS:]
    return [*late, *prior[:STARTS], *early, *prior[STARTS:ROUGH_STARTS]]


def _is_covered(peak: Peak, population: Population) -> bool:
    """Whether the mixture does justice to a peak, or it is negligible.

    Needed by: Wire, 16 corners.
    """
    pool, mixture = population.particles, population.mixture
    # The mean ln importance weight over the posterior, which is roughly ln Z.
    usual = pool.weights() @ (pool.log_like + log_prior(pool.z) - mixture.log_density(pool.z))
    log_weight = peak.log_height - mixture.log_density(peak.shape.mean[None])[0]
    negligible = peak.log_mass() < usual - NEGLIGIBLE_LOG_MASS
    return bool(log_weight < usual + COVERED_LOG_WEIGHT or negligible)


def _seed(search: Search, shapes: list[Component]) -> None:
    """Add walkers at the centres of these shapes, if they agree, and let them spread."""
    population = search.population
    if not shapes or not population.budget.allows(len(shapes)):
        return
    z = np.array([shape.mean for shape in shapes])
    even = np.full(len(z), 1 / len(z))
    pool = Particles(z, *population.target.evaluate(z), even, population.budget.fewest)
    pool = pool.take(np.flatnonzero(pool.distance == 0))
    if not len(pool.z):
        return

    old = population.particles
    margin = 10 + 2 * z.shape[1]  # well beyond the d/2 by which a draw falls short of its peak
    # Walkers that are stuck far below the new peaks would only blur the fit. Needed by: MGH10.
    outclassed = old.log_like.max() < pool.log_like.max() - margin
    if population.level == POSTERIOR and not outclassed:
        pool = pool.join(old._replace(counts=old.weights()))
        shapes = shapes + population.mixture.clusters
    population.level, population.particles = POSTERIOR, pool
    population.mixture, population.tuning = (
        with_defensive(shapes),
        Tuning(independence_rate=SEED_JUMPS),
    )
    search.stop, search.log_evidence = None, -np.inf  # its own estimate no longer applies
    with contextlib.suppress(BudgetSpentError):
        _settle(population)


def _settle(population: Population) -> None:
    """Spread and fit until the volume that the walkers fill stops changing. Needed by: MGH17."""
    log_volume, steady, trust = -np.inf, 0, SEED_TRUST
    for _ in range(SETTLING_ROUNDS):
        add_particles(population, resample_move(population), trust)
        pool, before, trust = population.particles, log_volume, SETTLING_TRUST
        log_volume = -float(pool.weights() @ population.mixture.log_density(pool.z))
        steady = steady + 1 if abs(log_volume - before) < SETTLED_CHANGE else 0
        if steady == SETTLED_ROUNDS or not population.budget.allows_burn_in():
            return
