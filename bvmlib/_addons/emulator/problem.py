"""A problem with an emulator in place of its model, and how far that can be trusted."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array, rows_per_block
from bvmlib._method.agreement.likelihood import Scores
from bvmlib._method.problem import Limitation, Objective, Problem
from bvmlib._method.result import EmulatedCurves
from bvmlib._numerics.levels import POSTERIOR, Level
from bvmlib._numerics.search import Stop
from bvmlib._numerics.target import Posterior, log_prior

from .surrogate import Surrogate, is_apart

JUDGED_DRAWS = 500  # to which the held-out residuals are added
FEWEST_ROWS = 32  # of curves made at once, or most of the time goes on memory access
ROUGH = 0.1  # an error in ln Z beyond which that error is itself poorly known
# With d added: ln of a mode's density over a typical draw's, which is d/2 for a normal posterior.
MODE_MARGIN = 10

REMEDY = "Set a larger max_evaluations, narrow the priors, or use sampler='smc'."
UNEXPLORED = (
    "ln Z may be too low and the draws incomplete: the emulator could not rule out agreement in "
    f"another part of the priors. {REMEDY}"
)
BEATEN = (
    "ln Z may be too low and the draws incomplete: a real run of the model fits better than the "
    f"emulated draws, and is not among them. {REMEDY}"
)


class Runs(NamedTuple):
    """The model's real runs."""

    z: Array  # (n, the coordinates that the model sees)
    curves: Array  # (n, values)


class Error(NamedTuple):
    total: float  # a standard error of ln Z
    loss: float  # the share of the draws that the held-out residuals would reject
    runs: int  # the number of real runs that those residuals come from


class EmulatedProblem(Problem):
    """Evaluating it costs no real runs. The surrogate maps `inputs(z)` to curves / `units`."""

    def __init__(
        self,
        real: Problem,
        runs: Runs,
        surrogate: Surrogate,
        inputs: Callable[[Array], Array],
        units: Array,
    ) -> None:
        super().__init__(real.runner, real.data, real.priors)
        self.real, self.runs, self.log_allowed = real, runs, real.log_allowed
        self.surrogate, self.inputs, self.units = surrogate, inputs, units
        self._centre, self._components = surrogate.centre * units, surrogate.components * units
        self.unexplored = False  # whether another region of agreement may have been missed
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
        complete = not (self.unexplored or self.is_beaten(objective, z))
        return complete and self.error(objective, z).total <= ROUGH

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

    def error(self, objective: Objective, z: Array, level: Level = POSTERIOR) -> Error:
        """How far the mass of the level that `z` is drawn from may be out.

        Each draw's curve is given the residual of a nearby run, with whichever sign harms it more.
        The share that is lost so bounds the error to first order, and counts as two errors.
        """
        z = z[:JUDGED_DRAWS]
        x = self.inputs(z)
        nearest, second = self.surrogate.neighbours(x)
        # The edge of an undefined region may be anywhere between two runs.
        sources = np.where(np.isnan(self.surrogate.residuals[second, 0]), second, nearest)
        sds = self.surrogate.sd(x)[:, None]

        parts, size = [], rows_per_block(self.model.size)
        for rows in np.split(np.arange(len(z)), range(size, len(z), size)):
            curves, sigmas = self.predict(z[rows]), self.coordinates.sigmas(z[rows])
            errors = sds[rows] * self.surrogate.residuals[sources[rows]] * self.units
            versions = curves, curves + errors, curves - errors
            parts.append(
                [level.log_factor(*_replayed(objective, each, sigmas)) for each in versions]
            )
        before, worst = np.hstack(parts)[0], np.hstack(parts).min(axis=0)
        counted = before > -np.inf  # a noisy objective may fail where it once held
        kept = np.exp(worst[counted] - before[counted]).sum() / max(counted.sum(), 1)
        measured, runs = -np.log(max(kept, 1 / len(z))) / 2, len(np.unique(sources))
        # A fault in the model that covers a share p of the level is unseen with chance e^(−p·runs).
        return Error(float(np.hypot(measured, 1 / runs)), float(1 - kept), runs)

    def is_beaten(self, objective: Objective, z: Array, level: Level = POSTERIOR) -> bool:
        """Whether a real run fits better than the draws z (n, d) from a level can account for.

        Such a run has a higher posterior density than the typical draw, and either lies apart from
        the draws, or beats them by more than their own mode could.
        """
        z, seen = z[:JUDGED_DRAWS], self.coordinates.seen
        runs = np.tile(np.median(z, axis=0), (len(self.runs.z), 1))  # for any unknown σ
        runs[:, :seen] = self.runs.z
        distance, log_like = self.target(objective).evaluate(z)
        real_distance, real_log_like = objective(self.runs.curves, self.coordinates.sigmas(runs))
        if level.threshold:  # nothing agrees, so compare by the range of the draws' distances
            return bool(real_distance.min() < distance.min() - (level.threshold - distance.min()))
        counted = log_like > -np.inf  # a noisy objective may fail where it once held
        typical = np.median((log_prior(z) + log_like)[counted]) if counted.any() else np.inf
        margin = np.where(is_apart(self.inputs(z), self.surrogate.x), 0, MODE_MARGIN + z.shape[1])
        return bool(np.any(log_prior(runs) + real_log_like > typical + margin))

    def add_approximation_error(self, posterior: Posterior, objective: Objective) -> None:
        """Add the emulator's error to a posterior that was sampled from it."""
        error, loss, runs = self.error(objective, posterior.z)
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
                "ln Z and the draws are unreliable: the emulator is not accurate enough. Judged "
                f"by its errors on {runs} real runs, the model itself might reject {loss:.0%} of "
                f"the draws. {REMEDY} More runs do little for outputs that jump, fail, or are "
                "noisy beside the tolerance."
            )
        if self.is_beaten(objective, posterior.z):
            posterior.warnings.append(BEATEN)
        elif self.unexplored:
            posterior.warnings.append(UNEXPLORED)


def _replayed(objective: Objective, curves: Array, sigmas: Array | None) -> Scores:
    """The scores of curves (n, m). A noisy objective will have the same noise in its next call."""
    state = objective.rng.bit_generator.state
    scores = objective(curves, sigmas)
    objective.rng.bit_generator.state = state
    return scores
