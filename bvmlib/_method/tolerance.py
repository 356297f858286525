"""The smallest tolerance at which a model can agree.

A few stages of the sampler's search show where the good fits lie, and local searches start from
particles far apart. If all of them reach one minimum, that is the answer. If not, the problem has
several basins or is not smooth: the search then runs to its end, and its best point is polished.
"""

import contextlib
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial import distance

from bvmlib._checks import Array
from bvmlib._errors import NoAgreementError
from bvmlib._method.agreement.needed import RequiredTolerance
from bvmlib._method.data.data import layout_of, noise_of
from bvmlib._numerics.levels import SURVIVAL
from bvmlib._numerics.search import Search, Stop
from bvmlib._numerics.target import BudgetSpentError

from .closest_fit import SAME, ClosestFit
from .problem import Limitation, Problem

FIRST_STAGES = 5  # which narrow the search to about 1/3,000 of the prior
FIRST_CALLS, FIRST_SHARE = 60_000, 0.1  # the most that they may cost, outright and of a budget
STARTS, MANY_PARAMETERS = 8, 20  # of the local searches; half as many with more parameters
FEW_PARAMETERS, CHECKING_CALLS = 4, 12_000  # see `_finds_better`; about what five stages take
POLISH_CALLS = 400  # for each parameter: kept back from the search


@dataclass(frozen=True)
class SmallestTolerance:
    """The smallest tolerance found, where, the curve there, and the points that block it."""

    tolerance: float
    parameters: dict[str, float]
    predicted: Array = field(repr=False)
    blocking: tuple[int, ...]
    _z: Array = field(repr=False)


class ToleranceSearch(NamedTuple):
    """What a search for the smallest tolerance found, if anything, and how it ended."""

    smallest: SmallestTolerance | None
    stop: Stop | None
    limitation: Limitation | None

    def require(self, problem: Problem) -> SmallestTolerance:
        if self.smallest is None:
            message = f"No parameters were found that agree at any tolerance. {why_none(problem)}"
            raise NoAgreementError(message, budget_spent=self.stop is Stop.BUDGET)
        return self.smallest


def minimise_tolerance(problem: Problem, required: RequiredTolerance) -> ToleranceSearch:
    """The least tolerance that can be found, and how the search for it ended."""
    closest, stop = ClosestFit(problem, required), None
    if not problem.dimension:
        return ToleranceSearch(polish(problem, required, np.zeros((1, 0))), None, None)
    try:
        with _keeping_a_jacobian(problem):
            stop = _search(closest)
    except BudgetSpentError:
        stop = Stop.BUDGET
    return ToleranceSearch(_result(closest), stop, problem.limitation(stop))


def polish(
    problem: Problem, required: RequiredTolerance, ranked: Array
) -> SmallestTolerance | None:
    """The local minimum near the first of these points (n, d). The next few set the scale."""
    closest = ClosestFit(problem, required)
    with contextlib.suppress(BudgetSpentError):
        closest.evaluate(ranked[:1])
        with _keeping_a_jacobian(problem):
            closest.polish(ranked)
    return _result(closest)


def _search(closest: ClosestFit) -> Stop | None:
    problem, d = closest.problem, closest.problem.dimension
    reserve = min(problem.remaining() / 4, POLISH_CALLS * d)
    search = Search(problem.target(closest.required, reserve), closest.required.rng)
    if closest.uses_slopes:
        for _ in range(_first_stages(search)):
            search.step()
        closest.evaluate(search.ranked()[:1])
        agreed = closest.is_perfect() or closest.has_one_minimum(_scattered_starts(search))
        if closest.is_perfect() or (agreed and not _finds_better(search, closest)):
            return Stop.CONVERGED
    search.run()
    closest.polish(search.ranked())
    if closest.is_perfect():
        return Stop.CONVERGED
    # A population that the budget has thinned can collapse short of the minimum.
    thinned = search.population.budget.small and d > FEW_PARAMETERS
    return Stop.BUDGET if thinned else search.stop


def _first_stages(search: Search) -> int:
    """How many stages to run before the local searches: fewer where a stage may cost more."""
    budget = search.population.budget
    chains, steps = budget.plan_move(length=1)
    allowed = min(FIRST_CALLS, FIRST_SHARE * budget.total)
    return int(min(FIRST_STAGES, allowed // (chains * steps)))


def _finds_better(search: Search, closest: ClosestFit) -> bool:
    """Whether further stages beat the minimum, as they can at a narrow well that no slope leads to.

    Only with few parameters do they stand a chance.
    """
    problem = closest.problem
    if problem.dimension <= FEW_PARAMETERS:
        while problem.runner.evaluations < CHECKING_CALLS and search.step():
            pass
    return search.particles.distance.min() < (1 - SAME) * closest.best.tolerance


def _scattered_starts(search: Search) -> Array:
    """The best particle, and then in turn the survivor farthest from those chosen: (n, d)."""
    ranked = search.ranked()
    survivors = ranked[: max(int(SURVIVAL * len(ranked)), STARTS)]
    starts = survivors[:1]
    while len(starts) < (STARTS if ranked.shape[1] <= MANY_PARAMETERS else STARTS // 2):
        farthest = distance.cdist(survivors, starts).min(axis=1).argmax()
        starts = np.vstack([starts, survivors[farthest]])
    return starts


def _keeping_a_jacobian(problem: Problem) -> AbstractContextManager[None]:
    """A block that leaves enough of the budget to rank the blocking points."""
    return problem.capped(max(problem.remaining() - problem.dimension - 1, 0))


def _result(closest: ClosestFit) -> SmallestTolerance | None:
    if (best := closest.best).tolerance == np.inf:
        return None
    return described(closest.problem, *best, closest.blocking())


def reruns(
    problem: Problem, best: SmallestTolerance, count: int, rng: np.random.Generator
) -> Array:
    """Flat curves at the best parameters: all alike, unless the model is stochastic."""
    if not problem.model.random:
        return np.tile(layout_of(problem.data).flat(best.predicted), (count, 1))
    return problem.predict(problem.coordinates.reseeded(np.tile(best._z, (count, 1)), rng))


def described(
    problem: Problem, tolerance: float, z: Array, predicted: Array, blocking: tuple[int, ...]
) -> SmallestTolerance:
    curve, hidden = layout_of(problem.data).table(predicted), noise_of(problem.data).unknowns
    # An unknown σ has no bearing on the curve, so the search leaves it anywhere.
    parameters = {k: v for k, v in problem.coordinates.parameters(z).items() if k not in hidden}
    return SmallestTolerance(tolerance, parameters, curve, blocking, z)


def why_none(problem: Problem) -> str:
    if problem.runner.undefined > 0.9 * problem.runner.requested:
        return "The model's output was NaN or infinite nearly everywhere; check it and its priors."
    if problem.model.random:
        return (
            "The model is stochastic, so agreement may be rare rather than impossible. Loosen the "
            "tolerance, or judge a few summaries, such as a mean and a spread, and not each point."
        )
    return (
        "A clause that only says True or False gives no direction to search in, so a small region "
        "can be missed. Narrow the priors, or write it as Rule(distance, eps)."
    )
