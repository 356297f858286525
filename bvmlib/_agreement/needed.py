"""The tolerance that a curve needs in order to agree, and the points that set it."""

from __future__ import annotations

import numpy as np

from .._checks import Array, defined_rows
from .._data import Data
from .clauses import at_tolerance, leaves, tunable
from .likelihood import Likelihood, Scores
from .rules import SMALLEST_EPS, Agreement, MeanError, MostlyWithin, Within


def is_sharp(data: Data, rule: Agreement) -> bool:
    """Whether the nearest possible data are the best case: so with rules that reward nearness."""
    near = leaves(rule, Within | MostlyWithin | MeanError)
    return data.kind == "certain" or len(near) == len(leaves(rule)) == len(tunable(rule))


class Needed:
    """The tolerance that each curve needs, as something to minimise."""

    def __init__(
        self, data: Data, rule: Agreement, rng: np.random.Generator, recorded: bool = False
    ) -> None:
        self.data, self.recorded = data, recorded
        self.likelihood = Likelihood(data, at_tolerance(rule, 1.0), rng)
        self.others = [] if is_sharp(data, rule) else list(self.likelihood.noise.sample(rng, 8))

    def __call__(self, predicted: Array) -> Scores:
        defined = defined_rows(predicted)
        predicted = np.where(defined[:, None], predicted, self.likelihood.noise.centre)
        with np.errstate(all="ignore"):
            cases = [self._observed(predicted), *self.others]
            needed = np.fmin.reduce([self.likelihood.rule._needed(predicted, y) for y in cases])
        needed = np.where(defined & ~np.isnan(needed), np.maximum(needed, 0), np.inf)
        return needed, np.where(needed == 0, 0.0, -np.inf)

    def _observed(self, predicted: Array) -> Array:
        return self.likelihood.noise.centre if self.recorded else self.likelihood.nearest(predicted)

    def blocking(self, predicted: Array, tolerance: float) -> tuple[int, ...]:
        """Points that sit on a limit of the rule; for a mean, those that push it up most."""
        misfit, hit = np.abs(predicted - self._observed(predicted)), np.zeros(len(predicted), bool)
        for rule in tunable(self.likelihood.rule) if tolerance else []:
            if not isinstance(rule, Within | MostlyWithin | MeanError):
                continue
            ratio = misfit / np.maximum(rule.eps * tolerance, SMALLEST_EPS)
            if rule._reduce(ratio) < 0.998:
                continue
            if isinstance(rule, MeanError):
                hit |= ratio >= min(2, ratio.max())
            for limit in {1, getattr(rule, "factor", 1)} if not isinstance(rule, MeanError) else ():
                hit |= np.abs(ratio / limit - 1) < 0.002
        rows = hit.reshape(len(self.data), -1).any(axis=1)
        return tuple(np.flatnonzero(rows).tolist())
