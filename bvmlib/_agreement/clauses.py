"""Taking a rule apart: its clauses, and the tolerance that they hold."""

from __future__ import annotations

import copy
from functools import reduce
from typing import Any

from .._checks import Array
from .._data import Data, kept_rows
from .rules import Agreement, All, Constant, Coverage, Graded, check_rule


def split(agreement: Agreement) -> tuple[Agreement, Agreement | None]:
    """The clauses that judge one curve, and those that judge the posterior's band."""
    check_rule(agreement)
    curve: list[Agreement] = []
    band: list[Agreement] = []
    for clause in clauses_of(agreement):
        on_band = [isinstance(leaf, Coverage) for leaf in clause._leaves()]
        if any(on_band) and not all(on_band):
            raise ValueError(
                f"{clause!r} cannot be calibrated: Coverage judges the posterior's own band, so "
                "it must be joined to the other clauses with &. validate accepts any combination."
            )
        (band if any(on_band) else curve).append(clause)
    return joined(curve), joined(band) if band else None


def leaves(rule: Agreement, kind: Any = Agreement) -> list[Any]:
    """The simple rules of this kind that a rule is made of."""
    return [leaf for leaf in rule._leaves() if isinstance(leaf, kind)]


def tunable(rule: Agreement) -> list[Graded]:
    """The simple rules whose `eps` the tolerance varies. Those under `~` stay fixed."""
    found = rule._leaves(negated=False)
    return [leaf for leaf in found if isinstance(leaf, Graded) and leaf.eps is not None]


def tolerance_of(rule: Agreement) -> float | None:
    """`eps` if the rule holds one number, 1 if it holds several, None if it holds none."""
    if holds_one_number(rule):
        return float(tunable(rule)[0].eps)
    return 1.0 if tunable(rule) else None


def holds_one_number(rule: Agreement) -> bool:
    return [isinstance(leaf.eps, float) for leaf in tunable(rule)] == [True]


def at_tolerance(rule: Agreement, tolerance: float) -> Agreement:
    single = holds_one_number(rule)

    def change(leaf: Agreement) -> Agreement:
        if not isinstance(leaf, Graded) or leaf.eps is None:
            return leaf
        changed = copy.copy(leaf)
        changed.eps = float(tolerance) if single else leaf.eps * tolerance
        return changed

    return rule._map(change, negated=False)


def shaped(rule: Agreement, data: Data) -> Agreement:
    """The rule, ready for these data's values laid out flat."""
    return rule._map(
        lambda leaf: leaf._for(data.y.shape, kept_rows(data)) if isinstance(leaf, Graded) else leaf
    )


def settled(rule: Agreement, curves: Array | None, observed: Array) -> Agreement:
    """The rule with each `Coverage` replaced by its verdict on the curves' band."""
    return rule._map(
        lambda leaf: leaf._verdict(curves, observed) if isinstance(leaf, Coverage) else leaf
    )


def same_rule(first: Agreement, second: Agreement) -> bool:
    return bool(first._key() == second._key())


def clauses_of(rule: Agreement) -> list[Agreement]:
    parts = rule.parts if isinstance(rule, All) else [rule]
    return [part for part in parts if not (isinstance(part, Constant) and part.value)]


def joined(clauses: list[Agreement]) -> Agreement:
    return reduce(All, clauses) if clauses else Constant(True)
