"""How many evaluations the default sampler spends, and on what.

Without a cap the sizes depend on the dimension d alone, and a run stops once it is accurate. With
one, the population grows or shrinks to suit, and each phase leaves a share for those after it.
Importance sampling gets all that is left, since it alone makes the answer.

A *small* budget is one on which SMC alone cannot be relied on to find the posterior. Least
squares then makes many rough fits to find the modes, and importance draws replace moves.
"""

from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from .target import BudgetSpentError, Target

# The population
MIN_CHAINS, MAX_CHAINS = 600, 1200  # without a cap; more would cost calls and gain little
MAX_GROWTH = 8  # a generous cap enlarges the population by up to this factor
USUAL_STEPS = 3  # a chain's steps in a stage; a tight cap takes fewer chains, not fewer steps

# Looking for a direction on a plateau
BLIND_DRAWS = 200_000  # finds a region of 1e-5 of the prior nine times in ten
MAX_BLIND_DRAWS = 2_000_000  # with a cap, which may ask for more; all are held in memory
BLIND_BATCH = 50_000  # so that the last batch does not overshoot by much
STEP_POPULATIONS = 30  # spent on a plateau that a slope led down to. Needed by: Stairs.

# Importance sampling
TARGET_ESS = 4000  # puts the error of ln Z below 0.016
MAX_DRAWS = 300_000  # without a cap: a proposal that needs more is too poor to trust
DRAWS_PER_SAMPLE = 20  # raises that limit for a user who asks for many draws
ERROR_WITH_CAP = 0.001  # a cap is there to be used, but not for digits that no one reads
MAX_DRAWS_WITH_CAP = 5e6  # bounds the time that a huge cap takes

# Shares of the whole cap
FIRST_DRAWS = 1 / 3  # the most that is spent on the prior
COMFORTABLE = 1 / 2  # with less left, the search does nothing that it can do without
BURN_IN = 1 / 4  # with less left, the burn-in of restarted chains ends
HURRIED = 1 / 5  # with less left, tempering jumps to the posterior

# Shares of what is left
FOR_OPTIMISER = 1 / 4  # the most that least squares may spend
FOR_IMPORTANCE = 0.7  # kept back while the proposal is improved

# Small budgets
SMALL_KEPT = 0.7  # share of the cap that is left when least squares takes over from SMC
SMALL_DISCOUNT = 0.7  # on old particles, which came from a poorer proposal than new ones
SMALL_ROUNDS = 9  # a round of adaptation takes 1/9 of what is kept for importance sampling
SMALL_POPULATION = 300  # fewer chains can lose a mode that least squares misses too
LAST_POPULATIONS = 10  # times the fewest chains: with less left, moves cost more than they gain


class MovePlan(NamedTuple):
    chains: int
    max_steps: int


class StoppingRule(NamedTuple):
    """Importance sampling stops at this `error` of ln Z and this `ess`, or after `max_draws`."""

    error: float
    ess: float
    max_draws: float


class Budget:
    """The sizes of one run. `total` is what the target had left when the run began."""

    def __init__(self, target: Target, chains: int = 0) -> None:
        self._target, self.remaining = target, target.remaining
        self.total, d = target.remaining(), target.dimension
        self.limited = self.total < np.inf
        self.fewest = 2 * d + 12  # chains: enough for a covariance, with some to spare
        self.chains = chains or int(np.clip(400 + 200 * d, MIN_CHAINS, MAX_CHAINS))
        if self.limited:
            calls_per_chain = 50 + 10 * d  # over a whole run, importance sampling included
            affordable = self.total / calls_per_chain
            self.chains = int(np.clip(affordable, self.fewest, MAX_GROWTH * self.chains))
        self.small = self.total < 12_000 + 1500 * d * d  # about half of what a default run takes

    # The search

    def first_draws(self) -> int:
        """Draws from the prior: as many points as a later stage visits."""
        return int(min(USUAL_STEPS * self.chains, self.total * FIRST_DRAWS + 1))

    def plan_move(self, length: float) -> MovePlan:
        """The size of a move whose chains are to run for `length` relaxation times."""
        d, left = self._target.dimension, self.remaining()
        stages_to_come = 12 + d  # a guess, so that no one stage starves the rest
        allowed = left * length / stages_to_come

        affordable = max(allowed / USUAL_STEPS, self.fewest)
        chains = int(min(self.chains, affordable, left))
        if chains < 1:
            raise BudgetSpentError

        steps = length * (10 + 2 * d)  # chains that need more are stuck
        if self.limited:
            step_cost = chains + 2 + chains // 256  # with the model's spot checks
            steps = min(steps, max(allowed / chains, USUAL_STEPS), max(left // step_cost, 1))
        return MovePlan(chains, int(steps))

    def plateau_draws(self, blind: bool) -> int:
        """How many points to look at before a plateau is taken to have no way down."""
        if not blind:
            return STEP_POPULATIONS * self.chains
        return int(min(self.total + 1, MAX_BLIND_DRAWS)) if self.limited else BLIND_DRAWS

    def points_off_plateau(self) -> int:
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

    # Restarts

    def for_optimiser(self) -> AbstractContextManager[None]:
        """A block in which least squares may spend its share."""
        return self._target.capped(self.remaining() * FOR_OPTIMISER)

    def allows_burn_in(self) -> bool:
        return self.remaining() >= self.total * BURN_IN

    def allows_second_attempt(self, first: int) -> bool:
        """Whether there is enough to improve the proposal, and then to draw as many again."""
        return self.remaining() > 2 * first

    # The answer

    def kept_for_importance(self) -> float:
        return FOR_IMPORTANCE * self.remaining() if self.limited else 0

    def stopping_rule(self, draws: int) -> StoppingRule:
        """When to stop importance sampling, for a user who wants so many draws."""
        ess = max(draws, TARGET_ESS)
        if self.limited:
            return StoppingRule(ERROR_WITH_CAP, ess, MAX_DRAWS_WITH_CAP)
        return StoppingRule(np.inf, ess, max(MAX_DRAWS, DRAWS_PER_SAMPLE * draws))

    # Small budgets

    def kept_from_smc(self) -> float:
        """What is left when the search pauses for least squares. 0 lets it finish."""
        return SMALL_KEPT * self.total if self.small else 0

    def needs_optimiser(self, stages: int) -> bool:
        """Whether to optimise in any case. A posterior within two stages is too broad to miss."""
        return self.small and stages > 2

    def may_lose_a_mode(self, minima: int) -> bool:
        """Whether least squares met so many minima that there are likely to be more."""
        return self.small and minima > 2 and self.chains < SMALL_POPULATION

    def skips_moves(self) -> bool:
        """Whether particles that agree should only be reweighted from here on."""
        return self.remaining() < LAST_POPULATIONS * self.fewest

    def top_up_by_importance(self, kept: float) -> StoppingRule | None:
        """A round of importance sampling to improve the proposal, or None to use moves."""
        return StoppingRule(np.inf, kept, max(kept / SMALL_ROUNDS, 1)) if self.small else None

    def top_up_discount(self) -> float:
        return SMALL_DISCOUNT if self.small else 1
