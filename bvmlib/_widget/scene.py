"""The numbers behind the widget: a sweep for each rule and uncertainty, a frame for each ε."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bvmlib._checks import Array, as_count, defined_rows
from bvmlib._errors import Estimate, NoAgreementError
from bvmlib._method.agreement.bands import coverage_of
from bvmlib._method.agreement.clauses import at_tolerance, holds_on_band, split, tolerance_of
from bvmlib._method.agreement.likelihood import Likelihood
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.data.data import Data, layout_of, noise_of
from bvmlib._method.data.distributions import is_joint_normal
from bvmlib._method.result import effective_draws
from bvmlib._method.tolerance import SmallestTolerance
from bvmlib._tasks.calibration import Calibration
from bvmlib._tasks.sweep import calibration_at

from . import choices
from .engines import EmulatedRuns, RealRuns

SCENES = 12  # sweeps that are kept, so that switching back is free
PRIOR_DRAWS = 200_000  # to shade priors that are not independent
OUTGROWN = 2  # a range that was widened to so many times what is now asked for is dropped

Choice = tuple[int, str, float]  # the rule's index, and the kind and size of the uncertainty


class Study:
    """One model, data set and priors, under each rule and uncertainty on offer."""

    def __init__(
        self, engine: RealRuns | EmulatedRuns, agreement: Any, tolerances: Any, draws: int | None
    ) -> None:
        self.engine, self.problem, self.data = engine, engine.problem, engine.problem.data
        self.free = self.problem.model.arguments.free
        if not self.free:
            raise ValueError("explore needs a parameter with a prior, but all are fixed")
        self.rules = choices.rules_on_offer(agreement)
        self.range = None if tolerances is None else choices.given_range(tolerances)
        self.draws = None if draws is None else as_count(draws, "draws", 2)
        given = len(self.rules) if isinstance(agreement, list | tuple) else agreement is not None
        self.starts = {index: tolerance_of(self.rules[index]) for index in range(given)}
        self._bests = {0: engine.start(self.rules[0])}
        self._scenes: dict[Any, Scene] = {}
        data = self.data
        self.first_uncertainty = choices.CERTAIN if data.kind == "certain" else choices.AS_GIVEN
        self.first_size = choices.round_down(_spread(data, self.rules[0]) or 0.6 * self._scale(0))

    def scene(
        self,
        choice: Choice,
        reach: float | None = None,
        busy: Callable[[str], Any] = lambda text: None,
    ) -> Scene:
        """The scene for these choices. To `reach` beyond its range takes a wider one beside it."""
        index, kind, size = choice
        key = index, kind, size if kind in (choices.NORMAL, choices.UNIFORM) else None
        if key not in self._scenes:
            rule = self.rules[index]
            busy(f"Sweeping {choices.rule_name(rule)} …")
            widths = size * choices.unit_widths(rule, self.data)
            data = choices.with_uncertainty(self.data, kind, widths)
            self._keep(key, self._swept(index, data, self.range or self._range(index, data)))
        usual, wider = self._scenes[key], self._scenes.get((key, "wider"))
        if reach is None or usual.holds(reach):
            return usual
        if (
            wider is None
            or not wider.holds(reach)
            or wider.range.high > OUTGROWN * max(reach, usual.range.high)
        ):
            busy(f"Sweeping to ε = {reach:g} …")
            span = choices.between(min(usual.range.low, reach), max(usual.range.high, reach))
            wider = self._keep((key, "wider"), self._swept(index, usual.data, span))
        return wider

    def _swept(self, index: int, data: Data, span: choices.Range) -> Scene:
        try:
            return Scene(self, index, data, span)
        except NoAgreementError as error:
            if not error.tolerance or error.tolerance < span.high:
                raise
            # The whole range is below the threshold, which is worth showing too.
            return Scene(self, index, data, choices.between(span.low, 2 * error.tolerance))

    def _keep(self, key: Any, scene: Scene) -> Scene:
        self._scenes[key] = scene
        if len(self._scenes) > SCENES:
            del self._scenes[next(iter(self._scenes))]
        return scene

    def best(self, index: int) -> SmallestTolerance:
        if index not in self._bests:
            self._bests[index] = self.engine.best(self.rules[index])
        return self._bests[index]

    def _scale(self, index: int) -> float:
        misfit, prior = (
            self.best(index).tolerance,
            self.engine.typical(self.rules[index], self.engine.prior_curves),
        )
        # A model that can pass through every point has no misfit to go by.
        if misfit <= 1e-6 * prior:
            return 2 / 3 * (self.starts.get(index) or prior / 2 or 1)
        return misfit

    def _range(self, index: int, data: Data) -> choices.Range:
        """Judged by how the best curve fares against these data."""
        rule = split(self.rules[index])[0]
        # An unknown σ may be next to nothing, and then the data are as good as certain.
        data = self.engine.recorded if noise_of(data).unknowns else data
        unit, start = (
            Likelihood(data, at_tolerance(rule, 1.0), self.engine.rng()),
            self.starts.get(index),
        )
        scale = max(self._scale(index), _spread(data, rule))
        curves = self.engine.reruns(self.best(index))
        if unit.counting or self.problem.model.random:
            # Far below this, so few data sets or runs agree that counting is slow and finds none.
            needed = unit.needed(curves)
            return choices.suited_range(float(np.quantile(needed, 0.2)), scale, start)
        threshold = unit.needed(curves[:1]).item()
        return choices.suited_range(threshold / 2, scale, start)

    def prior_span(self, name: str) -> Array:
        """The range that holds nearly all of a parameter's prior."""
        return np.quantile(self._prior_draws[name], [0.002, 0.998])

    def prior_masses(self, names: list[str], edges: list[Array]) -> Array:
        """The prior's mass in each cell of a grid, with an axis for each parameter."""
        coordinates = self.problem.coordinates
        if coordinates.constraints or any(map(is_joint_normal, self.problem.priors.values())):
            draws = [self._prior_draws[name] for name in names]
            return np.histogramdd(draws, edges)[0] / len(draws[0])
        # Draws would miss a window that lies far out in a tail.
        z = np.linspace(-8, 8, 4001)
        values = coordinates.columns(np.tile(z[:, None], coordinates.dimension))
        ends = [np.interp(e, values[name], z) for name, e in zip(names, edges, strict=True)]
        return reduce(np.multiply.outer, [np.diff(special.ndtr(end)) for end in ends])

    @cached_property
    def _prior_draws(self) -> dict[str, Array]:
        coordinates = self.problem.coordinates
        return coordinates.columns(coordinates.sample(self.engine.rng(), PRIOR_DRAWS))


class Frame(NamedTuple):
    """What is shown at one tolerance. `fit` is None if there is a `verdict` against it."""

    eps: float
    half_widths: Array | None
    fit: Calibration | None = None
    bands: tuple[Array, ...] = ()  # low and high edges, from the widest band in; then the mean
    curves: int = 0
    coverage: Estimate = Estimate(np.nan, np.nan)
    holds: bool | None = None
    verdict: str = ""
    reason: str = ""
    blocking: tuple[int, ...] = ()


class Scene:
    """One rule and one uncertainty, over a range of tolerances."""

    def __init__(self, study: Study, index: int, data: Data, span: choices.Range) -> None:
        rule, start, misfit = (
            study.rules[index],
            study.starts.get(index),
            study.best(index).tolerance,
        )
        self.study, self.rule, self.data, self.range = study, rule, data, span
        self.x = study.engine.x
        self.level = choices.coverage_level(rule)
        self.levels = sorted([self.level, 0.68 if self.level != 0.68 else 0.95])
        # Z climbs steeply just above the threshold, so its curve needs more points there.
        steep = misfit * (1 + np.geomspace(0.005, 0.15, 8 * (data.kind == "certain")))
        tolerances = np.r_[np.linspace(span.low, span.high, 41), list(filter(self.holds, steep))]
        self.sweep = study.engine.sweep(data, tolerances, rule)
        smallest = self.sweep.smallest
        self.threshold, self.closest = smallest.tolerance, smallest.parameters
        self.can_fail = self.threshold >= span.low
        self.best = study.engine.curve(smallest) if self.can_fail else None
        self.start = start or span.snap((max(self.threshold, span.low) * 3 + span.high) / 4)
        self.start = min(max(self.start, span.low), span.high)
        self.widest = self.frame(span.high)
        ends = [self.widest.fit, self._fit(span.low)[0]]
        self.extremes = [fit.samples for fit in ends if fit is not None]

    def holds(self, eps: float) -> bool:
        return self.range.low <= eps <= self.range.high

    def frame(self, eps: float) -> Frame:
        half_widths, study = (
            choices.half_widths(at_tolerance(self.rule, eps), self.data),
            self.study,
        )
        fit, failure = self._fit(eps)
        if fit is None:
            verdict = (
                "Nothing agrees" if eps <= self.threshold else "Agreement is too rare to sample"
            )
            reason, rows = self._why(eps, failure), failure.blocking
            return Frame(eps, half_widths, verdict=verdict, reason=reason, blocking=rows)
        clauses = split(self.rule)[1]
        curves = study.engine.curves(fit, study.draws)
        recorded = layout_of(self.data).flat(curves[:, study.engine.at_data])
        recorded = recorded[defined_rows(recorded)]  # a stochastic model may fail on a fresh run
        coverage = coverage_of(
            recorded, noise_of(self.data), self.level, effective_draws(fit, len(curves))
        )
        holds = None if clauses is None else holds_on_band(clauses, recorded, self.data)
        tails = [0.5 + side * level / 2 for level in self.levels[::-1] for side in (-1, 1)]
        bands = *np.quantile(curves, tails, axis=0), curves.mean(axis=0)
        return Frame(eps, half_widths, fit, bands, len(curves), coverage, holds)

    def _fit(self, eps: float) -> tuple[Calibration | None, Any]:
        try:
            return calibration_at(self.sweep, eps), None
        except NoAgreementError as error:
            return None, error

    def _why(self, eps: float, failure: NoAgreementError) -> str:
        if eps > self.threshold or failure.budget_spent:
            return str(failure)
        rows = failure.blocking
        text = f"The smallest feasible tolerance is {self.threshold:.4g}."
        where = layout_of(self.data).name_points(rows)
        return text + f" The ringed points block agreement, at {where}." * bool(rows)


def _spread(data: Data, rule: Agreement) -> float:
    """The data's typical standard deviation, in units of the tolerance."""
    if noise_of(data).unknowns:
        return 0.0
    low, high = data.interval(0.682689492137)
    return float(f"{np.nanmedian((high - low) / 2 / choices.unit_widths(rule, data)):.6g}")
