"""The proposal: a mixture of Student t distributions, fitted to weighted points.

The points are cut in two again and again while that describes them better, so separate modes and
the pieces of a curved ridge each get a component. What they were cut from stays in the mixture at a
small weight, to cover the gaps between them, and a copy of the prior keeps every weight bounded.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .target import effective_size

BROAD = 0.02  # the weight of each broad component
COARSE = 0.15  # the weight shared by the uncut forms of the pieces
WORTHWHILE = 0.1  # the least gain in log-density per point that justifies a cut
PATCHES = (0.1, 0.12, 1.3), (0.02, 0.08, 2.0)  # share of the target, weight given, stretch
MAX_DEPTH = 7
DIRECTIONS = 6  # principal axes along which a cut is tried


class Component(NamedTuple):
    weight: float
    mean: Array
    axes: Array  # orthonormal rows
    scales: Array


class Mixture:
    def __init__(self, pieces: list[Component], backing: Sequence[Component] = ()) -> None:
        self.pieces, self.backing = pieces, list(backing)
        components = [*pieces, *backing]
        weights, self.means, axes, scales = (
            np.array(part) for part in zip(*components, strict=True)
        )
        self.weights = weights / weights.sum()
        d = self.means.shape[1]
        self.freedom = 1 + 2 * d  # heavy tails cost more with every dimension
        self.colour = axes * scales[:, :, None]
        whiten = axes / scales[:, :, None]
        self.whiten = whiten.reshape(-1, d)
        self.offset = np.einsum("kij,kj->ki", whiten, self.means).reshape(-1, 1)
        self.log_scale = (
            np.log(self.weights)
            - np.log(scales).sum(axis=1)
            + math.lgamma((self.freedom + d) / 2)
            - math.lgamma(self.freedom / 2)
            - d / 2 * math.log(self.freedom * math.pi)
        )[:, None].astype(np.float32)

    def radii(self, z: Array) -> Array:
        """Squared distance from each component's centre in its own units, in shape (K, N)."""
        white = self.whiten @ np.ascontiguousarray(z.T)
        white -= self.offset
        white *= white
        return white.reshape(*self.means.shape, len(z)).sum(axis=1)

    def shares(self, radii: Array) -> tuple[Array, Array]:
        """Each component's share of the density at each point, and the log-density."""
        power = (self.freedom + self.means.shape[1]) / 2
        with np.errstate(over="ignore"):  # single precision is ample here, and thrice as fast
            terms = radii.astype(np.float32)
        terms /= self.freedom
        terms += 1
        np.log(terms, out=terms)
        terms *= -power
        terms += self.log_scale
        top = terms.max(axis=0)
        terms -= top
        np.exp(np.maximum(terms, -60, out=terms), out=terms)
        total = terms.sum(axis=0)
        terms /= total
        return terms, top.astype(float) + np.log(total)

    def log_density(self, z: Array) -> Array:
        return self.shares(self.radii(z))[1]

    def choose(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """A component and a scale for each of `size` new draws."""
        labels = np.searchsorted(np.cumsum(self.weights[:-1]), rng.random(size))
        return labels, np.sqrt(self.freedom / rng.chisquare(self.freedom, size))

    def scatter(self, rng: np.random.Generator, labels: Array, scales: Array) -> Array:
        """Normal offsets in the shape of each label's component."""
        noise = rng.standard_normal((len(labels), self.means.shape[1]))
        noise *= scales[:, None]
        main = int(self.weights.argmax())
        offsets = noise @ self.colour[main]
        for label, colour in enumerate(self.colour):
            if label != main:
                rows = np.flatnonzero(labels == label)
                offsets[rows] = noise[rows] @ colour
        return offsets

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        labels, scales = self.choose(rng, size)
        return self.means.take(labels, axis=0) + self.scatter(rng, labels, scales)


def standard(dimension: int, weight: float = 1.0) -> Component:
    return Component(weight, np.zeros(dimension), np.eye(dimension), np.ones(dimension))


def fit(z: Array, weights: Array, effective: float, patience: int = 0, polish: int = 0) -> Mixture:
    """A mixture for points worth `effective` independent ones.

    A cut that gains nothing is followed for `patience` more levels, since a ring, say, shows its
    shape only in quarters. `polish` rounds of expectation–maximisation then blend the pieces.
    """
    columns = np.ascontiguousarray(z.T)
    parts, uncut, _ = _cut(columns, weights, effective, MAX_DEPTH, patience, patience)
    for _ in range(polish if len(parts) > 1 else 0):
        mixture = Mixture(parts)
        for index, share in enumerate(mixture.shares(mixture.radii(z))[0]):
            near = np.flatnonzero(share > 1e-3)
            part = weights[near] * share[near]
            if len(near) and effective_size(part / part.sum()) > 2 * z.shape[1] + 4:
                parts[index] = _component(columns.take(near, axis=1), part)[0]
    return backed([_widened(part, effective) for part in parts], uncut, effective)


def blended(
    last: Mixture, z: Array, weights: Array, effective: float, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """The points, joined by some from the last fit. Fits to a few points alone soon collapse."""
    d, pieces = z.shape[1], Mixture(last.pieces)
    size, worth = 200 + 100 * d, d * (d + 3) / 2
    labels = pieces.choose(rng, size)[0]
    extra = pieces.means[labels] + pieces.scatter(rng, labels, np.ones(size))
    weights = np.concatenate([weights * effective, np.full(size, worth / size)])
    return np.concatenate([z, extra]), weights / weights.sum(), effective + worth


def patched(
    mixture: Mixture, z: Array, weights: Array, log_target: Array, effective: float
) -> Mixture:
    """The mixture, with extra components where it is thinnest beside the target.

    A likelihood fit neglects tips and tails, and those make the rare heavy importance weights.
    """
    order = np.argsort(mixture.log_density(z) - log_target)
    passed, extra = np.cumsum(weights[order]), []
    for share, weight, stretch in PATCHES:
        rows = order[: np.searchsorted(passed, share)]
        if min(len(rows), 2 * share * effective) < 3 * (z.shape[1] + 4):
            continue
        # Unweighted: walkers stick where the mixture is thin, and a few would outvote the rest.
        even = np.full(len(rows), 1 / len(rows))
        columns = z.T.take(rows, axis=1)
        for part in _cut(columns, even, min(len(rows), 2 * share * effective), 4, 0, 0)[0]:
            scales = part.scales * stretch ** (2 / max(z.shape[1], 2))
            extra.append(part._replace(weight=weight * part.weight, scales=scales))
    return Mixture(mixture.pieces, mixture.backing + extra)


def backed(
    pieces: list[Component], uncut: Sequence[Component] = (), effective: float = 0
) -> Mixture:
    """The pieces, backed by the coarser components that they came from, the whole first."""
    whole = (uncut or pieces)[0]
    d, total = len(whole.mean), sum(part.weight for part in uncut)
    coarse = [part._replace(weight=COARSE * part.weight / total) for part in uncut]
    caution = BROAD + 10 / (effective + 50)
    wide = whole._replace(weight=caution, scales=whole.scales * (1 + 2 / math.sqrt(d)))
    return Mixture(pieces, [*coarse, wide, standard(d, BROAD / 2)])


def _widened(part: Component, effective: float) -> Component:
    """Few points understate a spread, and a small mode is worth extra visits."""
    count = max(part.weight * effective, 1)
    return part._replace(
        weight=part.weight + 0.005, scales=part.scales * math.sqrt(1 + (len(part.mean) + 1) / count)
    )


def _component(z: Array, weights: Array) -> tuple[Component, Array]:
    """The points' mean and principal axes, and the points in units of those axes.

    From here on each point is a column, since NumPy is slow along a short last axis.
    """
    total = weights.sum()
    mean = z @ weights / total
    centred = z - mean[:, None]
    values, vectors = np.linalg.eigh((centred * weights) @ centred.T / total)
    scales, axes = np.sqrt(np.abs(values[::-1])), vectors.T[::-1]
    if scales[-1] < 1e-6 * scales[0] and len(weights) >= len(z):
        # A covariance squares the condition number, which a very thin ridge cannot afford.
        scaled = centred * np.sqrt(weights / total)
        _, scales, axes = np.linalg.svd(scaled.T, full_matrices=False)
    scales = np.maximum(scales, 1e-15 * (np.abs(mean).max() + scales[0]) + 1e-140)
    return Component(total, mean, axes, scales), (axes / scales[:, None]) @ centred


def _cost(log_volume: Array, count: Array, d: int) -> Array:
    """What it takes to describe `count` points by one component, with a penalty for overfitting."""
    parameters = (d * (d + 3) / 2 + 3) * (0.8 + d / 10)  # chains clump more in more dimensions
    penalty = parameters * count / np.maximum(count - d - 2, count / 3)
    return count * (log_volume - np.log(count)) + penalty


def _cut(
    z: Array, weights: Array, effective: float, depth: int, credit: int, patience: int
) -> tuple[list[Component], list[Component], float]:
    """The best pieces for these points, the components that were cut, and the pieces' cost."""
    whole, white = _component(z, weights)
    (d, size), count = z.shape, np.asarray(whole.weight * effective)
    log_volume = np.log(whole.scales).sum()
    cost = float(_cost(log_volume, count, d))
    if depth == 0 or min(count, size) < 2 * (d + 4):
        return [whole], [], cost

    sides = _two_means(white[:DIRECTIONS], weights / whole.weight)
    shares, log_volumes = _halves(white, weights / whole.weight, sides)
    costs = _cost(log_volume + log_volumes, count * shares, d).sum(axis=0)
    sizes = sides.sum(axis=1)
    costs[np.minimum(sizes, size - sizes) < d + 4] = np.inf
    best = int(costs.argmin())
    credit = patience if costs[best] < cost - WORTHWHILE * count else credit - 1
    if credit < 0 or costs[best] == np.inf:
        return [whole], [], cost

    left, right = (
        _cut(z.take(rows, axis=1), weights[rows], effective, depth - 1, credit, patience)
        for rows in (np.flatnonzero(sides[best]), np.flatnonzero(~sides[best]))
    )
    if left[2] + right[2] >= cost - WORTHWHILE * count:
        return [whole], [], cost
    return left[0] + right[0], [whole, *left[1], *right[1]], left[2] + right[2]


def _two_means(lines: Array, weights: Array) -> Array:
    """For centred points on each line, which lie above the cut between two clusters."""
    cut, moments = np.zeros((len(lines), 1)), np.empty((len(lines), lines.shape[1], 2))
    moments[..., 0], moments[..., 1] = weights, lines * weights
    for _ in range(2):
        sums = ((lines > cut).astype(float)[:, None] @ moments)[:, 0]
        share = sums[:, :1] * (1 - 2e-9) + 1e-9
        cut = sums[:, 1:] * (0.5 - share) / (share * (1 - share))  # midway between the two means
    return lines > cut


def _halves(white: Array, weights: Array, sides: Array) -> tuple[Array, Array]:
    """The weight and log-volume on either side of each cut, for whitened points."""
    d = len(white)
    above = sides.astype(float) * weights
    share = above.sum(axis=1) * (1 - 2e-9) + 1e-9
    first, second = above @ white.T, (white * above[:, None, :]) @ white.T
    # The whole has mean 0 and unit covariance, so the other side follows by subtraction.
    shares = np.array([share, 1 - share])
    means = np.array([first, -first]) / shares[..., None]
    covariances = np.array([second, np.eye(d) - second]) / shares[..., None, None]
    covariances -= means[..., None] * means[..., None, :]
    return shares, 0.5 * np.maximum(np.linalg.slogdet(covariances)[1], -35 * d)
