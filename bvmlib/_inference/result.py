"""From a sampler's posterior to the result that the user sees."""

from __future__ import annotations

from .._agreement import Agreement
from .._results import Calibration
from .._samplers import Posterior
from .problem import Problem


def from_posterior(
    problem: Problem,
    posterior: Posterior,
    agreement: Agreement,
    method: str,
    seed: int,
    sampler: str,
) -> Calibration:
    return Calibration(
        model=problem.model.function,
        data=problem.data,
        priors=dict(problem.given_priors),
        agreement=agreement,
        seed=seed,
        sampler=sampler,
        log_evidence=float(posterior.log_evidence),
        log_evidence_error=float(posterior.error),
        evaluations=problem.runner.evaluations,
        effective_draws=float(posterior.effective),
        diagnostics=posterior.diagnostics
        | {
            "likelihood": method,
            "vectorised": problem.runner.vectorised,
            "undefined": problem.undefined,
        },
        warnings=tuple(posterior.warnings),
        _columns=problem.priors.columns(problem.priors.transform(posterior.z)),
    )
