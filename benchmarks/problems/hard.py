"""Problems with exact answers that each defeat a plain SMC sampler in one way.

The sampler's special cases name the problem that needs them: see docs/sampler.md.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, optimize, stats

import bvmlib as bvm

from .cases import Array, toy_case
from .exact import Exact, by_quadrature, normals, outputs, window, zeros


def corners(size: int, eps: float, *, guided: bool = True) -> Exact:
    """Every parameter's square is near 1, which makes 2^size equal modes.

    If not `guided`, the rule is the user's own, which least squares cannot follow.
    """

    def model(x: Array, *a: Any) -> Array:
        return outputs(x, *(part**2 - 1 for part in a))

    low, high = np.sqrt([1 - eps, 1 + eps])
    others = (2 * (stats.norm.cdf(high) - stats.norm.cdf(low))) ** (size - 1)
    rule = bvm.Within(eps) if guided else bvm.Rule(lambda y, _: np.abs(y).max(), eps)
    problem = (model, zeros(size), normals(size), rule)
    spans = [(-high, -low), (low, high)]
    return by_quadrature(problem, lambda a: stats.norm.pdf(a) * others, spans, 0.0)


def wire(size: int, sigma: float) -> Exact:
    """A bent ridge, thin in every direction but one, that only the prior brings to an end."""

    def bends(a0: Any) -> list[Any]:
        return [np.sin(a0 + i) + (a0**2 - 1) / (i + 2) for i in range(size - 1)]

    def model(x: Array, a0: Any, *a: Any) -> Array:
        return outputs(x, *(part - bend for part, bend in zip(a, bends(a0), strict=True)))

    def density(a: Array) -> Array:
        return stats.norm.pdf(a) * stats.norm.pdf(bends(a), 0, np.hypot(1, sigma)).prod(axis=0)

    data = bvm.Data.normal(range(size - 1), np.zeros(size - 1), sigma)
    return by_quadrature((model, data, normals(size), bvm.Exact()), density, [(-5, 5)], 0.0)


def blade() -> Exact:
    """A straight ridge along the diagonal, 10¹⁰ times as long as it is wide."""
    eps = 1e-10
    problem = (lambda x, a0, a1: a0 - a1, zeros(1), normals(2), bvm.Within(eps))
    return by_quadrature(problem, lambda a: 2 * eps * stats.norm.pdf(a) ** 2, [(-5, 5)], 0.0)


def stairs() -> Exact:
    """Outputs that are rounded down, so that the distance falls in a few flat steps."""

    def model(x: Array, *a: Any) -> Array:
        return outputs(x, *(np.floor(part / 2) - 2 for part in a))

    other = window(stats.norm, 5, 1)
    problem = (model, zeros(2), normals(2), bvm.Within(0.1))
    return by_quadrature(problem, lambda a: stats.norm.pdf(a) * other, [(4, 6)], 4.2)


def speck(half: float) -> Exact:
    """A bare Boolean that is true in one small cube."""
    rule = bvm.Rule(lambda predicted, _: np.abs(predicted).max() <= half)
    others = window(stats.norm, 0, half) ** 2
    problem = (outputs, zeros(3), normals(3), rule)
    return by_quadrature(problem, lambda a: stats.norm.pdf(a) * others, [(-half, half)], 0.0)


def two_specks() -> Exact:
    """A bare Boolean that is true in two small cubes, at a0 = ±0.5."""
    half = 0.03

    def model(x: Array, a0: Any, a1: Any, a2: Any) -> Array:
        return outputs(x, np.abs(a0) - 0.5, a1, a2)

    rule = bvm.Rule(lambda predicted, _: np.abs(predicted).max() <= half)
    others = window(stats.norm, 0, half) ** 2
    spans = [(centre - half, centre + half) for centre in (-0.5, 0.5)]
    problem = (model, zeros(3), normals(3), rule)
    return by_quadrature(problem, lambda a: stats.norm.pdf(a) * others, spans, 0.0)


def clause() -> Exact:
    """A slope that leads to a plateau, on which a Boolean clause is seldom true."""
    centre, half = 0.03, 1e-5
    rule = bvm.Within(0.1) & bvm.Rule(lambda predicted, _: abs(predicted[0] - centre) <= half)
    other, spans = window(stats.norm, 0, 0.1), [(centre - half, centre + half)]
    problem = (outputs, zeros(2), normals(2), rule)
    return by_quadrature(problem, lambda a: stats.norm.pdf(a) * other, spans, centre)


def wells(*centres: float) -> Exact:
    """Dips far out in the prior's tails. Elsewhere the distance slopes, but almost not at all."""
    eps = 0.01
    half = np.sqrt(-np.log1p(-eps))

    def model(x: Array, a0: Any) -> Any:
        return 1 - np.max([np.exp(-((a0 - centre) ** 2)) for centre in centres], axis=0)

    problem = (model, zeros(1), normals(1), bvm.Within(eps))
    spans = [(centre - half, centre + half) for centre in centres]
    return by_quadrature(problem, stats.norm.pdf, spans, float(np.mean(centres)))


def loose() -> Exact:
    """Nearly all of the prior agrees."""
    others = window(stats.norm, 0, 2.5) ** 2
    problem = (outputs, zeros(3), normals(3), bvm.Within(2.5))
    return by_quadrature(problem, lambda a: stats.norm.pdf(a) * others, [(-2.5, 2.5)], 0.0)


def eight_schools() -> Exact:
    """A funnel in ten parameters (Rubin 1981). Given tau, the data are jointly normal."""
    y = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
    sigma = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
    priors = {"tau": stats.halfcauchy(0, 5), "mu": stats.norm(0, 5)} | normals(8)

    def model(x: Array, tau: Any, mu: Any, *a: Any) -> Array:
        return mu + tau * outputs(x, *a)

    def density(tau: Array) -> Array:
        variance = sigma**2 + tau[:, None] ** 2
        precision = 1 / 25 + np.sum(1 / variance, axis=1)  # of mu, which is integrated out
        pull = np.sum(y / variance, axis=1)
        at_zero = stats.norm.pdf(y, 0, np.sqrt(variance)).prod(axis=1)
        likelihood = at_zero * np.exp(pull**2 / precision / 2) / np.sqrt(25 * precision)
        return priors["tau"].pdf(tau) * likelihood

    problem = (model, bvm.Data.normal(range(8), y, sigma), priors, bvm.Exact())
    return by_quadrature(problem, density, [(0, 200)], 5.0)


def toy_with_unknown_noise() -> Exact:
    """Half of the toy data. A poor fit with a large σ lies nearer the priors' centre than the best.

    The answer is by importance sampling around the least-squares fit, and is good to 0.003.
    """
    case, noise = toy_case(), stats.halfnorm()
    x, y, (mean, sd) = case.x[::2], case.y[::2], case.moments()
    best, covariance = optimize.curve_fit(case.model, x, y, p0=[1, 1, 1, 10, 1, 10])
    scatter = np.std(y - case.model(x, *best))
    shape = linalg.block_diag(covariance, 0.5 / len(x))
    proposal = stats.multivariate_t([*best, np.log(scatter)], shape, df=5, seed=0)
    draws = proposal.rvs(100_000)
    a, sigma = draws[:, :-1], np.exp(draws[:, -1:])
    log_like = stats.norm.logpdf(y, case.model(x, *a.T[:, :, None]), sigma).sum(axis=1)
    log_prior = stats.norm.logpdf(a, mean, sd).sum(axis=1) + noise.logpdf(sigma[:, 0])
    weights = np.exp(log_like + log_prior - proposal.logpdf(draws)) * sigma[:, 0]
    average = partial(np.average, weights=weights)
    first, centre = a[:, 0], average(a[:, 0])
    spread, above = np.sqrt(average((first - centre) ** 2)), average(first > 1)
    problem = (case.model, bvm.Data.normal(x, y, noise), case.problem()[2], bvm.Exact())
    return Exact(problem, np.log(weights.mean()), centre, spread, 1.0, above)


HARD: dict[str, Callable[[], Exact]] = {
    "8 corners": partial(corners, 3, 0.1),
    "16 corners": partial(corners, 4, 0.1),
    "16 small corners": partial(corners, 4, 0.03),
    "16 unguided corners": partial(corners, 4, 0.1, guided=False),
    "Wire": partial(wire, 3, 0.01),
    "Blade": blade,
    "Stairs": stairs,
    "Speck": partial(speck, 0.025),
    "Two specks": two_specks,
    "Clause": clause,
    "Well": partial(wells, 7),
    "Two wells": partial(wells, -7, 7),
    "Loose": loose,
    "Eight schools": eight_schools,
    "Toy model, unknown noise": toy_with_unknown_noise,
}
