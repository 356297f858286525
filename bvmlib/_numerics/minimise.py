"""Local minimisers that do not depend on the units of the parameters.

SciPy's step sizes and stopping rules assume numbers near 1. Each search here runs in rescaled
coordinates and is restarted from its own answer, rescaled again, until that gains nothing. A point
where the function is not finite is treated as out of bounds.

`least_squares` and `minimise` take their steps from each parameter's magnitude. Those are too short
for a model that rounds its outputs, and too long for a date. `regress` measures the steps instead.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

Residuals = Callable[[np.ndarray], np.ndarray]
Score = Callable[[np.ndarray], float]

ROUNDS = 20  # Restarts, after which a search has not converged.
NO_GAIN = 1e-10  # A smaller relative fall in the objective may be rounding.
RUNAWAY = 1e50  # A parameter that grows this much is on its way to infinity.
STEP = np.finfo(float).eps ** (1 / 3)  # Balances truncation and rounding in a central difference.
FELT = 1e-4  # A STEP of a size that moves the residuals by this share is still far above rounding.
GROWTH = np.logspace(0, 30, 16)  # Sizes to try for a start such as 0, which tells nothing of units.
SHRINK = 1e-4  # A scale falls no further in a round, lest a parameter that crosses 0 be stuck.

# Near the limits of a float, since ill-conditioned fits creep along their valleys for a long time.
TOLERANCES = {"ftol": 1e-14, "xtol": 1e-12, "gtol": 1e-13}
TRUST_CALLS, SIMPLEX_CALLS = 50, 500  # For each parameter, before a restart with fresh scales.

SIMPLEX = 0.05  # The first simplex, as a share of the scale. This is SciPy's own choice.
SIMPLEX_END = 1e-9  # The last one. A smooth minimum is flat to rounding within √eps, or 1e-8.
SIMPLEX_SHRINK = 1e-3  # As SHRINK. A parameter that falls further has only a few digits so far.
TURNS = 3  # Fruitless restarts to wait for where a ridge is likely, as in a minimax cubic.

# A step's bend is the residuals' second difference over their first: 0 on a straight line, and
# about 1 if the step drowns in rounding or jumps over a feature.
SMOOTH = 1e-3  # Up to this bend, a central difference is as good as the derivative.
ROUGH = 1e-2  # Beyond this, slopes alone stop short of the minimum, as for outputs of two digits.
USELESS = 0.5  # Beyond this they say nothing, as for the position of a jump.
STALLED = 1e-5  # As NO_GAIN, for a rough objective, in which luck always finds a little more.
LADDER = 4.0 ** np.arange(-16, 13)  # Times STEP: from a float's last digits to 100 times its size.


class Minimum(NamedTuple):
    point: np.ndarray
    value: float
    converged: bool


class Gauge(NamedTuple):
    """How the residuals respond to each parameter, around one point."""

    step: np.ndarray  # for differences
    bend: np.ndarray  # over that step
    scale: np.ndarray  # for a search's first moves
    usual: bool  # whether the parameters' magnitudes gave all of these


def regress(
    residuals: Residuals, objective: Score | None, start: np.ndarray, size: np.ndarray
) -> Minimum:
    """Minimise `objective`, or else the sum of squares, by steps that suit the residuals."""
    score = objective or partial(_squares, residuals)
    best, steps = Minimum(start, score(start), True), gauge(residuals, start, size)
    for _ in range(ROUNDS):
        before, usual = best, steps.usual
        if not usual:
            best = _measured_search(residuals, objective, best, steps)
        elif objective:
            best = minimise(objective, best.point, size)
        else:
            best = least_squares(residuals, best.point, size)
        steps = gauge(residuals, best.point, size)
        # Where the usual steps suit, only an objective that is level at the start needs more.
        if usual and (steps.usual or not best.converged):
            if not (objective and best.value == before.value):
                return best
        elif not _stalled(before, best):
            continue
        leapt = _leap(score, best, np.maximum(size, np.abs(best.point)))
        if _stalled(best, leapt):
            hidden = _noise_hides_a_slope(residuals, best.point, steps)
            return best._replace(converged=best.converged and not hidden)
        best, steps = leapt, gauge(residuals, leapt.point, size)
    return best._replace(converged=False)


def _measured_search(
    residuals: Residuals, objective: Score | None, start: Minimum, steps: Gauge
) -> Minimum:
    """Search along the parameters, and if that stalls, along and across the valley they lie in."""
    best = _search_along(residuals, objective, start.point, np.diag(steps.scale), polish=False)
    if not _stalled(start, best):
        return best
    slopes = jacobian(residuals, best.point, steps.step) * steps.scale
    axes = steps.scale[:, None] * np.linalg.eigh(slopes.T @ slopes)[1]
    return _search_along(residuals, objective, best.point, axes, polish=steps.bend.max() > ROUGH)


def _search_along(
    residuals: Residuals,
    objective: Score | None,
    origin: np.ndarray,
    axes: np.ndarray,
    polish: bool,
) -> Minimum:
    """One search from `origin` along the columns of `axes`, by steps measured along them."""

    def moved(u: np.ndarray) -> np.ndarray:
        return residuals(origin + axes @ u)

    def score(u: np.ndarray) -> float:
        return objective(origin + axes @ u) if objective else _squares(moved, u)

    u, ones = np.zeros(len(origin)), np.ones(len(origin))
    steps = gauge(moved, u, ones)
    if not objective:
        u, stopped = _trust_region(moved, u, steps.scale, np.sqrt(score(u)) or 1.0, steps.step)
    if objective or polish:
        found, _, stopped = minimise(lambda v: score(u + steps.scale * (v - 1)), ones, ones)
        u = u + steps.scale * (found - 1)
    return Minimum(origin + axes @ u, score(u), stopped)


def _noise_hides_a_slope(residuals: Residuals, point: np.ndarray, steps: Gauge) -> bool:
    """Whether parameters so nearly cancel that their joint effect is less than the slopes' error.

    A search then stops anywhere along the valley, as on NIST's MGH10 with outputs of four digits.
    """
    here, usable = residuals(point), steps.bend < USELESS
    # Over a shorter step, a bend that comes from noise grows, and one from curvature shrinks.
    shorter = [_bend(residuals, point, here, shift / 10) for shift in np.diag(steps.step)]
    noisy = usable & (shorter > steps.bend)
    if steps.usual or not noisy.any():
        return False
    slopes = jacobian(residuals, point, steps.step)[:, usable]
    weakest = np.linalg.svd(slopes / np.linalg.norm(slopes, axis=0), compute_uv=False)[-1]
    return bool(weakest < steps.bend[noisy].max())


def _leap(score: Score, best: Minimum, size: np.ndarray) -> Minimum:
    """Try steps of all sizes in each parameter, to leave a ripple or a level stretch."""
    moves = np.kron(STEP * np.r_[LADDER, -LADDER][:, None], np.diag(size))
    trials = [best._replace(point=point, value=score(point)) for point in best.point + moves]
    return min(best, *trials, key=lambda trial: trial.value)


def _stalled(before: Minimum, after: Minimum) -> bool:
    return after.value >= before.value - STALLED * abs(before.value)


def _squares(residuals: Residuals, point: np.ndarray) -> float:
    value = float(np.sum(residuals(point) ** 2))
    return np.inf if np.isnan(value) else value


def gauge(residuals: Residuals, point: np.ndarray, size: np.ndarray) -> Gauge:
    """Check each parameter's usual step, and where it bends, try steps of all sizes."""
    here, scale = residuals(point), np.maximum(size, np.abs(point))
    usual = STEP * scale
    chosen = [_best_step(residuals, point, here, shift) for shift in np.diag(usual)]
    factor, bend = np.transpose(chosen)
    step = factor * usual
    as_usual = bool(np.all((factor == 1) & (bend <= SMOOTH)))
    return Gauge(step, bend, np.clip(scale, step / SIMPLEX, step / STEP), as_usual)


def _best_step(
    residuals: Residuals, point: np.ndarray, here: np.ndarray, shift: np.ndarray
) -> tuple[float, float]:
    """The multiple of `shift` to take differences over, and its bend."""
    bends = {}
    for factor in LADDER[np.argsort(np.abs(np.log(LADDER)), kind="stable")]:
        bends[factor] = _bend(residuals, point, here, factor * shift)
        if bends[factor] <= SMOOTH:
            break
    best = min(bends, key=bends.__getitem__)
    return best if bends[best] < USELESS else 1.0, bends[best]


def _bend(residuals: Residuals, point: np.ndarray, here: np.ndarray, shift: np.ndarray) -> float:
    above, below = residuals(point + shift) - here, residuals(point - shift) - here
    ratio = np.linalg.norm(above + below) / np.linalg.norm(above - below)
    return float(ratio) if np.isfinite(ratio) else np.inf


def magnitude(residuals: Residuals, point: np.ndarray) -> np.ndarray:
    """A size for each parameter: its own, unless it is too near zero for the residuals to feel."""
    size = np.where(point == 0, 1.0, np.abs(point))
    here = residuals(point)
    least = FELT * np.abs(here).max()
    for i, axis in enumerate(np.eye(len(point))):
        for trial in size[i] * GROWTH:
            change = np.abs([residuals(point + sign * trial * axis) - here for sign in (1, -1)])
            if not change.max() < least:
                size[i] = trial if np.isfinite(change).all() else size[i]
                break
    return size


def jacobian(residuals: Residuals, point: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Central differences, or one-sided ones at the edge of the function's domain."""
    columns = []
    for step, shift in zip(steps, np.diag(steps), strict=True):
        above, below = residuals(point + shift), residuals(point - shift)
        column = (above - below) / (2 * step)
        if not np.isfinite(column).all():
            here = residuals(point)
            column = (above - here if np.isfinite(above).all() else here - below) / step
        columns.append(np.where(np.isfinite(column), column, 0.0))
    return np.column_stack(columns)


def least_squares(residuals: Residuals, start: np.ndarray, size: np.ndarray) -> Minimum:
    """Minimise the sum of squared residuals. `size` is the parameters' rough magnitude."""
    point, value = start, float(np.sum(residuals(start) ** 2))
    scale = np.maximum(size, np.abs(point))
    for _ in range(ROUNDS):
        if value == 0:
            return Minimum(point, value, True)
        found, stopped = _trust_region(residuals, point, scale, np.sqrt(value))
        before, point, value = value, found, float(np.sum(residuals(found) ** 2))
        # If the misfit fell less than tenfold and no parameter strayed by half its scale, the
        # scales that this round used were still the right ones.
        nearby = value > 0.01 * before and np.all(np.abs(np.abs(point) / scale - 1) < 0.5)
        if stopped and (nearby or value >= before * (1 - NO_GAIN)):
            return Minimum(point, value, True)
        # A parameter that has shrunk needs finer steps, unless it is merely passing through zero:
        # so go no finer than the change in it that would double the misfit.
        slopes = np.linalg.norm(jacobian(residuals, point, STEP * scale), axis=0)
        felt = np.divide(np.sqrt(value), slopes, out=scale.copy(), where=slopes > 0)
        scale = np.maximum(np.abs(point), np.clip(felt, SHRINK * scale, scale))
    return Minimum(point, value, False)


def _trust_region(
    residuals: Residuals,
    origin: np.ndarray,
    scale: np.ndarray,
    norm: float,
    step: np.ndarray | None = None,
) -> tuple[np.ndarray, bool]:
    def scaled(u: np.ndarray) -> np.ndarray:
        return residuals(origin + scale * (u - 1)) / norm

    ones = np.ones(len(origin))
    steps = STEP * ones if step is None else step / scale
    result = optimize.least_squares(
        scaled,
        ones,
        jac=lambda u: jacobian(scaled, u, steps),
        max_nfev=TRUST_CALLS * len(origin),
        **TOLERANCES,
    )
    return origin + scale * (result.x - 1), bool(result.success)


def minimise(score: Score, start: np.ndarray, size: np.ndarray) -> Minimum:
    """Minimise any function, with or without corners, by restarted simplex searches."""
    point, value = start, score(start)
    count = len(start)
    # A simplex stalls on a ridge such as the largest residual's, so each restart turns it.
    turns = np.random.default_rng(0)
    axes, idle = np.eye(count), 0
    scale = np.maximum(size, np.abs(point))
    for _ in range(ROUNDS):
        result = optimize.minimize(
            lambda u, scale=scale: score(scale * u),
            point / scale,
            method="Nelder-Mead",
            options={
                "initial_simplex": point / scale + SIMPLEX * np.vstack([np.zeros(count), axes]),
                "xatol": SIMPLEX_END,
                "fatol": np.inf,  # The score's units are unknown, so stop on the simplex's size.
                "maxfev": SIMPLEX_CALLS * count,
                "adaptive": count > 2,
            },
        )
        found = scale * result.x
        still = np.all(np.abs(found - point) <= 100 * SIMPLEX_END * scale)
        idle = idle + 1 if still or result.fun >= value - NO_GAIN * abs(value) else 0
        if result.fun < value:
            point, value = found, float(result.fun)
        if np.any(np.abs(point) > RUNAWAY * size):
            break
        coarse = np.any(np.abs(point) < SIMPLEX_SHRINK * scale)
        if idle >= (TURNS if count > 2 or coarse else 1):
            return Minimum(point, value, True)
        # A parameter whose answer is 0 would shrink for ever, so stop at its size's last digit.
        scale = np.max([np.abs(point), SIMPLEX_SHRINK * scale, 1e-15 * size], axis=0)
        axes = np.linalg.qr(turns.standard_normal((count, count)))[0]
    return Minimum(point, value, False)
