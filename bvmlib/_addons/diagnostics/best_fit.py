"""The least-squares fit near a posterior, and the model's slopes there, from few runs."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bvmlib._checks import Array, defined_rows
from bvmlib._method.model.caller import Caller
from bvmlib._method.model.coordinates import Coordinates
from bvmlib._method.model.model import Model
from bvmlib._method.model.runner import Runner
from bvmlib._method.prediction import Predictor
from bvmlib._method.result import emulated_curves_of
from bvmlib._numerics.target import BudgetSpentError

STARTS = 20  # draws that are run, to choose where to set out from
MOST_STEPS = 40
STEP = 1e-3  # of a parameter's posterior spread: long enough not to be lost in a solver's noise
HUGE = 1e30  # stands in for an undefined residual


class BestFit(NamedTuple):
    """Parameters, their flat curve, and its slopes with a column for each parameter."""

    theta: Array
    curve: Array
    slopes: Array


class Fitter:
    """Fits the parameters that vary smoothly, inside `bounds`, in at most `runs` runs in all.

    An emulated result needs no runs: a quadratic through its curves stands in for the model.
    """

    def __init__(
        self, predictor: Predictor, priors: Coordinates | None, bounds: Array, runs: int
    ) -> None:
        self.noise, draws = predictor.noise, predictor.theta(predictor.size)
        self._steps, self._bounds = STEP * draws.std(axis=0), bounds
        self.smooth = (self._steps > 0) & np.any(draws % 1, axis=0)  # not a whole number
        self._allowed = priors.allowed if priors else lambda theta: np.ones(len(theta), dtype=bool)
        self._run: Callable[[Array], Array]
        if (emulated := emulated_curves_of(predictor.result)) is None:
            model = Model(predictor.function, predictor.layout, predictor.arguments)
            self._run = Runner(Caller(model), limit=runs).predict
            self.starts = draws[: max(min(STARTS, runs // 4), 1) if self.smooth.any() else 1]
        else:
            centre, patterns, amounts = emulated
            quadratic = _quadratic(draws, amounts)
            self._run, self.starts = (
                lambda theta: centre + quadratic(theta) @ patterns,
                draws[:STARTS],
            )
            self._bounds = np.array([draws.min(axis=0), draws.max(axis=0)])
        self.curves = self._run(self.starts)

    def fit(self, weights: Array, start: Array | None = None) -> BestFit:
        """Minimise the weighted squares. Out of runs, this returns the best point so far."""
        if start is None:
            misfits = np.sum(self._residuals(self.curves, weights) ** 2, axis=1)
            start = self.starts[misfits.argmin()]
        found = [self._linear(start)]
        smooth = self.smooth

        def at(values: Array) -> Array:
            theta = start.copy()
            theta[smooth] = values
            return theta

        def slopes(values: Array) -> Array:
            if not np.array_equal(at(values), found[-1].theta):
                found.append(self._linear(at(values)))
            binding = self.noise.met(found[-1].curve, self.noise.centre) == self.noise.centre
            return found[-1].slopes * (weights * binding)[:, None]

        if smooth.any():
            with contextlib.suppress(BudgetSpentError):
                optimize.least_squares(
                    lambda values: self._residuals(self._curves(at(values)[None]), weights)[0],
                    start[smooth],
                    slopes,
                    self._bounds[:, smooth],
                    x_scale=self._steps[smooth] / STEP,
                    ftol=1e-6,
                    gtol=None,  # it would depend on the units of y
                    max_nfev=MOST_STEPS,
                )
        return found[-1]

    def _linear(self, theta: Array) -> BestFit:
        # Step toward the middle, since a bound may be near.
        steps = np.where(theta > self._bounds.mean(axis=0), -self._steps, self._steps)
        curves = self._curves(np.vstack([theta, (theta + np.diag(steps))[self.smooth]]))
        slopes = (curves[1:] - curves[0]).T / steps[self.smooth]
        return BestFit(theta, curves[0], np.where(np.isfinite(slopes), slopes, 0))

    def _curves(self, theta: Array) -> Array:
        curves = np.full((len(theta), len(self.noise.centre)), np.nan)
        if (allowed := self._allowed(theta)).any():
            curves[allowed] = self._run(theta[allowed])
        return curves

    def _residuals(self, curves: Array, weights: Array) -> Array:
        residuals = (curves - self.noise.met(curves, self.noise.centre)) * weights
        return np.where(defined_rows(residuals)[:, None], residuals.clip(-HUGE, HUGE), HUGE)


def _quadratic(x: Array, y: Array) -> Callable[[Array], Array]:
    """The least-squares quadratic for y in terms of x."""
    mean, sd = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1)
    first, second = np.triu_indices(x.shape[1] + 1)

    def terms(x: Array) -> Array:
        linear = np.column_stack([np.ones(len(x)), (x - mean) / sd])
        return linear[:, first] * linear[:, second]

    coefficients = np.linalg.lstsq(terms(x), y)[0]
    return lambda x: terms(x) @ coefficients
