"""BVM regression: Algorithm 1 of the paper, from model, data, priors and rule to posterior."""

import copy
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import numpy as np

from bvmlib._checks import Seed, as_count
from bvmlib._errors import NoAgreementError, warn
from bvmlib._method.agreement.clauses import note_on_zero_tolerance, paired, split
from bvmlib._method.agreement.likelihood import Likelihood
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.data.data import Data
from bvmlib._method.fixed_draws import add_data_draws_error
from bvmlib._method.model.priors import PriorMap
from bvmlib._method.prediction import MAX_BAND_VALUES
from bvmlib._method.problem import Problem
from bvmlib._numerics.target import BudgetSpentError, Posterior

from .calibration import Calibration, judge_coverage
from .running import resuming, running
from .samplers import choose_any_sampler

ROUNDING_WIDTH = 1e-8  # of a posterior in its narrowest direction, in prior standard deviations


def calibrate(
    model: Callable[..., Any],
    data: Data,
    priors: PriorMap,
    agreement: Agreement,
    *,
    seed: Seed = None,
    sampler: str = "smc",
    draws: int = 4000,
    data_draws: int | None = None,
    steps: int | None = None,
    burn_in: float | None = None,
    step_size: float | None = None,
    max_evaluations: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    reuse: bool = False,
    progress: bool | None = None,
) -> Calibration:
    """The posterior of a model's parameters given that it agrees with the data, and ln Z(B).

    Args:
        model: `model(x, a, b, ...)`, written for one parameter set. NaN means "does not agree".
            A stochastic model takes an argument `rng`, and is given a NumPy `Generator`.
        data: The observations and their uncertainty.
        priors: For each parameter a SciPy distribution, or a number that fixes it. Array arguments
            make a vector, and a tuple of names takes a `multivariate_normal`. See also `Priors`.
        agreement: What it means to agree, such as `Within(0.03)`.
        seed: An integer or a `Generator`. The same seed gives the same result.
        sampler: "smc"; "emulator" for a slow model whose outputs are smooth in its parameters; or
            the chains "emcee" and "metropolis", which take their start and evidence from "smc".
        draws: Posterior draws to return. A short chain returns fewer.
        data_draws: Use the paper's estimator, with this many data sets drawn once and held fixed.
        steps: A chain's length; by default 10,000 for Metropolis and 1,500 for emcee.
        burn_in: The share of a chain to discard; 0.2 by default.
        step_size: The Metropolis step, in prior standard deviations; fitted by default.
        max_evaluations: A hard cap on model evaluations, to which the sampler sizes itself.
        executor: A `concurrent.futures.Executor` to run the model on.
        checkpoint: A file that lets an interrupted run resume.
        reuse: Let the checkpoint's runs serve under another rule, budget, sampler or seed.
        progress: Whether to show a bar; by default, once the run has taken five seconds.

    Returns:
        A `Calibration`, with the draws in `.samples` and ln Z in `.log_evidence`.

    Raises:
        NoAgreementError: If nothing agrees. It names a tolerance that would work.

    Examples:
        >>> data = bvm.Data.certain([1, 2, 3], [0.5, 1.1, 1.4])
        >>> priors = {"slope": stats.uniform(0, 1)}
        >>> fit = bvm.calibrate(lambda x, slope: slope * x, data, priors, bvm.Within(0.22), seed=0)
        >>> print(f"slope = {fit.samples['slope'].mean():.2f}, Z = {np.exp(fit.log_evidence):.2f}")
        slope = 0.49, Z = 0.10
    """
    method = choose_any_sampler(sampler, steps, burn_in, step_size)
    draws = as_count(draws, "draws", 100, 1_000_000)
    settings: dict[str, str | float | None] = {  # what a checkpoint must match
        "sampler": sampler,
        "draws": draws,
        "data_draws": data_draws,
        "steps": steps,
        "burn_in": burn_in,
        "step_size": step_size,
        "max_evaluations": max_evaluations,
    }

    # Steps 1 and 2: the data, and the model with its priors.
    problem = method.problem(model, data, priors, max_evaluations)
    if data_draws is not None and problem.model.random:
        raise ValueError("data_draws cannot be used with a stochastic model. Leave it out.")

    # Step 3: the Boolean. `Coverage` needs the posterior's predictive band, so it is judged last.
    agreement = paired(agreement, data)  # matches any labelled tolerances to the data's rows
    rule, band_clauses = split(agreement)

    with (
        running(problem.runner, executor, progress),
        resuming(problem, checkpoint, reuse, agreement, settings, seed) as seed,
        _explaining_failure(data, agreement),
    ):
        # Step 4: the likelihood, which is the probability of agreement over the data's uncertainty.
        rng, data_rng = np.random.default_rng(seed).spawn(2)
        likelihood = Likelihood(data, rule, data_rng, data_draws)

        # Step 5: the evidence and the posterior.
        needs_curves = band_clauses is not None or likelihood.fixed is not None
        n_curves = min(draws, max(MAX_BAND_VALUES // likelihood.size, 2)) if needs_curves else 0
        sampled, posterior, curves = method.sample(problem, likelihood, rule, rng, draws, n_curves)

    if likelihood.fixed is not None and problem.dimension:  # other data draws would give another Z
        add_data_draws_error(posterior, likelihood.verdicts(curves))
    fit = from_posterior(sampled, posterior, agreement, likelihood.method, seed, sampler)
    if band_clauses is not None:
        judge_coverage(fit, curves)
    already_issued = problem.model.warnings
    warn(text for text in fit.warnings if text not in already_issued)
    return fit


@contextmanager
def _explaining_failure(data: Data, agreement: Agreement) -> Iterator[None]:
    try:
        yield
    except BudgetSpentError:
        raise ValueError(
            "max_evaluations ran out when a batch had to be run again row by row; raise it"
        ) from None
    except NoAgreementError as error:
        error._question = data, agreement
        raise error.with_traceback(None) from None  # the sampler's frames explain nothing


def from_posterior(
    problem: Problem,
    posterior: Posterior,
    agreement: Agreement,
    likelihood_method: str,
    seed: int,
    sampler: str,
) -> Calibration:
    log_evidence, error = problem.normalised(posterior.log_evidence, posterior.error)
    diagnostics = posterior.diagnostics | {
        "likelihood": likelihood_method,
        "vectorised": problem.runner.vectorised,
        "undefined": problem.runner.undefined,
    }
    if problem.model.random:
        diagnostics["stochastic"] = True
    agreement = paired(agreement, problem.data)
    of_rounding = _warn_of_rounding(problem, posterior, agreement)
    return Calibration(
        model=problem.model.function,
        data=problem.data,
        priors=copy.copy(problem.priors),
        agreement=agreement,
        seed=seed,
        sampler=sampler,
        log_evidence=log_evidence,
        log_evidence_error=error,
        evaluations=problem.runner.evaluations,
        effective_draws=float(posterior.ess),
        diagnostics=diagnostics,
        warnings=(*of_rounding, *problem.model.warnings, *posterior.warnings),
        _columns=problem.coordinates.columns(posterior.z),
        _emulated=problem.emulated_curves(posterior.z),
    )


def _warn_of_rounding(problem: Problem, posterior: Posterior, agreement: Agreement) -> list[str]:
    """A tolerance of 0 on a continuous output leaves a posterior that has no width."""
    note = note_on_zero_tolerance(agreement, problem.data)
    if not note or not problem.dimension:
        return []
    widths = np.linalg.svd(posterior.z - posterior.z[0], compute_uv=False) / len(posterior.z) ** 0.5
    if widths.min() > ROUNDING_WIDTH:
        return []
    return [f"ln Z is made of rounding errors, and means nothing. {note}"]
