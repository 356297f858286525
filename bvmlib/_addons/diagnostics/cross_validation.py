"""Predicting each point from the others, and the tolerance that can then be claimed for a new one.

Leaving a point out widens the posterior. One set of importance draws serves every such posterior:
its proposal starts at the full one, and is fitted again to all of them until each has enough.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bvmlib._checks import Array
from bvmlib._method.agreement.clauses import on_points
from bvmlib._method.agreement.likelihood import Likelihood, Scores
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.data.data import Data, layout_of
from bvmlib._method.prediction import MAX_BAND_VALUES
from bvmlib._method.problem import Problem
from bvmlib._method.samplers import Sampler, find_posterior
from bvmlib._numerics.importance import ImportanceSample, log_ratio
from bvmlib._numerics.mixture import Prior, Proposal
from bvmlib._numerics.proposal import final_proposal, refit_proposal
from bvmlib._numerics.target import BudgetSpentError
from bvmlib._numerics.weights import normalise

if TYPE_CHECKING:
    import pandas as pd

MOST_FOLDS = 30  # with more points, every thirtieth is left out together
FEWEST_ROUNDS, MOST_ROUNDS, ROUND_DRAWS = 3.1, 8, 2000  # a budget is to allow three, and its checks
# Effective draws for a fold. Its prediction is then right to 0.07 of the posterior's sd, or 0.2.
ENOUGH, TOO_FEW = 200, 25
MOST_DRAWS = 50_000  # in one more round, if the predictions are vague
VAGUE = 0.15  # a prediction's Monte Carlo error, beside the largest held-out error
FOR_SEARCH = 0.5  # of a budget


def held_out_predictions(
    problem: Problem, rule: Agreement, sampler: Sampler, rng: np.random.Generator
) -> tuple[pd.DataFrame, list[str]]:
    """The table of `CrossValidation`, and its warnings."""
    data, warnings = problem.data, []
    folds, whole = Folds(data, rule, rng), Likelihood(data, rule, rng)
    problem = sampler.prepare(problem, whole, [folds, whole], rng)
    draws = _draws(problem, folds, whole, rule)
    table = _table(data, rule, folds, draws)
    more = int(min(problem.remaining(), MOST_DRAWS, _affordable(problem)))
    if _is_vague(table, draws) and more > len(draws.z):
        draws = Draws(problem, folds, draws.proposal, more)
        table = _table(data, rule, folds, draws)
    if _is_vague(table, draws):
        warnings.append(
            "The held-out errors are imprecise: their Monte Carlo errors reach "
            f"{table['predicted_error'].max():.2g}. Set a larger max_evaluations. A tolerance that "
            "is very tight, or far wider than the misfit, takes most."
        )
    if len(draws.balanced().z) and not problem.is_accurate(folds, draws.pooled(rng)):
        warnings.append(
            "The held-out predictions come from a rough emulator. Raise max_evaluations."
        )
    return table, warnings


def _affordable(problem: Problem) -> int:
    """The curves that there is memory for."""
    return max(MAX_BAND_VALUES // problem.model.size, ENOUGH)


def _is_vague(table: pd.DataFrame, draws: Draws) -> bool:
    worst = table.groupby("output", observed=True)[["error", "predicted_error"]].max()
    fewest = min(draws.weighted(fold).evidence().ess for fold in range(len(draws.logs)))
    imprecise = fewest < TOO_FEW or any(worst.predicted_error > VAGUE * worst.error)
    return imprecise and draws.z.size > 0  # with nothing free, one draw is exact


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

    def __init__(self, problem: Problem, folds: Folds, proposal: Proposal, count: int) -> None:
        rng, self.proposal = folds.rng, proposal
        self.z = proposal.sample(rng, count)
        blocks = list(problem.blocks(self.z))
        self.curves = np.concatenate([curves for curves, _ in blocks])
        self.sigmas = problem.coordinates.sigmas(self.z)
        self.logs = np.hstack([folds.each(*block)[1] for block in blocks])
        self.logs += log_ratio(proposal, self.z)

    def weighted(self, fold: int) -> ImportanceSample:
        return self._live(self.logs[fold])

    def balanced(self) -> ImportanceSample:
        """For a mixture of the folds' posteriors, weighted toward those that have few draws.

        One end point can free a parameter, and its error is then the one that sets the tolerance.
        """
        each = [normalise(logs)[0] for logs in self.logs]
        needs = np.array([weights @ weights for weights in each]) ** 2
        shares = 1 / len(each) + needs / (needs.sum() or 1)
        with np.errstate(divide="ignore"):
            return self._live(np.log(shares @ each))

    def pooled(self, rng: np.random.Generator) -> Array:
        return self.balanced().resampled(ENOUGH, rng)[0]

    def _live(self, logs: Array) -> ImportanceSample:
        live = np.flatnonzero(logs > -np.inf)
        return ImportanceSample(self.z[live], logs[live], live, len(logs))


def _draws(problem: Problem, folds: Folds, whole: Likelihood, rule: Agreement) -> Draws:
    if not problem.dimension:
        return Draws(problem, folds, Prior(0), 1)
    reserve = (1 - FOR_SEARCH) * problem.remaining() if problem.remaining() < np.inf else 0
    proposal = final_proposal(find_posterior(problem, whole, rule, folds.rng, reserve))
    problem.runner.stage = "leaving out"
    count = max(int(min(ROUND_DRAWS, problem.remaining() / FEWEST_ROUNDS, _affordable(problem))), 1)
    for _ in range(MOST_ROUNDS):
        try:
            draws = Draws(problem, folds, proposal, count)
        except BudgetSpentError:
            raise ValueError(
                "max_evaluations is too small for cross-validation; raise it"
            ) from None
        each = [draws.weighted(fold) for fold in range(len(folds.held))]
        done = all(part.evidence().ess >= ENOUGH and not part.diagnosis() for part in each)
        if done or problem.remaining() < count:
            break
        if len(draws.balanced().z) > problem.dimension + 1:
            proposal = refit_proposal(draws.balanced(), proposal)
    return draws


def _table(data: Data, rule: Agreement, folds: Folds, draws: Draws) -> pd.DataFrame:
    import pandas as pd

    layout, names = layout_of(data), layout_of(data).y_labels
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
