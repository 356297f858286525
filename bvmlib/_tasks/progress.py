"""The progress bar, or a line now and then where a bar cannot be redrawn."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from bvmlib._method.model.runner import Runner

QUIET_SECONDS = 5
LINE_SECONDS = 30  # the least time between two lines of a log
LINE_SHARE = 0.1  # of the time so far, if that is longer: a week's run writes about 100 lines


class Bar(Protocol):
    def set_description(self, title: str, /) -> None: ...
    def update(self, runs: int, /) -> object: ...
    def close(self) -> None: ...


@contextmanager
def progress_bar(runner: Runner, show: bool | None) -> Iterator[None]:
    """Count evaluations on a bar: at once if `show`, after a while if it is None."""
    if show not in (True, False, None):
        raise ValueError(f"progress must be True, False or None, not {show!r}")
    started, silent = time.monotonic(), runner.report
    total = int(runner.limit) if runner.limit < np.inf else None
    bar: Bar | None = None
    done, stage = 0, ""

    def report(runs: int) -> None:
        nonlocal bar, done, stage
        if bar is None and (show or time.monotonic() - started > QUIET_SECONDS):
            stage = runner.stage
            bar = _bar(_title(stage), done, total, started, leave=bool(show))
        done += runs
        if bar is not None:
            if stage != runner.stage:
                stage = runner.stage
                bar.set_description(_title(stage))
            bar.update(runs)

    runner.report = silent if show is False else report
    try:
        yield
    finally:
        runner.report = silent
        if bar is not None:
            bar.close()


def _title(stage: str) -> str:
    return f"Model runs ({stage})" if stage else "Model runs"


def _bar(title: str, done: int, total: int | None, started: float, leave: bool) -> Bar:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    if not (in_notebook or (sys.stderr and sys.stderr.isatty())):
        return Lines(title, done, total, started)
    from tqdm import tqdm

    return tqdm(desc=title, total=total, initial=done, unit="", leave=leave)


class Lines:
    """A progress bar for a log file."""

    def __init__(self, title: str, done: int, total: int | None, started: float) -> None:
        self.title, self.done, self.total, self.started = title, done, total, started
        self.due = 0.0

    def set_description(self, title: str) -> None:
        self.title = title

    def update(self, runs: int) -> None:
        self.done += runs
        if time.monotonic() - self.started >= self.due:
            self._write()

    def close(self) -> None:
        self._write()

    def _write(self) -> None:
        seconds = time.monotonic() - self.started
        self.due = seconds + max(LINE_SECONDS, LINE_SHARE * seconds)
        count = f"{self.done}/{self.total}" if self.total else self.done
        print(f"{self.title}: {count} after {seconds:,.0f} s", file=sys.stderr, flush=True)
