"""Every decision about how many evaluations to spend, and on what.

Without a cap the sizes depend on the dimension d alone, and a run stops once it is accurate. With
one, the population grows or shrinks to suit, and each phase leaves a share for those after it.
Importance sampling gets all that is left, since it alone makes the answer.

A *small* budget is one on which the walkers cannot be relied on to find the posterior. What is done
differently then is gathered at the end of `Budget`.
"""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from .target import BudgetSpentError, Target

# The population
MIN_WALKERS, MAX_WALKERS = 600, 1200  # without a cap; more would cost calls and gain little
MAX_GROWTH = 8  # a generous cap enlarges the population by up to this factor
USUAL_STEPS = 3  # a walker's steps in a stage; a tight cap takes fewer walkers, not fewer steps

# Looking for a direction on a plateau
BLIND_DRAWS = 200_000  # finds a region of 1e-5 of the prior nine times in ten
MAX_BLIND_DRAWS = 2_000_000  # with a cap, which may ask for more; all are held in memory
BLIND_BATCH = 50_000  # so that the last batch does not overshoot by much
STEP_POPULATIONS = 30  # spent on a plateau that a slope led down to. Needed by: Stairs.

# Importance sampling
EFFECTIVE = 4000  # independent draws aimed for, which puts the error of ln Z below 0.016
MAX_DRAWS = 300_000  # without a cap: a proposal that needs more is too poor to trust
DRAWS_PER_SAMPLE = 20  # raises that limit for a user who asks for many draws
ERROR_WITH_CAP = 0.001  # a cap is there to be used, but not for digits that no one reads
MAX_DRAWS_WITH_CAP = 5e6  # bounds the time that a huge cap takes

# Shares of the whole cap
FIRST_DRAWS = 1 / 3  # the most that is spent on the prior
COMFORTABLE = 1 / 2  # with less left, the search does nothing that it can do without
SETTLING = 1 / 4  # with less left, new walkers stop spreading
HURRIED = 1 / 5  # with less left, tempering jumps to the posterior
CHAIN_BY_DEFAULT, CHAIN_AT_MOST = 0.5, 0.9  # for a Markov chain; the rest finds its start and Z

# Shares of what is left
FOR_PEAKS = 1 / 4  # the most that least squares may spend
FOR_WEIGHING = 0.7  # kept back while the proposal is improved

# Small budgets
SMALL_KEPT = 0.7  # share of the cap that is left when least squares takes over from the walkers
SMALL_TRUST = 0.7  # discounts old points, which came from a poorer proposal, against new ones
SMALL_ROUNDS = 9  # a round of reweighting takes this fraction of what is kept for weighing
SMALL_POPULATION = 300  # fewer walkers can lose a mode that least squares misses too
LAST_POPULATIONS = 10  # with fewer of the least population left, moving is not worth its cost


class MovePlan(NamedTuple):
    walkers: int
    max_steps: int


class Precision(NamedTuple):
    """Importance sampling stops at this `error` and `effective` size, or after `most` draws."""

    error: float
    effective: float
    most: float


class Budget:
    """The sizes of one run. `total` is what the target had left when the run began."""

    def __init__(self, target: Target, walkers: int = 0) -> None:
        self._target, self.remaining = target, target.remaining
        self.total, d = target.remaining(), target.dimension
        self.limited = self.total < np.inf
        self.fewest = 2 * d + 12  # the least population that shows a covariance, with some to spare
        self.walkers = walkers or int(np.clip(400 + 200 * d, MIN_WALKERS, MAX_WALKERS))
        if self.limited:
            calls_per_walker = 50 + 10 * d  # over a whole run, the final weighing included
            affordable = self.total / calls_per_walker
            self.walkers = int(np.clip(affordable, self.fewest, MAX_GROWTH * self.walkers))
        self.small = self.total < 12_000 + 1500 * d * d  # about half of what a default run takes

    # The search

    def first_draws(self) -> int:
        """Draws from the prior: as many points as a later stage visits."""
        return int(min(USUAL_STEPS * self.walkers, self.total * FIRST_DRAWS + 1))

    def plan_move(self, renewals: float) -> MovePlan:
        """The size of a move that is to renew the walkers so many times over."""
        d, left = self._target.dimension, self.remaining()
        stages_to_come = 12 + d  # a guess, so that no one stage starves the rest
        allowed = left * renewals / stages_to_come

        affordable = max(allowed / USUAL_STEPS, self.fewest)
        walkers = int(min(self.walkers, affordable, left))
        if walkers < 1:
            raise BudgetSpentError

        steps = renewals * (10 + 2 * d)  # walkers that need more are stuck
        if self.limited:
            step_cost = walkers + 2 + walkers // 256  # with the model's spot checks
            steps = min(steps, max(allowed / walkers, USUAL_STEPS), max(left // step_cost, 1))
        return MovePlan(walkers, int(steps))

    def plateau_draws(self, blind: bool) -> int:
        """How many points to look at before a plateau is taken to have no way down."""
        if not blind:
            return STEP_POPULATIONS * self.walkers
        return int(min(self.total + 1, MAX_BLIND_DRAWS)) if self.limited else BLIND_DRAWS

    def plateau_leads(self) -> int:
        """How many points off a plateau are enough to go on with."""
        # One alone would show neither the shape nor a second mode. Needed by: Two specks, Clause.
        return self.fewest if self.is_comfortable() else 1

    def more_prior_draws(self, so_far: float) -> int:
        """A batch that doubles the draws so far."""
        size = int(min(so_far, BLIND_BATCH, self.remaining()))
        if size < 1:
            raise BudgetSpentError
        return size

    def is_comfortable(self) -> bool:
        return self.remaining() >= self.total * COMFORTABLE

    def must_finish_tempering(self) -> bool:
        return self.remaining() < self.total * HURRIED

    def is_down_to(self, keep: float) -> bool:
        """Whether the search should pause. With nothing left it goes on, to end as "budget"."""
        return 0 < self.remaining() < keep

    # Rescues

    def for_peaks(self) -> AbstractContextManager[None]:
        """A block in which least squares may spend its share."""
        return self._target.capped(self.remaining() * FOR_PEAKS)

    def allows(self, evaluations: int) -> bool:
        return self.remaining() >= evaluations

    def allows_settling(self) -> bool:
        return self.remaining() >= self.total * SETTLING

    def allows_second_attempt(self, first: int) -> bool:
        """Whether there is enough to mend the proposal, and then to draw as many again."""
        return self.remaining() > 2 * first

    # The answer

    def kept_for_weighing(self) -> float:
        return FOR_WEIGHING * self.remaining() if self.limited else 0

    def precision(self, draws: int) -> Precision:
        """When to stop importance sampling, for a user who wants so many draws."""
        effective = max(draws, EFFECTIVE)
        if self.limited:
            return Precision(ERROR_WITH_CAP, effective, MAX_DRAWS_WITH_CAP)
        return Precision(np.inf, effective, max(MAX_DRAWS, DRAWS_PER_SAMPLE * draws))

    # Small budgets. Least squares finds the peaks, and weights stand in for moves.

    def kept_from_walkers(self) -> float:
        """What is left when the search pauses for least squares. 0 lets it finish."""
        return SMALL_KEPT * self.total if self.small else 0

    def needs_peaks(self, stages: int) -> bool:
        """Whether to climb in any case. A posterior within two stages is too broad to miss."""
        return self.small and stages > 2

    def climbs_roughly(self) -> bool:
        """Whether to make many short climbs, rather than a few that converge."""
        return self.small

    def may_lose_a_mode(self, minima: int) -> bool:
        """Whether least squares met so many minima that there are likely to be more."""
        return self.small and minima > 2 and self.walkers < SMALL_POPULATION

    def skips_moves(self) -> bool:
        """Whether an agreeing pool should only be reweighted from here on."""
        return self.remaining() < LAST_POPULATIONS * self.fewest

    def top_up_by_weights(self, kept: float) -> Precision | None:
        """A round of importance sampling to improve the proposal, or None to move walkers."""
        return Precision(np.inf, kept, max(kept / SMALL_ROUNDS, 1)) if self.small else None

    def trust_in_old_points(self) -> float:
        return SMALL_TRUST if self.small else 1

    def allows_scouts(self) -> bool:
        return not self.small


def chain_steps(usual: int, step_cost: int, available: float) -> int:
    """The length of a Markov chain for which the user gave none."""
    return int(min(usual, available * CHAIN_BY_DEFAULT / step_cost))


def allows_chain(cost: int, available: float) -> bool:
    return cost <= CHAIN_AT_MOST * available
