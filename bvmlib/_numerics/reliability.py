"""When not to believe the answer.

The error bar of importance sampling comes from the weights that were drawn. It knows nothing of
mass that no draw came near. Two kinds of sign give such mass away: weights so uneven that heavier
ones are likely to exist, and things that the search saw but the draws do not show.
"""

from __future__ import annotations

import numpy as np

from bvmlib._checks import Array

from .mixture import Component
from .search import Search
from .target import Posterior
from .weights import effective_size

# Effective numbers of draws
TOO_FEW = 30  # to estimate a variance from
FEW = 500  # too few as well, if the proposal is also as poor as this:
POOR_EFFICIENCY = 1 / 500
PLENTY = 1000  # no handful of weights decides the error bar

MAX_VARIANCE_SHARE = 0.25  # of the heaviest draw
MAX_TAIL_INDEX = 0.7  # the limit in Pareto-smoothed importance sampling
MIN_TAIL = 5  # weights, to estimate that index from

EXPECTED_DRAWS = 30  # a peak that should hold so many does not lack them by chance

# How far the search's own ln Z may lie above the final one
GAP = 0.5  # less than the loss of one of two equal modes
GAP_ERRORS = 3  # its own standard errors

MISSED_MODE = (
    "ln Z is too low and the draws are incomplete: least squares found a mode that they "
    "miss. If the model has symmetries, choose priors that allow one copy; otherwise set "
    "a larger max_evaluations."
)


def unreliable(doubt: str) -> str:
    return (
        f"ln Z and the draws are unreliable: {doubt}. Set a larger max_evaluations, fix some "
        "parameters, narrow the priors or loosen the tolerance."
    )


def about_weights(weights: Array, total: int) -> str:
    """Why the error bar from `total` draws is not to be trusted, or nothing."""
    effective = effective_size(weights)
    # Weights this uneven have a tail that has not been seen yet, so the bar is too narrow.
    if effective < TOO_FEW or effective < min(FEW, POOR_EFFICIENCY * total):
        return f"its {total:,} importance draws are worth only {effective:.0f}"
    # The error bar is a sum of squared weights, and can itself rest on a handful of draws.
    # Needed by: Curved ridge, in 1,500 calls.
    if effective < PLENTY:
        variance_share = weights.max() ** 2 * effective
        if variance_share > MAX_VARIANCE_SHARE or _tail_index(weights) > MAX_TAIL_INDEX:
            return f"a few of its {total:,} importance draws carry too much weight"
    return ""


def _tail_index(weights: Array) -> float:
    """Hill's estimate for the largest weights. From 0.5 up, their variance looks infinite."""
    # The tail's length follows Pareto-smoothed importance sampling.
    count = int(min(len(weights) / 5, 3 * np.sqrt(effective_size(weights))))
    if count < MIN_TAIL:
        return np.inf
    top = np.partition(weights, -count - 1)[-count - 1 :]
    return float(np.mean(np.log(top[1:] / top[0])))


def about_search(search: Search, posterior: Posterior) -> list[str]:
    """Further warnings, from what the search saw on its way."""
    warnings = [unreliable(doubt) for doubt in dict.fromkeys(search.doubts)]
    if any(_is_unvisited(peak, log_mass, posterior) for peak, log_mass in search.landmarks):
        warnings.append(MISSED_MODE)
    if warnings or posterior.warnings:
        return warnings
    # The search's estimate runs high where it mixes slowly. Higher still, and mass has been lost.
    # Needed by: 16 unguided corners.
    gap = search.log_evidence - posterior.log_evidence
    d = search.population.target.dimension
    bias = search.population.stages * min(0.1 + 0.01 * d, 0.3)  # twice what rotated boxes show
    if gap > GAP + GAP_ERRORS * np.sqrt(search.variance) + bias:
        return [unreliable(f"the search's own estimate is {gap:.1f} higher")]
    return []


def _is_unvisited(peak: Component, log_mass: float, posterior: Posterior) -> bool:
    """Whether no draw lies near a peak that should hold a few dozen. Needed by: MGH17."""
    if log_mass - posterior.log_evidence < np.log(EXPECTED_DRAWS / len(posterior.z)):
        return False
    near = 4 * len(peak.mean) + 10  # the squared radius of a peak's own draws averages d
    return bool(peak.radii(posterior.z).min() > near)
