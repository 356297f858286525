"""Learning a slow model's outputs from few runs, in waves that close in on agreement.

A hard tolerance makes the likelihood a cliff, but the outputs are smooth in the parameters. So it
is the outputs that are emulated, and one emulator serves every rule. Each wave does three things:

1. fit a surrogate to all the runs so far (surrogate.py);
2. search it for as long as its errors allow (assessment.py), and seek other modes (other_modes.py);
3. run the model where the search ended, unless the surrogate is accurate enough there.

An ordinary sampler then runs on the surrogate, whose leave-one-out residuals give its share of the
error bar (problem.py).
"""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from bvmlib._checks import Array, defined_rows
from bvmlib._errors import NoAgreementError
from bvmlib._method.agreement.likelihood import Likelihood, residual_scale
from bvmlib._method.model.coordinates import Coordinates
from bvmlib._method.model.repeats import Repeat
from bvmlib._method.problem import Objective, Problem
from bvmlib._numerics.target import BudgetSpentError

from .assessment import CHAINS, Assessment
from .inverse import coordinates_at
from .problem import EmulatedProblem, Runs
from .surrogate import Surrogate, maximin

# Sizes, as shares of the usual number of runs or of a smaller budget
USUAL_RUNS = 60  # for each parameter
FIRST_SHARE, WAVE_SHARE = 0.2, 0.1
WAVES = 12  # each is one round of batches, which takes a model's run time on any cluster
EVEN_WAVES = 7  # later ones share what is left of the budget ...
WITHOUT_BUDGET = 2  # ... or of so many times the usual number
MOST_RUNS = 2000  # fitting takes their cube in time
MOST_INHERITED = 300

# Shares of a wave, for places where another region of agreement may lie
FOR_OTHER_MODES, FOR_LIKELY_OTHER_MODES = 0.2, 0.4
CANDIDATES = 5  # for each run. With more, maximin would put every run on the level's edge.

ACCURATE, ACCURATE_WITH_CAP = 0.02, 0.01  # the emulator's error in ln Z at which to stop
LONG_TAIL = 1.3  # a prior's tail is long if it reaches this many times as far as a normal's


class Emulator:
    """A model's runs so far, and the choice of the next ones."""

    def __init__(self, problem: Problem, likelihood: Likelihood, rng: np.random.Generator) -> None:
        _check(problem)
        self.runner, self.coordinates, self.rng = problem.runner, problem.coordinates, rng
        self._inputs, self._d = _inputs(problem.coordinates), problem.coordinates.seen
        self._usual = min(self.runner.limit, USUAL_RUNS * max(self._d, 2))
        self.z, self.y = np.zeros((0, self._d)), np.zeros((0, problem.model.size))
        problem.log_allowed = problem.coordinates.log_allowed(rng)
        self.runner.stage = "first runs"
        self._observed = likelihood.noise.centre
        self._take_up_earlier_runs()
        self._start()
        self._units = _units(residual_scale(likelihood), self.y)
        self._region = Runs(self.z, self.y)  # where accuracy is wanted

    def learn(
        self,
        problem: Problem,
        objectives: Sequence[Objective],
        wanted: float = 0,
        reserve: float = 1,
    ) -> EmulatedProblem:
        """Run waves until the error is as `wanted` for each objective, or `reserve` runs are left.

        The widest objective comes first. The levels between it and the others are learnt too.
        `problem` may differ from the emulator's own in the uncertainty of its data.
        """
        wanted = wanted or (ACCURATE if self.runner.limit == np.inf else ACCURATE_WITH_CAP)
        start = len(self.z)
        for wave in range(WAVES + 1):
            emulated = self._fitted(problem)
            assessment = Assessment(emulated, objectives, wanted, self.rng)
            left = self.runner.remaining() - reserve
            if not (assessment.rough or assessment.unexplored) or left < 1 or wave == WAVES:
                break
            self.runner.stage = f"wave {wave + 1}"
            self._run(self._batch(assessment, self._wave_size(wave, left, len(self.z) - start)))
            z = assessment.widest.z[:CHAINS]
            if defined_rows(curves := emulated.predict(z)).any():
                self._region = Runs(z, curves)
        emulated.unexplored, emulated.converged = assessment.unexplored, assessment.settled
        return emulated

    def run_at(self, z: Array) -> None:
        """Run the model at the rows of z (n, dimension) that are new, if the budget allows."""
        with contextlib.suppress(BudgetSpentError):
            self._run(self._fresh(z, len(z)))

    def confirm(self) -> None:
        """Make sure that the model repeats its last run, if the budget allows."""
        if self.runner.evaluations < self.runner.limit:
            last = self.runner.model.last_defined(self.y)
            self.runner.repeat(Repeat(self.coordinates.theta(self.z[[last]])[0], self.y[last]))

    def _fitted(self, problem: Problem) -> EmulatedProblem:
        inputs, units, near = self._inputs, self._units, self._region
        x, y, observed = inputs(self.z), self.y / units, self._observed / units
        surrogate = Surrogate(x, y, observed, inputs(near.z), near.curves / units)
        return EmulatedProblem(problem, Runs(self.z, self.y), surrogate, inputs, units)

    def _take_up_earlier_runs(self) -> None:
        """Of those in the checkpoint, keep half from the best fifth and half from all."""
        if (runs := self.runner.caller.earlier_runs()) is None:
            return
        z, y, half = coordinates_at(self.coordinates, runs[0]), runs[1], MOST_INHERITED // 2
        x, misfits = self._inputs(z), np.abs(y - self._observed).sum(axis=1)
        best = np.argsort(misfits)[: max(len(x) // 5, half)]
        near = best[maximin(x[best], x[:0], half)]
        kept = [*near, *maximin(x, x[near], half)]
        self.z, self.y = z[kept], y[kept]

    def _start(self) -> None:
        """Add runs from the prior until enough are defined."""
        fewest = self._d + 3  # for the trend, and then some to judge it by
        count = int(max(FIRST_SHARE * self._usual, 2 * self._d + 4))
        z = self._fresh(self._from_prior(count), max(count - len(self.z), 1))
        self._run(z if len(z) else self._from_prior(1))  # these very runs may be on file
        self.confirm()
        for _ in range(WAVES):
            if defined_rows(self.y).sum() >= fewest:
                return
            size = int(min(count, self.runner.remaining()))
            self._run(self._fresh(self._from_prior(CANDIDATES * count), size))
        raise NoAgreementError(
            f"The emulator needs {fewest} different runs with finite outputs to start from, and "
            f"has {defined_rows(self.y).sum()} out of {len(self.y)}. Check the model, narrow its "
            "priors, or use sampler='smc'.",
            budget_spent=True,
        )

    def _from_prior(self, count: int) -> Array:
        """Draws that cover each parameter's range evenly, unless a constraint forbids some."""
        from scipy.stats import qmc

        z = special.ndtri(qmc.LatinHypercube(self._d, rng=self.rng).random(count))
        z = z[self.coordinates.allowed(self.coordinates.theta(z))]
        others = self.coordinates.sample(self.rng, count)[: count - len(z), : self._d]
        return np.vstack([z, others])

    def _wave_size(self, wave: int, left: float, spent: int) -> int:
        size = max(WAVE_SHARE * self._usual, self._d + 1)
        if wave >= EVEN_WAVES:
            allowed = left if left < np.inf else WITHOUT_BUDGET * self._usual - spent
            size = max(size, min(allowed, MOST_RUNS - len(self.z)) / (WAVES - wave))
        # A few leftover runs are not worth a wave of their own.
        return int(max(left, 0) if left < 1.5 * size else size)

    def _batch(self, assessment: Assessment, size: int) -> Array:
        """Some runs for other modes, and the rest shared among the levels that need them."""
        share = FOR_LIKELY_OTHER_MODES if assessment.unexplored else FOR_OTHER_MODES
        batch = self._fresh(assessment.candidates, max(round(share * size), 1))
        levels = assessment.rough or [assessment.widest.z]
        turns = np.resize(self.rng.permutation(len(levels)), size - len(batch))
        for level, z in enumerate(levels):
            batch = np.vstack([batch, self._fresh(z, int(np.sum(turns == level)), batch)])
        return batch

    def _fresh(self, sample: Array, count: int, chosen: Array | None = None) -> Array:
        """Up to so many rows of a sample (n, d), apart from each other and from earlier runs."""
        taken = self.z if chosen is None else np.vstack([self.z, chosen])
        sample = sample[: CANDIDATES * count + self._d, : self._d]
        return sample[maximin(self._inputs(sample), self._inputs(taken), count)]

    def _run(self, z: Array) -> None:
        y = self.runner.predict(self.coordinates.theta(z)) if len(z) else self.y[:0]
        self.z, self.y = np.vstack([self.z, z]), np.vstack([self.y, y])


def _check(problem: Problem) -> None:
    if problem.model.random:
        raise ValueError(
            "sampler='emulator' needs a deterministic model: it predicts one curve for each set "
            "of parameters. Use sampler='smc', or return the mean of many runs on fixed seeds."
        )
    if not problem.coordinates.seen:
        raise ValueError(
            "sampler='emulator' needs a parameter of the model that has a prior. With all fixed, "
            "run the model once, and calibrate `lambda x: outputs` with the default sampler."
        )


def _units(scale: Array, curves: Array) -> Array:
    """What counts as one in each output: its residual scale, or else its spread over the prior."""
    if np.all((scale > 0) & (scale < np.inf)):
        return scale
    low, high = np.quantile(curves[defined_rows(curves)], [0.25, 0.75], axis=0)
    return np.where(high > low, high - low, (high - low).max() or 1)


def _inputs(coordinates: Coordinates) -> Callable[[Array], Array]:
    """What the surrogate sees of z: each parameter, in its prior's standard deviations.

    Where a prior has a long tail, as a lognormal has, z itself is the better scale.
    """

    def at(value: float) -> Array:
        return coordinates.theta(np.full((1, coordinates.seen), value, dtype=float))[0]

    middle, sd = at(0), (at(1) - at(-1)) / 2
    tail = np.maximum(at(2.5) - middle, middle - at(-2.5)) / 2.5
    discrete = at(1e-6) == middle  # its z would tell equal values apart
    plain, sd = discrete | (tail < LONG_TAIL * sd), np.where(sd > 0, sd, 1)
    return lambda z: np.where(plain, (coordinates.theta(z) - middle) / sd, z[:, : coordinates.seen])
