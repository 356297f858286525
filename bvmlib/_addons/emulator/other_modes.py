"""Where a second region of agreement may lie, hidden by the emulator's errors.

This is history matching. A point's implausibility is the number of likely errors by which its worst
output must move, to come within the range that the known region gives. The least implausible points
are worth a real run.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bvmlib._checks import Array, defined_rows
from bvmlib._numerics.levels import Level
from bvmlib._numerics.target import log_prior

from .problem import EmulatedProblem
from .surrogate import TINY, is_apart

IMPLAUSIBLE = 3  # the usual cutoff, from the three-sigma rule
ONE_SD = 0.68  # the quantile of a typical residual; a few wild runs would rule a mean square
LOW_PRIOR = np.log(0.02)  # beside the known mode's density: a like mode there adds only 2 %
# The share of Z that may be missing. Points that might agree far outnumber those that do.
WORTH_A_WARNING = np.log(0.25)


class LevelSample(NamedTuple):
    """Draws from one level of a search."""

    z: Array  # (n, d)
    level: Level
    log_volumes: Array  # (n,), ln of the prior mass that each draw stands for

    def log_volume(self) -> float:
        return float(np.median(self.log_volumes) + np.log(len(self.z)))


def candidate_modes(emulated: EmulatedProblem, samples: list[LevelSample]) -> tuple[Array, bool]:
    """Points (n, d) apart from the last sample, most plausible first, and whether any matter."""
    surrogate, known = emulated.surrogate, samples[-1]
    known_x = emulated.inputs(known.z)
    z = np.vstack([sample.z for sample in samples])
    log_volumes = np.concatenate([sample.log_volumes for sample in samples])
    # Errors at the known mode's own edge are in the error bar.
    chosen = is_apart(known_x, emulated.inputs(z))
    chosen &= log_prior(z) > np.median(log_prior(known.z)) + LOW_PRIOR
    z, x, log_volumes = z[chosen], emulated.inputs(z[chosen]), log_volumes[chosen]

    defined = defined_rows(surrogate.residuals)
    apart = defined & is_apart(known_x, surrogate.x)
    residuals = surrogate.residuals[apart if apart.any() else defined] @ surrogate.components.T
    errors = np.outer(surrogate.sd(x), np.quantile(np.abs(residuals), ONE_SD, axis=0)) + TINY

    # A score of 0 stands for the data.
    wanted = np.vstack([surrogate.scores(known_x), np.zeros(errors.shape[1])])
    low, high, scores = np.nanmin(wanted, axis=0), np.nanmax(wanted, axis=0), surrogate.scores(x)
    implausibility = np.max(np.maximum(low - scores, scores - high) / errors, axis=1)
    # Where its errors are smaller than the known mode, the emulator would see another.
    blind = np.linalg.norm(errors, axis=1) > np.linalg.norm(np.nanstd(wanted, axis=0))
    log_plausible = special.logsumexp(log_volumes[blind & (implausibility < IMPLAUSIBLE)])
    order = np.argsort(implausibility)
    order = order[blind[order]]
    return z[order], bool(log_plausible > known.log_volume() + WORTH_A_WARNING)
