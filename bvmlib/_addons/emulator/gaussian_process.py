"""Gaussian process regression of many outputs on one kernel, with a linear trend.

Runs crowd around the region of interest, and those far from it may be wild. One smooth function
cannot always serve both. So the nugget is heteroscedastic: it grows as a power of each run's
`distance` from that region, and is fitted along with the length scales. A tame model then keeps
every run, and a wild one only the nearest. No library offers that.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from bvmlib._checks import Array


class Hyperparameters(NamedTuple):
    """All are logarithms. The noises are variances, relative to that of the kernel."""

    noise: float  # of every run
    far_noise: float  # of a run at a distance of 1
    power: float  # of the distance, by which that noise grows
    rates: Array  # (d,), the inverse length scales

    def packed(self) -> Array:
        return np.array([self.noise, self.far_noise, self.power, *self.rates])


FIRST_NOISE, FIRST_POWER, FIRST_RATE = -12.0, 1.4, -1.0  # a smooth model, that bends once or so
NOISE_BOUNDS = -23.0, 2.0  # with less, the kernel has no inverse in floats
FAR_NOISE_BOUNDS = -60.0, 0.0
POWER_BOUNDS = 0.7, 2.1  # from a standard deviation in proportion to the distance, to its 4th power
RATE_BOUNDS = -5.0, 12.0
LENGTHS_ALIKE = 0.5  # a weak prior that the length scales are equal, for when runs are few
NOISE_STEP = 6  # a noise must move this much further than a length to matter as much
FIT_STEPS = 20  # more cost time, and gain no accuracy
UNVARIED = 1e-12  # of the trend's largest term: a discrete input may have kept one value
MOSTLY_NOISE = 0.9999  # of a run's predictive variance
TINY = 1e-100


def squared_distances(a: Array, b: Array) -> Array:
    """Between the rows of a (n, d) and b (k, d), in shape (n, k), from one matrix product."""
    left = np.column_stack([a, np.einsum("ij,ij->i", a, a), np.ones(len(a))])
    right = np.column_stack([-2 * b, np.ones(len(b)), np.einsum("ij,ij->i", b, b)])
    return left @ right.T


def _kernel(a: Array, b: Array) -> Array:
    """The rational quadratic kernel, 1 / (1 + r²): a mixture of Gaussians of many lengths."""
    values = squared_distances(a, b)
    values += 1
    return np.reciprocal(values, out=values)


def _trend(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])


class GaussianProcess:
    """Universal kriging of y (n, m) on x (n, d), for runs at these distances (n,).

    `cost` is −ln of the restricted likelihood of the hyperparameters.
    """

    def __init__(
        self, x: Array, y: Array, distance: Array, hyperparameters: Hyperparameters
    ) -> None:
        self.hyperparameters, self._rates = hyperparameters, np.exp(hyperparameters.rates)
        self._x, self._scaled = x, x * self._rates
        self._growth = np.exp(hyperparameters.power) * np.log(np.maximum(distance, TINY))
        self._far_noise = np.exp(hyperparameters.far_noise + self._growth)
        self._kernel = _kernel(self._scaled, self._scaled)
        covariance = self._kernel + np.diag(np.exp(hyperparameters.noise) + self._far_noise)

        factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        self._whiten = linalg.lapack.dtrtri(factor, lower=True)[0]
        # The trend has a flat prior, so it is projected out.
        basis, sizes, axes = np.linalg.svd(self._whiten @ _trend(x), full_matrices=False)
        varied = sizes > UNVARIED * sizes[0]
        self._basis, self._to_slopes = basis[:, varied], axes[varied].T / sizes[varied]
        along = self._basis.T @ self._whiten
        self._projected = self._whiten - self._basis @ along

        white = self._projected @ y
        self._weights, self._slopes = self._projected.T @ white, self._to_slopes @ along @ y
        freedom = len(x) - varied.sum()
        self._variance = np.sum(white**2) / freedom + TINY  # summed over the outputs
        log_volume = np.log(np.diag(factor)).sum() + np.log(sizes[varied]).sum()
        self.cost = freedom / 2 * np.log(self._variance) + log_volume

    def __call__(self, x: Array) -> Array:
        nonlinear = _kernel(x * self._rates, self._scaled) @ self._weights
        return nonlinear + self._slopes[0] + x @ self._slopes[1:]

    def sd(self, x: Array) -> Array:
        """The predictive sd (n,) at x (n, d), as a root sum of squares over the outputs."""
        white = _kernel(x * self._rates, self._scaled) @ self._whiten.T
        of_trend = _trend(x) @ self._to_slopes - white @ self._basis
        left = 1 - np.sum(white**2, axis=1) + np.sum(of_trend**2, axis=1)
        return np.sqrt(self._variance * (np.maximum(left, 0) + np.exp(self.hyperparameters.noise)))

    def leave_one_out(self) -> tuple[Array, Array]:
        """The leave-one-out residuals (n, m), and what `sd` would give without each run (n,).

        Like `sd`, that omits the noise that grows with distance, which would excuse any residual.
        """
        precision = np.maximum(np.sum(self._projected**2, axis=0), TINY)
        share = self._far_noise * precision  # of each run's predictive variance
        # If a run is nearly all noise, 1 − share is lost in rounding, but the fit ignores that run.
        sds = np.where(
            share < MOSTLY_NOISE,
            np.sqrt(self._variance * np.maximum(1 - share, TINY) / precision),
            self.sd(self._x),
        )
        return self._weights / precision[:, None], sds

    def gradient(self) -> Array:
        """The gradient (3 + d,) of the cost, by the packed hyperparameters."""
        by_covariance = self._projected.T @ self._projected
        by_covariance -= self._weights @ self._weights.T / self._variance
        by_noise = np.diag(by_covariance) / 2
        by_far = by_noise * self._far_noise
        noises = [
            by_noise.sum() * np.exp(self.hyperparameters.noise),
            by_far.sum(),
            by_far @ self._growth,
        ]
        # The kernel k changes with an input's ln(rate) by −2 k² (the scaled gap in that input)².
        weighted, x = by_covariance * self._kernel**2, self._scaled
        by_rates = 2 * np.sum(x * (weighted @ x - weighted.sum(axis=1)[:, None] * x), axis=0)
        return np.concatenate([noises, by_rates])


def fit_process(x: Array, y: Array, distance: Array) -> GaussianProcess:
    """Maximise the restricted likelihood of y (n, m) on x (n, d), at these distances (n,)."""
    d = x.shape[1]
    steps = Hyperparameters(NOISE_STEP, NOISE_STEP, 1, np.ones(d)).packed()

    def process_at(point: Array) -> GaussianProcess:
        noise, far_noise, power, *rates = point * steps
        return GaussianProcess(
            x, y, distance, Hyperparameters(noise, far_noise, power, np.array(rates))
        )

    def cost(point: Array) -> tuple[float, Array]:
        try:
            process = process_at(point)
        except np.linalg.LinAlgError:
            return 1 / TINY, np.zeros(len(point))
        rates = process.hyperparameters.rates
        unlike = Hyperparameters(0, 0, 0, rates - rates.mean()).packed()
        total = process.cost + LENGTHS_ALIKE / 2 * unlike @ unlike
        return total / len(x), (process.gradient() + LENGTHS_ALIKE * unlike) * steps / len(x)

    first = Hyperparameters(FIRST_NOISE, FIRST_NOISE, FIRST_POWER, np.full(d, FIRST_RATE))
    bounds = np.array([NOISE_BOUNDS, FAR_NOISE_BOUNDS, POWER_BOUNDS, *[RATE_BOUNDS] * d])
    options = {"jac": True, "bounds": bounds / steps[:, None], "options": {"maxfun": FIT_STEPS}}
    return process_at(
        optimize.minimize(cost, first.packed() / steps, method="L-BFGS-B", **options).x
    )
