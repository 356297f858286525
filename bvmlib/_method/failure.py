"""The account of a calibration that found no agreement."""

from __future__ import annotations

import math

from bvmlib._addons.emulator.emulator import Emulator
from bvmlib._addons.emulator.problem import REMEDY, EmulatedProblem
from bvmlib._checks import Array
from bvmlib._errors import NoAgreementError
from bvmlib._method.agreement.clauses import at_tolerance, tolerance_of
from bvmlib._method.agreement.likelihood import Likelihood
from bvmlib._method.agreement.logic import Agreement, Constant
from bvmlib._method.agreement.needed import RequiredTolerance
from bvmlib._method.agreement.rules import Within
from bvmlib._method.data.data import Data, layout_of

from .problem import Problem, emulator_hint
from .tolerance import SmallestTolerance, minimise_tolerance, polish, really_closest, why_none

COUNTS = (
    "Discrete data equal only whole numbers, which a smooth model never gives. For counts n, use "
    "Data.from_distribution(x, stats.gamma(n + 1)) with Exact(): that is Poisson regression."
)


def closest(
    problem: Problem, likelihood: Likelihood, rule: Agreement, ranked: Array, outcome: str
) -> SmallestTolerance | None:
    """The smallest tolerance, after a search that failed. `ranked` holds its best points."""
    if (needed := needed_for(problem, likelihood, rule)) is None:
        return None
    # The search followed the rule's distance, whose lowest point need not need least.
    if outcome == "converged" and problem.runner.remaining() > 3 * problem.runner.evaluations:
        return minimise_tolerance(problem, needed)[0]
    return polish(problem, needed, ranked)


def needed_for(
    problem: Problem, likelihood: Likelihood, rule: Agreement
) -> RequiredTolerance | None:
    """The tolerance that would mend a failure, if there is one to search for."""
    rule = _remedy(likelihood, rule)
    if tolerance_of(rule) is None or problem.model.random:  # its closest run is only the luckiest
        return None
    recorded = likelihood.counting or not likelihood.bounded
    return RequiredTolerance(problem.data, rule, likelihood.rng, recorded)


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
        f"{problem.runner.limit}), so agreement may yet exist. Raise max_evaluations to find out."
        f"{emulator_hint(problem)}",
        "rough": f"The emulator found nothing that agrees with {rule!r} in {runs}, but is not "
        f"accurate enough to be sure, so agreement may yet exist. {REMEDY}",
        "far": f"No agreement with {rule!r} was reached in {runs}: the search was still moving, "
        "far out in the priors' tails. Move or widen the priors.",
    }.get(outcome, f"No parameters were found that agree with {rule!r}, in {runs}.")
    if likelihood.exact and getattr(likelihood.noise, "discrete", False):
        return NoAgreementError(f"{opening} {COUNTS}")
    spent = outcome in ("budget", "rough")
    if smallest is not None and smallest.tolerance < (tolerance_of(rule) or 0) and spent:
        return NoAgreementError(
            f"The budget was spent: {rule!r} can be met, but max_evaluations="
            f"{problem.runner.limit} left too few evaluations to measure Z. Raise it."
            f"{emulator_hint(problem)}"
            if outcome == "budget"
            else f"{rule!r} can be met, but the emulator is too rough to measure Z. {REMEDY}",
            tolerance=smallest.tolerance,
            parameters=smallest.parameters,
            budget_spent=True,
        )
    if likelihood.counting:
        opening += (
            " No data set drawn from the uncertainty agreed, so agreement may be rare rather than "
            "impossible."
        )
        if not (likelihood.noise.unknowns or problem.model.random):
            opening += " A large data_draws looks harder."
    if outcome == "flat" and smallest is not None:
        opening += (
            " The search ended where the misfit is flat, as rounded outputs make it, so it may "
            "have missed a small region. Narrower priors or a large max_evaluations look harder."
        )
    if smallest is None:
        return NoAgreementError(f"{opening} {why_none(problem)}", budget_spent=spent)
    return below(smallest, _remedy(likelihood, rule), problem.data, opening, spent)


def explain_emulated(
    emulator: Emulator, stand_in: EmulatedProblem, likelihood: Likelihood, rule: Agreement
) -> NoAgreementError:
    """As `explain`, after a search on an emulator. The closest fit that it names is a real run."""
    smallest, sure = None, stand_in.settled
    if (needed := needed_for(stand_in, likelihood, rule)) is not None:
        # The search followed the rule's distance, whose lowest point need not need least.
        stand_in = emulator.learn(stand_in.real, [needed])
        smallest, sure = really_closest(emulator, stand_in, needed), sure and stand_in.settled
    met = smallest is not None and smallest.tolerance < (tolerance_of(rule) or 0)
    sure &= not (met and likelihood.bounded and not likelihood.counting)
    return explain(stand_in.real, likelihood, rule, smallest, "converged" if sure else "rough")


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
        message += f". The points that block it are at {layout_of(data).name_points(shown)}{where}"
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
