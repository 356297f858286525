"""Rules as plain descriptions, and back.

A description can name only a built-in rule, so rebuilding it runs nobody's code. What a user wrote
keeps its name, and explains itself if it is called upon.
"""

import hashlib
import uuid
from typing import Any, NoReturn

import cloudpickle
import numpy as np

from bvmlib._method.agreement.clauses import eps_labels, with_eps_labels
from bvmlib._method.agreement.logic import Agreement, All, AnyOf, Compound, Not
from bvmlib._method.agreement.rules import (
    Coverage,
    Exact,
    MeanError,
    MostlyWithin,
    RmsError,
    Rule,
    Within,
)

from .netcdf import Description

# Each name is part of the file format. The attributes are the constructor's arguments.
RULES: dict[str, tuple[type[Agreement], tuple[str, ...]]] = {
    "Within": (Within, ("eps",)),
    "MostlyWithin": (MostlyWithin, ("eps", "fraction", "factor")),
    "MeanError": (MeanError, ("eps",)),
    "RmsError": (RmsError, ("eps",)),
    "Coverage": (Coverage, ("level", "low", "high")),
    "Exact": (Exact, ()),
}
COMPOUNDS = {"&": All, "|": AnyOf, "~": Not}


def as_floats(value: Any) -> Any:
    """A number or nested list from JSON, where NaN and the infinities are text."""
    return np.array(value, dtype=float) if isinstance(value, list) else float(value)


class SavedFunction:
    """Stands in for the function of a `Rule` or a constraint, and equals the one saved."""

    def __init__(self, name: str, digest: str, refusal: str) -> None:
        self.__name__, self.digest, self.refusal = name, digest, refusal

    def __call__(self, *arguments: Any, **named: Any) -> NoReturn:
        raise ValueError(self.refusal)

    def __repr__(self) -> str:
        return f"<function {self.__name__} (not saved)>"

    def __eq__(self, other: object) -> bool:
        return callable(other) and self.digest == _digest(other)

    def __hash__(self) -> int:
        return hash(self.digest)


def _digest(function: Any) -> str:
    """Tells two functions of one name apart. The pickle is only hashed, never stored."""
    if isinstance(function, SavedFunction):
        return function.digest
    try:
        return hashlib.sha256(cloudpickle.dumps(function)).hexdigest()
    except Exception:  # a function that cannot be told apart is equal to no other
        return uuid.uuid4().hex


def describe_rule(rule: Agreement) -> Description:
    if isinstance(rule, Compound):
        return {"rule": rule.symbol, "parts": [describe_rule(part) for part in rule.parts]}
    for name, (kind, fields) in RULES.items():
        if type(rule) is kind:
            values = {field: np.asarray(getattr(rule, field)).tolist() for field in fields}
            return {"rule": name} | values | eps_labels(rule)
    function: Any = getattr(rule, "function", rule)  # a subclass of a rule is a user's code too
    return {
        "rule": "Rule",
        "function": getattr(function, "__name__", type(function).__name__),
        "digest": _digest(function),
        "eps": rule.eps if isinstance(rule, Rule) else None,
    }


def rebuild_rule(description: Description) -> Agreement:
    name = description["rule"]
    if name in COMPOUNDS:
        return COMPOUNDS[name](*map(rebuild_rule, description["parts"]))
    if name == "Rule":
        refusal = (
            f"The function of Rule({description['function']}) was not saved, because a saved "
            "result holds no code. Make the rule again from your function, and pass that."
        )
        function = SavedFunction(description["function"], description["digest"], refusal)
        return Rule(function, description["eps"])
    kind, fields = RULES[name]
    rule = kind(*(as_floats(description[field]) for field in fields))
    return with_eps_labels(rule, description)
