"""Running the checks on one calibration, and putting what they find into words."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.agreement.clauses import split
from bvmlib._method.agreement.likelihood import Likelihood, estimate_likelihood, residual_scale
from bvmlib._method.data.noise import Correlated
from bvmlib._method.model.coordinates import Coordinates
from bvmlib._method.prediction import Predictor
from bvmlib._numerics.target import BudgetSpentError

from . import parameters, residuals
from .best_fit import BestFit, Fitter
from .residuals import Misfit

PRIOR_DRAWS = 20_000
FOR_CHECKS = 0.1  # of the runs that the calibration took
LEAST_STEPS = 6  # of least squares are allowed in any case
AS_LIKELY = 1  # a constant passes if its ln likelihood is at most this far below a typical draw's
# A smaller residual is rounding or a solver's error: beside the data's range, and beside the room.
OF_RANGE, OF_ROOM = 1e-3, 0.05


class Finding(NamedTuple):
    kind: str
    subject: str
    message: str


class Review:
    """`findings()` gives what the checks find. After it, `skipped` says which could not be made."""

    def __init__(self, predictor: Predictor) -> None:
        fit = predictor.result
        self.predictor, self.layout, self.noise = predictor, predictor.layout, predictor.noise
        self.free, self.skipped = predictor.arguments.free, dict[str, str]()
        self._draws = predictor.theta(predictor.size)[:, : len(self.free)]
        self._runs = int(max(FOR_CHECKS * fit.evaluations, LEAST_STEPS * (len(self.free) + 2)))
        rng = np.random.default_rng([fit.seed, 3])
        self._likelihood = Likelihood(fit.data, split(fit.agreement).curve, rng)
        sigmas = predictor.sigmas()
        self._sigmas = None if sigmas is None else np.median(sigmas, axis=0)
        self._room = residual_scale(self._likelihood, self._sigmas)
        if not np.all((self._room > 0) & (self._room < np.inf)):
            self._room = self._by_output(lambda values: np.ptp(values) or 1.0)
        self._coordinates: Coordinates | None = None
        self._prior = self._draws
        try:
            coordinates = Coordinates(fit.priors)
            self._prior = coordinates.theta(coordinates.sample(rng, PRIOR_DRAWS))
            self._coordinates = coordinates
        except (TypeError, ValueError):  # as a saved result raises for what it only describes
            self._skip("the saved result only describes its priors", "prior", "unlearnt")
        if predictor.random:
            self._skip("a stochastic model has no best fit", "outlier", "trend", "prior")

    def findings(self) -> list[Finding]:
        checks = {
            "outlier": self._outliers,
            "trend": self._trends,
            "prior": self._priors,
            "unlearnt": self._unlearnt,
            "loose": self._loose,
        }
        found = [
            Finding(kind, *each)
            for kind, check in checks.items()
            if kind not in self.skipped
            for each in check()
        ]
        return found

    def least_squares(self, without_outliers: bool = False) -> dict[str, tuple[float, float]]:
        """Each parameter's value and standard error. Past a prior's edge, it is extrapolated."""
        if self.predictor.random:
            return {}
        fit, outliers = self._cleaned if without_outliers else (self._whole, [])
        left, slopes, _ = self._misfit(fit).take(np.setdiff1d(self._plain, outliers))
        lengths, freedom = np.linalg.norm(slopes, axis=0), len(left) - slopes.shape[1]
        if freedom < 1 or not lengths.all() or residuals.span(slopes).shape != slopes.shape:
            return {}
        inverse = np.linalg.pinv(slopes / lengths) / lengths[:, None]
        step, smooth = inverse @ left, self._fitter.smooth
        errors = np.sqrt(np.sum((left - slopes @ step) ** 2) / freedom * np.sum(inverse**2, axis=1))
        pairs = zip((fit.theta[smooth] + step).tolist(), errors.tolist(), strict=True)
        return dict(zip(np.array(self.free, dtype=object)[smooth], pairs, strict=True))

    # The fits

    @cached_property
    def _fitter(self) -> Fitter:
        both = np.vstack([self._prior, self._draws])
        bounds = np.array([both.min(axis=0), both.max(axis=0)])
        return Fitter(self.predictor, self._coordinates, bounds, self._runs)

    @cached_property
    def _whole(self) -> BestFit:
        return self._fitter.fit(1 / self._room)

    @cached_property
    def _cleaned(self) -> tuple[BestFit, list[int]]:
        """The fit without any outliers, and their positions among the judged values."""
        whole = self._misfit(self._whole).take(self._plain)
        worst = residuals.suspects(whole)
        for chosen in (worst[:count] for count in range(len(worst), 0, -1)):
            # An outlier drags the fit so far that its slopes there are only a guide.
            if residuals.stand_out(whole._replace(sizes=0 * whole.sizes), chosen, 1):
                weights, values = 1 / self._room, self._plain[chosen]
                weights[values] = 0
                try:
                    fit = self._fitter.fit(weights, self._whole.theta)
                except BudgetSpentError:
                    fit = self._whole
                misfit = self._misfit(fit)
                large = np.all(np.abs(misfit.residuals[values]) > self._negligible[values])
                if large and residuals.stand_out(misfit.take(self._plain), chosen):
                    return fit, sorted(values.tolist())
        return self._whole, []

    @cached_property
    def _plain(self) -> Array:
        """The positions of the values that are not limits."""
        sides = self.noise.side
        return np.arange(len(self.noise.centre)) if sides is None else np.flatnonzero(sides == 0)

    @cached_property
    def _negligible(self) -> Array:
        return np.minimum(OF_RANGE * self._by_output(np.ptp) / self._room, OF_ROOM) + 1e-9

    def _misfit(self, fit: BestFit) -> Misfit:
        room = self._room
        left = self.noise.centre - fit.curve
        return Misfit(left / room, fit.slopes / room[:, None], np.abs(fit.curve) / room)

    # The checks. Each yields a subject and a message.

    def _outliers(self) -> Iterator[tuple[str, str]]:
        if len(self._plain) <= len(self.free) + residuals.SPARE:
            self._skip("there are too few values beside the parameters", "outlier", "trend")
            return
        fit, outliers = self._cleaned
        misses = np.abs(self.noise.centre - fit.curve)
        others = np.setdiff1d(self._plain, outliers)
        for value in outliers:
            point, output = self._points[value], self.layout.output_of[value]
            where, name = self.layout.name_points([point]), self.layout.y_labels[output]
            largest = np.max(misses[others] / self._room[others]) * self._room[value]
            remedy = "leave it out of the data"
            if self.layout.file_rows is not None:
                remedy = f"leave it out with skip_rows=[{self.layout.file_rows[point]}]"
            yield where, (
                f"At {where}, {name} is {self.noise.centre[value]:.6g} where the other points "
                f"predict {fit.curve[value]:.4g}. They fit to within {largest:.2g}, so this value "
                "sets the tolerance and pulls the parameters. Look for a typing slip, a wrong unit "
                f"or a row of totals. Mend it, or {remedy}."
            )  # fmt: skip

    def _trends(self) -> Iterator[tuple[str, str]]:
        fit, outliers = self._cleaned
        misfit, kept = self._misfit(fit), np.setdiff1d(self._plain, outliers)
        inputs = self.layout.x.reshape(len(self.layout.x), -1)[self._points]
        names = self.layout.x_names or _numbered("x", inputs.shape[1])
        for output, label in enumerate(self.layout.y_labels):
            own = kept[self.layout.output_of[kept] == output]
            whiten = None
            if isinstance(self.noise, Correlated):
                factor = np.linalg.cholesky(self.noise.covariance[np.ix_(own, own)])
                whiten = np.linalg.inv(factor) * self._room[own]
            for name, x in zip(names, inputs[own].T, strict=True) if len(own) else ():
                found = residuals.trend(
                    misfit.take(own), x, self.layout.outputs * len(names), whiten
                )
                if found and abs(found.height) > self._negligible[value := own[found.position]]:
                    yield label, (
                        f"The misfit in {label} follows {name}, and is not just scatter: near "
                        f"{name} = {x[found.position]:.4g} ({self._name(value)}) the data run "
                        f"about {abs(found.height) * self._room[value]:.2g} "
                        f"{'above' if found.height > 0 else 'below'} the best curve. The model "
                        "has the wrong shape, or a parameter is fixed or confined wrongly. Add the "
                        "missing effect or free that parameter, and until then do not extrapolate."
                    )  # fmt: skip
                    break

    def _priors(self) -> Iterator[tuple[str, str]]:
        fitted = self.least_squares(without_outliers=True)
        if self.free and not fitted:
            self._skip("the data alone do not determine a least-squares fit", "prior")
        for name, (value, error) in fitted.items():
            draws, prior = (part[:, self.free.index(name)] for part in (self._draws, self._prior))
            if side := parameters.held_back(draws, prior, value, error):
                low, high = np.quantile(prior, [parameters.TAIL, 1 - parameters.TAIL])
                yield name, (
                    f"The prior holds {name} back. It hardly allows values outside {low:.2g} to "
                    f"{high:.2g}, and the result is {draws.mean():.3g}, but the data alone point "
                    f"{'higher' if side > 0 else 'lower'}, to roughly {value:.2g}. Widen the prior "
                    "on that side, and check its units. If the limit is physical, the model is "
                    "missing something."
                )  # fmt: skip

    def _unlearnt(self) -> Iterator[tuple[str, str]]:
        if not self.free:
            yield ", ".join(self.predictor.arguments.names), (
                "Nothing was calibrated: a number as a prior fixes its parameter, and all are "
                "numbers. If they are starting values, give each a range around its value instead, "
                "such as from a tenth of it to ten times as much."
            )  # fmt: skip
            return
        varied = np.ptp(self._prior, axis=0) > 0
        slopes = None
        if not self.predictor.random and self._fitter.smooth.all():
            slopes = self._misfit(self._whole).slopes[:, varied]
        for columns in parameters.unlearnt(self._draws[:, varied], self._prior[:, varied], slopes):
            names = ", ".join(np.array(self.free)[varied][columns])
            if len(columns) == 1:
                yield names, (
                    f"The data say next to nothing about {names}: its spread is still that of its "
                    "prior, so do not quote it as measured. Tighten the tolerance, measure where "
                    "it has more effect, or fix it at a known value."
                )  # fmt: skip
            else:
                yield names, (
                    f"The data fix only a combination of {names}: a change in one is made up for "
                    "by the rest, and only the priors end that. Fix one of them at a known value, "
                    "or add a measurement that tells them apart."
                )  # fmt: skip

    def _loose(self) -> Iterator[tuple[str, str]]:
        levels = [
            self._by_output(f) for f in (np.mean, np.median, lambda v: v.min() + np.ptp(v) / 2)
        ]
        random = self.predictor.random
        curves = self.noise.centre[None] if random else self._fitter.curves
        scores = self._scores(curves)
        usual, best = np.median(scores), curves[scores.argmax()]
        for output, label in enumerate(self.layout.y_labels):
            own = self.layout.output_of == output
            if own.sum() < 2 or not np.ptp(best[own]):  # the model is a constant by design
                continue
            constants = np.array([np.where(own, level, best) for level in levels])
            passes = self._scores(constants) > usual - AS_LIKELY
            if passes.any():
                yield label, (
                    f"The constant {label} = {constants[passes.argmax(), own][0]:.3g} agrees with "
                    "the data about as well as the model does, so agreement says little for the "
                    "model. Tighten the tolerance or the stated uncertainty, mend any other "
                    "finding that made it wide, or measure over a wider range."
                )  # fmt: skip

    # Helpers

    @cached_property
    def _points(self) -> Array:
        """The point that each judged value belongs to."""
        return np.nonzero(self.layout.judged)[0]

    def _name(self, value: int) -> str:
        return self.layout.name_points([self._points[value]])

    def _by_output(self, summary: Any) -> Array:
        """For each judged value, a summary of the recorded values of its output."""
        outputs, which = np.unique(self.layout.output_of, return_inverse=True)
        return np.array([summary(self.noise.centre[which == i]) for i in range(len(outputs))])[
            which
        ]

    def _scores(self, curves: Array) -> Array:
        sigmas = None if self._sigmas is None else np.tile(self._sigmas, (len(curves), 1))
        return estimate_likelihood(self._likelihood, curves, sigmas)[0]

    def _skip(self, reason: str, *kinds: str) -> None:
        self.skipped = dict.fromkeys(kinds, reason) | self.skipped


def _numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}[:, {i}]" for i in range(count)]
