"""Sharing a model's runs among an executor's workers.

Measured times decide how the runs are grouped into tasks, and never change a result.
"""

import contextlib
import math
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.model.caller import Caller, Listener
from bvmlib._method.model.model import Model, ModelError
from bvmlib._method.model.repeats import SHARED_FILES, Repeat, check_repeat

TASK_SECONDS = 0.05  # work per task: enough to outweigh sending it, little to lose in a crash
TASKS_EACH = 4  # for each worker in a batch, so that one long task does not keep the rest waiting
TASK_GROWTH = 64  # a task has one row for so many run before, so that an early crash is pinned down
USUAL_WORKERS = 16  # of an executor that does not tell
LIGHT_BYTES = 2**16  # a model this small goes with every task, which is quicker than asking for it
NAMED_IN_FLIGHT = 12  # parameter sets in a message

_cache = threading.local()  # in a worker: the model that it last unpickled, and its key


class RefusedBatchError(Exception):
    """The model cannot take these rows in one call."""


class Pickled(NamedTuple):
    """A pickled model, or only its key, for a worker that may have it already."""

    key: str
    content: bytes | None = None


class Done(NamedTuple):
    curves: Array | None  # None if the model refused a batch
    seconds: float
    warnings: list[str]  # of the model's runs so far


class ExecutorCaller(Caller):
    """Calls the model on an executor. Repeats join the next batch, so that no worker waits."""

    values_at_once = 2**23
    parallel = True

    def __init__(self, model: Model, executor: Executor) -> None:
        if not isinstance(executor, Executor):
            raise TypeError(
                "executor must be a concurrent.futures.Executor, such as a Dask client's "
                f"get_executor(), not {type(executor).__name__}"
            )
        super().__init__(model)
        self.executor = executor
        self.workers: int = getattr(executor, "_max_workers", USUAL_WORKERS)
        self.runs = 0  # that have been made
        self._single_seconds = self._batch_seconds = TASK_SECONDS  # the time that one row takes
        self._pending: list[Repeat] = []

    def each(self, theta: Array, listener: Listener) -> Array:
        repeats, self._pending = self._pending, []
        rows = np.vstack([theta, *(repeat.theta for repeat in repeats)])
        curves = np.empty((len(rows), self.model.size))

        def accept(task: Array, done: Done) -> None:
            curves[task] = done.curves
            asked_for = task[task < len(theta)]
            listener(rows[asked_for], curves[asked_for])
            self.runs += len(task)
            self._single_seconds = _row_seconds(self._single_seconds, task, done)

        # The very first call is made here, where a fault in the model is plain to see.
        first = int(len(rows) > 0 and not self.runs)
        if first:
            accept(np.arange(1), _run(self.model, rows[:1], batched=False))
        try:
            self._share(rows, self._single_tasks(first, len(rows)), False, accept)
        except (ModelError, ValueError) as error:
            error.add_note(f"If this happens only with an executor: {SHARED_FILES}")
            raise
        for repeat, again in zip(repeats, curves[len(theta) :], strict=True):
            check_repeat(self.model, repeat, again, self.parallel)
        return curves[: len(theta)]

    def batch(self, theta: Array, listener: Listener) -> Array | None:
        self.flush()
        curves = np.empty((len(theta), self.model.size))

        def accept(task: Array, done: Done) -> None:
            if done.curves is None:
                raise RefusedBatchError
            curves[task] = done.curves
            listener(theta[task], done.curves)
            self.runs += len(task)
            self._batch_seconds = _row_seconds(self._batch_seconds, task, done)

        try:
            self._share(theta, self._batch_tasks(len(theta)), True, accept)
        except RefusedBatchError:
            return None
        return curves

    def repeat(self, repeats: Sequence[Repeat]) -> None:
        self._pending += repeats

    def flush(self) -> None:
        if self._pending:
            self.afresh(np.empty((0, len(self._pending[0].theta))))

    def _single_tasks(self, start: int, stop: int) -> list[Array]:
        """The rows from `start` to `stop`, grouped into tasks of single calls."""
        tasks = []
        while start < stop:
            size = min(
                int(TASK_SECONDS / self._single_seconds),
                stop // (TASKS_EACH * self.workers),
                (self.runs + start) // TASK_GROWTH,
            )
            tasks.append(np.arange(start, min(start + max(size, 1), stop)))
            start += len(tasks[-1])
        return tasks

    def _batch_tasks(self, rows: int) -> list[Array]:
        """The rows, grouped into vectorised calls."""
        size = self.model.block_rows()
        if self.model.rounds_alike:  # or smaller batches would change the result's last digits
            # No more parts than workers, since a call may cost the same whatever its size.
            worthwhile = int(TASK_SECONDS / TASKS_EACH / self._batch_seconds)
            size = min(size, max(math.ceil(rows / self.workers), worthwhile, 1))
        return [np.arange(start, min(start + size, rows)) for start in range(0, rows, size)]

    def _share(
        self, theta: Array, tasks: list[Array], batched: bool, accept: Callable[[Array, Done], None]
    ) -> None:
        """Run the tasks. A large model is sent only after a worker has said that it lacks it."""
        if not tasks:
            return
        usual, whole = self._payloads
        unfinished = dict(enumerate(tasks))
        sent: dict[Future[Done | None], int] = {}
        ready: queue.SimpleQueue[Future[Done | None]] = queue.SimpleQueue()
        carriers: set[int] = set()  # tasks that have the model with them
        held_back: list[int] = []  # tasks that wait for those to have spread it

        def submit(number: int, model: Model | Pickled) -> None:
            future = self.executor.submit(_work, model, theta[tasks[number]], batched)
            sent[future] = number
            future.add_done_callback(ready.put)

        try:
            for number in range(len(tasks)):
                submit(number, usual)
            while sent:
                future = ready.get()
                number, done = sent[future], future.result()
                if done is not None:
                    accept(tasks[number], done)
                    del unfinished[number]
                    for text in done.warnings:
                        self.model.warn_once(text)
                    if number in carriers:
                        carriers.remove(number)
                        while held_back:
                            submit(held_back.pop(0), usual)
                elif len(carriers) < self.workers:
                    carriers.add(number)
                    submit(number, whole)
                else:
                    held_back.append(number)
                del sent[future]
        except (KeyboardInterrupt, Exception) as error:
            # Keep what has finished. Waiting for the tasks that are running could take for ever.
            for future in [future for future in sent if not future.cancel() and future.done()]:
                with contextlib.suppress(Exception):
                    if not future.exception() and (done := future.result()):
                        accept(unfinished[sent[future]], done)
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

    @cached_property
    def _payloads(self) -> tuple[Model | Pickled, Model | Pickled]:
        """What goes with every task, and what goes to a worker for which that is too little."""
        if isinstance(self.executor, ThreadPoolExecutor):
            return self.model, self.model
        import cloudpickle  # unlike pickle, it carries lambdas and notebook functions

        content = cloudpickle.dumps(self.model)
        whole = Pickled(uuid.uuid4().hex, content)
        return Pickled(whole.key) if len(content) > LIGHT_BYTES else whole, whole


def _row_seconds(before: float, task: Array, done: Done) -> float:
    """A model may return at once where it is undefined, so this at most halves with each task."""
    return max(done.seconds / len(task), before / 2, 1e-9)


def _work(model: Model | Pickled, theta: Array, batched: bool) -> Done | None:
    """What a worker does. None says that it lacks the model."""
    if isinstance(model, Model):
        return _run(model, theta, batched)
    if getattr(_cache, "key", None) != model.key:
        if model.content is None:
            return None
        # Sent by this same run, never read from a file.
        _cache.model, _cache.key = pickle.loads(model.content), model.key
        _cache.model.quiet = True  # the calling process issues its warnings
    return _run(_cache.model, theta, batched)


def _run(model: Model, theta: Array, batched: bool) -> Done:
    started = time.perf_counter()
    curves = model.batch(theta) if batched else model.each(theta)
    return Done(curves, time.perf_counter() - started, model.warnings)


def _in_flight(model: Model, unfinished: list[Array]) -> str:
    """Workers take tasks in order, so the earliest unfinished ones are those that were running."""
    rows = [row for theta in unfinished for row in theta]
    lines = [model.describe(row) for row in rows[:NAMED_IN_FLIGHT]]
    if len(rows) > NAMED_IN_FLIGHT:
        lines.append(f"and {len(rows) - NAMED_IN_FLIGHT:,} more")
    return "\n  ".join(["These parameters were in flight or waiting, the earliest first:", *lines])
