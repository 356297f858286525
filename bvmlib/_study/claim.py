"""The verdict's second question: can the model be expected to meet the tolerance on new points?"""

from enum import Enum
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array
from bvmlib._tasks.cross_validate import claim_of, cross_validate

from .analysis import LEVEL, Analysis
from .tolerance import RULES, Tolerance

LEAST_INPUTS = round(LEVEL / (1 - LEVEL))  # n of them support a level of n / (n + 1)
RESAMPLES = 200


class Expected(Enum):
    YES = "Yes."
    NO = "No."
    NOT_SHOWN = "Not shown."


class Claim(NamedTuple):
    """A new point is within `tolerance` of the mean response, with the probability `level`."""

    tolerance: Tolerance
    level: float
    expected: Expected | None  # None if no tolerance was given


def claim_for(analysis: Analysis, budget: int | None) -> Claim | None:
    """The claim at the greatest level, up to 95 %, that cross-validation supports."""
    if analysis.random or min(analysis.distinct_inputs()) < 2:
        return None
    data, layout, given = analysis.data, analysis.layout, analysis.given
    held_out = cross_validate(analysis.fit, groups=analysis.groups, max_evaluations=budget)
    found = claim_of(held_out, LEVEL, analysis.form.eps(data))
    if found is None:
        return None
    claimed = analysis.form.times(found.tolerance)
    if given is None:
        return Claim(claimed, found.level, None)

    if analysis.rule is RULES["within"]:
        against_given = claim_of(held_out, LEVEL, given.eps(data))
        holds = surely = against_given is not None and bool(np.all(against_given.tolerance <= 1))
    else:
        eps = layout.flat(np.broadcast_to(given.eps(data), data.y.shape))
        ratios = held_out.table["error"].to_numpy() / np.maximum(eps, 1e-100)
        groups = analysis.groups[layout.point_of]
        measured = layout.flat(analysis.measured().reshape(data.y.shape))
        holds, surely = _bootstrap(analysis, ratios[measured], groups[measured])
    if not holds:
        return Claim(claimed, found.level, Expected.NO)
    surely = surely and found.level == LEVEL
    return Claim(claimed, found.level, Expected.YES if surely else Expected.NOT_SHOWN)


def _bootstrap(analysis: Analysis, ratios: Array, groups: Array) -> tuple[bool, bool]:
    """Whether a rule on all the errors together holds, and whether it does in 95 % of resamples.

    `ratios` and `groups` are (values,). The values of one group are resampled together.
    """
    rule, rng = analysis.rule.make(1.0), np.random.default_rng(analysis.fit.seed)
    groups = np.unique(groups, return_inverse=True)[1]
    count = groups.max() + 1
    copies = rng.multinomial(count, np.full(count, 1 / count), RESAMPLES)
    resamples = (np.repeat(ratios, each[groups]) for each in copies)
    share = np.mean([rule(errors, np.zeros(len(errors))) for errors in resamples])
    return rule(ratios, np.zeros(len(ratios))), bool(share >= LEVEL)
