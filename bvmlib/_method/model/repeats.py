"""Making sure that a model gives the same output twice, and saying why it may not have."""

import math
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .model import Model

# Runs are repeated at ever longer intervals, so that a million cost only two dozen more.
FIRST_AUDIT = 32
AUDIT_GROWTH = 1.5
# Calls that fail at random lower ln Z by their share. Below this, that is lost in its error.
RARE_FAILURES = 0.002

SHARED_FILES = (
    "Runs made at the same time may be sharing a file or a global variable: give each run its own "
    "folder, as with tempfile.TemporaryDirectory(), and pass that as the program's cwd."
)


class NotRepeatableError(ValueError):
    """The model gave two different curves for the same parameters."""


class Repeat(NamedTuple):
    """A run to be made again. If it `may_fail`, it may be undefined in just one of the two."""

    theta: Array
    earlier: Array
    may_fail: bool = False


class Suspect(NamedTuple):
    """A run that is worth repeating."""

    undefined: bool
    duplicate: bool  # of another run's curve, as when two runs read one file
    theta: Array
    curve: Array

    @property
    def priority(self) -> tuple[bool, bool]:
        """Sorts first the runs that are likeliest not to repeat."""
        return not self.undefined, not self.duplicate


def audits_due(runs: float) -> int:
    """How many runs should have been repeated, once so many have been made."""
    return math.floor(math.log(max(runs / FIRST_AUDIT, 1), AUDIT_GROWTH))


def suspects(theta: Array, curves: Array, defined: Array, count: int) -> list[Suspect]:
    """The `count` runs with the first priority, of theta (runs, parameters) and its curves."""
    rows, duplicate = np.flatnonzero(~defined), np.zeros(len(theta), dtype=bool)
    if len(rows) < count:
        _, group, sizes = np.unique(curves.sum(axis=1), return_inverse=True, return_counts=True)
        duplicate = defined & (sizes[group] > 1)
        rows = np.lexsort([~duplicate, defined])
    return [
        Suspect(not defined[row], bool(duplicate[row]), theta[row].copy(), curves[row].copy())
        for row in rows[:count]
    ]


def check_repeat(model: Model, repeat: Repeat, again: Array, parallel: bool) -> None:
    """Refuse a model whose curve has changed, and list the likely causes."""
    if model.same(again, repeat.earlier):
        return
    failed_once = np.isfinite(again).all() != np.isfinite(repeat.earlier).all()
    if failed_once and repeat.may_fail:
        return
    causes = [SHARED_FILES] if parallel else []
    if failed_once:
        causes.append(
            "One run was undefined and the other was not. Calls that fail at random would count "
            "as disagreeing and make Z too low: retry them inside the model."
        )
    causes.append(
        "Draw all the model's random numbers from its rng argument, and from nothing else."
        if model.random
        else "If the model is meant to be random, give it an argument named rng and draw from "
        "that: def model(x, a, rng). Measurement noise belongs in the data, as with Data.normal."
    )
    causes.append(
        "A solver that fails can return leftover memory, as odeint does when it diverges: check "
        "for success (with full_output=True, info['message']), and return NaN otherwise."
    )
    raise NotRepeatableError(
        "The model is not repeatable: it gave two different outputs at "
        f"{model.describe(repeat.theta)}. Calibration needs a deterministic model, or one whose "
        "randomness it controls." + "".join(f"\n- {cause}" for cause in causes)
    )
