"""The BVM likelihood L(α, B): the probability that data drawn from their uncertainty agree."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._checks import Array, Seed, as_array, as_count, as_seed, defined_rows, rows_per_block
from .._data import Correlated, Data, check_data, noise_of
from .._errors import Estimate
from .clauses import clauses_of, joined, leaves, settled, shaped
from .rules import Agreement, Constant, Exact, Graded, MostlyWithin, Rule, Within, check_rule

GROUP = 32  # consecutive curves that share fresh data draws; error bars treat them as one
TOUCHING = 1e-300  # the distance of a curve that disagrees by no measurable amount
EXACT_AND_CERTAIN = (
    "Exact agreement with certain data makes the likelihood a delta function: only a curve through "
    "every point agrees, so the evidence is zero or the posterior is singular. Use a tolerance, "
    "such as Within(eps), or give the data an uncertainty."
)

Scores = tuple[Array, Array]  # distance from agreement (0 if none), and log-likelihood


class Likelihood:
    """Scores a stack of curves by the most exact form that the rule and the data allow."""

    def __init__(
        self, data: Data, rule: Agreement, rng: np.random.Generator, data_draws: int | None = None
    ) -> None:
        self.noise, self.rng, self.size = noise_of(data), rng, data.y.size
        clauses = clauses_of(shaped(rule, data))
        self.exact = any(isinstance(clause, Exact) for clause in clauses)
        self.rule = joined([c for c in clauses if not isinstance(c, Exact)])
        if leaves(self.rule, Exact):
            raise ValueError("Exact() gives a density, not a probability: combine it only with &")
        self.bounded = bool(np.isfinite([self.noise.low, self.noise.high]).any())
        self.fixed: Array | None = None
        if data_draws is not None:
            if self.exact:
                raise ValueError("data_draws cannot be used with Exact(): no draw would be equal")
            draws = as_count(data_draws, "data_draws", 2, 50_000_000 // self.size)
            self.fixed = None if data.kind == "certain" else self.noise.sample(rng, draws)
        self.method, self._score = self._choose()
        self.counting = self.method.startswith("Monte Carlo")
        self.noisy = self.method != "closed form" and self.fixed is None

    def __call__(self, predicted: Array) -> Scores:
        defined = defined_rows(predicted)
        if not defined.all():
            predicted = np.where(defined[:, None], predicted, self.noise.centre)
        with np.errstate(all="ignore"):
            distance, log_like = self._score(predicted)
        log_like = np.where(defined & (log_like > -np.inf), log_like, -np.inf)
        distance = np.where(defined & ~np.isnan(distance), distance, np.inf)
        return np.where(log_like > -np.inf, 0.0, np.maximum(distance, TOUCHING)), log_like

    def nearest(self, predicted: Array) -> Array:
        """The possible data that lie closest to each curve."""
        if self.noise.kind == "certain":
            return self.noise.centre
        return np.clip(predicted, self.noise.low, self.noise.high)

    def verdicts(self, predicted: Array) -> Array:
        """Whether each curve agrees with each of K data draws, in shape (B, K)."""
        return self._against_draws(self.rule._ratio, predicted) <= 1

    def needed(self, predicted: Array) -> Array:
        """The factor on the tolerance at which each curve agrees, in shape (B, K).

        That is with each of K data draws if agreement is counted, or else with the nearest data.
        """
        defined = defined_rows(predicted)[:, None]
        predicted = np.where(defined, predicted, self.noise.centre)
        with np.errstate(all="ignore"):
            if self.counting:
                needed = self._against_draws(self.rule._needed, predicted)
            else:
                needed = self.rule._needed(predicted, self.nearest(predicted))[:, None]
        return np.where(defined, needed, np.inf)

    def _against_draws(self, measure: Callable[[Array, Array], Array], predicted: Array) -> Array:
        """`measure` of each curve against each of K data draws, in shape (B, K)."""
        by_hand = leaves(self.rule, Rule)
        draws = 8 if by_hand else int(np.clip(1024 // self.size, 8, 64))
        width = self.size * draws if self.fixed is None else self.fixed.size
        rows = min(GROUP, rows_per_block(width, 2**20))
        results = []
        for start in range(0, len(predicted), rows):
            drawn = self.noise.sample(self.rng, draws) if self.fixed is None else self.fixed
            results.append(measure(predicted[start : start + rows, None], drawn))
        return np.concatenate(results)

    def _choose(self) -> tuple[str, Callable[[Array], Scores]]:
        rule, correlated = self.rule, isinstance(self.noise, Correlated)
        if self.exact:
            return "closed form", self._density
        if self.noise.kind == "certain" or isinstance(rule, Constant):
            return "closed form", self._verdict
        if self.fixed is not None:
            return f"Monte Carlo over {len(self.fixed)} fixed data draws", self._count
        if all(isinstance(clause, Within) for clause in clauses_of(rule)):
            return "conditional draws of the data" if correlated else "closed form", self._within
        if isinstance(rule, MostlyWithin) and not correlated:
            return "closed form", self._mostly_within
        return "Monte Carlo over fresh data draws", self._count

    def _verdict(self, predicted: Array) -> Scores:
        distance = self.rule._distance(predicted, self.noise.centre)
        return distance, np.where(distance <= 0, 0.0, -np.inf)

    def _density(self, predicted: Array) -> Scores:
        log_like, distance = self.noise.log_density(predicted), np.zeros(len(predicted))
        if self.bounded:
            distance = np.linalg.norm(predicted - self.nearest(predicted), axis=1)
        if isinstance(self.rule, Constant):
            return distance, log_like
        ratio = self.rule._ratio(predicted, predicted)
        return np.maximum(distance, ratio - 1), np.where(ratio <= 1, log_like, -np.inf)

    def _within(self, predicted: Array) -> Scores:
        limits = [clause.eps for clause in clauses_of(self.rule) if isinstance(clause, Graded)]
        eps = np.asarray(reduce(np.minimum, limits))
        if isinstance(self.noise, Correlated):
            logs = self.noise.log_all_within(np.repeat(predicted, 4, axis=0), eps, self.rng)
            return self._gap(predicted), special.logsumexp(logs.reshape(-1, 4), axis=1) - np.log(4)
        return self._gap(predicted), self.noise.log_within(predicted, eps).sum(axis=1)

    def _mostly_within(self, predicted: Array) -> Scores:
        rule = self.rule
        assert isinstance(rule, MostlyWithin)
        outer = self.noise.log_within(predicted, np.asarray(rule.eps * rule.factor))
        inner = self.noise.log_within(predicted, np.asarray(rule.eps))
        hit = np.where(outer > -np.inf, np.minimum(inner - outer, 0), -np.inf)
        enough = _log_few_misses(hit, self.size - rule._required(self.size))
        return self._gap(predicted), outer.sum(axis=1) + enough

    def _count(self, predicted: Array) -> Scores:
        ratios = self._against_draws(self.rule._ratio, predicted)
        return np.fmin.reduce(ratios, axis=1) - 1, np.log(np.mean(ratios <= 1, axis=1))

    def _gap(self, predicted: Array) -> Array:
        if not self.bounded:
            return np.zeros(len(predicted))
        return self.rule._distance(predicted, self.nearest(predicted))


def log_likelihood(
    predicted: ArrayLike,
    data: Data,
    agreement: Agreement,
    *,
    seed: Seed = None,
    data_draws: int | None = None,
) -> Estimate:
    """ln L(α, B) of one curve, or of each in a stack, with its standard error.

    The error is 0 for a closed form, and infinite if Monte Carlo met no agreeing data.
    """
    check_data(data)
    check_rule(agreement)
    curves = as_array(predicted, "predicted")
    stacked = curves.shape != data.y.shape
    if stacked and curves.shape[1:] != data.y.shape:
        raise ValueError(f"predicted has shape {curves.shape}, but y has shape {data.y.shape}")
    rule = settled(agreement, curves if stacked else None, data.y)
    likelihood = Likelihood(data, rule, np.random.default_rng(as_seed(seed)), data_draws)
    if likelihood.exact and data.kind == "certain":
        raise ValueError(EXACT_AND_CERTAIN)
    value, error = repeated(likelihood, curves.reshape(-1, data.y.size))
    return Estimate(value, error) if stacked else Estimate(float(value[0]), float(error[0]))


def repeated(likelihood: Likelihood, curves: Array) -> Scores:
    """Each curve's log-likelihood and its error, averaging a noisy likelihood over many calls."""
    repeats = 400 if likelihood.noisy else 1
    logs = np.array([likelihood(curves)[1] for _ in range(repeats)])
    value = special.logsumexp(logs, axis=0) - np.log(repeats)
    with np.errstate(all="ignore"):
        if likelihood.noisy:
            error = np.exp(logs - value).std(axis=0, ddof=1) / np.sqrt(repeats)
        elif likelihood.fixed is not None:
            error = np.sqrt(np.expm1(-value) / (len(likelihood.fixed) - 1))  # binomial
        else:
            return value, np.zeros(len(value))
    return value, np.where(value > -np.inf, error, np.inf)


def _log_few_misses(log_hit: Array, allowed: int) -> Array:
    """ln P(at most `allowed` misses) among independent points: a Poisson binomial sum."""
    log_miss = np.log(-np.expm1(log_hit))
    # Weighting every miss alike moves the bulk to `allowed`, where it cannot underflow.
    odds = np.clip(log_miss - log_hit, -700, 700)
    low, tilt = np.full((len(odds), 1), -750.0), np.zeros((len(odds), 1))
    for _ in range(14 if odds.shape[1] > 20 or odds.max() > 20 else 0):
        middle = (low + tilt) / 2
        few = special.expit(odds + middle).sum(axis=1, keepdims=True) < allowed + 0.5
        low, tilt = np.where(few, middle, low), np.where(few, tilt, middle)
    log_total = np.logaddexp(log_hit, log_miss + tilt)
    hit, miss = np.exp(log_hit - log_total).T, np.exp(log_miss + tilt - log_total).T
    chances = np.zeros((allowed + 1, len(odds)))
    chances[0] = 1
    for point in range(len(hit)):
        missed = chances[:-1] * miss[point]
        chances *= hit[point]
        chances[1:] += missed
    untilt = np.exp(tilt.T * np.arange(allowed, -1, -1)[:, None])
    return np.log((chances * untilt).sum(axis=0)) + log_total.sum(axis=1) - allowed * tilt[:, 0]
