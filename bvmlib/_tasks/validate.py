"""The probability that a calibrated model agrees with some data."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from bvmlib._checks import Seed, as_count, as_seed, defined_rows
from bvmlib._errors import warn
from bvmlib._method.agreement.clauses import leaves, resolve_coverage, same_question
from bvmlib._method.agreement.likelihood import GROUP, Likelihood
from bvmlib._method.agreement.logic import Agreement, check_rule
from bvmlib._method.agreement.rules import Exact
from bvmlib._method.data.data import Data, check_data, layout_of
from bvmlib._method.prediction import reordered
from bvmlib._method.result import effective_draws
from bvmlib._numerics.weights import effective_sample_size, normalise

from .calibration import Calibration, predictor_of

LEAST_EFFECTIVE = 10
FEW_DRAWS = (
    f"The probability rests on fewer than {LEAST_EFFECTIVE} draws, so its error is not to be "
    "trusted. Calibrate with more draws, or validate on fewer points at a time."
)


@dataclass(frozen=True)
class Validation:
    """A probability of agreement, its standard error, and its logarithm in case it underflows."""

    probability: float
    error: float
    log_probability: float


def validate(
    fit: Calibration,
    data: Data,
    agreement: Agreement,
    *,
    seed: Seed = None,
    draws: int | None = None,
    executor: Executor | None = None,
) -> Validation:
    """Z(B) with the posterior in place of the prior.

    On the certain data that `fit` was calibrated on, and by the same rule, this is 1 by
    construction. Held-out data are the real test.

    Args:
        fit: A calibration.
        data: The data to agree with. Named columns and dates are lined up with the fit's, and an
            unknown σ takes the fit's draws.
        agreement: The rule. It must have a tolerance.
        seed: By default, that of the fit.
        draws: Use only the first so many.
        executor: A `concurrent.futures.Executor` to run the model on.

    Returns:
        The `.probability` of agreement, its standard `.error`, and `.log_probability`.

    Examples:
        >>> data = bvm.Data.certain([1, 2, 3], [0.5, 1.1, 1.4])
        >>> priors, rule = {"slope": stats.uniform(0, 1)}, bvm.Within(0.2)
        >>> fit = bvm.calibrate(lambda x, slope: slope * x, data[:2], priors, rule, seed=0)
        >>> print(f"{bvm.validate(fit, data[2:], rule).probability:.1f}")
        0.4
    """
    if not isinstance(fit, Calibration):
        raise TypeError(f"fit must be a Calibration, not {type(fit).__name__}")
    check_data(data)
    check_rule(agreement)
    if leaves(agreement, Exact):
        raise ValueError(
            "Exact agreement has a density, not a probability: validate with a tolerance"
        )
    rng = np.random.default_rng(fit.seed if seed is None else as_seed(seed))
    predictor, layout = predictor_of(fit, executor), layout_of(data)
    rows, outputs = predictor.adopt(data)
    count = predictor.count(rows, None if draws is None else as_count(draws, "draws", 2))
    flat = layout.flat(reordered(predictor.curves(rows, count), outputs))
    defined = defined_rows(flat)
    if not defined.any():
        return Validation(0.0, 1 / effective_draws(fit, len(flat)), -np.inf)
    likelihood = Likelihood(data, resolve_coverage(agreement, flat[defined], data), rng)

    sigmas = predictor.sigmas() if likelihood.noise.unknowns else None
    if sigmas is not None and sigmas.shape[1] > 1:
        sigmas = sigmas[:, outputs]
    logs = likelihood.in_blocks(flat, sigmas)
    weights, log_sum = normalise(logs)
    effective, log_probability = effective_draws(fit, len(logs)), float(log_sum - np.log(len(logs)))
    if log_sum == -np.inf:
        return Validation(0.0, 1 / effective, -np.inf)  # with no success in n draws, about 1 / n
    variance = weights.var() * len(weights) ** 2 / effective
    if likelihood.counting:  # the curves of a group share their data draws
        sums = np.add.reduceat(weights - weights.mean(), np.arange(0, len(weights), GROUP))
        variance += max(sums @ sums - weights.var() * len(weights), 0)
    probability = min(float(np.exp(log_probability)), 1.0)
    if effective_sample_size(weights) < LEAST_EFFECTIVE:
        warn([FEW_DRAWS])
    error = probability * float(np.sqrt(variance))
    if probability > 1 - 1e-12 and fit.priors and np.ptp(flat, axis=0).any():
        # Every draw agrees. The probability is exactly 1 only if they were selected for that.
        by_construction = data.kind == "certain" and predictor.reproducible
        by_construction &= same_question(data, agreement, fit.data, fit.agreement) == (True, True)
        return Validation(1.0, 0.0 if by_construction else 1 / effective, 0.0)
    return Validation(probability, error, log_probability)
