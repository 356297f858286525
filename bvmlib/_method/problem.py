"""Model, priors and likelihood joined into the one function that a sampler needs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

import numpy as np

from bvmlib._checks import Array, rows_per_block
from bvmlib._errors import Estimate
from bvmlib._numerics.search import Stop
from bvmlib._numerics.target import Posterior, Target

from .agreement.likelihood import GROUP, Likelihood, Scores
from .data.data import Data, noise_of
from .model.coordinates import Coordinates
from .model.priors import PriorMap
from .model.runner import PROBES, Runner
from .result import EmulatedCurves

# Scores curves (rows, values), beside the values (rows, outputs) of any unknown σ.
Score = Callable[[Array, Array | None], Scores]


class Objective(Protocol):
    """A `Score` that a search follows, such as a `Likelihood`. Any noise in it comes from `rng`."""

    rng: np.random.Generator

    def __call__(self, predicted: Array, sigmas: Array | None, /) -> Scores: ...


class Limitation(NamedTuple):
    """Why a search was not conclusive, and what the user can do about it. Both are sentences."""

    cause: str
    remedy: str


class Problem:
    """A model on its data, as a function of z (rows, dimension), whose prior is standard normal.

    `budget_hint` is added to any message about a budget that was too small.
    """

    def __init__(self, runner: Runner, data: Data, priors: PriorMap, budget_hint: str = "") -> None:
        self.runner, self.model, self.data, self.priors = runner, runner.model, data, priors
        self.budget_hint = budget_hint
        self.coordinates = Coordinates(priors, noise_of(data).unknowns, self.model.random)
        self.dimension = self.coordinates.dimension
        self.log_allowed = Estimate(0.0, 0.0)  # of the prior mass that meets the constraints

    def probe(self, rng: np.random.Generator) -> None:
        """Try the priors' constraint and the model, before any real work."""
        self.log_allowed = self.coordinates.log_allowed(rng)
        self.runner.probe(self.coordinates.theta(self.coordinates.sample(rng, PROBES)))

    def on(self, data: Data) -> Problem:
        """The same model, runs and budget, for the same points with another uncertainty."""
        other = Problem(self.runner, data, self.priors, self.budget_hint)
        other.log_allowed = self.log_allowed
        return other

    def target(self, score: Score, reserve: float = 0) -> Target:
        """What a sampler sees. `reserve` evaluations are kept back from it."""

        def evaluate(z: Array) -> Scores:
            distance, log_like = zip(*itertools.starmap(score, self.blocks(z)), strict=True)
            return np.concatenate(distance), np.concatenate(log_like)

        noisy = isinstance(score, Likelihood) and score.noisy
        shares_draws = noisy and isinstance(score, Likelihood) and score.counting
        return Target(
            evaluate,
            self.dimension,
            remaining=lambda: max(self.remaining() - reserve, 0),
            capped=self.capped,
            group=GROUP if shares_draws else 1,
            noisy=noisy,
            discontinuous=self.model.random,
        )

    def blocks(self, z: Array) -> Iterator[tuple[Array, Array | None]]:
        """The curves, a block at a time, each with the values of any unknown σ."""
        sigmas, start = self.coordinates.sigmas(z), 0
        for curves in self._within_priors(z) if self.coordinates.constraints else self.outputs(z):
            yield curves, None if sigmas is None else sigmas[start : start + len(curves)]
            start += len(curves)

    def predict(self, z: Array) -> Array:
        """The curves, in shape (rows, values)."""
        return np.concatenate([curves for curves, _ in self.blocks(z)])

    def normalised(self, log_evidence: float, error: float) -> tuple[float, float]:
        """A sampler's ln Z and its error, for priors that integrate to 1 under their constraint."""
        share = self.log_allowed
        return float(log_evidence - share.value), float(np.hypot(error, share.error))

    def _within_priors(self, z: Array) -> Iterator[Array]:
        """Where the constraint fails, the model is not run, and the curve is undefined."""
        allowed = self.coordinates.allowed(self.coordinates.theta(z))
        rows = rows_per_block(self.model.size)
        curves = itertools.chain.from_iterable(self.outputs(z[allowed]))
        for wanted in np.split(allowed, range(rows, len(z), rows)):
            block = np.full((len(wanted), self.model.size), np.nan)
            if wanted.any():
                block[wanted] = list(itertools.islice(curves, wanted.sum()))
            yield block
        next(curves, None)  # the runner makes its checks once it has nothing more to give

    # A subclass that approximates the model overrides the rest.

    def outputs(self, z: Array) -> Iterator[Array]:
        """The model's curves, a block at a time."""
        return self.runner.blocks(self.coordinates.theta(z))

    def remaining(self) -> float:
        """How many more rows of z can be evaluated."""
        return self.runner.remaining()

    def capped(self, rows: float) -> AbstractContextManager[None]:
        """A block in which only so many rows can be evaluated."""
        return self.runner.capped(rows)

    def limitation(self, stop: Stop | None) -> Limitation | None:
        """Why a search that stopped for this reason may have missed a closer fit, if it may."""
        if stop is not Stop.BUDGET:
            return None
        cause = f"The budget was spent (max_evaluations={self.runner.limit})."
        return Limitation(cause, f"Raise max_evaluations.{self.budget_hint}")

    def add_approximation_error(self, posterior: Posterior, objective: Objective) -> None:
        """Widen a posterior's error, and add to its warnings, if the curves are approximate."""

    def is_accurate(self, objective: Objective, z: Array) -> bool:
        """Whether the curves at these draws are close enough to the model's own."""
        return True

    def emulated_curves(self, z: Array) -> EmulatedCurves | None:
        """The curves that a result should keep, because running the model for them is slow."""
        return None
