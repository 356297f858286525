"""Local minimisation in the user's own units, where no prior gives a scale.

A parameter may be 1e-12 or a date, and the model may round its outputs. So each round measures the
scales and the finite-difference steps at the current point, runs the optimiser, and is restarted
until that gains nothing. Each "Needed by" here names a test of `standard_regression`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .optimise import (
    CENTRAL_STEP,
    Linearisation,
    Minimum,
    Residuals,
    Status,
    least_squares,
    nelder_mead,
)

Objective = Callable[[Array], float]

ROUNDS = 30  # after which a search has not converged
NO_GAIN = 1e-10  # a smaller relative fall in the objective may be rounding
NO_ROUGH_GAIN = 1e-5  # the same for a rough objective, in which luck always finds a little more
PERFECT = 1e-12  # residuals that have fallen by this factor are 0 but for rounding
RUNAWAY = 1e50  # a parameter that grows this much is on its way to infinity
TOLERANCE = 1e-14  # of least squares, since ill-conditioned fits creep along their valleys
LEAST_SQUARES_STEPS, SIMPLEX_CALLS = 50, 500  # in a round, for each parameter

SIMPLEX = 0.05  # the first simplex, as a share of the scale. This is SciPy's own choice.
SIMPLEX_END = 1e-9  # the last one. A smooth minimum is flat to rounding within √eps, or 1e-8.
SIMPLEX_RESTARTS = 3  # without gain, since a simplex stalls on a ridge. Needed by: a minimax cubic.

FELT = 1e-4  # a change that moves the residuals by this share is a usable size for a parameter
GROWTH = np.logspace(0, 30, 16)  # sizes to try for a start such as 0, which tells nothing of units

# A step's curvature ratio is the residuals' second difference over their first: 0 on a straight
# line, and about 1 if the step drowns in rounding or jumps over a feature.
SMOOTH = 1e-3  # up to this ratio, a central difference is as good as the derivative
USELESS = 0.5  # beyond this it says nothing, as for the position of a jump
STEP_FACTORS = np.array(sorted(4.0 ** np.arange(-16, 13), key=lambda factor: abs(np.log(factor))))


class Scales(NamedTuple):
    """How the residuals respond to each parameter around one point. Each array is (d,)."""

    step: Array  # for finite differences
    curvature: Array  # the curvature ratio over that step
    scale: Array  # for a search's first moves
    smooth: bool  # whether the usual step, in proportion to the parameter, suits them all


def minimise(residuals: Residuals, objective: Objective | None, start: Array) -> Minimum:
    """Minimise `objective`, or else the sum of squared residuals, from `start` (d,)."""
    score = objective or (lambda point: _sum_of_squares(residuals, point))
    rng, first_size = np.random.default_rng(0), magnitude(residuals, start)
    best, fruitless = Minimum(start, score(start), Status.CONVERGED), 0
    for restart in range(ROUNDS):
        before, scales = best, measure_scales(residuals, best.point)
        axes = np.diag(scales.scale)
        if restart and not scales.smooth:  # Needed by: a rounded line far from its origin.
            axes = _principal_axes(residuals, best.point, scales)
        elif restart and objective:
            axes = axes @ np.linalg.qr(rng.standard_normal(axes.shape)).Q
        best = _search(residuals, score, best.point, axes, use_slopes=objective is None)
        if np.any(np.abs(best.point) > RUNAWAY * first_size):
            break

        least_gain = NO_GAIN if scales.smooth else NO_ROUGH_GAIN
        if (objective or not scales.smooth) and not _gains(before, best, least_gain):
            best = _coordinate_search(score, best, magnitude(residuals, best.point))
        # A parameter whose answer is 0 could shrink for ever.
        moved = np.any(np.abs(best.point - before.point) > 1e-30 * first_size)
        fruitless = 0 if moved and _gains(before, best, least_gain) else fruitless + 1
        if fruitless >= (SIMPLEX_RESTARTS if objective else 1 if scales.smooth else 2):
            first, last = np.abs(residuals(np.array([start, best.point]))).max(axis=1)
            sure = scales.smooth or last < PERFECT * first
            hidden = not sure and _noise_hides_a_slope(residuals, best.point, scales)
            return best._replace(status=Status.UNFINISHED if hidden else Status.CONVERGED)
    return best._replace(status=Status.UNFINISHED)


def _search(
    residuals: Residuals, score: Objective, origin: Array, axes: Array, *, use_slopes: bool
) -> Minimum:
    """One round from `origin`, in coordinates along the columns of `axes` (d, d)."""

    def along(u: Array) -> Array:
        return residuals(origin + u @ axes.T)

    d = len(origin)
    scales = measure_scales(along, np.zeros(d))
    found = Minimum(np.zeros(d), np.inf, Status.UNFINISHED)
    if use_slopes:
        function, most = Linearisation(along, scales.step, central=True), LEAST_SQUARES_STEPS * d
        found = least_squares(
            function, found.point, scales.scale, tolerance=TOLERANCE, max_steps=most
        )
    if not use_slopes or scales.curvature.max() > SMOOTH:
        origin, axes = origin + axes @ found.point, axes * scales.scale
        simplex = SIMPLEX * np.eye(d + 1, d, k=-1)
        found = nelder_mead(
            lambda u: score(origin + axes @ u), simplex, SIMPLEX_CALLS * d, least_size=SIMPLEX_END
        )
    return found._replace(point=origin + axes @ found.point)


def _gains(before: Minimum, after: Minimum, share: float) -> bool:
    return after.value < before.value - share * abs(before.value)


def _sum_of_squares(residuals: Residuals, point: Array) -> float:
    value = float(np.sum(residuals(point[None]) ** 2))
    return np.inf if np.isnan(value) else value


def _principal_axes(residuals: Residuals, point: Array, scales: Scales) -> Array:
    """Directions along and across the valley at a point, as the columns of (d, d)."""
    slopes = Linearisation(residuals, scales.step, central=True).jacobian(point) * scales.scale
    return scales.scale[:, None] * np.linalg.eigh(slopes.T @ slopes).eigenvectors


def _coordinate_search(score: Objective, best: Minimum, size: Array) -> Minimum:
    """Try steps of all sizes in each parameter, to leave a ripple or a level stretch."""
    moves = np.kron(CENTRAL_STEP * np.r_[STEP_FACTORS, -STEP_FACTORS][:, None], np.diag(size))
    trials = [best._replace(point=point, value=score(point)) for point in best.point + moves]
    return min(best, *trials, key=lambda trial: trial.value)


def _noise_hides_a_slope(residuals: Residuals, point: Array, scales: Scales) -> bool:
    """Whether parameters so nearly cancel that their joint effect is less than the slopes' error.

    A search then stops anywhere along the valley, as on NIST's MGH10 with outputs of four digits.
    """
    here, usable = residuals(point[None])[0], scales.curvature < USELESS
    # Over a shorter step the ratio grows if it comes from noise, and shrinks if from curvature.
    shorter = [_curvature(residuals, point, here, shift / 10) for shift in np.diag(scales.step)]
    noisy = usable & (shorter > scales.curvature)
    if not noisy.any():
        return False
    slopes = Linearisation(residuals, scales.step, central=True).jacobian(point)[:, usable]
    weakest = np.linalg.svdvals(slopes / np.linalg.norm(slopes, axis=0)).min()
    return bool(weakest < scales.curvature[noisy].max())


def measure_scales(residuals: Residuals, point: Array) -> Scales:
    """For each parameter, the step nearest the usual one over which the residuals are straight."""
    here, size = residuals(point[None])[0], magnitude(residuals, point)
    factors, curvature = np.ones(len(point)), np.full(len(point), np.inf)
    for i, shift in enumerate(np.diag(CENTRAL_STEP * size)):
        for factor in STEP_FACTORS:
            ratio = _curvature(residuals, point, here, factor * shift)
            if ratio < min(curvature[i], USELESS):
                factors[i], curvature[i] = factor, ratio
            if ratio <= SMOOTH:
                break
    step = factors * CENTRAL_STEP * size
    smooth = bool(np.all((factors == 1) & (curvature <= SMOOTH)))
    return Scales(step, curvature, np.clip(size, step / SIMPLEX, step / CENTRAL_STEP), smooth)


def _curvature(residuals: Residuals, point: Array, here: Array, shift: Array) -> float:
    above, below = residuals(np.array([point + shift, point - shift])) - here
    ratio = np.linalg.norm(above + below) / np.linalg.norm(above - below)
    return float(ratio) if np.isfinite(ratio) else np.inf


def magnitude(residuals: Residuals, point: Array) -> Array:
    """A size (d,) for each parameter: its own, unless that is too small to move the residuals."""
    size, here = np.where(point == 0, 1.0, np.abs(point)), residuals(point[None])[0]
    for i, axis in enumerate(np.eye(len(point))):
        for trial in size[i] * GROWTH:
            change = np.abs(residuals(point + np.outer([trial, -trial], axis)) - here)
            if not change.max() < FELT * np.abs(here).max():
                size[i] = trial if np.isfinite(change).all() else size[i]
                break
    return size
