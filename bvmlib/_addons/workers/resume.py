"""Running a calibration through a checkpoint, which must belong to the same problem."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager

import numpy as np
from scipy import special

from bvmlib._checks import Array, Seed, as_seed
from bvmlib._method.agreement.clauses import aligned, tolerance_clauses
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.data.data import fingerprint
from bvmlib._method.data.distributions import describe, is_identified
from bvmlib._method.model.caller import Caller, Listener
from bvmlib._method.model.coordinates import Coordinates
from bvmlib._method.model.priors import constraints_of
from bvmlib._method.model.repeats import NotRepeatableError, Repeat
from bvmlib._method.problem import Problem

from .checkpoint import Checkpoint

Settings = Mapping[str, str | float | None]  # the other arguments that decide a run's path

DRAWS_TO_IDENTIFY = 4096  # of priors that their text does not identify
DIVERGED = (
    "This run has left the path of the one in {path}, so the rest of the runs there cannot be "
    "used, and the model is run anew. The result is as good, but takes longer. Another processor, "
    "number of threads or release of a library rounds differently: to save the time, stop and "
    "resume where the run began. Or let the emulator learn from those runs, with "
    "sampler='emulator', reuse=True and another seed."
)


@contextmanager
def resumed(
    problem: Problem,
    path: str | os.PathLike[str],
    agreement: Agreement,
    settings: Settings,
    seed: Seed,
    reuse: bool,
) -> Iterator[int]:
    """A block in which the problem's runs go through a checkpoint. It gives the seed to use."""
    runner, inner = problem.runner, problem.runner.caller

    def is_same_model(theta: Array, curves: Array) -> bool:
        if (theta.shape[1], curves.shape[1]) != (problem.coordinates.seen, problem.model.size):
            return False
        return all(map(problem.model.same, inner.afresh(theta), curves))

    with closing(Checkpoint(path)) as checkpoint:
        number = checkpoint.owner["seed"] if seed is None and checkpoint.owner else as_seed(seed)
        checkpoint.claim(_identity(problem, agreement, settings, number), is_same_model, reuse)
        runner.caller = CheckpointCaller(inner, checkpoint)
        try:
            yield number
            inner.flush()
        except NotRepeatableError as error:
            error.add_note(f"{checkpoint.path} may hold wrong outputs too: delete it.")
            raise
        finally:
            runner.caller = inner


def _identity(
    problem: Problem, agreement: Agreement, settings: Settings, seed: int
) -> dict[str, object]:
    """What a checkpoint records of its calibration. This is part of the file format."""
    clauses = tolerance_clauses(aligned(agreement, problem.data))
    identity: dict[str, object] = {
        "data": fingerprint(problem.data),
        "priors": [[name, describe(prior)] for name, prior in problem.priors.items()]
        + [str(constraint) for constraint in constraints_of(problem.priors)],
        "rule": [repr(agreement), [float(np.sum(clause.eps)) for clause in clauses]],
        "seed": seed,
    } | {
        name: value if value is None or isinstance(value, str) else float(value)
        for name, value in settings.items()
    }
    if problem.coordinates.constraints or not all(map(is_identified, problem.priors.values())):
        identity["distribution of the priors"] = _summary_of_priors(problem.coordinates)
    return identity


def _summary_of_priors(coordinates: Coordinates) -> list[str]:
    """Figures that tell apart two histograms, or two constraints, whose text is the same."""
    # A Kronecker sequence, since a later NumPy may give other random numbers.
    steps = np.sqrt(4 * np.arange(coordinates.dimension) + 2)
    z = special.ndtri(np.outer(np.arange(1, DRAWS_TO_IDENTIFY + 1), steps) % 1)
    theta = coordinates.theta(z)
    figures = [*theta.mean(axis=0), *theta.std(axis=0)]
    figures.append(np.flatnonzero(coordinates.allowed(theta)).sum())
    return [f"{figure:.7g}" for figure in figures]


class CheckpointCaller(Caller):
    """Takes from the checkpoint the runs that it holds, and adds those that `inner` makes."""

    def __init__(self, inner: Caller, checkpoint: Checkpoint) -> None:
        super().__init__(inner.model)
        self.inner, self.checkpoint = inner, checkpoint
        self.values_at_once, self.parallel = inner.values_at_once, inner.parallel

    def each(self, theta: Array, listener: Listener) -> Array:
        curves = self._through(self.inner.each, theta, listener)
        assert curves is not None
        return curves

    def batch(self, theta: Array, listener: Listener) -> Array | None:
        return self._through(self.inner.batch, theta, listener)

    def afresh(self, theta: Array) -> Array:
        return self.inner.afresh(theta)

    def repeat(self, repeats: Sequence[Repeat]) -> None:
        self.inner.repeat(repeats)

    def flush(self) -> None:
        self.inner.flush()

    def end_request(self) -> None:
        if self.checkpoint.has_diverged():
            self.model.warn_once(DIVERGED.format(path=self.checkpoint.path))

    def forget(self, theta: Array) -> None:
        self.checkpoint.forget(theta)

    def earlier_runs(self) -> tuple[Array, Array] | None:
        return self.checkpoint.inherited()

    def _through(
        self, call: Callable[[Array, Listener], Array | None], theta: Array, listener: Listener
    ) -> Array | None:
        def record(theta: Array, curves: Array) -> None:
            self.checkpoint.record(theta, curves)
            listener(theta, curves)

        curves = np.empty((len(theta), self.model.size))
        stored = self.checkpoint.recall(theta, curves)
        listener(theta[stored], curves[stored])
        if not stored.all():
            new = call(theta[~stored], record)
            if new is None:
                return None
            curves[~stored] = new
        return curves
