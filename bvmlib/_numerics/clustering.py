"""Divisive clustering of weighted points into clusters that each look normal.

The points are split in two across one of their principal axes, and each half is split again, for as
long as that lowers the cost: minus their log-likelihood, plus a penalty for each cluster's
parameters, as in Akaike's criterion. So separate modes and the stretches of a curved ridge each get
a cluster, and their number need not be known.

Here weights have shape (n,) and points (d, n), since NumPy is slow along a short last axis.
"""

from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .mixture import Component

LEAST_GAIN = 0.1  # the least gain in log-density per point that justifies a split
DIRECTIONS = 6  # principal axes along which a split is tried; the shorter ones seldom win
MEANS_ROUNDS = 2  # of two-means, which in one dimension all but settles by then

# Rounding
ILL_CONDITIONED = 1e-6  # ratio of scales at which a covariance has few digits left
RESOLUTION = 1e-15  # no scale can be told from 0 below this share of the coordinates
LEAST_SCALE = 1e-140  # its inverse can still be squared
LEAST_SHARE = 1e-9  # keeps an empty side of a split from dividing by 0
LEAST_LOG_VARIANCE = -35  # of whitened points, for each dimension: about machine precision


class Tree(NamedTuple):
    clusters: list[Component]
    parents: list[Component]  # every component that was split, the root first
    cost: float


def fewest_points(dimension: int) -> int:
    """The fewest that give a covariance: d + 1 span the space, and a few more steady it."""
    return dimension + 4


def describe(z: Array, weights: Array) -> tuple[Component, Array]:
    """The points' mean and principal axes, and the points whitened by those."""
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


def cluster(z: Array, weights: Array, ess: float, depth: int, lookahead: int = 0) -> Tree:
    """The best clusters, at most 2^depth, for points with this ESS.

    A split that gains nothing is followed for `lookahead` more levels, since a ring, say, shows its
    shape only in quarters. Needed by: Thin ring.
    """
    d = len(z)

    def grow(z: Array, weights: Array, depth: int, credit: int) -> Tree:
        whole, white = describe(z, weights)
        count = np.asarray(whole.weight * ess)
        log_volume = np.log(whole.scales).sum()
        leaf = Tree([whole], [], float(_cost(log_volume, count, d)))
        if depth == 0 or min(float(count), len(weights)) < 2 * fewest_points(d):
            return leaf

        to_beat = leaf.cost - LEAST_GAIN * count
        above, cost = _best_split(white, weights / whole.weight, log_volume, count)
        credit = lookahead if cost < to_beat else credit - 1
        if credit < 0 or cost == np.inf:
            return leaf

        left, right = (
            grow(z.take(rows, axis=1), weights[rows], depth - 1, credit)
            for rows in (np.flatnonzero(above), np.flatnonzero(~above))
        )
        cost = left.cost + right.cost
        if cost >= to_beat:
            return leaf
        return Tree(left.clusters + right.clusters, [whole, *left.parents, *right.parents], cost)

    return grow(z, weights, depth, lookahead)


def _cost(log_volume: Array, count: Array, d: int) -> Array:
    """The penalised negative log-likelihood of `count` points under one normal component."""
    parameters = d * (d + 3) / 2 + 3  # a mean and a covariance, a weight, and the split itself
    # Chains are more correlated in more dimensions. Needed by: Toy model.
    overdispersion = 0.8 + d / 10
    # The correction for small samples, held to a factor of three.
    spare = np.maximum(count - d - 2, count / 3)
    penalty = parameters * overdispersion * count / spare
    return count * (log_volume - np.log(count)) + penalty


def _best_split(
    white: Array, weights: Array, log_volume: Array, count: Array
) -> tuple[Array, float]:
    """Which of the whitened points lie above the best split, and the cost of its two halves."""
    d, size = white.shape
    sides = _two_means(white[:DIRECTIONS], weights)
    shares, log_volumes = _halves(white, weights, sides)
    costs = _cost(log_volume + log_volumes, count * shares, d).sum(axis=0)
    above = sides.sum(axis=1)
    costs[np.minimum(above, size - above) < fewest_points(d)] = np.inf
    best = int(costs.argmin())
    return sides[best], costs[best]


def _two_means(lines: Array, weights: Array) -> Array:
    """For centred points on k axes (k, n), which lie above the split between two clusters."""
    splits = np.zeros((len(lines), 1))
    moments = np.empty((*lines.shape, 2))
    moments[..., 0], moments[..., 1] = weights, lines * weights
    for _ in range(MEANS_ROUNDS):
        sums = ((lines > splits).astype(float)[:, None] @ moments)[:, 0]
        share, moment = _inside_unit_interval(sums[:, :1]), sums[:, 1:]
        # Midway between the means above and below: moment / share and -moment / (1 - share).
        splits = moment * (0.5 - share) / (share * (1 - share))
    return lines > splits


def _halves(white: Array, weights: Array, sides: Array) -> tuple[Array, Array]:
    """The weight and log-volume (2, k) on either side of each of the k splits in `sides` (k, n)."""
    d = len(white)
    above = sides.astype(float) * weights
    share = _inside_unit_interval(above.sum(axis=1))
    first, second = above @ white.T, (white * above[:, None, :]) @ white.T
    # The whole has mean 0 and unit covariance, so the other side's moments follow by subtraction.
    shares = np.array([share, 1 - share])
    means = np.array([first, -first]) / shares[..., None]
    covariances = np.array([second, np.eye(d) - second]) / shares[..., None, None]
    covariances -= means[..., None] * means[..., None, :]
    log_determinants = np.maximum(np.linalg.slogdet(covariances)[1], LEAST_LOG_VARIANCE * d)
    return shares, 0.5 * log_determinants


def _inside_unit_interval(share: Array) -> Array:
    return share * (1 - 2 * LEAST_SHARE) + LEAST_SHARE
