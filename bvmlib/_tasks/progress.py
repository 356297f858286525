"""The progress bar, or a line now and then where a bar cannot be redrawn."""

import sys
import time
from typing import Any

import numpy as np

from bvmlib._method.model.runner import Runner

QUIET_SECONDS = 5
LINE_SECONDS = 30  # the least time between two lines of a log
LINE_SHARE = 0.1  # of the time so far, if that is longer: a week's run writes about 100 lines


class Progress:
    """Counts a runner's evaluations: at once if `show`, after a while if it is None."""

    def __init__(self, runner: Runner, show: bool | None) -> None:
        if show not in (True, False, None):
            raise ValueError(f"progress must be True, False or None, not {show!r}")
        self.runner, self.show, self.started = runner, show, time.monotonic()
        self.total = int(runner.limit) if runner.limit < np.inf else None
        self.due = {True: 0, None: QUIET_SECONDS, False: np.inf}[show]  # seconds after the start
        self.done, self.title = 0, ""
        self.bar: Any = None  # tqdm's

    def update(self, runs: int) -> None:
        self.done += runs
        if time.monotonic() - self.started < self.due:
            return
        before, self.title = self.title, self._title()
        if self.bar is not None:
            if self.title != before:
                self.bar.set_description(self.title)
            self.bar.update(runs)
        elif _can_redraw():
            from tqdm import tqdm

            leave = bool(self.show)
            self.bar = tqdm(None, self.title, self.total, leave, initial=self.done, unit="")
        else:
            self._write_line()

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
        elif self.title:
            self._write_line()

    def _title(self) -> str:
        return f"Model runs ({self.runner.stage})" if self.runner.stage else "Model runs"

    def _write_line(self) -> None:
        seconds = time.monotonic() - self.started
        self.due = seconds + max(LINE_SECONDS, LINE_SHARE * seconds)
        count = f"{self.done}/{self.total}" if self.total else self.done
        print(f"{self._title()}: {count} after {seconds:,.0f} s", file=sys.stderr, flush=True)


def _can_redraw() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or bool(sys.stderr and sys.stderr.isatty())
