"""Running the checks on one calibration, so that one cause gives one finding."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array
from bvmlib._errors import Estimate
from bvmlib._method.agreement.clauses import split
from bvmlib._method.agreement.likelihood import Likelihood, estimate_likelihood, residual_scale
from bvmlib._method.prediction import Predictor
from bvmlib._text import plural

from .best_fit import BestFit
from .parameters import Finding, Parameters
from .regression import LEAST_FREEDOM, Estimates
from .residuals import Residuals, outliers, trend

SPARE_SHARE = 0.5  # the least number of spare values for each parameter
AS_LIKELY = 1  # a constant passes if its ln likelihood is at most this far below a typical draw's
REPEATS = 20  # of a Monte Carlo likelihood, which is needed only to that accuracy
DETERMINED = 0.2  # a standard error, as a share of the prior's interquartile range


class Review(NamedTuple):
    findings: list[Finding]
    skipped: dict[str, str]  # from a reason to the kinds that were not looked for
    least_squares: dict[str, Estimate]  # of what the data determine, if that is within the priors


def run_checks(predictor: Predictor) -> Review:
    result, rng = predictor.result, np.random.default_rng([predictor.result.seed, 3])
    likelihood = Likelihood(result.data, split(result.agreement).curve, rng)
    sigmas = None if (drawn := predictor.sigmas()) is None else np.median(drawn, axis=0)
    parameters = Parameters(predictor, rng)
    findings, skipped, fitted = list(_overfit(predictor)), {}, {}
    curves, jacobian, errors = predictor.noise.recorded[None], None, np.array(np.inf)
    if predictor.random:
        skipped["a stochastic model has no best fit"] = "outlier, trend, noise, prior"
    else:
        scale = residual_scale(likelihood, sigmas)
        scale = scale if np.all((scale > 0) & (scale < np.inf)) else np.ones(len(scale))
        fit = BestFit(predictor, parameters, scale)
        estimates = fit.estimates()
        findings += _misfit(fit, estimates, skipped)
        curves, jacobian, errors = fit.curves, fit.jacobian / fit.sd[:, None], estimates.errors
        values = fit.theta + estimates.coefficients
        if np.all(values == values.clip(*parameters.bounds)):
            rows = zip(parameters.names, values.tolist(), errors.tolist(), strict=True)
            fitted = {name: Estimate(value, error) for name, value, error in rows if error < np.inf}

    # A misfit forces a wide tolerance or σ, which passes a constant and hides what the data teach.
    findings = findings or list(_loose(predictor, likelihood, sigmas, curves))
    excused = (errors < DETERMINED * parameters.prior_spread) & bool(findings)
    if not len(parameters.names):
        message = (
            "Nothing was calibrated: a number as a prior fixes its parameter, and all are numbers. "
            "If they are starting values, give each a range around its value instead, such as "
            "from a tenth of it to ten times as much."
        )
        findings.append(Finding("unlearnt", ", ".join(predictor.arguments.names), message))
    elif parameters.coordinates is None:
        skipped["the saved result only describes its priors"] = "prior, unlearnt"
    elif not any(finding.kind in ("overfit", "prior") for finding in findings):
        findings += parameters.unlearnt(jacobian, excused, likelihood.exact)
    return Review([*findings, *parameters.modes()], skipped, fitted)


def _overfit(predictor: Predictor) -> Iterator[Finding]:
    layout, side, free = predictor.layout, predictor.noise.side, predictor.arguments.free
    keys = np.column_stack([layout.output_of, layout.x[layout.point_of]])
    keys = keys if side is None else keys[side == 0]
    # Replicates count once, unless the data are all repeated readings of one quantity.
    values = len(np.unique(keys, axis=0) if np.ptp(layout.x, axis=0).any() else keys)
    if values - len(free) < SPARE_SHARE * len(free):
        message = (
            f"The model has {len(free)} free {plural('parameter', len(free))} for {values} "
            f"measured {plural('value', values)}, with replicates counted once. Too few are left "
            "to test it, so agreement says little for the model, and the priors may decide its "
            "predictions. Measure at more inputs, fix some parameters, or use a simpler model."
        )
        yield Finding("overfit", ", ".join(free), message)


def _misfit(fit: BestFit, estimates: Estimates, skipped: dict[str, str]) -> list[Finding]:
    """The findings of the least-squares fit. A check that cannot be made is put in `skipped`."""
    outputs = [Residuals(fit, own, estimates.coefficients) for own in fit.outputs if len(own)]
    if sum(output.freedom > LEAST_FREEDOM for output in outputs) < len(fit.outputs):
        of = " of some output" if len(fit.outputs) > 1 else ""
        skipped[f"there are too few values{of} beside the parameters"] = "outlier, trend"
    # Each fault would fail the later tests too, so only the first is reported.
    findings = list(fit.parameters.held_back(fit.theta, estimates)) or list(trend(fit, outputs))
    findings = findings or [finding for output in outputs for finding in output.noise()]
    return [*outliers(fit), *findings]


def _loose(
    predictor: Predictor, likelihood: Likelihood, sigmas: Array | None, curves: Array
) -> Iterator[Finding]:
    """The comparison with a null model: a constant for one output of `curves` (draws, values)."""

    def log_likelihoods(curves: Array) -> Array:
        each = None if sigmas is None else np.tile(sigmas, (len(curves), 1))
        return estimate_likelihood(likelihood, curves, each, REPEATS)[0]

    scores = log_likelihoods(curves)
    usual, best = np.median(scores), curves[scores.argmax()]
    remedy = "Measure more precisely" if likelihood.exact else "Tighten the tolerance"
    for output, label in enumerate(predictor.layout.y_labels):
        own = predictor.layout.output_of == output
        if own.sum() < 2 or not np.ptp(best[own]):  # the model is a constant by design
            continue
        y = predictor.noise.recorded[own]
        levels = y.mean(), np.median(y), (y.min() + y.max()) / 2
        scores = log_likelihoods(np.array([np.where(own, level, best) for level in levels]))
        if scores.max() > usual - AS_LIKELY:
            message = (
                f"The constant {label} = {levels[scores.argmax()]:.3g} agrees with the data about "
                f"as well as the model does, so agreement says little for the model. {remedy}, or "
                "measure over a wider range."
            )
            yield Finding("loose", label, message)
