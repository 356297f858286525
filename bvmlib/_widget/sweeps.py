"""The numbers behind the widget: a sweep for each rule and uncertainty, a frame for each ε."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from bvmlib._checks import Array, as_count, defined_rows
from bvmlib._errors import NoAgreementError
from bvmlib._method.agreement.clauses import at_tolerance, leaves, split, tolerance_of
from bvmlib._method.agreement.likelihood import Likelihood
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.rules import Coverage
from bvmlib._method.data.data import Data, layout_of, noise_of
from bvmlib._method.data.distributions import is_joint_normal
from bvmlib._method.tolerance import SmallestTolerance
from bvmlib._tasks.calibration import Calibration
from bvmlib._tasks.sweep import calibration_at

from . import choices
from .choices import Choice, Uncertainty
from .engines import EmulatedRuns, RealRuns

MOST_CACHED = 12  # sweeps, so that switching back to one costs nothing
PRIOR_DRAWS = 200_000  # to shade priors that are not independent
TOO_WIDE = 2  # a widened range is dropped once it is this many times what is asked for


class SweepCache:
    """The sweeps of one problem, made on demand for each rule and uncertainty on offer."""

    def __init__(
        self,
        engine: RealRuns | EmulatedRuns,
        agreement: Agreement | Sequence[Agreement] | None,
        tolerances: Sequence[float] | None,
        draws: int | None,
    ) -> None:
        self.engine, self.problem, self.data = engine, engine.problem, engine.problem.data
        self.free = self.problem.model.arguments.free
        if not self.free:
            raise ValueError("explore needs a parameter with a prior, but all are fixed")
        self.rules = choices.rules_on_offer(agreement)
        self.range = None if tolerances is None else choices.given_range(tolerances)
        self.draws = None if draws is None else as_count(draws, "draws", 2)
        # The slider starts at a rule's own eps only if the user gave that rule.
        given = self.rules if isinstance(agreement, list | tuple) else self.rules[:1]
        self.starts = {} if agreement is None else dict(enumerate(map(tolerance_of, given)))
        self._bests = {0: engine.start(self.rules[0])}
        self._views: dict[Hashable, SweepView] = {}
        as_given = Uncertainty.CERTAIN if self.data.kind == "certain" else Uncertainty.AS_GIVEN
        size = _typical_sd(self.data, self.rules[0]) or 0.6 * self._scale(0)
        self.first_choice = Choice(0, as_given, choices.round_down(size))

    def view(
        self,
        choice: Choice,
        eps: float | None = None,
        announce: Callable[[str], object] = lambda text: None,
    ) -> SweepView:
        """The sweep for this choice. An `eps` beyond its range gets a second, wider sweep."""
        index = choice.rule
        key = choice if choice.uncertainty.has_size else choice._replace(size=0)
        if key not in self._views:
            rule = self.rules[index]
            announce(f"Sweeping {choices.rule_name(rule)} …")
            widths = choice.size * choices.unit_widths(rule, self.data)
            data = choices.with_uncertainty(self.data, choice.uncertainty, widths)
            self._keep(key, self._swept(index, data, self.range or self._range(index, data)))
        usual, wider = self._views[key], self._views.get((key, "wider"))
        if eps is None or usual.contains(eps):
            return usual
        if (
            wider is None
            or not wider.contains(eps)
            or wider.range.high > TOO_WIDE * max(eps, usual.range.high)
        ):
            announce(f"Sweeping to ε = {eps:g} …")
            span = choices.between(min(usual.range.low, eps), max(usual.range.high, eps))
            wider = self._keep((key, "wider"), self._swept(index, usual.data, span))
        return wider

    def _swept(self, index: int, data: Data, span: choices.Range) -> SweepView:
        try:
            return SweepView(self, index, data, span)
        except NoAgreementError as error:
            if not error.tolerance or error.tolerance < span.high:
                raise
            # The whole range is below the smallest feasible tolerance, so extend it past that.
            return SweepView(self, index, data, choices.between(span.low, 2 * error.tolerance))

    def _keep(self, key: Hashable, view: SweepView) -> SweepView:
        self._views[key] = view
        if len(self._views) > MOST_CACHED:
            del self._views[next(iter(self._views))]
        return view

    def best(self, index: int) -> SmallestTolerance:
        if index not in self._bests:
            self._bests[index] = self.engine.best(self.rules[index])
        return self._bests[index]

    def _scale(self, index: int) -> float:
        """A tolerance of the size that matters under this rule: usually the best fit's misfit."""
        misfit = self.best(index).tolerance
        prior_misfit = self.engine.typical(self.rules[index], self.engine.prior_curves)
        # A model that can pass through every point has no misfit to go by.
        if misfit <= 1e-6 * prior_misfit:
            return 2 / 3 * (self.starts.get(index) or prior_misfit / 2 or 1)
        return misfit

    def _range(self, index: int, data: Data) -> choices.Range:
        """The default range, from the tolerance that the best curve needs on these data."""
        rule = split(self.rules[index])[0]
        # An unknown σ may be close to 0, so the range must suit certain data.
        data = self.engine.recorded if noise_of(data).unknowns else data
        unit = Likelihood(data, at_tolerance(rule, 1.0), self.engine.rng())
        start = self.starts.get(index)
        scale = max(self._scale(index), _typical_sd(data, rule))
        curves = self.engine.reruns(self.best(index))
        if unit.counting or self.problem.model.random:
            # Far below this, agreement is too rare for a Monte Carlo likelihood to find.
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
    """What is shown at one tolerance."""

    eps: float
    fit: Calibration | NoAgreementError
    gates: tuple[Array, ...]  # their low and high ends, if the rule limits single points
    curve: Array  # the mean response, or the closest curve if there is no calibration
    bands: dict[float, tuple[Array, Array, Array]]  # by level, the narrowest first
    curves: Array  # those behind the bands


class SweepView:
    """The sweep for one rule and one uncertainty, from which each frame is computed."""

    def __init__(self, cache: SweepCache, index: int, data: Data, span: choices.Range) -> None:
        self.cache, self.rule, self.data, self.range = cache, cache.rules[index], data, span
        self.best = cache.best(index)  # of the recorded values, whatever their uncertainty
        self.level = next((clause.level for clause in leaves(self.rule, Coverage)), 0.95)
        tolerances = np.linspace(span.low, span.high, 41)
        if data.kind == "certain":
            # Z rises steeply just above the threshold, so its curve needs more points there.
            steep = self.best.tolerance * (1 + np.geomspace(0.005, 0.15, 8))
            tolerances = np.append(tolerances, list(filter(self.contains, steep)))
        self.sweep = cache.engine.sweep(data, tolerances, self.rule)
        self.threshold = self.sweep.smallest.tolerance
        self.closest = self.sweep.smallest if self.threshold >= span.low else self.best
        self._closest_curve = cache.engine.curve(self.closest)
        default = span.snap((max(self.threshold, span.low) * 3 + span.high) / 4)
        self.start = min(max(cache.starts.get(index) or default, span.low), span.high)
        self.ends = [self.frame(span.low), self.frame(span.high)]  # these set the axes' limits

    def contains(self, eps: float) -> bool:
        return self.range.low <= eps <= self.range.high

    def at_data(self, curves: Array) -> Array:
        """The curves' predictions of the recorded values, with shape (curves, values)."""
        return layout_of(self.data).flat(curves[:, self.cache.engine.at_data])

    def frame(self, eps: float) -> Frame:
        engine, gates = self.cache.engine, choices.gates(at_tolerance(self.rule, eps), self.data)
        try:
            fit = calibration_at(self.sweep, eps)
        except NoAgreementError as error:
            return Frame(eps, error, gates, self._closest_curve, {}, np.empty(0))
        curves = engine.curves(fit, self.cache.draws)
        curves = curves[defined_rows(self.at_data(curves))]  # a stochastic model may fail afresh
        levels = sorted([self.level, 0.68 if self.level != 0.68 else 0.95])
        tails = [(0.5 - level / 2, 0.5 + level / 2) for level in levels]
        mean, edges = curves.mean(axis=0), np.quantile(curves, tails, axis=0)
        bands = {p: (low, mean, high) for p, (low, high) in zip(levels, edges, strict=True)}
        return Frame(eps, fit, gates, mean, bands, curves)


def _typical_sd(data: Data, rule: Agreement) -> float:
    """The data's typical standard deviation, in units of the tolerance."""
    if noise_of(data).unknowns:
        return 0.0
    low, high = data.interval(special.erf(2**-0.5))  # ±1 sd of a normal
    return float(f"{np.nanmedian((high - low) / 2 / choices.unit_widths(rule, data)):.6g}")
