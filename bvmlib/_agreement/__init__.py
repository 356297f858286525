"""Rules and their likelihoods (steps 3 and 4 of Algorithm 1).

A rule says whether one curve agrees with one data set. `Likelihood` gives the probability of that
over the data's uncertainty, for a stack of curves. Nothing here runs a model.
"""

from .bands import band_around, coverage_of
from .clauses import (
    at_tolerance,
    eps_labels,
    hard_limits,
    holds_on_band,
    holds_one_number,
    leaves,
    on_points,
    same_question,
    settled,
    shaped,
    split,
    tolerance_of,
    tunable,
    with_eps_labels,
)
from .likelihood import (
    EXACT_AND_CERTAIN,
    GROUP,
    Likelihood,
    Scores,
    log_likelihood,
    repeated,
    room_of,
)
from .logic import Agreement, All, AnyOf, Compound, Constant, Not, check_rule
from .needed import Needed, is_sharp
from .rules import (
    Average,
    Coverage,
    Exact,
    MeanError,
    MostlyWithin,
    Nearness,
    RmsError,
    Rule,
    Within,
)

__all__ = [
    "EXACT_AND_CERTAIN",
    "GROUP",
    "Agreement",
    "All",
    "AnyOf",
    "Average",
    "Compound",
    "Constant",
    "Coverage",
    "Exact",
    "Likelihood",
    "MeanError",
    "MostlyWithin",
    "Nearness",
    "Needed",
    "Not",
    "RmsError",
    "Rule",
    "Scores",
    "Within",
    "at_tolerance",
    "band_around",
    "check_rule",
    "coverage_of",
    "eps_labels",
    "hard_limits",
    "holds_on_band",
    "holds_one_number",
    "is_sharp",
    "leaves",
    "log_likelihood",
    "on_points",
    "repeated",
    "room_of",
    "same_question",
    "settled",
    "shaped",
    "split",
    "tolerance_of",
    "tunable",
    "with_eps_labels",
]
