"""Finding the posterior: a population first, and an optimiser where the population stalls.

Walkers can freeze on a thin curved ridge, short of where the mass is. Least squares follows such
ridges well, and its answer only seeds more walkers, so it cannot bias the evidence.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from ._checks import Array
from ._likelihood import Likelihood
from ._minimise import jacobian, least_squares
from ._problem import Problem
from ._rules import Agreement, MeanError, MostlyWithin, Within
from ._samplers.mixture import Component
from ._samplers.search import Search
from ._samplers.target import BudgetSpentError
from ._tolerance import closest, explain

STARTS = 6


def find(
    problem: Problem,
    likelihood: Likelihood,
    rule: Agreement,
    rng: np.random.Generator,
    reserve: float = 0,
) -> Search:
    """A search that has reached the posterior. Raises `NoAgreementError` if none can."""
    search = Search(problem.target(likelihood, reserve), rng).run()
    if not search.agrees():
        with _holding_back(problem, reserve):
            smallest = closest(problem, likelihood, rule, search.ranked(), search.outcome)
        if smallest is not None and smallest.tolerance < (rule._tolerance() or 1e-300):
            with contextlib.suppress(BudgetSpentError):
                search.regrow([Misfit(problem, likelihood).shape_at(smallest._z)])
        if not search.agrees():
            raise explain(problem, likelihood, rule, smallest, search.outcome)
    elif search.struggled and np.ptp(search.pool.log_like) > 0 and not likelihood.noisy:
        spare = reserve + problem.runner.remaining() / 2 if search.budget < np.inf else 0
        with contextlib.suppress(BudgetSpentError):
            with _holding_back(problem, spare):
                peaks = _higher_peaks(problem, likelihood, search)
            if peaks:
                search.regrow(peaks)
    return search


class Misfit:
    """Residuals whose sum of squares is roughly −2 ln(prior × likelihood)."""

    def __init__(self, problem: Problem, likelihood: Likelihood) -> None:
        self.problem, noise = problem, likelihood.noise
        self.scale = (noise.quantile(0.84) - noise.quantile(0.16)) / 2
        for rule in likelihood.rule._tunable():
            if isinstance(rule, Within | MostlyWithin | MeanError):
                self.scale = np.hypot(self.scale, rule.eps / np.sqrt(3))
        self.scale = np.where(self.scale > 0, self.scale, np.inf)

    def __call__(self, z: Array) -> Array:
        misfit = self.problem.predict(z[None])[0] - self.problem.data.y.ravel()
        return np.concatenate([misfit / self.scale, z])

    def shape_at(self, z: Array) -> Component:
        """The posterior around z, were the model linear there."""
        slopes = jacobian(self, z, np.full(len(z), 1e-7))
        _, steepness, axes = np.linalg.svd(slopes, full_matrices=False)
        return Component(0.5, z, axes, 1 / np.maximum(steepness, 1))


def _higher_peaks(problem: Problem, likelihood: Likelihood, search: Search) -> list[Component]:
    """Where least squares, started along the search's path, beats every walker."""
    misfit, pool, peaks = Misfit(problem, likelihood), search.pool, []
    best = np.max(pool.log_like - 0.5 * np.sum(pool.z**2, axis=1))
    stages = np.unique(np.geomspace(1, len(search.leaders), STARTS).round().astype(int))
    with contextlib.suppress(BudgetSpentError), np.errstate(all="ignore"):
        for stage in stages:
            z = least_squares(misfit, search.leaders[stage - 1], np.ones(problem.dimension)).point
            height = search.target.evaluate(z[None])[1][0] - 0.5 * z @ z
            if height > best + 1:
                peaks, best = [misfit.shape_at(z)], height
    return peaks


@contextlib.contextmanager
def _holding_back(problem: Problem, evaluations: float) -> Iterator[None]:
    problem.runner.limit -= int(evaluations)
    try:
        yield
    finally:
        problem.runner.limit += int(evaluations)
