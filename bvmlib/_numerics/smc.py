"""The default sampler's answer: importance sampling on what the search found.

`locate` has walked a population to the posterior. `sample` fits a proposal to it (proposal.py),
draws from that until ln Z is accurate (importance.py), and asks whether to believe the result
(reliability.py). Only those draws make the answer, so nothing that the search did can bias it.
"""

from __future__ import annotations

import numpy as np

from . import reliability
from .importance import Weighted, weigh
from .multistart import reseed
from .proposal import learn_from, proposal_for
from .search import Search
from .target import Posterior


def sample(search: Search, draws: int) -> Posterior:
    """The posterior and evidence, from a search that has reached agreement."""
    population = search.population
    target, rng, budget = population.target, population.rng, population.budget
    precision = budget.precision(draws)

    proposal = proposal_for(search)
    weighted = weigh(target, rng, proposal, *precision)
    # One more attempt, with a mended proposal. Needed by: MGH10, MGH17, Nelson.
    if weighted.doubt() and len(weighted.z) and budget.allows_second_attempt(weighted.total):
        learn_from(population, weighted)
        reseed(search)
        proposal = proposal_for(search)
        weighted = weigh(target, rng, proposal, *precision)
    if not len(weighted.z):
        return _without_evidence(search, draws)

    posterior = conclude(weighted, draws, rng)
    posterior.warnings += reliability.about_search(search, posterior)
    posterior.diagnostics |= {
        "stages": population.stages,
        "components": len(proposal.pieces) if proposal else 0,
    }
    return posterior


def conclude(weighted: Weighted, draws: int, rng: np.random.Generator) -> Posterior:
    """The posterior and evidence that these importance draws give."""
    log_evidence, error, worth = weighted.evidence()
    z, effective = weighted.equalised(draws, rng)
    diagnostics = {
        "importance_draws": weighted.total,
        "importance_efficiency": worth / weighted.total,
    }
    doubt = weighted.doubt()
    warnings = [reliability.unreliable(doubt)] if doubt else []
    return Posterior(z, effective, log_evidence, error, diagnostics, warnings)


def _without_evidence(search: Search, draws: int) -> Posterior:
    """The search's own points, for want of any importance draw that agrees."""
    z, limited = search.draws(draws), search.population.budget.limited
    doubt = "no evaluations were left to estimate it" if limited else "no final draw agreed"
    return Posterior(z, 1.0, np.nan, np.inf, {}, [reliability.unreliable(doubt)])
