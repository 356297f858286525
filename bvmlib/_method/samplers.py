"""Reaching the posterior, or explaining why it cannot be reached."""

from __future__ import annotations

import numpy as np

from bvmlib._method.agreement.clauses import tolerance_of
from bvmlib._method.agreement.likelihood import Likelihood
from bvmlib._method.agreement.logic import Agreement
from bvmlib._numerics.multistart import locate, restart
from bvmlib._numerics.search import Search

from .failure import closest, explain
from .problem import Problem
from .residuals import guide
from .tolerance import OUTCOMES


def find(
    problem: Problem,
    likelihood: Likelihood,
    rule: Agreement,
    rng: np.random.Generator,
    reserve: float = 0,
) -> Search:
    """A search that has reached the posterior. Raises `NoAgreementError` if none can."""
    target = problem.target(likelihood, reserve)._replace(guide=guide(problem, likelihood))
    problem.runner.stage = "searching"
    search = locate(target, rng)
    if not search.agrees():
        problem.runner.stage = "closest fit"
        with target.capped(target.remaining() / 2):  # the rest may yet be needed to measure Z
            smallest = closest(problem, likelihood, rule, search.ranked(), OUTCOMES[search.stop])
        if smallest is not None and smallest.tolerance < (tolerance_of(rule) or 1e-300):
            restart(search, smallest._z)
        if not search.agrees():
            raise explain(problem, likelihood, rule, smallest, OUTCOMES[search.stop])
    return search
