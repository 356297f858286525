"""Finding the posterior: a population first, and an optimiser where the population may fall short.

Walkers can freeze on a thin curved ridge, and a small budget leaves too few of them to hold every
mode. Least squares does well at both. It only seeds more walkers, so it cannot bias the evidence.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from .._agreement.likelihood import Likelihood
from .._agreement.rules import Agreement
from .._samplers.mixture import Component
from .._samplers.search import POSTERIOR, Search
from .._samplers.target import BudgetSpentError
from .misfit import Misfit
from .problem import Problem
from .tolerance import closest, explain

STARTS = 6  # from the prior, and as many again from along the search's path


def find(
    problem: Problem,
    likelihood: Likelihood,
    rule: Agreement,
    rng: np.random.Generator,
    reserve: float = 0,
) -> Search:
    """A search that has reached the posterior. Raises `NoAgreementError` if none can."""
    search, misfit = Search(problem.target(likelihood, reserve), rng), Misfit(problem, likelihood)
    if misfit.usable:
        search.run(keep=0.7 * search.budget if search.sparse else 0)
        hopeless = search.outcome in ("converged", "flat") and not search.struggled
        scattered = (
            len(search.mixture.pieces) > 8 and problem.dimension > 2 and not likelihood.noisy
        )
        if search.struggled or scattered or (search.sparse and search.stages > 2 and not hopeless):
            reseed(problem, likelihood, search)
    search.run()
    if not search.agrees():
        left = search.target.remaining()
        with _holding_back(problem, reserve + (left / 2 if left < np.inf else 0)):
            smallest = closest(problem, likelihood, rule, search.ranked(), search.outcome)
        if smallest is not None and smallest.tolerance < (rule._tolerance() or 1e-300):
            with contextlib.suppress(BudgetSpentError):
                search.regrow([misfit.shape_at(smallest._z)])
        if not search.agrees():
            raise explain(problem, likelihood, rule, smallest, search.outcome)
    return search


def reseed(problem: Problem, likelihood: Likelihood, search: Search) -> None:
    """Start walkers at any peak that least squares finds and the search has missed."""
    misfit, left = Misfit(problem, likelihood), search.target.remaining()
    if misfit.usable:
        spare = problem.runner.remaining() - left / 4 if left < np.inf else 0
        with _holding_back(problem, spare):
            peaks = _peaks(search, misfit)
        search.regrow(peaks)


def _peaks(search: Search, misfit: Misfit) -> list[Component]:
    """Distinct agreeing points that matter, and that the search has not covered already."""
    path = search.leaders or [search.ranked()[0]]
    stages = np.unique(np.geomspace(1, len(path), STARTS).round().astype(int))
    from_prior = search.first.z[np.lexsort([-search.first.log_like, search.first.distance])]
    along = [path[stage - 1] for stage in stages[::-1]]
    starts = [*along[:2], *from_prior[:STARTS], *along[2:], *from_prior[STARTS : 6 * STARTS]]
    peaks: list[tuple[Component, float]] = []
    with contextlib.suppress(BudgetSpentError):
        for tried, start in enumerate(starts):
            # The more optima turn up, the more are likely to be left.
            if tried >= 3 + 3 * len(misfit.ends) ** 2 or (
                tried >= 2 * STARTS and not search.sparse
            ):
                break
            if found := misfit.climb(start, thorough=not search.sparse):
                peaks.append(found)
    if search.sparse and len(misfit.ends) > 2 and search.walkers < 300:
        search.doubts.append("the misfit has several minima, and so small a budget can miss a mode")
    masses = [height + np.log(peak.scales * np.sqrt(2 * np.pi)).sum() for peak, height in peaks]
    search.landmarks += [(peak, mass) for (peak, _), mass in zip(peaks, masses, strict=True)]
    peaks = [found for found, mass in zip(peaks, masses, strict=True) if mass > max(masses) - 8]
    finished = search.level == POSTERIOR
    # Points along one ridge are as wide as the prior in its direction; separate modes are not.
    if sum(peak.scales.max() < 0.3 for peak, _ in peaks) > 4:
        search.doubts.append("there are so many separate modes that some may have been missed")
    return [peak for peak, height in peaks if not (finished and search.covers(peak, height))]


@contextlib.contextmanager
def _holding_back(problem: Problem, evaluations: float) -> Iterator[None]:
    problem.runner.limit -= int(evaluations)
    try:
        yield
    finally:
        problem.runner.limit += int(evaluations)
