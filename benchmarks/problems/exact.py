"""Problems whose evidence and posterior are known exactly, from closed forms and quadrature."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

import bvmlib as bvm

from .cases import Array, box_case, growth_case, rotate


@dataclass(frozen=True)
class Exact:
    """A problem, its ln Z, and the first parameter's mean, sd and chance to exceed `divide`."""

    problem: tuple[Any, ...]
    log_evidence: float
    mean: float
    sd: float
    divide: float
    above: float
    options: dict[str, Any] = field(default_factory=dict)


def by_quadrature(
    problem: tuple[Any, ...],
    density: Callable[[Array], Array],
    spans: list[tuple[float, float]],
    divide: float,
    **options: Any,
) -> Exact:
    """From prior × likelihood of the first parameter, with the others integrated out."""
    cells = 200_000
    grid = np.concatenate([a + (b - a) * (np.arange(cells) + 0.5) / cells for a, b in spans])
    mass = density(grid) * np.repeat([(b - a) / cells for a, b in spans], cells)
    weights = mass / mass.sum()
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)
    above = weights[grid > divide].sum()
    return Exact(problem, np.log(mass.sum()), mean, sd, divide, above, options)


def window(dist: Any, centre: Any, half: Any) -> Array:
    """The probability that a variable lies within `half` of `centre`."""
    return np.maximum(dist.cdf(centre + half) - dist.cdf(centre - half), 0)


def normals(count: int) -> dict[str, Any]:
    return {f"a{i}": stats.norm() for i in range(count)}


def outputs(x: Array, *parts: Any) -> Array:
    """A curve whose value at x = i is the i-th part."""
    return sum(part * (x == i) for i, part in enumerate(parts))


def zeros(count: int) -> bvm.Data:
    return bvm.Data.certain(range(count), np.zeros(count))


def growth(eps: float, **options: Any) -> Exact:
    """The model is linear in mu_max, so for each k_s the agreeing values are an interval."""
    case = growth_case(eps)
    model, data, priors, rule = case.problem()

    def density(k_s: Array) -> Array:
        shape = case.x / (k_s[:, None] + case.x)
        low, high = ((case.y - eps) / shape).max(1), ((case.y + eps) / shape).min(1)
        return priors["k_s"].pdf(k_s) * window(priors["mu_max"], (low + high) / 2, (high - low) / 2)

    k_s_first = dict(reversed(priors.items()))
    return by_quadrature(
        (model, data, k_s_first, rule),
        density,
        [(20, 75)],
        57.5 if eps > 0.0179 else 63.1,
        **options,
    )


def ridge() -> Exact:
    """A parabola 0.02 wide."""
    data = bvm.Data.certain([0], [0])
    problem = (lambda x, a0, a1: a1 - a0**2, data, normals(2), bvm.Within(0.01))
    return by_quadrature(
        problem, lambda a: stats.norm.pdf(a) * window(stats.norm, a**2, 0.01), [(-4, 4)], 0.0
    )


def shell(size: int, half: float) -> Exact:
    """All points at distance 2 ± half from the origin."""

    def density(a: Array) -> Array:
        inner, outer = (stats.chi2.cdf(r**2 - a**2, size - 1) for r in (2 - half, 2 + half))
        return stats.norm.pdf(a) * (outer - inner)

    def radius(x: Array, *a: Any) -> Any:
        return np.sqrt(sum(part**2 for part in a))

    problem = (radius, bvm.Data.certain([0], [2]), normals(size), bvm.Within(half))
    return by_quadrature(problem, density, [(-2 - half, 2 + half)], 1.0)


def modes() -> Exact:
    """Two small cubes in four parameters, one with a twelfth of the mass."""

    def model(x: Array, a0: Any, a1: Any, a2: Any, a3: Any) -> Array:
        return outputs(x, np.abs(a0 - 0.8) - 1.5, a1, a2, a3)

    problem = (model, zeros(4), normals(4), bvm.Within(0.05))
    others = window(stats.norm, 0, 0.05) ** 3
    spans = [(-0.75, -0.65), (2.25, 2.35)]
    return by_quadrature(problem, lambda a: stats.norm.pdf(a) * others, spans, 0.8)


def line(first: Any, second: Any, y: list[float], eps: float) -> Exact:
    """y = a + bx at x = 0 and 1, under any priors."""
    data, priors = bvm.Data.certain([0, 1], y), {"a": first, "b": second}
    problem = (lambda x, a, b: a + b * x, data, priors, bvm.Within(eps))
    spans = [(y[0] - eps, y[0] + eps)]
    return by_quadrature(
        problem, lambda a: first.pdf(a) * window(second, y[1] - a, eps), spans, y[0] - 0.8 * eps
    )


def disc() -> Exact:
    """A bare Boolean, with no distance to follow."""
    priors = {"a": stats.uniform(-3, 6), "b": stats.uniform(-3, 6)}
    rule = bvm.Rule(lambda predicted, observed: predicted @ predicted <= 1)
    data = bvm.Data.certain([0, 1], [0, 0])
    problem = (lambda x, a, b: a * (1 - x) + b * x, data, priors, rule)
    return by_quadrature(problem, lambda a: 2 * np.sqrt(1 - a**2) / 36, [(-1, 1)], 0.5)


def mean_error(**options: Any) -> Exact:
    """Two normal points. |r₁| + |r₂| ≤ 2ε is a square in their independent sum and difference."""
    data, prior = bvm.Data.normal([0, 1], [2.0, 2.4], 0.3), stats.norm()
    problem = (lambda x, a: a + 0 * x, data, {"a": prior}, bvm.MeanError(0.25))
    noise = stats.norm(0, 0.3 * np.sqrt(2))

    def density(a: Array) -> Array:
        return prior.pdf(a) * window(noise, 2 * a - 4.4, 0.5) * window(noise, 0.4, 0.5)

    return by_quadrature(problem, density, [(-1, 5)], 2.2, **options)


def correlated() -> Exact:
    """Five points that share an offset. Given that offset they are independent."""
    y, shared, own = np.array([1.0, 1.3, 0.8, 1.1, 1.5]), 0.3, 0.2
    dist = stats.multivariate_normal(y, shared**2 + own**2 * np.eye(5))
    data = bvm.Data.from_distribution(range(5), dist)
    problem = (lambda x, a: a + 0 * x, data, {"a": stats.norm()}, bvm.Within(0.1))
    level, step = np.linspace(-1, 3, 201, retstep=True)  # a, less the shared offset
    given = window(stats.norm(0, own), level[:, None] - y, 0.1).prod(axis=1) * step
    coarse = np.linspace(-2, 4, 6001)
    likelihood = stats.norm.pdf(coarse[:, None] - level, 0, shared) @ given
    return by_quadrature(
        problem, lambda a: stats.norm.pdf(a) * np.interp(a, coarse, likelihood), [(-2, 4)], 1.2
    )


def linear(size: int) -> Exact:
    """Bayesian linear regression, where prior, posterior and evidence are all normal."""
    rng = np.random.default_rng(size)
    design = rng.standard_normal((2 * size, size))
    y = design @ rng.standard_normal(size) + 0.3 * rng.standard_normal(2 * size)
    marginal = stats.multivariate_normal(cov=design @ design.T + 0.09 * np.eye(2 * size))
    covariance = np.linalg.inv(np.eye(size) + design.T @ design / 0.09)
    mean, sd = (covariance @ design.T @ y / 0.09)[0], np.sqrt(covariance[0, 0])
    problem = (rotate, bvm.Data.normal(design, y, 0.3), normals(size), bvm.Exact())
    return Exact(problem, marginal.logpdf(y), mean, sd, mean + sd, special.ndtr(-1))


def box(size: int) -> Exact:
    """In rotated coordinates the parameters are independent truncated normals."""
    case = box_case(size)
    sides = stats.truncnorm(case.y - case.eps, case.y + case.eps)
    mean, sd = case.x[:, 0] @ sides.mean(), np.sqrt(case.x[:, 0] ** 2 @ sides.var())
    log_evidence = np.log(window(stats.norm, case.y, case.eps)).sum()
    # The sum is symmetric about its mean to far better than any run can tell.
    return Exact(case.problem(), log_evidence, mean, sd, mean, 0.5)


def unknown_noise() -> Exact:
    """A level under a normal prior, with σ integrated out numerically."""
    y, noise = np.array([1.0, 1.3, 0.8, 1.1, 1.5]), stats.halfnorm(0, 1)
    data = bvm.Data.normal(range(5), y, noise)
    problem = (lambda x, a: a + 0 * x, data, {"a": stats.norm()}, bvm.Exact())
    coarse, (sigma, step) = np.linspace(-5, 6, 5501), np.linspace(0.01, 7, 1400, retstep=True)
    squares = ((coarse[:, None] - y) ** 2).sum(axis=1)[:, None]
    given = np.exp(-squares / (2 * sigma**2)) / (2 * np.pi * sigma**2) ** 2.5
    likelihood = given @ noise.pdf(sigma) * step
    return by_quadrature(
        problem, lambda a: stats.norm.pdf(a) * np.interp(a, coarse, likelihood), [(-5, 6)], 1.2
    )


def censored() -> Exact:
    """A level that is measured once, and once each found to be below and above a limit."""
    data = bvm.Data.normal(range(3), [2.0, 1.9, 1.6], 0.2, censored=["", "<", ">"])
    problem = (lambda x, a: a + 0 * x, data, {"a": stats.norm()}, bvm.Within(0.1))
    error = stats.norm(0, 0.2)

    def density(a: Array) -> Array:
        limits = error.cdf(2.0 - a) * error.cdf(a - 1.5)
        return stats.norm.pdf(a) * window(error, a - 2, 0.1) * limits

    return by_quadrature(problem, density, [(0, 4)], 1.8)


def ordered() -> Exact:
    """The constraint a < b halves the prior, and cuts through the agreeing square."""
    priors = bvm.Priors(dict.fromkeys("ab", stats.norm()), where=lambda a, b: a < b)
    data = bvm.Data.certain([0, 1], [1.0, 1.05])
    problem = (lambda x, a, b: a + (b - a) * x, data, priors, bvm.Within(0.1))

    def density(a: Array) -> Array:
        return 2 * stats.norm.pdf(a) * (stats.norm.cdf(1.15) - stats.norm.cdf(np.maximum(a, 0.95)))

    return by_quadrature(problem, density, [(0.9, 1.1)], 1.0)


def stochastic() -> Exact:
    """A count within 1 of 20. It takes no batches, so it gets a budget."""
    priors = {"rate": stats.uniform(0, 60)}
    data = bvm.Data.certain([0], [20])
    problem = (lambda x, rate, rng: rng.poisson(rate), data, priors, bvm.Within(1))

    def density(rate: Array) -> Array:
        return window(stats.poisson(rate), 20, 1.5) / 60

    return by_quadrature(problem, density, [(0, 60)], 25.0, max_evaluations=20_000)


PROBLEMS: dict[str, Callable[[], Exact]] = {
    "Bacterial growth, ε = 0.018": partial(growth, 0.018),
    "Bacterial growth, ε = 0.0175": partial(growth, 0.0175),
    "The same at 0.018, in 3,000 calls": partial(growth, 0.018, max_evaluations=3000),
    "Curved ridge": ridge,
    "Thin ring": partial(shell, 2, 0.005),
    "Thin shell, 4 parameters": partial(shell, 4, 0.02),
    "Unequal modes": modes,
    "Bounded priors": partial(line, stats.beta(2, 5), stats.expon(), [0.995, 0.99], 0.01),
    "Heavy-tailed priors": partial(line, stats.cauchy(), stats.t(2), [300.0, 100.0], 50.0),
    "Bare Boolean": disc,
    "Monte Carlo likelihood": mean_error,
    "The same, 200 fixed data draws": partial(mean_error, data_draws=200),
    "Monte Carlo likelihood, in 3,000 calls": partial(mean_error, max_evaluations=3000),
    "Correlated data": correlated,
    "Linear regression, 20 parameters": partial(linear, 20),
    "Rotated box, 10 parameters": partial(box, 10),
    "Rotated box, 20 parameters": partial(box, 20),
    "Unknown noise": unknown_noise,
    "Censored values": censored,
    "Priors under a constraint": ordered,
    "Stochastic model": stochastic,
}

# Past what the defaults can be relied on for: here a run must be right or say that it is not.
LIMITS: dict[str, Callable[[], Exact]] = {
    "Linear regression, 50 parameters": partial(linear, 50),
    "Rotated box, 30 parameters": partial(box, 30),
    "Rotated box, 50 parameters": partial(box, 50),
}
