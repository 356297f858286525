"""Importance draws that answer a whole range of tolerances.

A rung holds draws made at one tolerance, with enough of each curve to score it at any smaller one.
Where too few of them still count, they shape the proposal for the next rung down.
"""

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.agreement.clauses import at_tolerance
from bvmlib._method.agreement.likelihood import Likelihood, Scores
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.problem import Problem
from bvmlib._numerics.importance import ImportanceSample, importance_sample, log_ratio
from bvmlib._numerics.mixture import Proposal
from bvmlib._numerics.proposal import refit_proposal

TOP_ESS = 4500  # the effective sample size at a rung's own tolerance
BOTTOM_ESS = 1000  # and at the lowest that it serves: an error of about 0.03 in ln Z
MAX_RUNGS = 400
MAX_STORED = 30_000_000  # values of curves; beyond that the model is run again when needed


class Rung:
    """Draws at the tolerance `top`, which serve down to `bottom`. `memory` caps the values kept."""

    def __init__(
        self,
        problem: Problem,
        rule: Agreement,
        tolerance: float,
        proposal: Proposal,
        rng: np.random.Generator,
        memory: int,
    ) -> None:
        self.problem, self.rule, self.top, self.bottom = problem, rule, tolerance, tolerance
        self.proposal, self.seed = proposal, int(rng.integers(2**63))
        likelihood = Likelihood(problem.data, at_tolerance(rule, tolerance), rng)
        unit = Likelihood(problem.data, at_tolerance(rule, 1.0), rng)
        # Where agreement is a count, the tolerance that each curve needs is all there is to know.
        self.counted = likelihood.counting or problem.data.kind == "certain"
        self.method, self.size = likelihood.method, 0
        kept = []

        def score(predicted: Array, sigmas: Array | None) -> Scores:
            record = unit.needed(predicted, sigmas) if self.counted else predicted
            log_like = (
                _share(record, tolerance) if self.counted else likelihood(predicted, sigmas)[1]
            )
            record = record[log_like > -np.inf]
            self.size += record.size
            if self.counted or self.size <= memory:
                kept.append(record)
            return np.zeros(len(predicted)), log_like

        target = problem.target(score)._replace(group=problem.target(likelihood).group)
        self.draws = importance_sample(
            target, rng, proposal, 1.0, TOP_ESS, 1e5 if likelihood.counting else 6e5
        )
        self.log_ratio = log_ratio(proposal, self.draws.z) if len(self.draws.z) else np.zeros(0)
        self.sigmas = problem.coordinates.sigmas(self.draws.z)
        self.records = np.concatenate(kept) if self.counted or self.size <= memory else None

    def at(self, tolerance: float) -> ImportanceSample:
        """The draws, weighted for a tolerance no larger than this rung's."""
        draws = self.draws
        if not len(draws.z):
            return draws
        if self.counted and self.records is not None:
            log_like = _share(self.records, tolerance)
        else:
            rng = np.random.default_rng(self.seed)
            likelihood = Likelihood(self.problem.data, at_tolerance(self.rule, tolerance), rng)
            if self.records is not None:
                log_like = likelihood.in_blocks(self.records, self.sigmas)
            else:
                log_like = self.problem.target(likelihood).evaluate(draws.z)[1]
        live = np.flatnonzero(log_like > -np.inf)
        log_weights = (log_like + self.log_ratio)[live]
        return ImportanceSample(
            draws.z[live], log_weights, draws.position[live], draws.total, draws.group
        )

    def reach(self, floor: float) -> None:
        """Find the lowest tolerance, down to `floor`, at which enough draws still count."""
        low, high = floor, self.top
        if self.at(floor).evidence().ess >= BOTTOM_ESS:
            high = floor
        while high - low > 1e-12 * high:
            middle = (low + high) / 2
            ess = self.at(middle).evidence().ess
            low, high = (low, middle) if ess >= BOTTOM_ESS else (middle, high)
            if BOTTOM_ESS <= ess < 1.15 * BOTTOM_ESS:
                break
        self.bottom = high


def descend(rungs: list[Rung], floor: float, rng: np.random.Generator) -> None:
    """Add rungs until one reaches `floor`, or the draws get too scarce to go on."""
    while True:
        last = rungs[-1]
        if last.draws.evidence().ess < 1.2 * BOTTOM_ESS or last.bottom <= floor:
            return
        last.reach(floor)
        stuck = len(rungs) > 2 and last.bottom > rungs[-3].top * (1 - 1e-10)
        if last.bottom <= floor or stuck or len(rungs) == MAX_RUNGS:
            return
        proposal = refit_proposal(last.at(last.bottom), last.proposal)
        memory = MAX_STORED - sum(rung.size for rung in rungs)
        rungs.append(Rung(last.problem, last.rule, last.bottom, proposal, rng, memory))


def _share(needed: Array, tolerance: float) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.mean(needed <= tolerance, axis=1))
