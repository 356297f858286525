"""The calibrations behind a verdict."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import spatial

from bvmlib._checks import Array
from bvmlib._errors import NoAgreementError
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.rules import Exact
from bvmlib._method.data.data import Data, layout_of, noise_of, without_uncertainty
from bvmlib._method.model.binding import bind
from bvmlib._method.model.priors import PriorMap, arguments_of
from bvmlib._method.samplers import Sampler
from bvmlib._method.tolerance import SmallestTolerance
from bvmlib._tasks.calibrate import calibrate
from bvmlib._tasks.calibration import Calibration
from bvmlib._tasks.smallest_tolerance import smallest_tolerance

from .inputs import spread_of
from .tolerance import NamedRule, Tolerance

LEVEL = 0.95
DRAWS = 1000
CURVES = 400  # behind a band, when each is a run of the model
FEW_CURVES = 50  # the same for a model that is slow enough to be emulated

# The working tolerance. At the smallest one the posterior is a point that is fitted to the noise.
MARGIN = 1.5  # times the smallest
LEAST_WORKING = 1e-3  # of the data's spread, for a model that can pass through every point

SAME_INPUT = 0.005  # of an input's range: about how well a rig holds a set point
NEAR_ZERO = 0.05  # of an output's largest value
MOST_SHARE = 0.5  # a closest fit that misses by more describes only the values near 0

DEFAULT_BUDGET = 5000  # the template's: too few runs for more than about three parameters


def takes_batches(model: Callable[..., Any], data: Data, priors: PriorMap) -> bool:
    problem = Sampler().problem(model, data, priors)
    problem.probe(np.random.default_rng(0))
    return problem.runner.vectorised


class Analysis:
    """A fit to every point: at the `given` tolerance if that can be met, or else at a working one.

    `units` are those of the outputs, and `options` go to each task of the library.

    Attributes:
        closest, smallest: The closest fit to the recorded values, and its tolerance.
        form: The given tolerance or a stand-in for it. Every other is a multiple of this one.
        near_zero: The points at which a percentage fails only because their values are tiny.
        working: The tolerance of `fit`, or None if that is ordinary Bayesian regression.
        failure: Why nothing agrees at the given tolerance, if nothing does.
    """

    def __init__(
        self,
        model: Callable[..., Any],
        data: Data,
        units: list[str],
        priors: PriorMap,
        rule: NamedRule,
        given: Tolerance | None,
        options: dict[str, Any],
    ) -> None:
        self.model, self.data, self.priors, self.options = model, data, priors, options
        self.rule, self.given, self.units = rule, given, units
        self.layout, self.recorded = layout_of(data), without_uncertainty(data)
        self.random = bind(model, arguments_of(priors).names).random
        if self.random and given is None:
            raise ValueError("A stochastic model needs a tolerance. Give one: -p tolerance NUMBER")

        self.closest: SmallestTolerance | None = None
        self.smallest: Tolerance | None = None
        self.near_zero: list[int] = []
        if not self.random:
            self._find_closest(given or Tolerance.of(spread_of(data)))
            self.near_zero = self._near_zero()
        if self.near_zero and self.smallest and self.smallest.share.max() > MOST_SHARE:
            self._find_closest(Tolerance.of(spread_of(data)))

        # Under a tolerance, any noise that is smaller fits equally well. Only Exact() learns it.
        learns_noise = bool(noise_of(data).unknowns)
        self.failure: NoAgreementError | None = None
        self.working = None if learns_noise else given or self._working()
        try:
            self.fit = self.calibrate(data)
        except NoAgreementError as error:
            if self.working is not given or not self._closest_fails():  # so the budget failed
                raise
            self.failure, self.working = error, self._working()
            self.fit = self.calibrate(data)

    def calibrate(self, data: Data) -> Calibration:
        """On all the data, or on some of them."""
        rule = Exact() if self.working is None else self.rule.make(self.working.eps(data))
        return calibrate(self.model, data, self.priors, rule, draws=DRAWS, **self.options)

    def required(self, data: Data) -> Agreement:
        """The user's own requirement, on all the data or some of them."""
        assert self.given is not None
        return self.rule.make(self.given.eps(data))

    def residuals(self, curve: Array) -> Array:
        """Recorded value − curve, both in the shape of y. It is 0 at a limit that is met."""
        noise, flat = noise_of(self.data), self.layout.flat(curve)
        return self.layout.table(noise.met(flat, noise.recorded) - flat)

    def meets(self, curve: Array) -> bool:
        """Whether a curve is within the given tolerance of the recorded values."""
        no_error = np.where(self.layout.judged, 0.0, np.nan)
        defined = bool(np.isfinite(self.layout.flat(curve)).all())
        return defined and self.required(self.data)(np.nan_to_num(self.residuals(curve)), no_error)

    def measured(self) -> Array:
        """Which values (points, outputs) are neither gaps nor limits."""
        sides = noise_of(self.data).side
        plain = self.layout.judged if sides is None else self.layout.table(sides == 0, gap=False)
        return plain.reshape(len(self.data), -1)

    @cached_property
    def groups(self) -> Array:
        """A label for each point, which near-replicates share.

        A rig logs the measured input, so its replicates differ a little. They are the points whose
        inputs nearly coincide, and at which the closest curve differs by less than the tolerance.
        """
        data, tolerance = self.data, self.given or self.smallest
        assert tolerance is not None
        curve = np.zeros(data.y.shape) if self.closest is None else self.closest.predicted
        eps = np.broadcast_to(tolerance.eps(data), data.y.shape)
        x = self.scaled(data.x)
        tree, labels = spatial.KDTree(x), np.full(len(data), -1)
        for point in range(len(data)):
            if labels[point] < 0:
                near = np.array(tree.query_ball_point(x[point], SAME_INPUT))
                differs = (np.abs(curve[near] - curve[point]) > eps[point]).reshape(len(near), -1)
                labels[near[(labels[near] < 0) & ~differs.any(axis=1)]] = point
        return labels

    def scaled(self, x: Array) -> Array:
        """Inputs as (rows, inputs), on the scale where each of the data's runs from 0 to 1."""
        own = self.data.x.reshape(len(self.data), -1)
        spans = np.ptp(own, axis=0)
        return (x.reshape(len(x), -1) - own.min(axis=0)) / np.where(spans > 0, spans, 1)

    def distinct_inputs(self) -> list[int]:
        """For each output, at how many inputs it was measured. Near-replicates count once."""
        return [len(np.unique(self.groups[rows])) for rows in self.measured().T]

    def curves_for_band(self) -> int:
        return FEW_CURVES if self.fit.sampler == "emulator" else CURVES

    def text(self, tolerance: Tolerance) -> str:
        return tolerance.text(self.layout.y_labels, self.units)

    def _find_closest(self, form: Tolerance) -> None:
        is_zero = (form.absolute == 0) & (form.share == 0)  # which no factor would widen
        self.form = form._replace(absolute=np.where(is_zero, 1e-9, form.absolute))
        # With an eps for every value, the smallest tolerance comes back as a factor on them.
        rule = self.rule.make(np.broadcast_to(self.form.eps(self.data), self.data.y.shape))
        self.closest = smallest_tolerance(
            self.model, self.recorded, self.priors, rule, **self.options
        )
        self.smallest = self.form.times(self.closest.tolerance)

    def _closest_fails(self) -> bool:
        if self.closest is None or self.given is None:
            return False
        return not self.meets(self.closest.predicted)

    def _near_zero(self) -> list[int]:
        if not self._closest_fails():
            return []
        assert self.closest is not None
        sizes = np.abs(self.data.y)
        missed = np.abs(self.residuals(self.closest.predicted)) > self.form.eps(self.data)
        tiny = (sizes < NEAR_ZERO * np.nanmax(sizes, axis=0)) & (self.form.absolute == 0)
        points = set(np.nonzero(missed & tiny)[0].tolist())
        return sorted(points.intersection(self.closest.blocking or points))

    def _working(self) -> Tolerance:
        assert self.closest is not None
        usual_eps = np.nanmean(self.form.eps(self.data) + 0 * self.data.y, axis=0)
        least = np.min(LEAST_WORKING * spread_of(self.data) / usual_eps)
        working = self.form.times(max(MARGIN * self.closest.tolerance, least))
        two_digits = np.vectorize(lambda value: float(f"{value:.2g}"))
        return Tolerance(two_digits(working.absolute), two_digits(working.share))
