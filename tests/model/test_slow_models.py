"""Executors, budgets and checkpoints."""

import multiprocessing
import signal
import sqlite3
import subprocess
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from examples import GROWTH, PRIORS, Counted, assert_evidence, assert_same, growth
from IPython.core.interactiveshell import InteractiveShell
from scipy import stats

import bvmlib as bvm
from benchmarks.problems.cases import monod
from bvmlib._method.agreement.clauses import tolerance_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
CELL = """
import math
SCALE = 1.0
def model(x, mu_max, k_s):
    if mu_max > limit:
        raise ArithmeticError("too fast")
    return SCALE * math.fabs(mu_max) * x / (k_s + x)
"""


def from_a_cell(limit):
    main = sys.modules["__main__"]
    try:
        shell = InteractiveShell(user_ns={"limit": limit})
        shell.run_cell(CELL).raise_error()
    finally:
        sys.modules["__main__"] = main
    return shell.user_ns["model"]


def run(model=monod, data=GROWTH, priors=PRIORS, eps=0.02, **options):
    options = {"seed": 0, "max_evaluations": 1500} | options
    return bvm.calibrate(model, data, priors, bvm.Within(eps), **options)


@contextmanager
def dask_executor():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        yield client.get_executor(pure=False)


def loky_executor():
    import loky

    return loky.ProcessPoolExecutor(2)


def spawning_executor():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [ThreadPoolExecutor, spawning_executor, loky_executor, dask_executor]
)
def test_an_executor_changes_nothing(make):
    models = from_a_cell(limit=1), lambda x, mu_max, k_s: mu_max * x / (k_s + x)
    with make() as executor:
        for model in models:
            fit = run(model, executor=executor)
            assert_same(fit, run(model))
        assert np.array_equal(fit.predict(executor=executor), fit.predict())
        with pytest.raises(RuntimeError, match=r"ArithmeticError at mu_max=0\.2") as caught:
            run(from_a_cell(limit=0.22), executor=executor, max_evaluations=20_000)
    assert "too fast" in "".join(traceback.format_exception(caught.value))


def test_the_work_really_goes_to_the_executor():
    class Counting(ThreadPoolExecutor):
        rows = 0

        def submit(self, function, model, theta, batched):
            self.rows += len(theta)
            return super().submit(function, model, theta, batched)

    with Counting(2) as executor:
        fit = run(Counted(vectorised=False), executor=executor)
    assert executor.rows > 0.95 * fit.evaluations


@pytest.mark.filterwarnings("ignore::bvmlib.UnreliableWarning")
@pytest.mark.parametrize("vectorised", [True, False])
@pytest.mark.parametrize("budget", [100, 137, 500, 2049])
@pytest.mark.parametrize(
    ("rule", "options"),
    [
        (bvm.Within(0.03), {}),
        (bvm.Within(0.0176), {}),
        (bvm.Within(0.01), {}),
        (bvm.Within(0.03) & bvm.Coverage(), {"sampler": "metropolis"}),
    ],
)
def test_the_budget_is_a_hard_cap(rule, options, budget, vectorised):
    model = Counted(vectorised)
    try:
        fit = bvm.calibrate(model, GROWTH, PRIORS, rule, seed=1, max_evaluations=budget, **options)
        assert fit.evaluations == model.calls > 0.8 * budget
    except bvm.NoAgreementError:
        assert tolerance_of(rule) < 0.018
    assert model.calls <= budget


def test_a_larger_budget_buys_a_smaller_error():
    small, large = (growth(bvm.Within(0.018), max_evaluations=n) for n in (4000, 100_000))
    assert_evidence(small, -11.688, 0.08)
    assert_evidence(large, -11.688, 0.005, slack=5e-4)


class Interrupted(Counted):
    def __call__(self, x, mu_max, k_s):
        if self.calls > 900:
            raise KeyboardInterrupt
        return super().__call__(x, mu_max, k_s)


@pytest.mark.parametrize("vectorised", [True, False])
@pytest.mark.parametrize("seed", [0, None])
def test_an_interrupted_run_resumes(tmp_path, vectorised, seed):
    path, model = tmp_path / "run.checkpoint", Counted(vectorised)
    with pytest.raises(KeyboardInterrupt):
        run(Interrupted(vectorised), checkpoint=path, seed=seed)
    resumed = run(model, checkpoint=path, seed=seed)
    assert model.calls < 1100
    assert_same(resumed, run(Counted(vectorised), seed=resumed.seed))


KILLED = """
import os, signal, sys
from examples import *
def model(x, mu_max, k_s, counted=Counted(vectorised=False)):
    if counted.calls > 900:
        os.kill(os.getpid(), signal.SIGKILL)
    return counted(x, mu_max, k_s)
bvm.calibrate(
    model, GROWTH, PRIORS, bvm.Within(0.02), seed=0, max_evaluations=1500, checkpoint=sys.argv[1]
)
"""


def test_a_killed_run_resumes(tmp_path):
    path, here, model = tmp_path / "run.checkpoint", Path(__file__).parents[1], Counted(False)
    script = f"import sys; sys.path[:0] = {[str(here), str(here.parent)]!r}\n{KILLED}"
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    assert_same(run(model, checkpoint=path), run(Counted(False)))
    assert model.calls < 1100


@pytest.mark.parametrize(
    ("change", "what"),
    [
        ({"model": lambda x, mu_max, k_s: 1.001 * monod(x, mu_max, k_s)}, "model"),
        ({"data": GROWTH[1:]}, "data"),
        ({"priors": PRIORS | {"k_s": stats.norm(47.5, 4)}}, "priors"),
        ({"eps": 0.021}, "rule"),
        ({"seed": 1}, "seed"),
        ({"max_evaluations": 1600}, "max_evaluations"),
    ],
)
def test_another_problems_checkpoint_is_refused_and_kept(tmp_path, change, what):
    path = tmp_path / "run.checkpoint"
    run(checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"another problem, with a different {what}"):
        run(checkpoint=path, **change)
    assert path.read_bytes() == before


def test_files_that_are_not_checkpoints_are_refused_and_kept(tmp_path):
    notes, newer, cut = (tmp_path / name for name in ("notes.txt", "newer", "cut"))
    notes.write_text("precious")
    run(checkpoint=newer)
    cut.write_bytes(newer.read_bytes()[:20_000])
    with closing(sqlite3.connect(newer)) as db:
        db.execute("PRAGMA user_version = 2")
    for path, message in [(notes, "not a database"), (newer, "newer"), (cut, "malformed|damaged")]:
        with pytest.raises(ValueError, match=f"not a usable checkpoint: .*({message})"):
            run(checkpoint=path)
    assert notes.read_text() == "precious"


@pytest.mark.filterwarnings("ignore::bvmlib.UnreliableWarning")
def test_a_version_1_checkpoint_opens(tmp_path):
    path, model = tmp_path / "run.checkpoint", Counted()
    path.write_bytes((FIXTURES / "version-1.checkpoint").read_bytes())
    fit = run(model, eps=0.03, max_evaluations=200, checkpoint=path, seed=None)
    assert fit.seed == 7
    assert_evidence(fit, -0.8857, 0.2)


def test_a_second_job_on_one_new_checkpoint_is_refused(tmp_path):
    path, refusals = tmp_path / "run.checkpoint", []

    def starts_another_job(x, mu_max, k_s):
        if not refusals:  # before the first run is on file
            with pytest.raises(ValueError, match="is in use") as caught:
                run(checkpoint=path)
            refusals.append(caught.value)
        return monod(x, mu_max, k_s)

    first = run(starts_another_job, checkpoint=path)
    assert refusals and list(tmp_path.iterdir()) == [path]
    assert_same(run(starts_another_job, checkpoint=path), first)


def test_a_checkpoint_that_another_program_has_locked_is_in_use(tmp_path, monkeypatch):
    path, connect = tmp_path / "run.checkpoint", sqlite3.connect
    run(checkpoint=path)
    monkeypatch.setattr(sqlite3, "connect", lambda path, timeout=0: connect(path, timeout=0))
    with closing(connect(path)) as db:
        db.execute("BEGIN EXCLUSIVE")
        with pytest.raises(ValueError, match="is in use"):
            run(checkpoint=path)
    run(checkpoint=path)


@pytest.mark.parametrize(
    "make",
    [
        lambda w: {"a": stats.rv_histogram(([1, w], [0, 0.5, 1]), density=True)},
        lambda w: {"a": stats.rv_discrete(values=([0.4, 0.6], [w / 10, 1 - w / 10]))},
        lambda w: bvm.Priors({"a": stats.uniform()}, where=lambda a: a > w / 10),
    ],
)
def test_priors_that_print_alike_are_told_apart_by_a_checkpoint(tmp_path, make):
    def calibrate(weight):
        problem = lambda x, a: a, bvm.Data.certain([0], [0.5]), make(weight), bvm.Within(0.3)
        return bvm.calibrate(*problem, seed=0, max_evaluations=500, checkpoint=tmp_path / "run")

    assert_same(calibrate(2), calibrate(2))
    with pytest.raises(ValueError, match="different distribution of the priors"):
        calibrate(2.1)
