"""The default sampler: a search for the posterior, then importance sampling on what it found."""

from __future__ import annotations

import contextlib
import copy

import numpy as np

from .importance import Weighted, log_ratio, weigh
from .mixture import Component, Mixture, fit, patched
from .moves import Pool
from .peaks import reseed
from .search import Search
from .target import BudgetSpentError, Posterior, effective_size, log_prior, normalise, resample

EFFECTIVE = 4000  # independent draws aimed for, which puts the error of ln Z below 0.016
ERROR_WITH_BUDGET = 0.001  # a budget is there to be used, but not for digits that no one reads
MAX_DRAWS = 300_000


def proposal_for(search: Search) -> Mixture | None:
    """The best proposal that the finished search can offer. None stands for the prior."""
    if effective_size(normalise(search.first.log_like)[0]) > 0.7 * len(search.first.z):
        return None
    each = 200 + 2 * search.target.dimension**2
    # A piece fitted to too few points leaves gaps, which the error bar would not see.
    if search.pool.effective > each * (len(search.mixture.pieces) + 3):
        search.fit(search.weights(), final=True)
    keep = 0.7 * search.target.remaining() if search.budget < np.inf else 0
    with contextlib.suppress(BudgetSpentError):
        for _ in range(6):
            wanted = each * (len(search.mixture.pieces) + 3)
            if search.pool.effective > wanted or search.target.remaining() < keep:
                break
            search.absorb(_more(search, keep), 0.7 if search.sparse else 1)
        # Only where the prior is what ends a bent ridge: otherwise the tails are covered already.
        bent = len(search.mixture.pieces) > 10 and not search.sparse and search.target.group == 1
        if bent and log_prior(search.pool.z).std() > 0.3:
            return _with_tails(search)
    return search.mixture


def _with_tails(search: Search) -> Mixture:
    """The mixture, backed by one for a flatter prior, under which walkers go further."""
    scout = copy.copy(search)
    scout.level = search.level._replace(prior_power=0.3)
    for _ in range(3):
        scout.absorb(scout.spread(scout.weights()), 0.1)
    parts = scout.mixture.pieces + scout.mixture.backing
    extra = [part._replace(weight=0.2 * part.weight) for part in parts]
    return Mixture(search.mixture.pieces, search.mixture.backing + extra)


def _more(search: Search, keep: float) -> Pool:
    """More points from the posterior. Few walkers are slow to reach its tails; weights are not."""
    if not search.sparse or search.tuning.jumps < 0.05:
        return search.spread(search.weights(), goal=2)
    weighted = weigh(search.target, search.rng, search.mixture, np.inf, keep, max(keep / 9, 1))
    if len(weighted.z) < 2:
        return search.spread(search.weights())
    weights = normalise(weighted.log_weights)[0]
    weights = np.clip(weights, 1e-100, 2 / np.sqrt(len(weights)))
    log_like = weighted.log_weights - log_ratio(search.mixture, weighted.z)
    worth = effective_size(weights / weights.sum())
    return Pool(weighted.z, np.zeros(len(weights)), log_like, weights, worth)


def sample(search: Search, draws: int) -> Posterior:
    """The posterior and evidence, from a search that has reached agreement.

    If the first attempt is in doubt, least squares may give the search new walkers for a second.
    """
    target, rng, limited = search.target, search.rng, search.budget < np.inf
    error, most = (ERROR_WITH_BUDGET, 5e6) if limited else (np.inf, max(MAX_DRAWS, 20 * draws))
    proposal = proposal_for(search)
    weighted = weigh(target, rng, proposal, error, max(draws, EFFECTIVE), most)
    if weighted.doubt() and len(weighted.z) and target.remaining() > 2 * weighted.total > 0:
        _learn(search, weighted)
        reseed(search)
        proposal = proposal_for(search)
        weighted = weigh(target, rng, proposal, error, max(draws, EFFECTIVE), most)

    if not len(weighted.z):
        z = search.pool.z[resample(search.weights(), draws, rng)]
        doubt = "no evaluations were left to estimate it" if limited else "no final draw agreed"
        return Posterior(z, 1.0, np.nan, np.inf, {}, [_warning(doubt)])
    posterior = conclude(weighted, draws, rng)
    # The search's estimate runs high where it mixes slowly. Higher still, and mass has been lost.
    gap = posterior.log_evidence - search.log_evidence
    posterior.warnings += [_warning(doubt) for doubt in dict.fromkeys(search.doubts)]
    if any(_unvisited(posterior, peak, mass) for peak, mass in search.landmarks):
        posterior.warnings.append(
            "ln Z is too low and the draws are incomplete: least squares found a mode that they "
            "miss. If the model has symmetries, choose priors that allow one copy; otherwise set "
            "a larger max_evaluations."
        )
    if not posterior.warnings and -gap > 1 + (6 * np.sqrt(search.variance) + 0.3 * search.stages):
        posterior.warnings.append(_warning(f"the search's own estimate is {-gap:.1f} higher"))
    posterior.diagnostics |= {
        "stages": search.stages,
        "components": len(proposal.pieces) if proposal else 0,
    }
    return posterior


def conclude(weighted: Weighted, draws: int, rng: np.random.Generator) -> Posterior:
    log_evidence, error, worth = weighted.evidence()
    z, effective = weighted.equalised(draws, rng)
    diagnostics = {
        "importance_draws": weighted.total,
        "importance_efficiency": worth / weighted.total,
    }
    doubt = weighted.doubt()
    return Posterior(
        z, effective, log_evidence, error, diagnostics, [_warning(doubt)] * bool(doubt)
    )


def _unvisited(posterior: Posterior, peak: Component, log_mass: float) -> bool:
    """Whether no draw lies near a peak that should hold a few dozen."""
    if log_mass - posterior.log_evidence < np.log(30 / len(posterior.z)):
        return False
    radii = np.sum(((posterior.z - peak.mean) @ peak.axes.T / peak.scales) ** 2, axis=1)
    return bool(radii.min() > 4 * len(peak.mean) + 10)


def _learn(search: Search, weighted: Weighted) -> None:
    """Heavy weights mark what the proposal missed, so start walkers there too."""
    weights = normalise(weighted.log_weights)[0]
    z = weighted.z[np.unique(resample(weights, search.walkers, search.rng))]
    try:
        distance, log_like = search.target.evaluate(z)
        found = Pool(z, distance, log_like, np.ones(len(z)), effective_size(weights))
        found = found.take(np.flatnonzero(log_like > -np.inf))
        old = search.pool
        search.pool = old._replace(visits=search.weights() * len(z)).join(found)
        search.pool = search.spread(search.weights(), goal=3)
    except BudgetSpentError:
        pass


def _warning(doubt: str) -> str:
    return (
        f"ln Z and the draws are unreliable: {doubt}. Set a larger max_evaluations, fix some "
        "parameters, narrow the priors or loosen the tolerance."
    )


def refit(draws: Weighted, proposal: Mixture | None) -> Mixture:
    """A proposal for the distribution that these draws from `proposal` are weighted for."""
    weights = normalise(draws.log_weights)[0]
    rows = np.flatnonzero(weights > 1e-9)
    z, weights, worth = draws.z[rows], weights[rows], draws.evidence()[2]
    log_target = np.log(weights) + log_prior(z) - log_ratio(proposal, z)
    return patched(fit(z, weights, worth, 1, 3), z, weights, log_target, worth)
