"""`sampler="emulator"`: the default sampler, run on an emulator of a slow model."""

from collections.abc import Sequence

import numpy as np

from bvmlib._checks import Array
from bvmlib._errors import NoAgreementError
from bvmlib._method.agreement.clauses import tolerance_of
from bvmlib._method.agreement.likelihood import EXACT_AND_CERTAIN, Likelihood
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.needed import RequiredTolerance
from bvmlib._method.failure import explain, tolerance_to_minimise
from bvmlib._method.problem import Objective, Problem
from bvmlib._method.samplers import Sample, Sampler, find_posterior, with_curves
from bvmlib._method.tolerance import (
    SmallestTolerance,
    ToleranceSearch,
    described,
    minimise_tolerance,
)
from bvmlib._numerics.smc import sample

from .emulator import Emulator
from .problem import EmulatedProblem


class EmulatorSampler(Sampler):
    """It serves one model. Each call adds to that model's runs only if the emulator needs more."""

    name = "emulator"
    least_budget = 10  # evaluations for each parameter
    reserved = 1
    budget_hint = ""

    def __init__(self) -> None:
        self._emulator: Emulator | None = None

    def sample(
        self,
        problem: Problem,
        likelihood: Likelihood,
        rule: Agreement,
        rng: np.random.Generator,
        draws: int,
        n_curves: int,
    ) -> Sample:
        if likelihood.exact and problem.data.kind == "certain":  # before any costly run
            raise NoAgreementError(f"{EXACT_AND_CERTAIN} smallest_tolerance finds one that works.")
        emulated = self.prepare(problem, likelihood, [likelihood], rng)
        try:
            search = find_posterior(emulated, likelihood, rule, rng)
        except NoAgreementError:
            raise self._explain(emulated, likelihood, rule) from None
        self.confirm()
        posterior = sample(search, draws)
        emulated.add_approximation_error(posterior, likelihood)
        return with_curves(emulated, posterior, n_curves, rng)

    def smallest_tolerance(self, problem: Problem, required: RequiredTolerance) -> ToleranceSearch:
        emulated = self.prepare(problem, required.likelihood, [required], required.rng)
        smallest = self._closest_run(emulated, required)
        self.confirm()
        return ToleranceSearch(smallest, None, emulated.limitation(None))

    def prepare(
        self,
        problem: Problem,
        likelihood: Likelihood,
        objectives: Sequence[Objective],
        rng: np.random.Generator,
        error: float = 0,
        reserve: float = 1,
    ) -> EmulatedProblem:
        return self._started(problem, likelihood, rng).learn(problem, objectives, error, reserve)

    def confirm(self) -> None:
        assert self._emulator is not None
        self._emulator.confirm()

    def prior_curves(
        self, problem: Problem, likelihood: Likelihood, rng: np.random.Generator
    ) -> Array:
        return self._started(problem, likelihood, rng).y

    def _started(
        self, problem: Problem, likelihood: Likelihood, rng: np.random.Generator
    ) -> Emulator:
        if self._emulator is None:
            self._emulator = Emulator(problem, likelihood, rng)
        return self._emulator

    def _closest_run(
        self, emulated: EmulatedProblem, required: RequiredTolerance
    ) -> SmallestTolerance | None:
        """The best real run, once the model has been run where the emulator does best."""
        emulator = self._emulator
        assert emulator is not None
        if (predicted := minimise_tolerance(emulated, required).smallest) is not None:
            emulated.runner.stage = "closest fit"
            emulator.run_at(predicted._z[None])
        tolerances = required(emulator.y)[0]
        best = tolerances.argmin()
        tolerance, curve = float(tolerances[best]), emulator.y[best]
        if tolerance == np.inf:
            return None
        z = np.pad(emulator.z[best], (0, emulated.dimension - emulated.coordinates.seen))
        return described(emulated, tolerance, z, curve, required.blocking(curve, tolerance))

    def _explain(
        self, emulated: EmulatedProblem, likelihood: Likelihood, rule: Agreement
    ) -> NoAgreementError:
        """The error for a search that found no agreement. The closest fit in it is a real run."""
        smallest = None
        if (required := tolerance_to_minimise(emulated, likelihood, rule)) is not None:
            # The search followed the rule's distance, whose minimum may lie elsewhere.
            converged = emulated.converged
            emulated = self.prepare(emulated.real, likelihood, [required], likelihood.rng)
            smallest = self._closest_run(emulated, required)
            met = smallest is not None and smallest.tolerance < (tolerance_of(rule) or 0)
            # A real run that meets a hard rule shows that the emulator was wrong.
            refuted = met and likelihood.bounded and not likelihood.counting
            emulated.converged &= converged and not refuted
        return explain(emulated, likelihood, rule, smallest)
