"""Model, priors and likelihood joined into the one function that a sampler needs."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._agreement import GROUP, Likelihood, Scores
from .._checks import Array, as_count, defined_rows
from .._data import Data, check_data
from .._model import PROBES, Checkpoint, Model, Priors, Runner
from .._samplers import Target

QUIET_SECONDS = 5


class Problem:
    """A model on its data, as a function of standard normal coordinates z."""

    def __init__(
        self,
        model: Callable[..., Any],
        data: Data,
        priors: Mapping[str, Any],
        executor: Executor | None = None,
        max_evaluations: int | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        check_data(data)
        self.data, self.priors, self.given_priors = data, Priors(priors), dict(priors)
        self.model = Model(model, data.x, data.y.shape, self.priors.names, self.priors.fixed)
        self.dimension = len(self.priors.free)
        limit = np.inf
        if max_evaluations is not None:
            limit = as_count(max_evaluations, "max_evaluations", 50 * max(self.dimension, 2))
        self.runner = Runner(self.model, executor, limit, checkpoint)
        self.undefined = 0

    def probe(self, rng: np.random.Generator) -> None:
        self.runner.probe(self.priors.sample(rng, PROBES))

    def blocks(self, z: Array) -> Iterator[Array]:
        for predicted in self.runner.blocks(self.priors.transform(z)):
            self.undefined += int(np.count_nonzero(~defined_rows(predicted)))
            yield predicted

    def predict(self, z: Array) -> Array:
        return np.concatenate(list(self.blocks(z)))

    def parameters(self, z: Array) -> dict[str, float]:
        columns = self.priors.columns(self.priors.transform(z[None]))
        return {name: values[0].item() for name, values in columns.items()}

    def target(self, score: Callable[[Array], Scores], reserve: float = 0) -> Target:
        """What a sampler sees. `reserve` evaluations are kept back from it."""

        def evaluate(z: Array) -> Scores:
            distance, log_like = zip(*map(score, self.blocks(z)), strict=True)
            return np.concatenate(distance), np.concatenate(log_like)

        group = GROUP if isinstance(score, Likelihood) and score.noisy and score.counting else 1
        return Target(
            evaluate,
            self.dimension,
            remaining=lambda: max(self.runner.remaining() - reserve, 0),
            capped=self.runner.capped,
            group=group,
            noisy=isinstance(score, Likelihood) and score.noisy,
        )

    @contextmanager
    def progress(self, show: bool | None) -> Iterator[None]:
        """Count evaluations on a bar: at once if `show`, after a while if it is None."""
        if show not in (True, False, None):
            raise ValueError(f"progress must be True, False or None, not {show!r}")
        started, silent = time.monotonic(), self.runner.report
        bars: list[Any] = []

        done = 0

        def report(rows: int) -> None:
            nonlocal done
            if not bars and (show or time.monotonic() - started > QUIET_SECONDS):
                from tqdm import tqdm

                total = self.runner.limit if self.runner.limit < np.inf else None
                bars.append(
                    tqdm(desc="Model runs", total=total, initial=done, unit="", leave=bool(show))
                )
            done += rows
            for bar in bars:
                bar.update(rows)

        self.runner.report = silent if show is False else report
        try:
            yield
        finally:
            self.runner.report = silent
            for bar in bars:
                bar.close()
