"""Minimising the greatest of several norms of a curve's errors, by SLSQP.

The largest error has corners, which a search without derivatives approaches slowly. The curve
itself is smooth. So the problem is put in epigraph form: minimise t, subject to each error being at
most t. A mean absolute error gets a slack variable for each error in the same way. The Lagrange
multipliers of the constraints then say how much each value holds t up.

A curve has m values, and each has an interval, which may be a point or have an infinite end. Its
error is its distance from that interval.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bvmlib._checks import Array

from .optimise import HUGE, Linearisation, Minimum, Status

TOLERANCE = 1e-8  # of SLSQP, as a share of the value at its start
ROUNDS, STEPS = 4, 25  # of SLSQP, which gets one more step for each parameter
NO_GAIN = 1e-4  # a round that gains a smaller share shows that the last one had converged
STRIDE = 4  # lengthens SLSQP's first steps, since linear constraints give it no curvature to learn
AT_BOUND = 1e-6  # a coordinate this near to a bound is held by it

# A Jacobian is reused while it predicts the curve's change to within this share, or to within the
# stricter one after a step that SLSQP had to shorten. Needed by: GRI-Mech, in half of the calls.
LINEAR, STRICTLY_LINEAR = 1e-2, 1e-5


class Norm(NamedTuple):
    """The mean (order 1), root mean square (2) or largest (∞) of the errors times `weights`."""

    order: float
    weights: Array  # (m,)

    def of(self, residuals: Array) -> float:
        weighted = self.weights * residuals
        return float(np.linalg.norm(weighted, self.order) / len(weighted) ** (1 / self.order))


class Intervals(NamedTuple):
    low: Array  # (m,)
    high: Array  # (m,)

    def residuals(self, curves: Array) -> Array:
        """The signed errors, in the shape of `curves`: (m,) or (n, m)."""
        return curves - curves.clip(self.low, self.high)


def minimax(
    curves: Linearisation,
    data: Intervals,
    norms_at: Callable[[Array], list[Norm]],
    start: Array,
    goal: float = 0,
) -> Minimum:
    """Minimise the greatest norm from `start` (d,), or bring it down to `goal`.

    Each round takes its norms and its scales from the best curve so far. This lets a
    `BudgetSpentError` pass.
    """
    for _ in range(ROUNDS):
        curve = curves.values(start)
        norms = norms_at(curve)
        before = Minimum(start, _greatest(norms, data.residuals(curve)), Status.CONVERGED)
        if not goal < before.value < HUGE:
            return before
        best = _Epigraph(curves, data, norms, before).solve(goal)
        if not goal < best.value < (1 - NO_GAIN) * before.value:
            return best
        start = best.point
    return best._replace(status=Status.UNFINISHED)


def _greatest(norms: list[Norm], residuals: Array) -> float:
    value = max((norm.of(residuals) for norm in norms), default=0)
    return value if np.isfinite(residuals).all() else np.inf


class _Epigraph:
    """One run of SLSQP, whose variables x are d whitened coordinates, then t, then k slacks.

    t and the slacks are in units of the value at the start. Each constraint is that a linear
    function of x, less a function of the curve, is not negative. They come in three groups: those
    that limit a single error, one for each average, and one for each bound.
    """

    def __init__(
        self, curves: Linearisation, data: Intervals, norms: list[Norm], start: Minimum
    ) -> None:
        self.curves, self.data, self.norms = curves, data, norms
        self.start = self.best = start
        self.averages = [norm for norm in norms if norm.order < np.inf]
        self.weights = np.max([norm.weights for norm in norms], axis=0) / start.value
        self.tangent = start.point, curves.values(start.point), curves.jacobian(start.point)
        self.trials = 0  # points tried since SLSQP last asked for a Jacobian
        _, curve, slopes = self.tangent
        errors, (m, d) = self.weights * np.abs(data.residuals(curve)), slopes.shape

        # SLSQP starts from a unit Hessian, so whiten by the Jacobian, with the prior's scale of 1.
        slopes = self.weights[:, None] * slopes / np.sqrt(m)
        _, singular_values, axes = np.linalg.svd(np.vstack([slopes, np.eye(d)]), False)
        self.axes = STRIDE * axes.T / singular_values

        # A mean's minimum has about d errors of 0, so only the smallest need slack variables.
        k = 2 * d + 20 if any(norm.order == 1 for norm in norms) else 0
        self.slack = np.argsort(errors)[:k]
        self.first = np.r_[np.zeros(d), 1, errors[self.slack]]
        groups = [self._limit_errors(), self._limit_averages(), self._limit_coordinates()]
        self.linear = np.vstack(groups)  # (constraints, d + 1 + k)

    def solve(self, goal: float) -> Minimum:
        def stop_at_goal(x: Array) -> None:
            if self.best.value <= goal:
                raise StopIteration

        d, size = len(self.axes), len(self.first)
        with contextlib.suppress(StopIteration), np.errstate(all="ignore"):
            optimize.minimize(
                lambda x: x[d],
                self.first,
                jac=lambda x: np.eye(1, size, d).ravel(),
                method="SLSQP",
                bounds=[(None, None)] * d + [(0, None)] * (size - d),
                constraints={"type": "ineq", "fun": self._constraints, "jac": self._jacobian},
                callback=stop_at_goal,
                options={"ftol": TOLERANCE, "maxiter": STEPS + d},
            )
        return self.best

    # Each of these three sets up a group of constraints, and returns their linear part.

    def _limit_errors(self) -> Array:
        """factor × (curve[index] − end) is at most t or a slack, at each finite end."""
        d, m = len(self.axes), len(self.weights)
        index, factor = self.slack, self.weights[self.slack]
        variable = d + 1 + np.arange(len(index))
        for norm in self.norms:
            if norm.order == np.inf:
                index, variable = np.r_[index, np.arange(m)], np.r_[variable, np.full(m, d)]
                factor = np.r_[factor, norm.weights / self.start.value]
        ends = np.r_[self.data.high[index], self.data.low[index]]
        finite = np.isfinite(ends)
        self.index, self.ends = np.tile(index, 2)[finite], ends[finite]
        self.factor = np.r_[factor, -factor][finite]
        return np.eye(len(self.first))[np.tile(variable, 2)[finite]]

    def _limit_averages(self) -> Array:
        """Each average is at most t. In a mean, the slacks stand for their errors."""
        d, m = len(self.axes), len(self.weights)
        rows = np.zeros((len(self.averages), len(self.first)))
        rows[:, d] = 1
        for row, norm in zip(rows, self.averages, strict=True):
            if norm.order == 1:
                row[d + 1 :] = -(norm.weights / self.weights)[self.slack] / (m * self.start.value)
        return rows

    def _limit_coordinates(self) -> Array:
        low, high = self.curves.bounds
        self.margins = np.r_[self.start.point - low, high - self.start.point]
        return np.pad(np.vstack([self.axes, -self.axes]), [(0, 0), (0, 1 + len(self.slack))])

    def _constraints(self, x: Array) -> Array:
        point = self._point(x)
        curve = self.curves.values(point)
        residuals = self.data.residuals(curve)
        self.trials += 1
        if (value := _greatest(self.norms, residuals)) < self.best.value:
            self.best = self.best._replace(point=point, value=value)
        excess = self.factor * (curve[self.index] - self.ends)
        averages = self._average_gradients(residuals) @ residuals  # a norm is homogeneous
        values = self.linear @ x - np.concatenate([excess, averages, -self.margins])
        return np.where(np.abs(values) < HUGE, values, -HUGE)

    def _jacobian(self, x: Array) -> Array:
        point, (old_point, old_curve, slopes) = self._point(x), self.tangent
        curve = self.curves.values(point)
        change = self.weights * (curve - old_curve)
        unforeseen = change - self.weights * (slopes @ (point - old_point))
        allowed = LINEAR if self.trials <= 1 else STRICTLY_LINEAR
        if np.linalg.norm(unforeseen) > allowed * np.linalg.norm(change):
            slopes = self.curves.jacobian(point)
            self.tangent = point, curve, slopes
        self.trials = 0

        gradients = self._average_gradients(self.data.residuals(curve))
        of_curve = np.vstack([self.factor[:, None] * slopes[self.index], gradients @ slopes])
        jacobian = self.linear.copy()
        jacobian[: len(of_curve), : len(point)] -= np.nan_to_num(of_curve @ self.axes)
        return jacobian

    def _average_gradients(self, residuals: Array) -> Array:
        """The derivatives (averages, m) by each residual, but for those that have slacks."""
        gradients = np.zeros((len(self.averages), len(residuals)))
        for row, norm in zip(gradients, self.averages, strict=True):
            if norm.order == 1:
                row[:] = norm.weights * np.sign(residuals)
                row[self.slack] = 0
            else:
                row[:] = norm.weights**2 * residuals / (norm.of(residuals) or 1)
        return gradients / (len(residuals) * self.start.value)

    def _point(self, x: Array) -> Array:
        step = self.axes @ np.nan_to_num(x[: len(self.axes)])
        return np.clip(self.start.point + step, *self.curves.bounds)


def multipliers(curves: Linearisation, point: Array, active: Array, factors: Array) -> Array:
    """The Lagrange multipliers (k,) at a minimum, where t is `factors` (k,) × the `active` errors.

    They sum to 1, and the gradients that they weight cancel in each coordinate not at a bound.
    """
    low, high = curves.bounds
    free = np.minimum(point - low, high - point) > AT_BOUND
    gradients = (factors[:, None] * curves.jacobian(point)[active]).T[free]
    sizes = np.abs(gradients).max(axis=1, keepdims=True)
    system = np.vstack([gradients / np.where(sizes > 0, sizes, 1), np.ones(len(active))])
    weights, _ = optimize.nnls(system, np.r_[np.zeros(len(gradients)), 1])
    return weights / weights.sum()
