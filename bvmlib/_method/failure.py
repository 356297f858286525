"""The account of a calibration that found no agreement."""

import numpy as np

from bvmlib._checks import Array
from bvmlib._errors import NoAgreementError
from bvmlib._method.agreement.clauses import at_tolerance, note_on_zero_tolerance, tolerance_of
from bvmlib._method.agreement.likelihood import EXACT_AND_CERTAIN, Likelihood
from bvmlib._method.agreement.logic import Agreement, Constant
from bvmlib._method.agreement.needed import RequiredTolerance
from bvmlib._method.agreement.rules import NO_FACTOR_HELPS, Within
from bvmlib._method.data.data import Data, layout_of
from bvmlib._numerics.search import Stop
from bvmlib._text import rounded_up

from .problem import Problem
from .tolerance import SmallestTolerance, minimise_tolerance, polish, why_none

COUNTS = (
    "Discrete data equal only whole numbers, which a smooth model never gives. For counts n, use "
    "Data.from_distribution(x, stats.gamma(n + 1)) with Exact(): that is Poisson regression."
)


def closest(
    problem: Problem, likelihood: Likelihood, rule: Agreement, ranked: Array, stop: Stop | None
) -> SmallestTolerance | None:
    """The smallest tolerance, after a search that failed. `ranked` holds its z, the best first."""
    if (required := tolerance_to_minimise(problem, likelihood, rule)) is None:
        return None
    # The search followed the rule's distance, whose minimum may lie elsewhere.
    if stop is Stop.CONVERGED and problem.remaining() > 3 * problem.runner.evaluations:
        return minimise_tolerance(problem, required).smallest
    return polish(problem, required, ranked)


def tolerance_to_minimise(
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


def exact_and_certain(problem: Problem, rng: np.random.Generator) -> NoAgreementError:
    """The error for `Exact()` with certain data, which names a tolerance that would work."""
    if problem.model.random:
        return NoAgreementError(f"{EXACT_AND_CERTAIN} Whole numbers are equal if Within(0.5).")
    rule = Within(1.0)
    smallest = minimise_tolerance(problem, RequiredTolerance(problem.data, rule, rng)).smallest
    if smallest is None:
        return NoAgreementError(EXACT_AND_CERTAIN)
    return below(smallest, rule, problem.data, EXACT_AND_CERTAIN)


def explain(
    problem: Problem,
    likelihood: Likelihood,
    rule: Agreement,
    smallest: SmallestTolerance | None,
    stop: Stop | None = None,
) -> NoAgreementError:
    """The error for a search that ended without agreement."""
    limitation, runs = problem.limitation(stop), f"{problem.runner.evaluations:,} model evaluations"
    if limitation:
        opening = (
            f"{limitation.cause} Nothing was found that agrees with {rule!r}, but agreement may "
            f"yet exist. {limitation.remedy}"
        )
    elif stop is Stop.STAGE_LIMIT:
        opening = (
            f"No agreement with {rule!r} was reached in {runs}: the search was still moving, far "
            "out in the priors' tails. Move or widen the priors."
        )
    else:
        opening = f"No parameters were found that agree with {rule!r}, in {runs}."
    if likelihood.exact and getattr(likelihood.noise, "discrete", False):
        return NoAgreementError(f"{opening} {COUNTS}")
    if limitation and smallest is not None and smallest.tolerance < (tolerance_of(rule) or 0):
        return NoAgreementError(
            f"{limitation.cause} {rule!r} can be met, but Z could not be measured. "
            f"{limitation.remedy}",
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
            opening += " A large data_draws makes the search more thorough."
    if smallest is None:
        return NoAgreementError(f"{opening} {why_none(problem)}", budget_spent=bool(limitation))
    if stop is Stop.PLATEAU:
        opening += (
            " The search ended where the misfit is flat, as rounded outputs make it, so it may "
            "have missed a small region. Narrower priors or a large max_evaluations make the "
            "search more thorough."
        )
    return below(smallest, _remedy(likelihood, rule), problem.data, opening, bool(limitation))


def below(
    smallest: SmallestTolerance, rule: Agreement, data: Data, opening: str, spent: bool = False
) -> NoAgreementError:
    """The error that says which tolerance would work."""
    if smallest.tolerance > NO_FACTOR_HELPS and (note := note_on_zero_tolerance(rule, data)):
        return NoAgreementError(f"{opening} {note}", blocking=smallest.blocking, budget_spent=spent)
    at = ", ".join(f"{name}={value:.6g}" for name, value in smallest.parameters.items())
    message = f"{opening} The smallest tolerance reached is {smallest.tolerance:.6g}, at {at}"
    if smallest.tolerance:
        message += f", so {at_tolerance(rule, rounded_up(smallest.tolerance * 1.001))!r} would work"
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
