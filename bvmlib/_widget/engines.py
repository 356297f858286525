"""Where the widget's numbers come from: runs of the model, or one emulator of it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bvmlib._addons.emulator.emulator import Emulator
from bvmlib._checks import Array
from bvmlib._method.agreement.clauses import split
from bvmlib._method.agreement.likelihood import GROUP
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.needed import RequiredTolerance
from bvmlib._method.data.data import Data
from bvmlib._method.model.runner import PROBES
from bvmlib._method.problem import Problem
from bvmlib._method.tolerance import (
    SmallestTolerance,
    minimise_tolerance,
    no_tolerance,
    reruns,
    smallest_tolerance,
)
from bvmlib._tasks.calibration import Calibration
from bvmlib._tasks.sweep import Sweep, sweep

from . import choices
from .curves import BATCHED_CURVES, Curves

RERUNS = 2 * GROUP  # of the best curve, to see how chance treats it
PRIOR_CURVES = 40
ROUGH_RUNS = {True: 10_000, False: 1000}  # for each parameter, by whether the model takes batches
NEARLY_PERFECT = 1e-3  # a misfit, over that of the prior's curves
FOR_BEST = 0.3  # share of an emulator's remaining budget that may go on the best fit


class Engine:
    def __init__(self, problem: Problem, seed: int, progress: bool | None) -> None:
        self.problem, self.seed, self.progress = problem, seed, progress
        self.recorded = choices.with_uncertainty(problem.data, choices.CERTAIN)
        self.prior_curves: Array = np.zeros(0)

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def needed(self, rule: Agreement) -> RequiredTolerance:
        """The tolerance at which a curve agrees with the recorded points."""
        return RequiredTolerance(self.recorded, split(rule)[0], self.rng())

    def typical(self, rule: Agreement, curves: Array) -> float:
        """The tolerance that a typical one of these curves needs."""
        needed = self.needed(rule)(curves)[0]
        return float(np.median(needed[needed < np.inf])) if needed.min() < np.inf else 0.0

    def reruns(self, best: SmallestTolerance) -> Array:
        return reruns(self.problem.on(self.recorded), best, RERUNS, self.rng())


class RealRuns(Engine):
    """Every sweep and every picture runs the model."""

    def start(self, rule: Agreement) -> SmallestTolerance:
        """Make the first runs, and return the best fit by this rule."""
        problem, rng, free = self.problem, self.rng(), self.problem.model.arguments.free
        problem.probe(rng)
        self.prior_curves = problem.predict(problem.coordinates.sample(rng, PRIOR_CURVES))
        theta = problem.coordinates.theta(problem.coordinates.sample(rng, PROBES))[:, : len(free)]
        best = self.best(rule)
        theta[0] = [best.parameters[name] for name in free]
        self._curves = Curves(problem, theta, problem.runner.executor)
        self.x, self.at_data = self._curves.x, self._curves.at_data
        return best

    def best(self, rule: Agreement) -> SmallestTolerance:
        """The best fit to the recorded points. A rough one will do: it only sets the range."""
        own = self.problem
        parts, executor = (own.model.function, self.recorded, own.priors), own.runner.executor
        budget = len(own.model.arguments.free) * ROUGH_RUNS[own.runner.vectorised]
        problem = Problem(*parts, executor, budget)
        problem.probe(self.rng())
        with problem.progress(self.progress):
            best, outcome = minimise_tolerance(problem, self.needed(rule))
        if problem.model.random:  # that was its luckiest run, so take a typical one
            if best is None:
                raise no_tolerance(problem, outcome)
            return replace(best, tolerance=self.typical(rule, self.reruns(best)))
        # A misfit that is small and still falling may be on its way to zero.
        small = NEARLY_PERFECT * self.typical(rule, self.prior_curves)
        if best is None or (outcome == "budget" and best.tolerance < small):
            return smallest_tolerance(
                *parts, rule, seed=self.seed, executor=executor, progress=self.progress
            )
        return best

    def sweep(self, data: Data, tolerances: Array, rule: Agreement) -> Sweep:
        own = self.problem
        parts, executor = (own.model.function, data, own.priors), own.runner.executor
        return sweep(
            *parts, tolerances, rule, seed=self.seed, executor=executor, progress=self.progress
        )

    def curves(self, fit: Calibration, draws: int | None) -> Array:
        """The first draws' curves at `x`."""
        count = draws or self._curves.count(split(fit.agreement)[1] is not None)
        return self._curves(fit.samples[self.problem.model.arguments.free].to_numpy(float)[:count])

    def curve(self, best: SmallestTolerance) -> Array:
        free = self.problem.model.arguments.free
        return self._curves(np.array([[best.parameters[name] for name in free]]))[0]


class EmulatedRuns(Engine):
    """A new choice runs the model only if the emulator is too rough for it. A move never does."""

    def start(self, rule: Agreement) -> SmallestTolerance:
        self.x, self.at_data = self.recorded.x, np.arange(len(self.recorded))
        with self.problem.progress(self.progress):
            self._emulator = Emulator(self.problem, self.needed(rule).likelihood, self.rng())
        self.prior_curves = self._emulator.y
        return self.best(rule)

    def best(self, rule: Agreement) -> SmallestTolerance:
        problem, needed = self.problem.on(self.recorded), self.needed(rule)
        left = problem.runner.remaining()
        with problem.progress(self.progress):
            keep = (1 - FOR_BEST) * left if left < np.inf else 0
            stand_in = self._emulator.learn(problem, [needed], keep=keep)
        best, outcome = minimise_tolerance(stand_in, needed)
        if best is None:
            raise no_tolerance(problem, outcome)
        return best

    def sweep(self, data: Data, tolerances: Array, rule: Agreement) -> Sweep:
        with self.problem.progress(self.progress):
            problem = self.problem.on(data)
            return Sweep(problem, rule, np.unique(tolerances), self.seed, self._emulator)

    def curves(self, fit: Calibration, draws: int | None) -> Array:
        return fit.predict(draws=draws or BATCHED_CURVES)

    def curve(self, best: SmallestTolerance) -> Array:
        return best.predicted
