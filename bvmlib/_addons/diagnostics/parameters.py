"""Findings about the parameters: a prior that holds one back, and what the data do not teach."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import linalg, special

from bvmlib._checks import Array

TAIL = 0.005  # of a prior: beyond this, least squares lies where the prior hardly allows
CLEARLY = 2.5  # standard errors of least squares
UNLEARNT = 0.8  # the share of a prior's variance that is still there, or 90 % of its spread
PARALLEL = 2e-3  # slopes that differ by less are the same, to a finite difference's accuracy
TAKES_PART = 0.3  # of the largest share in a combination


def held_back(draws: Array, prior: Array, value: float, error: float) -> int:
    """−1 or 1 if least squares wants a parameter below or above what its prior lets it be."""
    for side, edge in (-1, np.quantile(prior, TAIL)), (1, np.quantile(prior, 1 - TAIL)):
        # Strong data overrule a prior's tail, and then nothing is held back.
        if min(side * (value - edge), side * (value - draws.mean())) > CLEARLY * error:
            return side
    return 0


def unlearnt(draws: Array, prior: Array, slopes: Array | None) -> Iterator[list[int]]:
    """Single columns, and then combinations, in which the draws are as spread as the prior's."""
    scores, before = _normal_scores(draws, prior), _normal_scores(prior, prior)
    alone = scores.var(axis=0) >= UNLEARNT * before.var(axis=0)
    yield from ([int(column)] for column in np.flatnonzero(alone))
    rest = np.flatnonzero(~alone)
    if len(rest) < 2:
        return
    kept, axes = linalg.eigh(np.cov(scores[:, rest].T), np.cov(before[:, rest].T))
    directions = list(axes.T[kept >= UNLEARNT])
    if slopes is not None and not directions:
        # A bent or short ridge keeps less of the variance, but the slopes along it cancel.
        lengths = np.linalg.norm(slopes[:, rest], axis=0)
        rest, columns = rest[lengths > 0], slopes[:, rest[lengths > 0]] / lengths[lengths > 0]
        squares, axes = np.linalg.eigh(columns.T @ columns)
        directions = list(axes.T[squares < PARALLEL**2])
    shares = np.linalg.norm(directions, axis=0) if directions else np.zeros(1)
    if shares.any():
        yield rest[shares >= TAKES_PART * shares.max()].tolist()


def _normal_scores(values: Array, prior: Array) -> Array:
    """Each column on the scale where its prior is a standard normal, however heavy its tails."""
    ranks = [
        np.searchsorted(known, column) + np.searchsorted(known, column, "right")
        for column, known in zip(values.T, np.sort(prior, axis=0).T, strict=True)
    ]
    return special.ndtri((np.column_stack(ranks) + 1) / (2 * len(prior) + 2))
