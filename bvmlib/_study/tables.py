"""The findings, the parameters, the predictions and the next measurement."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bvmlib._addons.diagnostics.review import Review
from bvmlib._checks import Array
from bvmlib._method.data.data import layout_of, noise_of
from bvmlib._method.data.distributions import describe, is_fixed
from bvmlib._method.data.layout import Layout
from bvmlib._tasks.calibration import predictor_of

from .analysis import LEVEL, Analysis
from .inputs import as_typed
from .report import Section
from .tolerance import Tolerance

if TYPE_CHECKING:
    import pandas as pd

CURVES = 400  # behind a band, when each is a run of the model
NO_FINDINGS = (
    "None. The checks look for outliers, a trend in the misfit, a prior that holds a parameter "
    "back, a parameter that the data do not teach, and a tolerance that a constant would meet."
)


def findings(review: Review, read_options: dict[str, Any]) -> tuple[Section, int]:
    """The section, and how many findings it holds."""
    found = review.findings()
    lines = [as_typed(finding.message, read_options) for finding in found]
    notes = [f"Not checked, since {why}: {kind}." for kind, why in review.skipped.items()]
    if not found:
        notes.insert(0, NO_FINDINGS)
    return Section("Findings", notes, items=lines), len(found)


def parameters(analysis: Analysis, review: Review) -> Section:
    import pandas as pd

    fit, fitted, rows = analysis.fit, review.least_squares(), []
    priors = {**analysis.priors, **noise_of(analysis.data).unknowns}
    for name, row in fit.summary().iterrows():
        prior = priors.get(name, priors.get(str(name).partition("[")[0]))
        values = row[["mean", "sd", "2.5%", "97.5%", "mean_error"]].tolist()
        rows.append([name, _prior_text(prior), *values, *fitted.get(str(name), (np.nan, np.nan))])
    columns = ["Parameter", "Prior", "Mean", "Spread (sd)", "2.5 %", "97.5 %"]
    columns += ["Sampling error of the mean", "Least squares", "Its standard error"]
    if not fitted:
        why = "Least squares gives no values here, since the data alone do not determine them."
    elif analysis.working is None:
        why = "Both spreads come from the scatter in the data, so they differ only by the priors."
    else:
        why = (
            "The two spreads answer different questions. The first covers every set of parameters "
            "that agrees within the tolerance, so it grows with the tolerance. The standard error "
            "says how far the best fit would move if the measurements were repeated, so it shrinks "
            "with more points. Least squares weighs each value by its tolerance and uncertainty."
        )
    return Section("Parameters", [why], pd.DataFrame(rows, columns=columns))


def _prior_text(prior: Any) -> str:
    if is_fixed(prior):
        return f"fixed at {prior:g}"
    if getattr(getattr(prior, "dist", None), "name", "") == "uniform" and not np.ndim(prior.mean()):
        return "{:g} to {:g}".format(*prior.support())
    return describe(prior)


def predictions(analysis: Analysis, x: Any, claim: tuple[Tolerance, float] | None) -> Section:
    """At x, or else at each of the data's own inputs."""
    fit, own = analysis.fit, layout_of(analysis.data)
    layout = own.at(x)
    low, mean, high = fit.envelope(x, LEVEL, draws=None if fit.sampler == "emulator" else CURVES)
    parts = {"Mean response": mean, "Curve, 2.5 %": low, "Curve, 97.5 %": high}
    lines = ["The curve's range is the model's own uncertainty, and need not hold a measurement."]
    if claim is not None:
        (values, relative), level = claim
        ends = [mean - values, mean + values]
        if relative:  # of the measured value, not of the mean
            with np.errstate(divide="ignore"):
                ends = list(
                    np.sort([mean / (1 + values), mean / np.maximum(1 - values, 0)], axis=0)
                )
        parts |= {"New point, from": ends[0], "New point, to": ends[1]}
        lines.append(f"The range for a new point is the claim above, at {100 * level:g} %.")
    table = _long(layout, parts)
    inputs, known = (each.x.reshape(len(each.x), -1) for each in (layout, own))
    beyond = ((inputs < known.min(axis=0)) | (inputs > known.max(axis=0))).any(axis=1)
    if beyond.any():
        beyond = beyond.repeat(layout.outputs)
        table["Beyond the data"] = np.where(beyond, "yes", "no")
        table.loc[beyond, table.columns.intersection(["New point, from", "New point, to"])] = np.nan
        lines.append("Beyond the data nothing is claimed: only the model's form vouches for it.")
    if x is None:
        table = table.dropna(subset="Mean response").drop_duplicates(ignore_index=True)
    return Section("Predictions", lines, table)


def next_measurement(analysis: Analysis) -> Section:
    """Where the curve is least certain, beside the room that a measurement would leave it."""
    predictor, data, working = predictor_of(analysis.fit), analysis.data, analysis.working
    if not predictor.arguments.free or predictor.random:
        return Section(
            "The next measurement", ["This takes a deterministic model with a free parameter."]
        )
    layout = predictor.smooth()
    curves = predictor.curves(layout, CURVES).reshape(CURVES, len(layout.x), -1)
    spread = np.ma.masked_invalid(curves).std(axis=0)
    if working is None:
        room = np.median(np.asarray(predictor.sigmas()), axis=0)
    else:
        room = working.values * (np.abs(curves.mean(axis=0)) if working.relative else 1)
    row, output = np.unravel_index((spread / room).argmax(), spread.shape)
    inputs = zip(layout.x_labels, np.ravel(layout.x[row]), strict=True)
    name = layout_of(data).y_labels[output]
    text = (
        f"Within the range of the data, one more measurement of {name} "
        f"would teach most at {', '.join(f'{x} = {value:.4g}' for x, value in inputs)}. "
        f"There the curve is least certain beside the {'tolerance' if working else 'noise'}: its "
        f"standard deviation is {spread[row, output]:.2g}."
    )
    return Section("The next measurement", [text])


def _long(layout: Layout, parts: dict[str, Array]) -> pd.DataFrame:
    """A row for each input and output."""
    import pandas as pd

    inputs = layout.x.reshape(len(layout.x), -1).repeat(layout.outputs, axis=0)
    table = pd.DataFrame(inputs, columns=layout.x_labels)
    table["Output"] = layout.y_labels * len(layout.x)
    return table.assign(**{name: np.ravel(values) for name, values in parts.items()})
