"""Sharing a model's runs among an executor's workers."""

from __future__ import annotations

import contextlib
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.model.model import Model, ModelError

TASK_SECONDS = 0.05  # work per task: enough to outweigh sending it, little to lose in a crash
TASKS_EACH = 4  # for each worker in a batch, so that one long task does not keep the rest waiting
TASK_GROWTH = 64  # a task has one row for so many run before, so that an early crash is pinned down
USUAL_WORKERS = 16  # of an executor that does not tell
LIGHT_BYTES = 2**16  # a model this small goes with every task, which is quicker than asking for it
NAMED_IN_FLIGHT = 12  # parameter sets in a message

Deliver = Callable[[Array, Array], None]  # takes positions in theta, and the predictions there

_held = threading.local()  # in a worker: the parcel that it last opened, and the model from it


class RefusedBatchError(Exception):
    """The model cannot take these rows in one call."""


class Parcel(NamedTuple):
    """A pickled model, or only its label for a worker that may have it already."""

    label: str
    content: bytes | None = None


class Done(NamedTuple):
    predicted: Array | None  # None if the model refused a batch
    seconds: float


class Workers:
    """Runs rows here or on an executor, and delivers each result as soon as it is there.

    Times decide how the rows are grouped into tasks, and never change a result.
    """

    def __init__(self, model: Model, executor: Executor | None) -> None:
        if executor is not None and not isinstance(executor, Executor):
            raise TypeError(
                "executor must be a concurrent.futures.Executor, such as a Dask client's "
                f"get_executor(), not {type(executor).__name__}"
            )
        self.model, self.executor = model, executor
        self.count: int = getattr(executor, "_max_workers", USUAL_WORKERS)
        self.rows = 0  # that have been run
        self.seconds = {False: TASK_SECONDS, True: TASK_SECONDS}  # for a row: alone, in a batch
        self.divisible = False  # whether a row's last digits are the same in any batch
        self._parcel: Parcel | None = None

    def each(self, theta: Array, deliver: Deliver) -> None:
        """A call for each row. The very first is made here, where its faults are plain to see."""
        here = len(theta) if self.executor is None else min(not self.rows, len(theta))
        self._each_here(theta[:here], deliver)
        tasks, start = [], here
        while start < len(theta):
            size = min(
                int(TASK_SECONDS / (self.seconds[False] + 1e-9)),
                len(theta) // (TASKS_EACH * self.count),
                (self.rows + start) // TASK_GROWTH,
            )
            tasks.append(np.arange(start, min(start + max(size, 1), len(theta))))
            start += len(tasks[-1])
        if tasks:
            self._share(theta, tasks, False, deliver)

    def batches(self, theta: Array, most: int, deliver: Deliver) -> None:
        """Calls of at most so many rows. Raises `RefusedBatchError` if the model fails on one."""
        if self.executor is not None and self.divisible:
            # No more parts than workers, since a call may cost the same whatever its size.
            worthwhile = int(TASK_SECONDS / TASKS_EACH / (self.seconds[True] + 1e-9))
            most = min(most, max(-(-len(theta) // self.count), worthwhile))
        tasks = [np.arange(i, min(i + most, len(theta))) for i in range(0, len(theta), most)]
        if self.executor is not None:
            return self._share(theta, tasks, True, deliver)
        for task in tasks:
            self._accept(task, _run(self.model, theta[task], True), True, deliver)

    def _each_here(self, theta: Array, deliver: Deliver) -> None:
        start = 0
        while start < len(theta):
            started, finished = time.perf_counter(), []
            try:
                for row in theta[start:]:
                    finished.append(self.model.one(row))
                    if time.perf_counter() - started > TASK_SECONDS:
                        break
            finally:
                if finished:
                    done = Done(np.array(finished), time.perf_counter() - started)
                    self._accept(start + np.arange(len(finished)), done, False, deliver)
            start += len(finished)

    def _accept(self, task: Array, done: Done, batched: bool, deliver: Deliver) -> None:
        if done.predicted is None:
            raise RefusedBatchError
        deliver(task, done.predicted)
        self.rows += len(task)
        # A model may return at once where it is undefined, so a short time is believed slowly.
        self.seconds[batched] = max(done.seconds / len(task), self.seconds[batched] / 2)

    def _share(self, theta: Array, tasks: list[Array], batched: bool, deliver: Deliver) -> None:
        """A heavy model is sent only after a worker has said that it lacks it."""
        executor, (bare, whole) = self.executor, self._packed()
        assert executor is not None
        unfinished = dict(enumerate(tasks))
        sent: dict[Future[Done | None], int] = {}
        ready: queue.SimpleQueue[Future[Done | None]] = queue.SimpleQueue()
        carriers: set[int] = set()  # tasks that have the model with them
        held_back: list[int] = []  # tasks that wait for those to have spread it

        def submit(number: int, model: Model | Parcel) -> None:
            future = executor.submit(_work, model, theta[tasks[number]], batched)
            sent[future] = number
            future.add_done_callback(ready.put)

        try:
            for number in range(len(tasks)):
                submit(number, bare)
            while sent:
                future = ready.get()
                number, done = sent[future], future.result()
                if done is not None:
                    self._accept(tasks[number], done, batched, deliver)
                    del unfinished[number]
                    if number in carriers:
                        carriers.remove(number)
                        while held_back:
                            submit(held_back.pop(0), bare)
                elif len(carriers) < self.count:
                    carriers.add(number)
                    submit(number, whole)
                else:
                    held_back.append(number)
                del sent[future]
        except (KeyboardInterrupt, Exception) as error:
            # Waiting for the tasks that are still running could take for ever.
            for future in [future for future in sent if not future.cancel() and future.done()]:
                with contextlib.suppress(Exception):
                    if not future.exception() and (done := future.result()):
                        self._accept(unfinished[sent[future]], done, batched, deliver)
                        del unfinished[sent[future]]
            in_flight = _in_flight(self.model, [theta[task] for task in unfinished.values()])
            if isinstance(error, BrokenExecutor):
                raise type(error)(
                    "A worker died, as it does when the model crashes or runs out of memory. "
                    + in_flight
                ) from error
            if not isinstance(error, ModelError):
                error.add_note(in_flight)
            raise

    def _packed(self) -> tuple[Model | Parcel, Model | Parcel]:
        """What goes with every task, and what goes to a worker for which that is too little."""
        if isinstance(self.executor, ThreadPoolExecutor):
            return self.model, self.model
        if self._parcel is None:
            import cloudpickle  # unlike pickle, it carries lambdas and notebook functions

            self._parcel = Parcel(uuid.uuid4().hex, cloudpickle.dumps(self.model))
        label, content = self._parcel
        return Parcel(label) if len(content or b"") > LIGHT_BYTES else self._parcel, self._parcel


def _work(model: Model | Parcel, theta: Array, batched: bool) -> Done | None:
    """What a worker does. None says that it lacks the model."""
    if isinstance(model, Model):
        return _run(model, theta, batched)
    if getattr(_held, "label", None) != model.label:
        if model.content is None:
            return None
        # Sent by this same run, never read from a file.
        _held.model, _held.label = pickle.loads(model.content), model.label
    return _run(_held.model, theta, batched)


def _run(model: Model, theta: Array, batched: bool) -> Done:
    started = time.perf_counter()
    predicted = model.batch(theta) if batched else model.each(theta)
    return Done(predicted, time.perf_counter() - started)


def _in_flight(model: Model, unfinished: list[Array]) -> str:
    """Workers take tasks in order, so the earliest unfinished ones are those that were running."""
    rows = [row for theta in unfinished for row in theta]
    lines = "".join(f"\n  {model.describe(row)}" for row in rows[:NAMED_IN_FLIGHT])
    more = f"\n  and {len(rows) - NAMED_IN_FLIGHT:,} more" * (len(rows) > NAMED_IN_FLIGHT)
    return f"These parameters were in flight or waiting, the earliest first:{lines}{more}"
