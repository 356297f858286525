"""Rules and their likelihoods (steps 3 and 4 of Algorithm 1).

A rule says whether one curve agrees with one data set. `Likelihood` gives the probability of that
over the data's uncertainty, for a stack of curves. Nothing here runs a model.
"""

from .bands import band_around, coverage_of
from .clauses import (
    at_tolerance,
    holds_one_number,
    leaves,
    same_rule,
    settled,
    shaped,
    split,
    tolerance_of,
    tunable,
)
from .likelihood import EXACT_AND_CERTAIN, GROUP, Likelihood, Scores, log_likelihood, repeated
from .needed import Needed, is_sharp
from .rules import (
    Agreement,
    All,
    AnyOf,
    Compound,
    Constant,
    Coverage,
    Exact,
    MeanError,
    MostlyWithin,
    Not,
    Rule,
    Within,
    check_rule,
)

__all__ = [
    "EXACT_AND_CERTAIN",
    "GROUP",
    "Agreement",
    "All",
    "AnyOf",
    "Compound",
    "Constant",
    "Coverage",
    "Exact",
    "Likelihood",
    "MeanError",
    "MostlyWithin",
    "Needed",
    "Not",
    "Rule",
    "Scores",
    "Within",
    "at_tolerance",
    "band_around",
    "check_rule",
    "coverage_of",
    "holds_one_number",
    "is_sharp",
    "leaves",
    "log_likelihood",
    "repeated",
    "same_rule",
    "settled",
    "shaped",
    "split",
    "tolerance_of",
    "tunable",
]
