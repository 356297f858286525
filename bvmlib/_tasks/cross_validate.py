"""Predicting each point from the others, and the tolerance that can be claimed for a new one."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bvmlib._checks import Seed, as_seed, as_share
from bvmlib._errors import warn
from bvmlib._method.agreement.clauses import leaves, split
from bvmlib._method.agreement.rules import Rule
from bvmlib._method.result import emulated_curves_of

from .calibration import Calibration, predictor_of
from .running import running
from .samplers import choose_sampler

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """Each value beside its prediction from the other points. Made by `cross_validate`.

    Attributes:
        table: A row for each value: its `point`, its `row` in the file if there is one, its
            `output`, the `observed` and the `predicted` value, the absolute `error`, and the
            `probability` that it agrees under the fit's rule, which is NaN for `Exact()`.
            `predicted_error` and `probability_error` are Monte Carlo errors.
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

    def tolerance(self, level: float = 0.95, *, relative: bool = False) -> Any:
        """The distance from the mean response that a new point stays within with this probability.

        It holds on average over new points like the data's own, and not at each x or beyond them.

        Args:
            level: The probability. n points support at most n / (n + 1).
            relative: Whether to give it as a share of the measured value.

        Returns:
            A number, or an array with one for each output. Too few points raise a `ValueError`.

        Examples:
            >>> print(f"{held_out.tolerance(0.9):.1f}")
            0.1
        """
        level, found = as_share(level, "level", ends=False), []
        for _, rows in self.table.groupby("output", observed=True):
            errors = rows["error"] / rows["observed"].abs() if relative else rows["error"]
            # A new error is as likely to fall in any of the n + 1 gaps between the old ones.
            count, rank = len(rows), math.ceil(level * (len(rows) + 1) - 1e-9)
            if rank > count:
                raise ValueError(
                    f"{count} points are too few for a level of {level:g}, which takes "
                    f"{math.ceil(level / (1 - level) - 1e-9)}. They support at most "
                    f"{math.floor(1000 * count / (count + 1)) / 1000:g}."
                )
            found.append(float(np.sort(errors.fillna(0))[rank - 1]))
        return found[0] if len(found) == 1 else np.array(found)

    def __repr__(self) -> str:
        shown = self.table.to_string(index=False, max_rows=20, float_format="{:.4g}".format)
        return "\n".join(["Cross-validation", shown, *(f"Warning: {w}" for w in self.warnings)])


def cross_validate(
    fit: Calibration,
    *,
    seed: Seed = None,
    max_evaluations: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> CrossValidation:
    """Predict each point from a calibration on the others.

    Args:
        fit: A calibration of a deterministic model, under built-in rules.
        seed: By default, that of the fit.
        max_evaluations: By default twice the runs that the fit took, or as many if it was emulated.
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
    method = choose_sampler("smc" if emulated_curves_of(fit) is None else "emulator")
    if max_evaluations is None:
        max_evaluations = method.budget_to_repeat(fit.evaluations, len(fit.samples.columns))
    problem = method.problem(predictor_of(fit).function, fit.data, fit.priors, max_evaluations)
    rng = np.random.default_rng([fit.seed if seed is None else as_seed(seed), 4])
    with running(problem.runner, executor, progress):
        table, warnings = held_out_predictions(problem, split(fit.agreement).curve, method, rng)
    warn(warnings)
    return CrossValidation(table, tuple(warnings))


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
