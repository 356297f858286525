"""Findings in the residuals of the least-squares fit: outliers, and a trend.

Scatter often grows with the value, and then the largest values would look like both. So each must
show whether the scatter is taken to be even or to grow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bvmlib._checks import Array

CHANCE = 0.02  # of a false alarm, for each kind
MOST_OUTLIERS = 2
STANDS_OUT = 2  # times the largest of the other residuals
SPARE = 3  # values beyond the parameters, to judge the scatter by
DEGREES = 1, 2, 3, 6  # of the polynomials that a trend is sought among
EXPLAINED = 0.2  # of the squares: with thousands of points, every real model has some trend
EVEN_PART = 0.1  # of the largest value: even a growing scatter does not vanish


class Misfit(NamedTuple):
    """Data less curve, and the curve's slopes, both in units of each value's room."""

    residuals: Array
    slopes: Array
    sizes: Array  # of the curve, in the same units

    def take(self, rows: Array) -> Misfit:
        return Misfit(*(part[rows] for part in self))

    def weightings(self) -> list[Misfit]:
        scatter = self.sizes + EVEN_PART * self.sizes.max() if self.sizes.any() else self.sizes + 1
        return [self, Misfit(self.residuals / scatter, self.slopes / scatter[:, None], self.sizes)]


class Trend(NamedTuple):
    """Where along an input the data are furthest from the curve, and by how many rooms."""

    position: int
    height: float


def span(columns: Array) -> Array:
    """Orthonormal columns with the same span, less what may be the noise of a finite difference."""
    lengths = np.linalg.norm(columns, axis=0)
    basis, sizes, _ = np.linalg.svd(columns / np.where(lengths > 0, lengths, 1), False)
    return basis[:, sizes > 1e-6]


def suspects(misfit: Misfit) -> list[int]:
    """The values whose removal helps the fit most, the worst first."""
    kept, found = np.arange(len(misfit.residuals)), list[int]()
    while len(found) < MOST_OUTLIERS and len(kept) > misfit.slopes.shape[1] + SPARE:
        basis = span(misfit.slopes[kept])
        left = _left(misfit.residuals[kept], basis)
        worst = np.argmax(left**2 / np.maximum(1 - np.sum(basis**2, axis=1), 1e-9))
        found.append(int(kept[worst]))
        kept = np.delete(kept, worst)
    return found


def stand_out(misfit: Misfit, chosen: list[int], times: float = STANDS_OUT) -> bool:
    """Whether these values miss a fit to the others by far more than chance or any other does."""
    count = len(misfit.residuals)
    others = np.delete(np.arange(count), chosen)
    for residuals, slopes, _ in misfit.weightings():
        inverse = np.linalg.pinv(slopes[others], rtol=1e-9)
        left = residuals - slopes @ (inverse @ residuals[others])
        freedom = len(others) - slopes.shape[1]
        scatter = np.sqrt(np.sum(left[others] ** 2) / freedom)
        errors = scatter * np.sqrt(1 + np.sum((slopes[chosen] @ inverse) ** 2, axis=1))
        # Any of the values, or pairs of them, might have been the one.
        tail = CHANCE / 2 / MOST_OUTLIERS / special.comb(count, len(chosen))
        limit = np.maximum(
            -special.stdtrit(freedom, tail) * errors, times * np.abs(left[others]).max()
        )
        if not np.all(np.abs(left[chosen]) > limit):
            return False
    return True


def trend(misfit: Misfit, x: Array, tests: int, whiten: Array | None = None) -> Trend | None:
    """A smooth function of x that the residuals follow. `tests` share the chance of a false alarm.

    `whiten` is the matrix that makes correlated residuals independent.
    """
    places = np.unique(x, return_inverse=True)[1]
    ranks = 2 * places / max(places.max(), 1) - 1
    for degree in DEGREES:
        shapes = np.polynomial.legendre.legvander(ranks, degree)
        chance = CHANCE / tests / len(DEGREES)
        if all(_follows(each, shapes, chance, whiten) for each in misfit.weightings()):
            basis = span(np.hstack([misfit.slopes, shapes]))
            smooth = basis @ (basis.T @ _left(misfit.residuals, span(misfit.slopes)))
            position = int(np.abs(smooth).argmax())
            return Trend(position, float(smooth[position]))
    return None


def _follows(misfit: Misfit, shapes: Array, chance: float, whiten: Array | None) -> bool:
    """The F test, of the model alone against the model with these shapes added."""
    parts = misfit.residuals, misfit.slopes, np.hstack([misfit.slopes, shapes])
    residuals, *columns = parts if whiten is None else (whiten @ part for part in parts)
    alone, added = map(span, columns)
    before, after = (np.sum(_left(residuals, basis) ** 2) for basis in (alone, added))
    more, freedom = added.shape[1] - alone.shape[1], len(residuals) - added.shape[1]
    if more < 1 or freedom < 1 or after >= (1 - EXPLAINED) * before:
        return False
    return bool(special.betainc(freedom / 2, more / 2, after / before) < chance)


def _left(residuals: Array, basis: Array) -> Array:
    return residuals - basis @ (basis.T @ residuals)
