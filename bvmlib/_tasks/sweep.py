"""One run that answers every tolerance in a range."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bvmlib._checks import Array, Seed, as_array, as_seed
from bvmlib._errors import NoAgreementError, warn
from bvmlib._method.agreement.clauses import at_tolerance, rule_to_vary, split
from bvmlib._method.agreement.likelihood import Likelihood
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.needed import RequiredTolerance, nearest_data_are_best
from bvmlib._method.data.data import Data
from bvmlib._method.failure import below
from bvmlib._method.model.priors import PriorMap
from bvmlib._method.problem import Objective, Problem
from bvmlib._method.samplers import Sampler, find_posterior
from bvmlib._method.tolerance import SmallestTolerance, described, minimise_tolerance
from bvmlib._numerics.importance import ImportanceSample
from bvmlib._numerics.proposal import final_proposal
from bvmlib._numerics.smc import to_posterior
from bvmlib._numerics.target import Posterior

from .calibrate import from_posterior
from .calibration import Calibration, judge_coverage
from .ladder import BOTTOM_ESS, MAX_STORED, Rung, descend
from .running import running
from .samplers import choose_sampler

if TYPE_CHECKING:
    import pandas as pd

DRAWS = 4000
SLIVER = 1e-3  # this close above the smallest tolerance, draws are made only on request
EMULATOR_ERROR = 0.03  # in ln Z: as much as the rungs' own


@dataclass(frozen=True, repr=False)
class Tuning:
    """Where a rule's `Coverage` clause holds. `tolerance` is the least such, or None."""

    table: pd.DataFrame
    tolerances: Array
    tolerance: float | None

    def __repr__(self) -> str:
        if self.tolerance is not None:
            listed = ", ".join(f"{value:.4g}" for value in self.tolerances)
            return f"The coverage clause holds at these tolerances: {listed}"
        shares = self.table["coverage"]
        return (
            f"The coverage clause holds at none of the {len(shares)} tolerances tried: coverage "
            f"runs from {shares.min():.2f} to {shares.max():.2f}. Try a wider or finer range."
        )


class Sweep:
    """Z against tolerance, and the calibration at any tolerance in the range. Made by `sweep`.

    Attributes:
        table: ln Z, its error and whether it is reliable, at each of the tolerances asked for.
            It is −∞ where nothing agrees.
        smallest: What `smallest_tolerance` gives; for a stochastic model, a tolerance of 0.

    Examples:
        The methods' examples all use this `swept`.

        >>> data = bvm.Data.certain([1, 2, 3], [0.5, 1.1, 1.4])
        >>> rule = bvm.Within(1) & bvm.Coverage(0.95, 0.9, 1)
        >>> priors = {"slope": stats.uniform(0, 1)}
        >>> swept = bvm.sweep(lambda x, slope: slope * x, data, priors, [0.15, 0.3], rule, seed=0)
        >>> list(swept.table)
        ['tolerance', 'log_evidence', 'log_evidence_error', 'reliable']
    """

    def __init__(
        self,
        problem: Problem,
        agreement: Agreement,
        tolerances: Array,
        seed: int,
        sampler: Sampler,
    ) -> None:
        self._agreement, self._seed, self._sampler = agreement, seed, sampler.name
        self._tolerances, self._rule = tolerances, split(agreement).curve
        self._rng = rng = np.random.default_rng(seed)
        likelihood = Likelihood(problem.data, at_tolerance(self._rule, tolerances[-1]), rng)
        if likelihood.exact or not problem.dimension:
            raise ValueError("A sweep needs a free parameter, and a rule without Exact()")
        required = RequiredTolerance(problem.data, self._rule, rng)
        objectives: list[Objective] = [likelihood]
        # For certain data, the way down to the least tolerance passes all the others.
        if problem.data.kind != "certain":
            objectives.append(
                Likelihood(problem.data, at_tolerance(self._rule, tolerances[0]), rng)
            )
        if likelihood.bounded:
            objectives.append(required)
        problem = sampler.prepare(problem, likelihood, objectives, rng, EMULATOR_ERROR, reserve=0)
        self._problem = problem
        self._least = 0.0  # nothing agrees below this
        if not problem.model.random:
            smallest = minimise_tolerance(problem, required).require(problem)
            self.smallest: SmallestTolerance = smallest
            self._least = (
                smallest.tolerance if nearest_data_are_best(problem.data, self._rule) else 0.0
            )
            self._require_feasible(tolerances[-1])

        search = find_posterior(problem, likelihood, at_tolerance(self._rule, tolerances[-1]), rng)
        if problem.model.random:  # with luck any tolerance may be met
            z = search.ranked()[:1]
            self.smallest = described(problem, 0.0, z[0], problem.predict(z)[0], ())
        proposal = final_proposal(search)
        self._rungs = [Rung(problem, self._rule, tolerances[-1], proposal, rng, MAX_STORED)]
        feasible = tolerances[tolerances >= self._least]
        floor = max(tolerances[0], min(self._least * (1 + SLIVER), feasible[0]))
        descend(self._rungs, floor, rng)

    @cached_property
    def table(self) -> pd.DataFrame:
        """ln Z and its error at each of the tolerances asked for."""
        import pandas as pd

        rows = []
        for tolerance in self._tolerances:
            if tolerance < self._least:
                rows.append((tolerance, -np.inf, 0.0, not self._warning_on_least()))
                continue
            draws = self._weighted(tolerance)
            value, error, reliable = -np.inf, np.inf, False
            if len(draws.z):
                posterior = self._posterior(tolerance, draws)
                value, error = posterior.log_evidence, posterior.error
                reliable = not posterior.warnings
            rows.append((tolerance, *self._problem.normalised(value, error), reliable))
        columns = ["tolerance", "log_evidence", "log_evidence_error", "reliable"]
        return pd.DataFrame(rows, columns=columns)

    def at(self, eps: float) -> Calibration:
        """The calibration at one tolerance.

        Args:
            eps: Any tolerance in the swept range.

        Returns:
            A `Calibration`. Below the smallest tolerance, this raises `NoAgreementError`. A
            `Coverage` clause is checked only when you ask for `.coverage_holds`.

        Examples:
            >>> swept.at(0.2).agreement
            Within(0.2) & Coverage(0.95, 0.9, 1)
        """
        fit = self._calibration(eps)
        warn(fit.warnings)
        return fit

    def tune(self, *, draws: int | None = None) -> Tuning:
        """Raise the tolerance until the `Coverage` clause holds too, as in Figure 5.

        Args:
            draws: The curves behind each band; by default, all.

        Returns:
            The `.table` of coverage, the `.tolerances` at which the clause holds, and as
            `.tolerance` the least of them, or None.

        Examples:
            >>> swept.tune().tolerance
            0.3
        """
        import pandas as pd

        if split(self._agreement).band is None:
            raise ValueError(
                f"{self._agreement!r} has no Coverage clause to tune by. "
                "Sweep a rule such as MeanError(1) & Coverage(0.95, 0.91, 0.99)."
            )
        rows = []
        for tolerance in self._tolerances:
            try:
                fit = self._calibration(tolerance)
            except NoAgreementError:
                rows.append((tolerance, np.nan, np.nan, False))
                continue
            trusted = not fit.warnings
            judge_coverage(fit, draws=draws)
            share, error = fit.diagnostics["coverage"], fit.diagnostics["coverage_error"]
            rows.append((tolerance, share, error, trusted and bool(fit.coverage_holds)))
        table = pd.DataFrame(rows, columns=["tolerance", "coverage", "coverage_error", "holds"])
        found = self._tolerances[table["holds"].to_numpy()]
        return Tuning(table, found, float(found[0]) if len(found) else None)

    def plot(self, ax: Any = None) -> Any:
        """Draw Z against tolerance.

        Args:
            ax: The Axes to draw on.

        Returns:
            The Axes.

        Examples:
            >>> ax = swept.plot()
        """
        from bvmlib._plots.evidence import plot_evidence

        return plot_evidence(self.table, self.smallest.tolerance, ax)

    def __repr__(self) -> str:
        return (
            f"Sweep of {self._problem.data!r}; the smallest feasible tolerance is "
            f"{self.smallest.tolerance:.6g}\n{self.table.to_string(index=False, max_rows=20)}"
        )

    def _calibration(self, eps: float) -> Calibration:
        low, high = self._tolerances[[0, -1]]
        if np.ndim(eps) or not low * (1 - 1e-9) <= as_array(eps, "eps") <= high * (1 + 1e-9):
            raise ValueError(f"eps must be within the swept range, {low:g} to {high:g}, not {eps}")
        self._require_feasible(eps)
        draws = self._weighted(eps)
        if not len(draws.z):
            raise NoAgreementError(
                f"No draw agreed with {at_tolerance(self._rule, eps)!r}. Agreement is possible, "
                "but too rare to sample below a tolerance of about "
                f"{self._rungs[-1].bottom:.3g}."
            )
        agreement, method = at_tolerance(self._agreement, eps), self._rungs[0].method
        posterior = self._posterior(eps, draws)
        return from_posterior(
            self._problem, posterior, agreement, method, self._seed, self._sampler
        )

    def _posterior(self, eps: float, draws: ImportanceSample) -> Posterior:
        rng = np.random.default_rng(self._seed)
        posterior = to_posterior(draws, DRAWS, rng)
        if posterior.ess < BOTTOM_ESS / 2:
            posterior.warnings = [
                f"Agreement is rare here: the effective sample size is only "
                f"{posterior.ess:.0f}. Use a larger tolerance, or calibrate with a large "
                "max_evaluations."
            ]
        likelihood = Likelihood(self._problem.data, at_tolerance(self._rule, eps), rng)
        self._problem.add_approximation_error(posterior, likelihood)
        return posterior

    def _warning_on_least(self) -> str:
        """Why the smallest tolerance may be wrong, or nothing."""
        limitation = self._problem.limitation(None)
        if limitation is None or not self._least:
            return ""
        return f"A smaller tolerance may be feasible. {limitation.cause} {limitation.remedy}"

    def _weighted(self, eps: float) -> ImportanceSample:
        if eps < self._rungs[-1].bottom * (1 - 1e-9) < self._least * (1 + SLIVER):
            descend(self._rungs, eps, self._rng)
        return self._rung(eps).at(eps)

    def _rung(self, eps: float) -> Rung:
        return next((rung for rung in self._rungs if rung.bottom <= eps), self._rungs[-1])

    def _require_feasible(self, eps: float) -> None:
        if eps < self._least:
            data, warning = self._problem.data, self._warning_on_least()
            opening = f"Nothing agrees with {at_tolerance(self._rule, eps)!r}. {warning}".strip()
            error = below(self.smallest, self._rule, data, opening, spent=bool(warning))
            error._question = data, at_tolerance(self._agreement, eps)
            raise error


def sampler_to_sweep(name: str, budget: int | None) -> Sampler:
    if name == "smc" and budget is not None:
        raise ValueError(
            "max_evaluations needs sampler='emulator' here. A sweep of real runs takes about "
            "10,000 for each fivefold fall in Z, and cannot be held to fewer."
        )
    return choose_sampler(name)


def calibration_at(swept: Sweep, eps: float) -> Calibration:
    """`swept.at(eps)`, with its warnings kept in the result and not issued."""
    return swept._calibration(eps)


def sweep(
    model: Callable[..., Any],
    data: Data,
    priors: PriorMap,
    tolerances: ArrayLike,
    agreement: Agreement | None = None,
    *,
    seed: Seed = None,
    sampler: str = "smc",
    max_evaluations: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Calibrate at every tolerance from the least to the greatest of `tolerances`, in one run.

    Args:
        model, data, priors: As for `calibrate`.
        tolerances: Those to list in the table.
        agreement: The rule, whose own tolerance is replaced. `Within` by default.
        sampler: "smc", or "emulator" for a slow model.
        max_evaluations: A hard cap on the emulator's runs of the model.
        seed, executor, progress: As for `calibrate`.

    Returns:
        A `Sweep`, with ln Z in its `.table`, and the calibration `.at` any tolerance in the range.

    Examples:
        >>> data = bvm.Data.certain([1, 2, 3], [0.5, 1.1, 1.4])
        >>> priors = {"slope": stats.uniform(0, 1)}
        >>> swept = bvm.sweep(lambda x, slope: slope * x, data, priors, [0.15, 0.3], seed=0)
        >>> print(f"Z = {np.exp(swept.at(0.22).log_evidence):.2f}")
        Z = 0.10
    """
    rule, values = rule_to_vary(agreement), np.unique(as_array(tolerances, "tolerances"))
    if not values.size or not np.all((values > 0) & (values < np.inf)):
        raise ValueError("tolerances must be one or more positive, finite numbers")
    method = sampler_to_sweep(sampler, max_evaluations)
    problem = method.problem(model, data, priors, max_evaluations)
    with running(problem.runner, executor, progress):
        result = Sweep(problem, rule, values, as_seed(seed), method)
        method.confirm()
    if warning := result._warning_on_least():
        warn([warning])
    return result
