"""Measures one run in a process of its own, under a cap. Needs `fork`: Linux or macOS.

Each method has a server process that imports it and warms it up once. The server forks for every
run, so no run pays for imports or sees another's memory.
"""

import contextlib
import functools
import gc
import importlib
import multiprocessing
import os
import resource
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from ..problems.cases import CASES, Case
from .methods import METHODS, Outcome


class OutOfTime(BaseException):
    """Not an `Exception`, so that no sampler takes it for a failure of the model."""


class Meter:
    """Counts the parameter sets that a model is given, and the time that it takes."""

    def __init__(self, case: Case) -> None:
        self.calls, self.seconds = 0, 0.0

        @functools.wraps(case.model)
        def model(x: Any, *by_position: Any, **by_name: Any) -> Any:
            start = time.perf_counter()
            try:
                return case.model(x, *by_position, **by_name)
            finally:
                first = by_position[0] if by_position else next(iter(by_name.values()))
                self.calls += getattr(first, "size", 1)
                self.seconds += time.perf_counter() - start

        self.case = replace(case, model=model)


class Runner:
    """Hands runs to the servers, one at a time. Use it in a `with` block."""

    def __init__(self) -> None:
        self._servers: dict[str, tuple[Any, Connection]] = {}

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *_: object) -> None:
        for process, connection in self._servers.values():
            connection.close()
            process.terminate()
            process.join()

    def run(
        self, method: str, make_case: Callable[[], Case], seed: int, cap: float, **options: Any
    ) -> Outcome:
        """The run's measurements. Its "status" is "finished", "time-out" or "failed"."""
        if method not in self._servers:
            ours, theirs = multiprocessing.Pipe()
            process = multiprocessing.get_context("spawn").Process(
                target=_serve, args=(method, theirs)
            )
            process.start()
            theirs.close()
            self._servers[method] = process, ours
        connection = self._servers[method][1]
        connection.send((make_case, seed, cap, options))
        return {"method": method, "seed": seed, "cap": cap} | options | connection.recv()


def _serve(method: str, connection: Connection) -> None:
    importlib.import_module(method)
    # The peers print as they go. Failures come back with the results.
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        os.dup2(nowhere.fileno(), 2)
    _warm_up(method, "growth-0.018", 2)
    gc.freeze()
    while True:
        job = connection.recv()
        receiver, sender = multiprocessing.Pipe(duplex=False)
        child = os.fork()
        if child == 0:
            try:
                _measure(method, *job, sender)
            finally:
                os._exit(0)
        sender.close()
        cap = job[2]
        try:  # The child stops itself at the cap, unless it is stuck in compiled code.
            answered = receiver.poll(cap + 3)
            outcome = receiver.recv() if answered else {"status": "time-out", "seconds": cap}
        except EOFError:
            outcome = {"status": "failed", "seconds": 0.0, "reason": "its process died"}
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        receiver.close()
        connection.send(outcome)


def _warm_up(method: str, name: str, seconds: float) -> None:
    """Run the method on a small case until it ends or the time is up."""
    case, end = CASES[name](), time.perf_counter() + seconds

    @functools.wraps(case.model)
    def model(*args: Any, **kwargs: Any) -> Any:
        if time.perf_counter() > end:
            raise OutOfTime
        return case.model(*args, **kwargs)

    with contextlib.suppress(OutOfTime, Exception):  # A real fault shows again in the timed run.
        METHODS[method](replace(case, model=model), 0)


def _measure(
    method: str,
    make_case: Callable[[], Case],
    seed: int,
    cap: float,
    options: dict[str, Any],
    sender: Connection,
) -> None:
    meter = Meter(make_case())
    # A new process is slow at first, while it copies the pages that it touches.
    _warm_up(method, "growth-0.03", 0.05)

    def finish(outcome: Outcome) -> None:
        seconds = time.perf_counter() - start
        signal.setitimer(signal.ITIMER_REAL, 0)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        measured = {
            "seconds": round(seconds, 5),
            "model_seconds": round(meter.seconds, 5),
            "calls": meter.calls,
            "megabytes": round(peak * (1 if sys.platform == "darwin" else 1024) / 1e6),
        }
        sender.send(measured | outcome)
        os._exit(0)

    signal.signal(signal.SIGALRM, lambda *_: finish({"status": "time-out"}))
    signal.setitimer(signal.ITIMER_REAL, cap)
    start = time.perf_counter()
    try:
        outcome = METHODS[method](meter.case, seed, **options)
    except Exception as error:
        finish({"status": "failed", "reason": f"{type(error).__name__}: {error}"[:160]})
    if not np.isfinite(outcome.get("log_evidence", 0)):
        finish({"status": "failed", "reason": "ln Z is not finite"})
    finish({"status": "finished"} | outcome)
