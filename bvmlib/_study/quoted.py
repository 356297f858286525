"""One value for each parameter, which gives the fit that the verdict describes."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.data.distributions import is_discrete
from bvmlib._method.data.layout import Layout
from bvmlib._method.model.model import Model
from bvmlib._tasks.calibration import predictor_of

from .analysis import CURVES, Analysis

MEANS = "the posterior means"
WORSE = 1.5  # times the best root mean square error: means that miss by more are not quoted
ROUNDING = 0.1  # of the root mean square error: the most that rounding may move the curve
NEGLIGIBLE = 1e-5  # of the tolerance: a move that is allowed even on exact data
EXTRA_DIGITS = 0, 1, 2, 4, 8  # beyond the second digit of a parameter's spread, tried in turn


class Quoted(NamedTuple):
    values: dict[str, float]  # of the free parameters
    curve: Array  # in the shape of y. It is a run of the model itself, unless that is stochastic.
    origin: str
    meets: bool  # whether the curve is within the given tolerance


def quote(analysis: Analysis, least_squares: Mapping[str, float]) -> Quoted:
    """The posterior means, unless other values fit far better, or alone meet the tolerance.

    The means can lie between two modes or off a curved ridge, and a wide tolerance lets them drift.
    """
    fit, layout, arguments = analysis.fit, analysis.layout, predictor_of(analysis.fit).arguments
    names, draws = arguments.free, fit.samples[arguments.free].to_numpy(float)
    if analysis.closest is None:
        _, mean, _ = fit.envelope(draws=CURVES)
        means = _rounded(draws.mean(axis=0), draws.std(axis=0), 0)
        return Quoted(dict(zip(names, means, strict=True)), mean, MEANS, False)
    model = Model(analysis.model, layout, arguments)

    def run(theta: list[float], origin: str) -> Quoted:
        curve = layout.table(model.one(np.array(theta)))
        meets = analysis.given is not None and analysis.meets(curve)
        return Quoted(dict(zip(names, theta, strict=True)), curve, origin, meets)

    def size(errors: Array) -> float:
        """The root mean square, relative to the tolerance's form."""
        ratios = layout.flat(errors / analysis.form.eps(analysis.data))
        return float(np.sqrt(np.mean(np.nan_to_num(ratios**2, nan=np.inf))))

    def misfit(candidate: Quoted) -> float:
        error = size(analysis.residuals(candidate.curve))
        return error / WORSE if candidate.origin == MEANS else error

    candidates = [run([analysis.closest.parameters[n] for n in names], "those of the closest fit")]
    discrete = any(map(is_discrete, analysis.priors.values()))  # a mean need not be a valid value
    if not discrete:
        candidates.insert(0, run(draws.mean(axis=0).tolist(), MEANS))
        fitted = [least_squares.get(name, np.nan) for name in names]
        low, high = np.quantile(draws, [0.025, 0.975], axis=0)
        if np.all((low <= fitted) & (fitted <= high)):
            candidates.append(run(fitted, "the least-squares values"))
    if analysis.given is not None and not any(each.meets for each in candidates):
        drawn = run(draws[0].tolist(), "one set that meets the tolerance")
        candidates = [drawn] if drawn.meets else candidates
    best = min([each for each in candidates if each.meets] or candidates, key=misfit)
    if discrete:
        return best

    # Correlated parameters need more digits than their spreads suggest.
    allowed = max(ROUNDING * size(analysis.residuals(best.curve)), NEGLIGIBLE)
    for extra in EXTRA_DIGITS:
        theta = _rounded(np.array([*best.values.values()]), draws.std(axis=0), extra)
        rounded = run(theta, best.origin)
        if size(rounded.curve - best.curve) <= allowed and rounded.meets == best.meets:
            return rounded
    return best


def curve_at(analysis: Analysis, quoted: Quoted, layout: Layout) -> Array:
    """The curve of the values to quote, at other inputs."""
    model = Model(analysis.model, layout, predictor_of(analysis.fit).arguments)
    return layout.table(model.one(np.array([*quoted.values.values()])))


def decimals(spread: float) -> int:
    """The decimal places that reach a spread's second significant digit."""
    return 1 - math.floor(math.log10(spread)) if spread > 0 else 15


def _rounded(values: Array, spreads: Array, extra: int) -> list[float]:
    pairs = zip(values.tolist(), spreads, strict=True)
    return [round(value, decimals(spread) + extra) for value, spread in pairs]
