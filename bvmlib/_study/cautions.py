"""Warnings, sorted into doubts about the answer and notes that raise none."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from bvmlib._errors import UnreliableWarning
from bvmlib._tasks.calibration import Calibration

# What the reader leaves out as a matter of course. Whatever it had to guess is a doubt.
ROUTINE = re.compile("taken for units|for a missing value in|is missing in")
SAMPLER = re.compile("max_evaluations|ln Z")
CROSS_VALIDATION = re.compile("held-out|No tolerance can be claimed")
NO_GLYPH = re.compile(r"Glyph \d+ .*missing from")
FONT_NOTE = (
    "The figures' font lacks some characters of the columns' names, which show there as boxes. "
    "The numbers are not affected."
)
MORE_RUNS = 5  # times as many, to suggest


class Cautions(NamedTuple):
    doubts: list[str]
    notes: list[str]
    from_sampler: list[str]  # in the sampler's own words; one of the doubts sums them up


@contextmanager
def collected() -> Iterator[list[warnings.WarningMessage]]:
    """Gather warnings for the report. If there is to be no report, issue them after all."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield caught
    except BaseException:
        for warning in caught:
            warnings.warn(warning.message, stacklevel=1)
        raise


def sort(caught: list[warnings.WarningMessage], fit: Calibration, capped: bool) -> Cautions:
    found = Cautions([], [], [])
    for text, category in {str(w.message): w.category for w in caught}.items():
        if issubclass(category, UnreliableWarning) and SAMPLER.search(text):
            found.from_sampler.append(text)
        elif NO_GLYPH.match(text):
            found.notes.append(FONT_NOTE)
        elif ROUTINE.search(text) or issubclass(category, DeprecationWarning | FutureWarning):
            found.notes.append(text)
        else:
            found.doubts.append(text)
    if found.from_sampler:
        found.doubts.append(_unsettled(found.from_sampler, fit, capped))
    return found._replace(notes=list(dict.fromkeys(found.notes)))


def _unsettled(messages: list[str], fit: Calibration, capped: bool) -> str:
    effect = "a closer fit may exist, and the values and ranges may be off"
    if all(map(CROSS_VALIDATION.search, messages)):
        effect = "the answer for new points is rough or missing"
    remedy = f"-p max_evaluations {float(f'{MORE_RUNS * fit.evaluations:.1g}'):.0f}"
    if fit.sampler == "emulator":
        remedy += ", or with -p sampler smc if the model is fast enough"
    elif capped:
        remedy += ", or as many as it needs, with -p max_evaluations None"
    return (
        f"The calculation had not settled when it stopped, so {effect}. Allow it more runs of the "
        f"model, with {remedy}. If this warning stays, narrow the parameters' ranges, or fix those "
        "that you know."
    )
