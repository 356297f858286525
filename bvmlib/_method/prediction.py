"""Running the model on a posterior's draws."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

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

from .model.caller import Caller
from .result import Result, columns_of, count_draws

MAX_BAND_VALUES = 20_000_000  # a band over many points uses fewer curves, to bound its memory
MAX_PREDICTED_VALUES = 250_000_000  # 2 GB; more must be asked for with `draws`
FEWEST_CURVES = 50  # also the number that a slow model is run for, unless more are asked for
WORTH_PROBING = 4 * PROBES  # runs; fewer are made one by one

DEPENDS_ON_ROWS = (
    "The model's output depends on the other rows of x, as that of a solver does which starts from "
    "the first x that it is given. So these predictions start afresh, and do not continue the "
    "calibrated curve. Unless that is meant, begin x with the data's own rows, or choose points "
    "with data[rows]."
)


class Predictor:
    """A model with the draws of its parameters. Curves come back as (draws, *shape of y).

    The runs of each call are made inside `running(runner)`, which may lend them an executor.
    """

    def __init__(
        self,
        result: Result,
        running: Callable[[Runner], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        self.result, self._running = result, running
        self.layout, self.noise = layout_of(result.data), noise_of(result.data)
        self.columns, self.size = columns_of(result), count_draws(result)
        self.arguments = arguments_of(result.priors, self.columns)

    @property
    def random(self) -> bool:
        return bind(self.function, self.arguments.names).random

    @property
    def reproducible(self) -> bool:
        """Whether the curves are the very ones that the calibration judged."""
        return not self.random

    @property
    def function(self) -> Callable[..., Any]:
        if self.result.model is None:
            raise ValueError("A saved result holds no code. To predict, use load(path, model).")
        return self.result.model

    def at(self, x: Any) -> Layout:
        """The rows for a user's x, with a warning if the model should not be asked there."""
        return self.checked(self.layout.at(x))

    def checked(self, layout: Layout) -> Layout:
        own, others = self.layout.inputs, layout.inputs
        if not np.array_equal(own, others) and depends_on_rows(self._runs(), own, others):
            warn([DEPENDS_ON_ROWS])
        return layout

    def smooth(self) -> Layout:
        """The rows at which to draw the curves: a fine grid, if the model allows."""
        return self.layout.at(smooth_inputs(self._runs(), self.layout))

    def count(self, layout: Layout, draws: int | None, *, band: bool = True) -> int:
        """How many draws to use: those asked for, or else all that a `band` has memory for."""
        if draws is not None:
            return min(as_count(draws, "draws"), self.size)
        if band:
            return min(max(MAX_BAND_VALUES // layout.judged.size, FEWEST_CURVES), self.size)
        if self.size * layout.judged.size > MAX_PREDICTED_VALUES:
            raise ValueError(
                f"{self.size:,} draws of {layout.judged.size:,} values would take "
                f"{8e-9 * self.size * layout.judged.size:.1f} GB. Ask for fewer, such as "
                f"draws={max(MAX_BAND_VALUES // layout.judged.size, 1)}, or use envelope."
            )
        return self.size

    def theta(self, count: int) -> Array:
        """The first draws as the model takes them, in shape (count, parameters)."""
        theta = np.array([self.columns[name][:count] for name in self.arguments.free], dtype=float)
        theta = theta.reshape(-1, count).T
        if self.random:  # fresh seeds, since those of the calibration were selected for agreeing
            rng = np.random.default_rng([self.result.seed, 1])
            theta = np.column_stack([theta, rng.standard_normal(count)])
        return theta

    def sigmas(self, chosen: Array | None = None) -> Array | None:
        """Any unknown σ, as (draws, unknowns). `chosen` is a mask over the first draws."""
        if not self.noise.unknowns:
            return None
        sigmas = np.column_stack([self.columns[name] for name in self.noise.unknowns])
        return sigmas if chosen is None else sigmas[: len(chosen)][chosen]

    def curves(self, layout: Layout, count: int) -> Array:
        theta = self.theta(count)
        # Resampling repeats draws, and a slow model should not be run twice for one. Rows are
        # compared as bytes, with a column added since there may be no free parameter.
        keys = np.ascontiguousarray(np.column_stack([theta, np.zeros(len(theta))]))
        as_bytes = keys.view(f"V{keys[0].nbytes}")
        _, distinct, back = np.unique(as_bytes, return_index=True, return_inverse=True)
        runner = Runner(Caller(self._model(layout)))
        with self._running(runner):
            if len(distinct) > WORTH_PROBING and self.result.diagnostics.get("vectorised", True):
                runner.probe(theta[distinct[:PROBES]])
            curves = runner.predict(theta[distinct])
        return layout.table(curves[back.ravel()])

    def at_mean(self, layout: Layout) -> Array:
        """The curve at the mean parameters."""
        if self.random:
            raise ValueError("A stochastic model has no one curve at its mean parameters")
        return layout.table(self._model(layout).one(self.theta(self.size).mean(axis=0)))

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

    def _model(self, layout: Layout) -> Model:
        model = Model(self.function, layout, self.arguments)
        model.warnings += self.result.warnings  # the user has seen these
        return model

    def _runs(self) -> Runs:
        theta = self.theta(1)[0, : len(self.arguments.free)]
        return runs_at(self.function, self.layout, self.arguments, theta)


def reordered(curves: Array, outputs: list[int]) -> Array:
    """Curves (draws, points, outputs) with their outputs in this order."""
    return curves if len(outputs) == 1 else curves[..., outputs]


def defined_for_band(flat: Array) -> tuple[Array, list[str]]:
    """Which of these flat curves can take part in a band, and a warning if some cannot."""
    defined = defined_rows(flat)
    if not defined.any():
        raise ValueError("The model is NaN or infinite somewhere in x for every draw")
    message = (
        f"The band leaves out {np.sum(~defined)} of {len(flat)} draws, for which the model is "
        "NaN or infinite somewhere in x. Narrow the range of x."
    )
    return defined, [] if defined.all() else [message]


def defined_curves(flat: Array) -> Array:
    """As `defined_for_band`, and the warning is issued."""
    defined, warnings = defined_for_band(flat)
    warn(warnings)
    return defined
