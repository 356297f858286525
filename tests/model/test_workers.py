"""What an executor's workers are sent, and what is kept when one of them fails."""

import multiprocessing
import sqlite3
import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import closing

import numpy as np
import pytest
from examples import GROWTH, PRIORS, Counted, X, assert_same

import bvmlib as bvm
from benchmarks.problems.cases import monod
from bvmlib._addons.workers import executors
from bvmlib._addons.workers.checkpoint import Checkpoint
from bvmlib._addons.workers.resume import CheckpointCaller
from bvmlib._method.model.repeats import Repeat
from bvmlib._method.samplers import Sampler
from bvmlib._tasks.running import running

ROWS = np.column_stack([np.arange(200.0), np.ones(200)])


def run(model, eps=0.03, **options):
    options = {"seed": 0, "max_evaluations": 2000} | options
    return bvm.calibrate(model, GROWTH, PRIORS, bvm.Within(eps), **options)


def runner_of(model, executor, journal=None):
    runner = Sampler().problem(model, GROWTH, PRIORS).runner
    if executor:
        runner.caller = executors.ExecutorCaller(runner.model, executor)
    if journal:
        runner.caller = CheckpointCaller(runner.caller, journal)
    return runner


def on_file(path):
    with closing(sqlite3.connect(path)) as db:
        return {np.frombuffer(row[0])[0] for row in db.execute("SELECT input FROM calls")}


class Watched(Executor):
    """Passes tasks on, and notes them. Like Dask's, it may hide its number of workers."""

    def __init__(self, pool, workers=None):
        self.pool, self.futures, self.rows, self.copies = pool, [], [], 0
        if workers:
            self._max_workers = workers

    def submit(self, function, model, theta, batched):
        self.copies += getattr(model, "content", None) is not None
        self.rows += [len(theta)] * batched
        self.futures.append(self.pool.submit(function, model, theta, batched))
        return self.futures[-1]


@pytest.fixture
def slow(monkeypatch):
    """Every row is taken to have needed a second."""
    timed = executors._run

    def slowly(model, theta, batched):
        return timed(model, theta, batched)._replace(seconds=len(theta))

    monkeypatch.setattr(executors, "_run", slowly)


def with_table(value):
    table = np.full(100_000, value)
    return lambda x, mu_max, k_s: table[-1] * float(mu_max) * x / (k_s + x)


def test_a_heavy_model_is_sent_about_once_to_each_worker():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for value in (1.0, 1.05):  # the second must not be mistaken for the first
            watched = Watched(pool, 2)
            assert_same(run(with_table(value), executor=watched), run(with_table(value)))
            assert len(watched.futures) > 100
            assert 1 <= watched.copies <= 10


@pytest.mark.parametrize("workers", [1, None])
def test_workers_that_are_always_new_still_get_the_model(workers):
    class Forgetful(Executor):
        def submit(self, *task):
            with ThreadPoolExecutor(1) as pool:
                return pool.submit(*task)

    curves = runner_of(with_table(1.0), Watched(Forgetful(), workers)).predict(ROWS[:30])
    assert np.array_equal(curves, monod(X, ROWS[:30, :1], 1))


def test_a_slow_batch_is_shared_out(slow):
    with ThreadPoolExecutor(2) as pool:
        fit = run(monod, executor=(watched := Watched(pool, 8)))
    assert_same(fit, run(monod))
    assert sum(watched.rows) > 1900
    assert max(watched.rows) <= 2000 / 8


def test_a_batch_whose_rounding_depends_on_its_size_stays_whole(slow):
    def model(x, mu_max, k_s):
        return monod(x, mu_max, k_s) * (1 + 1e-15 * np.log(np.size(mu_max)))

    with ThreadPoolExecutor(8) as pool:
        assert_same(run(model, eps=0.02, executor=pool), run(model, eps=0.02))


def test_32_workers_are_kept_busy(monkeypatch):
    rounds, each = [], executors.ExecutorCaller.each

    def counting(caller, theta, listener):
        before, curves = caller.runs, each(caller, theta, listener)
        rounds.append(-(-(caller.runs - before) // 32) + (not before))
        return curves

    monkeypatch.setattr(executors.ExecutorCaller, "each", counting)
    here, counted = [], Counted(vectorised=False)

    def model(x, mu_max, k_s):
        here.append(threading.current_thread() is threading.main_thread())
        return counted(x, mu_max, k_s)

    with ThreadPoolExecutor(32) as pool:
        fit = run(model, executor=pool)
    assert sum(here) == 2  # the first call, and the batch that is refused
    assert fit.evaluations / (32 * sum(rounds)) > 0.75


def test_a_check_that_waits_for_the_next_batch_is_made_even_if_none_comes():
    counted = Counted(vectorised=False)
    with ThreadPoolExecutor(2) as pool:
        runner = runner_of(lambda x, mu_max, k_s: counted(x, mu_max, k_s) + counted.calls, None)
        with pytest.raises(ValueError, match="not repeatable"), running(runner, pool):
            runner.repeat(Repeat(ROWS[0], runner.predict(ROWS[:5])[0]))
            assert counted.calls == 5
    assert counted.calls == 6


def test_runs_are_on_file_while_another_stalls(tmp_path, slow):
    path, released, seen = tmp_path / "run", threading.Event(), []

    def model(x, mu_max, k_s):
        if mu_max == 1 and not released.is_set():
            released.wait(60)
        return mu_max

    def report(rows):
        if not seen and len(on_file(path)) >= 199:
            seen.append(on_file(path))
            released.set()

    with closing(Checkpoint(path)) as journal, ThreadPoolExecutor(8) as pool:
        runner = runner_of(model, pool, journal)
        runner.report = report
        runner.predict(ROWS)
    assert seen == [set(range(200)) - {1}]


@pytest.mark.parametrize("fault", [ArithmeticError, KeyboardInterrupt])
def test_finished_runs_survive_a_fault_in_another_task(tmp_path, fault):
    def model(x, mu_max, k_s):
        if mu_max == 1:
            raise fault
        return mu_max

    class Hasty(Watched):
        """Every task has ended before the first result is looked at."""

        def submit(self, *task):
            wait([future := super().submit(*task)])
            return future

    with (
        closing(Checkpoint(tmp_path / "run")) as journal,
        ThreadPoolExecutor(1) as pool,
        pytest.raises((RuntimeError, KeyboardInterrupt)),
    ):
        runner_of(model, Hasty(pool), journal).predict(ROWS[:40])
    assert on_file(tmp_path / "run") == set(range(40)) - {1}


def test_without_an_executor_an_interrupt_loses_no_finished_run(tmp_path):
    def model(x, mu_max, k_s):
        if mu_max == 150:
            raise KeyboardInterrupt
        return mu_max

    with closing(Checkpoint(tmp_path / "run")) as journal, pytest.raises(KeyboardInterrupt):
        runner_of(model, None, journal).predict(ROWS)
    assert on_file(tmp_path / "run") == set(range(150))
