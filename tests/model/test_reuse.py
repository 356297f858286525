"""A checkpoint's runs under another rule or budget, and its faults."""

import io
import resource
import signal
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np
import pytest
from examples import GROWTH, PRIORS, Counted, X, assert_same
from scipy import stats

import bvmlib as bvm
from benchmarks.problems.cases import monod
from bvmlib._addons.emulator.inverse import coordinates_at
from bvmlib._addons.workers.resume import resumed
from bvmlib._method.model.coordinates import Coordinates
from bvmlib._method.problem import Problem
from bvmlib._method.samplers import Sampler
from bvmlib._tasks import progress
from bvmlib._tasks.running import running

pytestmark = pytest.mark.filterwarnings("error:This run has left the path")


def run(model=None, data=GROWTH, priors=PRIORS, eps=0.02, **options):
    options = {"seed": 0, "max_evaluations": 1500} | options
    return bvm.calibrate(model or Counted(False), data, priors, bvm.Within(eps), **options)


def stopping_after(calls):
    counted = Counted(vectorised=False)

    def model(x, mu_max, k_s):
        if counted.calls >= calls:
            raise KeyboardInterrupt
        return counted(x, mu_max, k_s)

    return model


def stored(path):
    with closing(sqlite3.connect(path)) as db:
        return dict(db.execute("SELECT input, output FROM calls"))


@contextmanager
def opened(path, eps, reuse):
    problem = Sampler().problem(Counted(False), GROWTH, PRIORS)
    with resumed(problem, path, bvm.Within(eps), {}, 0, reuse):
        yield problem


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"eps": 0.03},
        {"max_evaluations": 1600},
        {"seed": 1},
        {"sampler": "metropolis", "max_evaluations": 3000},
    ],
)
@pytest.mark.filterwarnings("ignore:.*chain:bvmlib.UnreliableWarning")
def test_reuse_changes_no_result_and_loses_no_run(tmp_path, change):
    path, model = tmp_path / "run.checkpoint", Counted(False)
    first, before = run(checkpoint=path), stored(path)
    with pytest.raises(ValueError, match="reuse=True"):
        run(checkpoint=path, **change)
    assert_same(run(checkpoint=path, reuse=True, **change), run(**change))
    assert stored(path).items() > before.items()
    assert_same(run(model, checkpoint=path), first)
    assert model.calls < 40


def test_the_draws_from_the_prior_serve_another_tolerance(tmp_path):
    path, model = tmp_path / "run.checkpoint", Counted(False)
    run(checkpoint=path)
    fit = run(model, eps=0.03, checkpoint=path, reuse=True)
    assert model.calls < fit.evaluations - 40


@pytest.mark.parametrize(
    ("change", "what"),
    [
        ({"model": lambda x, mu_max, k_s: 1.001 * monod(x, mu_max, k_s)}, "model"),
        ({"data": GROWTH[1:]}, "data"),
        ({"priors": dict(reversed(PRIORS.items()))}, "priors"),
    ],
)
def test_runs_that_mean_something_else_are_not_reused(tmp_path, change, what):
    path = tmp_path / "run.checkpoint"
    run(checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=rf"with a different {what}\. Choose another path"):
        run(checkpoint=path, eps=0.03, reuse=True, **change)
    assert path.read_bytes() == before


def test_reuse_needs_a_checkpoint():
    with pytest.raises(ValueError, match="needs a checkpoint"):
        run(reuse=True)


def test_two_interrupted_runs_in_one_file_both_resume(tmp_path):
    path, second = tmp_path / "run.checkpoint", {"seed": 1, "reuse": True}
    for calls in (400, 500):
        for options in ({}, second):
            with pytest.raises(KeyboardInterrupt):
                run(stopping_after(calls), checkpoint=path, **options)
    for options, seed in [({}, 0), (second, 1)]:
        model = Counted(False)
        assert_same(run(model, checkpoint=path, **options), run(seed=seed))
        assert model.calls < 1500 - 800


def test_earlier_runs_are_those_of_other_calibrations(tmp_path):
    path, (first, second) = tmp_path / "run", np.random.default_rng(0).normal(size=(2, 9, 2))
    with opened(path, 0.02, reuse=False) as problem:
        problem.predict(first)
    for reuse in (False, True):
        with opened(path, 0.02, reuse) as problem:
            assert problem.runner.caller.earlier_runs() is None
    for _ in range(2):  # the second time as a resumed run, which must be given the same
        with opened(path, 0.03, reuse=True) as problem:
            problem.predict(second)
            theta, curves = problem.runner.caller.earlier_runs()
        z = coordinates_at(problem.coordinates, theta)
        np.testing.assert_allclose(np.sort(z, axis=0), np.sort(first, axis=0), atol=1e-12)
        np.testing.assert_allclose(curves, monod(X, 0.17 + 0.025 * z[:, :1], 47.5 + 3 * z[:, 1:]))


def test_parameters_map_back_to_their_coordinates():
    priors = {
        "a": stats.uniform(2, 3),
        "fixed": 1.0,
        ("b", "c"): stats.multivariate_normal([1, -2], [[2, 0.9], [0.9, 0.5]]),
        "d": stats.gamma([0.5, 4]),
        "e": stats.lognorm(2, scale=1e-14),
        "count": stats.binom(3, 0.3),
    }
    coordinates = Coordinates(priors, random=True)
    z = 1.5 * np.random.default_rng(0).standard_normal((50, coordinates.seen))
    back = coordinates_at(coordinates, coordinates.theta(z))
    np.testing.assert_allclose(np.delete(back, 6, 1), np.delete(z, 6, 1), atol=1e-8)
    assert np.array_equal(coordinates.theta(back)[:, 6], coordinates.theta(z)[:, 6])
    assert np.abs(back[:, 6]).max() < 3


@pytest.mark.parametrize("threads", [0, 3])
def test_the_emulator_spends_only_two_calls_on_checks(tmp_path, threads):
    options = {"sampler": "emulator", "max_evaluations": 30, "checkpoint": tmp_path / "run"}
    for calls in (29, 6 + 2):  # the second time, six calls identify the checkpoint's model
        with ThreadPoolExecutor(3) as pool:
            fit = run(model := Counted(), eps=0.03, executor=pool if threads else None, **options)
        assert (model.calls, fit.evaluations) == (calls, 29)
    assert len(stored(tmp_path / "run")) == 27


@pytest.mark.parametrize("steady_calls", [8, 28])
def test_the_emulator_refuses_a_model_that_drifts_early_or_late(steady_calls):
    counted = Counted()

    def drifting(x, mu_max, k_s):
        return counted(x, mu_max, k_s) + 1e-4 * (counted.calls > steady_calls)

    with pytest.raises(ValueError, match="not repeatable"):
        run(drifting, eps=0.03, sampler="emulator", max_evaluations=30)
    assert counted.calls == steady_calls + 1


def test_a_resumed_run_that_rounds_differently_says_so(tmp_path, monkeypatch):
    path, target = tmp_path / "run.checkpoint", Problem.target
    with pytest.raises(KeyboardInterrupt):
        run(stopping_after(1200), checkpoint=path)

    def rounding_differently(problem, *arguments):
        exact = target(problem, *arguments)
        return exact._replace(
            evaluate=lambda z: exact.evaluate(z * (1 + 1e-14 * (problem.runner.requested > 100)))
        )

    monkeypatch.setattr(Problem, "target", rounding_differently)
    with pytest.warns(bvm.UnreliableWarning, match="left the path .*run.checkpoint") as caught:
        fit = run(checkpoint=path)
    assert len(caught) == 1
    model = Counted(False)
    assert_same(run(model, checkpoint=path), fit)  # and the new path resumes in silence
    assert model.calls < 40


def test_a_false_start_does_not_claim_the_file(tmp_path):
    path = tmp_path / "run.checkpoint"
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        run(lambda x, mu_max, k_s: 1 // 0, eps=0.5, checkpoint=path)
    assert_same(run(checkpoint=path), run())


def test_a_checkpoint_may_be_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    run(checkpoint="~/run.checkpoint")
    assert len(stored(tmp_path / "run.checkpoint")) > 1400


def test_a_full_disk_is_named_and_the_run_resumes(tmp_path):
    path, limits = tmp_path / "run.checkpoint", resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"Cannot write to the checkpoint .*run\.checkpoint"):
            run(checkpoint=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    model, kept = Counted(False), len(stored(path))
    assert_same(run(model, checkpoint=path), run())
    assert kept > 300
    assert model.calls < 1520 - kept


def test_a_folder_is_no_checkpoint(tmp_path):
    with pytest.raises(ValueError, match=f"Cannot open the checkpoint {tmp_path}"):
        run(checkpoint=tmp_path)


def test_a_terminal_shows_the_stages(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    run(progress=True)
    assert "\rModel runs (searching)" in terminal.getvalue()
    assert "\rModel runs (importance sampling)" in terminal.getvalue()


def test_a_log_gets_a_line_now_and_then(monkeypatch, capsys):
    class Clock:
        minutes = 0

        def monotonic(self):
            return 60 * self.minutes

    monkeypatch.setattr(progress, "time", clock := Clock())
    runner = Sampler().problem(monod, GROWTH, PRIORS, 10_000).runner
    with running(runner, None, None):
        runner.stage = "wave 2"
        for clock.minutes in range(10_000):
            runner.report(1)
    log = capsys.readouterr().err
    assert "\r" not in log
    assert 50 < log.count("\n") < 100
    assert log.endswith("Model runs (wave 2): 10000/10000 after 599,940 s\n")
