"""Where a second region of agreement may lie, hidden by the emulator's errors.

This is history matching. A point's implausibility is the number of likely errors by which its
outputs must move for it to agree. The least implausible points are worth a real run.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bvmlib._checks import Array, defined_rows, rows_per_block
from bvmlib._method.data.data import noise_of
from bvmlib._method.problem import Objective
from bvmlib._numerics.levels import Level
from bvmlib._numerics.target import log_prior
from bvmlib._numerics.weights import normalise

from .problem import EmulatedProblem
from .surrogate import gaps_to

# Cutoffs on the implausibility. The least implausible points are run, however high that is, as
# an emulator is overconfident where it has few runs. Needed by: Two peaks.
CUTOFFS = 16, 8, 4, 2
RULED_OUT = 4  # a point that is more implausible gives no warning

ONE_SD = 0.68  # the quantile of a typical residual; a few wild runs would rule a mean square
OF_NEAREST = 1.5 / RULED_OUT  # so that a little more than a neighbour's error is not ruled out
LOW_PRIOR = np.log(0.02)  # beside the known region's density: a like region there adds only 2 %
# The share of Z that may be missing. Points that might agree far outnumber those that do.
WORTH_A_WARNING = np.log(0.25)


class LevelSample(NamedTuple):
    """Draws from one level of a search, and ln of that level's mass."""

    z: Array
    level: Level
    log_mass: float


def candidate_modes(
    emulated: EmulatedProblem, objective: Objective, known: LevelSample, others: list[LevelSample]
) -> tuple[Array, bool]:
    """The best candidates (n, d) for a mode besides the known one, and whether one is likely."""
    factors = known.level.log_factor(*emulated.evaluate(objective, known.z))
    if not others or factors.max() == -np.inf:
        return known.z[:0], False
    needed = np.median(factors[factors > -np.inf])
    best = emulated.predict(known.z[[factors.argmax()]])[0]
    if known.level.threshold:  # no curve agrees yet
        best = noise_of(emulated.data).centre

    parts = [_rejected(emulated, objective, known, sample, needed) for sample in others]
    z, log_weights = map(np.concatenate, zip(*parts, strict=True))
    if len(z) < 2:
        return z, False
    errors, candidates, likely = _likely_errors(emulated, known, z), np.arange(len(z)), False
    for cutoff in CUTOFFS:

        def best_case(
            curves: Array, rows: slice, candidates: Array = candidates, cutoff: int = cutoff
        ) -> Array:
            reach = cutoff * errors(candidates[rows]) * emulated.units
            return curves + np.clip(best - curves, -reach, reach)

        optimistic = known.level.log_factor(*emulated.evaluate(objective, z[candidates], best_case))
        if not (optimistic >= needed).any():
            break
        candidates, optimistic = candidates[optimistic >= needed], optimistic[optimistic >= needed]
        if cutoff == RULED_OUT:
            # Where its errors are smaller than the known region, the emulator would see another.
            blocks = np.array_split(candidates, len(candidates) // rows_per_block(len(best)) + 1)
            sizes = np.concatenate([np.linalg.norm(errors(rows), axis=1) for rows in blocks])
            blind = sizes > emulated.surrogate.region.radius
            log_mass = normalise((log_weights[candidates] + optimistic)[blind])[1]
            likely = log_mass > known.log_mass + WORTH_A_WARNING
    return z[candidates], likely


def _rejected(
    emulated: EmulatedProblem,
    objective: Objective,
    known: LevelSample,
    sample: LevelSample,
    needed: float,
) -> tuple[Array, Array]:
    """The rejected points (n, d) of a sample that could matter, with ln of their mass (n,)."""
    scores = emulated.evaluate(objective, sample.z)
    own = sample.level.log_factor(*scores)
    chosen = (known.level.log_factor(*scores) < needed) & (own > -np.inf)
    chosen &= log_prior(sample.z) > np.median(log_prior(known.z)) + LOW_PRIOR
    chosen &= _is_apart(emulated.inputs(known.z), emulated.inputs(sample.z))
    return sample.z[chosen], sample.log_mass - own[chosen] - np.log(len(sample.z))


def _is_apart(sample: Array, x: Array) -> Array:
    """Whether each point is over a radius away. Errors at a region's own edge are measured."""
    return gaps_to(sample, x) > sample.shape[1] + 2  # the squared radius of a ball, in its own sd


def _likely_errors(
    emulated: EmulatedProblem, known: LevelSample, z: Array
) -> Callable[[Any], Array]:
    """For some rows of z, each output's likely error in the surrogate's units."""
    surrogate, x = emulated.surrogate, emulated.inputs(z)
    residuals, defined = np.abs(surrogate.residuals), defined_rows(surrogate.residuals)
    apart = defined & _is_apart(emulated.inputs(known.z), surrogate.x)
    typical = np.quantile(residuals[apart if apart.any() else defined], ONE_SD, axis=0)
    sd, nearest = surrogate.sd(x)[:, None], surrogate.neighbours(x, x)[0]
    # The sd leaves out runs that the fit has given up on. Needed by: Modes on a narrow bump.
    met = OF_NEAREST * np.nan_to_num(residuals * surrogate.sds[:, None])
    return lambda rows: np.maximum(sd[rows] * typical, met[nearest[rows]])
