"""Running the model on a posterior's draws."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from bvmlib._checks import Array, as_count, defined_rows
from bvmlib._errors import warn
from bvmlib._method.data.data import Data, check_data, layout_of, noise_of
from bvmlib._method.data.layout import Layout
from bvmlib._method.model.binding import bind
from bvmlib._method.model.model import Model
from bvmlib._method.model.priors import arguments_of
from bvmlib._method.model.rows import Runs, depends_on_rows, runs_at, smooth_inputs
from bvmlib._method.model.runner import PROBES, Runner

MAX_BAND_VALUES = 20_000_000  # a band over many points uses fewer curves, to bound its memory
FEWEST_CURVES = 50  # also the number that a slow model is run for, unless more are asked for

COST = (
    "The emulator knows only the values that it was calibrated on, so this runs the model about "
    f"{FEWEST_CURVES} times. So few draws give a rough band. Pass draws= to choose the number."
)
DEPENDS_ON_ROWS = (
    "The model's output depends on the other rows of x, as that of a solver does which starts from "
    "the first x that it is given. So these predictions start afresh, and do not continue the "
    "calibrated curve. Unless that is meant, begin x with the data's own rows, or choose points "
    "with data[rows]."
)


class Emulated(NamedTuple):
    """Flat curves of the judged values: each is the centre, plus so much of each pattern."""

    centre: Array
    patterns: Array
    amounts: Array

    def curves(self, rows: slice) -> Array:
        curves = self.amounts[rows] @ self.patterns
        curves += self.centre
        return curves


class Predictor:
    """A model with the draws of its parameters. Curves come back in the shape of y."""

    def __init__(
        self,
        function: Callable[..., Any] | None,
        data: Data,
        priors: Mapping[Any, Any],
        columns: dict[str, Array],
        seed: int,
        vectorised: bool,
        emulated: Emulated | None = None,
    ) -> None:
        self._function, self.layout, self.noise = function, layout_of(data), noise_of(data)
        self.emulated = emulated
        self.columns, self.seed, self.vectorised = columns, seed, vectorised
        self.arguments, self.size = arguments_of(priors, columns), count_draws(columns)
        needless = function is None and emulated is not None
        self.random = not needless and bind(self.function, self.arguments.names).random

    @property
    def function(self) -> Callable[..., Any]:
        if self._function is None:
            raise ValueError("A saved result holds no code. To predict, use load(path, model).")
        return self._function

    def at(self, x: Any) -> Layout:
        """The rows for a user's x, with a warning if the model should not be asked there."""
        return self.checked(self.layout.at(x))

    def checked(self, layout: Layout) -> Layout:
        own, others = self.layout.inputs, layout.inputs
        if not np.array_equal(own, others) and depends_on_rows(self._runs(), own, others):
            warn([DEPENDS_ON_ROWS])
        return layout

    def smooth(self) -> Layout:
        """Rows for a picture."""
        if self.emulated is not None:
            return self.layout.whole()
        return self.layout.at(smooth_inputs(self._runs(), self.layout))

    def count(self, layout: Layout, draws: int | None, *, band: bool = True) -> int:
        """The draws asked for; or else as many as a `band` has memory for, or a slow model time."""
        if draws is not None:
            return min(as_count(draws, "draws"), self.size)
        if self.emulated is not None and not self._is_emulated(layout):
            warnings.warn(COST, stacklevel=3)
            return FEWEST_CURVES
        affordable = max(MAX_BAND_VALUES // layout.judged.size, FEWEST_CURVES)
        return min(affordable, self.size) if band else self.size

    def theta(self, count: int) -> Array:
        """The first draws, as the model takes them."""
        theta = np.array([self.columns[name][:count] for name in self.arguments.free], dtype=float)
        theta = theta.reshape(-1, count).T
        if self.random:  # fresh runs: those that were calibrated on agree by selection
            rng = np.random.default_rng([self.seed, 1])
            theta = np.column_stack([theta, rng.standard_normal(count)])
        return theta

    def sigmas(self, chosen: Array | None = None) -> Array | None:
        """The unknown σ beside each draw, or beside those of the first that a mask has `chosen`."""
        if not self.noise.unknowns:
            return None
        sigmas = np.column_stack([self.columns[name] for name in self.noise.unknowns])
        return sigmas if chosen is None else sigmas[: len(chosen)][chosen]

    def curves(self, layout: Layout, count: int, executor: Executor | None = None) -> Array:
        if self.emulated is not None and self._is_emulated(layout):
            tables = self.layout.table(self.emulated.curves(slice(count)))
            return tables[:, self._points_at(layout.rows)]
        theta = self.theta(count)
        # Resampling repeats draws, and a slow model should not be run twice for one.
        keys = np.ascontiguousarray(np.column_stack([theta, np.zeros(len(theta))]))
        _, first, back = np.unique(keys.view(f"V{keys[0].nbytes}"), True, True)
        runner = Runner(Model(self.function, layout, self.arguments), executor)
        if len(first) > 4 * PROBES and self.vectorised:
            runner.probe(theta[first[:PROBES]])
        return layout.table(runner.predict(theta[first])[back.ravel()])

    def at_mean(self, layout: Layout) -> Array:
        """The curve at the mean parameters."""
        if self.random:
            raise ValueError("A stochastic model has no one curve at its mean parameters")
        model = Model(self.function, layout, self.arguments)
        return layout.table(model.one(self.theta(self.size).mean(axis=0)))

    def adopt(self, data: Data) -> tuple[Layout, list[int]]:
        """The rows for other data's points, and where each of their outputs is among the fit's."""
        check_data(data)
        layout, outputs = self.layout.adopt(layout_of(data))
        if noise_of(data).unknowns and noise_of(data).unknowns.keys() != self.noise.unknowns.keys():
            raise ValueError(
                "data has an unknown σ that the fit did not calibrate. Give sigma in the form "
                "that the fit's data had, or as a number."
            )
        return self.checked(layout), outputs

    def _is_emulated(self, layout: Layout) -> bool:
        """Whether the emulator has all that is wanted. Of the fit's own points, gaps are not."""
        if layout.rows is self.layout.rows:
            return True
        alike = np.array_equal(layout.inputs, self.layout.inputs) and not self.layout.has_gaps
        return alike and bool(np.isin(layout.rows, self.layout.rows).all())

    def _points_at(self, rows: Array) -> Array:
        order = np.argsort(self.layout.rows)
        return order[np.searchsorted(self.layout.rows, rows, sorter=order)]

    def _runs(self) -> Runs:
        theta = self.theta(1)[0, : len(self.arguments.free)]
        return runs_at(self.function, self.layout, self.arguments, theta)


def count_draws(columns: dict[str, Array]) -> int:
    return len(next(iter(columns.values()), [0]))


def reordered(curves: Array, outputs: list[int]) -> Array:
    return curves if len(outputs) == 1 else curves[..., outputs]


def defined_curves(flat: Array) -> Array:
    """Which of these flat curves can take part in a band."""
    defined = defined_rows(flat)
    if not defined.any():
        raise ValueError("The model is NaN or infinite somewhere in x for every draw")
    if not defined.all():
        warn([
            f"The band leaves out {np.sum(~defined)} of {len(flat)} draws, for which the "
            "model is NaN or infinite somewhere in x. Narrow the range of x."
        ])  # fmt: skip
    return defined
