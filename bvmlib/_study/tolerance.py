"""A tolerance as an engineer states it, and the rules that the template offers."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.rules import MeanError, MostlyWithin, RmsError, Within
from bvmlib._method.data.data import Data, layout_of

from .inputs import from_text


class Choice(NamedTuple):
    make: Callable[[Any], Agreement]
    where: str  # ends the phrase "within ±ε ..."


RULES = {
    "within": Choice(Within, "at every point"),
    "mostly": Choice(
        partial(MostlyWithin, fraction=0.8, factor=2),
        "at 80 % of the points, and twice that at all",
    ),
    "mean": Choice(MeanError, "on average"),
    "rms": Choice(RmsError, "in root mean square"),
}


class Tolerance(NamedTuple):
    """A number, or one for each output. If `relative`, they are shares of each measured value."""

    values: Array
    relative: bool = False

    def eps(self, data: Data) -> Any:
        return self.values * np.abs(data.y) if self.relative else self.values

    def times(self, factor: Any) -> Tolerance:
        return self._replace(values=np.asarray(self.values * factor))

    def text(self, data: Data) -> str:
        texts = [f"±{100 * v:.3g} %" if self.relative else f"±{v:.3g}" for v in self.values.flat]
        if not self.values.ndim:
            return texts[0]
        names = layout_of(data).y_labels
        return " and ".join(f"{text} in {name}" for text, name in zip(texts, names, strict=True))


def choose_rule(name: Any) -> Choice:
    if str(name).lower() not in RULES:
        raise ValueError(f"There is no rule {name!r}. Choose from {', '.join(RULES)}: -p rule rms")
    return RULES[str(name).lower()]


def read_tolerance(given: Any, data: Data) -> Tolerance | None:
    if given is None:
        return None
    layout, given = layout_of(data), from_text("tolerance", given, "[0.5, 2]")
    texts = [str(item).strip() for item in np.ravel(given)]
    relative = {text.endswith("%") for text in texts}
    try:
        values = np.array([float(text.removesuffix("%")) for text in texts])
    except ValueError:
        values = np.zeros(0)
    usable = len(values) in (1, layout.outputs) and np.all((values >= 0) & (values < np.inf))
    if not usable or len(relative) > 1:
        each = f", or a list of {layout.outputs} of one kind" if layout.outputs > 1 else ""
        raise ValueError(
            f"The tolerance {given!r} cannot be read. Give one positive number in the units of y, "
            f"with a decimal point and no unit, or a percentage{each}: -p tolerance 0.5, or "
            "-p tolerance 5%"
        )
    if True in relative and (zeros := np.nonzero(data.y == 0)[0]).size:
        where = layout.name_points(zeros.tolist())
        raise ValueError(
            f"A percentage of 0 leaves no room, and y is 0 at {where}. "
            "Give a tolerance in the units of y, as in: -p tolerance 0.5"
        )
    return Tolerance(values.squeeze() / (100 if True in relative else 1), True in relative)
