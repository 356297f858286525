"""Where a task's runs of the model are made: here or on an executor, perhaps via a checkpoint."""

import os
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext

from bvmlib._checks import Seed, as_seed
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.model.runner import Runner
from bvmlib._method.problem import Problem

from .progress import Progress


@contextmanager
def running(
    runner: Runner, executor: Executor | None, progress: bool | None = False
) -> Iterator[None]:
    """A block in which the runner uses this executor, and shows its progress."""
    plain, silent, bar = runner.caller, runner.report, Progress(runner, progress)
    if executor is not None:
        from bvmlib._addons.workers import ExecutorCaller

        runner.caller = ExecutorCaller(runner.model, executor)
    runner.report = silent if progress is False else bar.update
    try:
        with closing(bar):
            yield
            runner.caller.flush()
    finally:  # a sweep runs the model later too, and may outlive the executor
        runner.caller, runner.report = plain, silent


def resuming(
    problem: Problem,
    checkpoint: str | os.PathLike[str] | None,
    reuse: bool,
    agreement: Agreement,
    settings: Mapping[str, str | float | None],
    seed: Seed,
) -> AbstractContextManager[int]:
    """A block in which runs go through any checkpoint. It gives the seed, which may be stored."""
    if reuse not in (True, False) or (reuse and checkpoint is None):
        raise ValueError("reuse must be True or False, and True needs a checkpoint to take from")
    if checkpoint is None:
        return nullcontext(as_seed(seed))
    from bvmlib._addons.workers import resumed

    return resumed(problem, checkpoint, agreement, settings, seed, reuse)
