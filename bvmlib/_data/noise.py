"""The kinds of uncertainty that data can have: ρ(Y | D) in the paper.

Everything here is flat. Data hold m values, and predictions come as a stack of shape (B, m).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, special

from .._checks import Array, arguments

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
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
        delicate = (mass < 1e-280) | (half < NARROW)
        if delicate.any():
            z, h = left[delicate], np.broadcast_to(half, left.shape)[delicate]
            result[delicate] = np.where(
                h * (1 - z) < 100 * NARROW,
                np.log(2 * h) - z**2 / 2 - LOG_ROOT_2PI,
                log_difference(special.log_ndtr(z + h), special.log_ndtr(z - h)),
            )
    return result


class Noise:
    """No uncertainty, and the interface of every other kind."""

    kind = "certain"

    def __init__(self, centre: Array) -> None:
        self.centre = centre
        self.low, self.high = centre, centre  # the support

    def take(self, index: Array) -> Noise:
        return Noise(self.centre[index])

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        return np.tile(self.centre, (draws, 1))

    def quantile(self, share: float) -> Array:
        return self.centre

    def log_density(self, predicted: Array) -> Array:
        """ln ρ(Y = predicted | D), one value per curve: the likelihoods of Appendix A."""
        raise ValueError("Certain data have no density: it is a delta function")

    def log_within(self, predicted: Array, eps: Array) -> Array:
        """ln P(|y − predicted| ≤ eps), one value per point: the factors of Appendix B."""
        return np.where(np.abs(predicted - self.centre) <= eps, 0.0, -np.inf)


class Normal(Noise):
    kind = "normal"

    def __init__(self, centre: Array, sigma: Array) -> None:
        self.centre, self.sigma = centre, sigma
        self.low, self.high = np.full_like(centre, -np.inf), np.full_like(centre, np.inf)
        self.log_scale = np.log(sigma).sum() + len(centre) * LOG_ROOT_2PI

    def take(self, index: Array) -> Noise:
        return Normal(self.centre[index], self.sigma[index])

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        return self.centre + self.sigma * rng.standard_normal((draws, len(self.centre)))

    def quantile(self, share: float) -> Array:
        return self.centre + self.sigma * special.ndtri(share)

    def log_density(self, predicted: Array) -> Array:
        z = (predicted - self.centre) / self.sigma
        return -0.5 * np.einsum("ij,ij->i", z, z) - self.log_scale

    def log_within(self, predicted: Array, eps: Array) -> Array:
        return log_normal_mass((predicted - self.centre) / self.sigma, eps / self.sigma)


class Uniform(Noise):
    kind = "uniform"

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.high = low, high
        self.centre, self.width = (low + high) / 2, high - low

    def take(self, index: Array) -> Noise:
        return Uniform(self.low[index], self.high[index])

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        return self.low + self.width * rng.random((draws, len(self.low)))

    def quantile(self, share: float) -> Array:
        return self.low + share * self.width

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
        self.discrete = hasattr(dist.dist, "logpmf")
        self.centre = self.quantile(0.5)
        self.low, self.high = (np.broadcast_to(end, size).astype(float) for end in dist.support())
        self.spread = self.quantile(0.75) - self.quantile(0.25)

    def take(self, index: Array) -> Noise:
        chosen = {k: v[index] if np.ndim(v) else v for k, v in arguments(self.dist).items()}
        return Pointwise(self.dist.dist(**chosen), len(index))

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        return self.dist.rvs((draws, self.size), random_state=rng).astype(float)

    def quantile(self, share: float) -> Array:
        return np.broadcast_to(self.dist.ppf(share), self.size).astype(float)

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
        lost = np.isneginf(result) | (eps < NARROW * self.spread)
        if not self.discrete and lost.any():
            lost &= (self.low < low) & (high < self.high)
            result = np.where(lost, self.dist.logpdf(predicted) + np.log(2 * eps), result)
        return result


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
