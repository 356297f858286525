"""The result of a calibration."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bvmlib._checks import Array, as_share
from bvmlib._errors import Estimate, warn
from bvmlib._method.agreement.bands import band_around, coverage_of
from bvmlib._method.agreement.clauses import holds_on_band, leaves, split
from bvmlib._method.agreement.rules import Coverage
from bvmlib._method.data.data import Data, layout_of, noise_of
from bvmlib._method.data.layout import Layout
from bvmlib._method.measurement import Scatter
from bvmlib._method.model.binding import bind
from bvmlib._method.prediction import Predictor, defined_curves, defined_for_band, reordered
from bvmlib._method.result import Result, columns_of, effective_draws, emulated_curves_of

from . import pictures, summary
from .running import running

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from bvmlib._addons.diagnostics import Review


@dataclass(eq=False, repr=False, kw_only=True)
class Calibration(Result):
    """A posterior and its evidence. Made by `calibrate`, `Sweep.at` and `load`.

    Attributes:
        samples: Equally weighted draws: a DataFrame with a column for each parameter.
        log_evidence, log_evidence_error: ln Z(B), and its standard error. NaN, with a warning, if
            the budget left nothing to estimate it.
        warnings: Why the result may be unreliable, and the remedy. Empty if nothing is amiss.
        effective_draws: The effective sample size of `samples`.
        evaluations: Parameter sets that were given to the model.
        diagnostics: A dict of the sampler's figures, such as "acceptance_rate" for a chain, and
            "undefined", the count of NaN outputs.
        model, data, priors, agreement, seed, sampler: What was calibrated, and how.

    Examples:
        The methods' examples all use this `fit`.

        >>> data = bvm.Data.normal([1, 2, 3], [0.5, 1.1, 1.4], 0.1)
        >>> priors = {"slope": stats.norm(0.5, 0.2)}
        >>> fit = bvm.calibrate(lambda x, slope: slope * x, data, priors, bvm.Exact(), seed=0)
        >>> fit.samples.shape
        (4000, 1)
    """

    @cached_property
    def samples(self) -> pd.DataFrame:
        """Equally weighted posterior draws, in a column per parameter."""
        import pandas as pd

        return pd.DataFrame(columns_of(self), copy=True)

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean with its Monte Carlo error, its spread and its quantiles.

        Returns:
            A DataFrame with a row for each parameter.

        Examples:
            >>> list(fit.summary())
            ['mean', 'mean_error', 'sd', '2.5%', '50%', '97.5%']
        """
        return summary.table(self)

    def predict(
        self, x: Any = None, *, draws: int | None = None, executor: Executor | None = None
    ) -> Array:
        """Run the model on the posterior's draws. A stochastic model gets fresh random numbers.

        After `sampler="emulator"`, the curves at the data's own x are emulated and cost no runs;
        they are NaN where y has a gap. At other x the model is run, by default on 50 draws.

        Args:
            x: Inputs in the form of the data's, which are the default.
            draws: Use only the first so many. It must be given if all would take over 2 GB.
            executor: A `concurrent.futures.Executor` to run the model on.

        Returns:
            An array of draws × rows of x, and × outputs if there are several.

        Examples:
            >>> fit.predict([4, 5], draws=100).shape
            (100, 2)
        """
        predictor = predictor_of(self, executor)
        layout = predictor.at(x)
        return predictor.curves(layout, predictor.count(layout, draws, band=False))

    def envelope(
        self,
        x: Any = None,
        level: float = 0.95,
        *,
        band: str = "quantile",
        centre: str = "mean",
        draws: int | None = None,
        of: str = "model",
    ) -> tuple[Array, Array, Array]:
        """The predictive envelope.

        Args:
            x: Inputs in the form of the data's, which are the default.
            level: The probability inside, at each x.
            band: "quantile", or "sd" for as many standard deviations as a normal needs.
            centre: "mean" for the mean response, or "parameters" for that at the mean parameters.
            draws: Use only the first so many.
            of: "model" for the curve, or "measurement" for a new measurement, with its scatter.

        Returns:
            The arrays (low, centre, high).

        Examples:
            >>> np.round(fit.envelope([4], 0.9, of="measurement"), 1).ravel()
            array([1.7, 2. , 2.2])
        """
        predictor, scatter = predictor_of(self), self._scatter(of, self.data)
        return self._bands(predictor.at(x), [level], band, centre, draws, scatter)[level]

    def coverage(
        self,
        level: float = 0.95,
        data: Data | None = None,
        *,
        draws: int | None = None,
        of: str = "model",
    ) -> Estimate:
        """The share of recorded values inside the quantile band.

        Args:
            level: The probability that the band holds.
            data: Other data, such as held-out points. By default, those of the fit.
            draws: Use only the first so many.
            of: "model" or "measurement", as for `envelope`.

        Returns:
            A named pair of `.value` and its Monte Carlo `.error`.

        Examples:
            >>> fit.coverage(of="measurement").value
            1.0
        """
        data, level = self.data if data is None else data, as_share(level, "level", ends=False)
        predictor = predictor_of(self)
        (rows, outputs), layout = predictor.adopt(data), layout_of(data)
        curves = predictor.curves(rows, predictor.count(rows, draws))
        defined = defined_curves(layout.flat(reordered(curves, outputs)))
        # Data that state no uncertainty are taken to have been measured as the fit's were.
        stated = data.kind != "certain" and not noise_of(data).unknowns
        scatter, curves = self._scatter(of, data if stated else self.data), curves[defined]
        if scatter is not None and not stated:
            at_points = np.array_equal(rows.x, self.data.x)
            curves = scatter.measure(curves, predictor.sigmas(defined), at_points, self.seed)
        curves = reordered(curves, outputs)
        if scatter is not None and stated:
            curves = scatter.measure(curves, None, True, self.seed)
        return coverage_of(
            layout.flat(curves), noise_of(data), level, effective_draws(self, defined.sum())
        )

    @property
    def coverage_holds(self) -> bool | None:
        """Whether the rule's `Coverage` clauses hold on this posterior; None if it has none."""
        if split(self.agreement).band is None:
            return None
        if "coverage_holds" not in self.diagnostics:
            known = len(self.warnings)
            judge_coverage(self)
            warn(self.warnings[known:])
        return bool(self.diagnostics["coverage_holds"])

    def check(self) -> pd.DataFrame:
        """Look for signs that the answer is not what it seems.

        The kinds of finding are `overfit` (too few points for the parameters), `outlier`, `prior`
        (one holds a parameter back), `trend`, `noise` (the residuals contradict the errors),
        `loose` (a constant would agree too), `modes` (separate regions agree) and `unlearnt` (the
        data do not teach a parameter). One fault can hide another, so check again after a remedy.
        A warning names any check that has to be skipped. It takes at most a tenth as many runs as
        the calibration did, or a few dozen if that is more, and none if that was emulated.

        Returns:
            A DataFrame of `kind`, `subject` and `message`, with a row for each finding.

        Examples:
            >>> x = np.arange(12.0)
            >>> line = bvm.Data.certain(x, np.where(x == 4, 20, 0.5 * x + 0.1 * np.sin(5 * x)))
            >>> slipped = bvm.calibrate(fit.model, line, {"slope": stats.norm()}, bvm.Within(17))
            >>> slipped.check().loc[0, ["kind", "subject"]].tolist()
            ['outlier', 'position 4']
        """
        import pandas as pd

        done = review_of(self)
        for reason, kinds in done.skipped.items():
            warn([f"These checks were skipped, since {reason}: {kinds}."], UserWarning)
        return pd.DataFrame(done.findings, columns=["kind", "subject", "message"])

    def plot(
        self,
        x: Any = None,
        *,
        levels: Sequence[float] = (0.6827, 0.9545, 0.9973),
        band: str = "quantile",
        centre: str = "mean",
        draws: int | None = None,
        ax: Any = None,
        of: str = "model",
    ) -> Any:
        """Draw the data over the envelopes.

        Args:
            x: Where to draw them. By default a fine grid, or the data's own x if the model's
                output depends on the other rows.
            levels: The probability inside each band.
            band, centre, draws, of: As for `envelope`.
            ax: The Axes to draw on, or one for each output.

        Returns:
            The Axes, or an array of them for several outputs.

        Examples:
            >>> ax = fit.plot(levels=[0.95], of="measurement")
        """
        from bvmlib._plots.envelopes import plot_envelopes

        shares = sorted(as_share(level, "levels", ends=False) for level in np.ravel(levels))
        if not shares:
            raise ValueError("levels must hold at least one level, such as 0.95")
        predictor, scatter = predictor_of(self), self._scatter(of, self.data)
        between = x is None and (scatter is None or scatter.is_constant())
        layout = predictor.smooth() if between else predictor.at(x)
        bands = self._bands(layout, shares, band, centre, draws, scatter)
        name = "Mean response" if centre == "mean" else "At the mean parameters"
        labels = {level: pictures.band_label(level, band, of) for level in shares}
        points = pictures.points_of(self.data, predictor.sigmas())
        axes = plot_envelopes(points, layout.x, {labels[p]: bands[p] for p in shares}, name, ax)
        return axes if self.data.y.ndim == 2 else axes[0]

    def plot_corner(self, *, prior: bool = False, labels: Any = None) -> Figure:
        """Draw the posterior pair by pair.

        Args:
            prior: Whether to draw the prior behind it.
            labels: A dict from parameter name to label, or a list. Labels may hold maths.

        Returns:
            The Figure.

        Examples:
            >>> figure = fit.plot_corner(prior=True, labels={"slope": "$k$ (mm/N)"})
        """
        return pictures.corner(self, prior, labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that `load` and ArviZ open. It holds no code.

        Args:
            path: The file. One that is there already is replaced whole or not at all.

        Examples:
            >>> fit.save("fit.nc")
        """
        from bvmlib._addons import storage

        storage.save(self, path)

    def __repr__(self) -> str:
        return summary.text(self)

    def _repr_html_(self) -> str:
        return summary.html(self)

    def _scatter(self, of: str, data: Data) -> Scatter | None:
        if of not in ("model", "measurement"):
            raise ValueError(f"of must be 'model' or 'measurement', not {of!r}")
        return None if of == "model" else Scatter(data, self.agreement, predictor_of(self).random)

    def _bands(
        self,
        layout: Layout,
        levels: list[float],
        band: str,
        centre: str,
        draws: int | None,
        scatter: Scatter | None,
    ) -> dict[float, tuple[Array, Array, Array]]:
        if centre not in ("mean", "parameters"):
            raise ValueError(f"centre must be 'mean' or 'parameters', not {centre!r}")
        predictor, own = predictor_of(self), layout_of(self.data)
        middle = predictor.at_mean(layout) if centre == "parameters" else None
        curves = predictor.curves(layout, predictor.count(layout, draws))
        # At the data's own points, the model need not be defined in the gaps.
        at_points = np.array_equal(layout.x, own.x)
        defined = defined_curves((own if at_points else layout).flat(curves))
        curves = curves if defined.all() else curves[defined]
        if scatter is not None:
            middle = curves.mean(axis=0) if middle is None else middle
            curves = scatter.measure(curves, predictor.sigmas(defined), at_points, self.seed)
        return {level: band_around(curves, level, band, middle) for level in levels}


def predictor_of(fit: Calibration, executor: Executor | None = None) -> Predictor:
    on_executor = partial(running, executor=executor)
    if emulated_curves_of(fit) is None:
        return Predictor(fit, on_executor)
    from bvmlib._addons.emulator import EmulatedPredictor

    return EmulatedPredictor(fit, on_executor)


def review_of(fit: Calibration) -> Review:
    """The findings of `check`, with the least-squares analysis that they rest on."""
    from bvmlib._addons.diagnostics import run_checks

    return run_checks(predictor_of(fit))


def judge_coverage(fit: Calibration, curves: Array | None = None, draws: int | None = None) -> None:
    """Record whether the `Coverage` clauses hold on these curves (draws, values) or new ones."""
    if curves is None:
        predictor, layout = predictor_of(fit), layout_of(fit.data)
        curves = layout.flat(predictor.curves(layout, predictor.count(layout, draws)))
    defined, left_out = defined_for_band(curves)
    fit.warnings += tuple(left_out)
    curves, clauses = curves[defined], split(fit.agreement).band
    assert clauses is not None
    level = leaves(clauses, Coverage)[0].level
    share, error = coverage_of(curves, noise_of(fit.data), level, effective_draws(fit, len(curves)))
    holds = holds_on_band(clauses, curves, fit.data)
    fit.diagnostics |= {"coverage": share, "coverage_error": error, "coverage_holds": holds}
    if not holds:
        fit.warnings += (
            f"{clauses!r} does not hold: the band covers {share:.2f} of the points. ln Z and "
            "the draws are those of the other clauses. sweep(...).tune() finds the tolerances "
            "at which it holds.",
        )


def load(path: str | os.PathLike[str], model: Callable[..., Any] | None = None) -> Calibration:
    """Read a result that `Calibration.save` wrote, in this or any earlier release.

    Args:
        path: The file.
        model: The model again, to predict, plot envelopes or validate. The file holds no code.

    Returns:
        The `Calibration`.

    Examples:
        >>> fit.save("fit.nc")
        >>> bvm.load("fit.nc", fit.model).log_evidence == fit.log_evidence
        True
    """
    from bvmlib._addons import storage

    fit = storage.load(path, Calibration)
    if model is not None:
        fit.model = model
        bind(model, predictor_of(fit).arguments.names)  # refuses a model with other parameters
    return fit
