"""Making sure that a model gives the same output twice, and saying why it may not have."""

from __future__ import annotations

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


class Repeat(NamedTuple):
    """A run that is to be made again. It `may_fail` in just one of the two if failures are rare."""

    theta: Array
    earlier: Array
    may_fail: bool = False


def audits_due(rows: float) -> int:
    """How many runs are to have been repeated, once so many have been made."""
    return math.floor(math.log(max(rows / FIRST_AUDIT, 1), AUDIT_GROWTH))


def suspects(predicted: Array, defined: Array, count: int) -> list[tuple[int, int]]:
    """(rank, row) of the runs likeliest not to repeat, the lowest rank first.

    Those are the undefined ones, and then those equal to another's, as when two read one file.
    """
    if len(undefined := np.flatnonzero(~defined)) >= count:  # spares two sorts
        return [(0, int(row)) for row in undefined[:count]]
    _, group, sizes = np.unique(predicted.sum(axis=1), return_inverse=True, return_counts=True)
    ranks = np.where(defined, 1 + (sizes[group] == 1), 0)
    return [(int(ranks[row]), int(row)) for row in np.argsort(ranks, kind="stable")[:count]]


def not_repeatable(model: Model, theta: Array, failed: bool, parallel: bool) -> ValueError:
    """The error for two runs that differ. `failed` says that just one of them was undefined."""
    causes = [SHARED_FILES] * parallel
    if failed:
        causes.append(
            "One run was undefined and the other was not. Calls that fail at random would count "
            "as disagreeing and make Z too low: retry them inside the model."
        )
    causes.append(
        "Draw all its random numbers from its rng argument, and from nothing else."
        if model.random
        else "If it is meant to be random, give it an argument named rng and draw from that: "
        "def model(x, a, rng). Measurement noise belongs in the data, as with Data.normal."
    )
    causes.append(
        "A solver that fails can return leftover memory, as odeint does when it diverges: check "
        "for success (with full_output=True, info['message']), and return NaN otherwise."
    )
    return ValueError(
        f"The model is not repeatable: it gave two different outputs at {model.describe(theta)}. "
        "Calibration needs a deterministic model, or one whose randomness it controls."
        + "".join(f"\n- {cause}" for cause in causes)
    )
