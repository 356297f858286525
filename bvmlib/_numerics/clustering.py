"""Cutting weighted points into pieces that each look normal.

The points are cut in two across one of their principal axes, and each half is cut again, for as
long as that describes them better. So separate modes and the stretches of a bent ridge each get a
piece, and their number need not be known. "Better" is a lower cost: minus the log-likelihood of the
points under their pieces, plus a penalty for each piece's parameters, as in Akaike's criterion.

In this file each point is a column, since NumPy is slow along a short last axis.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .mixture import Component

WORTHWHILE = 0.1  # the least gain in log-density per point that justifies a cut
DIRECTIONS = 6  # principal axes along which a cut is tried; the shorter ones seldom win
MEANS_ROUNDS = 2  # of two-means, which in one dimension all but settles by then

# Rounding
ILL_CONDITIONED = 1e-6  # ratio of scales at which a covariance has few digits left
RESOLUTION = 1e-15  # no scale can be told from 0 below this share of the coordinates
LEAST_SCALE = 1e-140  # its inverse can still be squared
LEAST_SHARE = 1e-9  # keeps an empty side of a cut from dividing by 0
LEAST_LOG_VARIANCE = -35  # of whitened points, for each dimension: about machine precision


class Tree(NamedTuple):
    pieces: list[Component]
    uncut: list[Component]  # what they were cut from, the whole first
    cost: float


def fewest_points(dimension: int) -> int:
    """The least that show a shape: d + 1 span the space, and a few more steady it."""
    return dimension + 4


def describe(z: Array, weights: Array) -> tuple[Component, Array]:
    """The points' mean and principal axes, and the points in units of those axes."""
    total = weights.sum()
    mean = z @ weights / total
    centred = z - mean[:, None]
    variances, vectors = np.linalg.eigh((centred * weights) @ centred.T / total)
    scales, axes = np.sqrt(np.abs(variances[::-1])), vectors.T[::-1]
    if scales[-1] < ILL_CONDITIONED * scales[0] and len(weights) >= len(z):
        # A covariance squares the condition number, which a very thin ridge cannot afford.
        # Needed by: Blade.
        scaled = centred * np.sqrt(weights / total)
        _, scales, axes = np.linalg.svd(scaled.T, full_matrices=False)
    scales = np.maximum(scales, RESOLUTION * (np.abs(mean).max() + scales[0]) + LEAST_SCALE)
    return Component(total, mean, axes, scales), (axes / scales[:, None]) @ centred


def cut(z: Array, weights: Array, effective: float, depth: int, patience: int = 0) -> Tree:
    """The best pieces, at most 2^depth, for points that are worth `effective` independent ones.

    A cut that gains nothing is followed for `patience` more levels, since a ring, say, shows its
    shape only in quarters. Needed by: Thin ring.
    """
    d = len(z)

    def grow(z: Array, weights: Array, depth: int, credit: int) -> Tree:
        whole, white = describe(z, weights)
        count = np.asarray(whole.weight * effective)
        log_volume = np.log(whole.scales).sum()
        leaf = Tree([whole], [], float(_cost(log_volume, count, d)))
        if depth == 0 or min(float(count), len(weights)) < 2 * fewest_points(d):
            return leaf

        to_beat = leaf.cost - WORTHWHILE * count
        above, cost = _best_cut(white, weights / whole.weight, log_volume, count)
        credit = patience if cost < to_beat else credit - 1
        if credit < 0 or cost == np.inf:
            return leaf

        left, right = (
            grow(z.take(rows, axis=1), weights[rows], depth - 1, credit)
            for rows in (np.flatnonzero(above), np.flatnonzero(~above))
        )
        cost = left.cost + right.cost
        if cost >= to_beat:
            return leaf
        return Tree(left.pieces + right.pieces, [whole, *left.uncut, *right.uncut], cost)

    return grow(z, weights, depth, patience)


def _cost(log_volume: Array, count: Array, d: int) -> Array:
    """What it takes to describe `count` points by one component, with a penalty for overfitting."""
    parameters = d * (d + 3) / 2 + 3  # a mean and a covariance, a weight, and the cut itself
    clumping = 0.8 + d / 10  # chains clump more in more dimensions. Needed by: Toy model.
    # The correction for small samples, held to a factor of three.
    spare = np.maximum(count - d - 2, count / 3)
    penalty = parameters * clumping * count / spare
    return count * (log_volume - np.log(count)) + penalty


def _best_cut(white: Array, weights: Array, log_volume: Array, count: Array) -> tuple[Array, float]:
    """Which of the whitened points lie above the best cut, and the cost of its two halves."""
    d, size = white.shape
    sides = _two_means(white[:DIRECTIONS], weights)
    shares, log_volumes = _halves(white, weights, sides)
    costs = _cost(log_volume + log_volumes, count * shares, d).sum(axis=0)
    above = sides.sum(axis=1)
    costs[np.minimum(above, size - above) < fewest_points(d)] = np.inf
    best = int(costs.argmin())
    return sides[best], costs[best]


def _two_means(lines: Array, weights: Array) -> Array:
    """For centred points on each line, which lie above the cut between two clusters."""
    cuts = np.zeros((len(lines), 1))
    moments = np.empty((*lines.shape, 2))
    moments[..., 0], moments[..., 1] = weights, lines * weights
    for _ in range(MEANS_ROUNDS):
        sums = ((lines > cuts).astype(float)[:, None] @ moments)[:, 0]
        share, moment = _off_the_ends(sums[:, :1]), sums[:, 1:]
        # Midway between the means above and below: moment / share and -moment / (1 - share).
        cuts = moment * (0.5 - share) / (share * (1 - share))
    return lines > cuts


def _halves(white: Array, weights: Array, sides: Array) -> tuple[Array, Array]:
    """The weight and log-volume on either side of each cut, for whitened points."""
    d = len(white)
    above = sides.astype(float) * weights
    share = _off_the_ends(above.sum(axis=1))
    first, second = above @ white.T, (white * above[:, None, :]) @ white.T
    # The whole has mean 0 and unit covariance, so the other side's moments follow by subtraction.
    shares = np.array([share, 1 - share])
    means = np.array([first, -first]) / shares[..., None]
    covariances = np.array([second, np.eye(d) - second]) / shares[..., None, None]
    covariances -= means[..., None] * means[..., None, :]
    log_determinants = np.maximum(np.linalg.slogdet(covariances)[1], LEAST_LOG_VARIANCE * d)
    return shares, 0.5 * log_determinants


def _off_the_ends(share: Array) -> Array:
    return share * (1 - 2 * LEAST_SHARE) + LEAST_SHARE
