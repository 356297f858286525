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

from bvmlib._checks import Seed, as_count, as_seed
from bvmlib._errors import warn
from bvmlib._method.data.data import Data, check_data, layout_of, noise_of
from bvmlib._method.data.distributions import frozen, is_distribution, is_fixed, is_frozen, shape_of
from bvmlib._method.data.noise import Noise, UnknownNormal
from bvmlib._method.model.model import Model
from bvmlib._method.model.priors import Arguments
from bvmlib._numerics.optimise import Minimum, Residuals, Status
from bvmlib._numerics.unscaled import magnitude, measure_scales, minimise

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
    """Standard regression: the parameters that minimise an objective.

    The search is local, and warns if it does not converge.

    Args:
        model: As for `calibrate`. It must be deterministic.
        data: The observations. Uncertain ones are drawn `draws` times and fitted again; an
            unknown σ is taken from the residuals. A limit counts only if the curve breaks it.
        start: A dict from parameter name to starting value, or a list of such dicts. An array
            makes a vector. From a SciPy distribution, `draws` starts are taken. Unlike in priors,
            a number does not fix a parameter.
        objective: `objective(predicted, observed)`; by default the sum of squared residuals.
        draws: Data sets, or starts, to draw.
        seed: An integer or a `Generator`.

    Returns:
        The best fit's `.parameters`, every fit as a row of `.samples`, and their `.objectives`.
        For certain data the rows are the minima reached from each start, local ones included.

    Examples:
        >>> data = bvm.Data.certain([1, 2, 3], [0.5, 1.1, 1.4])
        >>> best = bvm.standard_regression(lambda x, slope: slope * x, data, {"slope": 1})
        >>> round(best.parameters["slope"], 4)
        0.4929
    """
    import pandas as pd

    check_data(data)
    if objective is not None and not callable(objective):
        raise TypeError("objective must be a function of (predicted, observed).")
    draws = as_count(draws, "draws")
    rng = np.random.default_rng(as_seed(seed))
    given, starts = _starts(start, draws, rng)
    names, noise = given.free, noise_of(data)
    fitter = _Fitter(Model(model, layout_of(data), given), noise, objective)
    if fitter.model.random:
        raise ValueError(
            "A model with an rng argument is stochastic, and has no minimum. Use calibrate."
        )

    with np.errstate(all="ignore"):  # A search may stray to where the model overflows.
        usable = fitter.usable(starts, noise.recorded)
        fits = [fitter.fit(point, noise.recorded) for point in usable]
        best = min(fits, key=lambda fit: fit.value)
        residuals = fitter.residuals(noise.recorded)
        size = np.median([magnitude(residuals, point) for point in usable[:9]], axis=0)
        scales = measure_scales(residuals, best.point)
        if data.kind == "certain":
            fits = _merge(fits, size, scales.scale)
        else:
            noise = fitter.estimated_noise(best.point) if noise.unknowns else noise
            drawn = noise.sample(np.random.default_rng(as_seed(rng)), draws)
            # Each data set sets out from one of the minima found, so all of them stay represented.
            fits = [
                fitter.fit(fits[k % len(fits)].point, observed) for k, observed in enumerate(drawn)
            ]
        shifts = np.maximum(1e-3 * np.maximum(size, scales.scale), scales.step)
        unidentified = fitter.unidentified(best.point, shifts)

    warn(_warnings(best, fits, len(starts) - len(usable), [names[i] for i in unidentified]))
    return Regression(
        dict(zip(names, best.point.tolist(), strict=True)),
        pd.DataFrame([fit.point for fit in fits], columns=list(names)),
        np.array([fit.value for fit in fits]),
    )


def _starts(start: Start, draws: int, rng: np.random.Generator) -> tuple[Arguments, np.ndarray]:
    """The parameters, and the starts, one to a row."""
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
        parts = [_values(name, one[name], draws, rng) for name in names]
        columns = [column for part in parts for column in np.atleast_2d(part.T)]
        blocks.append(np.column_stack(np.broadcast_arrays(*columns)))
    places: dict[str, int | slice] = {}
    width = 0
    for name, part in zip(names, parts, strict=True):
        places[name] = slice(width, width + part.shape[1]) if part.ndim == 2 else width
        width += part[0].size
    return Arguments(list(names), places, {}), np.vstack(blocks)


def _values(name: str, value: Any, draws: int, rng: np.random.Generator) -> np.ndarray:
    """A parameter's starts, one to a row."""
    if isinstance(value, Real) or (isinstance(value, np.ndarray) and value.ndim == 1):
        values = np.array([value], dtype=float)
    elif is_frozen(frozen(value)):
        values = np.asarray(value.rvs(size=(draws, *shape_of(value)), random_state=rng), float)
    elif is_distribution(value):
        values = np.asarray(value.sample(draws, rng=rng), dtype=float)
    else:
        raise TypeError(
            f"start[{name!r}] must be a number, a NumPy vector or a frozen SciPy distribution, "
            f"not {value!r}. For several starts, pass a list of dicts."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"start[{name!r}] must be finite.")
    return values


@dataclass(frozen=True)
class _Fitter:
    model: Model
    noise: Noise
    objective: Objective | None

    def score(self, point: np.ndarray, observed: np.ndarray) -> float:
        """The objective, or infinity where it or the model is undefined."""
        predicted = self.model.one(point)
        observed = self.noise.met(predicted, observed)
        if not np.isfinite(predicted).all():
            return np.inf
        if self.objective is None:
            return float(np.sum((predicted - observed) ** 2))
        value = np.asarray(self.objective(*map(self.model.layout.for_user, (predicted, observed))))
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
            self.model.refuse_if_complex()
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
                "deterministic model. For a random one, use calibrate and an rng argument."
            )
        return starts[finite]

    def fit(self, start: np.ndarray, observed: np.ndarray) -> Minimum:
        objective = None if self.objective is None else lambda point: self.score(point, observed)
        return minimise(self.residuals(observed), objective, start)

    def residuals(self, observed: np.ndarray) -> Residuals:
        def residuals(points: np.ndarray) -> np.ndarray:
            predicted = np.array([self.model.one(point) for point in points])
            return predicted - self.noise.met(predicted, observed)

        return residuals

    def estimated_noise(self, best: np.ndarray) -> Noise:
        """The data with each unknown σ set by its residuals, allowing for the parameters."""
        noise = self.noise
        assert isinstance(noise, UnknownNormal)
        squares = self.residuals(noise.recorded)(best[None])[0] ** 2
        spare = 1 - len(best) / len(noise.recorded)  # degrees of freedom for each value
        if spare <= 0:
            raise ValueError("To estimate σ from the residuals takes more values than parameters.")
        sigmas = [
            prior if is_fixed(prior) else np.sqrt(squares[noise.which == i].mean() / spare)
            for i, prior in enumerate(noise.priors)
        ]
        return noise.given(np.array(sigmas))

    def unidentified(self, point: np.ndarray, shifts: np.ndarray) -> list[int]:
        """Parameters whose `shifts` do not move the prediction. A search stops on a plateau."""
        here = self.model.one(point)
        return [
            i
            for i, shift in enumerate(np.diag(shifts))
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


def _warnings(
    best: Minimum, fits: list[Minimum], skipped: int, unidentified: list[str]
) -> list[str]:
    warnings = []
    unfinished = sum(fit.status != Status.CONVERGED for fit in fits)
    best_converged = best.status == Status.CONVERGED
    if unfinished or not best_converged:
        which = f"{unfinished} of {len(fits)} fits" if best_converged else "The best fit"
        warnings.append(
            f"{which} did not converge. Try another start, and check that the objective has a "
            "minimum at finite parameters. If the model rounds its outputs or uses a solver, "
            "give it more digits."
        )
    if skipped:
        warnings.append(
            f"{skipped} of the starts were left out, because the model or the objective is NaN or "
            "infinite there. Choose starts where both are defined."
        )
    if unidentified:
        warnings.append(
            f"The prediction does not depend on {', '.join(unidentified)} near the best fit, so "
            "the data do not determine the value returned. Try another start."
        )
    return warnings
