"""Where a second region of agreement may lie, hidden by the emulator's errors.

A point is given the benefit of the doubt: each of its outputs moves toward a curve that agrees, by
some multiple of the error that is likely there. The points that then agree are worth a real run.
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

# Multiples of the likely error. The points that need least are run, even if that is a lot, since
# an emulator is overconfident where it has few runs. Needed by: Two peaks.
LEEWAYS = 16, 8, 4, 2
RULED_OUT = 4  # a point that needs more gives no warning

ONE_SD = 0.68  # the quantile of a typical miss; a few wild runs would rule a mean square
OF_NEAREST = 1.5 / RULED_OUT  # so that a little more than a neighbour's error is not ruled out
LOW_PRIOR = np.log(0.02)  # beside the known region's density: a like region there adds only 2 %
# Of Z. The points that might agree fill several times the room of those that do.
WORTH_A_WARNING = np.log(0.25)


class Cloud(NamedTuple):
    """Draws from one level of a search, and ln of that level's mass."""

    z: Array
    level: Level
    log_mass: float


def rivals(
    emulated: EmulatedProblem, objective: Objective, known: Cloud, others: list[Cloud]
) -> tuple[Array, bool]:
    """The points that could best rival the known cloud, and whether a rival is likely."""
    factors = known.level.log_factor(*emulated.scores(objective, known.z))
    if not others or factors.max() == -np.inf:
        return known.z[:0], False
    needed = np.median(factors[factors > -np.inf])
    best = emulated.predict(known.z[[factors.argmax()]])[0]
    if known.level.threshold:  # no curve agrees yet
        best = noise_of(emulated.data).centre

    parts = [_rejected(emulated, objective, known, cloud, needed) for cloud in others]
    z, log_weights = map(np.concatenate, zip(*parts, strict=True))
    if len(z) < 2:
        return z, False
    errors, leads, likely = _likely_errors(emulated, known, z), np.arange(len(z)), False
    for leeway in LEEWAYS:

        def hopeful(
            curves: Array, rows: slice, leads: Array = leads, leeway: int = leeway
        ) -> Array:
            reach = leeway * errors(leads[rows]) * emulated.units
            return curves + np.clip(best - curves, -reach, reach)

        hoped = known.level.log_factor(*emulated.scores(objective, z[leads], hopeful))
        if not (hoped >= needed).any():
            break
        leads, hoped = leads[hoped >= needed], hoped[hoped >= needed]
        if leeway == RULED_OUT:
            # Where its errors are smaller than the known region, the emulator would see another.
            blocks = np.array_split(leads, len(leads) // rows_per_block(len(best)) + 1)
            sizes = np.concatenate([np.linalg.norm(errors(rows), axis=1) for rows in blocks])
            blind = sizes > emulated.surrogate.region.radius
            log_mass = normalise((log_weights[leads] + hoped)[blind])[1]
            likely = log_mass > known.log_mass + WORTH_A_WARNING
    return z[leads], likely


def _rejected(
    emulated: EmulatedProblem, objective: Objective, known: Cloud, cloud: Cloud, needed: float
) -> tuple[Array, Array]:
    """The cloud's points that the emulator rejects and that could matter, with ln of their mass."""
    scores = emulated.scores(objective, cloud.z)
    own = cloud.level.log_factor(*scores)
    chosen = (known.level.log_factor(*scores) < needed) & (own > -np.inf)
    chosen &= log_prior(cloud.z) > np.median(log_prior(known.z)) + LOW_PRIOR
    chosen &= _is_apart(emulated.inputs(known.z), emulated.inputs(cloud.z))
    return cloud.z[chosen], cloud.log_mass - own[chosen] - np.log(len(cloud.z))


def _is_apart(cloud: Array, x: Array) -> Array:
    """Whether each point is over a radius away. Errors at a region's own edge are measured."""
    return gaps_to(cloud, x) > cloud.shape[1] + 2  # the squared radius of a ball, in its own sd


def _likely_errors(emulated: EmulatedProblem, known: Cloud, z: Array) -> Callable[[Any], Array]:
    """For some rows of z, each output's likely error in the surrogate's units."""
    surrogate, x = emulated.surrogate, emulated.inputs(z)
    misses, defined = np.abs(surrogate.misses), defined_rows(surrogate.misses)
    apart = defined & _is_apart(emulated.inputs(known.z), surrogate.x)
    typical = np.quantile(misses[apart if apart.any() else defined], ONE_SD, axis=0)
    doubt, nearest = surrogate.doubt(x)[:, None], surrogate.neighbours(x, x)[0]
    # The doubt leaves out runs that the fit has given up on. Needed by: Modes on a narrow bump.
    met = OF_NEAREST * np.nan_to_num(misses * surrogate.doubts[:, None])
    return lambda rows: np.maximum(doubt[rows] * typical, met[nearest[rows]])
