"""The default sampler's answer: importance sampling on what the search found.

The search has brought its particles to the posterior. `sample` fits a proposal to them
(proposal.py), draws from that until ln Z is accurate (importance.py), and checks the result
(reliability.py). Only those draws make the answer, so nothing that the search did can bias it.
"""

import numpy as np

from . import reliability
from .importance import ImportanceSample, importance_sample
from .multistart import add_missed_modes
from .proposal import final_proposal, restart_at_heavy_draws
from .search import Search
from .target import Posterior


def sample(search: Search, draws: int) -> Posterior:
    """The posterior and evidence, from a search that has reached agreement."""
    population = search.population
    target, rng, budget = population.target, population.rng, population.budget
    stopping = budget.stopping_rule(draws)

    proposal = final_proposal(search)
    weighted = importance_sample(target, rng, proposal, *stopping)
    # One more attempt, with a better proposal. Needed by: MGH10, MGH17, Nelson.
    if weighted.diagnosis() and len(weighted.z) and budget.allows_second_attempt(weighted.total):
        restart_at_heavy_draws(population, weighted)
        add_missed_modes(search)
        proposal = final_proposal(search)
        weighted = importance_sample(target, rng, proposal, *stopping)
    if not len(weighted.z):
        return _without_evidence(search, draws)

    posterior = to_posterior(weighted, draws, rng)
    posterior.warnings += reliability.search_warnings(search, posterior)
    posterior.diagnostics |= {
        "stages": population.stages,
        "components": len(proposal.clusters),
    }
    return posterior


def to_posterior(weighted: ImportanceSample, draws: int, rng: np.random.Generator) -> Posterior:
    """The posterior and evidence that an importance sample gives."""
    evidence = weighted.evidence()
    z, ess = weighted.resampled(draws, rng)
    diagnostics = {
        "importance_draws": weighted.total,
        "importance_efficiency": evidence.ess / weighted.total,
    }
    reason = weighted.diagnosis()
    warnings = [reliability.unreliable(reason)] if reason else []
    return Posterior(z, ess, evidence.log_value, evidence.error, diagnostics, warnings)


def _without_evidence(search: Search, draws: int) -> Posterior:
    """The search's own particles, for want of any importance draw that agrees."""
    z, limited = search.draws(draws), search.population.budget.limited
    reason = "no evaluations were left to estimate it" if limited else "no final draw agreed"
    return Posterior(z, 1.0, np.nan, np.inf, {}, [reliability.unreliable(reason)])
