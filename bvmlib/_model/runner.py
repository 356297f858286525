"""Running a model many times: in batches where that is safe, on an executor, within a budget."""

from __future__ import annotations

import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._checks import Array, defined_rows, rows_per_block
from .._samplers import BudgetSpentError
from .checkpoint import Checkpoint
from .model import Model

PROBES = 5  # parameter sets on which a model is first tried
SPOT_CHECK = 1024  # one row in this many of a batch is checked against a single call
TASK_SECONDS = 0.05  # work per task: enough to outweigh sending it, little to lose in a crash


class Runner:
    """Counts every parameter set that it hands to the model, and never exceeds `limit`."""

    def __init__(
        self,
        model: Model,
        executor: Executor | None = None,
        limit: float = np.inf,
        checkpoint: Checkpoint | None = None,
        report: Callable[[int], Any] = lambda rows: None,
    ) -> None:
        if executor is not None and not isinstance(executor, Executor):
            raise TypeError(
                "executor must be a concurrent.futures.Executor, such as a Dask client's "
                f"get_executor(), not {type(executor).__name__}"
            )
        self.model, self.executor, self.limit = model, executor, limit
        self.checkpoint, self.report = checkpoint, report
        self.evaluations = 0
        self.vectorised = self.extremes_checked = False
        self.seconds = 0.0  # per single call; sizes the tasks, and never changes a result

    def remaining(self) -> float:
        """Rows that can still be run, allowing for their spot checks."""
        left = self.limit - self.evaluations
        return max(left - 2 - 3 * left // SPOT_CHECK, 0) if left < np.inf else left

    @contextmanager
    def capped(self, rows: float) -> Iterator[None]:
        """A block in which only so many rows can be run."""
        held = int(self.remaining() - rows) if self.limit < np.inf else 0
        self.limit -= held
        try:
            yield
        finally:
            self.limit += held

    def probe(self, theta: Array) -> None:
        """Refuse a random model, and find out whether batches give the same as single calls."""
        if len(theta) in (*self.model.shape, *self.model.x.shape, len(self.model.free)):
            theta = theta[1:]  # equal lengths let a wrong broadcast pass for a right one
        started = time.perf_counter()
        self._spend(len(theta))
        singles = self.model.each(theta)
        self.seconds = (time.perf_counter() - started) / len(theta)
        self._repeat(theta[0], singles[0])
        best = np.argmax(defined_rows(singles)[::-1])
        self._repeat(theta[-1 - best], singles[-1 - best])
        if self.model.free and len(theta) > 1:
            self._spend(len(theta))
            with warnings.catch_warnings(action="ignore"):
                batch = self.model.batch(theta)
            self.vectorised = batch is not None and all(map(self.model.same, batch, singles))

    def confirm(self, theta: Array) -> None:
        """Check once more that the model is deterministic: near the answer, and not just before."""
        if not self.vectorised and self.evaluations + 2 <= self.limit:
            self._spend(1)
            self._repeat(theta, self.model.one(theta))

    def blocks(self, theta: Array) -> Iterator[Array]:
        """Predictions for the rows of theta, a cache-sized block at a time."""
        rows = rows_per_block(self.model.size)
        # Workers need many rows at once; the blocks that come out are the same either way.
        stride = rows if self.executor is None else rows_per_block(self.model.size, 2**23)
        for start in range(0, len(theta), stride):
            part = theta[start : start + stride]
            predicted = None
            if self.vectorised and min(len(part), rows) > 1:
                predicted = self._run(part, batched=True)
                if predicted is None or not self._spot_check(part, predicted, start):
                    self.vectorised, predicted = False, None
                    if self.checkpoint:
                        self.checkpoint.forget(part)
            if predicted is None:
                predicted = self._run(part, batched=False)
                assert predicted is not None
            for first in range(0, len(part), rows):
                yield predicted[first : first + rows]

    def predict(self, theta: Array) -> Array:
        return np.concatenate(list(self.blocks(theta)))

    def _run(self, theta: Array, *, batched: bool) -> Array | None:
        """Predictions, or None if the model refuses a batch."""
        self._spend(len(theta))
        if batched and self.executor is None and self.checkpoint is None:
            self.report(len(theta))
            return _work(self.model, theta, batched)
        predicted = np.empty((len(theta), self.model.size))
        todo = np.arange(len(theta))
        if self.checkpoint:
            todo = self.checkpoint.recall(theta, predicted)
            self.report(len(theta) - len(todo))
        size = rows_per_block(self.model.size) if batched else self._task_rows(len(todo))
        tasks = [todo[start : start + size] for start in range(0, len(todo), size)]
        for task, result in zip(tasks, self._map([theta[t] for t in tasks], batched), strict=True):
            if result is None:
                return None
            predicted[task] = result
            if self.checkpoint:
                self.checkpoint.record(theta[task], result)
            self.report(len(task))
        return predicted

    def _task_rows(self, rows: int) -> int:
        most = rows // 8 if self.executor else rows  # several tasks, so that all workers get some
        return max(1, min(int(TASK_SECONDS / (self.seconds + 1e-9)), most))

    def _map(self, tasks: list[Array], batched: bool) -> Iterator[Array | None]:
        model: Model | bytes = self.model
        if self.executor and not isinstance(self.executor, ThreadPoolExecutor):
            import cloudpickle  # unlike pickle, it carries lambdas and notebook functions

            model = cloudpickle.dumps(self.model)
        run = self.executor.map if self.executor else map
        return iter(run(_work, [model] * len(tasks), tasks, [batched] * len(tasks)))

    def _spot_check(self, theta: Array, predicted: Array, offset: int) -> bool:
        # A model may branch on its whole batch, so passing the probe proves little.
        rows = {
            first + self.evaluations % min(len(theta) - first, SPOT_CHECK)
            for first in range(-offset % SPOT_CHECK, len(theta), SPOT_CHECK)
        }
        head = min(len(theta), rows_per_block(self.model.size))  # the same with any executor
        if offset == 0 and (head >= 2 * SPOT_CHECK or not self.extremes_checked):
            # A branch is likeliest to show at the ends, of the outputs or of a parameter.
            self.extremes_checked = True
            lead = theta[:head, self.evaluations % theta.shape[1]]
            for values in (np.nan_to_num(np.einsum("ij->i", predicted[:head])), lead):
                rows |= {int(values.argmin()), int(values.argmax())}
        for row in sorted(rows):
            self._spend(1)
            single = self.model.one(theta[row])
            if not self.model.same(predicted[row], single):
                self._repeat(theta[row], single)
                return False
        return True

    def _repeat(self, theta: Array, earlier: Array) -> None:
        self._spend(1)
        if not self.model.same(self.model.one(theta), earlier):
            raise ValueError(
                f"The model gave two different outputs at {self.model.describe(theta)}. "
                "Calibration needs a deterministic model: seed its random numbers inside the "
                "function, and put measurement noise in the data, as with Data.normal."
            )

    def _spend(self, rows: int) -> None:
        if self.evaluations + rows > self.limit:
            raise BudgetSpentError
        self.evaluations += rows


def _work(model: Model | bytes, theta: Array, batched: bool) -> Array | None:
    if isinstance(model, bytes):
        model = pickle.loads(model)  # sent by this same run, never read from a file
    assert isinstance(model, Model)
    return model.batch(theta) if batched else model.each(theta)
