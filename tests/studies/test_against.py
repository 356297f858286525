"""The comparison with an earlier commit: its statistics, and that it runs the other library."""

import numpy as np
import pytest

from benchmarks import against
from benchmarks.problems.answers import answer

STAND_IN = """
from types import SimpleNamespace
class UnreliableWarning(Warning): ...
Data = SimpleNamespace(certain=lambda x, y: x)
Within = float
def calibrate(model, x, priors, rule, seed, progress):
    model(x, 1, 1)
    fields = dict(log_evidence=seed, log_evidence_error=0, effective_draws=1, warnings=["doubt"])
    return type("Fit", (), fields)
"""


def test_the_error_of_a_ratio_matches_its_scatter():
    rng = np.random.default_rng(0)
    shared = rng.uniform(1, 3, (500, 30))
    now, then = rng.normal([1.2 * shared, shared], 0.2)
    values, errors = np.transpose([against.ratio(*pair) for pair in zip(now, then, strict=True)])
    assert values.mean() == pytest.approx(1.2, abs=0.01)
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)


@pytest.mark.slow
def test_each_side_runs_its_own_library(tmp_path):
    (tmp_path / "bvmlib").mkdir()
    (tmp_path / "bvmlib" / "__init__.py").write_text(STAND_IN)
    with against.worker(against.ROOT) as now, against.worker(tmp_path) as then:
        runs = against.pairs("growth-0.03", {"now": now, "then": then}, seconds=0)
    summary = against.summarise("growth-0.03", runs)
    misses = np.arange(against.FEWEST_SEEDS) - answer("growth-0.03").log_evidence
    assert summary["real_error"]["then"] == pytest.approx(np.sqrt(np.mean(misses**2)))
    assert summary["real_error"]["now"] < 0.05
    assert summary["calls_ratio"][0] == np.mean([run["now"]["calls"] for run in runs])
    assert "4 warned" in against.report("abc", {"growth-0.03": summary})


def test_an_unknown_commit_is_named(tmp_path):
    with pytest.raises(ValueError, match="no-such-commit"):
        against.export("no-such-commit", tmp_path)
