"""Running a model many times: in batches where that is safe, on an executor, within a budget."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._checks import Array, defined_rows, rows_per_block
from .._samplers import BudgetSpentError
from .checkpoint import Checkpoint
from .model import Model, ModelError
from .repeats import RARE_FAILURES, SHARED_FILES, audits_due, not_repeatable, suspects
from .tasks import run_tasks

PROBES = 5  # parameter sets on which a model is first tried
SPOT_CHECK = 1024  # one row in this many of a batch is checked against a single call
TASK_SECONDS = 0.05  # work per task: enough to outweigh sending it, little to lose in a crash
TASK_GROWTH = 64  # a task has one row for so many run before, so that an early crash is pinned down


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
        self.evaluations = self.undefined = 0
        self.rows = self.audits = 0  # that were asked for, and that were then repeated as a check
        self.all_audits = audits_due(limit) if limit < np.inf else 0
        self.vectorised = self.extremes_checked = False
        self.seconds = 0.0  # per single call; sizes the tasks, and never changes a result

    def remaining(self) -> float:
        """Rows that can still be run, allowing for their checks."""
        left = self.limit - self.evaluations
        if not self.vectorised or self.undefined:
            left -= max(self.all_audits - self.audits, 0)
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
        """Refuse a model that does not repeat, and see whether batches equal single calls."""
        model = self.model
        lengths = [*model.shape, *model.layout.inputs.shape, theta.shape[1]]
        lengths += [len(model.arguments.columns(name)) for name in model.arguments.places]
        if len(theta) in lengths:
            theta = theta[1:]  # equal lengths let a wrong broadcast pass for a right one
        started = time.perf_counter()
        self._spend(len(theta))
        singles = self.model.each(theta)
        self.seconds = (time.perf_counter() - started) / len(theta)
        if not defined_rows(singles).any():
            model.refuse_if_complex()
        self._repeat(theta[0], singles[0])
        best = np.argmax(defined_rows(singles)[::-1])
        self._repeat(theta[-1 - best], singles[-1 - best])
        if model.arguments.places and not model.random and len(theta) > 1:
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
        rows = self._block_rows()
        # Workers need many rows at once; the blocks that come out are the same either way.
        stride = rows if self.executor is None else self._block_rows(2**23)
        due = audits_due(self.rows + len(theta)) - self.audits
        doubted: list[tuple[int, Array, Array]] = []
        for start in range(0, len(theta), stride):
            part = theta[start : start + stride]
            predicted = self._predictions(part, start)
            undefined = int(np.count_nonzero(~defined_rows(predicted)))
            self.rows, self.undefined = self.rows + len(part), self.undefined + undefined
            if due and (undefined or not self.vectorised):  # batches have their spot checks
                doubted += [
                    (rank, part[i], predicted[i].copy()) for rank, i in suspects(predicted, due)
                ]
                doubted = sorted(doubted, key=lambda suspect: suspect[0])[:due]
            for first in range(0, len(part), rows):
                yield predicted[first : first + rows]
        for rank, row, earlier in doubted:
            if (rank == 0 or not self.vectorised) and self.evaluations < self.limit:
                self.audits += 1
                self._repeat(row, earlier, audit=True)

    def predict(self, theta: Array) -> Array:
        return np.concatenate(list(self.blocks(theta)))

    def _predictions(self, theta: Array, offset: int) -> Array:
        """From batches while they can be trusted, and from single calls after that."""
        if self.vectorised and min(len(theta), self._block_rows()) > 1:
            predicted = self._run(theta, batched=True)
            if predicted is not None and self._spot_check(theta, predicted, offset):
                return predicted
            self.vectorised = False
            if self.checkpoint:
                self.checkpoint.forget(theta)
        predicted = self._run(theta, batched=False)
        assert predicted is not None
        return predicted

    def _run(self, theta: Array, *, batched: bool) -> Array | None:
        """Predictions, or None if the model refuses a batch."""
        self._spend(len(theta))
        if batched and self.executor is None and self.checkpoint is None:
            self.report(len(theta))
            return self.model.batch(theta)
        predicted = np.empty((len(theta), self.model.size))
        todo = np.arange(len(theta))
        if self.checkpoint:
            todo = self.checkpoint.recall(theta, predicted)
            self.report(len(theta) - len(todo))
        tasks = self._tasks(todo, batched)
        results = run_tasks(self.model, [theta[task] for task in tasks], batched, self.executor)
        try:
            for position, result in results:
                if result is None:
                    return None
                predicted[tasks[position]] = result
                if self.checkpoint:
                    self.checkpoint.record(theta[tasks[position]], result)
                self.report(len(result))
        except (ModelError, ValueError) as error:
            if self.executor is not None:
                error.add_note(f"If this happens only with an executor: {SHARED_FILES}")
            raise
        return predicted

    def _tasks(self, todo: Array, batched: bool) -> list[Array]:
        tasks, start = [], 0
        while start < len(todo):
            size = self._block_rows() if batched else int(TASK_SECONDS / (self.seconds + 1e-9))
            if self.executor and not batched:  # several tasks, so that all workers get some
                size = min(size, len(todo) // 8, (self.rows + start) // TASK_GROWTH)
            tasks.append(todo[start : start + max(size, 1)])
            start += len(tasks[-1])
        return tasks

    def _block_rows(self, *values: int) -> int:
        return rows_per_block(max(self.model.size, math.prod(self.model.shape)), *values)

    def _spot_check(self, theta: Array, predicted: Array, offset: int) -> bool:
        # A model may branch on its whole batch, so passing the probe proves little.
        rows = {
            first + self.evaluations % min(len(theta) - first, SPOT_CHECK)
            for first in range(-offset % SPOT_CHECK, len(theta), SPOT_CHECK)
        }
        head = min(len(theta), self._block_rows())  # the same with any executor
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

    def _repeat(self, theta: Array, earlier: Array, audit: bool = False) -> None:
        self._spend(1)
        again = self.model.one(theta)
        if self.model.same(again, earlier):
            return
        failed = bool(np.isfinite(again).all() != np.isfinite(earlier).all())
        if not (failed and audit and self.undefined < RARE_FAILURES * self.rows):
            error = not_repeatable(self.model, theta, failed, audit and self.executor is not None)
            if self.checkpoint:
                error.add_note(f"{self.checkpoint.path} may hold wrong outputs too: delete it.")
            raise error

    def _spend(self, rows: int) -> None:
        if self.evaluations + rows > self.limit:
            raise BudgetSpentError
        self.evaluations += rows
