"""The smallest tolerance at which a model can agree, and the account of a fit that failed."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize

from bvmlib._addons.emulator.emulator import Emulator
from bvmlib._addons.emulator.problem import REMEDY, EmulatedProblem
from bvmlib._checks import Array, Seed, as_seed
from bvmlib._errors import NoAgreementError, warn
from bvmlib._method.agreement.clauses import split, tolerance_of
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.needed import RequiredTolerance
from bvmlib._method.agreement.rules import Within
from bvmlib._method.data.data import Data, layout_of, noise_of
from bvmlib._numerics.search import Search, Stop
from bvmlib._numerics.target import BudgetSpentError

from .problem import Problem, emulator_hint, is_emulator

OUTCOMES = {
    None: "",
    Stop.CONVERGED: "converged",
    Stop.PLATEAU: "flat",
    Stop.STAGE_LIMIT: "far",
    Stop.BUDGET: "budget",
}
POLISH_STEPS = 100  # of the simplex, for each parameter


@dataclass(frozen=True)
class SmallestTolerance:
    """The smallest tolerance found, where, the curve there, and the points that block it."""

    tolerance: float
    parameters: dict[str, float]
    predicted: Array = field(repr=False)
    blocking: tuple[int, ...]
    _z: Array = field(repr=False)


def smallest_tolerance(
    model: Callable[..., Any],
    data: Data,
    priors: Mapping[Any, Any],
    agreement: Agreement | None = None,
    *,
    seed: Seed = None,
    sampler: str = "smc",
    max_evaluations: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> SmallestTolerance:
    """The least tolerance at which some parameters that the priors allow agree with the data.

    Uncertain data count as whatever possible values lie closest
    to the curve, so the answer is 0 if their uncertainty is unbounded. With a `Rule` or `~` they
    need not be the best case, and the answer for uncertain data is only an upper bound.

    Args:
        model, data, priors: As for `calibrate`. The model must be deterministic.
        agreement: The rule, whose own tolerance is ignored. `Within` by default.
        sampler: "smc", or "emulator" for a slow model. Either way the answer is a real run.
        seed, max_evaluations, executor, progress: As for `calibrate`.

    Returns:
        `.tolerance`, the `.parameters` that reach it, their curve as `.predicted`, and as
        `.blocking` the positions of the points that set it.

    Examples:
        >>> data = bvm.Data.certain([1, 2, 3], [0.5, 1.1, 1.4])
        >>> priors = {"slope": stats.uniform(0, 1)}
        >>> best = bvm.smallest_tolerance(lambda x, slope: slope * x, data, priors, seed=0)
        >>> print(f"{best.tolerance:.3f}", best.blocking)
        0.100 (1, 2)
    """
    rule = rule_to_vary(agreement)
    problem = Problem(model, data, priors, executor, max_evaluations, is_emulator(sampler))
    if problem.model.random:
        raise ValueError(
            "A stochastic model has no smallest tolerance that a search could find: it would "
            "report its luckiest run. Use sweep, which shows how Z falls with the tolerance."
        )
    rng = np.random.default_rng(as_seed(seed))
    with problem.progress(progress):
        if is_emulator(sampler):
            smallest, outcome = by_emulator(problem, split(rule)[0], rng)
        else:
            problem.probe(rng)
            smallest, outcome = minimise_tolerance(
                problem, RequiredTolerance(data, split(rule)[0], rng)
            )
    if smallest is None:
        raise no_tolerance(problem, outcome)
    remedy = {
        "budget": f"Raise max_evaluations.{emulator_hint(problem)}",
        "far": "Move or widen the priors.",
        "rough": REMEDY,
    }.get(outcome)
    if remedy:
        warn([f"The tolerance was still falling, so a smaller one may work. {remedy}"])
    return smallest


def rule_to_vary(agreement: Agreement | None) -> Agreement:
    """The rule whose tolerance is to be varied."""
    rule = Within(1.0) if agreement is None else agreement
    if tolerance_of(split(rule)[0]) is None:
        raise ValueError(f"{rule!r} has no tolerance to vary; for a Rule, give it an eps")
    return rule


def minimise_tolerance(
    problem: Problem, needed: RequiredTolerance
) -> tuple[SmallestTolerance | None, str]:
    """A population finds the basin, and a local search its floor. Also returns how it ended."""
    if not problem.dimension:
        return polish(problem, needed, np.zeros((1, 0))), ""
    reserve = min(problem.runner.remaining() / 4, 4 * POLISH_STEPS * problem.dimension)
    search = Search(problem.target(needed, reserve), needed.rng).run()
    return polish(problem, needed, search.ranked()), OUTCOMES[search.stop]


def by_emulator(
    problem: Problem, rule: Agreement, rng: np.random.Generator
) -> tuple[SmallestTolerance | None, str]:
    """As `minimise_tolerance`, for a slow model that has not been run yet."""
    needed = RequiredTolerance(problem.data, rule, rng)
    with problem.runner.overlapping():
        emulator = Emulator(problem, needed.likelihood, rng)
        stand_in = emulator.learn(problem, [needed])
        smallest = really_closest(emulator, stand_in, needed)
        emulator.confirm()
    return smallest, "converged" if stand_in.settled else "rough"


def really_closest(
    emulator: Emulator, stand_in: EmulatedProblem, needed: RequiredTolerance
) -> SmallestTolerance | None:
    """The best real run, once the model has been run where the emulator does best."""
    hoped = minimise_tolerance(stand_in, needed)[0]
    z = np.zeros((0, stand_in.dimension)) if hoped is None else hoped._z[None]
    tolerance, z, curve = emulator.closest(needed, z)
    if tolerance == np.inf:
        return None
    return described(stand_in, tolerance, z, curve, needed.blocking(curve, tolerance))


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


def no_tolerance(problem: Problem, outcome: str) -> NoAgreementError:
    message = f"No parameters were found that agree at any tolerance. {why_none(problem)}"
    return NoAgreementError(message, budget_spent=outcome == "budget")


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
    parameters = {k: v for k, v in problem.parameters(z).items() if k not in hidden}
    return SmallestTolerance(tolerance, parameters, curve, blocking, z)


def why_none(problem: Problem) -> str:
    if problem.runner.undefined > 0.9 * problem.runner.rows:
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
