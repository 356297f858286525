"""From a sampler's posterior to the result that the user sees."""

from __future__ import annotations

import copy

from bvmlib._addons.emulator.problem import EmulatedProblem
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.problem import Problem
from bvmlib._numerics.target import Posterior

from .calibration import Calibration


def from_posterior(
    problem: Problem,
    posterior: Posterior,
    agreement: Agreement,
    method: str,
    seed: int,
    sampler: str,
) -> Calibration:
    log_evidence, error = problem.normalised(posterior.log_evidence, posterior.error)
    runner, emulated = problem.runner, None
    if isinstance(problem, EmulatedProblem):
        runner, emulated = problem.real.runner, problem.emulated(posterior.z)
    found = {"likelihood": method, "vectorised": runner.vectorised, "undefined": runner.undefined}
    if problem.model.random:
        found["stochastic"] = True
    return Calibration(
        model=problem.model.function,
        data=problem.data,
        priors=copy.copy(problem.priors),
        agreement=agreement,
        seed=seed,
        sampler=sampler,
        log_evidence=log_evidence,
        log_evidence_error=error,
        evaluations=runner.evaluations,
        effective_draws=float(posterior.effective),
        diagnostics=posterior.diagnostics | found,
        warnings=tuple(posterior.warnings),
        _columns=problem.coordinates.columns(posterior.z),
        _emulated=emulated,
    )
