"""The problems behind the files in tests/fixtures/version_1, which release 0.1.0 wrote.

Only that release can write them: `python tests/project/version_1.py` with its bvmlib on the path.
"""

import json
import math
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import bvmlib as bvm

FOLDER = Path(__file__).parents[1] / "fixtures" / "version_1"
X, Y = np.array([1.0, 2.0, 3.0, 4.0]), np.array([0.5, 1.1, 1.4, 2.1])
PRIORS = {"a": stats.norm(0.5, 0.2)}


def line(x, a, b=0):
    return a * x + b


def planes(x, a, b):
    return np.column_stack([a * x[:, 0], b * x[:, 1]])


def one_at_a_time(x, a):
    return math.copysign(a, a) * x


def with_a_gap():
    with warnings.catch_warnings(action="ignore"):
        return bvm.Data.certain(X, np.where(X == 2, np.nan, Y))


def problems():
    """The model, data, priors and rule of each saved result."""
    two = bvm.Data.normal(np.column_stack([X, X[::-1]]), np.column_stack([Y, -Y[::-1]]), [0.1, 0.2])
    joint = bvm.Data.from_distribution(X, stats.multivariate_normal(Y, 0.01 * (np.eye(4) + 0.5)))
    bounded = bvm.Data.uniform(X, Y - 0.1, Y + 0.2)
    return {
        "gap": (line, with_a_gap(), PRIORS, bvm.Within([0.1, 0.01, 0.2, 0.3])),
        "two_outputs": (planes, two, PRIORS | {"b": stats.uniform(-1, 1)}, bvm.Within([0.2, 0.4])),
        "correlated": (line, joint, PRIORS | {"b": 0}, bvm.Exact()),
        "all_fixed": (line, bounded, {"a": 0.5, "b": 0.05}, bvm.MostlyWithin(0.1, 0.75, 3)),
    }


def checkpointed(path, model=one_at_a_time, data=None, seed=None):
    data = with_a_gap() if data is None else data
    options = {"seed": seed, "max_evaluations": 200, "checkpoint": path}
    return bvm.calibrate(model, data, PRIORS, bvm.Within(0.2), **options)


def contents(fit):
    """What a result holds besides its problem, as JSON gives it back."""
    names = "seed sampler log_evidence log_evidence_error evaluations effective_draws warnings"
    held = {name: getattr(fit, name) for name in [*names.split(), "diagnostics"]}
    return json.loads(json.dumps(held | {"samples": fit.samples.to_dict("list")}))


if __name__ == "__main__":
    FOLDER.mkdir()
    for seed, (name, problem) in enumerate(problems().items()):
        fit = bvm.calibrate(*problem, seed=seed, draws=100)
        fit.save(FOLDER / f"{name}.nc")
        (FOLDER / f"{name}.json").write_text(json.dumps(contents(fit)) + "\n")
    checkpointed(FOLDER / "gap.checkpoint", seed=11)
