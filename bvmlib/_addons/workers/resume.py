"""Tying a checkpoint to the problem that it belongs to."""

from __future__ import annotations

from typing import Any

import numpy as np

from bvmlib._addons.emulator.inverse import coordinates_at
from bvmlib._checks import Array
from bvmlib._method.agreement.clauses import aligned, tolerance_clauses
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.data.data import fingerprint
from bvmlib._method.data.distributions import describe
from bvmlib._method.model.priors import constraints_of
from bvmlib._method.problem import Problem

from .checkpoint import Checkpoint


def resume(
    problem: Problem,
    journal: Checkpoint,
    agreement: Agreement,
    settings: dict[str, Any],
    seed: int,
    reuse: bool = False,
) -> None:
    clauses = tolerance_clauses(aligned(agreement, problem.data))
    identity = {
        "data": fingerprint(problem.data),
        "priors": [[name, describe(prior)] for name, prior in problem.priors.items()]
        + [str(constraint) for constraint in constraints_of(problem.priors)],
        "rule": [repr(agreement), [float(np.sum(leaf.eps)) for leaf in clauses]],
        "seed": seed,
    }
    for name, value in settings.items():
        identity[name] = value if value is None or name == "sampler" else float(value)

    def agrees(theta: Array, outputs: Array) -> bool:
        if (theta.shape[1], outputs.shape[1]) != (problem.coordinates.seen, problem.model.size):
            return False
        return all(map(problem.model.same, problem.runner.afresh(theta), outputs))

    journal.claim(identity, agrees, reuse)
    problem.runner.checkpoint = journal


def earlier_runs(problem: Problem) -> tuple[Array, Array]:
    """The z and curves that other calibrations left in the checkpoint; none without `reuse`.

    z has only the columns that the model sees, and undefined curves are among the rest. Under the
    same seed a sampler may draw these points again, and then z is equal only up to rounding.
    """
    journal, coordinates = problem.runner.checkpoint, problem.coordinates
    if journal is None or (runs := journal.inherited()) is None:
        return np.zeros((0, coordinates.seen)), np.zeros((0, problem.model.size))
    return coordinates_at(coordinates, runs[0]), runs[1]
