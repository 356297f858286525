"""The values to quote, their errors, the parameters, the predictions and the next measurement."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, spatial

from bvmlib._checks import Array
from bvmlib._method.data.data import noise_of
from bvmlib._method.data.distributions import describe, is_fixed
from bvmlib._method.data.layout import Layout
from bvmlib._tasks.calibration import predictor_of

from .analysis import CURVES, LEVEL, Analysis
from .claim import Claim
from .quoted import MEANS, Quoted, curve_at, decimals
from .report import Section

HOLE = 2  # with less, the widest gap among randomly placed inputs would often count as one


def values(analysis: Analysis, quoted: Quoted) -> Section:
    def number(value: float) -> str:
        return f"{value + 0.0:.15g}".replace("-", "−")

    rows = []
    for name, row in analysis.fit.summary().iterrows():
        places = decimals(row["sd"])
        if name in analysis.priors and is_fixed(analysis.priors[name]):
            rows.append([name, number(row["50%"]), "fixed"])
        else:
            value = quoted.values.get(str(name), round(row["mean"], places))
            ends = (number(round(row[end], places)) for end in ("2.5%", "97.5%"))
            rows.append([name, number(value), " to ".join(ends)])

    text = f"These are {quoted.origin}, in the units of the data. "
    if analysis.working is None:
        text += "The ranges come from the scatter in the data."
    elif analysis.working is analysis.given:
        text += "The ranges cover the values that agree, so they widen with the tolerance."
    else:
        text += (
            f"The ranges are for a working tolerance of {analysis.text(analysis.working)}, which "
            "was chosen so that the model agrees, and is no test of it."
        )
    if analysis.failure:
        text += " The model misses your tolerance, so find out why before you quote them."
    table = pd.DataFrame(rows, columns=["Parameter", "Value", "95 % range"])
    return Section("Values to quote", [text], table)


def errors(analysis: Analysis, quoted: Quoted) -> Section:
    y, rows = analysis.data.y.reshape(len(analysis.data), -1), []
    residuals = analysis.residuals(quoted.curve).reshape(y.shape)
    for j, measured in enumerate(analysis.measured().T):
        if measured.any():
            square, variance = np.mean(residuals[measured, j] ** 2), y[measured, j].var()
            sizes = np.sqrt(square), np.abs(residuals[measured, j]).max()
            rmse, largest = (f"{size:.3g} {analysis.units[j]}".rstrip() for size in sizes)
            r_squared = f"{1 - square / variance:.5f}" if variance else "–"
            rows.append([analysis.layout.y_labels[j], rmse, r_squared, largest])
    table = pd.DataFrame(rows, columns=["Output", "Root mean square error", "R²", "Largest error"])
    curve = "the mean response" if analysis.random else "the values to quote"
    return Section("Errors", [f"These are for {curve}, on the points that were fitted."], table)


def parameters(analysis: Analysis, fitted: Mapping[str, tuple[float, float]]) -> Section:
    """`fitted` holds each least-squares value with its standard error."""
    priors, rows = {**analysis.priors, **noise_of(analysis.data).unknowns}, []
    for name, row in analysis.fit.summary().iterrows():
        prior = priors.get(str(name), priors.get(str(name).partition("[")[0]))
        figures = row[["mean", "sd", "2.5%", "97.5%", "mean_error"]].tolist()
        rows.append([name, _prior_text(prior), *figures, *fitted.get(str(name), (np.nan, np.nan))])
    columns = ["Parameter", "Prior", "Mean", "Spread (sd)", "2.5 %", "97.5 %"]
    columns += ["Sampling error of the mean", "Least squares", "Its standard error"]
    if not fitted:
        why = "Least squares gives no values here: the data alone fix none within the priors."
    elif analysis.working is None:
        why = "Both spreads come from the scatter in the data, so they differ only by the priors."
    else:
        why = (
            "The two spreads answer different questions. The first covers every set of parameters "
            "that agrees within the tolerance, so it grows with the tolerance. The standard error "
            "says how far the best fit would move if the measurements were repeated, so it shrinks "
            "with more points. Least squares weighs values by their scatter, and omits outliers."
        )
    table = pd.DataFrame(rows, columns=columns)
    lines = ["Least squares is here for comparison. parameters.csv has the full summary.", why]
    shown = table[["Parameter", "Prior", "Spread (sd)", "Least squares", "Its standard error"]]
    return Section("Parameters", lines, shown, csv=table)


def _prior_text(prior: Any) -> str:
    if is_fixed(prior):
        return f"fixed at {prior:g}"
    if getattr(getattr(prior, "dist", None), "name", "") == "uniform" and not np.ndim(prior.mean()):
        return "{:g} to {:g}".format(*prior.support())
    return describe(prior)


def predictions(analysis: Analysis, quoted: Quoted, x: Any, claim: Claim | None) -> Section:
    """At x, or else at each of the data's own inputs."""
    layout = analysis.layout.at(x)
    draws = CURVES if x is None else analysis.curves_for_band()
    low, mean, high = analysis.fit.envelope(x, LEVEL, draws=draws)
    parts = {"Mean response": mean, "Curve, 2.5 %": low, "Curve, 97.5 %": high}
    lines = ["The curve's range is the model's own uncertainty, and need not hold a measurement."]
    beyond = _beyond(analysis, layout)
    if claim is not None:
        for name, end in zip(["from", "to"], claim.tolerance.around(mean), strict=True):
            parts[f"New point, {name}"] = np.where(beyond.ravel(), np.nan, end.ravel())
        lines.append(f"The range for a new point is the claim above, at {100 * claim.level:g} %.")
    if beyond.any():
        parts["Beyond the data"] = np.where(beyond, "yes", "no")
        lines.append(
            "Nothing is claimed beyond the measured values, or in a wide gap between them. Only "
            "the model's form vouches for a prediction there."
        )
    if quoted.origin != MEANS:
        parts["At the values to quote"] = np.where(
            np.isnan(mean), np.nan, curve_at(analysis, quoted, layout)
        )
    table = _long(layout, parts)
    if x is None:
        table = table.dropna(subset="Mean response").drop_duplicates(ignore_index=True)
    shown, inputs = table, table.columns[: len(layout.x_labels)]
    if len(inputs) > 1:  # on a page they share one column, so that the table fits
        joined = [", ".join(f"{value:.5g}" for value in row) for row in table[inputs].to_numpy()]
        shown = table.drop(columns=inputs)
        shown.insert(0, ", ".join(inputs), joined)
    return Section("Predictions", lines, shown, csv=table)


def _beyond(analysis: Analysis, wanted: Layout) -> Array:
    """Which inputs (rows, outputs) are unlike those that cross-validation has tested.

    They lie outside the convex hull of the measured values' inputs, or in a hole among them: much
    further from the nearest than any point was when it was left out.
    """
    inputs = analysis.scaled(wanted.x)
    beyond = np.ones((len(inputs), wanted.outputs), dtype=bool)
    for j, measured in enumerate(analysis.measured().T):
        if not measured.any():
            continue
        known = analysis.scaled(analysis.data.x[measured])
        distinct = known[np.unique(analysis.groups[measured], return_index=True)[1]]
        tested = spatial.KDTree(distinct).query(distinct, k=2)[0][:, 1].max()
        gaps, _ = spatial.KDTree(known).query(inputs)
        beyond[:, j] = gaps > HOLE * tested
        # A point of the hull is a sum of the known ones, with weights ≥ 0 that add up to 1.
        corners = np.vstack([known.T, np.ones(len(known))])
        for i in np.flatnonzero((gaps > 0) & ~beyond[:, j]):
            beyond[i, j] = optimize.nnls(corners, np.append(inputs[i], 1))[1] > 1e-9
    return beyond


def _long(layout: Layout, parts: dict[str, Array]) -> pd.DataFrame:
    """A row for each input and output."""
    columns = {"Output": layout.y_labels * len(layout.x)}
    names = [f"{name} (input)" if name in {*columns, *parts} else name for name in layout.x_labels]
    inputs = layout.x.reshape(len(layout.x), -1).repeat(layout.outputs, axis=0)
    flat = {name: np.ravel(part) for name, part in parts.items()}
    return pd.DataFrame(inputs, columns=names).assign(**columns, **flat)


def next_measurement(analysis: Analysis) -> Section:
    """Where the curve's standard deviation is largest, relative to the tolerance or the noise."""
    predictor, working = predictor_of(analysis.fit), analysis.working
    if not predictor.arguments.free or predictor.random:
        return Section(
            "The next measurement", ["This takes a deterministic model with a free parameter."]
        )
    layout = predictor.smooth()
    curves = predictor.curves(layout, CURVES).reshape(CURVES, len(layout.x), -1)
    spread = np.ma.masked_invalid(curves).std(axis=0)
    if working is None:
        scale = np.median(np.asarray(predictor.sigmas()), axis=0)
    else:
        scale = np.maximum(working.absolute, working.share * np.abs(curves.mean(axis=0)))
    row, output = np.unravel_index((spread / scale).argmax(), spread.shape)
    inputs = zip(layout.x_labels, np.ravel(layout.x[row]), strict=True)
    text = (
        f"Within the range of the data, one more measurement of {analysis.layout.y_labels[output]} "
        f"would teach most at {', '.join(f'{x} = {value:.4g}' for x, value in inputs)}. There the "
        f"curve's standard deviation, {spread[row, output]:.2g}, is largest relative to the "
        f"{'tolerance' if working else 'noise'}."
    )
    return Section("The next measurement", [text])
