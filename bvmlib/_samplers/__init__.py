"""Numerical methods that see only a `Target` (step 5 of Algorithm 1).

A target maps standard normal coordinates to a distance from agreement and a log-likelihood. Nothing
here knows of rules, data or models. `locate` walks a population to the posterior, and `sample`
measures it by importance sampling. The rest serves sweeps, Markov chains and standard regression.

docs/sampler.md gives the order in which to read the files. A comment that says "Needed by" names a
problem in benchmarks/problems/ that gets worse without the special case beside it.
"""

from .chains import plan_chain, run_chain
from .importance import Weighted, log_ratio, weigh
from .minimise import Gauge, Minimum, Residuals, gauge, least_squares, magnitude, regress
from .mixture import Mixture
from .proposal import proposal_for, refit
from .rescue import locate, restart
from .search import Search
from .smc import conclude, sample
from .target import BudgetSpentError, Guide, Posterior, Target
from .weights import effective_size, normalise

__all__ = [
    "BudgetSpentError",
    "Gauge",
    "Guide",
    "Minimum",
    "Mixture",
    "Posterior",
    "Residuals",
    "Search",
    "Target",
    "Weighted",
    "conclude",
    "effective_size",
    "gauge",
    "least_squares",
    "locate",
    "log_ratio",
    "magnitude",
    "normalise",
    "plan_chain",
    "proposal_for",
    "refit",
    "regress",
    "restart",
    "run_chain",
    "sample",
    "weigh",
]
