"""Turning weighted points into a mixture that is safe to propose from.

A proposal that is too wide wastes a few draws. One that is too narrow anywhere gives rare, huge
importance weights, and an error bar that has not seen them. So the pieces from cutting.py are
widened, and backed by lighter components that each cover one way of being too narrow:

- what the pieces were cut from, for the gaps between them (needed by: Thin ring);
- a wide copy of the whole, for the tails (needed by: Rotated box, 20 parameters);
- a copy of the prior, which keeps every weight bounded, and so gives the error bar a meaning;
- patches, wherever the points show the mixture to be thinnest (see `PATCHES`).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .clustering import cut, describe, fewest_points
from .mixture import Component, Mixture, standard
from .weights import effective_size

MAX_DEPTH = 7  # of cuts, so at most 128 pieces: each adds to the time of every draw
POLISH_ROUNDS = 2  # most of the gain comes in the first few
MEMBER = 1e-3  # a point with a smaller share in a piece is left out of its fit, for speed

# Weights in the mixture, beside pieces that sum to 1
COARSE_WEIGHT = 0.15  # shared by what the pieces were cut from
WIDE_WEIGHT = 0.02
PRIOR_WEIGHT = 0.01


class Points(NamedTuple):
    z: Array
    weights: Array  # normalised
    effective: float  # how many independent points they are worth


class Patch(NamedTuple):
    share: float  # of the target, where the mixture is thinnest
    weight: float  # in the mixture
    stretch: float  # of each scale in two dimensions; in more, the volume grows as much


PATCHES = (
    Patch(share=0.1, weight=0.12, stretch=1.3),  # corners. Needed by: Bacterial growth, ε = 0.0175.
    Patch(share=0.02, weight=0.08, stretch=2.0),  # far tips. Needed by: Curved ridge.
)
PATCH_DEPTH = 4  # of cuts, since the thin places lie apart


def fit(points: Points, patience: int, *, polish: bool) -> Mixture:
    """A mixture for the points. See `cut` for `patience`, and `_polished` for `polish`."""
    columns = np.ascontiguousarray(points.z.T)
    pieces, uncut, _ = cut(columns, points.weights, points.effective, MAX_DEPTH, patience)
    if polish and len(pieces) > 1:
        for _ in range(POLISH_ROUNDS):
            pieces = _polished(pieces, columns, points.weights)
    pieces = [_widened(piece, points.effective) for piece in pieces]
    return backed(pieces, uncut, points.effective)


def _polished(pieces: list[Component], columns: Array, weights: Array) -> list[Component]:
    """One round of expectation–maximisation, which lets the pieces overlap where they were cut.

    Needed by: Wire.
    """
    mixture = Mixture(pieces)
    shares = mixture.shares(mixture.radii(columns.T))[0]
    enough = 2 * len(columns) + 4  # a piece fitted to fewer points would collapse onto them
    polished = []
    for piece, share in zip(pieces, shares, strict=True):
        members = np.flatnonzero(share > MEMBER)
        own = weights[members] * share[members]
        if len(members) and effective_size(own / own.sum()) > enough:
            piece = describe(columns.take(members, axis=1), own)[0]
        polished.append(piece)
    return polished


def _widened(piece: Component, effective: float) -> Component:
    """Few points understate a spread. Needed by: Rotated box, 20 parameters."""
    count = max(piece.weight * effective, 1)
    inflation = 1 + (len(piece.mean) + 1) / count
    return piece._replace(scales=piece.scales * math.sqrt(inflation))


def backed(
    pieces: list[Component], uncut: Sequence[Component] = (), effective: float = 0
) -> Mixture:
    """The pieces, backed by the coarser components that they came from, the whole first."""
    whole = (uncut or pieces)[0]
    d, total = len(whole.mean), sum(part.weight for part in uncut)
    coarse = [part._replace(weight=COARSE_WEIGHT * part.weight / total) for part in uncut]
    caution = 10 / (effective + 50)  # for small budgets: a fifth at first, fading as points grow
    stretch = 1 + 2 / math.sqrt(d)  # draws lie in a shell, whose relative width falls as 1/√d
    wide = whole._replace(weight=WIDE_WEIGHT + caution, scales=whole.scales * stretch)
    return Mixture(pieces, [*coarse, wide, standard(d, PRIOR_WEIGHT)])


def patched(mixture: Mixture, points: Points, log_target: Array) -> Mixture:
    """The mixture, with extra components where it is thinnest beside the target.

    A likelihood fit neglects tips and tails, and those make the rare heavy importance weights.
    """
    d = points.z.shape[1]
    thinnest_first = np.argsort(mixture.log_density(points.z) - log_target)
    passed = np.cumsum(points.weights[thinnest_first])
    extra = []
    for patch in PATCHES:
        rows = thinnest_first[: np.searchsorted(passed, patch.share)]
        # Scattered points are less alike than a whole chain's, so they count double.
        worth = min(len(rows), 2 * patch.share * points.effective)
        if worth < 3 * fewest_points(d):  # too few to tell a thin place from chance
            continue
        # Unweighted: walkers stick where the mixture is thin, and a few would outvote the rest.
        even = np.full(len(rows), 1 / len(rows))
        stretch = patch.stretch ** (2 / max(d, 2))
        for part in cut(points.z.T.take(rows, axis=1), even, worth, PATCH_DEPTH).pieces:
            weight, scales = patch.weight * part.weight, part.scales * stretch
            extra.append(part._replace(weight=weight, scales=scales))
    return Mixture(mixture.pieces, mixture.backing + extra)


def blended(last: Mixture, points: Points, rng: np.random.Generator) -> Points:
    """The points, joined by some from the last fit. Fits to a few points alone soon collapse.

    Needed by: Rotated box, 20 parameters.
    """
    d, pieces = points.z.shape[1], Mixture(last.pieces)
    worth = parameter_count(d)
    size = 200 + 100 * d  # so many that they add no noise of their own
    labels = pieces.choose(rng, size)[0]
    extra = pieces.means[labels] + pieces.scatter(rng, labels, np.ones(size))
    weights = np.concatenate([points.weights * points.effective, np.full(size, worth / size)])
    z = np.concatenate([points.z, extra])
    return Points(z, weights / weights.sum(), points.effective + worth)


def shrunk_onto(last: Mixture, z: Array, weights: Array, kept: float) -> Mixture:
    """For points too few to show a shape: the last shape at each, with `kept` of its volume.

    Needed by: Speck.
    """
    shape = max(last.pieces, key=lambda piece: piece.weight)
    scales = shape.scales * kept ** (1 / z.shape[1])
    pairs = zip(weights, z, strict=True)
    return backed([Component(weight, point, shape.axes, scales) for weight, point in pairs])


def parameter_count(dimension: int) -> float:
    """The free numbers in one mean and one covariance."""
    return dimension * (dimension + 3) / 2
