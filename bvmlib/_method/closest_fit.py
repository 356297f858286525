"""Local searches for the parameters that need the least tolerance."""

import contextlib
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array
from bvmlib._numerics.box import FAR, Box
from bvmlib._numerics.minimax import minimax, multipliers
from bvmlib._numerics.optimise import Linearisation, Minimum, Status, least_squares, nelder_mead
from bvmlib._numerics.target import BudgetSpentError

from .agreement.needed import Points, RequiredTolerance
from .problem import Problem

SAME = 1e-3  # two minima whose values differ by a smaller share count as one
SIMILAR = 0.02  # minima that differ by less do not suggest other basins. Needed by: GRI-Mech.
LEAST_EFFECT = 0.01  # on an error, as a share of the tolerance, of a change of one prior sd
ROUGH_TOLERANCE, ROUGH_STEPS = 1e-3, 12  # of least squares
ROUNDING = 1e-11  # an error that is a smaller share of the curve is 0 but for rounding
SIMPLEX_CALLS = 100  # for each parameter


class Fit(NamedTuple):
    tolerance: float
    z: Array  # (d,)
    curve: Array  # (values,)


class ClosestFit:
    """Runs local searches on a problem, and keeps the `best` point that any of them evaluates.

    Any of its searches may raise `BudgetSpentError`.
    """

    def __init__(self, problem: Problem, required: RequiredTolerance) -> None:
        self.problem, self.required = problem, required
        self.best = Fit(np.inf, np.zeros(problem.dimension), np.zeros(0))
        self.box = Box(problem.coordinates.theta, problem.dimension)
        self.uses_slopes = required.has_norms and not problem.coordinates.discrete.any()
        self._curves = Linearisation(self._curves_at, bounds=self.box.bounds)

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """The curves (n, values) at z (n, d), and the tolerances (n,) that they need."""
        curves = self.problem.predict(z)
        tolerances, _ = self.required(curves)
        if tolerances[row := tolerances.argmin()] < self.best.tolerance:
            self.best = Fit(float(tolerances[row]), z[row].copy(), curves[row].copy())
        return curves, tolerances

    def is_perfect(self) -> bool:
        """Whether the best curve has no error beyond rounding."""
        if not (self.required.has_norms and 0 < self.best.tolerance < np.inf):
            return self.best.tolerance == 0
        errors = self.required.intervals.residuals(self.best.curve)
        return bool(np.all(np.abs(errors) <= ROUNDING * np.abs(self.best.curve).max()))

    def has_one_minimum(self, starts: Array) -> bool:
        """Search from the starts (n, d) in turn, and tell whether all led to one minimum.

        Least squares leads the way, since it is the better at travelling far. But it may favour
        another basin, so the first start is also followed without it.
        """
        minima: list[float] = []
        for i, start in enumerate(self.box.v(np.vstack([starts[:1], starts]))):
            goal = (1 + SAME / 2) * min(minima, default=0)  # a known minimum need not be refined
            found = self._minimax(start if i == 1 else self._least_squares(start), goal)
            if self.is_perfect():
                return True
            if found.status is Status.UNFINISHED or self.best.tolerance == np.inf:
                return False
            minima.append(found.value)
        excess = np.array(minima) / self.best.tolerance - 1
        agreed = np.median(excess) < SAME and excess.max() < SIMILAR
        return agreed and self.required.is_convex and not self._is_on_a_plateau()

    def _is_on_a_plateau(self) -> bool:
        """Whether searches may agree only because the model does not respond where they end.

        So it is if a parameter acts in steps or has run off into a tail, or if one that has little
        effect, such as the rate of a decay that is over at once, leaves large errors that no other
        parameter can change.
        """
        tolerance, z, curve = self.best
        slopes = self._curves.jacobian(self.box.v(z))[:, : self.problem.coordinates.seen]
        if not slopes.any(axis=0).all() or np.abs(z).max() > FAR - 1:
            return True
        felt = self.required.weights[:, None] * np.abs(slopes) > LEAST_EFFECT * tolerance
        stuck = np.where(felt.any(axis=1), 0, self.required.intervals.residuals(curve))
        blocked = any(norm.of(stuck) > tolerance / 2 for norm in self.required.norms(curve))
        return blocked and not felt.any(axis=0).all()

    def polish(self, ranked: Array) -> None:
        """Improve on the first of `ranked` (n, d), by SLSQP if it may serve, and by Nelder–Mead."""

        def tolerance(z: Array) -> float:
            _, tolerances = self.evaluate(z[None])
            return tolerances.item()

        d = self.problem.dimension
        if not 0 < tolerance(ranked[0]) < np.inf or not 0 < d < len(ranked):
            return
        if self.uses_slopes:
            self._minimax(self.box.v(ranked[0]))
        simplex, least_range = self.best.z + ranked[: d + 1] - ranked[0], 1e-8 * self.best.tolerance
        nelder_mead(tolerance, simplex, SIMPLEX_CALLS * d, least_range=least_range)

    def blocking(self) -> Points:
        """The points that set the best tolerance, those with the greatest multipliers first."""
        tolerance, z, curve = self.best

        def blame(active: Array, factors: Array) -> Array:
            with contextlib.suppress(BudgetSpentError):
                if self.uses_slopes and len(active) > 1 and len(z):
                    return multipliers(self._curves, self.box.v(z), active, factors)
            return np.ones(len(active))

        return self.required.blocking(curve, tolerance, blame)

    def _curves_at(self, v: Array) -> Array:
        curves, _ = self.evaluate(self.box.z(v))
        return curves

    def _least_squares(self, start: Array) -> Array:
        def residuals(v: Array) -> Array:
            return self.required.weights * self.required.intervals.residuals(self._curves_at(v))

        function = Linearisation(residuals, bounds=self.box.bounds)
        return least_squares(
            function, start, tolerance=ROUGH_TOLERANCE, max_steps=ROUGH_STEPS
        ).point

    def _minimax(self, start: Array, goal: float = 0) -> Minimum:
        return minimax(self._curves, self.required.intervals, self.required.norms, start, goal)
