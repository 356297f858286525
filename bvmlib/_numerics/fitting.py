"""Turning weighted points into a mixture that is safe to propose from.

A proposal that is too wide wastes a few draws. One that is too narrow anywhere gives rare, huge
importance weights, and a standard error that has not seen them. So the clusters from clustering.py
are inflated, and joined by defensive components that each cover one way of being too narrow:

- the clusters' parents in the tree of splits, for the gaps between them (needed by: Thin ring);
- a wide copy of the whole, for the tails (needed by: Rotated box, 20 parameters);
- a copy of the prior, which keeps every weight bounded, so that their variance is finite;
- tail components, where the importance weights of the points are greatest (see `TAILS`).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .clustering import cluster, describe, fewest_points
from .mixture import Component, Mixture, standard
from .weights import effective_sample_size

MAX_DEPTH = 7  # of splits, so at most 128 clusters: each adds to the time of every draw
EM_STEPS = 2  # most of the gain comes in the first few
MEMBER = 1e-3  # a point with a lower responsibility is left out of a cluster's fit, for speed

# Weights in the mixture, beside clusters that sum to 1
PARENTS_WEIGHT = 0.15  # shared by the clusters' parents
WIDE_WEIGHT = 0.02
PRIOR_WEIGHT = 0.01


class Points(NamedTuple):
    z: Array  # (n, d)
    weights: Array  # (n,), normalised
    ess: float


class Tail(NamedTuple):
    share: float  # of the target's mass, taken where the importance weights are greatest
    weight: float  # in the mixture
    stretch: float  # of each scale in two dimensions; in more, the volume grows as much


TAILS = (
    Tail(share=0.1, weight=0.12, stretch=1.3),  # corners. Needed by: Bacterial growth, ε = 0.0175.
    Tail(share=0.02, weight=0.08, stretch=2.0),  # far tips. Needed by: Curved ridge.
)
TAIL_DEPTH = 4  # of splits, since such places lie apart


def fit(points: Points, lookahead: int, *, em: bool) -> Mixture:
    """A mixture for the points. See `cluster` for `lookahead`; `em` refines the clusters."""
    columns = np.ascontiguousarray(points.z.T)
    clusters, parents, _ = cluster(columns, points.weights, points.ess, MAX_DEPTH, lookahead)
    if em and len(clusters) > 1:
        for _ in range(EM_STEPS):
            clusters = _em_step(clusters, columns, points.weights)
    clusters = [_inflated(part, points.ess) for part in clusters]
    return with_defensive(clusters, parents, points.ess)


def _em_step(clusters: list[Component], columns: Array, weights: Array) -> list[Component]:
    """One round of expectation–maximisation, which lets the clusters overlap at their splits.

    `columns` has shape (d, n), and `weights` (n,). Needed by: Wire.
    """
    mixture = Mixture(clusters)
    responsibilities, _ = mixture.responsibilities(mixture.mahalanobis(columns.T))
    enough = 2 * len(columns) + 4  # a cluster fitted to fewer points would collapse onto them
    updated = []
    for part, responsibility in zip(clusters, responsibilities, strict=True):
        members = np.flatnonzero(responsibility > MEMBER)
        own = weights[members] * responsibility[members]
        if len(members) and effective_sample_size(own / own.sum()) > enough:
            part, _ = describe(columns.take(members, axis=1), own)
        updated.append(part)
    return updated


def _inflated(part: Component, ess: float) -> Component:
    """Few points understate a variance. Needed by: Rotated box, 20 parameters."""
    count = max(part.weight * ess, 1)
    inflation = 1 + (len(part.mean) + 1) / count
    return part._replace(scales=part.scales * math.sqrt(inflation))


def with_defensive(
    clusters: list[Component], parents: Sequence[Component] = (), ess: float = 0
) -> Mixture:
    """A mixture of the clusters and defensive components. The first of `parents` is the root."""
    whole = (parents or clusters)[0]
    d, total = len(whole.mean), sum(part.weight for part in parents)
    coarse = [part._replace(weight=PARENTS_WEIGHT * part.weight / total) for part in parents]
    caution = 10 / (ess + 50)  # for small budgets: a fifth at first, falling as the ESS grows
    stretch = 1 + 2 / math.sqrt(d)  # draws lie in a shell, whose relative width falls as 1/√d
    wide = whole._replace(weight=WIDE_WEIGHT + caution, scales=whole.scales * stretch)
    return Mixture(clusters, [*coarse, wide, standard(d, PRIOR_WEIGHT)])


def with_tail_components(mixture: Mixture, points: Points, log_target: Array) -> Mixture:
    """The mixture, with extra components where the ratio of target to mixture is greatest.

    A maximum-likelihood fit neglects corners and tails, which make the rare heavy importance
    weights. `log_target` (n,) is the target's log-density at the points, up to a constant.
    """
    d = points.z.shape[1]
    heaviest_first = np.argsort(mixture.log_density(points.z) - log_target)
    passed = np.cumsum(points.weights[heaviest_first])
    extra = []
    for tail in TAILS:
        rows = heaviest_first[: np.searchsorted(passed, tail.share)]
        # Scattered points are less correlated than a whole chain's, so they count double.
        tail_ess = min(len(rows), 2 * tail.share * points.ess)
        if tail_ess < 3 * fewest_points(d):  # too few to tell a gap in the mixture from chance
            continue
        # Unweighted: chains stick where the mixture is too low, and a few would dominate the fit.
        even = np.full(len(rows), 1 / len(rows))
        stretch = tail.stretch ** (2 / max(d, 2))
        for part in cluster(points.z.T.take(rows, axis=1), even, tail_ess, TAIL_DEPTH).clusters:
            weight, scales = tail.weight * part.weight, part.scales * stretch
            extra.append(part._replace(weight=weight, scales=scales))
    return Mixture(mixture.clusters, mixture.defensive + extra)


def with_pseudo_points(last: Mixture, points: Points, rng: np.random.Generator) -> Points:
    """The points, plus draws from the last fit, which shrink the next fit toward it.

    Repeated fits to a few points alone soon collapse. Needed by: Rotated box, 20 parameters.
    """
    d, clusters = points.z.shape[1], Mixture(last.clusters)
    pseudo_ess = parameter_count(d)
    size = 200 + 100 * d  # so many that they add no noise of their own
    labels, _ = clusters.sample_latent(rng, size)
    extra = clusters.means[labels] + clusters.sample_offsets(rng, labels, np.ones(size))
    weights = np.concatenate([points.weights * points.ess, np.full(size, pseudo_ess / size)])
    z = np.concatenate([points.z, extra])
    return Points(z, weights / weights.sum(), points.ess + pseudo_ess)


def kernel_mixture(last: Mixture, z: Array, weights: Array, volume: float) -> Mixture:
    """A kernel density estimate, for points z (n, d) that are too few to give a covariance.

    The kernel is the last fit's main cluster, with this share of its `volume`. Needed by: Speck.
    """
    shape = max(last.clusters, key=lambda part: part.weight)
    scales = shape.scales * volume ** (1 / z.shape[1])
    pairs = zip(weights, z, strict=True)
    return with_defensive([Component(weight, point, shape.axes, scales) for weight, point in pairs])


def parameter_count(dimension: int) -> float:
    """The number of free parameters in one mean and one covariance."""
    return dimension * (dimension + 3) / 2
