"""The BVM likelihood L(α, B): the probability that data drawn from their uncertainty agree."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bvmlib._checks import Array, Seed, as_count, as_seed, defined_rows, rows_per_block
from bvmlib._errors import Estimate
from bvmlib._method.data.data import Data, check_data, layout_of, noise_of
from bvmlib._method.data.labels import in_order
from bvmlib._method.data.noise import Correlated, Normal

from .clauses import (
    aligned,
    clauses_of,
    hard_limits,
    joined,
    leaves,
    resolve_coverage,
    tolerance_clauses,
)
from .logic import Agreement, Constant, check_rule
from .rules import SMALLEST_EPS, Exact, MostlyWithin, ResidualRule, RmsError, Rule, Within
from .sums import log_few_misses, log_noncentral_chi2_cdf

GROUP = 32  # consecutive curves that share fresh data draws, and count as one in an error bar
# Fresh data sets for each curve. More cost time, and fewer make the likelihood noisier.
FRESH_VALUES, FEWEST_DRAWS, MOST_DRAWS = 1024, 8, 64
GHK_DRAWS = 4  # of the Geweke–Hajivassiliou–Keane simulator, none of whose estimates is 0
REPEATS = 400  # of a Monte Carlo likelihood, for its value at one curve
MAX_FIXED_VALUES = 50_000_000
LEAST_DISTANCE = 1e-300  # of a curve that disagrees, so that 0 always means agreement
CLOSED_FORM = "closed form"
EXACT_AND_CERTAIN = (
    "Exact agreement with certain data makes the likelihood a delta function: only a curve through "
    "every point agrees, so the evidence is zero or the posterior is singular. Use a tolerance, "
    "such as Within(eps), or give the data an uncertainty."
)

# For each curve, its distance from agreement (0 wherever L > 0) and its log-likelihood.
Scores = tuple[Array, Array]


class Likelihood:
    """Scores curves by the most exact form that the rule and the data allow.

    `predicted` has shape (curves, values). If the data's σ is unknown, `sigmas` (curves, unknowns)
    gives its value for each curve.

    Attributes:
        exact: Whether the rule has `Exact()`, which makes the likelihood a density.
        bounded: Whether the data's support is bounded, so that the likelihood can be 0.
        fixed: The K data sets (K, values) that the paper draws once, if `data_draws` asks for it.
        counting: Whether the likelihood is the share of some data draws that agree.
        noisy: Whether two evaluations of one curve can differ.
    """

    def __init__(
        self, data: Data, rule: Agreement, rng: np.random.Generator, data_draws: int | None = None
    ) -> None:
        self.noise, self.rng = noise_of(data), rng
        self.size = len(self.noise.centre)
        clauses = clauses_of(aligned(rule, data))
        self.exact = any(isinstance(clause, Exact) for clause in clauses)
        self.rule = joined([c for c in clauses if not isinstance(c, Exact)])
        if leaves(self.rule, Exact):
            raise ValueError("Exact() gives a density, not a probability: combine it only with &")
        self.bounded = data.kind == "certain" or bool(
            np.isfinite([self.noise.low, self.noise.high]).any()
        )
        self.fixed = None if data_draws is None else self._fixed_draws(data_draws)
        self.method, self._score = self._choose()  # one of the methods below
        self.counting = self._score == self._count
        self.noisy = self.method != CLOSED_FORM and self.fixed is None

    def __call__(self, predicted: Array, sigmas: Array | None = None) -> Scores:
        defined = defined_rows(predicted)
        if not defined.all():
            predicted = np.where(defined[:, None], predicted, self.noise.centre)
        with np.errstate(all="ignore"):
            distance, log_like = self._score(predicted, sigmas)
        log_like = np.where(defined & (log_like > -np.inf), log_like, -np.inf)
        distance = np.where(defined & ~np.isnan(distance), distance, np.inf)
        return np.where(log_like > -np.inf, 0.0, np.maximum(distance, LEAST_DISTANCE)), log_like

    def in_blocks(self, predicted: Array, sigmas: Array | None) -> Array:
        """The log-likelihood of many curves, found a cache-sized block at a time."""
        rows, logs = rows_per_block(self.size), []
        for start in range(0, len(predicted), rows):
            block = slice(start, min(start + rows, len(predicted)))
            logs.append(self(predicted[block], None if sigmas is None else sigmas[block])[1])
        return np.concatenate(logs)

    def nearest(self, predicted: Array) -> Array:
        """The possible data that lie closest to each curve."""
        if self.noise.kind == "certain":
            return self.noise.met(predicted, self.noise.centre)
        return np.clip(predicted, self.noise.low, self.noise.high)

    def verdicts(self, predicted: Array) -> Array:
        """Whether each curve agrees with each of K data draws, in shape (curves, K)."""
        return self._against_draws(self.rule._ratio, predicted, None) <= 1

    def needed(self, predicted: Array, sigmas: Array | None = None) -> Array:
        """The factor on the tolerance at which each curve agrees, in shape (curves, K).

        That is with each of K data draws if agreement is counted, or else with the nearest data.
        """
        defined = defined_rows(predicted)[:, None]
        predicted = np.where(defined, predicted, self.noise.centre)
        with np.errstate(all="ignore"):
            if self.counting:
                needed = self._against_draws(self.rule._needed, predicted, sigmas)
            else:
                needed = self.rule._needed(predicted, self.nearest(predicted))[:, None]
        return np.where(defined, needed, np.inf)

    def _fixed_draws(self, data_draws: int) -> Array | None:
        if self.exact:
            raise ValueError("data_draws cannot be used with Exact(): no draw would be equal")
        if self.noise.unknowns:
            raise ValueError("data_draws needs a known σ, to draw the data once. Leave it out.")
        draws = as_count(data_draws, "data_draws", 2, MAX_FIXED_VALUES // self.size)
        return None if self.noise.kind == "certain" else self.noise.sample(self.rng, draws)

    def _against_draws(
        self, measure: Callable[[Array, Array], Array], predicted: Array, sigmas: Array | None
    ) -> Array:
        """`measure` of each curve against each of K data draws, in shape (curves, K)."""
        draws = int(np.clip(FRESH_VALUES // self.size, FEWEST_DRAWS, MOST_DRAWS))
        draws = FEWEST_DRAWS if leaves(self.rule, Rule) else draws  # each is a Python call
        width = self.size * draws if self.fixed is None else self.fixed.size
        rows = min(GROUP, rows_per_block(width, 2**20))
        results = []
        for start in range(0, len(predicted), rows):
            curves = predicted[start : start + rows, None]
            noise = self.noise.given(None if sigmas is None else sigmas[start : start + rows])
            drawn = noise.sample(self.rng, draws) if self.fixed is None else self.fixed
            results.append(measure(curves, noise.met(curves, drawn)))
        return np.concatenate(results)

    def _choose(self) -> tuple[str, Callable[[Array, Array | None], Scores]]:
        """The name of the form to use, and the method that computes it."""
        rule, correlated = self.rule, isinstance(self.noise, Correlated)
        if self.exact:
            return CLOSED_FORM, self._density
        if self.noise.kind == "certain" or isinstance(rule, Constant):
            return CLOSED_FORM, self._verdict
        if self.fixed is not None:
            return f"Monte Carlo over {len(self.fixed)} fixed data draws", self._count
        if all(isinstance(clause, Within) for clause in clauses_of(rule)):
            return "conditional draws of the data" if correlated else CLOSED_FORM, self._within
        if isinstance(rule, MostlyWithin) and not correlated:
            return CLOSED_FORM, self._mostly_within
        if isinstance(rule, RmsError) and self._is_chi_squared(rule.eps):
            return CLOSED_FORM, self._rms_error
        return "Monte Carlo over fresh data draws", self._count

    def _is_chi_squared(self, eps: float | Array) -> bool:
        """Whether the errors, in units of eps, are independent normals of one spread."""
        noise = self.noise
        if noise.kind != "normal" or noise.side is not None or len(noise.unknowns) > 1:
            return False
        sigma = noise.sigma if isinstance(noise, Normal) else 1.0
        spreads = np.atleast_1d(sigma / np.maximum(eps, SMALLEST_EPS))
        return bool(np.allclose(spreads, spreads[0], rtol=1e-12, atol=0))

    def _verdict(self, predicted: Array, sigmas: Array | None) -> Scores:
        distance = self.rule._distance(predicted, self.noise.met(predicted, self.noise.centre))
        return distance, np.where(distance <= 0, 0.0, -np.inf)

    def _density(self, predicted: Array, sigmas: Array | None) -> Scores:
        log_like = self.noise.given(sigmas).log_density(predicted)
        distance = np.zeros(len(predicted))
        if self.bounded:
            distance = np.linalg.norm(predicted - self.nearest(predicted), axis=1)
        if isinstance(self.rule, Constant):
            return distance, log_like
        ratio = self.rule._ratio(predicted, predicted)
        return np.maximum(distance, ratio - 1), np.where(ratio <= 1, log_like, -np.inf)

    def _within(self, predicted: Array, sigmas: Array | None) -> Scores:
        noise, eps = self.noise.given(sigmas), np.asarray(hard_limits(self.rule))
        distance = self._distance_to_support(predicted)
        if not isinstance(noise, Correlated):
            return distance, noise.log_within(predicted, eps).sum(axis=1)
        logs = noise.log_all_within(np.repeat(predicted, GHK_DRAWS, axis=0), eps, self.rng)
        return distance, special.logsumexp(logs.reshape(-1, GHK_DRAWS), axis=1) - np.log(GHK_DRAWS)

    def _mostly_within(self, predicted: Array, sigmas: Array | None) -> Scores:
        rule, noise = self.rule, self.noise.given(sigmas)
        assert isinstance(rule, MostlyWithin)
        outer = noise.log_within(predicted, np.asarray(rule.eps * rule.factor))
        inner = noise.log_within(predicted, np.asarray(rule.eps))
        # Given that a point is within the outer limit, ln of the probability of the inner one.
        hit = np.where(outer > -np.inf, np.minimum(inner - outer, 0), -np.inf)
        enough = log_few_misses(hit, self.size - rule._required(self.size))
        return self._distance_to_support(predicted), outer.sum(axis=1) + enough

    def _rms_error(self, predicted: Array, sigmas: Array | None) -> Scores:
        rule, noise = self.rule, self.noise.given(sigmas)
        assert isinstance(rule, RmsError) and isinstance(noise, Normal)
        z = (predicted - noise.centre) / noise.sigma
        limit = self.size * (rule.eps / noise.sigma)[..., 0] ** 2
        log_like = log_noncentral_chi2_cdf(limit, self.size, np.einsum("ij,ij->i", z, z))
        return self._distance_to_support(predicted), log_like

    def _count(self, predicted: Array, sigmas: Array | None) -> Scores:
        ratios = self._against_draws(self.rule._ratio, predicted, sigmas)
        return np.fmin.reduce(ratios, axis=1) - 1, np.log(np.mean(ratios <= 1, axis=1))

    def _distance_to_support(self, predicted: Array) -> Array:
        """How far each curve is from agreeing with even the nearest possible data."""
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
    """ln L(α, B): the probability that data drawn from their uncertainty agree with a curve.

    Args:
        predicted: A curve in the shape of y, or a stack of them.
        data: The observations. Their σ must be known.
        agreement: The rule.
        seed: An integer or a `Generator`, for a likelihood that is found by Monte Carlo.
        data_draws: Use the paper's estimator, with this many data sets.

    Returns:
        A named pair of `.value` and its standard `.error`, for the curve or for each. The error is
        0 for a closed form, and infinite if Monte Carlo met no agreeing data.

    Examples:
        >>> data = bvm.Data.uniform([0], low=[0], high=[4])
        >>> print(f"{np.exp(bvm.log_likelihood([2], data, bvm.Within(1)).value):.2f}")
        0.50
    """
    check_data(data)
    check_rule(agreement)
    layout = layout_of(data)
    if np.ndim(predicted) <= data.y.ndim:  # the rows of a stack are curves, and not points
        predicted = layout.in_row_order(predicted, "predicted")
    curves = in_order(predicted, layout.y_names, "predicted")
    stacked = curves.shape != data.y.shape
    if stacked and curves.shape[1:] != data.y.shape:
        raise ValueError(f"predicted has shape {curves.shape}, but y has shape {data.y.shape}")
    flat = np.atleast_2d(layout.flat(curves))
    rule = resolve_coverage(agreement, flat if stacked else None, data)
    likelihood = Likelihood(data, rule, np.random.default_rng(as_seed(seed)), data_draws)
    if likelihood.exact and data.kind == "certain":
        raise ValueError(EXACT_AND_CERTAIN)
    value, error = estimate_likelihood(likelihood, flat)
    return Estimate(value, error) if stacked else Estimate(float(value[0]), float(error[0]))


def estimate_likelihood(
    likelihood: Likelihood, curves: Array, sigmas: Array | None = None, repeats: int = REPEATS
) -> Scores:
    """Each curve's log-likelihood and its error, averaging a noisy likelihood over many calls."""
    repeats = repeats if likelihood.noisy else 1
    logs = np.array([likelihood(curves, sigmas)[1] for _ in range(repeats)])
    value = special.logsumexp(logs, axis=0) - np.log(repeats)
    with np.errstate(all="ignore"):
        if likelihood.noisy:
            error = np.exp(logs - value).std(axis=0, ddof=1) / np.sqrt(repeats)
        elif likelihood.fixed is not None:
            error = np.sqrt(np.expm1(-value) / (len(likelihood.fixed) - 1))  # binomial
        else:
            return value, np.zeros(len(value))
    return value, np.where(value > -np.inf, error, np.inf)


def residual_scale(likelihood: Likelihood, sigmas: Array | None = None) -> Array:
    """The scale of each value's residual: the tolerance plus half the data's 95 % interval."""
    noise = likelihood.noise if sigmas is None else likelihood.noise.given(sigmas)
    limits = [
        rule.eps for rule in tolerance_clauses(likelihood.rule) if isinstance(rule, ResidualRule)
    ]
    return (noise.quantile(0.975) - noise.quantile(0.025)) / 2 + (limits[0] if limits else 0.0)
