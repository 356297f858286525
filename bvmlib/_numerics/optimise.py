"""The local optimiser: SciPy's solvers, on residuals that come in batches and within a budget.

A function of residuals maps points (n, d) to residuals (n, m). A row that is not finite marks a
point outside the function's domain. The function may raise `BudgetSpentError`, and the optimiser
then returns the best point so far.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bvmlib._checks import Array

from .target import BudgetSpentError

Residuals = Callable[[Array], Array]
Bounds = tuple[Array | float, Array | float]  # lower and upper, each one number or (d,)

UNBOUNDED = (-np.inf, np.inf)
FORWARD_STEP = 1e-7  # for coordinates of order 1: about the square root of machine precision
CENTRAL_STEP = np.finfo(float).eps ** (1 / 3)  # balances truncation and rounding
HUGE = 1e100  # stands in for an undefined value where SciPy needs a number, and can be squared


class Status(Enum):
    CONVERGED = auto()
    UNFINISHED = auto()  # the solver reached its limit of steps
    BUDGET = auto()


class Minimum(NamedTuple):
    point: Array  # (d,)
    value: float
    status: Status


class Linearisation:
    """Residuals and their finite-difference Jacobian, each remembered for the latest point.

    `steps` is one number or (d,). No step leaves the `bounds`.
    """

    def __init__(
        self,
        residuals: Residuals,
        steps: Array | float = FORWARD_STEP,
        bounds: Bounds = UNBOUNDED,
        *,
        central: bool = False,
    ) -> None:
        self.residuals, self.steps, self.bounds, self.central = residuals, steps, bounds, central
        self._values: dict[bytes, Array] = {}
        self._jacobians: dict[bytes, Array] = {}

    def values(self, point: Array) -> Array:
        """The residuals (m,) at a point (d,)."""
        if point.tobytes() not in self._values:
            self._values = {point.tobytes(): self.residuals(point[None])[0]}
        return self._values[point.tobytes()]

    def jacobian(self, point: Array) -> Array:
        """The derivatives (m, d). Where they cannot be found they are 0."""
        key = point.tobytes()
        if key not in self._jacobians:
            _, upper = self.bounds
            steps = np.where(point + self.steps > upper, -self.steps, self.steps)
            slopes = self._differences(point, steps, np.arange(len(point)))
            # At the edge of the domain, a one-sided difference has to look the other way.
            undefined = ~np.isfinite(slopes).all(axis=1) & np.isfinite(self.values(point)).all()
            if len(columns := np.flatnonzero(undefined | self.central)):
                first, second = slopes[columns], self._differences(point, -steps, columns)
                both = (first + second) / 2
                slopes[columns] = np.where(np.isfinite(both), both, np.fmin(first, second))
            self._jacobians = {key: np.where(np.abs(slopes) < HUGE, slopes, 0.0).T}
        return self._jacobians[key]

    def _differences(self, point: Array, steps: Array, columns: Array) -> Array:
        """One-sided differences (k, m) in k coordinates, from one batch. NaN where undefined."""
        shifted = np.clip(point + np.diag(steps)[columns], *self.bounds)
        if point.tobytes() in self._values:
            values = self.residuals(shifted)
        else:
            batch = self.residuals(np.vstack([point, shifted]))
            self._values, values = {point.tobytes(): batch[0]}, batch[1:]
        with np.errstate(all="ignore"):
            slopes = (values - self.values(point)) / (shifted - point).sum(axis=1, keepdims=True)
        return np.where(np.isfinite(slopes), slopes, np.nan)


def least_squares(
    function: Linearisation,
    start: Array,
    scale: Array | float = 1.0,
    *,
    tolerance: float = 1e-8,
    max_steps: int = 100,
    stop: Callable[[Array], bool] | None = None,
) -> Minimum:
    """Minimise the sum of squares by a trust-region method, whose first radius is about `scale`.

    It has converged when a step lowers the sum by less than the share `tolerance`, or at the first
    point for which `stop` is true. An undefined start is returned with an infinite value.
    """
    best = Minimum(start, np.inf, Status.UNFINISHED)

    # SciPy's first radius and its stopping rules suit a start of ones and residuals of norm 1.
    def point_at(u: Array) -> Array:
        return np.clip(start + scale * (u - 1), *function.bounds)

    def values(u: Array) -> Array:
        nonlocal best
        point = point_at(u)
        if not function.central:  # most steps are accepted, so keep the workers busy with one batch
            function.jacobian(point)
        residuals = function.values(point)
        if (value := float(residuals @ residuals)) < best.value:
            best = best._replace(point=point, value=value)
        return residuals

    def jacobian(u: Array) -> Array:
        point = point_at(u)
        if stop and stop(point):
            raise StopIteration
        slopes = function.jacobian(point) * scale
        if not np.any(function.values(point) @ slopes):  # SciPy would divide by this gradient
            raise StopIteration
        return slopes

    ones = np.ones(len(start))
    try:
        with np.errstate(all="ignore"):
            norm = np.linalg.norm(values(ones)) or 1.0
            if best.value == np.inf:
                return best
            result = optimize.least_squares(
                lambda u: values(u) / norm,
                ones,
                lambda u: jacobian(u) / norm,
                [(bound - start) / scale + 1 for bound in function.bounds],
                ftol=tolerance,
                xtol=1e-12,
                gtol=None,  # it would end a fit whose first residuals were huge
                max_nfev=max_steps,
            )
        status = Status.CONVERGED if result.success else Status.UNFINISHED
    except BudgetSpentError:
        status = Status.BUDGET
    except StopIteration:
        status = Status.CONVERGED
    return best._replace(status=status)


def bisect(holds: Callable[[Array], Array], low: Array, high: Array, halvings: int) -> Array:
    """Narrow n intervals, each around the point from which a condition holds. Returns (2, n)."""
    for _ in range(halvings):
        middle = (low + high) / 2
        beyond = holds(middle)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.array([low, high])


def nelder_mead(
    objective: Callable[[Array], float],
    simplex: Array,
    max_calls: int,
    *,
    least_size: float = np.inf,
    least_range: float = np.inf,
) -> Minimum:
    """Minimise a function that need not be smooth, from a simplex (d + 1, d).

    It has converged when the simplex is within `least_size`, and its values within `least_range`.
    """
    best = Minimum(simplex[0], np.inf, Status.BUDGET)

    def tracked(point: Array) -> float:
        nonlocal best
        if (value := objective(point)) < best.value:
            best = best._replace(point=point.copy(), value=value)
        return value if value < np.inf else np.finfo(float).max

    options = {"initial_simplex": simplex, "maxfev": max_calls, "adaptive": simplex.shape[1] > 2}
    options |= {"xatol": least_size, "fatol": least_range}
    try:
        result = optimize.minimize(tracked, simplex[0], method="Nelder-Mead", options=options)
    except BudgetSpentError:
        return best
    return best._replace(status=Status.CONVERGED if result.success else Status.UNFINISHED)
