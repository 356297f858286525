"""Predicting each point from the others, and the tolerance that can be claimed for a new one."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bvmlib._checks import Array, Seed, as_seed, as_share
from bvmlib._errors import warn
from bvmlib._method.agreement.clauses import leaves, split
from bvmlib._method.agreement.rules import Rule
from bvmlib._method.data.data import Data, layout_of, noise_of
from bvmlib._method.result import emulated_curves_of

from .calibration import Calibration, predictor_of
from .running import running
from .samplers import choose_sampler

if TYPE_CHECKING:
    import pandas as pd

MOST_FITS = 20  # the default budget, in calibrations
ROUNDING = 1e-9  # 0.7 × 10 comes to just over 7


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """Each value beside its prediction from the other points. Made by `cross_validate`.

    Attributes:
        table: A row for each value: its `point`, its `row` in the file if there is one, its
            `output`, the `observed` and the `predicted` value, the absolute `error`, and the
            `probability` that it agrees under the fit's rule, which is NaN for `Exact()`.
            `predicted_error` and `probability_error` are Monte Carlo errors. A value that
            could not be predicted within the budget has NaN for all of these.
        warnings: Why the table may be unreliable.

    Examples:
        The method's example uses this `held_out`.

        >>> x = np.arange(1.0, 11)
        >>> data = bvm.Data.certain(x, 0.5 * x + 0.1 * np.sin(5 * x))
        >>> priors = {"slope": stats.uniform(0, 1)}
        >>> fit = bvm.calibrate(lambda x, slope: slope * x, data, priors, bvm.Within(0.2), seed=0)
        >>> held_out = bvm.cross_validate(fit)
    """

    table: pd.DataFrame
    warnings: tuple[str, ...]
    _data: Data
    _groups: Array  # (points,), numbered from 0

    def tolerance(self, level: float = 0.95, *, relative: bool = False) -> Any:
        """The distance from the mean response that a new point stays within with this probability.

        It holds on average over new points like the data's own, and not at each x or beyond them.
        Censored values take no part, so the claim is for a value that is measured.

        Args:
            level: The probability. n groups of points support at most n / (n + 1).
            relative: Whether to give it as a share of the measured value.

        Returns:
            A number, or an array with one for each output. Too few points raise a `ValueError`,
            and too few groups a warning. It is NaN if a held-out error is unknown.

        Examples:
            >>> print(f"{held_out.tolerance(0.9):.1f}")
            0.1
        """
        level = as_share(level, "level", ends=False)
        needed = math.ceil(level / (1 - level) - ROUNDING)
        if (points := self.table.groupby("output", observed=True).size().min()) < needed:
            raise ValueError(
                f"{points} points are too few for a level of {level:g}, which takes {needed}. "
                f"They support at most {_highest_level(points, 3):g}."
            )
        claim = _claim(self, level, np.abs(self._data.y) if relative else 1.0)
        if claim.groups < needed:
            message = (
                f"The measured values fall in {claim.groups} groups, such as sets of replicates, "
                f"and a level of {level:g} takes {needed}. This tolerance can be claimed at "
                f"{_highest_level(claim.groups, 3):g} at most. Measure at more inputs."
            )
            warn([message])
        return claim.tolerance if claim.tolerance.ndim else float(claim.tolerance)

    def __repr__(self) -> str:
        shown = self.table.to_string(index=False, max_rows=20, float_format="{:.4g}".format)
        return "\n".join(["Cross-validation", shown, *(f"Warning: {w}" for w in self.warnings)])


class Claim(NamedTuple):
    """A new measured value lies within `tolerance` of the mean response with this probability."""

    tolerance: Array  # () for one output, or else (outputs,)
    level: float
    groups: int  # that hold a measured value: the fewest of any output


def claim_of(
    held_out: CrossValidation, level: float = 0.95, scale: Array | float | None = None
) -> Claim | None:
    """The claim at this level or the highest that the groups support, if there is one to make.

    Its tolerance is in units of `scale`, which is a number or has the shape of y.
    """
    claim = _claim(held_out, level, 1.0 if scale is None else scale)
    if np.isnan(claim.tolerance).any():
        return None
    return claim._replace(level=min(level, _highest_level(claim.groups, 2)))


def _claim(held_out: CrossValidation, level: float, scale: Array | float) -> Claim:
    data, errors = held_out._data, held_out.table["error"].to_numpy()
    layout, side = layout_of(data), noise_of(data).side
    with np.errstate(all="ignore"):
        scaled = np.where(errors == 0, 0, errors / layout.flat(scale * np.ones(data.y.shape)))
    groups, measured = held_out._groups[layout.point_of], True if side is None else side == 0
    outputs = [measured & (layout.output_of == output) for output in np.unique(layout.output_of)]
    tolerances = [_conformal_quantile(scaled[own], groups[own], level) for own in outputs]
    fewest = min(len(np.unique(groups[own])) for own in outputs)
    return Claim(np.squeeze(tolerances), level, fewest)


def _conformal_quantile(errors: Array, groups: Array, level: float) -> float:
    """The bound of hierarchical conformal prediction, or the largest error if there is none.

    Each of the G groups, and the new point's, has the weight 1 / (G + 1), shared among its values.
    """
    if not len(errors) or np.isnan(errors).any():
        return math.nan
    sizes, order = np.bincount(groups), np.argsort(errors)
    shares = np.cumsum(1 / sizes[groups[order]]) / (np.count_nonzero(sizes) + 1)
    rank = min(int(np.searchsorted(shares, level - ROUNDING)), len(errors) - 1)
    return float(errors[order[rank]])


def _highest_level(groups: int, digits: int) -> float:
    return math.floor(10**digits * groups / (groups + 1) + ROUNDING) / 10**digits


def cross_validate(
    fit: Calibration,
    *,
    groups: Any = None,
    seed: Seed = None,
    max_evaluations: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> CrossValidation:
    """Predict each point from a calibration on the others.

    Args:
        fit: A calibration of a deterministic model, under built-in rules.
        groups: A label for each point. Points with one label are left out together; by default,
            those with the same x, unless that is all of them.
        seed: By default, that of the fit.
        max_evaluations: By default 20 times the runs that the fit took, or as many if it was
            emulated. Most are spent only if some points need a calibration of their own.
        executor, progress: As for `calibrate`.

    Returns:
        Each point's held-out error and probability of agreement in `.table`, and as
        `.tolerance(level)` the error that a new point stays within with that probability.

    Examples:
        >>> data = bvm.Data.certain([1, 2, 3], [0.5, 1.1, 1.4])
        >>> priors = {"slope": stats.uniform(0, 1)}
        >>> fit = bvm.calibrate(lambda x, slope: slope * x, data, priors, bvm.Within(0.2), seed=0)
        >>> bvm.cross_validate(fit).table["probability"].round(1).tolist()
        [1.0, 0.6, 0.4]
    """
    from bvmlib._addons.diagnostics import held_out_predictions

    _check(fit)
    emulated = emulated_curves_of(fit) is not None
    method = choose_sampler("emulator" if emulated else "smc")
    numbers, parameters = _numbered(groups, fit.data), len(fit.samples.columns)
    fit_runs = max(fit.evaluations, method.least_budget * max(parameters, 2))
    if max_evaluations is None:
        max_evaluations = fit_runs + method.reserved if emulated else MOST_FITS * fit_runs
    problem = method.problem(predictor_of(fit).function, fit.data, fit.priors, max_evaluations)
    rule = split(fit.agreement).curve
    rng = np.random.default_rng([fit.seed if seed is None else as_seed(seed), 4])
    with running(problem.runner, executor, progress):
        table, warnings = held_out_predictions(problem, rule, numbers, method, fit_runs, rng)
    warn(warnings)
    return CrossValidation(table, (*problem.model.warnings, *warnings), fit.data, numbers)


def _numbered(groups: Any, data: Data) -> Array:
    """Each point's group, numbered from 0."""
    import pandas as pd

    if groups is None:
        numbers = np.unique(data.x, axis=0, return_inverse=True)[1].ravel()
        return numbers if numbers.any() else np.arange(len(data))
    layout = layout_of(data)
    labels = np.asarray(layout.in_row_order(groups, "groups"), dtype=object)
    if labels.shape == layout.kept.shape:  # with the rows that were left out for a gap
        labels = labels[layout.kept]
    if labels.shape != (len(data),):
        raise ValueError(
            f"groups must have a label for each of the {len(data)} points, but has shape "
            f"{labels.shape}"
        )
    numbers = pd.factorize(labels)[0]
    if numbers.min() < 0:
        raise ValueError(f"groups has no label for {layout.name_points([int(numbers.argmin())])}")
    if not numbers.any():
        raise ValueError("groups must hold at least two different labels")
    return numbers


def _check(fit: Calibration) -> None:
    if not isinstance(fit, Calibration):
        raise TypeError(f"fit must be a Calibration, not {type(fit).__name__}")
    if len(fit.data) < 2:
        raise ValueError("Cross-validation needs at least two points")
    if predictor_of(fit).random:
        raise ValueError(
            "A stochastic model has no one prediction to hold a point against. Calibrate on some "
            "of the points, and use validate on the rest."
        )
    if leaves(fit.agreement, Rule):
        raise ValueError(
            "A Rule of your own judges the whole curve, so no point can be left out of it. "
            "Cross-validate a fit under a built-in rule."
        )
