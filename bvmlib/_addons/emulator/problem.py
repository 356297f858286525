"""A problem with an emulator in place of its model, and how far that can be trusted."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array, rows_per_block
from bvmlib._method.agreement.likelihood import Scores
from bvmlib._method.problem import Limitation, Objective, Problem
from bvmlib._method.result import EmulatedCurves
from bvmlib._numerics.importance import log_ratio
from bvmlib._numerics.levels import POSTERIOR, Level
from bvmlib._numerics.mixture import Proposal
from bvmlib._numerics.search import Stop
from bvmlib._numerics.target import Posterior
from bvmlib._numerics.weights import normalise

from .surrogate import Surrogate

Change = Callable[[Array, slice], Array]  # of a block of curves, given which rows they are

JUDGED_DRAWS = 500  # to which the held-out residuals are added
BIAS_DRAWS = 3000
FEWEST_ROWS = 32  # of curves made at once, or most of the time goes on memory access
ROUGH = 0.1  # an error in ln Z beyond which that error is itself poorly known

REMEDY = "Set a larger max_evaluations, narrow the priors, or use sampler='smc'."
UNEXPLORED = (
    "ln Z may be too low and the draws incomplete: the emulator could not rule out agreement in "
    f"another part of the priors. {REMEDY}"
)


class Error(NamedTuple):
    total: float  # a standard error of ln Z
    loss: float  # the share of the draws that the held-out residuals would reject
    runs: int  # the number of real runs that those residuals come from


def _unchanged(curves: Array, rows: slice) -> Array:
    return curves


class EmulatedProblem(Problem):
    """Its runs are free. The surrogate sees `inputs(z)`, and gives curves in these `units`."""

    def __init__(
        self, real: Problem, surrogate: Surrogate, inputs: Callable[[Array], Array], units: Array
    ) -> None:
        super().__init__(real.runner, real.data, real.priors)
        self.real, self.log_allowed = real, real.log_allowed
        self.surrogate, self.inputs, self.units = surrogate, inputs, units
        self._centre, self._components = (
            surrogate.region.centre * units,
            surrogate.components * units,
        )
        self.unexplored = False  # whether another region of agreement may have been perturbed
        self.converged = False  # whether its closest fit to the data can be believed

    def remaining(self) -> float:
        return np.inf

    def capped(self, rows: float) -> AbstractContextManager[None]:
        return nullcontext()

    def limitation(self, stop: Stop | None) -> Limitation | None:
        if self.converged:
            return None
        runs = self.runner.evaluations
        return Limitation(f"After {runs:,} runs, the emulator is too rough to be sure.", REMEDY)

    def is_accurate(self, objective: Objective, z: Array) -> bool:
        return self.error(objective, z).total <= ROUGH

    def emulated_curves(self, z: Array) -> EmulatedCurves:
        x, rows = self.inputs(z), rows_per_block(len(self.surrogate.x))
        scores = [self.surrogate.scores(part) for part in np.split(x, range(rows, len(x), rows))]
        return EmulatedCurves(self._centre, self._components, np.concatenate(scores))

    def outputs(self, z: Array) -> Iterator[Array]:
        emulated, rows = self.emulated_curves(z), rows_per_block(self.model.size)
        many = max(rows, FEWEST_ROWS)
        for start in range(0, len(z), many):
            curves = emulated.curves(slice(start, start + many))
            yield from np.split(curves, range(rows, len(curves), rows))

    def evaluate(self, objective: Objective, z: Array, change: Change = _unchanged) -> Scores:
        """Score the changed curves at z (n, d). A noisy objective always has the same noise."""
        state, parts, start = objective.rng.bit_generator.state, [], 0
        for curves, sigmas in self.blocks(z):
            parts.append(objective(change(curves, slice(start, start + len(curves))), sigmas))
            start += len(curves)
        objective.rng.bit_generator.state = state
        distance, log_like = map(np.concatenate, zip(*parts, strict=True))
        return distance, log_like

    def error(self, objective: Objective, z: Array, level: Level = POSTERIOR) -> Error:
        """How far the mass of the level that `z` is drawn from may be out.

        Each draw's curve is given the residual of a nearby run, with whichever sign harms it more.
        The share that is lost so bounds the error to first order, and counts as two errors.
        """
        z = z[:JUDGED_DRAWS]
        x = self.inputs(z)
        nearest, second = self.surrogate.neighbours(x, x)
        # The edge of an undefined region may be anywhere between two runs.
        sources = np.where(np.isnan(self.surrogate.residuals[second, 0]), second, nearest)

        def perturbed(sign: Callable[[Array], Array]) -> Array:
            return level.log_factor(
                *self.evaluate(objective, z, self._with_residuals(x, sources, sign))
            )

        before, worst = (
            level.log_factor(*self.evaluate(objective, z)),
            np.minimum(perturbed(np.positive), perturbed(np.negative)),
        )
        counted = before > -np.inf  # a noisy objective may fail where it once held
        kept = np.exp(np.minimum(worst[counted] - before[counted], 0)).sum() / max(counted.sum(), 1)
        measured, runs = -np.log(max(kept, 1 / len(z))) / 2, len(np.unique(sources))
        # A fault in the model that covers a share p of the level is unseen with chance e^(−p·runs).
        return Error(float(np.hypot(measured, 1 / runs)), float(1 - kept), runs)

    def bias(self, objective: Objective, known: Array, proposal: Proposal) -> float:
        """How far ln Z rises if each curve is given a nearby run's residual, with its own sign.

        Smooth curves fit too well, as they lack the detail that the emulator cannot follow. The
        `proposal` reaches beyond the `known` draws, so it sees gains too. Needed by: HYMOD.
        """
        rng = np.random.default_rng(0)
        z = proposal.sample(rng, BIAS_DRAWS)
        x, log_weights = self.inputs(z), log_ratio(proposal, z)
        nearest = self.surrogate.neighbours(self.inputs(known), x)[0]
        plain, perturbed = (
            normalise(log_weights + self.evaluate(objective, z, change)[1])[1]
            for change in (_unchanged, self._with_residuals(x, nearest, np.nan_to_num))
        )
        return perturbed - plain if plain > -np.inf else 0.0

    def add_approximation_error(
        self, posterior: Posterior, objective: Objective, proposal: Proposal
    ) -> None:
        """Add the emulator's error to a posterior that was sampled from it."""
        error, loss, runs = self.error(objective, posterior.z)
        bias = self.bias(objective, posterior.z[:JUDGED_DRAWS], proposal)
        posterior.log_evidence += float(
            np.clip(bias, -error, error)
        )  # it is noisy where errors are large
        posterior.error = float(np.hypot(posterior.error, error))
        # Mass that comes or goes moves a mean by about as many standard deviations.
        posterior.ess = max(1 / (1 / posterior.ess + error**2), 1.0)
        posterior.diagnostics |= {
            "emulator_error": error,
            "emulator_doubted": loss,
            "emulator_checks": runs,
        }
        if error > ROUGH:
            posterior.warnings.append(
                f"ln Z and the draws are unreliable: the emulator is not accurate enough. Judged "
                f"by its errors on {runs} real runs, the model itself might reject {loss:.0%} of "
                f"the draws. {REMEDY} More runs do "
                "little for outputs that jump, fail, or are noisy beside the tolerance."
            )
        if self.unexplored:
            posterior.warnings.append(UNEXPLORED)

    def _with_residuals(self, x: Array, runs: Array, edit: Callable[[Array], Array]) -> Change:
        """Adds to the curve at each row of x (n, d) the edited residual of one of `runs` (n,)."""
        sd, residuals = self.surrogate.sd(x)[:, None], self.surrogate.residuals
        return lambda curves, rows: curves + sd[rows] * edit(residuals[runs[rows]]) * self.units
