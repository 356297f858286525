"""The progress bar."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .runner import Runner

QUIET_SECONDS = 5


@contextmanager
def progress_bar(runner: Runner, show: bool | None) -> Iterator[None]:
    """Count evaluations on a bar: at once if `show`, after a while if it is None."""
    if show not in (True, False, None):
        raise ValueError(f"progress must be True, False or None, not {show!r}")
    started, silent = time.monotonic(), runner.report
    bars: list[Any] = []

    done = 0

    def report(rows: int) -> None:
        nonlocal done
        if not bars and (show or time.monotonic() - started > QUIET_SECONDS):
            from tqdm import tqdm

            total = runner.limit if runner.limit < np.inf else None
            bars.append(
                tqdm(desc="Model runs", total=total, initial=done, unit="", leave=bool(show))
            )
        done += rows
        for bar in bars:
            bar.update(rows)

    runner.report = silent if show is False else report
    try:
        yield
    finally:
        runner.report = silent
        for bar in bars:
            bar.close()
