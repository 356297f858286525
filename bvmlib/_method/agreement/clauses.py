"""Taking a rule apart: its clauses, and the tolerance that they hold."""

import copy
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.data.data import Data, fingerprint, layout_of, noise_of

from .bands import as_recorded
from .logic import Agreement, All, Constant, check_rule
from .rules import Coverage, ResidualRule, Rule, ToleranceRule, Within

Kind = TypeVar("Kind", bound=Agreement)


class Clauses(NamedTuple):
    curve: Agreement  # those that judge one curve
    band: Agreement | None  # those that judge the posterior's band, which are all `Coverage`


def split(agreement: Agreement) -> Clauses:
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
    return Clauses(joined(curve), joined(band) if band else None)


def leaves(rule: Agreement, kind: type[Kind]) -> list[Kind]:
    """The simple rules of this kind that a rule is made of."""
    return [leaf for leaf in rule._leaves() if isinstance(leaf, kind)]


def tolerance_clauses(rule: Agreement) -> list[ToleranceRule]:
    """The simple rules whose `eps` the tolerance varies. Those under `~` stay fixed."""
    found = rule._leaves(negated=False)
    return [leaf for leaf in found if isinstance(leaf, ToleranceRule) and leaf.eps is not None]


def tolerance_of(rule: Agreement) -> float | None:
    """`eps` if the rule holds one number, 1 if it holds several, None if it holds none."""
    if holds_one_number(rule):
        return float(tolerance_clauses(rule)[0].eps)
    return 1.0 if tolerance_clauses(rule) else None


def rule_to_vary(agreement: Agreement | None) -> Agreement:
    """The rule whose tolerance is to be varied."""
    rule = Within(1.0) if agreement is None else agreement
    if tolerance_of(split(rule).curve) is None:
        raise ValueError(f"{rule!r} has no tolerance to vary; for a Rule, give it an eps")
    return rule


def holds_one_number(rule: Agreement) -> bool:
    return [isinstance(leaf.eps, float) for leaf in tolerance_clauses(rule)] == [True]


def at_tolerance(rule: Agreement, tolerance: float) -> Agreement:
    single = holds_one_number(rule)

    def change(leaf: Agreement) -> Agreement:
        if not isinstance(leaf, ToleranceRule) or leaf.eps is None:
            return leaf
        changed = copy.copy(leaf)
        changed.eps = float(tolerance) if single else leaf.eps * tolerance
        return changed

    return rule._map(change, negated=False)


def paired(rule: Agreement, data: Data) -> Agreement:
    """The rule with labelled tolerances in the data's order, which needs no labels to be saved."""
    check_rule(rule)
    if all(leaf._rows is None for leaf in leaves(rule, ToleranceRule)):
        return rule
    return rule._map(lambda leaf: leaf._paired(layout_of(data)))


def aligned(rule: Agreement, data: Data) -> Agreement:
    """The rule, with any array of tolerances lined up with these data's judged values."""
    return rule._map(lambda leaf: leaf._aligned(layout_of(data)))


def on_points(rule: Agreement, data: Data, points: Array) -> Agreement:
    """The rule for `data[points]`, with only their part of any tolerance for each point."""

    def cut(leaf: Agreement) -> Agreement:
        if isinstance(leaf, ToleranceRule) and np.ndim(leaf.eps):
            leaf.eps = layout_of(data).table(leaf.eps)[points]
        return leaf

    return aligned(rule, data)._map(cut)


def resolve_coverage(rule: Agreement, curves: Array | None, data: Data) -> Agreement:
    """The rule with each `Coverage` replaced by its verdict on these curves (draws, values)."""
    noise = noise_of(data)
    curves = None if curves is None else as_recorded(curves, noise)
    return rule._map(lambda leaf: leaf._resolve_coverage(curves, noise.recorded))


def holds_on_band(clauses: Agreement, curves: Array, data: Data) -> bool:
    """The verdict of clauses that are all `Coverage`."""
    y = noise_of(data).recorded
    return bool(resolve_coverage(clauses, curves, data)._ratio(y, y) <= 1)


def hard_limits(rule: Agreement) -> Array | None:
    """The error that `Within` clauses allow at each value, if an aligned rule has any."""
    limits = [clause.eps for clause in clauses_of(rule) if isinstance(clause, Within)]
    return np.asarray(reduce(np.minimum, limits)) if limits else None


def note_on_zero_tolerance(rule: Agreement, data: Data) -> str:
    """Sentences that name the points at which the tolerance is 0. Empty if there are none."""
    layout, zero = layout_of(data), np.zeros(len(noise_of(data).centre), dtype=bool)
    for clause in tolerance_clauses(aligned(rule, data)):
        zero |= isinstance(clause, ResidualRule) and clause.eps == 0
    if not zero.any():
        return ""
    points = np.unique(layout.point_of[zero])
    return (
        f"The tolerance is 0 at {layout.name_points(points.tolist())}, which a continuous output "
        "meets only by rounding. Give it a floor, as in np.maximum(0.05 * abs(y), 0.1), or leave "
        "such points out."
    )


def _goes_by_position(rule: Agreement) -> bool:
    """Whether the order of the data's columns can matter to the rule."""
    graded = leaves(rule, ToleranceRule)
    return any(isinstance(r, Rule) or (np.ndim(r.eps) and not r._labels) for r in graded)


def eps_labels(rule: Agreement) -> dict[str, Any]:
    """The labels on a simple rule's `eps`, as plain values."""
    if isinstance(rule, ToleranceRule) and rule._labels:
        return {"labels": rule._labels, "strict": rule._strict}
    return {}


def with_eps_labels(rule: Agreement, labels: dict[str, Any]) -> Agreement:
    """The inverse of `eps_labels`."""
    if isinstance(rule, ToleranceRule) and "labels" in labels:
        rule._labels, rule._strict = tuple(labels["labels"]), labels["strict"]
    return rule


def same_question(
    data: Data, rule: Agreement, other_data: Data, other_rule: Agreement
) -> tuple[bool, bool]:
    """Whether two data sets are the same, and whether two rules mean the same on them."""
    rule, other_rule = paired(rule, data), paired(other_rule, other_data)
    in_order = fingerprint(data) == fingerprint(other_data)
    same_data = in_order or fingerprint(data, by_name=True) == fingerprint(other_data, by_name=True)
    return same_data, rule._key() == other_rule._key() and (in_order or not _goes_by_position(rule))


def clauses_of(rule: Agreement) -> list[Agreement]:
    parts = rule.parts if isinstance(rule, All) else [rule]
    return [part for part in parts if not (isinstance(part, Constant) and part.value)]


def joined(clauses: list[Agreement]) -> Agreement:
    return reduce(All, clauses) if clauses else Constant(True)
