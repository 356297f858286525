"""ln Z for each case, found without bvmlib.

Closed forms and quadrature are computed when asked for. The Monte Carlo answers are kept in
results/answers.json, which `python -m benchmarks.problems.answers` regenerates in a minute or two.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import cluster, special, stats

from ..peers import scores
from ..reports.page import RESULTS
from . import cases
from .cases import CASES, Array, Case

SAVED = RESULTS / "answers.json"

# From a count to that many draws, in prior standard deviations, and ln(prior / proposal) at each.
Proposal = Callable[[int], tuple[Array, Array]]


class Answer(NamedTuple):
    log_evidence: float
    error: float
    method: str


@cache
def answer(name: str) -> Answer:
    """The independent answer to the case of this name."""
    case = CASES[name]()
    if case.model is cases.monod:
        return growth_answer(case)
    if case.model is cases.rotate:
        return box_answer(case)
    return Answer(**json.loads(SAVED.read_text(encoding="utf-8"))[name])


def box_answer(case: Case) -> Answer:
    """A rotation leaves a standard normal prior unchanged, so Z is a product over the sides."""
    sides = special.ndtr(case.y + case.eps) - special.ndtr(case.y - case.eps)
    return Answer(float(np.log(sides).sum()), 0.0, "closed form")


def growth_answer(case: Case) -> Answer:
    """The model is linear in mu_max, so for each k_s the agreeing values are an interval."""
    mu_max, k_s = (stats.norm(*normal) for normal in case.normals.values())
    grid, step = np.linspace(k_s.ppf(1e-20), k_s.isf(1e-20), 200_001, retstep=True)
    shape = case.x / (grid[:, None] + case.x)
    low, high = ((case.y - case.eps) / shape).max(1), ((case.y + case.eps) / shape).min(1)
    density = k_s.pdf(grid) * np.maximum(mu_max.cdf(high) - mu_max.cdf(low), 0)
    fine, coarse = np.log(density.sum() * step), np.log(density[::2].sum() * 2 * step)
    return Answer(float(fine), float(abs(fine - coarse)), "quadrature")


def prior_answer(case: Case, rng: np.random.Generator) -> Answer:
    """The share of the prior that agrees, over 32 scrambled Sobol sets."""
    mean, sd = case.moments()
    sets = (stats.qmc.Sobol(len(mean), seed=rng).random(2**16) for _ in range(32))
    shares = [
        np.mean(scores.distance(case, mean + sd * special.ndtri(u)) <= case.eps) for u in sets
    ]
    return _average(np.array(shares), "quasi-Monte Carlo")


def importance_answer(case: Case, rng: np.random.Generator, batches: int = 200) -> Answer:
    """Importance sampling. The graded score only shapes the proposal, and never enters Z."""
    mean, sd = case.moments()
    propose = adapted_proposal(case, scores.log_score, rng, rounds=12, size=20_000)

    def batch() -> float:
        u, log_ratio = propose(20_000)
        return float(np.exp(log_ratio[agrees(case, mean + sd * u, rng)]).sum() / len(u))

    return _average(np.array([batch() for _ in range(batches)]), "importance sampling")


def agrees(case: Case, points: Array, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Uncertain data are drawn afresh for each point, so no approximate likelihood enters."""
    if case.sigma is None:
        return scores.distance(case, points) <= case.eps
    return np.abs(rng.normal(case.residuals(points), case.sigma)).mean(axis=1) <= case.eps


def adapted_proposal(
    case: Case,
    log_score: Callable[[Case, Array], Array],
    rng: np.random.Generator,
    rounds: int,
    size: int,
) -> Proposal:
    """Population Monte Carlo: each round resamples its draws and fits a mixture to them."""
    mean, sd = case.moments()
    propose = _mixture([], len(mean), rng)
    for _ in range(rounds):
        u, log_ratio = propose(size)
        score = log_score(case, mean + sd * u)
        # The target is the posterior, or the best tenth of the draws while few of them agree.
        floor = np.quantile(score, 0.9)
        target = score if floor > -2 else np.where(score >= floor, 0, -np.inf)
        chosen = u[rng.choice(size, size // 2, p=special.softmax(log_ratio + target))]
        _, labels = cluster.vq.kmeans2(cluster.vq.whiten(chosen), 8, minit="++", seed=rng)
        propose = _mixture([chosen[labels == k] for k in np.unique(labels)], len(mean), rng)
    return propose


def _mixture(groups: list[Array], size: int, rng: np.random.Generator) -> Proposal:
    """A mixture of the prior, a Student t fitted to each group, and one fitted to them all."""
    prior = stats.multivariate_normal(np.zeros(size))
    parts, shares = [prior], [0.1]
    total = sum(map(len, groups))
    for group in [*groups, np.concatenate(groups)] if groups else []:
        if len(np.unique(group, axis=0)) > 5 * size:
            parts.append(stats.multivariate_t(group.mean(axis=0), np.cov(group.T), df=5))
            shares.append(len(group) / total)
    weights = np.array(shares) / sum(shares)

    def propose(count: int) -> tuple[Array, Array]:
        counts = rng.multinomial(count, weights)
        draws = [part.rvs(n, random_state=rng) for part, n in zip(parts, counts, strict=True) if n]
        u = np.vstack(draws)
        density = special.logsumexp([part.logpdf(u) for part in parts], b=weights[:, None], axis=0)
        return u, prior.logpdf(u) - density

    return propose


def _average(estimates: Array, method: str) -> Answer:
    mean = estimates.mean()
    return Answer(
        round(float(np.log(mean)), 5), round(float(stats.sem(estimates) / mean), 5), method
    )


def main() -> None:
    rng = np.random.default_rng(0)
    closed_form = replace(cases.ode_case(), model=cases.logistic, vectorised=True)
    found = {
        "lap-joint": prior_answer(cases.lap_joint_case(), rng),
        "toy": importance_answer(cases.toy_case(), rng),
        "ode": importance_answer(closed_form, rng),
    }
    text = json.dumps({name: value._asdict() for name, value in found.items()}, indent=1)
    SAVED.write_text(text + "\n", encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
