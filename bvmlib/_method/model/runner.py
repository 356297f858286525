"""Running a model many times: in batches where that is safe, and within a budget."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from bvmlib._checks import Array, defined_rows
from bvmlib._numerics.target import BudgetSpentError

from .caller import Caller
from .repeats import RARE_FAILURES, Repeat, Suspect, audits_due, check_repeat, suspects

PROBES = 5  # parameter sets on which a model is first tried
SPOT_CHECK = 1024  # one row in this many of a batch is checked against a single call
CONFIRMING_RUNS = 2  # what `Runner.confirm` takes


class Runner:
    """Counts every parameter set that it hands to the model, and never exceeds `limit`.

    `theta` is (runs, parameters), and curves are (runs, values). `reserved` evaluations are kept
    for a last check that the model is deterministic.
    """

    def __init__(
        self, caller: Caller, limit: float = np.inf, reserved: int = CONFIRMING_RUNS
    ) -> None:
        self.caller, self.model = caller, caller.model
        self.limit, self.reserved = limit, reserved
        self.vectorised = False
        self.evaluations = 0  # every run, the checks included
        self.requested = 0  # the runs that were asked for ...
        self.undefined = 0  # ... those of them that gave NaN or infinity ...
        self.audits = 0  # ... and those that were repeated as a check
        self._planned_audits = audits_due(limit) if limit < np.inf else 0
        self._extremes_checked = False
        # For the progress bar: what the runs are for, and whom to tell how many have finished.
        self.stage = ""
        self.report: Callable[[int], object] = lambda runs: None

    def remaining(self) -> float:
        """How many more runs can be asked for, once their checks are allowed for."""
        if self.limit == np.inf:
            return np.inf
        left = self.limit - self.evaluations
        if not self.vectorised or self.undefined:
            left -= max(self._planned_audits - self.audits, 0)
        spot_checks = 3 * left // SPOT_CHECK  # one in SPOT_CHECK, and two for the extremes
        return max(left - self.reserved - spot_checks, 0)

    @contextmanager
    def capped(self, runs: float) -> Iterator[None]:
        """A block in which only so many runs can be made."""
        withheld = int(self.remaining() - runs) if self.limit < np.inf else 0
        self.limit -= withheld
        try:
            yield
        finally:
            self.limit += withheld

    def probe(self, theta: Array) -> None:
        """Refuse a model that is not deterministic, and find out whether it is vectorised."""
        model = self.model
        lengths = [*model.shape, *model.layout.inputs.shape, theta.shape[1]]
        lengths += [len(model.arguments.columns(name)) for name in model.arguments.places]
        if len(theta) in lengths:
            theta = theta[1:]  # equal lengths let a wrong broadcast pass for a right one
        self._spend(len(theta))
        singles = self.caller.afresh(theta)
        last = model.last_defined(singles)
        self.repeat(Repeat(theta[0], singles[0]), Repeat(theta[last], singles[last]))

        if model.arguments.places and not model.random and len(theta) > 1:
            self._spend(len(theta))
            with warnings.catch_warnings(action="ignore"):
                batch = model.batch(theta)
            if batch is not None and all(map(model.same, batch, singles)):
                self.vectorised = True
                model.rounds_alike = np.array_equal(batch, singles, equal_nan=True)

    def confirm(self, theta: Array) -> None:
        """Check once more that the model is deterministic, at one row from the posterior."""
        if not self.vectorised and self.evaluations + CONFIRMING_RUNS <= self.limit:
            self._spend(CONFIRMING_RUNS)
            first, second = self.caller.afresh(np.array([theta, theta]))
            check_repeat(self.model, Repeat(theta, first), second, self.caller.parallel)

    def repeat(self, *repeats: Repeat) -> None:
        """Make these runs again, and refuse the model if it gives other curves."""
        self._spend(len(repeats))
        self.caller.repeat(repeats)

    def predict(self, theta: Array) -> Array:
        return np.concatenate(list(self.blocks(theta)))

    def blocks(self, theta: Array) -> Iterator[Array]:
        """The curves, a cache-sized block at a time. A few runs are then repeated, as an audit."""
        # An executor needs many rows at once; the blocks that come out are the same either way.
        rows, stride = self.model.block_rows(), self.model.block_rows(self.caller.values_at_once)
        due = audits_due(self.requested + len(theta)) - self.audits
        if self.vectorised:  # a single call can cost as much as a batch. Needed by: Lap joint.
            due = min(due, 1)
        chosen: list[Suspect] = []
        for start in range(0, len(theta), stride):
            part = theta[start : start + stride]
            curves = self._curves(part, start)
            defined = defined_rows(curves)
            self.requested += len(part)
            self.undefined += int(np.count_nonzero(~defined))
            if due and not (self.vectorised and defined.all()):  # batches have their spot checks
                chosen += suspects(part, curves, defined, due)
                chosen = sorted(chosen, key=lambda suspect: suspect.priority)[:due]
            for first in range(0, len(part), rows):
                yield curves[first : first + rows]
        self.caller.end_request()
        self._audit(chosen)

    def _audit(self, chosen: list[Suspect]) -> None:
        failures_are_rare = self.undefined < RARE_FAILURES * self.requested
        for suspect in chosen:
            if (suspect.undefined or not self.vectorised) and self.evaluations < self.limit:
                self.audits += 1
                self.repeat(Repeat(suspect.theta, suspect.curve, may_fail=failures_are_rare))

    def _curves(self, theta: Array, offset: int) -> Array:
        """From batches while those can be trusted, and from single calls after that."""
        if self.vectorised and min(len(theta), self.model.block_rows()) > 1:
            self._spend(len(theta))
            curves = self.caller.batch(theta, self._report)
            if curves is not None and self._passes_spot_check(theta, curves, offset):
                return curves
            self.vectorised = False
            self.caller.forget(theta)
        self._spend(len(theta))
        return self.caller.each(theta, self._report)

    def _passes_spot_check(self, theta: Array, curves: Array, offset: int) -> bool:
        """Whether some rows of a batch equal single calls. The batch starts at row `offset`.

        A model may branch on its whole batch, so passing the probe proves little.
        """
        rows = {
            first + self.evaluations % min(len(theta) - first, SPOT_CHECK)
            for first in range(-offset % SPOT_CHECK, len(theta), SPOT_CHECK)
        }
        head = min(len(theta), self.model.block_rows())  # the same rows with any executor
        if offset == 0 and (head >= 2 * SPOT_CHECK or not self._extremes_checked):
            # A branch is likeliest to show at the extremes of the outputs, or of a parameter.
            self._extremes_checked = True
            totals = np.nan_to_num(np.einsum("ij->i", curves[:head]))
            parameter = theta[:head, self.evaluations % theta.shape[1]]
            for values in (totals, parameter):
                rows |= {int(values.argmin()), int(values.argmax())}
        for row in sorted(rows):
            self._spend(1)
            single = self.model.one(theta[row])
            if not self.model.same(curves[row], single):
                self.repeat(Repeat(theta[row].copy(), single))  # or is the model just random?
                return False
        return True

    def _report(self, theta: Array, curves: Array) -> None:
        self.report(len(theta))

    def _spend(self, runs: int) -> None:
        if self.evaluations + runs > self.limit:
            raise BudgetSpentError
        self.evaluations += runs
