"""Findings in the posterior: separate modes, a prior that binds, and what is not learnt."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, special, stats

from bvmlib._checks import Array
from bvmlib._method.model.coordinates import Coordinates
from bvmlib._method.prediction import Predictor

from .regression import TINY, Estimates

PRIOR_DRAWS = 20_000
FEW_VALUES = 20  # draws with no more distinct values than this are not from a continuum
TAIL, NEAR_TAIL = 0.005, 0.05  # of a prior: what it hardly allows, and where it holds a fit back
PRIOR_LEVEL = 0.005
WINDOW, LEAST_WINDOW = 0.02, 12  # the share and the number of draws that a density is taken from
VALLEY = 10  # between two modes the density falls by this factor, as for normals 5 sd apart
UNLEARNT = 0.8  # the share of a prior's variance that is still there, or 90 % of its spread
COLLINEAR = 2e-3  # derivatives that differ by less are the same, to a finite difference's accuracy
TAKES_PART = 0.3  # of the largest share in a combination


class Finding(NamedTuple):
    kind: str
    subject: str
    message: str


class Parameters:
    """The model's free parameters. `draws` and `prior` have a column for each."""

    def __init__(self, predictor: Predictor, rng: np.random.Generator) -> None:
        self.names = np.array(predictor.arguments.free, dtype=object)
        self.draws = self.prior = predictor.theta(predictor.size)[:, : len(self.names)]
        self.coordinates: Coordinates | None = None
        try:
            coordinates = Coordinates(predictor.result.priors)
            self.prior = coordinates.theta(coordinates.sample(rng, PRIOR_DRAWS))
            self.coordinates, discrete = coordinates, coordinates.discrete
        except (TypeError, ValueError):  # as a saved result raises for what it only describes
            distinct = np.array([len(np.unique(column)) for column in self.draws.T])
            discrete = (distinct <= FEW_VALUES) | ~np.any(self.draws % 1, axis=0)
        self.spread, self.prior_spread = (stats.iqr(a, axis=0) for a in (self.draws, self.prior))
        self.continuous = ~discrete & (self.spread > 0)
        self.bounds = np.quantile(np.vstack([self.prior, self.draws]), [0, 1], axis=0)
        valleys = {i: _valley(self.draws[:, i]) for i in np.flatnonzero(self.continuous)}
        self.valleys = {i: valley for i, valley in valleys.items() if valley is not None}

    def allowed(self, theta: Array) -> Array:
        """Which rows of theta meet the priors' constraints."""
        return self.coordinates.allowed(theta) if self.coordinates else np.ones(len(theta), bool)

    def modes(self) -> Iterator[Finding]:
        for column, valley in list(self.valleys.items())[:1]:
            draws, names = self.draws[:, column], ", ".join(self.names[list(self.valleys)])
            below, above = draws[draws < valley], draws[draws >= valley]
            message = (
                f"Separate ranges of {names} agree with the data: {self.names[column]} is near "
                f"{np.median(below):.3g} in {len(below) / len(draws):.0%} of the draws, and near "
                f"{np.median(above):.3g} in the rest. So do not quote the mean or the spread. If "
                "the ranges are copies, as for a sign or an angle, choose a prior that holds one "
                "whole copy. Otherwise add a measurement that tells them apart."
            )
            yield Finding("modes", names, message)

    def held_back(self, theta: Array, estimates: Estimates) -> Iterator[Finding]:
        """The score test at `theta`, the best fit that the priors allow."""
        if self.coordinates is None:
            return
        step, errors, covariance, freedom = estimates
        t, facts = stats.t.isf(PRIOR_LEVEL, freedom), {}
        for sign, side in (-1, "lower"), (1, "higher"):
            near, edge = np.quantile(sign * self.prior, [1 - NEAR_TAIL, 1 - TAIL], axis=0)
            # A flat prior has no tail: with this margin, its edge is its bound.
            edge += NEAR_TAIL * self.prior_spread
            edge = np.minimum(edge, np.max(sign * self.bounds, axis=0))
            # Strong data overrule a prior's tail, and then nothing is held back.
            beyond = sign * (theta + step) - np.maximum(edge, sign * self.draws.mean(axis=0))
            for i in np.flatnonzero((sign * theta > near) & (beyond > t * errors)):
                facts[self.names[i]] = f"{self.names[i]} {side} than {sign * edge[i]:.2g}"
        physical = "If the limit is physical, the model is missing something."
        if names := ", ".join(facts):
            message = (
                f"The prior holds {names} back. It hardly allows {' or '.join(facts.values())}, "
                "where the data are fitted clearly better. Widen the prior on that side, and check "
                f"its units. {physical}"
            )
            yield Finding("prior", names, message)
        elif self.coordinates.constraints:
            # The points of the confidence region at which each parameter is least and greatest.
            extremes = t * covariance / errors.clip(TINY)[:, None]
            region = theta + step + np.vstack([extremes, -extremes])
            if not self.allowed(region.clip(*self.bounds)).any():
                names = ", ".join({n: 0 for c in self.coordinates.constraints for n in c.names})
                message = (
                    f"The priors' constraint holds {names} back: the data are fitted clearly "
                    f"better where it fails. Check it, or leave it out. {physical}"
                )
                yield Finding("prior", names, message)

    def unlearnt(self, jacobian: Array | None, excused: Array, exact: bool) -> Iterator[Finding]:
        """`excused` (parameters,) marks those whose spread another finding explains."""
        judged = (np.ptp(self.prior, axis=0) > 0) & ~excused
        judged[list(self.valleys)] = False
        if not judged.any():
            return
        prior = self.prior[:, judged]
        after, before = _normal_scores(self.draws[:, judged], prior), _normal_scores(prior, prior)
        alone = after.var(axis=0) >= UNLEARNT * before.var(axis=0)
        if names := ", ".join(self.names[judged][alone]):
            message = (
                f"The data say next to nothing about {names}: the spread is still that of the "
                "prior, so do not quote it as measured. Fix it at a known value, or measure where "
                f"it has more effect{'' if exact else ', or tighten the tolerance'}."
            )
            yield Finding("unlearnt", names, message)
        slopes = None if jacobian is None else jacobian[:, judged][:, ~alone]
        joint = _combination(after[:, ~alone], before[:, ~alone], slopes)
        if names := ", ".join(self.names[judged][~alone][joint]):
            message = (
                f"The data fix only a combination of {names}: a change in one is made up for by "
                "the rest, as far as the priors allow. Fix one of them at a known value, or add a "
                "measurement that tells them apart."
            )
            yield Finding("unlearnt", names, message)


def _valley(draws: Array) -> float | None:
    """A value that divides two modes, by the nearest-neighbour estimate of the density."""
    values = np.unique(draws)
    window = max(int(WINDOW * len(values)), LEAST_WINDOW)
    if len(values) <= 3 * window:
        return None
    widths = values[window:] - values[:-window]
    left, right = np.minimum.accumulate(widths), np.minimum.accumulate(widths[::-1])[::-1]
    depths = widths / np.maximum(left, right)
    if depths.max() < VALLEY:
        return None
    inside = values[depths.argmax() :][: window + 1]
    return float(inside[np.diff(inside).argmax() + 1])


def _combination(after: Array, before: Array, jacobian: Array | None) -> Array:
    """The columns in any direction that keeps its prior variance, or leaves the curve alone."""
    if after.shape[1] < 2:
        return np.zeros(0, dtype=int)
    kept, axes = linalg.eigh(np.cov(after.T), np.cov(before.T))
    directions = axes[:, kept >= UNLEARNT]
    if jacobian is not None and not directions.size and np.any(jacobian, axis=0).all():
        # A bent or short ridge keeps less of the variance, but the derivatives along it cancel.
        columns = jacobian / np.linalg.norm(jacobian, axis=0)
        squares, axes = np.linalg.eigh(columns.T @ columns)
        directions = axes[:, squares < COLLINEAR**2]
    shares = np.linalg.norm(directions, axis=1)
    return np.flatnonzero(shares > TAKES_PART * shares.max())


def _normal_scores(values: Array, prior: Array) -> Array:
    """Each column on the scale where its prior is a standard normal, however heavy its tails."""
    ranks = [
        np.searchsorted(known, column) + np.searchsorted(known, column, "right")
        for column, known in zip(values.T, np.sort(prior, axis=0).T, strict=True)
    ]
    return special.ndtri((np.column_stack(ranks) + 1) / (2 * len(prior) + 2))
