"""The answer in words. Only a tolerance that the user gave can be met."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.data.data import layout_of, noise_of
from bvmlib._tasks.calibration import Calibration
from bvmlib._tasks.validate import validate
from bvmlib._text import plural, plus_minus

from .analysis import LEVEL, Analysis
from .report import Section
from .tolerance import Tolerance

FEW_DRAWS = 50  # each is a run of the model, even after the emulator


def answer(
    analysis: Analysis, claim: tuple[Tolerance, float] | None, findings: int, warnings: int
) -> Section:
    headline, *lines = _verdict(analysis)
    cautions = [
        f"{n} {plural(word, n)}" for n, word in [(findings, "finding"), (warnings, "warning")] if n
    ]
    if cautions:
        headline += f" Do not rely on this before you have read the {' and '.join(cautions)} below."
    return Section("The answer", [*lines, _claim(analysis, claim)], headline=headline)


def _verdict(analysis: Analysis) -> list[str]:
    data, given, smallest, where = (
        analysis.data,
        analysis.given,
        analysis.smallest,
        analysis.choice.where,
    )
    lines = []
    if smallest is not None and analysis.closest is not None:
        text = f"At its closest, the model is within {smallest.text(data)} of the data {where}."
        if blocking := analysis.closest.blocking:
            text += f" That is set by {layout_of(data).name_points(blocking)}."
        lines.append(text)
    if given is None or analysis.working is not given:
        lines.append(
            "The rest is ordinary Bayesian regression, with the noise estimated from the data."
            if analysis.working is None
            else f"The rest uses a working tolerance of {analysis.working.text(data)}. It was "
            "chosen from the data so that the model agrees, and is no test of it."
        )
    if given is None:
        return ["NO VERDICT: no tolerance was given, so there is none to meet.", *lines]
    required = f"within {given.text(data)} {where}"
    if analysis.failure:
        return [f"NOT MET: no parameters were found that bring the model {required}.", *lines]
    if data.kind == "certain" and not analysis.random:
        lines = [] if analysis.falls_short() else lines  # the calibration came closer
        return [f"MET: the calibrated model is {required}.", *lines]

    chance, error = analysis.chance()
    shown = plus_minus(chance, error) if error > 1e-4 else f"{chance:.3f}"
    cause = "the model's randomness" if analysis.random else "the data's uncertainty"
    lines.insert(
        0,
        f"Allowing for {cause}, the probability that it is {required} is "
        f"{shown}. A pass takes {LEVEL}.",
    )
    if chance >= LEVEL:
        return [f"MET: the calibrated model is {required}.", *lines]
    if analysis.falls_short():
        return [f"NOT MET: the model is not {required}.", *lines]
    return [f"NOT SHOWN: these data cannot show that the model is {required}.", *lines]


def _claim(analysis: Analysis, claim: tuple[Tolerance, float] | None) -> str:
    if claim is None:
        return "Nothing is claimed for a new point: the data could not be cross-validated."
    (reached, level), given = claim, analysis.given
    text = (
        f"What can be claimed: a new point like these will be within {reached.text(analysis.data)} "
        f"of the mean response, with a probability of {100 * level:g} %. This comes from "
        "predicting each point from the others."
    )
    if level < LEVEL:
        needed = round(LEVEL / (1 - LEVEL))
        text += f" There are too few points for {100 * LEVEL:g} %, which takes {needed}."
    if given is not None and not analysis.failure and np.any(reached.values > given.values):
        text += " That is wider than the given tolerance, so expect some new points outside it."
    return text


def held_out(analysis: Analysis, partial: Calibration, held: Array) -> Section:
    data, points = analysis.data, np.flatnonzero(held)
    text = f"A second calibration left out {layout_of(data).name_points(points.tolist())}. "
    if analysis.given is not None:
        draws = FEW_DRAWS if partial.sampler == "emulator" else None
        chance = validate(partial, data[points], analysis.required(data[points]), draws=draws)
        probability = plus_minus(chance.probability, chance.error)
        text += f"The probability that it meets the tolerance there is {probability}."
    else:  # a probability of meeting a tolerance that the data chose would look like a pass
        mean = replace(partial, data=data, _emulated=None).envelope(draws=FEW_DRAWS)[1]
        limits = noise_of(data).met(layout_of(data).flat(mean), noise_of(data).centre)
        misses = np.abs(mean - layout_of(data).table(limits))[held]
        largest = Tolerance(np.asarray(np.max(np.nan_to_num(misses), axis=0)))
        text += f"Its mean response is within {largest.text(data)} of them."
    return Section("Held-out points", [text])
