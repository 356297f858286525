"""Sharing a model's runs among an executor's workers."""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor, as_completed

from .._checks import Array
from .model import Model, ModelError

NAMED_IN_FLIGHT = 12  # parameter sets in a message


def run_tasks(
    model: Model, tasks: list[Array], batched: bool, executor: Executor | None
) -> Iterator[tuple[int, Array | None]]:
    """Each task's position and predictions, as soon as they are ready."""
    if executor is None:
        yield from enumerate(_work(model, theta, batched) for theta in tasks)
        return
    sent: Model | bytes = model
    if not isinstance(executor, ThreadPoolExecutor):
        import cloudpickle  # unlike pickle, it carries lambdas and notebook functions

        sent = cloudpickle.dumps(model)
    waiting = {}
    unfinished = dict(enumerate(tasks))
    try:
        for position, theta in enumerate(tasks):
            waiting[executor.submit(_work, sent, theta, batched)] = position
        for future in as_completed(waiting):
            result = future.result()
            del unfinished[waiting[future]]
            yield waiting[future], result
    except BrokenExecutor as error:
        raise type(error)(
            "A worker died, as it does when the model crashes or runs out of memory. "
            + _in_flight(model, unfinished)
        ) from error
    except (KeyboardInterrupt, Exception) as error:
        if not isinstance(error, ModelError):
            error.add_note(_in_flight(model, unfinished))
        raise
    finally:
        for future in waiting:
            future.cancel()


def _work(model: Model | bytes, theta: Array, batched: bool) -> Array | None:
    if isinstance(model, bytes):
        model = pickle.loads(model)  # sent by this same run, never read from a file
    assert isinstance(model, Model)
    return model.batch(theta) if batched else model.each(theta)


def _in_flight(model: Model, unfinished: dict[int, Array]) -> str:
    """Workers take tasks in order, so the earliest unfinished ones are those that were running."""
    rows = [row for theta in unfinished.values() for row in theta]
    lines = "".join(f"\n  {model.describe(row)}" for row in rows[:NAMED_IN_FLIGHT])
    more = f"\n  and {len(rows) - NAMED_IN_FLIGHT:,} more" * (len(rows) > NAMED_IN_FLIGHT)
    return f"These parameters were in flight or waiting, the earliest first:{lines}{more}"
