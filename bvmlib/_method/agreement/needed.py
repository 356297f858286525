"""The tolerance that a curve needs in order to agree, and the points that set it."""

from collections.abc import Callable

import numpy as np

from bvmlib._checks import Array, defined_rows
from bvmlib._method.data.data import Data, layout_of
from bvmlib._method.data.noise import Noise
from bvmlib._numerics.minimax import Intervals, Norm

from .clauses import at_tolerance, clauses_of, leaves, tolerance_clauses
from .likelihood import Likelihood, Scores
from .logic import Agreement, All, AnyOf
from .rules import (
    SMALLEST_EPS,
    AverageRule,
    MeanError,
    MostlyWithin,
    ResidualRule,
    RmsError,
    Within,
)

OTHER_DRAWS = 8  # data sets that are tried too, where the nearest need not be the best
ON_LIMIT = 0.002  # how close to a limit a point must be to block: about what a search resolves
STANDS_OUT = 2  # times the average error, at which a point counts as pushing it up
BLAME_DIGITS = 4  # points whose shares of the blame differ by less stay in their order
NARROWING = 1e-10  # of an interval's width: far above rounding, and far below any tolerance

Points = tuple[int, ...]
# For the k values on a limit, given their indices and their errors' factors: their shares (k,).
Blame = Callable[[Array, Array], Array]


def nearest_data_are_best(data: Data, rule: Agreement) -> bool:
    """Whether the nearest possible data are the best case: so with rules that reward nearness."""
    near = leaves(rule, ResidualRule)
    return data.kind == "certain" or len(near) == len(leaves(rule, Agreement)) == len(
        tolerance_clauses(rule)
    )


class RequiredTolerance:
    """The tolerance that each curve needs, as something to minimise."""

    def __init__(
        self, data: Data, rule: Agreement, rng: np.random.Generator, recorded: bool = False
    ) -> None:
        self.data, self.recorded, self.rng = data, recorded, rng
        self.likelihood = Likelihood(data, at_tolerance(rule, 1.0), rng)
        self.others = (
            []
            if nearest_data_are_best(data, rule)
            else list(self.likelihood.noise.sample(rng, OTHER_DRAWS))
        )
        # What an optimiser needs: see `norms`.
        noise, rule = self.likelihood.noise, self.likelihood.rule
        self.intervals = _intervals(Noise(noise.centre, noise.side) if recorded else noise)
        clauses = [part for part in tolerance_clauses(rule) if isinstance(part, ResidualRule)]
        self.has_norms = bool(clauses)
        self.weights = _weights(clauses[0] if clauses else Within(1), len(noise.centre))
        self.is_convex = all(isinstance(part, Within | AverageRule) for part in clauses_of(rule))

    def __call__(self, predicted: Array, sigmas: Array | None = None) -> Scores:
        defined, noise = defined_rows(predicted), self.likelihood.noise
        predicted = np.where(defined[:, None], predicted, noise.centre)
        with np.errstate(all="ignore"):
            cases = [self._observed(predicted), *(noise.met(predicted, y) for y in self.others)]
            needed = np.fmin.reduce([self.likelihood.rule._needed(predicted, y) for y in cases])
        needed = np.where(defined & ~np.isnan(needed), np.maximum(needed, 0), np.inf)
        return needed, np.where(needed == 0, 0.0, -np.inf)

    def norms(self, curve: Array) -> list[Norm]:
        """Norms of the errors whose greatest is the tolerance that this curve (m,) needs.

        For a convex rule they hold for any curve. Otherwise they keep this curve's choice of clause
        under `|` and of misses under `MostlyWithin`, and leave out any `Rule` or `~`.
        """
        return _norms(self.likelihood.rule, curve, self._observed(curve))

    def blocking(self, curve: Array, tolerance: float, blame: Blame | None = None) -> Points:
        """The points that set the tolerance, those most to blame first.

        Those are the points on a limit of the rule, ranked by `blame`; and for an average, those
        with the greatest errors.
        """
        residuals = curve - self._observed(curve)
        shares, blocks = np.zeros(len(curve)), np.zeros(len(curve), dtype=bool)
        for norm in self.norms(curve) if tolerance else []:
            ratios = norm.weights * np.abs(residuals) / tolerance
            if norm.of(residuals) < (1 - ON_LIMIT) * tolerance:
                continue
            if norm.order < np.inf:
                active = np.flatnonzero(ratios >= min(STANDS_OUT, ratios.max()))
                shares[active] += ratios[active] / ratios.sum()
            else:
                active = np.flatnonzero(ratios > 1 - ON_LIMIT)
                factors = (norm.weights * np.sign(residuals))[active]
                shares[active] += blame(active, factors) if blame else 0
            blocks[active] = True

        point_of = layout_of(self.data).point_of
        points = np.unique(point_of[blocks])
        totals = np.bincount(point_of, shares).round(BLAME_DIGITS)
        return tuple(points[np.argsort(-totals[points], kind="stable")].tolist())

    def _observed(self, predicted: Array) -> Array:
        noise = self.likelihood.noise
        if self.recorded:
            return noise.met(predicted, noise.centre)
        return self.likelihood.nearest(predicted)


def _intervals(noise: Noise) -> Intervals:
    """The data's support, narrowed a hair so that a curve fitted to its edge lies inside it."""
    width = noise.high - noise.low
    margin = NARROWING * np.where(np.isfinite(width), width, np.abs(noise.centre))
    return Intervals(noise.low + margin, noise.high - margin)


def _norms(rule: Agreement, curve: Array, observed: Array) -> list[Norm]:
    if isinstance(rule, All):
        return [norm for part in rule.parts for norm in _norms(part, curve, observed)]
    if isinstance(rule, AnyOf):
        with np.errstate(all="ignore"):
            needed = [float(part._needed(curve, observed)) for part in rule.parts]
        return _norms(rule.parts[np.nan_to_num(needed, nan=np.inf).argmin()], curve, observed)
    if not isinstance(rule, ResidualRule):
        return []
    weights = _weights(rule, len(curve))
    if isinstance(rule, MostlyWithin):
        misses = np.argsort(weights * np.abs(curve - observed))[rule._required(len(curve)) :]
        weights[misses] /= rule.factor
    order = 1 if isinstance(rule, MeanError) else 2 if isinstance(rule, RmsError) else np.inf
    return [Norm(order, weights)]


def _weights(rule: ResidualRule, size: int) -> Array:
    return np.ones(size) / np.maximum(rule.eps, SMALLEST_EPS)
