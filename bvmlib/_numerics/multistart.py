"""Multistart optimisation, to give the search particles at modes that it missed.

Chains can freeze on a thin curved ridge, or lose a mode on the way down. Least squares does well at
both. So when the search shows signs of trouble, it is run from several starts (modes.py), and new
chains start at any mode that the mixture does not cover. That only changes the proposal, so it
cannot bias the evidence.
"""

import contextlib

import numpy as np

from bvmlib._checks import Array

from .fitting import with_defensive
from .levels import POSTERIOR
from .mixture import Component
from .modes import Mode, ModeFinder, distinct_minima
from .moves import Tuning
from .particles import Particles
from .population import Population, add_particles, resample_move
from .search import Search, Stop
from .target import BudgetSpentError, Guide, Target, log_prior

# Where to start from
SCATTERED = 8  # a mixture of more clusters suggests a shape that the particles may not hold
STARTS = 6  # from the prior, and as many again from along the search's path
LATE_STARTS = 2  # from the end of the path, tried first since they have least far to go
ROUGH_STARTS = 36  # from the prior, when the fits are rough

# Which modes matter
NEGLIGIBLE_LOG_MASS = 8  # this far below the rest, a mode holds about one of 4,000 draws
COVERED_LOG_WEIGHT = 2  # an importance weight this far above the usual one does no harm
SEPARATE = 0.3  # a mode's greatest scale; along a ridge it would be near the prior's 1
UNEQUAL_MISFITS = 10  # in −2 ln L: minima this far apart are not copies of one by a symmetry
MANY_MODES = 4  # if a dozen starts find more, there are likely to be others

# The burn-in of the new chains
FIRST_RATE = 0.1  # a low guess at the acceptance of independence proposals, so that pCN is tried
FIRST_DISCOUNT = 1e-3  # the starts are modes, not draws, so they hardly count in the first fit
BURN_IN_DISCOUNT = 0.3  # on the particles of each earlier round, which had gone less far
BURN_IN_ROUNDS = 20
STEADY_CHANGE, STEADY_ROUNDS = 0.2, 2  # the entropy changes by less, so many times in a row


def run_search(target: Target, rng: np.random.Generator) -> Search:
    """A search that has reached the posterior, or has given up and says why in its `stop`."""
    return start_search(target, rng).run()


def start_search(target: Target, rng: np.random.Generator) -> Search:
    """Search, with the help of least squares. On a small budget it may still have to `run` on."""
    search = Search(target, rng)
    if (guide := target.guide) and guide.usable:
        budget = search.population.budget
        search.run(keep=budget.kept_from_smc())
        # The survey below makes rough fits too, and cheaper ones.
        if _may_have_missed(search) and not (guide.robust and budget.small):
            add_missed_modes(search)
        # A robust likelihood has a broad mode at a poor fit, where the particles can settle with
        # no sign of trouble. Needed by: Toy model, unknown noise.
        if guide.robust:
            add_missed_modes(search, survey=True)
    return search


def restart_at(search: Search, z: Array) -> None:
    """Give a failed search an agreeing point (d,) that was found another way. Needed by: Well."""
    target = search.population.target
    assert target.guide is not None
    with contextlib.suppress(BudgetSpentError):
        _start_chains(search, [ModeFinder(target, target.guide, rough=True).shape_at(z)])


def add_missed_modes(search: Search, *, survey: bool = False) -> None:
    """Start chains at any mode that least squares finds and the search has missed.

    A `survey` first tries every start, however few minima turn up, and goes on from the best.
    """
    population, guide = search.population, search.population.target.guide
    if not (guide and guide.usable):
        return
    rough = survey or population.budget.small
    finder = ModeFinder(population.target, guide, rough=rough)
    starts = _survey(search, guide) if survey else _starts(search)
    with population.budget.for_optimiser():
        modes, tried = _find_modes(finder, starts if rough else starts[: 2 * STARTS])
    if tried < STARTS or np.ptp(finder.misfits) > UNEQUAL_MISFITS:
        search.other_minima_likely = True
    search.modes += [(mode.shape, mode.log_mass()) for mode in modes]
    greatest = max((mode.log_mass() for mode in modes), default=-np.inf)
    modes = [mode for mode in modes if mode.log_mass() > greatest - NEGLIGIBLE_LOG_MASS]

    if population.budget.may_lose_a_mode(len(finder.minima)):
        search.warnings.append(
            "the misfit has several minima, and so small a budget can miss a mode"
        )
    # Needed by: 16 corners.
    if sum(mode.shape.scales.max() < SEPARATE for mode in modes) > MANY_MODES:
        search.warnings.append("there are so many separate modes that some may have been missed")

    if population.level == POSTERIOR:
        modes = [mode for mode in modes if not _is_covered(mode, population)]
    _start_chains(search, [mode.shape for mode in modes])


def _may_have_missed(search: Search) -> bool:
    population, target = search.population, search.population.target
    if search.mixed_poorly or search.fits_poorly():  # Needed by: 16 small corners, Crauste.
        return True
    # The particles fill a plane well enough, and a noisy likelihood makes clusters out of nothing.
    # Needed by: ENSO.
    if len(population.mixture.clusters) > SCATTERED and target.dimension > 2 and not target.noisy:
        return True
    hopeless = search.stop in (Stop.CONVERGED, Stop.PLATEAU)
    return population.budget.needs_optimiser(population.stages) and not hopeless


def _find_modes(finder: ModeFinder, starts: list[Array]) -> tuple[list[Mode], int]:
    """The distinct agreeing modes, and how many of the starts were followed to their end."""
    modes, tried = [], 0
    with contextlib.suppress(BudgetSpentError):
        while tried < min(len(starts), _enough_starts(len(finder.minima))):
            if mode := finder.find(starts[tried]):
                modes.append(mode)
            tried += 1
    return modes, tried


def _enough_starts(minima: int) -> int:
    """The more minima turn up, the more are likely to be left: 6 starts for 1, and 15 for 2."""
    return 3 + 3 * minima**2


def _survey(search: Search, guide: Guide) -> list[Array]:
    """The best few of the minima that many starts lead to."""
    # The prior's best draws can all lie in one broad basin, so alternate them with random draws.
    pairs = list(zip(_starts(search), search.prior_particles.z, strict=False))
    starts = [start for pair in pairs for start in pair]
    with search.population.budget.for_optimiser():
        minima, tried = distinct_minima(search.population.target, guide, starts)
    # Only the random draws count, for the same reason.
    if tried // 2 < min(len(pairs), _enough_starts(max(len(minima), 1))):
        search.warnings.append("too few evaluations were left to rule out a better fit elsewhere")
    return minima[:STARTS]


def _starts(search: Search) -> list[Array]:
    """Points (d,) to start from, the most promising first."""
    path, prior = search.best_points or [search.ranked()[0]], search.prior_particles
    # Most are from early stages, when the particles had not yet settled on one basin.
    # Needed by: MGH17.
    stages = np.unique(np.geomspace(1, len(path), STARTS).round().astype(int))
    on_path = [path[stage - 1] for stage in stages[::-1]]
    ranked = prior.z[np.lexsort([-prior.log_like, prior.distance])]
    late, early = on_path[:LATE_STARTS], on_path[LATE_STARTS:]
    return [*late, *ranked[:STARTS], *early, *ranked[STARTS:ROUGH_STARTS]]


def _is_covered(mode: Mode, population: Population) -> bool:
    """Whether a mode's importance weight is moderate, or its mass is negligible.

    Needed by: Wire, 16 corners.
    """
    particles, mixture = population.particles, population.mixture
    log_weights = particles.log_like + log_prior(particles.z) - mixture.log_density(particles.z)
    usual = particles.weights() @ log_weights  # roughly ln Z
    log_weight = mode.log_density - mixture.log_density(mode.shape.mean[None]).item()
    negligible = mode.log_mass() < usual - NEGLIGIBLE_LOG_MASS
    return bool(log_weight < usual + COVERED_LOG_WEIGHT or negligible)


def _start_chains(search: Search, shapes: list[Component]) -> None:
    """Add particles at the means of these components, if they agree, and burn in their chains."""
    population = search.population
    if not shapes or population.budget.remaining() < len(shapes):
        return
    z = np.array([shape.mean for shape in shapes])
    equal = np.full(len(z), 1 / len(z))
    new = Particles(z, *population.target.evaluate(z), equal, population.budget.fewest)
    new = new.take(np.flatnonzero(new.distance == 0))
    if not len(new.z):
        return

    old = population.particles
    margin = 10 + 2 * z.shape[1]  # well beyond the d/2 by which a draw's ln L is below its mode's
    # Particles that are stuck far below the new modes would only blur the fit. Needed by: MGH10.
    negligible = old.log_like.max() < new.log_like.max() - margin
    if population.level == POSTERIOR and not negligible:
        new = new.join(old._replace(counts=old.weights()))
        shapes = shapes + population.mixture.clusters
    population.level, population.particles = POSTERIOR, new
    population.mixture = with_defensive(shapes)
    population.tuning = Tuning(independence_rate=FIRST_RATE)
    search.stop, search.log_evidence = None, -np.inf  # its own estimate no longer applies
    with contextlib.suppress(BudgetSpentError):
        _burn_in(population)


def _burn_in(population: Population) -> None:
    """Move and refit until the particles' entropy stops changing. Needed by: MGH17."""
    entropy, steady, discount = -np.inf, 0, FIRST_DISCOUNT
    for _ in range(BURN_IN_ROUNDS):
        add_particles(population, resample_move(population), discount)
        particles, before, discount = population.particles, entropy, BURN_IN_DISCOUNT
        entropy = -float(particles.weights() @ population.mixture.log_density(particles.z))
        steady = steady + 1 if abs(entropy - before) < STEADY_CHANGE else 0
        if steady == STEADY_ROUNDS or not population.budget.allows_burn_in():
            return
