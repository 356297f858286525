"""What an emulator can tell so far, and where it needs real runs."""

from collections.abc import Sequence

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.problem import Objective
from bvmlib._numerics.levels import POSTERIOR, Level
from bvmlib._numerics.search import Search, Stop

from .other_modes import LevelSample, candidate_modes
from .problem import JUDGED_DRAWS, ROUGH, EmulatedProblem

CHAINS = 200  # these searches only choose where to run the model
PRIOR_DRAWS = 3000  # more than of other levels, since another mode may be anywhere among them
UNRESOLVED = 0.9  # a level is unresolved if the residuals would reject this share of its draws
SETTLED = 3e-3  # the least distance is known once a level's distances are within this share of it
NEAR_ZERO = 1e-3  # of the first level's distance, so that a perfect fit settles too
BETWEEN = 0.6 * ROUGH  # the error that will do at the levels between two objectives


class Descent:
    """A search on the emulator, which stops at the first level that it cannot resolve."""

    def __init__(
        self, emulated: EmulatedProblem, objective: Objective, rng: np.random.Generator
    ) -> None:
        self.emulated, self.objective = emulated, objective
        self.samples = [self._sample(emulated.coordinates.sample(rng, PRIOR_DRAWS), Level(), 0.0)]
        self._at_minimum = False  # whether it has found a least distance that is above 0
        search, first = Search(emulated.target(objective), rng, CHAINS), 0.0
        while not self._at_minimum and search.step():
            level, least = search.population.level, search.particles.distance.min()
            log_mass = search.log_evidence - emulated.log_allowed.value
            self.samples.append(self._sample(search.draws(JUDGED_DRAWS), level, log_mass))
            if self._is_unresolved():
                break
            first, spread = first or level.threshold, level.threshold - least
            self._at_minimum = least > 0 and spread < SETTLED * (least + NEAR_ZERO * first)
        self._at_minimum |= search.stop in (Stop.CONVERGED, Stop.PLATEAU)

    def is_settled(self) -> bool:
        """Whether it has reached its end, and the real runs bear that out."""
        z, level, _ = self.samples[-1]
        if not (self._at_minimum or level == POSTERIOR) or self._is_unresolved():
            return False
        return not self.emulated.is_beaten(self.objective, z, level)

    def is_accurate(self, wanted: float) -> bool:
        """Whether the error in ln Z is as `wanted`. If nothing agrees, whether that is known."""
        z, level, _ = self.samples[-1]
        if level == POSTERIOR:
            return self.emulated.error(self.objective, z).total <= wanted
        return self.is_settled()

    def _sample(self, z: Array, level: Level, log_mass: float) -> LevelSample:
        log_factors = level.log_factor(*self.emulated.target(self.objective).evaluate(z))
        counted = log_factors > -np.inf  # a noisy objective may fail where it once held
        log_volumes = np.where(counted, log_mass - log_factors - np.log(len(z)), -np.inf)
        return LevelSample(z, level, log_volumes)

    def _is_unresolved(self) -> bool:
        z, level, _ = self.samples[-1]
        return self.emulated.error(self.objective, z[:CHAINS], level).loss > UNRESOLVED


class Assessment:
    """A descent for each objective, the widest first.

    Attributes:
        widest: The sample at which the first descent ended.
        settled: Whether the closest fit that the last descent found can be believed.
        rough: Draws (n, d) from each level that is not yet known well enough.
    """

    def __init__(
        self,
        emulated: EmulatedProblem,
        objectives: Sequence[Objective],
        wanted: float,
        rng: np.random.Generator,
    ) -> None:
        descents = [Descent(emulated, objective, rng) for objective in objectives]
        self.widest = descents[0].samples[-1]
        self.candidates, self.unexplored = candidate_modes(emulated, descents[0].samples)
        self.settled = not self.unexplored and descents[-1].is_settled()
        self.rough = [each.samples[-1].z for each in descents if not each.is_accurate(wanted)]
        for descent in descents[1:]:
            for sample in descent.samples[:-1]:
                between = sample.log_volume() < self.widest.log_volume()
                if between and emulated.error(descent.objective, *sample[:2]).total > BETWEEN:
                    self.rough.append(sample.z)
