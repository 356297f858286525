"""Predicting each point from the others, and the tolerance that can then be claimed for a new one.

Leaving a point out widens the posterior. One set of importance draws serves every such posterior:
its proposal starts at the full one, and is fitted again to all of them until each has enough.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bvmlib._addons.emulator.emulator import Emulator
from bvmlib._addons.emulator.problem import ROUGH, EmulatedProblem
from bvmlib._checks import Array, Seed, as_seed, as_share
from bvmlib._errors import warn
from bvmlib._method.agreement.clauses import leaves, on_points, split
from bvmlib._method.agreement.likelihood import Likelihood, Scores
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.rules import Rule
from bvmlib._method.data.data import Data, layout_of
from bvmlib._method.prediction import MAX_BAND_VALUES
from bvmlib._method.problem import LEAST_BUDGET, Problem
from bvmlib._method.samplers import find
from bvmlib._numerics.importance import Weighted, log_ratio
from bvmlib._numerics.mixture import Mixture
from bvmlib._numerics.proposal import proposal_for, refit
from bvmlib._numerics.target import BudgetSpentError
from bvmlib._numerics.weights import normalise
from bvmlib._tasks.calibration import Calibration, predictor_of
from bvmlib._tasks.pictures import y_labels

if TYPE_CHECKING:
    import pandas as pd

MOST_FOLDS = 30  # with more points, every thirtieth is left out together
FEWEST_ROUNDS, MOST_ROUNDS, ROUND_DRAWS = 3.1, 8, 2000  # a budget is to allow three, and its checks
# Effective draws for a fold. Its prediction is then right to 0.07 of the posterior's sd, or 0.2.
ENOUGH, TOO_FEW = 200, 25
MOST_DRAWS = 50_000  # in one more round, if the predictions are vague
VAGUE = 0.15  # a prediction's Monte Carlo error, beside the largest held-out error
FOR_SEARCH = 0.5  # of a budget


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
    _check(fit)
    emulated, rule = fit.sampler == "emulator", split(fit.agreement)[0]
    if max_evaluations is None:
        least = 2 * LEAST_BUDGET * max(len(fit.samples.columns), 2)
        max_evaluations = fit.evaluations + 1 if emulated else max(2 * fit.evaluations, least)
    function = predictor_of(fit).function
    problem = Problem(function, fit.data, fit.priors, executor, max_evaluations, emulated)
    rng = np.random.default_rng([fit.seed if seed is None else as_seed(seed), 4])
    folds, whole, doubts = Folds(fit.data, rule, rng), Likelihood(fit.data, rule, rng), []
    with problem.progress(progress):
        if emulated:
            problem = Emulator(problem, whole, rng).learn(problem, [folds, whole])
        else:
            problem.probe(rng)
        draws = _draws(problem, folds, whole, rule)
        table = _table(fit.data, rule, folds, draws)
        more = int(min(problem.runner.remaining(), MOST_DRAWS, _affordable(problem)))
        if _is_vague(table, draws) and more > len(draws.z):
            draws = Draws(problem, folds, draws.proposal, more)
            table = _table(fit.data, rule, folds, draws)
    if _is_vague(table, draws):
        doubts.append(
            "The held-out errors are imprecise: their Monte Carlo errors reach "
            f"{table['predicted_error'].max():.2g}. Set a larger max_evaluations. A tolerance that "
            "is very tight, or far wider than the misfit, takes most."
        )
    if (
        isinstance(problem, EmulatedProblem)
        and problem.error(folds, draws.pooled(rng)).total > ROUGH
    ):
        doubts.append("The held-out predictions come from a rough emulator. Raise max_evaluations.")
    warn(doubts)
    return CrossValidation(table, tuple(doubts))


def _affordable(problem: Problem) -> int:
    """The curves that there is memory for."""
    return max(MAX_BAND_VALUES // problem.model.size, ENOUGH)


def _is_vague(table: pd.DataFrame, draws: Draws) -> bool:
    worst = table.groupby("output", observed=True)[["error", "predicted_error"]].max()
    fewest = min(draws.weighted(fold).evidence()[2] for fold in range(len(draws.logs)))
    imprecise = fewest < TOO_FEW or any(worst.predicted_error > VAGUE * worst.error)
    return imprecise and draws.z.size > 0  # with nothing free, one draw is exact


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


class Folds:
    """A likelihood for each way of leaving points out. Called, it scores their sum."""

    def __init__(self, data: Data, rule: Agreement, rng: np.random.Generator) -> None:
        points, count = np.arange(len(data)), min(len(data), MOST_FOLDS)
        self.rng, self.held = rng, [points[fold::count] for fold in range(count)]
        self._parts = [Part(data, rule, np.delete(points, held), rng) for held in self.held]

    def each(self, curves: Array, sigmas: Array | None) -> Array:
        """The distances and then the log-likelihoods, with a row for each fold."""
        return np.swapaxes([part(curves, sigmas) for part in self._parts], 0, 1)

    def __call__(self, curves: Array, sigmas: Array | None) -> Scores:
        distances, logs = self.each(curves, sigmas)
        return distances.min(axis=0), np.logaddexp.reduce(logs, axis=0)


class Part:
    """The likelihood of some of the points, for curves over all of them."""

    def __init__(
        self, data: Data, rule: Agreement, points: Array, rng: np.random.Generator
    ) -> None:
        self.values = np.flatnonzero(np.isin(np.nonzero(layout_of(data).judged)[0], points))
        self.likelihood = Likelihood(data[points], on_points(rule, data, points), rng)

    def __call__(self, curves: Array, sigmas: Array | None) -> Scores:
        # A curve that is undefined at a point that is left out could not predict it.
        broken = np.where(np.isfinite(curves).all(axis=1, keepdims=True), 0, np.nan)
        return self.likelihood(curves[:, self.values] + broken, sigmas)


class Draws:
    """Draws from one proposal, with their curves and a row of log-weights for each fold."""

    def __init__(
        self, problem: Problem, folds: Folds, proposal: Mixture | None, count: int
    ) -> None:
        rng, self.proposal = folds.rng, proposal
        self.z = (
            proposal.sample(rng, count)
            if proposal
            else rng.standard_normal((count, problem.dimension))
        )
        blocks = list(problem.blocks(self.z))
        self.curves = np.concatenate([curves for curves, _ in blocks])
        self.sigmas = problem.coordinates.sigmas(self.z)
        self.logs = np.hstack([folds.each(*block)[1] for block in blocks])
        self.logs += log_ratio(proposal, self.z)

    def weighted(self, fold: int) -> Weighted:
        return self._live(self.logs[fold])

    def balanced(self) -> Weighted:
        """For a mixture of the folds' posteriors, weighted toward those that have few draws.

        One end point can free a parameter, and its error is then the one that sets the tolerance.
        """
        each = [normalise(logs)[0] for logs in self.logs]
        needs = np.array([weights @ weights for weights in each]) ** 2
        shares = 1 / len(each) + needs / (needs.sum() or 1)
        with np.errstate(divide="ignore"):
            return self._live(np.log(shares @ each))

    def pooled(self, rng: np.random.Generator) -> Array:
        return self.balanced().equalised(ENOUGH, rng)[0]

    def _live(self, logs: Array) -> Weighted:
        live = np.flatnonzero(logs > -np.inf)
        return Weighted(self.z[live], logs[live], live, len(logs))


def _draws(problem: Problem, folds: Folds, whole: Likelihood, rule: Agreement) -> Draws:
    runner = problem.runner
    if not problem.dimension:
        return Draws(problem, folds, None, 1)
    reserve = (1 - FOR_SEARCH) * runner.remaining() if runner.limit < np.inf else 0
    proposal = proposal_for(find(problem, whole, rule, folds.rng, reserve))
    runner.stage = "leaving out"
    count = max(int(min(ROUND_DRAWS, runner.remaining() / FEWEST_ROUNDS, _affordable(problem))), 1)
    for _ in range(MOST_ROUNDS):
        try:
            draws = Draws(problem, folds, proposal, count)
        except BudgetSpentError:
            raise ValueError(
                "max_evaluations is too small for cross-validation; raise it"
            ) from None
        each = [draws.weighted(fold) for fold in range(len(folds.held))]
        done = all(part.evidence()[2] >= ENOUGH and not part.doubt() for part in each)
        if done or runner.remaining() < count:
            break
        if len(draws.balanced().z) > problem.dimension + 1:
            proposal = refit(draws.balanced(), proposal)
    return draws


def _table(data: Data, rule: Agreement, folds: Folds, draws: Draws) -> pd.DataFrame:
    import pandas as pd

    layout, names = layout_of(data), y_labels(layout_of(data))
    table = pd.DataFrame(list(_rows(data, rule, folds, draws))).sort_values("value")
    table["output"] = pd.Categorical.from_codes(layout.output_of[table.pop("value")], names)
    if layout.file_rows is not None:
        table["row"] = layout.file_rows[table["point"]]
    first = [name for name in ("point", "row", "output") if name in table]
    return table[first + [name for name in table if name not in first]].reset_index(drop=True)


def _rows(data: Data, rule: Agreement, folds: Folds, draws: Draws) -> Iterator[dict[str, Any]]:
    for logs, held in zip(draws.logs, folds.held, strict=True):
        live = logs > -np.inf
        weights, curves = (
            special.softmax(logs[live]) if live.any() else logs[live],
            draws.curves[live],
        )
        sigmas = None if draws.sigmas is None else draws.sigmas[live]
        for point in held:
            part = Part(data, rule, np.array([point]), folds.rng)
            chance = np.nan, np.nan
            if live.any() and not part.likelihood.exact:
                chance = _mean(np.exp(part(curves, sigmas)[1]), weights)
            noise = part.likelihood.noise
            means = [_mean(curves[:, value], weights) for value in part.values]
            predicted = np.array([mean for mean, _ in means])
            errors = np.abs(predicted - noise.met(predicted, noise.centre))
            for i, value in enumerate(part.values):
                yield {
                    "value": value,
                    "point": point,
                    "observed": noise.centre[i],
                    "predicted": predicted[i],
                    "predicted_error": means[i][1],
                    "error": errors[i] if live.any() else np.inf,
                    "probability": min(chance[0], 1.0),
                    "probability_error": chance[1],
                }


def _mean(values: Array, weights: Array) -> tuple[float, float]:
    """A weighted mean, and its standard error."""
    if not len(weights):
        return np.nan, np.nan
    mean = float(weights @ values)
    return mean, float(np.linalg.norm(weights * (values - mean)))
