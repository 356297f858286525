"""The tolerance that a curve needs in order to agree, and the points that set it."""

from __future__ import annotations

import numpy as np

from bvmlib._checks import Array, defined_rows
from bvmlib._method.data.data import Data, layout_of

from .clauses import at_tolerance, leaves, tolerance_clauses
from .likelihood import Likelihood, Scores
from .logic import Agreement
from .rules import SMALLEST_EPS, AverageRule, ResidualRule

OTHER_DRAWS = 8  # data sets that are tried too, where the nearest need not be the best
ON_LIMIT = 0.002  # how close to a limit a point must be to block: about what the polish resolves
STANDS_OUT = 2  # times the average error, at which a point counts as pushing it up


def nearest_data_are_best(data: Data, rule: Agreement) -> bool:
    """Whether the nearest possible data are the best case: so with rules that reward nearness."""
    near = leaves(rule, ResidualRule)
    return data.kind == "certain" or len(near) == len(leaves(rule, Agreement)) == len(
        tolerance_clauses(rule)
    )


class RequiredTolerance:
    """The tolerance that each curve needs, as something to minimise."""

    def __init__(
        self, data: Data, rule: Agreement, rng: np.random.Generator, recorded: bool = False
    ) -> None:
        self.data, self.recorded, self.rng = data, recorded, rng
        self.likelihood = Likelihood(data, at_tolerance(rule, 1.0), rng)
        self.others = (
            []
            if nearest_data_are_best(data, rule)
            else list(self.likelihood.noise.sample(rng, OTHER_DRAWS))
        )

    def __call__(self, predicted: Array, sigmas: Array | None = None) -> Scores:
        defined, noise = defined_rows(predicted), self.likelihood.noise
        predicted = np.where(defined[:, None], predicted, noise.centre)
        with np.errstate(all="ignore"):
            cases = [self._observed(predicted), *(noise.met(predicted, y) for y in self.others)]
            needed = np.fmin.reduce([self.likelihood.rule._needed(predicted, y) for y in cases])
        needed = np.where(defined & ~np.isnan(needed), np.maximum(needed, 0), np.inf)
        return needed, np.where(needed == 0, 0.0, -np.inf)

    def blocking(self, predicted: Array, tolerance: float) -> tuple[int, ...]:
        """Points that sit on a limit of the rule; for an average, those that push it up most."""
        misfit, hit = np.abs(predicted - self._observed(predicted)), np.zeros(len(predicted), bool)
        for rule in tolerance_clauses(self.likelihood.rule) if tolerance else []:
            if not isinstance(rule, ResidualRule):
                continue
            ratio = misfit / np.maximum(rule.eps * tolerance, SMALLEST_EPS)
            if rule._reduce(ratio) < 1 - ON_LIMIT:
                continue
            if isinstance(rule, AverageRule):
                hit |= ratio >= min(STANDS_OUT, ratio.max())
            else:
                for limit in {1, getattr(rule, "factor", 1)}:
                    hit |= np.abs(ratio / limit - 1) < ON_LIMIT
        points = layout_of(self.data).table(hit, gap=False).reshape(len(self.data), -1)
        return tuple(np.flatnonzero(points.any(axis=1)).tolist())

    def _observed(self, predicted: Array) -> Array:
        noise = self.likelihood.noise
        return (
            noise.met(predicted, noise.centre)
            if self.recorded
            else self.likelihood.nearest(predicted)
        )
