"""The kinds of uncertainty that data can have: ρ(Y | D) in the paper.

Arrays here are flat: the data have shape (values,), and `predicted` has shape (curves, values).
A value's `side` is −1 if the truth lies below a recorded limit, +1 if above, and 0 if uncensored.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import linalg, optimize, special

from bvmlib._checks import Array

from .distributions import arguments, from_normal, is_discrete, is_fixed

Kind = Literal["certain", "normal", "uniform", "distribution", "correlated"]

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
LEAST_SIGMA = 1e-150  # an unknown σ can round to 0, and its square must not
SIGMA_NODES = 400  # quantiles of an unknown σ's prior, to average over it
NARROW = 1e-6  # below this relative width, density × width beats a difference of two CDFs


def log_difference(larger: Array, smaller: Array) -> Array:
    """ln(e^larger − e^smaller)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(larger > smaller, larger + np.log(-np.expm1(smaller - larger)), -np.inf)


def log_normal_mass(centre: Array, half: Array) -> Array:
    """ln P(|Z − centre| ≤ half) for a standard normal Z, accurate however far out."""
    left = -np.abs(centre)  # by symmetry, the side on which Φ keeps its precision
    mass = special.ndtr(left + half) - special.ndtr(left - half)
    with np.errstate(divide="ignore"):
        result = np.log(mass)
        imprecise = (mass < 1e-280) | (half < NARROW)
        if imprecise.any():
            z, h = left[imprecise], np.broadcast_to(half, left.shape)[imprecise]
            result[imprecise] = np.where(
                h * (1 - z) < 100 * NARROW,
                np.log(2 * h) - z**2 / 2 - LOG_ROOT_2PI,
                log_difference(special.log_ndtr(z + h), special.log_ndtr(z - h)),
            )
    return result


class Noise:
    """No uncertainty, and the interface of every other kind.

    `recorded` is the value that was written down, which residuals, coverage and plots are about.
    `centre` is the median of the distribution of the true value. They differ only for counts.
    """

    kind: Kind = "certain"
    side: Array | None = None  # None if no value is censored
    additive = True  # whether the recorded value is the true one plus an error

    def __init__(self, centre: Array, side: Array | None = None) -> None:
        self.centre, self.side = centre, side if side is not None and side.any() else None
        self.low, self.high = centre, centre  # the support
        if self.side is not None:
            self.low = np.where(self.side < 0, -np.inf, centre)
            self.high = np.where(self.side > 0, np.inf, centre)

    @property
    def recorded(self) -> Array:
        return self.centre

    @property
    def unknowns(self) -> dict[str, Any]:
        """The prior of each unknown σ, by name."""
        return {}

    def given(self, sigmas: Array | None) -> Noise:
        """The uncertainty, conditional on `sigmas` (curves, unknowns)."""
        return self

    def take(self, index: Array) -> Noise:
        return Noise(self.centre[index], self._side(index))

    def met(self, predicted: Array, observed: Array) -> Array:
        """`observed`, changed so that a curve on the permitted side of a limit has no error."""
        if self.side is None:
            return observed
        return np.where(self.side * (predicted - observed) > 0, predicted, observed)

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        return np.tile(self.centre, (draws, 1))

    def quantile(self, probability: float | Array) -> Array:
        return self.centre

    def log_density(self, predicted: Array) -> Array:
        """ln ρ(Y = predicted | D), one value per curve: the likelihoods of Appendix A."""
        raise ValueError("Certain data have no density: it is a delta function")

    def log_within(self, predicted: Array, eps: Array) -> Array:
        """ln P(|y − predicted| ≤ eps), in the shape of `predicted`: the factors of Appendix B."""
        return np.where(np.abs(predicted - self.met(predicted, self.centre)) <= eps, 0.0, -np.inf)

    def _side(self, index: Array) -> Array | None:
        return None if self.side is None else self.side[index]


class Normal(Noise):
    """`sigma` has shape (values,), or broadcasts to (curves, values)."""

    kind: Kind = "normal"

    def __init__(self, centre: Array, sigma: Array, side: Array | None = None) -> None:
        super().__init__(centre, side)
        self.sigma = sigma
        self.low, self.high = np.full_like(centre, -np.inf), np.full_like(centre, np.inf)
        self.uncensored = slice(None) if self.side is None else self.side == 0

    @cached_property
    def log_scale(self) -> Any:
        """ln of the density's normalising constant, over the values that are not censored."""
        shape = (*self.sigma.shape[:-1], len(self.centre))
        logs = np.broadcast_to(np.log(self.sigma), shape)[..., self.uncensored]
        return logs.sum(axis=-1) + logs.shape[-1] * LOG_ROOT_2PI

    def take(self, index: Array) -> Noise:
        return Normal(self.centre[index], self.sigma[index], self._side(index))

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        standard = rng.standard_normal((draws, len(self.centre)))
        return self.centre + self.sigma[..., None, :] * standard

    def quantile(self, probability: float | Array) -> Array:
        return self.centre + self.sigma * special.ndtri(probability)

    def log_density(self, predicted: Array) -> Array:
        z = (predicted - self.centre) / self.sigma
        uncensored = z[:, self.uncensored]
        total = -0.5 * np.einsum("ij,ij->i", uncensored, uncensored) - self.log_scale
        if self.side is not None:
            total += special.log_ndtr((self.side * z)[:, self.side != 0]).sum(axis=1)
        return total

    def log_within(self, predicted: Array, eps: Array) -> Array:
        z, half = (predicted - self.centre) / self.sigma, eps / self.sigma
        logs = log_normal_mass(z, half)
        if self.side is not None:
            limits = self.side != 0
            logs[:, limits] = special.log_ndtr((self.side * z + half)[:, limits])
        return logs


class UnknownNormal(Noise):
    """Normal data whose σ is calibrated. `which` (values,) indexes each value's σ in `priors`."""

    kind: Kind = "normal"

    def __init__(self, centre: Array, priors: list[Any], which: Array, side: Array | None) -> None:
        super().__init__(centre, side)
        self.priors, self.which = priors, which
        self.low, self.high = np.full_like(centre, -np.inf), np.full_like(centre, np.inf)

    @property
    def unknowns(self) -> dict[str, Any]:
        if len(self.priors) == 1:
            return {"noise": self.priors[0]}
        return {f"noise[{output}]": prior for output, prior in enumerate(self.priors)}

    @cached_property
    def nodes(self) -> Array:
        """Evenly spaced quantiles of the prior of each σ, in shape (SIGMA_NODES, unknowns)."""
        z = special.ndtri((np.arange(SIGMA_NODES) + 0.5) / SIGMA_NODES)
        return self._sigmas_at(np.tile(z, (len(self.priors), 1)))

    def _sigmas_at(self, z: Array) -> Array:
        """σ in shape (draws, unknowns), from standard normal z in shape (unknowns, draws)."""
        columns = [
            np.full(len(row), prior) if is_fixed(prior) else from_normal(prior, "sigma")(row)
            for prior, row in zip(self.priors, z, strict=True)
        ]
        return np.maximum(np.column_stack(columns), LEAST_SIGMA)

    def given(self, sigmas: Array | None) -> Normal:
        if sigmas is None:
            raise ValueError(
                "These data's σ is unknown, so a curve alone has no likelihood. Calibrate them, "
                "or make the data again with a number for sigma."
            )
        sigma = sigmas if len(self.priors) == 1 else sigmas.take(self.which, axis=-1)
        return Normal(self.centre, np.maximum(sigma, LEAST_SIGMA), self.side)

    def take(self, index: Array) -> UnknownNormal:
        return UnknownNormal(self.centre[index], self.priors, self.which[index], self._side(index))

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        sigmas = self._sigmas_at(rng.standard_normal((len(self.priors), draws)))
        return self.centre + sigmas[:, self.which] * rng.standard_normal((draws, len(self.centre)))

    def quantile(self, probability: float | Array) -> Array:
        """With σ averaged over its prior."""

        def of_mixture(sigmas: Array) -> float:
            """The quantile of a mixture of normals lies between those of its components."""
            low, high = np.sort(special.ndtri(probability) * sigmas[[0, -1]] * [0.99, 1.01])
            if low == high:
                return float(low)
            return optimize.brentq(
                lambda value: special.ndtr(value / sigmas).mean() - probability,
                low,
                high,
                xtol=1e-300,
            )

        return self.centre + np.array([of_mixture(sigmas) for sigmas in self.nodes.T])[self.which]


class Uniform(Noise):
    kind = "uniform"

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.high = low, high
        self.centre, self.width = (low + high) / 2, high - low

    def take(self, index: Array) -> Noise:
        return Uniform(self.low[index], self.high[index])

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        return self.low + self.width * rng.random((draws, len(self.low)))

    def quantile(self, probability: float | Array) -> Array:
        return self.low + probability * self.width

    def log_density(self, predicted: Array) -> Array:
        inside = np.all((self.low <= predicted) & (predicted <= self.high), axis=-1)
        return np.where(inside, -np.log(self.width).sum(), -np.inf)

    def log_within(self, predicted: Array, eps: Array) -> Array:
        overlap = np.minimum(eps, self.high - predicted) + np.minimum(eps, predicted - self.low)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(overlap, 0) / self.width)


class Pointwise(Noise):
    """Any frozen SciPy distribution whose arguments are numbers or flat arrays."""

    kind = "distribution"

    def __init__(self, dist: Any, size: int) -> None:
        self.dist, self.size = dist, size
        self.discrete = is_discrete(dist)
        self.additive = not self.discrete and "loc" in arguments(dist)
        self.centre = self.quantile(0.5)
        self.low, self.high = (np.broadcast_to(end, size).astype(float) for end in dist.support())
        self.interquartile_range = self.quantile(0.75) - self.quantile(0.25)

    def take(self, index: Array) -> Noise:
        chosen = {k: v[index] if np.ndim(v) else v for k, v in arguments(self.dist).items()}
        return type(self)(self.dist.dist(**chosen), len(index))

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        return self.dist.rvs((draws, self.size), random_state=rng).astype(float)

    def quantile(self, probability: float | Array) -> Array:
        return self.dist.ppf(probability) + np.zeros(self.size)

    def log_density(self, predicted: Array) -> Array:
        return (self.dist.logpmf if self.discrete else self.dist.logpdf)(predicted).sum(axis=-1)

    def log_within(self, predicted: Array, eps: Array) -> Array:
        low, high = predicted - eps, predicted + eps
        if self.discrete:
            low = np.nextafter(low, -np.inf) - 1e-9  # so that the interval includes its lower end
        result = np.where(
            predicted > self.centre,
            log_difference(self.dist.logsf(low), self.dist.logsf(high)),
            log_difference(self.dist.logcdf(high), self.dist.logcdf(low)),
        )
        # Many of SciPy's CDFs underflow long before the density does.
        by_density = np.isneginf(result) | (eps < NARROW * self.interquartile_range)
        if not self.discrete and by_density.any():
            by_density &= (self.low < low) & (high < self.high)
            result = np.where(by_density, self.dist.logpdf(predicted) + np.log(2 * eps), result)
        return result


class Counts(Pointwise):
    """Counts n, given as gamma(n + 1). Its density at a rate is the Poisson likelihood of n."""

    @property
    def recorded(self) -> Array:
        return np.broadcast_to(arguments(self.dist)["a"] - 1.0, self.size)


def pointwise(dist: Any, size: int) -> Pointwise:
    """The uncertainty that a frozen SciPy distribution states for so many values."""
    given = arguments(dist)
    standard = np.all(given.get("loc", 0) == 0) and np.all(given.get("scale", 1) == 1)
    if dist.dist.name == "gamma" and standard and np.all(given["a"] % 1 == 0):
        return Counts(dist, size)
    return Pointwise(dist, size)


class Correlated(Normal):
    """Multivariate normal data."""

    kind = "correlated"

    def __init__(self, centre: Array, covariance: Array) -> None:
        super().__init__(centre, np.sqrt(np.diag(covariance)))
        self.covariance = covariance
        self.factor = np.linalg.cholesky(covariance)
        self.log_scale = np.log(np.diag(self.factor)).sum() + len(centre) * LOG_ROOT_2PI

    def take(self, index: Array) -> Noise:
        return Correlated(self.centre[index], self.covariance[np.ix_(index, index)])

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        return self.centre + rng.standard_normal((draws, len(self.centre))) @ self.factor.T

    def log_density(self, predicted: Array) -> Array:
        z = linalg.solve_triangular(self.factor, (predicted - self.centre).T, lower=True)
        return -0.5 * np.einsum("ij,ij->j", z, z) - self.log_scale

    def log_all_within(self, predicted: Array, eps: Array, rng: np.random.Generator) -> Array:
        """ln of an unbiased estimate of P(every point within eps), one per curve.

        Each point is drawn inside its window, given the points before it, and the windows'
        probabilities are multiplied (the GHK simulator). Unlike a count of hits, it is never 0.
        """
        eps = np.broadcast_to(eps, self.centre.shape)
        z, total = np.zeros(predicted.shape[::-1]), np.zeros(len(predicted))
        for j, row in enumerate(self.factor):
            centre = (predicted[:, j] - self.centre[j] - row[:j] @ z[:j]) / row[j]
            mass = log_normal_mass(centre, eps[j] / row[j])
            below = special.log_ndtr(-np.abs(centre) - eps[j] / row[j])
            drawn = np.logaddexp(below, mass - rng.standard_exponential(len(total)))
            z[j] = np.where(centre > 0, -1, 1) * special.ndtri_exp(drawn)
            total += mass
        return total
