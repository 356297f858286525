"""Model, priors and likelihood joined into the one function that a sampler needs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from bvmlib._checks import Array, as_count, rows_per_block
from bvmlib._errors import Estimate
from bvmlib._method.agreement.likelihood import GROUP, Likelihood, Scores
from bvmlib._method.data.data import Data, check_data, layout_of, noise_of
from bvmlib._method.model.coordinates import Coordinates
from bvmlib._method.model.model import Model
from bvmlib._method.model.priors import arguments_of, constrained, constraints_of
from bvmlib._method.model.runner import PROBES, Runner
from bvmlib._numerics.target import Target
from bvmlib._tasks.progress import progress_bar

LEAST_BUDGET, LEAST_EMULATED = 50, 10  # evaluations for each parameter

Score = Callable[[Array, Array | None], Scores]  # of curves, beside any unknown σ


class Problem:
    """A model on its data, as a function of standard normal coordinates z."""

    def __init__(
        self,
        model: Callable[..., Any],
        data: Data,
        priors: Mapping[Any, Any],
        executor: Executor | None = None,
        max_evaluations: int | None = None,
        emulated: bool = False,
    ) -> None:
        check_data(data)
        self.model = Model(model, layout_of(data), arguments_of(priors))
        self.data, self.priors = data, constrained(priors, constraints_of(priors))
        self.coordinates = Coordinates(priors, noise_of(data).unknowns, self.model.random)
        self.dimension = self.coordinates.dimension
        limit = np.inf
        if max_evaluations is not None:
            limit = _checked_budget(max_evaluations, len(self.coordinates.free), emulated)
        self.runner = Runner(self.model, executor, limit)
        self.log_allowed = Estimate(0.0, 0.0)

    def probe(self, rng: np.random.Generator) -> None:
        """Try the priors' constraint and the model, before any real work."""
        self.log_allowed = self.coordinates.log_allowed(rng)
        self.runner.probe(self.coordinates.theta(self.coordinates.sample(rng, PROBES)))

    def on(self, data: Data) -> Problem:
        """The same model, runs and budget, for the same points with another uncertainty."""
        other = Problem(self.model.function, data, self.priors)
        other.model, other.runner, other.log_allowed = self.model, self.runner, self.log_allowed
        return other

    def outputs(self, z: Array) -> Iterator[Array]:
        """The model's flat curves, a block at a time."""
        return self.runner.blocks(self.coordinates.theta(z))

    def blocks(self, z: Array) -> Iterator[tuple[Array, Array | None]]:
        """Curves, a block at a time, each with the values of any unknown σ."""
        sigmas, start = self.coordinates.sigmas(z), 0
        for curves in self._within_priors(z) if self.coordinates.constraints else self.outputs(z):
            yield curves, None if sigmas is None else sigmas[start : start + len(curves)]
            start += len(curves)

    def predict(self, z: Array) -> Array:
        return np.concatenate([curves for curves, _ in self.blocks(z)])

    def parameters(self, z: Array) -> dict[str, float]:
        return {
            name: values[0].item() for name, values in self.coordinates.columns(z[None]).items()
        }

    def normalised(self, log_evidence: float, error: float) -> tuple[float, float]:
        """A sampler's ln Z and its error, for priors that integrate to 1 under their constraint."""
        share = self.log_allowed
        return float(log_evidence - share.value), float(np.hypot(error, share.error))

    def target(self, score: Score, reserve: float = 0) -> Target:
        """What a sampler sees. `reserve` evaluations are kept back from it."""

        def evaluate(z: Array) -> Scores:
            distance, log_like = zip(*itertools.starmap(score, self.blocks(z)), strict=True)
            return np.concatenate(distance), np.concatenate(log_like)

        noisy = isinstance(score, Likelihood) and score.noisy
        return Target(
            evaluate,
            self.dimension,
            remaining=lambda: max(self.runner.remaining() - reserve, 0),
            capped=self.runner.capped,
            group=GROUP if isinstance(score, Likelihood) and noisy and score.counting else 1,
            noisy=noisy,
            rough=self.model.random,
        )

    def progress(self, show: bool | None) -> AbstractContextManager[None]:
        return progress_bar(self.runner, show)

    def _within_priors(self, z: Array) -> Iterator[Array]:
        """Where the constraint fails, the model is not run, and the curve is undefined."""
        allowed, rows = (
            self.coordinates.allowed(self.coordinates.theta(z)),
            rows_per_block(self.model.size),
        )
        curves = itertools.chain.from_iterable(self.outputs(z[allowed]))
        for wanted in np.split(allowed, range(rows, len(z), rows)):
            block = np.full((len(wanted), self.model.size), np.nan)
            if wanted.any():
                block[wanted] = list(itertools.islice(curves, wanted.sum()))
            yield block
        next(curves, None)  # the runner makes its checks once it has nothing more to give


def is_emulator(sampler: str) -> bool:
    """For the tasks that have a choice of two samplers."""
    if sampler not in ("smc", "emulator"):
        raise ValueError(f"sampler must be 'smc' or 'emulator', not {sampler!r}")
    return sampler == "emulator"


def emulator_hint(problem: Problem) -> str:
    """For a message about a budget that was too small."""
    if problem.model.random or problem.runner.limit == np.inf or problem.runner.thrifty:
        return ""
    return " If the outputs are smooth in the parameters, sampler='emulator' needs far fewer runs."


def _checked_budget(budget: int, parameters: int, emulated: bool) -> int:
    least, by_emulator = (each * max(parameters, 2) for each in (LEAST_BUDGET, LEAST_EMULATED))
    try:
        return as_count(budget, "max_evaluations", by_emulator if emulated else least)
    except ValueError as error:
        hint = f". With sampler='emulator' it may be as low as {by_emulator:,}" * (not emulated)
        raise ValueError(f"{error}{hint}") from None
