"""BVM regression: Algorithm 1 of the paper, from model, data, priors and rule to posterior."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from bvmlib._addons.emulator.emulator import Emulator
from bvmlib._addons.emulator.problem import EmulatedProblem
from bvmlib._addons.workers.checkpoint import Checkpoint
from bvmlib._addons.workers.resume import resume
from bvmlib._checks import Array, Seed, as_array, as_count, as_seed, as_share
from bvmlib._errors import NoAgreementError, warn
from bvmlib._method.agreement.clauses import split
from bvmlib._method.agreement.likelihood import EXACT_AND_CERTAIN, Likelihood, estimate_likelihood
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.needed import RequiredTolerance
from bvmlib._method.agreement.rules import Within
from bvmlib._method.data.data import Data
from bvmlib._method.failure import below, closest, explain, explain_emulated
from bvmlib._method.prediction import MAX_BAND_VALUES
from bvmlib._method.problem import Problem, emulator_hint
from bvmlib._method.samplers import find
from bvmlib._method.tolerance import minimise_tolerance
from bvmlib._numerics.chains import plan_chain, run_chain
from bvmlib._numerics.smc import sample
from bvmlib._numerics.target import BudgetSpentError, Posterior

from .calibration import Calibration, judge_coverage
from .result import from_posterior

CHAINS = "emcee", "metropolis"
FOR_CURVES = 1 / 8  # of a budget


@dataclasses.dataclass(frozen=True)
class Settings:
    sampler: str
    draws: int
    data_draws: int | None
    steps: int | None
    burn_in: float | None
    step_size: float | None
    max_evaluations: int | None


def calibrate(
    model: Callable[..., Any],
    data: Data,
    priors: Mapping[Any, Any],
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
    rule, on_band = split(agreement)
    settings = _checked(
        Settings(sampler, draws, data_draws, steps, burn_in, step_size, max_evaluations)
    )
    number = as_seed(seed)
    problem = Problem(model, data, priors, executor, max_evaluations, sampler == "emulator")
    if data_draws is not None and problem.model.random:
        raise ValueError("data_draws cannot be used with a stochastic model. Leave it out.")
    if reuse not in (True, False) or (reuse and checkpoint is None):
        raise ValueError("reuse must be True or False, and True needs a checkpoint to take from")
    with contextlib.ExitStack() as stack:
        if checkpoint is not None:
            journal = stack.enter_context(contextlib.closing(Checkpoint(checkpoint)))
            if seed is None and journal.problem:
                number = journal.problem["seed"]
        rng, noise_rng = np.random.default_rng(number).spawn(2)
        likelihood = Likelihood(data, rule, noise_rng, data_draws)
        stack.enter_context(problem.progress(progress))
        if checkpoint is not None:
            resume(problem, journal, agreement, dataclasses.asdict(settings), number, reuse)
        stack.enter_context(problem.runner.overlapping())
        curves = _curves_needed(problem, likelihood, agreement, settings)
        try:
            if sampler == "emulator":
                problem, posterior = _emulate(problem, likelihood, rule, rng, settings.draws)
            else:
                posterior = _sample(problem, likelihood, rule, rng, settings, curves)
            z = problem.coordinates.reseeded(posterior.z[:curves], rng)
            predicted = problem.predict(z) if curves else np.zeros(0)
        except BudgetSpentError:
            raise ValueError(
                "max_evaluations ran out when a batch had to be run again row by row; raise it"
            ) from None
        except NoAgreementError as error:
            error._data, error._agreement = data, agreement
            raise error.with_traceback(None) from None
        if sampler != "emulator":
            problem.runner.confirm(problem.coordinates.theta(posterior.z[:1])[0])

    if likelihood.fixed is not None and problem.dimension:
        _add_data_noise(posterior, likelihood, predicted)
    fit = from_posterior(problem, posterior, agreement, likelihood.method, number, sampler)
    if on_band is not None:
        judge_coverage(fit, predicted)
    warn(fit.warnings)
    return fit


def _checked(given: Settings) -> Settings:
    if given.sampler not in ("smc", "emulator", *CHAINS):
        raise ValueError(
            f"sampler must be 'smc', 'emulator', 'emcee' or 'metropolis', not {given.sampler!r}"
        )
    if given.sampler not in CHAINS and (given.steps is not None or given.burn_in is not None):
        raise ValueError("steps and burn_in belong to sampler='metropolis' or 'emcee'")
    if given.step_size is not None:
        if given.sampler != "metropolis":
            raise ValueError("step_size belongs to sampler='metropolis'")
        if np.ndim(given.step_size) or not 0 < as_array(given.step_size, "step_size") < np.inf:
            raise ValueError(f"step_size must be a positive number, not {given.step_size!r}")
    if given.burn_in is not None and as_share(given.burn_in, "burn_in") > 0.9:
        raise ValueError(f"burn_in must be at most 0.9 of the chain, not {given.burn_in}")
    return dataclasses.replace(
        given,
        draws=as_count(given.draws, "draws", 100, 1_000_000),
        steps=None if given.steps is None else as_count(given.steps, "steps", 20, 10_000_000),
    )


def _curves_needed(
    problem: Problem, likelihood: Likelihood, agreement: Agreement, settings: Settings
) -> int:
    """A `Coverage` clause and the error of fixed data draws both need the posterior's curves."""
    if split(agreement)[1] is None and likelihood.fixed is None:
        return 0
    runs = np.inf if settings.sampler == "emulator" else FOR_CURVES * problem.runner.remaining()
    return int(min(settings.draws, max(min(runs, MAX_BAND_VALUES / likelihood.size), 2)))


def _emulate(
    problem: Problem, likelihood: Likelihood, rule: Agreement, rng: np.random.Generator, draws: int
) -> tuple[EmulatedProblem, Posterior]:
    if likelihood.exact and problem.data.kind == "certain":  # before any costly run
        raise NoAgreementError(f"{EXACT_AND_CERTAIN} smallest_tolerance finds one that works.")
    emulator = Emulator(problem, likelihood, rng)
    stand_in = emulator.learn(problem, [likelihood])
    try:
        search = find(stand_in, likelihood, rule, rng)
    except NoAgreementError:
        raise explain_emulated(emulator, stand_in, likelihood, rule) from None
    emulator.confirm()
    posterior = sample(search, draws)
    stand_in.qualify(posterior, likelihood, search.population.mixture)
    return stand_in, posterior


def _sample(
    problem: Problem,
    likelihood: Likelihood,
    rule: Agreement,
    rng: np.random.Generator,
    settings: Settings,
    curves: int,
) -> Posterior:
    problem.probe(rng)
    if likelihood.exact and problem.data.kind == "certain":
        if problem.model.random:
            raise NoAgreementError(f"{EXACT_AND_CERTAIN} Whole numbers are equal if Within(0.5).")
        smallest, _ = minimise_tolerance(problem, RequiredTolerance(problem.data, Within(1.0), rng))
        if smallest is None:
            raise NoAgreementError(EXACT_AND_CERTAIN)
        raise below(smallest, Within(1.0), problem.data, EXACT_AND_CERTAIN)
    if not problem.dimension:
        return _all_fixed(problem, likelihood, rule, settings.draws)

    chain = None
    if settings.sampler in CHAINS:
        asked = settings.sampler, settings.steps, settings.burn_in, settings.step_size
        chain = plan_chain(*asked, problem.dimension, problem.runner.remaining() - curves)
    search = find(problem, likelihood, rule, rng, curves + (chain.cost if chain else 0))
    problem.runner.stage = "weighing"
    posterior = sample(search, settings.draws)
    if posterior.warnings and search.population.budget.small:
        posterior.warnings[0] += emulator_hint(problem)
    if chain is None:
        return posterior
    problem.runner.stage = "chain"
    return run_chain(chain, problem.target(likelihood), posterior, settings.draws, rng)


def _all_fixed(problem: Problem, likelihood: Likelihood, rule: Agreement, draws: int) -> Posterior:
    """With nothing to integrate over, Z is the likelihood."""
    z = np.zeros((draws, 0))
    value, error = estimate_likelihood(likelihood, *next(problem.blocks(z[:1])))
    if value[0] == -np.inf:
        raise explain(problem, likelihood, rule, closest(problem, likelihood, rule, z[:1], ""), "")
    return Posterior(z, draws, float(value[0]), float(error[0]), {}, [])


def _add_data_noise(posterior: Posterior, likelihood: Likelihood, predicted: Array) -> None:
    """Z is a mean of one evidence per fixed data set, so their scatter is part of its error."""
    agrees = likelihood.verdicts(predicted)
    parts = agrees / np.maximum(agrees.sum(axis=1, keepdims=True), 1) / len(agrees)
    shares = parts.sum(axis=0)
    count, squares = len(shares), shares @ shares
    error = float(np.sqrt(max(squares - 1 / count, 0) * count / (count - 1)))
    posterior.error = float(np.hypot(posterior.error, error))
    posterior.diagnostics["data_draws_error"] = error
    # Each data set also pulls the posterior its own way, which blurs every summary of it.
    z = posterior.z[: len(agrees)]
    pulls = parts.T @ ((z - z.mean(axis=0)) / np.maximum(z.std(axis=0), 1e-300))
    posterior.effective = float(1 / (1 / posterior.effective + np.max(np.sum(pulls**2, axis=0))))
    if 1 / squares < 10:
        posterior.warnings.append(
            f"ln Z is unreliable: its {count} fixed data draws are worth only {1 / squares:.1f}. "
            "Raise data_draws, or leave it out."
        )
