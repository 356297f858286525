"""Local minimisers that do not depend on the units of the parameters.

SciPy's step sizes and stopping rules assume numbers near 1. Each search here runs in rescaled
coordinates and is restarted from its own answer, rescaled again, until that gains nothing. A point
where the function is not finite is treated as out of bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

Residuals = Callable[[np.ndarray], np.ndarray]
Score = Callable[[np.ndarray], float]

ROUNDS = 20
RUNAWAY = 1e50  # A parameter that grows this much is on its way to infinity.
STEP = np.finfo(float).eps ** (1 / 3)  # Balances truncation and rounding in a central difference.


class Minimum(NamedTuple):
    point: np.ndarray
    value: float
    converged: bool


def magnitude(residuals: Residuals, point: np.ndarray) -> np.ndarray:
    """A size for each parameter: its own, unless it is too near zero for the residuals to feel."""
    size = np.where(point == 0, 1.0, np.abs(point))
    here = residuals(point)
    least = 1e-4 * np.abs(here).max()
    for i, axis in enumerate(np.eye(len(point))):
        for trial in size[i] * np.logspace(0, 30, 16):
            change = np.abs([residuals(point + sign * trial * axis) - here for sign in (1, -1)])
            if not change.max() < least:
                size[i] = trial if np.isfinite(change).all() else size[i]
                break
    return size


def jacobian(residuals: Residuals, point: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Central differences, or one-sided ones at the edge of the function's domain."""
    columns = []
    for step, shift in zip(steps, np.diag(steps), strict=True):
        above, below = residuals(point + shift), residuals(point - shift)
        column = (above - below) / (2 * step)
        if not np.isfinite(column).all():
            here = residuals(point)
            column = (above - here if np.isfinite(above).all() else here - below) / step
        columns.append(np.where(np.isfinite(column), column, 0.0))
    return np.column_stack(columns)


def least_squares(residuals: Residuals, start: np.ndarray, size: np.ndarray) -> Minimum:
    """Minimise the sum of squared residuals. `size` is the parameters' rough magnitude."""
    point, value = start, float(np.sum(residuals(start) ** 2))
    scale = np.maximum(size, np.abs(point))
    for _ in range(ROUNDS):
        if value == 0:
            return Minimum(point, value, True)
        found, stopped = _trust_region(residuals, point, scale, np.sqrt(value))
        before, point, value = value, found, float(np.sum(residuals(found) ** 2))
        # If so little changed, the scales that this round used were still the right ones.
        nearby = value > 0.01 * before and np.all(np.abs(np.abs(point) / scale - 1) < 0.5)
        if stopped and (nearby or value >= before * (1 - 1e-10)):
            return Minimum(point, value, True)
        # A parameter that has shrunk needs finer steps, unless it is merely passing through zero:
        # so go no finer than the change in it that would double the misfit.
        slopes = np.linalg.norm(jacobian(residuals, point, STEP * scale), axis=0)
        felt = np.divide(np.sqrt(value), slopes, out=scale.copy(), where=slopes > 0)
        scale = np.maximum(np.abs(point), np.clip(felt, 1e-4 * scale, scale))
    return Minimum(point, value, False)


def _trust_region(
    residuals: Residuals, origin: np.ndarray, scale: np.ndarray, norm: float
) -> tuple[np.ndarray, bool]:
    def scaled(u: np.ndarray) -> np.ndarray:
        return residuals(origin + scale * (u - 1)) / norm

    ones = np.ones(len(origin))
    result = optimize.least_squares(
        scaled,
        ones,
        jac=lambda u: jacobian(scaled, u, STEP * ones),
        ftol=1e-14,
        xtol=1e-12,
        gtol=1e-13,
        max_nfev=50 * len(origin),
    )
    return origin + scale * (result.x - 1), bool(result.success)


def minimise(score: Score, start: np.ndarray, size: np.ndarray) -> Minimum:
    """Minimise any function, with or without corners, by restarted simplex searches."""
    point, value = start, score(start)
    count = len(start)
    # A simplex stalls on a ridge such as the largest residual's, so each restart turns it.
    turns = np.random.default_rng(0)
    axes, idle = np.eye(count), 0
    scale = np.maximum(size, np.abs(point))
    for _ in range(ROUNDS):
        result = optimize.minimize(
            lambda u, scale=scale: score(scale * u),
            point / scale,
            method="Nelder-Mead",
            options={
                "initial_simplex": point / scale + 0.05 * np.vstack([np.zeros(count), axes]),
                "xatol": 1e-9,
                "fatol": np.inf,  # The score's units are unknown, so stop on the simplex's size.
                "maxfev": 500 * count,
                "adaptive": count > 2,
            },
        )
        found = scale * result.x
        still = np.all(np.abs(found - point) <= 1e-7 * scale)
        idle = idle + 1 if still or result.fun >= value - 1e-10 * abs(value) else 0
        if result.fun < value:
            point, value = found, float(result.fun)
        if np.any(np.abs(point) > RUNAWAY * size):
            break
        coarse = np.any(np.abs(point) < 1e-3 * scale)
        if idle >= (3 if count > 2 or coarse else 1):
            return Minimum(point, value, True)
        scale = np.max([np.abs(point), 1e-3 * scale, 1e-15 * size], axis=0)
        axes = np.linalg.qr(turns.standard_normal((count, count)))[0]
    return Minimum(point, value, False)
