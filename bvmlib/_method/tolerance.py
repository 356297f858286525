"""The smallest tolerance at which a model can agree."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from bvmlib._checks import Array
from bvmlib._errors import NoAgreementError
from bvmlib._method.agreement.needed import RequiredTolerance
from bvmlib._method.data.data import layout_of, noise_of
from bvmlib._numerics.search import Search, Stop
from bvmlib._numerics.target import BudgetSpentError

from .problem import Limitation, Problem

POLISH_STEPS = 100  # of the simplex, for each parameter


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


def minimise_tolerance(problem: Problem, needed: RequiredTolerance) -> ToleranceSearch:
    """A population finds the basin, and a local search its minimum."""
    if not problem.dimension:
        return ToleranceSearch(polish(problem, needed, np.zeros((1, 0))), None, None)
    reserve = min(problem.remaining() / 4, 4 * POLISH_STEPS * problem.dimension)
    search = Search(problem.target(needed, reserve), needed.rng).run()
    smallest = polish(problem, needed, search.ranked())
    return ToleranceSearch(smallest, search.stop, problem.limitation(search.stop))


def polish(problem: Problem, needed: RequiredTolerance, ranked: Array) -> SmallestTolerance | None:
    """Improve on the first of these points, using the next few to set the scale."""
    d = problem.dimension
    found: list[Any] = []

    def cost(z: Array) -> float:
        predicted = problem.predict(z[None])
        value = float(needed(predicted)[0][0])
        if not found or value < found[0]:
            found[:] = value, z.copy(), predicted[0]
        return min(value, 1e300)

    with contextlib.suppress(BudgetSpentError):
        first = cost(ranked[0])
        if 0 < first < 1e300 and len(ranked) > d > 0:
            options = {"initial_simplex": ranked[: d + 1], "maxfev": POLISH_STEPS * d}
            options |= {"adaptive": d > 2, "xatol": np.inf, "fatol": 1e-8 * first}
            optimize.minimize(cost, ranked[0], method="Nelder-Mead", options=options)
    if not found or found[0] == np.inf:
        return None
    tolerance, z, predicted = found
    return described(problem, tolerance, z, predicted, needed.blocking(predicted, tolerance))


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
