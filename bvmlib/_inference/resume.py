"""Tying a checkpoint to the problem that it belongs to."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._agreement import Agreement, shaped, tunable
from .._data import describe, fingerprint
from .._model import Checkpoint, constraints_of
from .problem import Problem


def resume(
    problem: Problem, journal: Checkpoint, agreement: Agreement, settings: dict[str, Any], seed: int
) -> None:
    clauses = tunable(shaped(agreement, problem.data))
    identity = {
        "data": fingerprint(problem.data),
        "priors": [[name, describe(prior)] for name, prior in problem.priors.items()]
        + [str(constraint) for constraint in constraints_of(problem.priors)],
        "rule": [repr(agreement), [float(np.sum(leaf.eps)) for leaf in clauses]],
        "seed": seed,
    }
    for name, value in settings.items():
        identity[name] = value if value is None or name == "sampler" else float(value)
    model = problem.model
    journal.claim(identity, lambda theta, output: model.same(model.one(theta), output))
    problem.runner.checkpoint = journal
