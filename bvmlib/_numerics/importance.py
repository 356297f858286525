"""Importance sampling: the evidence, its standard error, and the posterior's draws.

Each draw z from a proposal q has the weight prior(z) × L(z) / q(z), and Z is the mean weight. The
draws are independent and their proposal is fixed beforehand, so the estimate is unbiased however
poorly the search mixed. A poor proposal shows as uneven weights.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .mixture import Proposal
from .reliability import diagnose_weights
from .target import BudgetSpentError, Target, log_prior
from .weights import effective_sample_size, normalise, resample

BATCH = 8192  # draws at a time, which bounds the memory that the mixture's density takes
MAX_STORED = 20_000_000  # coordinates held in memory

# Each round multiplies the number of draws by the factor that seems to be needed, but:
MARGIN = 1.1  # a little more, to save a further round
MIN_GROWTH = 1.2  # by enough to justify a round
MAX_GROWTH = 4  # never by so much that one heavy weight decides the length of the run

TINY = 1e-300  # keeps 0 / 0 from a parameter that does not vary
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, which mixes bits well


class Evidence(NamedTuple):
    log_value: float  # ln Z
    error: float  # the standard error of ln Z
    ess: float  # of the weights behind it


class ImportanceSample(NamedTuple):
    """Out of `total` importance draws, the n whose weight is not 0."""

    z: Array  # (n, d)
    log_weights: Array  # (n,)
    position: Array  # (n,), the index of each among all the draws
    total: int
    group: int = 1  # as in `Target`

    def evidence(self) -> Evidence:
        """Z is the mean weight, and the error of ln Z is that mean's relative standard error."""
        weights, log_sum = normalise(self.log_weights)
        if log_sum == -np.inf:
            return Evidence(-np.inf, np.inf, 0.0)
        groups = max(self.total / self.group, 2)
        variance = self._squared_deviations(weights) * groups / (groups - 1)
        # Even if every draw has the same weight, the next one might not.
        error = max(float(np.sqrt(variance)), 1 / self.total)
        return Evidence(log_sum - float(np.log(self.total)), error, effective_sample_size(weights))

    def _squared_deviations(self, weights: Array) -> float:
        """The sum over groups of (its normalised weight − its share of the draws)²."""
        if self.group == 1:
            return max(weights @ weights - 1 / self.total, 0)
        if self.total < 2 * self.group:
            return 0.5  # too few groups to estimate a variance; this gives an error of 1
        # Draws that share their noise are not independent, but the sums of their groups are.
        # A budget can cut the last group short.
        sizes = np.diff(np.r_[0 : self.total : self.group, self.total])
        sums = np.bincount(self.position // self.group, weights, minlength=len(sizes))
        return float(np.sum((sums - sizes / self.total) ** 2))

    def diagnosis(self) -> str:
        """Why the standard error is not to be trusted, or an empty string."""
        return diagnose_weights(normalise(self.log_weights)[0], self.total)

    def resampled(self, size: int, rng: np.random.Generator) -> tuple[Array, float]:
        """Equally weighted draws (size, d), and their ESS."""
        weights = normalise(self.log_weights)[0]
        rows = np.sort(resample(weights, size, rng))
        # The order comes from a hash of each draw's position and copy number. So the first few
        # draws change little when the weights do, and a plot of them does not jitter.
        copy = np.arange(size) - np.searchsorted(rows, rows)
        keys = _hash(self.position[rows] + (copy << 32) + rng.integers(2**62))
        z = self.z.take(rows[np.argsort(keys)], axis=0)
        return z, _resampled_ess(self.z, weights, size)


def _resampled_ess(z: Array, weights: Array, size: int) -> float:
    """The least ESS for the mean of any column of z (n, d), after resampling by `weights` (n,)."""
    # A draw adds variance by its weight, and by the rounding of that to a whole number of copies.
    fraction = weights * size % 1
    variances = weights**2 + fraction * (1 - fraction) / size**2
    # Heavy weights tend to lie far out, where they move a mean more than Kish's ESS suggests.
    squares = (z - weights @ z) ** 2
    by_parameter = variances @ squares / (weights @ squares + TINY)
    return float(1 / np.max(by_parameter, initial=variances.sum()))


def _hash(numbers: Array) -> Array:
    keys = numbers.astype(np.uint64)
    for _ in range(3):
        keys = (keys ^ (keys >> 31)) * GOLDEN
    return keys


def log_ratio(proposal: Proposal, z: Array) -> Array:
    """ln(prior / proposal) at each row of z (n, d)."""
    return log_prior(z) - proposal.log_density(z)


def importance_sample(
    target: Target,
    rng: np.random.Generator,
    proposal: Proposal,
    error: float,
    ess: float,
    max_draws: float,
) -> ImportanceSample:
    """Draw until ln Z has this standard `error` and the weights this `ess`, or `max_draws` end."""
    draws = ImportanceSample(
        np.zeros((0, target.dimension)), np.zeros(0), np.zeros(0, dtype=int), 0
    )
    wanted = ess
    while draws.z.size <= MAX_STORED:
        whole_groups = np.ceil(wanted / target.group) * target.group
        count = min(min(whole_groups, max_draws) - draws.total, target.remaining())
        if count < 1:
            break
        batches = [draws]
        try:
            for batch in _batches(target, rng, proposal, count):
                batches.append(batch)
        except BudgetSpentError:
            return _joined(batches, target.group)
        draws = _joined(batches, target.group)

        reached = draws.evidence()
        shortfall = ess / max(reached.ess, 1)
        if reached.error > error:  # both can be infinite
            shortfall = max(shortfall, (reached.error / error) ** 2)
        if shortfall <= 1:
            break
        wanted = draws.total * np.clip(MARGIN * shortfall, MIN_GROWTH, MAX_GROWTH)
    return draws


def _batches(
    target: Target, rng: np.random.Generator, proposal: Proposal, count: float
) -> Iterator[ImportanceSample]:
    """Up to `count` weighted draws, a batch at a time."""
    while (size := int(min(BATCH, count, target.remaining()))) >= 1:
        z = proposal.sample(rng, size)
        _, log_like = target.evaluate(z)
        rows = np.flatnonzero(log_like > -np.inf)
        z = z.take(rows, axis=0)
        yield ImportanceSample(z, log_like[rows] + log_ratio(proposal, z), rows, size)
        count -= size


def _joined(batches: list[ImportanceSample], group: int) -> ImportanceSample:
    positions, total = [], 0
    for batch in batches:
        positions.append(total + batch.position)
        total += batch.total
    z = np.concatenate([batch.z for batch in batches])
    log_weights = np.concatenate([batch.log_weights for batch in batches])
    return ImportanceSample(z, log_weights, np.concatenate(positions), total, group)
