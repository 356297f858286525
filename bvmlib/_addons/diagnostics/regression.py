"""The textbook tests of linear regression, on residuals y (n,) and a design matrix (n, d)."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from bvmlib._checks import Array

RANK_TOLERANCE = 1e-6  # a smaller singular value may be the error of a finite difference
LEAST_FREEDOM = 3  # degrees of freedom that must be left to estimate the scatter from
SUSPECT_SHARE, MOST_SUSPECTS = 0.2, 60  # of the values may be outliers
OUTLIER_LEVEL = 0.01
GAP = 2  # times the largest other residual, for an outlier. Needed by: heavy-tailed errors.
TINY = 1e-150  # keeps a perfect fit from dividing by 0


class Estimates(NamedTuple):
    coefficients: Array  # (d,)
    errors: Array  # (d,), infinite for a coefficient that is not determined
    covariance: Array  # (d, d)
    freedom: int


def span(design: Array) -> Array:
    """Orthonormal columns (n, rank) with the same span, whatever the units of each column."""
    return linalg.orth(design / (np.linalg.norm(design, axis=0) + TINY), RANK_TOLERANCE)


def regress(y: Array, design: Array) -> tuple[Array, int]:
    """What least squares leaves of y, and its degrees of freedom."""
    basis = span(design)
    return y - basis @ (basis.T @ y), len(y) - basis.shape[1]


def estimates(y: Array, design: Array) -> Estimates:
    left, freedom = regress(y, design)
    lengths = np.where(design.any(axis=0), np.linalg.norm(design, axis=0), np.inf)
    inverse = np.linalg.pinv(design / lengths, rtol=RANK_TOLERANCE) / lengths[:, None]
    covariance = inverse @ inverse.T * (left @ left) / max(freedom, 1)
    determined = np.isclose(np.diag(inverse @ design), 1) & (freedom > 0)
    errors = np.where(determined, np.sqrt(np.diag(covariance)), np.inf)
    return Estimates(inverse @ y, errors, covariance, max(freedom, 1))


def suspects(y: Array, design: Array) -> Array:
    """The rows that backward deletion removes, each for the largest studentised residual."""
    kept, found = np.arange(len(y)), []
    spare = regress(y, design)[1] - LEAST_FREEDOM
    for _ in range(min(round(SUSPECT_SHARE * len(y)), MOST_SUSPECTS, spare)):
        basis = span(design[kept])
        left, leverages = y[kept] - basis @ (basis.T @ y[kept]), np.sum(basis**2, axis=1)
        worst = np.argmax(left**2 / np.maximum(1 - leverages, RANK_TOLERANCE**2))
        found.append(kept[worst])
        kept = np.delete(kept, worst)
    return np.array(found, dtype=int)


def outliers(y: Array, design: Array) -> Array:
    """Rosner's generalised ESD test, in which no outlier masks another.

    These are the most suspects that all fail Bonferroni's t test against a fit to the other rows,
    and miss it by `GAP` times as much as any of those.
    """
    order, basis = suspects(y, design), span(design)
    for count in range(len(order), 0, -1):
        rows, others = order[:count], np.delete(np.arange(len(y)), order[:count])
        inverse = np.linalg.pinv(basis[others], rtol=RANK_TOLERANCE)
        left, freedom = np.abs(y - basis @ (inverse @ y[others])), len(others) - basis.shape[1]
        sizes = left[rows] / np.sqrt(1 + np.sum((basis[rows] @ inverse) ** 2, axis=1))
        sd = np.linalg.norm(left[others]) / np.sqrt(freedom)
        # Each further deletion is another chance for the rest to fit well by luck.
        level = OUTLIER_LEVEL / 2 / len(y) / count**2
        if sizes.min() > max(GAP * left[others].max(), sd * stats.t.isf(level, freedom)):
            return rows
    return order[:0]


def added_variables(y: Array, design: Array, added: Array) -> tuple[float, Array]:
    """The F test for more columns (n, k): its p-value, and the part of y that they explain.

    Errors that persist mimic a trend, so F is divided by the variance inflation that they cause.
    """
    (before, more), (after, freedom) = regress(y, design), regress(y, np.hstack([design, added]))
    if more <= freedom or freedom < 1:
        return 1.0, np.zeros(len(y))
    f = np.sum((before - after) ** 2) / (more - freedom) / (after @ after / freedom + TINY)
    rho = max(durbin_watson(after)[1], 0)
    return float(stats.f.sf(f * (1 - rho) / (1 + rho), more - freedom, freedom)), before - after


def durbin_watson(y: Array) -> tuple[float, float]:
    """The one-sided p-value, by the normal approximation, and the correlation of neighbours."""
    rho = float(y[1:] @ y[:-1] / (y @ y + TINY))
    return float(stats.norm.sf(rho * np.sqrt(len(y)))), rho


def goldfeld_quandt(y: Array, design: Array, key: Array) -> tuple[float, float]:
    """The two-sided p-value, and the scatter in the top third of `key` over that in the bottom."""
    thirds = np.array_split(np.argsort(key, kind="stable"), 3)
    (low, below), (high, above) = (regress(y[rows], design[rows]) for rows in thirds[::2])
    if min(below, above) < 1:
        return 1.0, 1.0
    f = (high @ high / above + TINY) / (low @ low / below + TINY)
    return 2 * min(stats.f.sf(f, above, below), stats.f.cdf(f, above, below)), float(np.sqrt(f))


def variance_function(y: Array, candidates: list[Array]) -> Array:
    """The likeliest of these shapes (n,) for the scatter, scaled to y. Outliers hardly sway it."""
    quartile = stats.norm.ppf(0.75)
    sds = [shape * (np.median(np.abs(y) / shape) / quartile + TINY) for shape in candidates]
    with np.errstate(over="ignore"):
        logs = np.array([stats.t.logpdf(y, 4, scale=sd).sum() for sd in sds])
    logs[1:] -= 1  # the first is what the user stated, and the others pay Akaike's penalty
    return sds[logs.argmax()]
