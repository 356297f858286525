"""Running a model many times: in batches where that is safe, on an executor, within a budget."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import numpy as np

from bvmlib._addons.workers.checkpoint import Checkpoint
from bvmlib._addons.workers.executors import Deliver, RefusedBatchError, Workers
from bvmlib._checks import Array, defined_rows, rows_per_block
from bvmlib._numerics.target import BudgetSpentError

from .model import Model, ModelError
from .repeats import RARE_FAILURES, SHARED_FILES, Repeat, audits_due, not_repeatable, suspects

PROBES = 5  # parameter sets on which a model is first tried
SPOT_CHECK = 1024  # one row in this many of a batch is checked against a single call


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
        self.model, self.workers, self.limit = model, Workers(model, executor), limit
        self.checkpoint, self.report = checkpoint, report
        self.stage = ""  # what the runs are for, as the progress bar shows it
        self.evaluations = self.undefined = 0
        self.rows = self.audits = 0  # that were asked for, and that were then repeated as a check
        self.all_audits = audits_due(limit) if limit < np.inf else 0
        self.vectorised = self.extremes_checked = self.thrifty = False
        self._latest: Repeat | None = None  # a thrifty runner's last defined run
        self._owed: list[Repeat] = []  # counted, and not yet made
        self._patient = False  # whether those may wait for the next batch

    @property
    def executor(self) -> Executor | None:
        return self.workers.executor

    @executor.setter
    def executor(self, executor: Executor | None) -> None:
        self.workers = Workers(self.model, executor)

    def remaining(self) -> float:
        """Rows that can still be run, allowing for their checks."""
        left = self.limit - self.evaluations
        if not self.vectorised or self.undefined:
            left -= max(self.all_audits - self.audits, 0)
        to_confirm = 1 if self.thrifty else 2
        return max(left - to_confirm - 3 * left // SPOT_CHECK, 0) if left < np.inf else left

    @contextmanager
    def capped(self, rows: float) -> Iterator[None]:
        """A block in which only so many rows can be run."""
        held = int(self.remaining() - rows) if self.limit < np.inf else 0
        self.limit -= held
        try:
            yield
        finally:
            self.limit += held

    @contextmanager
    def overlapping(self) -> Iterator[None]:
        """A block in which repeats join the next batch, so that no worker has to wait for them."""
        self._patient = self.executor is not None
        try:
            yield
        finally:
            self._patient = False
        self._settle()

    def probe(self, theta: Array, thrifty: bool = False) -> Array:
        """Refuse a model that does not repeat, and see whether batches equal single calls.

        A `thrifty` probe is for rows that are wanted anyway, and returns the predictions of all.
        It costs one call more than they do, and the model is never given a batch.
        """
        model, self.thrifty = self.model, thrifty
        lengths = [*model.shape, *model.layout.inputs.shape, theta.shape[1]]
        lengths += [len(model.arguments.columns(name)) for name in model.arguments.places]
        if thrifty:
            singles = self.predict(theta)
        else:
            if len(theta) in lengths:
                theta = theta[1:]  # equal lengths let a wrong broadcast pass for a right one
            self._spend(len(theta))
            singles = self.afresh(theta)
        if not defined_rows(singles).any():
            model.refuse_if_complex()
        last = -1 - int(np.argmax(defined_rows(singles)[::-1]))
        rows = [last] if thrifty else [0, last]
        self._repeat(*(Repeat(theta[i].copy(), singles[i].copy()) for i in rows))
        if not thrifty and model.arguments.places and not model.random and len(theta) > 1:
            self._spend(len(theta))
            with warnings.catch_warnings(action="ignore"):
                batch = model.batch(theta)
            if batch is not None and all(map(model.same, batch, singles)):
                self.vectorised = True
                self.workers.divisible = np.array_equal(batch, singles, equal_nan=True)
        return singles

    def confirm(self, theta: Array) -> None:
        """Check once more that the model is deterministic: near the answer, and not just before.

        A thrifty runner repeats its last run instead, which takes one call and not two.
        """
        if self._latest is not None:
            if self.evaluations < self.limit:
                self._repeat(self._latest)
        elif not self.vectorised and self.evaluations + 2 <= self.limit:
            self._spend(2)
            first, second = self.afresh(np.array([theta, theta]))
            self._compare(Repeat(theta, first), second)

    def afresh(self, theta: Array) -> Array:
        """Predictions from single calls, which are neither counted nor kept."""
        predicted = np.empty((len(theta), self.model.size))
        self._each(theta, predicted.__setitem__)
        return predicted

    def blocks(self, theta: Array) -> Iterator[Array]:
        """Predictions for the rows of theta, a cache-sized block at a time."""
        rows = self._block_rows()
        # Workers need many rows at once; the blocks that come out are the same either way.
        stride = rows if self.executor is None else self._block_rows(2**23)
        due = audits_due(self.rows + len(theta)) - self.audits
        if self.vectorised:  # a single call can cost as much as a batch. Needed by: Lap joint.
            due = min(due, 1)
        doubted: list[tuple[int, Array, Array]] = []
        for start in range(0, len(theta), stride):
            part = theta[start : start + stride]
            predicted = self._predictions(part, start)
            defined = defined_rows(predicted)
            undefined = int(np.count_nonzero(~defined))
            self.rows, self.undefined = self.rows + len(part), self.undefined + undefined
            if self.thrifty and undefined < len(part):
                last = np.flatnonzero(defined)[-1]
                self._latest = Repeat(part[last].copy(), predicted[last].copy())
            if due and (undefined or not self.vectorised):  # batches have their spot checks
                ranked = suspects(predicted, defined, due)
                doubted += [(rank, part[i], predicted[i].copy()) for rank, i in ranked]
                doubted = sorted(doubted, key=lambda suspect: suspect[0])[:due]
            for first in range(0, len(part), rows):
                yield predicted[first : first + rows]
        if self.checkpoint:
            self.checkpoint.warn_if_astray()
        rare = self.undefined < RARE_FAILURES * self.rows
        for rank, row, earlier in doubted:
            if (rank == 0 or not self.vectorised) and self.evaluations < self.limit:
                self.audits += 1
                self._repeat(Repeat(row.copy(), earlier, may_fail=rare))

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

        def deliver(positions: Array, results: Array) -> None:
            predicted[todo[positions]] = results
            if self.checkpoint:
                self.checkpoint.record(theta[todo[positions]], results)
            self.report(len(results))

        if not batched:
            self._each(theta[todo], deliver)
            return predicted
        self._settle()
        try:
            self.workers.batches(theta[todo], self._block_rows(), deliver)
        except RefusedBatchError:
            return None
        return predicted

    def _each(self, theta: Array, deliver: Deliver) -> None:
        """Single calls for these rows, and after them for the repeats that are owed."""
        owed, self._owed = self._owed, []
        again = np.empty((len(owed), self.model.size))

        def sort_out(positions: Array, results: Array) -> None:
            own = positions < len(theta)
            again[positions[~own] - len(theta)] = results[~own]
            deliver(positions[own], results[own])

        try:
            if owed:
                self.workers.each(np.vstack([theta, *(repeat.theta for repeat in owed)]), sort_out)
            else:
                self.workers.each(theta, deliver)
        except (ModelError, ValueError) as error:
            if self.executor is not None and self.workers.rows:
                error.add_note(f"If this happens only with an executor: {SHARED_FILES}")
            raise
        for repeat, result in zip(owed, again, strict=True):
            self._compare(repeat, result)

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
                self._repeat(Repeat(theta[row].copy(), single))
                return False
        return True

    def _repeat(self, *repeats: Repeat) -> None:
        self._spend(len(repeats))
        self._owed += repeats
        if not self._patient:
            self._settle()

    def _settle(self) -> None:
        if self._owed:
            self.afresh(np.empty((0, len(self._owed[0].theta))))

    def _compare(self, repeat: Repeat, again: Array) -> None:
        if self.model.same(again, repeat.earlier):
            return
        failed = bool(np.isfinite(again).all() != np.isfinite(repeat.earlier).all())
        if not (failed and repeat.may_fail):
            error = not_repeatable(self.model, repeat.theta, failed, self.executor is not None)
            if self.checkpoint:
                error.add_note(f"{self.checkpoint.path} may hold wrong outputs too: delete it.")
            raise error

    def _spend(self, rows: int) -> None:
        if self.evaluations + rows > self.limit:
            raise BudgetSpentError
        self.evaluations += rows
