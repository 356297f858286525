"""Numerical methods that see only a `Target` (step 5 of Algorithm 1).

A target maps standard normal coordinates to a distance from agreement and a log-likelihood. Nothing
here knows of rules, data or models. `locate` walks a population to the posterior, and `sample`
measures it by importance sampling. The rest serves sweeps, Markov chains and standard regression.

docs/sampler.md gives the order in which to read the files. A comment that says "Needed by" names a
problem in benchmarks/problems/ that gets worse without the special case beside it.
"""

from .chains import plan_chain, run_chain
from .importance import Weighted, log_ratio, weigh
from .levels import POSTERIOR, Level
from .minimise import Gauge, Minimum, Residuals, gauge, least_squares, magnitude, regress
from .mixture import Mixture
from .proposal import proposal_for, refit
from .rescue import locate, restart
from .search import Search
from .smc import conclude, sample
from .surrogate import Region, Surrogate, gaps_to, region_of, spread_out
from .target import BudgetSpentError, Guide, Posterior, Target, log_prior
from .weights import effective_size, normalise

__all__ = [
    "POSTERIOR",
    "BudgetSpentError",
    "Gauge",
    "Guide",
    "Level",
    "Minimum",
    "Mixture",
    "Posterior",
    "Region",
    "Residuals",
    "Search",
    "Surrogate",
    "Target",
    "Weighted",
    "conclude",
    "effective_size",
    "gaps_to",
    "gauge",
    "least_squares",
    "locate",
    "log_prior",
    "log_ratio",
    "magnitude",
    "normalise",
    "plan_chain",
    "proposal_for",
    "refit",
    "region_of",
    "regress",
    "restart",
    "run_chain",
    "sample",
    "spread_out",
    "weigh",
]
