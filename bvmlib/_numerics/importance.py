"""Importance sampling: the evidence, its error bar, and the posterior's draws.

Each draw z from a proposal q has the weight prior(z) × L(z) / q(z), and Z is the mean weight. The
draws are independent and their proposal is fixed beforehand, so the estimate is unbiased however
poorly the search mixed. A poor proposal shows as uneven weights.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .mixture import Mixture
from .reliability import about_weights
from .target import BudgetSpentError, Target, log_prior
from .weights import effective_size, normalise, resample

BATCH = 8192  # draws at a time, which bounds the memory that the mixture's density takes
MAX_STORED = 20_000_000  # coordinates held in memory

# Each round multiplies the number of draws by what seems to be needed, but:
MARGIN = 1.1  # a little more, to save a further round
MIN_GROWTH = 1.2  # by enough to be worth a round
MAX_GROWTH = 4  # never so much that one heavy weight decides the length of the run

TINY = 1e-300  # keeps 0 / 0 from a parameter that does not vary
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, which mixes bits well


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
        groups = max(self.total / self.group, 2)
        variance = self._scatter(weights) * groups / (groups - 1)
        # Even if every draw weighs the same, the next one might not.
        error = max(float(np.sqrt(variance)), 1 / self.total)
        return log_sum - float(np.log(self.total)), error, effective_size(weights)

    def _scatter(self, weights: Array) -> float:
        """The sum of squares of each independent share of the weight, less its expected value."""
        if self.group == 1:
            return max(weights @ weights - 1 / self.total, 0)
        if self.total < 2 * self.group:
            return 0.5  # too few groups to show a scatter; this gives an error of 1
        # Draws that share their noise are not independent, but the sums of their groups are.
        # A budget can cut the last group short.
        sizes = np.diff(np.r_[0 : self.total : self.group, self.total])
        sums = np.bincount(self.position // self.group, weights, minlength=len(sizes))
        return float(np.sum((sums - sizes / self.total) ** 2))

    def doubt(self) -> str:
        """Why the error bar is not to be trusted, or nothing."""
        return about_weights(normalise(self.log_weights)[0], self.total)

    def equalised(self, size: int, rng: np.random.Generator) -> tuple[Array, float]:
        """Equally weighted draws, and how many independent ones they are worth."""
        weights = normalise(self.log_weights)[0]
        rows = np.sort(resample(weights, size, rng))
        # Each copy of a draw has its own lasting place in a random order. So the first few draws
        # change little when the weights do, and a picture of them does not jitter.
        copy = np.arange(size) - np.searchsorted(rows, rows)
        keys = _scrambled(self.position[rows] + (copy << 32) + rng.integers(2**62))
        z = self.z.take(rows[np.argsort(keys)], axis=0)
        return z, _resampled_worth(self.z, weights, size)


def _resampled_worth(z: Array, weights: Array, size: int) -> float:
    """How many independent draws would give as good a mean, in the parameter that fares worst."""
    # A draw adds variance by its weight, and by the rounding of that to a whole number of copies.
    fraction = weights * size % 1
    variances = weights**2 + fraction * (1 - fraction) / size**2
    # Heavy weights tend to lie far out, where they move a mean more than their number suggests.
    squares = (z - weights @ z) ** 2
    by_parameter = variances @ squares / (weights @ squares + TINY)
    return float(1 / np.max(by_parameter, initial=variances.sum()))


def _scrambled(numbers: Array) -> Array:
    """A hash of each number, by rounds of shifting and multiplying."""
    keys = numbers.astype(np.uint64)
    for _ in range(3):
        keys = (keys ^ (keys >> 31)) * GOLDEN
    return keys


def log_ratio(proposal: Mixture | None, z: Array) -> Array:
    """ln of the prior over the proposal. None stands for the prior."""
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
    draws = Weighted(np.zeros((0, target.dimension)), np.zeros(0), np.zeros(0, dtype=int), 0)
    wanted = effective
    while draws.z.size <= MAX_STORED:
        whole_groups = np.ceil(wanted / target.group) * target.group
        count = min(min(whole_groups, most) - draws.total, target.remaining())
        if count < 1:
            break
        batches = [draws]
        try:
            for batch in _batches(target, rng, proposal, count):
                batches.append(batch)
        except BudgetSpentError:
            return _joined(batches, target.group)
        draws = _joined(batches, target.group)

        _, reached, worth = draws.evidence()
        shortfall = effective / max(worth, 1)
        if reached > error:  # both can be infinite
            shortfall = max(shortfall, (reached / error) ** 2)
        if shortfall <= 1:
            break
        wanted = draws.total * np.clip(MARGIN * shortfall, MIN_GROWTH, MAX_GROWTH)
    return draws


def _batches(
    target: Target, rng: np.random.Generator, proposal: Mixture | None, count: float
) -> Iterator[Weighted]:
    """Up to `count` weighted draws, a batch at a time."""
    while (size := int(min(BATCH, count, target.remaining()))) >= 1:
        z = (
            proposal.sample(rng, size)
            if proposal
            else rng.standard_normal((size, target.dimension))
        )
        log_like = target.evaluate(z)[1]
        rows = np.flatnonzero(log_like > -np.inf)
        z = z.take(rows, axis=0)
        yield Weighted(z, log_like[rows] + log_ratio(proposal, z), rows, size)
        count -= size


def _joined(batches: list[Weighted], group: int) -> Weighted:
    positions, total = [], 0
    for batch in batches:
        positions.append(total + batch.position)
        total += batch.total
    z = np.concatenate([batch.z for batch in batches])
    log_weights = np.concatenate([batch.log_weights for batch in batches])
    return Weighted(z, log_weights, np.concatenate(positions), total, group)
