"""The result of a calibration."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._agreement import Agreement, Coverage, band_around, coverage_of, leaves, split
from .._checks import Array, as_array, as_count, as_share, defined_rows
from .._data import Data, check_data
from .._errors import Estimate, warn
from .._model import PROBES, Model, Runner, bind, smooth_inputs
from . import pictures, record, storage, summary

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MAX_BAND_VALUES = 20_000_000  # a band over many points uses fewer curves, to bound its memory


@dataclass(eq=False, repr=False, kw_only=True)
class Calibration:
    """A posterior and its evidence. Made by `calibrate`, `Sweep.at` and `load`."""

    model: Callable[..., Any] | None
    data: Data
    priors: dict[str, Any]
    agreement: Agreement
    seed: int
    sampler: str
    log_evidence: float
    log_evidence_error: float
    evaluations: int
    effective_draws: float
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    _columns: dict[str, Array]  # the draws of every parameter, fixed ones too

    @cached_property
    def samples(self) -> pd.DataFrame:
        """Equally weighted posterior draws, in a column per parameter."""
        import pandas as pd

        return pd.DataFrame(self._columns, copy=True)

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean with its Monte Carlo error, its spread and its quantiles."""
        return summary.table(self._columns, self.effective_draws)

    def predict(
        self,
        x: ArrayLike | None = None,
        *,
        draws: int | None = None,
        executor: Executor | None = None,
    ) -> Array:
        """One curve per posterior draw, or for the first `draws`, at `x` or the data's inputs."""
        model = self._model_at(x)
        count = self._size if draws is None else min(as_count(draws, "draws"), self._size)
        theta = np.array([self._columns[name][:count] for name in model.free], dtype=float)
        theta = theta.reshape(len(model.free), count).T
        # Resampling repeats draws, and a slow model should not be run twice for one.
        keys = np.ascontiguousarray(np.column_stack([theta, np.zeros(count)]))
        _, first, back = np.unique(keys.view(f"V{keys[0].nbytes}"), True, True)
        runner = Runner(model, executor)
        if len(first) > 4 * PROBES and self.diagnostics.get("vectorised", True):
            runner.probe(theta[first[:PROBES]])
        return runner.predict(theta[first])[back.ravel()].reshape(count, *model.shape)

    def envelope(
        self,
        x: ArrayLike | None = None,
        level: float = 0.95,
        *,
        band: str = "quantile",
        centre: str = "mean",
        draws: int | None = None,
    ) -> tuple[Array, Array, Array]:
        """The predictive envelope as (low, centre, high).

        `band="sd"` spans as many standard deviations as a normal needs to hold `level`.
        `centre="parameters"` takes the response at the mean parameters, not the mean response.
        """
        return band_around(self._band_curves(x, draws), level, band, self._centre(x, centre))

    def coverage(
        self, level: float = 0.95, data: Data | None = None, *, draws: int | None = None
    ) -> Estimate:
        """The share of recorded points inside the quantile band, and its Monte Carlo error."""
        data = self.data if data is None else data
        check_outputs(self, data)
        level = as_share(level, "level", ends=False)
        curves = self._band_curves(data.x, draws)
        return coverage_of(curves, data.y, level, worth(self, len(curves)))

    @property
    def coverage_holds(self) -> bool | None:
        """Whether the rule's `Coverage` clauses hold on this posterior; None if it has none."""
        if split(self.agreement)[1] is None:
            return None
        if "coverage_holds" not in self.diagnostics:
            judge_coverage(self)
        return bool(self.diagnostics["coverage_holds"])

    def plot(
        self,
        x: ArrayLike | None = None,
        *,
        levels: Sequence[float] = (0.6827, 0.9545, 0.9973),
        band: str = "quantile",
        centre: str = "mean",
        draws: int | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the data and the envelopes. Returns the Axes, or an array for several outputs."""
        from .._plots import plot_envelopes

        shares = sorted(as_share(level, "levels", ends=False) for level in np.ravel(levels))
        if not shares:
            raise ValueError("levels must hold at least one level, such as 0.95")
        if x is None:
            x = smooth_inputs(lambda inputs: self.predict(inputs, draws=1)[0], self.data.x)
        x = np.atleast_1d(as_array(x, "x"))
        middle, curves = self._centre(x, centre), self._band_curves(x, draws)
        bands = {level: band_around(curves, level, band, middle) for level in shares}
        name = "Mean response" if middle is None else "At the mean parameters"
        axes = plot_envelopes(pictures.points_of(self.data), x, bands, name, band, ax)
        return axes if self.data.y.ndim == 2 else axes[0]

    def plot_corner(self, *, prior: bool = False, labels: Any = None) -> Figure:
        """Draw the posterior pair by pair, over the prior if asked."""
        return pictures.corner(self._columns, self.priors, prior, labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that `load` and ArviZ open."""
        storage.write(path, record.to_record(vars(self)))

    def __repr__(self) -> str:
        return summary.text(*summary.outline(vars(self)))

    def _repr_html_(self) -> str:
        return summary.html(*summary.outline(vars(self)))

    @property
    def _size(self) -> int:
        return len(next(iter(self._columns.values()), [0]))

    def _model_at(self, x: ArrayLike | None) -> Model:
        if self.model is None:
            raise ValueError("A saved result holds no code. To predict, use load(path, model).")
        inputs = self.data.x if x is None else np.atleast_1d(as_array(x, "x"))
        if inputs.shape[1:] != self.data.x.shape[1:] or not len(inputs):
            raise ValueError(f"x has shape {inputs.shape}, but the data's has {self.data.x.shape}")
        fixed = {k: v for k, v in self.priors.items() if isinstance(v, int | float | np.number)}
        shape = (len(inputs), *self.data.y.shape[1:])
        return Model(self.model, inputs, shape, list(self._columns), fixed)

    def _band_curves(self, x: ArrayLike | None, draws: int | None) -> Array:
        if draws is None:
            draws = max(MAX_BAND_VALUES // self._model_at(x).size, 50)
        curves = self.predict(x, draws=draws)
        defined = defined_rows(curves.reshape(len(curves), -1))
        if not defined.any():
            raise ValueError("The model is NaN or infinite somewhere in x for every draw")
        if not defined.all():
            warn([
                f"The band leaves out {np.sum(~defined)} of {len(curves)} draws, for which the "
                "model is NaN or infinite somewhere in x. Narrow the range of x."
            ])  # fmt: skip
        return curves if defined.all() else curves[defined]

    def _centre(self, x: ArrayLike | None, centre: str) -> Array | None:
        if centre not in ("mean", "parameters"):
            raise ValueError(f"centre must be 'mean' or 'parameters', not {centre!r}")
        if centre == "mean":
            return None
        model = self._model_at(x)
        mean = np.array([self._columns[name].mean() for name in model.free])
        return model.one(mean).reshape(model.shape)


def worth(fit: Calibration, count: int) -> float:
    """How many independent draws the first `count` are worth."""
    return 1 / (1 / fit.effective_draws + 1 / count - 1 / fit._size)


def check_outputs(fit: Calibration, data: Data) -> None:
    check_data(data)
    if data.y.shape[1:] != fit.data.y.shape[1:]:
        raise ValueError(
            f"data has y of shape {data.y.shape}, but the fit's has {fit.data.y.shape}"
        )


def judge_coverage(fit: Calibration, curves: Array | None = None, draws: int | None = None) -> None:
    """Judge the clauses on the band, and record the verdict."""
    curves = fit._band_curves(None, draws) if curves is None else curves
    clauses, y = split(fit.agreement)[1], fit.data.y
    assert clauses is not None
    level = next(leaf.level for leaf in leaves(clauses, Coverage))
    share, error = coverage_of(curves, y, level, worth(fit, len(curves)))
    holds = clauses(y, y, curves)
    fit.diagnostics |= {"coverage": share, "coverage_error": error, "coverage_holds": holds}
    if not holds:
        fit.warnings += (
            f"{clauses!r} does not hold: the band covers {share:.2f} of the points. ln Z and "
            "the draws are those of the other clauses. sweep(...).tune() finds the tolerances "
            "at which it holds.",
        )


def load(path: str | os.PathLike[str], model: Callable[..., Any] | None = None) -> Calibration:
    """Read a result that `Calibration.save` wrote.

    The file holds no code, so pass the `model` again to predict, plot envelopes or validate.
    """
    fit = Calibration(model=model, **storage.read(path, record.from_record))
    if model is not None:
        bind(model, list(fit.priors))
    return fit
