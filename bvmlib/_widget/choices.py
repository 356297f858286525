"""What the widget offers: rules, kinds of uncertainty, and a range for the slider."""

import math
from collections.abc import Sequence
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from bvmlib._checks import Array, as_array
from bvmlib._method.agreement.clauses import (
    aligned,
    at_tolerance,
    eps_labels,
    holds_one_number,
    tolerance_clauses,
    tolerance_of,
    with_eps_labels,
)
from bvmlib._method.agreement.logic import Agreement, check_rule
from bvmlib._method.agreement.rules import MeanError, MostlyWithin, RmsError, Within
from bvmlib._method.data.data import Data, layout_of, noise_of, without_uncertainty
from bvmlib._method.data.noise import Normal, Uniform

MEANINGS: dict[type, str] = {
    Within: "Every point within ε",
    MeanError: "Mean error at most ε",
    RmsError: "RMS error at most ε",
}


class Uncertainty(StrEnum):
    AS_GIVEN = "as given"
    CERTAIN = "certain"
    NORMAL = "normal"
    UNIFORM = "uniform"

    @property
    def has_size(self) -> bool:
        """Whether the user sets its σ or half-width."""
        return self in (Uncertainty.NORMAL, Uncertainty.UNIFORM)


class Choice(NamedTuple):
    """What the menus are set to."""

    rule: int  # its position among the rules on offer
    uncertainty: Uncertainty
    size: float


class Range(NamedTuple):
    """The ends and the step of the slider."""

    low: float
    high: float
    step: float

    def snap(self, eps: float) -> float:
        """The slider's position nearest to `eps`."""
        steps = round((min(max(eps, self.low), self.high) - self.low) / self.step)
        return min(tidy(self.low + steps * self.step), self.high)


def tidy(value: float) -> float:
    """Round away the floating-point error of adding steps."""
    return float(f"{value:.12g}")


def round_down(value: float) -> float:
    """The greatest 1, 2 or 5 times a power of ten that is at most `value`."""
    power = 10.0 ** math.floor(math.log10(value * (1 + 1e-9)))
    return tidy(power * max(lead for lead in (1, 2, 5) if lead * power <= value * (1 + 2e-9)))


def between(low: float, high: float) -> Range:
    """100 to 250 round steps that span `low` to `high`."""
    step = round_down((high - low) / 100)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return Range(tidy(first * step) if first > 0 else low, tidy(last * step), step)


def given_range(tolerances: Sequence[float]) -> Range:
    values = as_array(tolerances, "tolerances")
    if values.size < 2 or not 0 < values.min() < values.max() < np.inf:
        raise ValueError(f"tolerances must be (low, high) with 0 < low < high, not {tolerances!r}")
    low, high = float(values.min()), float(values.max())
    return Range(low, high, between(low, high).step)


def suited_range(low: float, scale: float, start: float | None) -> Range:
    """A range from `low`, unless that is negligible, to well above `scale` and any `start`."""
    high = max(3 * scale, 2 * (start or 0), 2 * low)
    low = max(low, round_down(high / 100)) if low > 1e-6 * high else high / 6
    return between(min(low, start or low), high)


def rules_on_offer(agreement: Agreement | Sequence[Agreement] | None) -> list[Agreement]:
    """The user's list of rules, or else the user's one rule and then the other built-in ones."""
    given = Within(1) if agreement is None else agreement
    rules: list[Any] = list(given) if isinstance(given, list | tuple) and given else [given]
    for rule in rules:
        check_rule(rule)
        if tolerance_of(rule) is None:
            raise ValueError(f"The slider needs a rule with an eps, and {rule!r} has none")
    if isinstance(agreement, list | tuple):
        return rules
    # An array eps gives each point or output its own scale, which the other rules keep.
    like = next((leaf for leaf in tolerance_clauses(rules[0]) if np.ndim(leaf.eps)), Within(1.0))
    others: list[Agreement] = [
        Within(like.eps),
        MostlyWithin(like.eps, 0.8, 2),
        MeanError(like.eps),
        RmsError(like.eps),
    ]
    others = [with_eps_labels(rule, eps_labels(like)) for rule in others]
    return rules + [rule for rule in others if type(rule) is not type(rules[0])]


def rule_name(rule: Agreement) -> str:
    """The rule with ε standing for its tolerance."""
    if not holds_one_number(rule):
        return f"{rule!r}, eps × ε"
    marker = 0.123456789012
    return repr(at_tolerance(rule, marker)).replace(str(marker), "ε")


def rule_label(rule: Agreement) -> str:
    """The rule's name, after its meaning if it is a simple one."""
    meaning = MEANINGS.get(type(rule))
    if isinstance(rule, MostlyWithin):
        meaning = f"{100 * rule.fraction:g} % within ε, all within {rule.factor:g}ε"
    return f"{meaning}: {rule_name(rule)}" if meaning else rule_name(rule)


def half_widths(rule: Agreement, data: Data) -> Array | None:
    """Each point's own `eps`, or None if the rule sets no limit on single points."""
    for leaf in tolerance_clauses(aligned(rule, data)):
        if isinstance(leaf, Within | MostlyWithin):
            return layout_of(data).table(np.broadcast_to(leaf.eps, noise_of(data).centre.shape))
    return None


def gates(rule: Agreement, data: Data) -> tuple[Array, ...]:
    """The low and high ends of the gates: ± ε around each point, or around its bounds."""
    widths, side = half_widths(rule, data), noise_of(data).side
    if widths is None:
        return ()
    low, high = data.interval(1) if data.kind == "uniform" else (data.y, data.y)
    sides = 0 if side is None else layout_of(data).table(side)
    # A censored value's gate is open on one side.
    return np.where(sides < 0, np.nan, low - widths), np.where(sides > 0, np.nan, high + widths)


def uncertainties_on_offer(data: Data) -> dict[str, Uncertainty]:
    """The menu's entries. The first leaves the data as they are."""
    menu = {"None": Uncertainty.CERTAIN, "Normal": Uncertainty.NORMAL}
    if data.kind != "certain":
        menu = {f"As given ({data.kind})": Uncertainty.AS_GIVEN} | menu
    if noise_of(data).side is None:  # a censored value cannot have bounds
        menu["Uniform bounds"] = Uncertainty.UNIFORM
    return menu


def unit_widths(rule: Agreement, data: Data) -> Array:
    """What one unit of the tolerance is at each point: 1, unless `eps` is an array."""
    widths = half_widths(at_tolerance(rule, 1.0), data)
    return np.ones(data.y.shape) if widths is None or not widths.all() else widths


def with_uncertainty(data: Data, kind: Uncertainty, size: Array) -> Data:
    """The same recorded points with another uncertainty."""
    if not kind.has_size:
        return data if kind == Uncertainty.AS_GIVEN else without_uncertainty(data)
    layout, y, side = layout_of(data), noise_of(data).recorded, noise_of(data).side
    size = layout.flat(size)
    if not np.all((size > 0) & (size < np.inf)):
        raise ValueError("The size of the uncertainty must be above 0")
    if kind == Uncertainty.NORMAL:
        return Data(layout, Normal(y, size, side))
    return Data(layout, Uniform(y - size, y + size))
