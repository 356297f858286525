"""Cross-validation by importance sampling, with a refit wherever that cannot be trusted.

One set of draws from a heavy-tailed proposal around the full posterior is weighted anew for each
fold. A fold whose weights have a Pareto k above 0.7, or too small an effective sample size, is
calibrated afresh, as in ArviZ's `reloo`. If the budget forbids that, it predicts nothing.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bvmlib._checks import Array, defined_rows
from bvmlib._errors import NoAgreementError
from bvmlib._method.agreement.clauses import on_points
from bvmlib._method.agreement.likelihood import Likelihood, Scores
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.data.data import Data, layout_of, noise_of
from bvmlib._method.prediction import MAX_BAND_VALUES
from bvmlib._method.problem import Problem
from bvmlib._method.residuals import guide
from bvmlib._method.samplers import Sampler, find_posterior
from bvmlib._numerics.importance import log_ratio
from bvmlib._numerics.mixture import Prior, Proposal
from bvmlib._numerics.multistart import run_search
from bvmlib._numerics.proposal import final_proposal
from bvmlib._numerics.reliability import diagnose_weights
from bvmlib._numerics.smc import sample
from bvmlib._numerics.target import BudgetSpentError
from bvmlib._numerics.weights import effective_sample_size, normalise, resample

MOST_FOLDS = 30  # with more groups, every thirtieth is left out together
DRAWS, FEWEST_DRAWS, MOST_DRAWS = 2000, 400, 50_000
ENOUGH = 200  # effective draws are aimed at for each fold, and one with under half is refitted
IMPRECISE = 0.15  # a prediction's Monte Carlo error, as a share of the largest held-out error
SHARE = 1 / 4  # of the budget: the most for the shared draws, and half the most for their search
# The most runs for a refit and for a second attempt, in calibrations. Needed by: a quintic through
# six points, whose posterior without one of them is a far longer ridge.
REFIT_RUNS = 2, 5
COLUMNS = ["predicted", "predicted_error", "probability", "probability_error"]


class Part:
    """The likelihood of some of the points, for curves (draws, values) over all of them."""

    def __init__(
        self, data: Data, rule: Agreement, points: Array, rng: np.random.Generator
    ) -> None:
        self.points, self.data, self.rule = points, data[points], on_points(rule, data, points)
        self.values = np.flatnonzero(np.isin(layout_of(data).point_of, points))
        self.likelihood = Likelihood(self.data, self.rule, rng)

    def __call__(self, curves: Array, sigmas: Array | None) -> Scores:
        # A curve that is undefined at a point that is left out could not predict it.
        kept = curves.take(self.values, axis=1)
        kept[~defined_rows(curves)] = np.nan
        return self.likelihood(kept, sigmas)


class Fold(NamedTuple):
    kept: Part
    held: Part


class AnyFold:
    """The sum of the folds' likelihoods, which covers all that an emulator has to learn."""

    def __init__(self, folds: list[Fold], rng: np.random.Generator) -> None:
        self.folds, self.rng = folds, rng

    def __call__(self, curves: Array, sigmas: Array | None) -> Scores:
        distances, logs = zip(*(fold.kept(curves, sigmas) for fold in self.folds), strict=True)
        return np.min(distances, axis=0), np.logaddexp.reduce(logs, axis=0)


class Draws:
    """Rows of z with their curves, in blocks."""

    def __init__(self, problem: Problem, z: Array) -> None:
        self.z, self.blocks, self.sigmas = z, list(problem.blocks(z)), problem.coordinates.sigmas(z)


class Prediction(NamedTuple):
    """What some draws say of one fold. If they are unreliable, the table is NaN and z is empty."""

    table: pd.DataFrame  # indexed by judged value
    ess: float
    z: Array  # a sample from the fold's posterior


def held_out_predictions(
    problem: Problem,
    rule: Agreement,
    groups: Array,
    sampler: Sampler,
    fit_runs: int,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, list[str]]:
    """The table of `CrossValidation` and its warnings, for `groups` (points,) numbered from 0.

    `fit_runs` is the number of runs that the calibration took.
    """
    data, whole = problem.data, Likelihood(problem.data, rule, rng)
    folds = [
        Fold(*(Part(data, rule, np.flatnonzero(mask), rng) for mask in (~held, held)))
        for held in (groups % MOST_FOLDS == fold for fold in np.unique(groups % MOST_FOLDS))
    ]
    any_fold = AnyFold(folds, rng)
    problem = sampler.prepare(problem, whole, [any_fold, whole], rng)
    predictions = _reweighted(problem, whole, rule, folds, fit_runs)

    problem.runner.stage = "refitting"
    for multiple in REFIT_RUNS if problem.dimension else ():
        unreliable = [i for i, each in enumerate(predictions) if each.ess < ENOUGH / 2]
        for done, i in enumerate(unreliable):
            runs = min(problem.remaining() / (len(unreliable) - done), multiple * fit_runs)
            with contextlib.suppress(BudgetSpentError), problem.capped(runs):
                predictions[i] = _refitted(problem, whole, folds[i]) or predictions[i]

    table = _table(data, predictions)
    warnings = list(_warnings(data, table))
    z = np.concatenate([each.z for each in predictions])
    if len(z) and not problem.is_accurate(any_fold, rng.permutation(z)):
        warnings.append(
            "The held-out predictions come from a rough emulator. Raise max_evaluations."
        )
    return table, warnings


def _reweighted(
    problem: Problem, whole: Likelihood, rule: Agreement, folds: list[Fold], fit_runs: int
) -> list[Prediction]:
    """Every fold's prediction from one set of draws, which is enlarged if most folds need that."""

    def predictions_from(proposal: Proposal, count: float) -> list[Prediction]:
        draws = Draws(problem, proposal.sample(whole.rng, _affordable(problem, count)))
        log_ratios, predictions = log_ratio(proposal, draws.z), []
        for fold in folds:
            logs = np.concatenate([fold.kept(*block)[1] for block in draws.blocks])
            weights = normalise(logs + log_ratios)[0]
            if problem.dimension and diagnose_weights(weights[weights > 0], len(weights)):
                weights[:] = 0
            predictions.append(_predict(draws, weights, fold.held))
        return predictions

    if not problem.dimension:
        return predictions_from(Prior(0), 1)
    share = SHARE * problem.remaining()
    try:
        with problem.capped(min(2 * share, fit_runs)):
            proposal = final_proposal(find_posterior(problem, whole, rule, whole.rng))
    except NoAgreementError:  # the calibration did agree, so it is the budget that failed
        proposal = Prior(problem.dimension)
    problem.runner.stage = "reweighting"
    predictions = predictions_from(proposal, min(DRAWS, share))
    typical = np.median([each.ess for each in predictions])
    imprecision = _imprecision(_table(problem.data, predictions))
    growth = max(ENOUGH / max(typical, 1), (imprecision / IMPRECISE) ** 2)
    if growth > 1 and share > DRAWS:
        return predictions_from(proposal, min(2 * growth * DRAWS, MOST_DRAWS, share))
    return predictions


def _affordable(problem: Problem, draws: float) -> int:
    """So many draws, or as many as the budget and the memory allow."""
    memory = max(MAX_BAND_VALUES // problem.model.size, FEWEST_DRAWS)
    return max(int(min(draws, memory, problem.remaining())), 1)


def _refitted(problem: Problem, whole: Likelihood, fold: Fold) -> Prediction | None:
    """The prediction from the default sampler on the fold's own posterior, if that is reliable."""
    usual = guide(problem, whole)
    without_fold = usual._replace(
        residuals=lambda z, dead: np.delete(usual.residuals(z, dead), fold.held.values, axis=1)
    )
    count = _affordable(problem, min(DRAWS, SHARE * problem.remaining()))
    if count < ENOUGH / 2:
        return None
    target = problem.target(whole, reserve=count)
    target = target._replace(evaluate=problem.target(fold.kept).evaluate, guide=without_fold)
    search = run_search(target, whole.rng)
    if not search.agrees() or (posterior := sample(search, count)).warnings:
        return None
    draws, weights = Draws(problem, posterior.z), np.full(count, 1 / count)
    return _predict(draws, weights, fold.held, variance_factor=count / posterior.ess)


def _predict(draws: Draws, weights: Array, held: Part, variance_factor: float = 1) -> Prediction:
    """From normalised `weights` (draws,), which are all 0 if the draws are unreliable."""
    live, rng = weights > 0, held.likelihood.rng
    table = pd.DataFrame(np.nan, held.values, COLUMNS)
    if not live.any():
        return Prediction(table, 0, draws.z[:0])
    weights, sigmas = weights[live], None if draws.sigmas is None else draws.sigmas[live]
    curves = np.concatenate([curves[:, held.values] for curves, _ in draws.blocks])[live]
    chances = np.full(curves.shape, np.nan)  # under Exact(), a point has only a density
    for point in range(0 if held.likelihood.exact else len(held.points)):
        part = Part(held.data, held.rule, np.array([point]), rng)
        _, logs = part.likelihood(curves[:, part.values], sigmas)
        chances[:, part.values] = np.exp(logs)[:, None]
    for name, values in ("predicted", curves), ("probability", chances):
        mean = weights @ values
        variance = weights**2 @ (values - mean) ** 2
        table[name], table[f"{name}_error"] = mean, np.sqrt(variance_factor * variance)
    z = draws.z[live][resample(weights, ENOUGH, rng)]
    return Prediction(table, effective_sample_size(weights) / variance_factor, z)


def _table(data: Data, predictions: list[Prediction]) -> pd.DataFrame:
    layout, noise = layout_of(data), noise_of(data)
    table = pd.concat([each.table for each in predictions]).sort_index()
    table["probability"] = table["probability"].clip(upper=1)
    predicted = table["predicted"].to_numpy()
    table.insert(2, "error", np.abs(predicted - noise.met(predicted, noise.recorded)))
    table.insert(0, "observed", noise.recorded)
    table.insert(0, "output", pd.Categorical.from_codes(layout.output_of, layout.y_labels))
    if layout.file_rows is not None:
        table.insert(0, "row", layout.file_rows[layout.point_of])
    table.insert(0, "point", layout.point_of)
    return table.reset_index(drop=True)


def _imprecision(table: pd.DataFrame) -> float:
    """The largest Monte Carlo error over the largest held-out error, in the worst output."""
    largest = table.groupby("output", observed=True)[["error", "predicted_error"]].max()
    return float((largest["predicted_error"] / largest["error"]).fillna(0).max())


def _warnings(data: Data, table: pd.DataFrame) -> Iterator[str]:
    if unpredicted := table["point"][table["predicted"].isna()].unique().tolist():
        yield (
            "No tolerance can be claimed: the budget allowed no reliable calibration without "
            f"{layout_of(data).name_points(unpredicted)}. Set a larger max_evaluations."
        )
    elif _imprecision(table) > IMPRECISE:
        yield (
            "The held-out errors are imprecise: their Monte Carlo errors reach "
            f"{table['predicted_error'].max():.2g}. Set a larger max_evaluations, or a tolerance "
            "that is nearer to the size of the residuals."
        )
