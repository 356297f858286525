"""A least-squares fit that outliers do not pull, and the model's linearisation there."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate, linalg, stats

from bvmlib._checks import Array
from bvmlib._method.data.noise import Correlated, Counts
from bvmlib._method.model.caller import Caller
from bvmlib._method.model.model import Model
from bvmlib._method.model.runner import Runner
from bvmlib._method.prediction import Predictor
from bvmlib._method.result import emulated_curves_of
from bvmlib._numerics.optimise import Linearisation, least_squares

from . import regression
from .parameters import Estimates, Parameters

SHARE_OF_RUNS = 0.1  # of those that the calibration took
LEAST_STEPS, MOST_STEPS = 6, 25  # allowed in any budget, and taken in any one fit
STARTS = 20  # posterior draws that are run, to choose where to start from
KNOTS = 500  # emulated curves that are interpolated
STEP = 1e-3  # of a parameter's posterior spread: long enough not to be lost in a solver's noise
POWERS, OFFSET = (0, 0.5, 1), 0.01  # the scatter may go as (|curve| + offset × its largest)^power
# A smaller residual is rounding or a solver's error: beside the data's range, and beside its scale.
OF_RANGE, OF_SCALE = 1e-3, 0.05
GAP = 2  # times the largest other residual, for an outlier. Needed by: heavy-tailed errors.
CLEAR_OF_LIMIT = 2  # standard deviations, beyond which censoring hardly selects the measured values


class BestFit:
    """Iteratively reweighted least squares, within the priors. Discrete parameters are held fixed.

    Arrays have a row for each judged value. `scale` is its tolerance plus its uncertainty.

    Attributes:
        curves: (draws, values), for the first few draws from the posterior.
        theta, curve, jacobian: At the fit. The last has a column for each parameter.
        sd: The errors that the data state, if `stated`, or else the residuals' own scatter.
        outputs: For each output, the values that the tests use.
        outliers: The values that the fit leaves out.
    """

    def __init__(self, predictor: Predictor, parameters: Parameters, scale: Array) -> None:
        self.layout, self.noise, self.parameters = predictor.layout, predictor.noise, parameters
        self.stated = self.noise.kind != "certain" and not self.noise.unknowns
        self._run, self._bounds, starts = _runs(predictor, parameters)
        self._known: dict[bytes, Array] = {}
        self.outputs: list[Array]
        self.curves = self._curves(starts)
        self.theta = starts[np.linalg.norm(self._misses(self.curves) / scale, axis=1).argmin()]
        output_of, recorded = self.layout.output_of, self.noise.recorded
        ranges = np.array([np.ptp(recorded[output_of == i]) for i in np.unique(output_of)])
        ranges = ranges[np.unique(output_of, return_inverse=True)[1]]
        self.negligible = np.minimum(OF_RANGE * ranges, OF_SCALE * scale) + 1e-9 * scale

        # An outlier can pull the fit so far that the linearisation is poor, so trim the fit first.
        self._fit(1 / scale)
        for find in regression.suspects, lambda y, design: regression.outliers(y, design, GAP):
            self._estimate_scatter(scale)
            self.outliers = np.concatenate([own[find(*self.table(own))] for own in self.outputs])
            self._fit(np.isin(np.arange(len(scale)), self.outliers, invert=True) / self.sd)
        self._estimate_scatter(scale)
        self.outputs = [np.setdiff1d(own, self.outliers) for own in self.outputs]

    def table(self, values: Array) -> tuple[Array, Array]:
        """The residuals (n,) and the Jacobian (n, parameters) of these values, in units of `sd`."""
        return self.residuals[values] / self.sd[values], self.jacobian[values] / self.sd[
            values, None
        ]

    def whitened(self, columns: Array, values: Array) -> Array:
        """`columns` (n,) or (n, k) in units of `sd`, freed of any correlation that is stated."""
        if not isinstance(self.noise, Correlated):
            return columns
        correlation = self.noise.covariance[np.ix_(values, values)] / np.outer(
            self.sd[values], self.sd[values]
        )
        return linalg.solve_triangular(np.linalg.cholesky(correlation), columns, lower=True)

    def estimates(self) -> Estimates:
        """One Gauss–Newton step from the fit, which is not bound by the priors."""
        values = np.concatenate(self.outputs)
        y, design = (self.whitened(part, values) for part in self.table(values))
        left, freedom = regression.regress(y, design)
        lengths = np.linalg.norm(design, axis=0) + regression.TINY
        inverse = np.linalg.pinv(design / lengths, rtol=regression.RANK_TOLERANCE)
        determined = np.isclose(np.diag(inverse @ (design / lengths)), 1) & (freedom > 0)
        inverse = inverse / lengths[:, None] * design.any(axis=0, keepdims=True).T
        covariance = inverse @ inverse.T * (left @ left) / max(freedom, 1)
        errors = np.where(determined, np.sqrt(np.diag(covariance)), np.inf)
        return Estimates(self.theta, inverse @ y, errors, covariance, max(freedom, 1))

    def _fit(self, weights: Array) -> None:
        """Move to the least weighted squares. Out of runs, that is the best fit so far."""
        theta, free = self.theta.copy(), self.parameters.continuous
        self.jacobian = np.zeros((len(weights), len(theta)))

        def curves(points: Array) -> Array:
            rows = np.tile(theta, (len(points), 1))
            rows[:, free] = points
            return self._curves(rows)

        if free.any():
            spread, (low, high) = self.parameters.spread[free], self._bounds[:, free]
            options = STEP * spread, (low, high)
            weighted = Linearisation(
                lambda points: self._misses(curves(points)) * weights, *options
            )
            found = least_squares(
                weighted, theta[free], spread, tolerance=1e-6, max_steps=MOST_STEPS
            )
            theta[free] = found.point
            self.jacobian[:, free] = Linearisation(curves, *options).jacobian(found.point)
        self.theta, self.curve = theta, self._curves(theta[None])[0]
        self.residuals = self._misses(self.curve)

    def _estimate_scatter(self, scale: Array) -> None:
        """Set `sd`, and choose the `outputs` by it."""
        noise, output_of, self.sd, self.outputs = (
            self.noise,
            self.layout.output_of,
            scale.copy(),
            [],
        )
        side = np.zeros(len(scale)) if noise.side is None else noise.side
        if isinstance(noise, Counts):  # Pearson's residuals: the count's own sd would bias the fit
            self.sd = np.sqrt(np.abs(self.curve) + 1)
        elif self.stated:
            self.sd = (noise.quantile(0.975) - noise.quantile(0.025)) / 2 / stats.norm.ppf(0.975)
        for output in np.unique(output_of):
            own = np.flatnonzero((output_of == output) & (side == 0))
            if not self.stated and len(own) >= len(self.theta) + regression.LEAST_FREEDOM:
                sizes = np.abs(self.curve[own]) + OFFSET * (np.abs(self.curve[own]).max() or 1)
                shapes = [scale[own], *(sizes**power for power in POWERS)]
                sd = regression.variance_function(self.residuals[own], shapes)
                self.sd[own] = np.maximum(sd, OF_RANGE * self.negligible[own])
            # Near a limit, only values that err away from it are measured, which mimics a trend.
            for sign in -1, 1:
                if len(limits := noise.recorded[(output_of == output) & (side == sign)]):
                    distance = sign * (np.median(limits) - self.curve[own])
                    own = own[distance > CLEAR_OF_LIMIT * self.sd[own]]
            self.outputs.append(own)

    def _misses(self, curves: Array) -> Array:
        """The recorded values less the curves, and 0 where a curve meets a limit."""
        return self.noise.met(curves, self.noise.recorded) - curves

    def _curves(self, theta: Array) -> Array:
        """The curves (rows, values), which are NaN where a constraint fails. No run is repeated."""
        new = np.array([row.tobytes() not in self._known for row in theta])
        if len(wanted := theta[new & self.parameters.allowed(theta)]):
            self._known |= zip(map(np.ndarray.tobytes, wanted), self._run(wanted), strict=True)
        undefined = np.full(len(self.noise.recorded), np.nan)
        return np.array([self._known.get(row.tobytes(), undefined) for row in theta])


def _runs(
    predictor: Predictor, parameters: Parameters
) -> tuple[Callable[[Array], Array], Array, Array]:
    """A function from parameters to curves, its bounds (2, parameters), and rows to start from.

    An emulated result needs no runs: its curves are interpolated.
    """
    draws = parameters.draws
    if (emulated := emulated_curves_of(predictor.result)) is None:
        runs = int(
            max(SHARE_OF_RUNS * predictor.result.evaluations, LEAST_STEPS * (draws.shape[1] + 2))
        )
        model = Model(predictor.function, predictor.layout, predictor.arguments)
        return (
            Runner(Caller(model), runs).predict,
            parameters.bounds,
            draws[: min(STARTS, runs // 4)],
        )
    varied, rows = np.ptp(draws[:KNOTS], axis=0) > 0, np.unique(draws[:KNOTS], True, axis=0)[1]
    unit = np.eye(len(varied))[:, varied] / draws.std(axis=0)[varied]
    scores = interpolate.RBFInterpolator(draws[rows] @ unit, emulated.scores[rows], kernel="cubic")

    def curves(theta: Array) -> Array:
        return emulated.centre + scores(theta @ unit) @ emulated.components

    return curves, np.quantile(draws, [0, 1], axis=0), draws[:STARTS]
