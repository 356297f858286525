"""Importance sampling: the evidence, its error bar, and whether to believe them.

The draws are independent and their proposal is fixed beforehand, so the estimate is unbiased
however poorly the search mixed. A poor proposal shows as uneven weights.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .mixture import Mixture
from .target import BudgetSpentError, Target, effective_size, log_prior, normalise, resample

BATCH = 8192
MAX_STORED = 20_000_000  # coordinates held in memory


class Weighted(NamedTuple):
    """Out of `total` draws, those that can agree, each with its position in the sequence."""

    z: Array
    log_weights: Array
    position: Array
    total: int
    group: int = 1

    def evidence(self) -> tuple[float, float, float]:
        """ln Z, its standard error, and the effective number of draws."""
        weights, log_sum = normalise(self.log_weights)
        if log_sum == -np.inf:
            return -np.inf, np.inf, 0.0
        sums = weights if self.group == 1 else np.bincount(self.position // self.group, weights)
        groups = max(self.total / self.group, 2)
        variance = max(sums @ sums - 1 / groups, 0) * groups / (groups - 1)
        # Even if every draw weighs the same, the next one might not.
        error = max(float(np.sqrt(variance)), 1 / self.total)
        return log_sum - float(np.log(self.total)), error, effective_size(weights)

    def doubt(self) -> str:
        """Why the error bar is not to be trusted, or nothing."""
        weights = normalise(self.log_weights)[0]
        effective = effective_size(weights)
        # Weights this uneven have a tail that has not been seen yet, so the bar is too narrow.
        if effective < 30 or effective < min(500, self.total / 500):
            return f"its {self.total:,} importance draws are worth only {effective:.0f}"
        # The error bar is a sum of squared weights, and can itself rest on a handful of draws.
        share = weights.max() ** 2 * effective
        if effective < 1000 and (share > 0.25 or tail_index(weights) > 0.7):
            return f"a few of its {self.total:,} importance draws carry too much weight"
        return ""

    def equalised(self, size: int, rng: np.random.Generator) -> tuple[Array, float]:
        """Equally weighted draws, and how many independent ones they are worth."""
        weights = normalise(self.log_weights)[0]
        rounding = weights * size % 1
        parts = weights**2 + rounding * (1 - rounding) / size**2
        # Heavy weights tend to lie far out, where they move a mean more than their number suggests.
        squares = (self.z - weights @ self.z) ** 2
        variance = np.max(parts @ squares / (weights @ squares + 1e-300), initial=parts.sum())
        rows = np.sort(resample(weights, size, rng))
        # Each copy of a draw has its own lasting place in a random order. So the first few draws
        # change little when the weights do, and a picture of them does not jitter.
        copy = np.arange(size) - np.searchsorted(rows, rows)
        keys = _scrambled(self.position[rows] + (copy << 32) + rng.integers(2**62))
        return self.z.take(rows[np.argsort(keys)], axis=0), float(1 / variance)


def _scrambled(numbers: Array) -> Array:
    keys = numbers.astype(np.uint64)
    for _ in range(3):
        keys = (keys ^ (keys >> 31)) * np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
    return keys


def tail_index(weights: Array) -> float:
    """Hill's estimate for the largest weights. From 0.5 up, their variance looks infinite."""
    count = int(min(len(weights) / 5, 3 * np.sqrt(effective_size(weights))))
    if count < 5:
        return np.inf
    top = np.partition(weights, -count - 1)[-count - 1 :]
    return float(np.mean(np.log(top[1:] / top[0])))


def propose(proposal: Mixture | None, rng: np.random.Generator, size: int, dimension: int) -> Array:
    """Draws from a mixture, or from the prior if there is none."""
    return proposal.sample(rng, size) if proposal else rng.standard_normal((size, dimension))


def log_ratio(proposal: Mixture | None, z: Array) -> Array:
    """ln of the prior over the proposal."""
    return log_prior(z) - proposal.log_density(z) if proposal else np.zeros(len(z))


def weigh(
    target: Target,
    rng: np.random.Generator,
    proposal: Mixture | None,
    error: float,
    effective: float,
    most: float,
) -> Weighted:
    """Draw until ln Z has this `error` and the draws are worth `effective`, or `most` are spent."""
    parts: list[tuple[Array, Array, Array]] = []
    nothing = np.zeros((0, target.dimension)), np.zeros(0), np.zeros(0, dtype=int)
    result, total, wanted = (
        Weighted(*nothing, 0),
        0,
        np.ceil(effective / target.group) * target.group,
    )
    while True:
        goal = min(wanted, most, total + target.remaining())
        if goal - total < 1 or result.z.size > MAX_STORED:
            return result
        while (size := int(min(BATCH, goal - total, target.remaining()))) >= 1:
            z = propose(proposal, rng, size, target.dimension)
            try:
                log_like = target.evaluate(z)[1]
            except BudgetSpentError:
                most = total
                break
            rows = np.flatnonzero(log_like > -np.inf)
            z = z.take(rows, axis=0)
            parts.append((z, log_like[rows] + log_ratio(proposal, z), total + rows))
            total += size
        z, log_weights, position = map(np.concatenate, zip(nothing, *parts, strict=True))
        result = Weighted(z, log_weights, position, total, target.group)
        _, reached, worth = result.evidence()
        short = max((reached / error) ** 2, effective / max(worth, 1))
        if short <= 1:
            return result
        # Whole groups, and never so many that one heavy weight decides the length of the run.
        wanted = np.ceil(total * np.clip(1.1 * short, 1.2, 4) / target.group) * target.group
