"""The smallest tolerance at which a model can agree with the data."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from bvmlib._checks import Seed, as_seed
from bvmlib._errors import warn
from bvmlib._method.agreement.clauses import note_on_zero_tolerance, rule_to_vary, split
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.needed import RequiredTolerance
from bvmlib._method.agreement.rules import NO_FACTOR_HELPS
from bvmlib._method.data.data import Data
from bvmlib._method.model.priors import PriorMap
from bvmlib._method.tolerance import SmallestTolerance
from bvmlib._numerics.search import Stop

from .running import running
from .samplers import choose_sampler

UNFINISHED = "The search did not finish, so a smaller tolerance may work."


def smallest_tolerance(
    model: Callable[..., Any],
    data: Data,
    priors: PriorMap,
    agreement: Agreement | None = None,
    *,
    seed: Seed = None,
    sampler: str = "smc",
    max_evaluations: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> SmallestTolerance:
    """The least tolerance at which some parameters that the priors allow agree with the data.

    Uncertain data count as whatever possible values lie closest to the curve, so the answer is 0
    if their uncertainty is unbounded. With a `Rule` or `~` they need not be the best case, and the
    answer for uncertain data is only an upper bound.

    Args:
        model, data, priors: As for `calibrate`. The model must be deterministic.
        agreement: The rule, whose own tolerance is ignored. `Within` by default.
        sampler: "smc", or "emulator" for a slow model. Either way the answer is a real run.
        seed, max_evaluations, executor, progress: As for `calibrate`.

    Returns:
        `.tolerance`, the `.parameters` that reach it, their curve as `.predicted`, and as
        `.blocking` the positions of the points that set it, those most to blame first.

    Examples:
        >>> data = bvm.Data.certain([1, 2, 3], [0.5, 1.1, 1.4])
        >>> priors = {"slope": stats.uniform(0, 1)}
        >>> best = bvm.smallest_tolerance(lambda x, slope: slope * x, data, priors, seed=0)
        >>> print(f"{best.tolerance:.3f}", best.blocking)
        0.100 (1, 2)
    """
    rule, method = split(rule_to_vary(agreement)).curve, choose_sampler(sampler)
    problem = method.problem(model, data, priors, max_evaluations)
    if problem.model.random:
        raise ValueError(
            "A stochastic model has no smallest tolerance that a search could find: it would "
            "report its luckiest run. Use sweep, which shows how Z falls with the tolerance."
        )
    required = RequiredTolerance(data, rule, np.random.default_rng(as_seed(seed)))
    with running(problem.runner, executor, progress):
        search = method.smallest_tolerance(problem, required)
    smallest = search.require(problem)
    if smallest.tolerance > NO_FACTOR_HELPS and (note := note_on_zero_tolerance(rule, data)):
        warn([f"No factor on the tolerance is enough. {note}"])
    if search.limitation:
        warn([f"{UNFINISHED} {search.limitation.cause} {search.limitation.remedy}"])
    elif search.stop is Stop.STAGE_LIMIT:
        warn([f"{UNFINISHED} It ended far out in the priors' tails, so move or widen them."])
    return smallest
