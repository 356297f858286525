"""A tolerance as an engineer states it, and the rules that the template offers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bvmlib._checks import Array
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.rules import MeanError, MostlyWithin, RmsError, Within
from bvmlib._method.data.data import Data, layout_of
from bvmlib._text import rounded_up


class NamedRule(NamedTuple):
    make: Callable[[ArrayLike], Agreement]
    where: str  # ends the phrase "within ±ε ..."


RULES = {
    "within": NamedRule(Within, "at every point"),
    "mostly": NamedRule(
        partial(MostlyWithin, fraction=0.8, factor=2),
        "at 80 % of the points, and twice that at all",
    ),
    "mean": NamedRule(MeanError, "on average"),
    "rms": NamedRule(RmsError, "in root mean square"),
}


class Tolerance(NamedTuple):
    """The larger of an `absolute` error and a `share` of the measured value.

    Both are one number, or both have one for each output.
    """

    absolute: Array
    share: Array

    @classmethod
    def of(cls, absolute: ArrayLike) -> Tolerance:
        return cls(np.asarray(absolute, dtype=float), np.zeros(np.shape(absolute)))

    def eps(self, data: Data) -> Array:
        if not self.share.any():
            return self.absolute
        return np.maximum(self.absolute, self.share * np.abs(data.y))

    def times(self, factor: ArrayLike) -> Tolerance:
        return Tolerance(np.asarray(self.absolute * factor), np.asarray(self.share * factor))

    def around(self, predicted: Array) -> tuple[Array, Array]:
        """The least and the greatest measured value that is within this tolerance of each one."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = [predicted / (1 + self.share), predicted / np.maximum(1 - self.share, 0)]
        ends += [predicted - self.absolute, predicted + self.absolute]
        unbounded = self.share > 1  # a large enough value of either sign is then within it
        low, high = np.fmin.reduce(ends), np.fmax.reduce(ends)
        return np.where(unbounded, -np.inf, low), np.where(unbounded, np.inf, high)

    def text(self, names: Sequence[str], units: Sequence[str]) -> str:
        """In words, for outputs of these names and units."""
        if not self.absolute.ndim:
            return _text(self.absolute, self.share, units[0] if len(set(units)) == 1 else "")
        texts = map(_text, self.absolute, self.share, units)
        return " and ".join(f"{text} in {name}" for text, name in zip(texts, names, strict=True))


def _text(absolute: Array, share: Array, unit: str) -> str:
    in_units, percentage = f"±{_digits(absolute)} {unit}".rstrip(), f"±{_digits(100 * share)} %"
    if share and absolute:
        return f"{percentage} or {in_units} (whichever is larger)"
    return percentage if share else in_units


def _digits(value: Array) -> str:
    """A typed value as it is. A computed one is rounded up, so that it remains a bound."""
    if not 0 < value < np.inf or math.isclose(value, float(f"{value:.5g}")):
        return f"{value:g}"
    return f"{rounded_up(float(value)):g}"


def choose_rule(name: object) -> NamedRule:
    if str(name).lower() not in RULES:
        raise ValueError(f"There is no rule {name!r}. Choose from {', '.join(RULES)}: -p rule rms")
    return RULES[str(name).lower()]


def read_tolerance(given: ArrayLike | None, data: Data) -> Tolerance | None:
    if given is None:
        return None
    layout = layout_of(data)
    if isinstance(given, str) and given.lstrip().startswith("["):
        given = [item.strip(" '\"") for item in given.strip("[] ").split(",")]
    try:
        pairs = np.array([_absolute_and_share(str(item)) for item in np.ravel(given)])
    except ValueError:
        pairs = np.zeros(0)
    if len(pairs) not in (1, layout.outputs) or not np.all((pairs >= 0) & (pairs < np.inf)):
        each = f", or a list of {layout.outputs} such" if layout.outputs > 1 else ""
        raise ValueError(
            f"The tolerance {given!r} cannot be read. Give one positive number in the units of y, "
            f"with a decimal point and no unit, or a percentage, or the larger of the two{each}: "
            '-p tolerance 0.5, or -p tolerance 5%, or -p tolerance "5% or 0.1"'
        )
    tolerance = Tolerance(*(column.squeeze() for column in pairs.T))
    zeros = np.nonzero((tolerance.share > 0) & (tolerance.absolute == 0) & (data.y == 0))[0]
    if zeros.size:
        where = f"0 at {layout.name_points(zeros.tolist())}"
        raise ValueError(needs_floor(tolerance, where, layout.outputs))
    return tolerance


def needs_floor(tolerance: Tolerance, value_and_rows: str, outputs: int) -> str:
    form = f'"{100 * tolerance.share.max():g}% or 0.1"'
    form = form if outputs == 1 else f"'[{', '.join([form] * outputs)}]'"
    return (
        f"The measured value is {value_and_rows}, where a percentage allows next to no error. Add "
        f"the error that you can always bear, in the units of y, as in: -p tolerance {form}"
    )


def _absolute_and_share(text: str) -> tuple[float, float]:
    """Of "0.1", "5%" or "5% or 0.1"."""
    parts = [part.strip() for part in text.lower().split("or")]
    shares = [float(part[:-1]) / 100 for part in parts if part.endswith("%")]
    absolutes = [float(part) for part in parts if not part.endswith("%")]
    if len(shares) > 1 or len(absolutes) > 1:
        raise ValueError(text)
    return sum(absolutes, 0.0), sum(shares, 0.0)
