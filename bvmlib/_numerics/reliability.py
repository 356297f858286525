"""When not to believe the answer.

The standard error of importance sampling comes from the weights that were drawn, so it ignores mass
that no draw came near. Two kinds of sign give such mass away: weights so uneven that heavier ones
are likely to exist, and mass that the search saw but the draws do not show.
"""

import numpy as np

from bvmlib._checks import Array

from .mixture import Component
from .search import Search
from .target import Posterior
from .weights import effective_sample_size

# Effective sample sizes
TOO_FEW = 30  # to estimate a variance from
FEW = 500  # too few as well, if the ESS per draw is also as low as this:
POOR_EFFICIENCY = 1 / 500
PLENTY = 1000  # no handful of weights decides the standard error

MAX_VARIANCE_SHARE = 0.25  # of the heaviest draw
MAX_TAIL_INDEX = 0.7  # the limit in Pareto-smoothed importance sampling
MIN_TAIL = 5  # weights, to estimate that index from

EXPECTED_DRAWS = 30  # a mode that should hold so many does not lack them by chance

# How far SMC's own ln Z may lie above that of importance sampling
GAP = 0.5  # less than the loss of one of two equal modes
GAP_ERRORS = 3  # its own standard errors

MISSED_MODE = (
    "ln Z is too low and the draws are incomplete: least squares found a mode that they "
    "miss. If the model has symmetries, choose priors that allow one copy; otherwise set "
    "a larger max_evaluations."
)
BETTER_FIT = (
    "A much better fit may exist, and ln Z and the draws would then be wrong: the best fit found "
    "leaves far more misfit than the data's noise explains, and least squares from several starts "
    "did not settle on one minimum. Narrow the priors, or try other seeds and compare ln Z."
)


def unreliable(reason: str) -> str:
    return (
        f"ln Z and the draws are unreliable: {reason}. Set a larger max_evaluations, fix some "
        "parameters, narrow the priors or loosen the tolerance."
    )


def diagnose_weights(weights: Array, total: int) -> str:
    """Why the standard error is not to be trusted, or an empty string.

    `weights` (n,) are normalised, and leave out those of the `total` draws that are 0.
    """
    ess = effective_sample_size(weights)
    # Weights this uneven have a tail that has not been seen yet, so the error is too small.
    if ess < TOO_FEW or ess < min(FEW, POOR_EFFICIENCY * total):
        return f"its {total:,} importance draws have an effective sample size of only {ess:.0f}"
    # The variance is a sum of squared weights, and can itself rest on a handful of draws.
    # Needed by: Curved ridge, in 1,500 calls.
    if ess < PLENTY:
        variance_share = weights.max() ** 2 * ess
        if variance_share > MAX_VARIANCE_SHARE or _tail_index(weights) > MAX_TAIL_INDEX:
            return f"a few of its {total:,} importance draws carry too much weight"
    return ""


def _tail_index(weights: Array) -> float:
    """Hill's estimate from the largest of `weights` (n,). From 0.5, their variance is infinite."""
    # The tail's length follows Pareto-smoothed importance sampling.
    count = int(min(len(weights) / 5, 3 * np.sqrt(effective_sample_size(weights))))
    if count < MIN_TAIL:
        return np.inf
    top = np.partition(weights, -count - 1)[-count - 1 :]
    return float(np.mean(np.log(top[1:] / top[0])))


def search_warnings(search: Search, posterior: Posterior) -> list[str]:
    """Further warnings, from what the search saw on its way."""
    warnings = [unreliable(reason) for reason in dict.fromkeys(search.warnings)]
    if any(_is_unvisited(mode, log_mass, posterior) for mode, log_mass in search.modes):
        warnings.append(MISSED_MODE)
    if search.other_minima_likely and search.fits_poorly():  # Needed by: Crauste.
        warnings.append(BETTER_FIT)
    if warnings or posterior.warnings:
        return warnings
    # SMC's estimate is biased upward where the chains mix slowly. If it is higher than that bias
    # explains, the proposal has lost mass. Needed by: 16 unguided corners.
    gap = search.log_evidence - posterior.log_evidence
    d = search.population.target.dimension
    bias = search.population.stages * min(0.1 + 0.01 * d, 0.3)  # twice what rotated boxes show
    if gap > GAP + GAP_ERRORS * np.sqrt(search.variance) + bias:
        return [unreliable(f"the search's own estimate is {gap:.1f} higher")]
    return []


def _is_unvisited(mode: Component, log_mass: float, posterior: Posterior) -> bool:
    """Whether no draw lies near a mode that should hold a few dozen. Needed by: MGH17."""
    if log_mass - posterior.log_evidence < np.log(EXPECTED_DRAWS / len(posterior.z)):
        return False
    near = 4 * len(mode.mean) + 10  # the squared distance of a mode's own draws averages d
    return bool(mode.mahalanobis(posterior.z).min() > near)
