"""A least-squares fit that outliers do not pull, and the model's linearisation there."""

from collections.abc import Callable, Iterator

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
from .parameters import Parameters

Run = Callable[[Array], Array]  # from parameters (rows, parameters) to curves (rows, values)

SHARE_OF_RUNS = 0.1  # of those that the calibration took
LEAST_STEPS, MOST_STEPS = 6, 25  # allowed in any budget, and taken in any one fit
STARTS = 20  # posterior draws that are run, to choose where to start from
KNOTS = 500  # emulated curves that are interpolated
STEP = 1e-3  # of a parameter's posterior spread: long enough not to be lost in a solver's noise
POWERS, OFFSET = (0, 0.5, 1), 0.01  # the scatter may go as (|curve| + offset × its largest)^power
# A smaller residual is rounding or a solver's error: beside the data's range, and beside its scale.
OF_RANGE, OF_SCALE = 1e-3, 0.05
# An outlier misses by more than these. Needed by: low counts, and readings that seldom change.
STATED_SDS, LAST_DIGITS = 3, 1.5
CLEAR_OF_LIMIT = 2  # standard deviations, beyond which censoring hardly selects the measured values


class BestFit:
    """Iteratively reweighted least squares, within the priors. Discrete parameters are held fixed.

    Arrays have a row for each judged value. `scale` is its tolerance plus its uncertainty.

    Attributes:
        curves: (draws, values), for the first few draws from the posterior.
        theta, curve, misses, jacobian: At the fit. The last has a column for each parameter.
        sd: The errors that the data state, if `stated`, or else the residuals' own scatter.
        outputs: For each output, the values that the tests use.
        outliers: Which values the fit leaves out.
    """

    def __init__(self, predictor: Predictor, parameters: Parameters, scale: Array) -> None:
        self.layout, self.noise, self.parameters = predictor.layout, predictor.noise, parameters
        self.stated = self.noise.kind != "certain" and not self.noise.unknowns
        self._run, self._bounds, starts = _runs(predictor, parameters)
        self._known: dict[bytes, Array] = {}
        self.curves = self._curves(starts)
        self.theta = starts[np.nanargmin(np.linalg.norm(self._misses(self.curves) / scale, axis=1))]
        self.negligible = OF_SCALE * scale
        for own in self._by_output():
            share_of_range = OF_RANGE * np.ptp(self.noise.recorded[own])
            self.negligible[own] = self.negligible[own].clip(0, share_of_range) + 1e-9 * scale[own]

        # An outlier can pull the fit so far that the linearisation is poor, so trim the fit first.
        self._fit(1 / scale)
        for trimming in True, False:
            self.sd = self._scatter(scale)
            self.outliers = self._far_off(trimming)
            self._fit(~self.outliers / self.sd)
        self.sd = self._scatter(scale)
        self.outputs = [own[~self.outliers[own]] for own in self._testable()]

    def whitened(self, columns: Array, values: Array) -> Array:
        """`columns` (n,) or (n, k) of these values, so that errors are independent with sd 1."""
        if not isinstance(self.noise, Correlated):
            return (columns.T / self.sd[values]).T
        factor = np.linalg.cholesky(self.noise.covariance[np.ix_(values, values)])
        return linalg.solve_triangular(factor, columns, lower=True)

    def estimates(self) -> regression.Estimates:
        """One Gauss–Newton step from the fit, which is not bound by the priors."""
        values = np.concatenate(self.outputs)
        y, design = (self.whitened(part[values], values) for part in (self.misses, self.jacobian))
        return regression.estimates(y, design)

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
            misfit = Linearisation(lambda points: self._misses(curves(points)) * weights, *options)
            best = least_squares(misfit, theta[free], spread, tolerance=1e-6, max_steps=MOST_STEPS)
            theta[free] = best.point
            self.jacobian[:, free] = Linearisation(curves, *options).jacobian(best.point)
        self.theta, self.curve = theta, self._curves(theta[None])[0]
        self.misses = self._misses(self.curve)

    def _scatter(self, scale: Array) -> Array:
        noise, sd = self.noise, scale.copy()
        if isinstance(noise, Counts):  # Pearson's residuals: the count's own sd would bias the fit
            return np.sqrt(np.abs(self.curve) + 1)
        if self.stated:
            return (noise.quantile(0.975) - noise.quantile(0.025)) / 2 / stats.norm.ppf(0.975)
        for own in self._by_output(measured=True):
            if len(own) >= len(self.theta) + regression.LEAST_FREEDOM:
                sizes = np.abs(self.curve[own]) + OFFSET * (np.abs(self.curve[own]).max() or 1)
                shapes = [scale[own], *(sizes**power for power in POWERS)]
                sd[own] = regression.variance_function(self.misses[own], shapes)
        return np.maximum(sd, OF_RANGE * self.negligible)

    def _far_off(self, trimming: bool) -> Array:
        """Which values (values,) are outliers, or if `trimming`, which might be."""
        found = np.zeros(len(self.sd), dtype=bool)
        y, design = self.misses / self.sd, self.jacobian / self.sd[:, None]
        find = regression.suspects if trimming else regression.outliers
        for own in self._by_output(measured=True):
            rows, least = own[find(y[own], design[own])], _last_digit(self.noise.recorded[own])
            found[rows] = np.abs(self.misses[rows]) > self.negligible[rows] + LAST_DIGITS * least
        if self.stated and not trimming:  # the stated errors may have heavy tails
            tail, quantile = regression.OUTLIER_LEVEL / 2 / len(y), self.noise.quantile
            found &= (self.curve < quantile(tail)) | (self.curve > quantile(1 - tail))
            found &= np.abs(y) > STATED_SDS
        return found

    def _by_output(self, measured: bool = False) -> list[Array]:
        outputs, side = self.layout.output_of, self.noise.side
        kept = side == 0 if measured and side is not None else True
        return [np.flatnonzero((outputs == output) & kept) for output in np.unique(outputs)]

    def _testable(self) -> Iterator[Array]:
        """Near a limit, only values that err away from it are measured, which mimics a trend."""
        side = np.zeros(len(self.sd)) if self.noise.side is None else self.noise.side
        for own in self._by_output():
            clear = side == 0
            for sign in set(side[own]) - {0}:
                limit = np.median(self.noise.recorded[own[side[own] == sign]])
                clear &= sign * (limit - self.curve) > CLEAR_OF_LIMIT * self.sd
            yield own[clear[own]]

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


def _last_digit(values: Array) -> float:
    """The unit that the values are rounded to, such as 0.1, or else 0."""
    return next((10.0**-k for k in range(7) if np.all(values.round(k) == values)), 0.0)


def _runs(predictor: Predictor, parameters: Parameters) -> tuple[Run, Array, Array]:
    """The model, its bounds (2, parameters), and rows to start from.

    An emulated result needs no runs: its curves are interpolated.
    """
    draws = parameters.draws
    if (emulated := emulated_curves_of(predictor.result)) is None:
        runs = max(SHARE_OF_RUNS * predictor.result.evaluations, LEAST_STEPS * (draws.shape[1] + 2))
        model = Model(predictor.function, predictor.layout, predictor.arguments)
        starts = draws[: int(min(STARTS, runs / 4))]
        return Runner(Caller(model), int(runs)).predict, parameters.bounds, starts
    rows = np.unique(draws[:KNOTS], return_index=True, axis=0)[1]
    varied = np.ptp(draws[rows], axis=0) > 0
    unit = np.eye(len(varied))[:, varied] / draws.std(axis=0)[varied]
    scores = interpolate.RBFInterpolator(draws[rows] @ unit, emulated.scores[rows], kernel="cubic")

    def curves(theta: Array) -> Array:
        return emulated.centre + scores(theta @ unit) @ emulated.components

    return curves, np.quantile(draws, [0, 1], axis=0), draws[:STARTS]
