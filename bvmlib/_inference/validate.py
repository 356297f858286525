"""The probability that a calibrated model agrees with some data."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from .._agreement import GROUP, Agreement, Exact, Likelihood, check_rule, leaves, same_rule, settled
from .._checks import Seed, as_count, as_seed, defined_rows, rows_per_block
from .._data import Data, fingerprint
from .._errors import warn
from .._results import MAX_BAND_VALUES, Calibration, check_outputs, worth
from .._samplers import effective_size, normalise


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
    construction. Held-out data are the real test. The seed defaults to that of the fit.
    """
    if not isinstance(fit, Calibration):
        raise TypeError(f"fit must be a Calibration, not {type(fit).__name__}")
    check_outputs(fit, data)
    check_rule(agreement)
    if leaves(agreement, Exact):
        raise ValueError(
            "Exact agreement has a density, not a probability: validate with a tolerance"
        )
    rng = np.random.default_rng(fit.seed if seed is None else as_seed(seed))
    count = (
        max(MAX_BAND_VALUES // data.y.size, 50) if draws is None else as_count(draws, "draws", 2)
    )
    curves = fit.predict(data.x, draws=count, executor=executor)
    flat = curves.reshape(len(curves), -1)
    defined = defined_rows(flat)
    if not defined.any():
        return Validation(0.0, 1 / worth(fit, len(curves)), -np.inf)
    likelihood = Likelihood(data, settled(agreement, curves[defined], data.y), rng)

    rows = rows_per_block(data.y.size)
    logs = np.concatenate([likelihood(flat[i : i + rows])[1] for i in range(0, len(flat), rows)])
    weights, log_sum = normalise(logs)
    effective, log_probability = worth(fit, len(logs)), float(log_sum - np.log(len(logs)))
    if log_sum == -np.inf:
        return Validation(0.0, 1 / effective, -np.inf)  # none of so many draws bounds it, roughly
    variance = weights.var() * len(weights) ** 2 / effective
    if likelihood.counting:  # neighbours share their data draws
        sums = np.add.reduceat(weights - weights.mean(), np.arange(0, len(weights), GROUP))
        variance += max(sums @ sums - weights.var() * len(weights), 0)
    probability = min(float(np.exp(log_probability)), 1.0)
    if effective_size(weights) < 10:
        warn([
            "The probability rests on fewer than ten draws, so its error is not to be trusted. "
            "Calibrate with more draws, or validate on fewer points at a time."
        ])  # fmt: skip
    error = probability * float(np.sqrt(variance))
    if probability > 1 - 1e-12 and fit.priors and np.ptp(flat, axis=0).any():
        # Every draw agrees. That is certain only if agreeing is what made them draws.
        by_construction = fingerprint(data) == fingerprint(fit.data) and data.kind == "certain"
        by_construction &= same_rule(agreement, fit.agreement)
        return Validation(1.0, 0.0 if by_construction else 1 / effective, 0.0)
    return Validation(probability, error, log_probability)
