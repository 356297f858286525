"""Where the widget's numbers come from: runs of the model, or one emulator of it."""

from concurrent.futures import Executor
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.agreement.clauses import split
from bvmlib._method.agreement.likelihood import GROUP
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.needed import RequiredTolerance
from bvmlib._method.data.data import Data, without_uncertainty
from bvmlib._method.model.runner import PROBES
from bvmlib._method.problem import Problem
from bvmlib._method.result import columns_of
from bvmlib._method.samplers import Sampler
from bvmlib._method.tolerance import (
    SmallestTolerance,
    minimise_tolerance,
    reruns,
)
from bvmlib._numerics.search import Stop
from bvmlib._tasks.calibration import Calibration
from bvmlib._tasks.running import running
from bvmlib._tasks.smallest_tolerance import smallest_tolerance
from bvmlib._tasks.sweep import Sweep

from .curves import BATCHED_CURVES, Curves

RERUNS = 2 * GROUP  # of the best curve, to see how chance treats it
ROUGH_RUNS = {True: 10_000, False: 1000}  # for each parameter, by whether the model takes batches
NEARLY_PERFECT = 1e-3  # a misfit, over that of the prior's curves
FOR_BEST = 0.3  # share of an emulator's remaining budget that may go on the best fit


class Engine:
    def __init__(
        self,
        sampler: Sampler,
        problem: Problem,
        seed: int,
        executor: Executor | None,
        progress: bool | None,
    ) -> None:
        self.sampler, self.problem, self.seed = sampler, problem, seed
        self.executor, self.progress = executor, progress
        self.recorded = without_uncertainty(problem.data)
        self.prior_curves: Array = np.zeros(0)

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def running(self) -> AbstractContextManager[None]:
        return running(self.problem.runner, self.executor, self.progress)

    def sweep(self, data: Data, tolerances: Array, rule: Agreement) -> Sweep:
        with self.running():
            return Sweep(
                self.problem.on(data), rule, np.unique(tolerances), self.seed, self.sampler
            )

    def needed(self, rule: Agreement) -> RequiredTolerance:
        """The tolerance at which a curve agrees with the recorded points."""
        return RequiredTolerance(self.recorded, split(rule).curve, self.rng())

    def typical(self, rule: Agreement, curves: Array) -> float:
        """The tolerance that a typical one of these curves needs."""
        needed = self.needed(rule)(curves)[0]
        return float(np.median(needed[needed < np.inf])) if needed.min() < np.inf else 0.0

    def reruns(self, best: SmallestTolerance) -> Array:
        with self.running():
            return reruns(self.problem.on(self.recorded), best, RERUNS, self.rng())


class RealRuns(Engine):
    """Every sweep and every picture runs the model."""

    def start(self, rule: Agreement) -> SmallestTolerance:
        """Make the first runs, and return the best fit by this rule."""
        problem, rng, free = self.problem, self.rng(), self.problem.model.arguments.free
        with self.running():
            self.prior_curves = self.sampler.prior_curves(
                problem, self.needed(rule).likelihood, rng
            )
        theta = problem.coordinates.theta(problem.coordinates.sample(rng, PROBES))[:, : len(free)]
        best = self.best(rule)
        theta[0] = [best.parameters[name] for name in free]
        self._curves = Curves(problem, theta, self.executor)
        self.x, self.at_data = self._curves.x, self._curves.at_data
        return best

    def best(self, rule: Agreement) -> SmallestTolerance:
        """The best fit to the recorded points. A rough one will do: it only sets the range."""
        own = self.problem
        parts = own.model.function, self.recorded, own.priors
        budget = len(own.model.arguments.free) * ROUGH_RUNS[own.runner.vectorised]
        problem = self.sampler.problem(*parts, budget)
        with running(problem.runner, self.executor, self.progress):
            problem.probe(self.rng())
            search = minimise_tolerance(problem, self.needed(rule))
        if problem.model.random:  # that was its luckiest run, so take a typical one
            luckiest = search.require(problem)
            return replace(luckiest, tolerance=self.typical(rule, self.reruns(luckiest)))
        # A misfit that is small and still falling may be on its way to zero.
        small = NEARLY_PERFECT * self.typical(rule, self.prior_curves)
        best = search.smallest
        if best is None or (search.stop is Stop.BUDGET and best.tolerance < small):
            return smallest_tolerance(
                *parts, rule, seed=self.seed, executor=self.executor, progress=self.progress
            )
        return best

    def curves(self, fit: Calibration, draws: int | None) -> Array:
        """The first draws' curves at `x`."""
        count = draws or self._curves.count(split(fit.agreement).band is not None)
        columns = [columns_of(fit)[name][:count] for name in self.problem.model.arguments.free]
        return self._curves(np.array(columns, dtype=float).T)

    def curve(self, best: SmallestTolerance) -> Array:
        free = self.problem.model.arguments.free
        return self._curves(np.array([[best.parameters[name] for name in free]]))[0]


class EmulatedRuns(Engine):
    """A new choice runs the model only if the emulator is too rough for it. A move never does."""

    def start(self, rule: Agreement) -> SmallestTolerance:
        self.x, self.at_data = self.recorded.x, np.arange(len(self.recorded))
        likelihood = self.needed(rule).likelihood
        with self.running():
            self.prior_curves = self.sampler.prior_curves(self.problem, likelihood, self.rng())
        return self.best(rule)

    def best(self, rule: Agreement) -> SmallestTolerance:
        problem, needed = self.problem.on(self.recorded), self.needed(rule)
        left = problem.remaining()
        reserve = (1 - FOR_BEST) * left if left < np.inf else 0
        with self.running():
            emulated = self.sampler.prepare(
                problem, needed.likelihood, [needed], needed.rng, reserve=reserve
            )
        return minimise_tolerance(emulated, needed).require(problem)

    def curves(self, fit: Calibration, draws: int | None) -> Array:
        return fit.predict(draws=draws or BATCHED_CURVES)

    def curve(self, best: SmallestTolerance) -> Array:
        return best.predicted
