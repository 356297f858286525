"""What an emulator can tell so far, and where it needs real runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.problem import Objective
from bvmlib._numerics.levels import POSTERIOR, Level
from bvmlib._numerics.search import Search, Stop

from .other_modes import LevelSample, candidate_modes
from .problem import JUDGED_DRAWS, ROUGH, EmulatedProblem

CHAINS = 200  # these searches only choose where to run the model
PRIOR_DRAWS = 3000  # more than of other levels, since another mode may be anywhere among them
BLURRED = 0.9  # the loss at which a level says more of the emulator's errors than of the model
SETTLED = 3e-3  # range of a level's distances, over the least, at which that is known
AS_GOOD_AS_ZERO = 1e-3  # of the first level's distance, so that a perfect fit settles too
BETWEEN = 0.6 * ROUGH  # the error that will do at the levels between two objectives
MOST_WEIGHT = 3  # so that a level which runs cannot mend does not take them all


class Shortfall(NamedTuple):
    """Draws from one level, and its error over the one that is wanted."""

    z: Array
    weight: float


class Descent:
    """A search on the emulator, which stops at the first level that its errors blur."""

    def __init__(
        self, emulated: EmulatedProblem, objective: Objective, rng: np.random.Generator
    ) -> None:
        self.emulated, self.objective = emulated, objective
        self.samples = [LevelSample(emulated.coordinates.sample(rng, PRIOR_DRAWS), Level(), 0.0)]
        self._floored = False  # whether it has found that nothing agrees, and by how much
        search, first = Search(emulated.target(objective), rng, CHAINS), 0.0
        while not self._floored and search.step():
            level, least = search.population.level, search.particles.distance.min()
            log_mass = search.log_evidence - emulated.log_allowed.value
            self.samples.append(LevelSample(search.draws(JUDGED_DRAWS), level, log_mass))
            if self._is_blurred():
                break
            first, spread = first or level.threshold, level.threshold - least
            self._floored = least > 0 and spread < SETTLED * (least + AS_GOOD_AS_ZERO * first)
        self._floored |= search.stop in (Stop.CONVERGED, Stop.PLATEAU)

    def is_settled(self) -> bool:
        """Whether it has reached its end, and the held-out residuals bear that out."""
        return (self._floored or self.samples[-1].level == POSTERIOR) and not self._is_blurred()

    def error(self) -> float:
        """The error in ln Z. If nothing agrees, that is either known or not."""
        if self.samples[-1].level == POSTERIOR:
            return self.emulated.error(self.objective, self.samples[-1].z).total
        return 0.0 if self.is_settled() else np.inf

    def _is_blurred(self) -> bool:
        z, level, _ = self.samples[-1]
        return self.emulated.error(self.objective, z[:CHAINS], level).loss > BLURRED


class Assessment:
    """A descent for each objective, the widest first."""

    def __init__(
        self,
        emulated: EmulatedProblem,
        objectives: Sequence[Objective],
        wanted: float,
        rng: np.random.Generator,
    ) -> None:
        self.emulated, self._wanted = emulated, wanted
        self._descents = [Descent(emulated, objective, rng) for objective in objectives]
        *others, widest = self._descents[0].samples
        self.widest = widest.z[:CHAINS]
        self.candidates, self.unexplored = candidate_modes(emulated, objectives[0], widest, others)

    def shortfalls(self) -> list[Shortfall]:
        """For the end of each descent, and for the later ones' levels below the first one's end."""
        shortfalls = [(each.samples[-1], each.error() / self._wanted) for each in self._descents]
        top = self._descents[0].samples[-1].log_mass
        for descent in self._descents[1:]:
            for sample in descent.samples[:-1]:
                if sample.log_mass < top:
                    error = self.emulated.error(descent.objective, sample.z, sample.level).total
                    shortfalls.append((sample, error / BETWEEN))
        # A level that is known well enough gets runs only if all are.
        least = 0.0 if any(shortfall > 1 for _, shortfall in shortfalls) else 1.0
        return [
            Shortfall(sample.z, min(shortfall, MOST_WEIGHT) if shortfall > 1 else least)
            for sample, shortfall in shortfalls
        ]

    def is_accurate(self) -> bool:
        return not self.unexplored and all(level.weight <= 1 for level in self.shortfalls())

    def is_settled(self) -> bool:
        return not self.unexplored and self._descents[-1].is_settled()
