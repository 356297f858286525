"""Standard regression: the parameters that minimise an objective.

One fit gives one answer. A distribution appears when there is more than one fit to make: one for
each data set that the uncertainty allows, or one for each of several starts.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Seed, as_count, as_seed, is_frozen
from .._data import Data, check_data
from .._errors import warn
from .._model import Model
from .._samplers import Gauge, Minimum, Residuals, gauge, magnitude, regress

if TYPE_CHECKING:
    import pandas as pd

Objective = Callable[[np.ndarray, np.ndarray], float]
Start = Mapping[str, Any] | Sequence[Mapping[str, float]]


@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """The best fit to the recorded data, and every fit that was made, one to a row."""

    parameters: dict[str, float]
    samples: pd.DataFrame
    objectives: np.ndarray

    def __repr__(self) -> str:
        import pandas as pd

        table = pd.DataFrame({"best": self.parameters})
        if len(self.samples) > 1:
            table = table.assign(mean=self.samples.mean(), sd=self.samples.std())
        fits = f", {len(self.samples):,} fits" if len(self.samples) > 1 else ""
        return f"Standard regression{fits}\n{table.to_string(float_format='{:.6g}'.format)}"


def standard_regression(
    model: Callable[..., Any],
    data: Data,
    start: Start,
    *,
    objective: Objective | None = None,
    draws: int = 200,
    seed: Seed = None,
) -> Regression:
    """Minimise `objective(predicted, observed)`, by default the sum of squared residuals.

    `start` is a dict from parameter name to its starting value, or a list of such dicts. A value
    may be a frozen SciPy distribution, from which `draws` starts are taken. Uncertain data are
    drawn `draws` times and fitted again.
    """
    import pandas as pd

    check_data(data)
    if objective is not None and not callable(objective):
        raise TypeError("objective must be a function of (predicted, observed).")
    draws = as_count(draws, "draws")
    rng = np.random.default_rng(as_seed(seed))
    names, starts = _starts(start, draws, rng)
    fitter = _Fitter(Model(model, data.x, data.y.shape, names), objective)

    with np.errstate(all="ignore"):  # A search may stray to where the model overflows.
        usable = fitter.usable(starts, data.y)
        size = np.median([magnitude(fitter.residuals(data.y), p) for p in usable[:9]], axis=0)
        fits = [fitter.fit(point, data.y, size) for point in usable]
        best = min(fits, key=lambda fit: fit.value)
        steps = gauge(fitter.residuals(data.y), best.point, size)
        if data.kind == "certain":
            fits = _merge(fits, size, steps.scale)
        else:
            # Each data set sets out from one of the minima found, so all of them stay represented.
            fits = [
                fitter.fit(fits[k % len(fits)].point, observed, size)
                for k, observed in enumerate(data.sample(draws, seed=rng))
            ]
        idle = fitter.idle(best.point, steps)

    warn(_doubts(best, fits, len(starts) - len(usable), [names[i] for i in idle]))
    return Regression(
        dict(zip(names, best.point.tolist(), strict=True)),
        pd.DataFrame([fit.point for fit in fits], columns=list(names)),
        np.array([fit.value for fit in fits]),
    )


def _starts(
    start: Start, draws: int, rng: np.random.Generator
) -> tuple[tuple[str, ...], np.ndarray]:
    """The parameters' names, and the starts, one to a row."""
    given = [start] if isinstance(start, Mapping) else start
    if not (isinstance(given, Sequence) and given and all(isinstance(s, Mapping) for s in given)):
        raise TypeError(
            "start must be a dict from parameter name to starting value, or a list of such dicts."
        )
    names = tuple(given[0])
    if not names:
        raise ValueError("start names no parameters, so there is nothing to fit.")
    blocks = []
    for one in given:
        if set(one) != set(names):
            raise ValueError(f"Every start must name {list(names)}, but one names {list(one)}.")
        columns = [_column(name, one[name], draws, rng) for name in names]
        blocks.append(np.column_stack(np.broadcast_arrays(*columns)))
    return names, np.vstack(blocks)


def _column(name: str, value: Any, draws: int, rng: np.random.Generator) -> np.ndarray:
    if isinstance(value, Real):
        column = np.array([value], dtype=float)
    elif is_frozen(value) and np.ndim(value.median()) == 0:
        column = np.asarray(value.rvs(size=draws, random_state=rng), dtype=float)
    else:
        raise TypeError(
            f"start[{name!r}] must be a number or a frozen SciPy distribution of one, not "
            f"{value!r}. For several starts, pass a list of dicts."
        )
    if not np.isfinite(column).all():
        raise ValueError(f"start[{name!r}] must be finite.")
    return column


@dataclass(frozen=True)
class _Fitter:
    model: Model
    objective: Objective | None

    def score(self, point: np.ndarray, observed: np.ndarray) -> float:
        """The objective, or infinity where it or the model is undefined."""
        predicted = self.model.one(point).reshape(self.model.shape)
        if not np.isfinite(predicted).all():
            return np.inf
        if self.objective is None:
            return float(np.sum((predicted - observed) ** 2))
        value = np.asarray(self.objective(predicted, observed.copy()))
        if value.size != 1 or value.dtype.kind not in "fiu":
            raise ValueError(
                "objective must return one number, such as a sum over the points, but it "
                f"returned {value.dtype} with shape {value.shape}."
            )
        return float(value.item()) if np.isfinite(value) else np.inf

    def usable(self, starts: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """The starts from which a search can set out."""
        finite = np.isfinite([self.score(point, observed) for point in starts])
        if not finite.any():
            example = self.model.describe(starts[0])
            where = "the start," if len(starts) == 1 else "every start, such as"
            raise ValueError(
                f"The model or the objective is NaN or infinite at {where} {example}. "
                "Choose a start where both are defined."
            )
        first = self.model.one(starts[finite][0])
        if not np.allclose(first, self.model.one(starts[finite][0]), rtol=1e-10, atol=0):
            raise ValueError(
                "The model gave two answers for the same parameters. Regression needs a "
                "deterministic model: seed its random numbers inside the function."
            )
        return starts[finite]

    def fit(self, start: np.ndarray, observed: np.ndarray, size: np.ndarray) -> Minimum:
        objective = None if self.objective is None else lambda point: self.score(point, observed)
        return regress(self.residuals(observed), objective, start, size)

    def residuals(self, observed: np.ndarray) -> Residuals:
        flat = observed.ravel()
        return lambda point: self.model.one(point) - flat

    def idle(self, point: np.ndarray, steps: Gauge) -> list[int]:
        """Parameters that do not move the prediction: a search stops on such a plateau."""
        here = self.model.one(point)
        shifts = np.diag(np.maximum(1e-3 * steps.scale, steps.step))
        return [
            i
            for i, shift in enumerate(shifts)
            if np.allclose(self.model.one(point + shift), here, rtol=1e-14, atol=0)
        ]


def _merge(fits: list[Minimum], size: np.ndarray, scale: np.ndarray) -> list[Minimum]:
    """Give searches that ended in the same minimum the same row, so that minima can be counted."""
    merged = list(fits)
    distinct: list[Minimum] = []
    for i in np.argsort([fit.value for fit in fits], kind="stable"):
        point = fits[i].point
        close = 1e-5 * np.minimum(np.abs(point), scale) + 1e-7 * np.minimum(size, scale)
        twin = next((d for d in distinct if np.all(np.abs(d.point - point) <= close)), None)
        if twin is None:
            distinct.append(fits[i])
        else:
            merged[i] = twin
    return merged


def _doubts(best: Minimum, fits: list[Minimum], skipped: int, idle: list[str]) -> list[str]:
    doubts = []
    unfinished = sum(not fit.converged for fit in fits)
    if unfinished or not best.converged:
        which = f"{unfinished} of {len(fits)} fits" if best.converged else "The best fit"
        doubts.append(
            f"{which} did not converge. Try another start, and check that the objective has a "
            "minimum at finite parameters. If the model rounds its outputs or uses a solver, "
            "give it more digits."
        )
    if skipped:
        doubts.append(
            f"{skipped} of the starts were left out, because the model or the objective is NaN or "
            "infinite there. Choose starts where both are defined."
        )
    if idle:
        doubts.append(
            f"The prediction does not depend on {', '.join(idle)} near the best fit, so the data "
            "do not determine the value returned. Try another start."
        )
    return doubts
