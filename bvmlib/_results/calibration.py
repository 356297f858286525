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

from .._agreement import bands as _bands
from .._agreement.likelihood import defined_rows, split
from .._agreement.rules import Agreement, Coverage
from .._checks import Array, as_array, as_count, as_share
from .._data.data import Data, check_data
from .._errors import Estimate, warn
from .._inference.problem import PROBES, Problem
from .._model.model import Model
from .._model.runner import Runner
from .._samplers import Posterior
from . import summary as _summary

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
        return _summary.table(self)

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
        return _bands.band(self._band_curves(x, draws), level, band, self._centre(x, centre))

    def coverage(
        self, level: float = 0.95, data: Data | None = None, *, draws: int | None = None
    ) -> Estimate:
        """The share of recorded points inside the quantile band, and its Monte Carlo error."""
        data = self.data if data is None else data
        self._check_outputs(data)
        level = as_share(level, "level", ends=False)
        curves = self._band_curves(data.x, draws)
        return _bands.coverage(curves, data.y, level, self._worth(len(curves)))

    @property
    def coverage_holds(self) -> bool | None:
        """Whether the rule's `Coverage` clauses hold on this posterior; None if it has none."""
        if split(self.agreement)[1] is None:
            return None
        if "coverage_holds" not in self.diagnostics:
            self._check_coverage(self._band_curves(None, None))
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
        from .._plots.envelopes import plot_envelopes

        return plot_envelopes(self, x, levels=levels, band=band, centre=centre, draws=draws, ax=ax)

    def plot_corner(self, *, prior: bool = False, labels: Any = None) -> Figure:
        """Draw the posterior pair by pair, over the prior if asked."""
        from .._plots.envelopes import plot_corner

        return plot_corner(self, prior=prior, labels=labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that `load` and ArviZ open."""
        from .storage import save

        save(self, path)

    def __repr__(self) -> str:
        return _summary.text(self)

    def _repr_html_(self) -> str:
        return _summary.html(self)

    @property
    def _size(self) -> int:
        return len(next(iter(self._columns.values()), [0]))

    def _worth(self, count: int) -> float:
        """How many independent draws the first `count` are worth."""
        return 1 / (1 / self.effective_draws + 1 / count - 1 / self._size)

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

    def _check_outputs(self, data: Data) -> None:
        check_data(data)
        if data.y.shape[1:] != self.data.y.shape[1:]:
            raise ValueError(
                f"data has y of shape {data.y.shape}, but the fit's has {self.data.y.shape}"
            )

    def _check_coverage(self, curves: Array) -> None:
        """Judge the clauses on the band, and record the verdict."""
        clauses, y = split(self.agreement)[1], self.data.y
        assert clauses is not None
        level = next(leaf.level for leaf in clauses._leaves() if isinstance(leaf, Coverage))
        share, error = _bands.coverage(curves, y, level, self._worth(len(curves)))
        holds = clauses(y, y, curves)
        self.diagnostics |= {"coverage": share, "coverage_error": error, "coverage_holds": holds}
        if not holds:
            self.warnings += (
                f"{clauses!r} does not hold: the band covers {share:.2f} of the points. ln Z and "
                "the draws are those of the other clauses. sweep(...).tune() finds the tolerances "
                "at which it holds.",
            )


def from_posterior(
    problem: Problem,
    posterior: Posterior,
    agreement: Agreement,
    method: str,
    seed: int,
    sampler: str,
) -> Calibration:
    return Calibration(
        model=problem.model.function,
        data=problem.data,
        priors=dict(problem.given_priors),
        agreement=agreement,
        seed=seed,
        sampler=sampler,
        log_evidence=float(posterior.log_evidence),
        log_evidence_error=float(posterior.error),
        evaluations=problem.runner.evaluations,
        effective_draws=float(posterior.effective),
        diagnostics=posterior.diagnostics
        | {
            "likelihood": method,
            "vectorised": problem.runner.vectorised,
            "undefined": problem.undefined,
        },
        warnings=tuple(posterior.warnings),
        _columns=problem.priors.columns(problem.priors.transform(posterior.z)),
    )
