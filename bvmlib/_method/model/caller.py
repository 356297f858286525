"""Where the model's calls are made: here, unless an executor or a checkpoint wraps this."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from bvmlib._checks import BLOCK_VALUES, Array

from .model import Model
from .repeats import Repeat, check_repeat

# Results are announced this often, so that a stopped run loses little and the bar keeps moving.
ANNOUNCE_SECONDS = 0.05

# Is told of finished runs: their parameters (runs, parameters) and curves (runs, values).
Listener = Callable[[Array, Array], None]


def ignore(theta: Array, curves: Array) -> None:
    """A listener for runs that nobody is waiting for."""


class Caller:
    """Calls the model in this process. `theta` is (runs, parameters), and curves (runs, values)."""

    values_at_once = BLOCK_VALUES  # how many values of curves it should be asked for at a time
    parallel = False  # whether several runs may be under way at once

    def __init__(self, model: Model) -> None:
        self.model = model

    def each(self, theta: Array, listener: Listener) -> Array:
        """The curves, from one call for each row."""
        curves, done = np.empty((len(theta), self.model.size)), 0
        while done < len(theta):
            first, deadline = done, time.perf_counter() + ANNOUNCE_SECONDS
            try:
                while done < len(theta) and (done == first or time.perf_counter() < deadline):
                    curves[done] = self.model.one(theta[done])
                    done += 1
            finally:  # the runs before a crash or an interrupt are announced too
                listener(theta[first:done], curves[first:done])
        return curves

    def batch(self, theta: Array, listener: Listener) -> Array | None:
        """The curves, from a vectorised call. None if the model cannot take these rows at once."""
        curves = self.model.batch(theta)
        if curves is not None:
            listener(theta, curves)
        return curves

    def afresh(self, theta: Array) -> Array:
        """As `each`, but never from stored results."""
        return self.each(theta, ignore)

    def repeat(self, repeats: Sequence[Repeat]) -> None:
        """Make these runs again, now or by the next `flush`, and refuse a model that differs."""
        curves = self.afresh(np.array([repeat.theta for repeat in repeats]))
        for repeat, again in zip(repeats, curves, strict=True):
            check_repeat(self.model, repeat, again, self.parallel)

    # Only a wrapper has anything to do in the rest.

    def flush(self) -> None:
        """Make any repeats that were put off."""

    def end_request(self) -> None:
        """Take note that all the rows which a sampler asked for together have been run."""

    def forget(self, theta: Array) -> None:
        """Drop any stored curves of these rows, which came from a batch that proved wrong."""

    def earlier_runs(self) -> tuple[Array, Array] | None:
        """The parameters and curves that other calibrations have stored for reuse, if any."""
        return None
