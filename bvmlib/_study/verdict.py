"""The answer in words. Only a tolerance that the user gave can be met."""

import math
from dataclasses import replace

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.agreement.likelihood import log_likelihood
from bvmlib._method.data.data import noise_of
from bvmlib._tasks.calibration import Calibration
from bvmlib._tasks.validate import validate
from bvmlib._text import plural, plus_minus

from .analysis import FEW_CURVES, LEVEL, Analysis
from .claim import LEAST_INPUTS, Claim, Expected
from .quoted import Quoted
from .report import Answer, Section, Verdict
from .tolerance import RULES, Tolerance, needs_floor

NO_PROOF = (
    "MET does not prove that the model is right: a wrong model can pass too, and nothing is shown "
    "beyond the range of these data."
)


def answer(analysis: Analysis, quoted: Quoted, claim: Claim | None, overfit: bool) -> Section:
    """The verdict on these points, and then the answer for new ones."""
    verdict, headline, reason = _verdict(analysis, quoted, overfit)
    unclaimed = Expected.NO if verdict is Verdict.NOT_MET else Expected.NOT_SHOWN
    expected = claim.expected if claim else unclaimed
    if expected is Expected.YES and verdict is not Verdict.MET:
        expected = Expected.NOT_SHOWN
    reason = " ".join([reason, *_closest(analysis, verdict), *_noise_limit(analysis)]).strip()
    if analysis.given is None or expected is None:
        questions = "How close is it on these points?", "How close will it be on new points?"
        texts = reason, _claim(analysis, claim, None)
    else:
        questions = (
            "Does it meet the tolerance on these points?",
            "Can it be expected to on new points?",
        )
        texts = reason, f"{expected.value} {_claim(analysis, claim, expected)}"

    qualified = verdict is Verdict.MET and expected is not Expected.YES
    if qualified:
        outlook = "Do not expect that" if expected is Expected.NO else "These data cannot show that"
        headline += f" {outlook} of new points."
    return Section(
        "The answer",
        [NO_PROOF] if verdict is Verdict.MET else [],
        headline=f"{verdict.value}: {headline}",
        verdict=verdict,
        qualified=qualified,
        answers=list(map(Answer, questions, texts)),
    )


def with_cautions(section: Section, findings: int, warnings: int) -> Section:
    counts = {"finding": findings, "warning": warnings}
    cautions = " and ".join(f"{n} {plural(word, n)}" for word, n in counts.items() if n)
    if not cautions:
        return section
    headline = f"{section.headline} Do not rely on this before you have read the {cautions} below."
    return section._replace(headline=headline, qualified=True)


def _verdict(analysis: Analysis, quoted: Quoted, overfit: bool) -> tuple[Verdict, str, str]:
    """The verdict, the rest of its headline, and the answer to the first question.

    It judges the recorded values, so it is the same whether or not their noise is stated.
    """
    if analysis.given is None:
        return Verdict.NONE, "no tolerance was given, so there is none to meet.", ""
    required = f"within {analysis.text(analysis.given)} {analysis.rule.where}"
    not_shown = f"these data cannot show that the model is {required}."
    reason = ""
    if analysis.random:
        chance = validate(analysis.fit, analysis.recorded, analysis.required(analysis.data))
        reason = (
            "The model is stochastic, and a run meets the tolerance with a probability of "
            f"{plus_minus(chance.probability, chance.error)}. A pass takes {LEVEL}."
        )
        if chance.probability < LEVEL:
            return Verdict.NOT_SHOWN, not_shown, f"Not shown. {reason}"
    elif not quoted.meets:
        return Verdict.NOT_MET, f"no parameters were found that bring the model {required}.", "No."

    values, free = sum(analysis.distinct_inputs()), len(quoted.values)
    if values <= free or overfit:
        reason = (
            f"Yes, but that is no test: with {free} free {plural('parameter', free)} for {values} "
            f"distinct measured {plural('value', values)}, a wrong model could meet it too. "
            "Measure at more inputs, or fix some parameters."
        )
        return Verdict.NOT_SHOWN, not_shown, reason
    return Verdict.MET, f"the calibrated model is {required}.", f"Yes. {reason}".strip()


def _closest(analysis: Analysis, verdict: Verdict) -> list[str]:
    closest, name_points = analysis.closest, analysis.layout.name_points
    if closest is None or analysis.smallest is None or verdict is Verdict.NOT_SHOWN:
        return []
    if verdict is Verdict.MET and not analysis.meets(closest.predicted):
        return []  # the calibration came closer
    smallest = analysis.text(analysis.smallest)
    together = " in all outputs at once" if analysis.layout.outputs > 1 else ""
    sentences = [f"At its closest{together}, the model is within {smallest} {analysis.rule.where}."]
    if closest.blocking and verdict is not Verdict.MET:
        sentences.append(f"That is set by {name_points(closest.blocking)}.")
    if analysis.near_zero and analysis.given and verdict is Verdict.NOT_MET:
        where = f"near 0 at {name_points(analysis.near_zero)}"
        sentences.insert(0, f"{needs_floor(analysis.given, where, analysis.layout.outputs)}.")
    return sentences


def _noise_limit(analysis: Analysis) -> list[str]:
    """Where the stated noise would make even the true curve miss the tolerance, say so."""
    data = analysis.data
    if analysis.given is None or data.kind == "certain" or noise_of(data).unknowns:
        return []
    perfect = log_likelihood(data.y, data, analysis.required(data), seed=analysis.fit.seed)
    if (chance := math.exp(perfect.value)) >= LEVEL:
        return []
    return [
        "The tolerance is tight for the stated noise: even a perfect model would meet it in only "
        f"{math.floor(100 * chance)} of 100 such tests. That is a limit of the measurements."
    ]


def _claim(analysis: Analysis, claim: Claim | None, expected: Expected | None) -> str:
    if claim is None:
        return "Nothing is claimed for a new point: the data could not be cross-validated."
    text = (
        "Judged by predicting each point from the others, a new point like these will be within "
        f"{analysis.text(claim.tolerance)} of the mean response, with a probability of "
        f"{100 * claim.level:g} %."
    )
    if claim.level < LEVEL:
        text += f" A claim of {100 * LEVEL:g} % takes data at {LEAST_INPUTS} different inputs."
    if analysis.rule is not RULES["within"] and expected and expected is claim.expected:
        outcome = {
            Expected.YES: "meet the tolerance {}, with a margin for chance",
            Expected.NO: "miss the tolerance {}",
            Expected.NOT_SHOWN: "meet the tolerance {}, but that could be chance",
        }
        text += f" Those predictions {outcome[expected].format(analysis.rule.where)}."
    return text


def held_out(analysis: Analysis, partial: Calibration, held: Array) -> str:
    """How a calibration on the other points fares on those that a mask holds out."""
    data, points = analysis.recorded[held], np.flatnonzero(held).tolist()
    text = f"A second calibration left out {analysis.layout.name_points(points)}. "
    if analysis.given is not None:
        chance = validate(partial, data, analysis.required(data), draws=analysis.curves_for_band())
        probability = plus_minus(chance.probability, chance.error)
        return text + (
            f"The probability that a draw from its posterior meets the tolerance there is "
            f"{probability}. The answer for new points rests on all the points, and not on these."
        )
    # A probability of meeting a tolerance that the data chose would look like a pass.
    _, mean, _ = replace(partial, data=analysis.data, _emulated=None).envelope(draws=FEW_CURVES)
    largest = np.nan_to_num(np.abs(analysis.residuals(mean)[held])).max(axis=0)
    return f"{text}Its mean response is within {analysis.text(Tolerance.of(largest))} of them."
