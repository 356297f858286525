"""The smallest tolerance at which a model can agree, and the account of a fit that failed."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize

from .._agreement import (
    Agreement,
    Constant,
    Likelihood,
    Needed,
    Within,
    at_tolerance,
    split,
    tolerance_of,
)
from .._checks import Array, Seed, as_seed
from .._data import Data
from .._errors import NoAgreementError, warn
from .._samplers import BudgetSpentError, Search
from .problem import Problem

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
    priors: Mapping[str, Any],
    agreement: Agreement | None = None,
    *,
    seed: Seed = None,
    max_evaluations: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> SmallestTolerance:
    """The least tolerance at which some parameters that the priors allow agree with the data.

    The rule is `Within` unless given. Uncertain data count as whatever possible values lie closest
    to the curve, so the answer is 0 if their uncertainty is unbounded. With a `Rule` or `~` they
    need not be the best case, and the answer for uncertain data is only an upper bound.
    """
    rule = rule_to_vary(agreement)
    problem = Problem(model, data, priors, executor, max_evaluations)
    rng = np.random.default_rng(as_seed(seed))
    with problem.progress(progress):
        problem.probe(rng)
        smallest, outcome = minimise_tolerance(problem, split(rule)[0], rng)
    if smallest is None:
        raise no_tolerance(problem, outcome)
    if outcome in ("budget", "far"):
        remedy = "Raise max_evaluations" if outcome == "budget" else "Move or widen the priors"
        warn([f"The tolerance was still falling, so a smaller one may work. {remedy}."])
    return smallest


def rule_to_vary(agreement: Agreement | None) -> Agreement:
    """The rule whose tolerance is to be varied."""
    rule = Within(1.0) if agreement is None else agreement
    if tolerance_of(split(rule)[0]) is None:
        raise ValueError(f"{rule!r} has no tolerance to vary; for a Rule, give it an eps")
    return rule


def minimise_tolerance(
    problem: Problem, rule: Agreement, rng: np.random.Generator, recorded: bool = False
) -> tuple[SmallestTolerance | None, str]:
    """A population finds the basin, and a local search its floor. Also returns how it ended."""
    needed = Needed(problem.data, rule, rng, recorded)
    if not problem.dimension:
        return _polish(problem, needed, np.zeros((1, 0))), ""
    reserve = min(problem.runner.remaining() / 4, 4 * POLISH_STEPS * problem.dimension)
    search = Search(problem.target(needed, reserve), rng).run()
    return _polish(problem, needed, search.ranked()), search.outcome


def _polish(problem: Problem, needed: Needed, ranked: Array) -> SmallestTolerance | None:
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
    curve = predicted.reshape(problem.data.y.shape)
    blocking = needed.blocking(predicted, tolerance)
    return SmallestTolerance(tolerance, problem.parameters(z), curve, blocking, z)


def closest(
    problem: Problem, likelihood: Likelihood, rule: Agreement, ranked: Array, outcome: str
) -> SmallestTolerance | None:
    """The smallest tolerance, after a search that failed. `ranked` holds its best points."""
    rule = _remedy(likelihood, rule)
    if tolerance_of(rule) is None:
        return None
    recorded = likelihood.counting or not likelihood.bounded
    # The search followed the rule's distance, whose lowest point need not need least.
    if outcome == "converged" and problem.runner.remaining() > 3 * problem.runner.evaluations:
        return minimise_tolerance(problem, rule, likelihood.rng, recorded)[0]
    return _polish(problem, Needed(problem.data, rule, likelihood.rng, recorded), ranked)


def _remedy(likelihood: Likelihood, rule: Agreement) -> Agreement:
    """The rule whose tolerance can mend a failure."""
    return Within(1.0) if likelihood.exact and isinstance(likelihood.rule, Constant) else rule


def explain(
    problem: Problem,
    likelihood: Likelihood,
    rule: Agreement,
    smallest: SmallestTolerance | None,
    outcome: str,
) -> NoAgreementError:
    """The error for a search that ended without agreement."""
    runs = f"{problem.runner.evaluations:,} model evaluations"
    opening = {
        "budget": f"The budget was spent before anything agreed with {rule!r} (max_evaluations="
        f"{problem.runner.limit}), so agreement may yet exist. Raise max_evaluations to find out.",
        "far": f"No agreement with {rule!r} was reached in {runs}: the search was still moving, "
        "far out in the priors' tails. Move or widen the priors.",
    }.get(outcome, f"No parameters were found that agree with {rule!r}, in {runs}.")
    if likelihood.exact and getattr(likelihood.noise, "discrete", False):
        return NoAgreementError(
            f"{opening} Discrete data equal only whole numbers: use Within(0.5)."
        )
    if (
        smallest is not None
        and smallest.tolerance < (tolerance_of(rule) or 0)
        and outcome == "budget"
    ):
        return NoAgreementError(
            f"The budget was spent: {rule!r} can be met, but max_evaluations="
            f"{problem.runner.limit} left too few evaluations to measure Z. Raise it.",
            tolerance=smallest.tolerance,
            parameters=smallest.parameters,
            budget_spent=True,
        )
    if likelihood.counting:
        opening += (
            " No data set drawn from the uncertainty agreed, so agreement may be rare rather than "
            "impossible; a large data_draws looks harder."
        )
    if smallest is None:
        return NoAgreementError(f"{opening} {_why_none(problem)}", budget_spent=outcome == "budget")
    return below(smallest, _remedy(likelihood, rule), problem.data, opening, outcome == "budget")


def no_tolerance(problem: Problem, outcome: str) -> NoAgreementError:
    message = f"No parameters were found that agree at any tolerance. {_why_none(problem)}"
    return NoAgreementError(message, budget_spent=outcome == "budget")


def below(
    smallest: SmallestTolerance, rule: Agreement, data: Data, opening: str, spent: bool = False
) -> NoAgreementError:
    """The error that says which tolerance would work."""
    at = ", ".join(f"{name}={value:.6g}" for name, value in smallest.parameters.items())
    message = f"{opening} The smallest tolerance reached is {smallest.tolerance:.6g}, at {at}"
    if smallest.tolerance:
        message += (
            f", so {at_tolerance(rule, _rounded_up(smallest.tolerance * 1.001))!r} would work"
        )
    if smallest.blocking:
        shown = list(smallest.blocking[:8])
        where = f" (x = {', '.join(f'{x:.6g}' for x in data.x[shown])})" if data.x.ndim == 1 else ""
        message += f". The points that block it are at positions {shown}{where}"
    return NoAgreementError(
        message + ".",
        tolerance=smallest.tolerance,
        parameters=smallest.parameters,
        blocking=smallest.blocking,
        budget_spent=spent,
    )


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.ceil(value / unit) * unit


def _why_none(problem: Problem) -> str:
    if problem.undefined > max(0.9 * (problem.runner.evaluations - 20), 0):
        return "The model's output was NaN or infinite nearly everywhere; check it and its priors."
    return (
        "A clause that only says True or False gives no direction to search in, so a small region "
        "can be missed. Narrow the priors, or write it as Rule(distance, eps)."
    )
