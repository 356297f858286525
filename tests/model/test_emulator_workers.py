"""The emulator through an executor and a checkpoint."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from examples import GROWTH, PRIORS, Counted, assert_evidence, assert_same

import bvmlib as bvm
from bvmlib._addons.workers.executors import ExecutorCaller

pytestmark = pytest.mark.filterwarnings("error")


def run(model=None, eps=0.018, **options):
    options = {"seed": 0, "sampler": "emulator", "max_evaluations": 60} | options
    return bvm.calibrate(model or Counted(), GROWTH, PRIORS, bvm.Within(eps), **options)


def test_an_executor_changes_nothing_and_gets_few_rounds(monkeypatch):
    rounds, each = [], ExecutorCaller.each

    def counting(caller, theta, listener):
        before, curves = caller.runs, each(caller, theta, listener)
        rounds.append(caller.runs - before)
        return curves

    alone = run(max_evaluations=None)
    monkeypatch.setattr(ExecutorCaller, "each", counting)
    with ThreadPoolExecutor(4) as pool:
        assert_same(run(max_evaluations=None, executor=pool), alone)
    assert sum(rounds) == alone.evaluations
    assert len(rounds) <= 15


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path):
    counted = Counted()

    def stopping(x, mu_max, k_s):
        if counted.calls == 40:
            raise KeyboardInterrupt
        return counted(x, mu_max, k_s)

    with pytest.raises(KeyboardInterrupt):
        run(stopping, checkpoint=tmp_path / "runs")
    resumed = Counted()
    assert_same(run(resumed, checkpoint=tmp_path / "runs"), run())
    assert resumed.calls <= 20 + 6 + 3  # what was left, the test of the model, and the repeats


@pytest.mark.parametrize("earlier", [{}, {"sampler": "smc", "max_evaluations": 2000}])
def test_earlier_runs_serve_another_tolerance(earlier, tmp_path):
    path = tmp_path / "runs"
    run(eps=0.02, checkpoint=path, **earlier)
    with pytest.raises(ValueError, match="reuse=True"):
        run(eps=0.021, checkpoint=path)
    reused = run(eps=0.021, max_evaluations=20, checkpoint=path, reuse=True)
    real = run(eps=0.021, sampler="smc", max_evaluations=None)
    assert_evidence(reused, real.log_evidence, largest_error=0.04, slack=0.01)
    assert reused.diagnostics["emulator_checks"] > 30


def test_a_raised_budget_builds_on_the_first(tmp_path):
    first = run(max_evaluations=40, checkpoint=tmp_path / "runs")
    second = run(max_evaluations=41, checkpoint=tmp_path / "runs", reuse=True)
    assert second.log_evidence_error < 0.7 * first.log_evidence_error
    assert_evidence(second, -11.6881)


def test_progress_names_the_wave(capsys, monkeypatch):
    monkeypatch.setattr("bvmlib._tasks.progress.LINE_SECONDS", 0)
    monkeypatch.setattr("bvmlib._tasks.progress.LINE_SHARE", 0)
    run(progress=True)
    assert "Model runs (wave" in capsys.readouterr().err
