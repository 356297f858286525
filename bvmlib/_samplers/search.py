"""Walking a population from the prior to the posterior (sequential Monte Carlo).

While few points agree, each stage keeps those nearest to agreement (subset simulation). After that,
each stage raises the power of a smooth likelihood (tempering). Between stages a mixture is fitted
to the survivors and used to spread them out again.
"""

from __future__ import annotations

import contextlib

import numpy as np
from scipy import optimize

from .._checks import Array
from . import mixture
from .moves import Level, Pool, Tuning, from_prior, move
from .target import BudgetSpentError, Target, effective_size, log_prior, normalise, resample

POSTERIOR = Level(0.0, 1.0)
SURVIVAL = 0.2  # share of the pool that passes each new threshold
OVERLAP = 0.3  # share of the effective size that each tempering step keeps
CONVERGED = 3e-3  # spread of the distances, over the least, at which agreement is given up
MAX_STAGES = 600
BLIND_DRAWS = 200_000  # spent on a plateau that offers no direction


class Search:
    """The state of one population. `outcome` says why it stopped short, if it did."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.target, self.rng = target, rng
        self.budget, d = target.remaining(), target.dimension
        self.fewest = 2 * d + 12
        self.walkers = int(np.clip(400 + 200 * d, 600, 1200))
        if self.budget < np.inf:
            self.walkers = int(np.clip(self.budget / (50 + 10 * d), self.fewest, 8 * self.walkers))
        self.sparse = self.budget < 12_000 + 1500 * d * d  # too few to rely on walkers alone
        self.doubts: list[str] = []
        self.landmarks: list[tuple[mixture.Component, float]] = []  # known peaks, with ln masses
        self.level, self.tuning = Level(), Tuning()
        self.mixture = mixture.Mixture([mixture.standard(d)])
        self.log_evidence, self.variance, self.stages = 0.0, 0.0, 0
        self.outcome, self.spreads = "", [np.inf]
        self.pool = from_prior(target, rng, int(min(3 * self.walkers, self.budget / 3 + 1)))
        self.first, self.struggled = self.pool, False
        self.leaders: list[Array] = []  # the best point of each stage

    def run(self, keep: float = 0) -> Search:
        """Go on to the posterior, or until no more than `keep` evaluations are left."""
        try:
            while self.level != POSTERIOR and not self.outcome:
                if 0 < self.target.remaining() < keep:
                    break
                self._stage()
        except BudgetSpentError:
            self.outcome = "budget"
        return self

    def agrees(self) -> bool:
        return self.level.threshold == 0

    def ranked(self) -> Array:
        """The pool's points, nearest to agreement first."""
        return self.pool.z[np.argsort(self.pool.distance)]

    def covers(self, peak: mixture.Component, log_density: float) -> bool:
        """Whether the mixture does justice to a peak of this height, or it is negligible."""
        pool = self.pool
        usual = self.weights() @ (
            pool.log_like + log_prior(pool.z) - self.mixture.log_density(pool.z)
        )
        mass = log_density + np.log(peak.scales * np.sqrt(2 * np.pi)).sum()
        weight = log_density - self.mixture.log_density(peak.mean[None])[0]
        return bool(weight < usual + 2 or mass < usual - 8)

    def regrow(self, seeds: list[mixture.Component]) -> None:
        """Add walkers at agreeing points that were found another way, and let them spread."""
        if not seeds or self.target.remaining() < len(seeds):
            return
        z = np.array([seed.mean for seed in seeds])
        found = Pool(z, *self.target.evaluate(z), np.full(len(z), 1 / len(z)), self.fewest)
        found = found.take(np.flatnonzero(found.distance == 0))
        if not len(found.z):
            return
        outclassed = self.pool.log_like.max() < found.log_like.max() - 10 - 2 * z.shape[1]
        if self.level == POSTERIOR and not outclassed:
            found = found.join(self.pool._replace(visits=self.weights()))
            seeds = seeds + self.mixture.pieces
        self.pool, self.mixture, self.tuning = found, mixture.backed(seeds), Tuning(jumps=0.1)
        self.level, self.outcome, self.log_evidence = POSTERIOR, "", -np.inf
        volume, settled = -np.inf, 0
        with contextlib.suppress(BudgetSpentError):
            for rounds in range(20):
                self.absorb(self.spread(self.weights()), 0.3 if rounds else 1e-3)
                before = volume
                volume = -float(self.weights() @ self.mixture.log_density(self.pool.z))
                settled = settled + 1 if abs(volume - before) < 0.2 else 0
                if settled == 2 or self.target.remaining() < self.budget / 4:
                    break

    def absorb(self, new: Pool, trust: float) -> None:
        """Add points from the same level, count the old ones by `trust`, and fit again."""
        old = self.pool._replace(effective=trust * self.pool.effective)
        old, new = (p._replace(visits=p.visits * p.effective / p.visits.sum()) for p in (old, new))
        self.pool = old.join(new)
        self.fit(self.weights(), final=True)

    def fit(self, weights: Array, *, final: bool = False) -> None:
        """Fit the mixture to the pool under new weights."""
        rows, d = np.flatnonzero(weights > 1e-9), self.target.dimension
        effective = self._worth(weights)
        if len(rows) < d + 4:
            # Too few to show a shape: keep the last one, shrunk in step with the volume.
            last = max(self.mixture.pieces, key=lambda part: part.weight)
            scales = last.scales * min(effective / self.pool.effective, 0.5) ** (1 / d)
            parts = [mixture.Component(weights[r], self.pool.z[r], last.axes, scales) for r in rows]
            self.mixture = mixture.backed(parts)
            return
        most = int(max(1000 * (1 + final), 3 * effective))
        if len(rows) > most:  # more would add time, and little else
            rows, counts = np.unique(resample(weights, most, self.rng), return_counts=True)
            weights = np.bincount(rows, counts / most, len(weights))
        awkward = self.tuning.jumps < 0.55 * 0.8**d
        patience = 2 if awkward else 0
        z = self.pool.z.take(rows, axis=0)
        points = z, weights[rows], effective
        if self.stages > 1 and effective < 4 * d * (d + 3):
            points = mixture.blended(self.mixture, *points, self.rng)
        self.mixture = mixture.fit(*points, patience, 2 * final + bool(awkward))
        if final or len(self.mixture.pieces) > 2:
            log_target = self.level.log_density(
                z, self.pool.distance[rows], self.pool.log_like[rows]
            )
            self.mixture = mixture.patched(self.mixture, z, weights[rows], log_target, effective)

    def spread(self, weights: Array, goal: float = 1.0) -> Pool:
        """Walkers drawn from the pool by weight, then moved at the current level."""
        allowed = self.target.remaining() * goal / (12 + self.target.dimension)
        # Every piece of an intricate shape needs walkers of its own.
        size = int(
            np.clip(self.walkers * len(self.mixture.pieces) / 8, self.walkers, 6 * self.walkers)
        )
        size = int(min(size, max(allowed / 3, self.fewest), self.target.remaining()))
        if size < 1:
            raise BudgetSpentError
        most = min(goal * (10 + 2 * self.target.dimension), max(allowed / size, 3))
        most = int(min(most, max(self.target.remaining() // (size + 2 + size // 256), 1)))
        start = self.pool.take(resample(weights, size, self.rng))
        start = start._replace(effective=min(self._worth(weights), size))
        steps = (min(2, most), most)
        pool, self.tuning = move(
            self.target, self.rng, start, self.level, self.mixture, self.tuning, steps, goal
        )
        return pool

    def weights(self) -> Array:
        return self.pool.visits / self.pool.visits.sum()

    def _worth(self, weights: Array) -> float:
        """How many independent points the pool is worth under these weights."""
        # Thinning a pool also breaks up its chains, so it loses less than its share.
        kept = np.sum(weights**2 / self.weights()) ** -0.5
        return min(effective_size(weights), max(self.pool.effective * kept, self.fewest))

    def _stage(self) -> None:
        threshold = self._next_threshold() if self.level.threshold else 0.0
        if self.outcome:
            return
        pool = self.pool
        log_weights = np.where(pool.distance <= threshold, np.log(self.weights()), -np.inf)
        beta = self._next_beta(log_weights) if threshold == 0 else 0.0
        if beta > self.level.beta:
            log_weights += (beta - self.level.beta) * pool.log_like
        weights, log_step = normalise(log_weights)
        self.level = Level(threshold, beta)
        self.log_evidence += log_step
        self.variance += max(np.sum(weights**2 / self.weights()) - 1, 0) / pool.effective
        self.stages += 1
        self.fit(weights)
        if self.agrees() and self.target.remaining() < 10 * self.fewest:
            self.pool = pool._replace(visits=weights).take(np.flatnonzero(weights > 1e-100))
        else:
            self._renew(weights)
        if self.stages == MAX_STAGES and threshold > 0:
            self.outcome = "far"

    def _renew(self, weights: Array) -> None:
        """Spread the survivors, and again for as long as a finer mixture helps slow walkers."""
        self.pool = self.spread(weights)
        for _ in range(3):
            if self.tuning.progress > 0.6 or self.target.remaining() < self.budget / 2:
                break
            self.struggled, pieces = True, len(self.mixture.pieces)
            self.fit(self.weights())
            if len(self.mixture.pieces) <= pieces:
                break
            self.pool = self.spread(self.weights())
        best = self.pool.log_like.argmax() if self.agrees() else self.pool.distance.argmin()
        self.leaders.append(self.pool.z[best])

    def _next_threshold(self) -> float:
        """A tighter threshold that enough points pass. On a plateau, look for more first."""
        blind = self.stages == 0 or not 1e-12 < self.level.threshold < np.inf
        patience = BLIND_DRAWS if blind else 10 * self.walkers
        if self.budget < np.inf and blind:
            patience = int(min(self.budget + 1, 10 * BLIND_DRAWS))
        while True:
            order = np.argsort(self.pool.distance)
            distance = self.pool.distance[order]
            passing = int(np.searchsorted(distance, distance[-1])) if distance[-1] else len(order)
            looked = self.pool.visits.sum()
            enough = self.fewest if self.target.remaining() > self.budget / 2 else 1
            if passing >= min(enough, len(order) / 2) or looked >= patience:
                break
            self.pool = self.pool.join(self._more(looked))
        if not passing:
            self.outcome = "flat"
            return self.level.threshold
        rank = int(np.searchsorted(np.cumsum(self.weights()[order]), SURVIVAL))
        threshold = float(distance[min(max(rank, min(self.fewest, passing // 2)), passing - 1)])
        self.spreads.append(threshold - distance[0])
        recent = self.spreads[-4:]
        # Converged above zero, rather than still feeling its way across a nearly flat region.
        if len(recent) == 4 and max(recent[1:]) < CONVERGED * distance[0]:
            self.outcome = "converged" if recent[-1] <= recent[1] else ""
        return threshold

    def _more(self, looked: float) -> Pool:
        if self.stages:
            return self.spread(self.weights(), goal=2)
        size = int(min(looked, 50_000, self.target.remaining()))
        if size < 1:
            raise BudgetSpentError
        return from_prior(self.target, self.rng, size)

    def _next_beta(self, log_weights: Array) -> float:
        """The greatest power of the likelihood that keeps enough of the pool effective."""
        inside = log_weights > -np.inf
        weights, log_like = normalise(log_weights[inside])[0], self.pool.log_like[inside]
        drop = np.minimum(log_like.max() - log_like, 1e300)
        # A stage that also tightens the threshold has used up part of its allowance.
        wanted = min(OVERLAP / np.exp(log_weights[inside]).sum(), 0.8)

        def surplus(log_step: float) -> float:
            factors = np.exp(-np.exp(log_step) * drop)
            return float((weights @ factors) ** 2 / (weights @ factors**2) - wanted)

        rest = np.log1p(-self.level.beta)
        hurried = self.target.remaining() < self.budget / 5 or self.stages >= MAX_STAGES
        if hurried or surplus(rest) >= 0:
            return 1.0
        least = np.log(0.01 / drop.max())
        return min(self.level.beta + np.exp(optimize.brentq(surplus, least, rest, xtol=0.02)), 1.0)
