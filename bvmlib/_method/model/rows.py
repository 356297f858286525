"""Whether a model can be asked about other rows of x than those of its data.

A solver that starts from the first x that it is given, or a model that steps from row to row, gives
another curve on other rows. That shows when both sets of rows are run together and apart.
"""

from collections.abc import Callable

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.data.layout import Layout

from .model import Model
from .priors import Arguments

# From inputs to the runs of one parameter set there, in shape (runs, rows, outputs).
Runs = Callable[[Array], Array]

# Differences that do not count
SOLVER_SLACK = 1e-3  # of a curve's range, since an adaptive solver's steps depend on the rows
ROUNDING_SLACK = 1e-9  # of a curve's size, for one that is flat
RANDOM_RUNS = 30  # of a stochastic model, whose mean curves are compared
RANDOM_SLACK = 6  # standard errors of the difference between those means


def runs_at(
    function: Callable[..., Array], layout: Layout, arguments: Arguments, theta: Array
) -> Runs:
    """`theta` is one set of free parameters, without a seed."""

    def runs(x: Array) -> Array:
        model = Model(function, layout.fresh(x), arguments)
        model.quiet = True  # the runs that count will warn
        rows = theta[None]
        if model.random:
            seeds = np.random.default_rng(len(x)).standard_normal((RANDOM_RUNS, 1))
            rows = np.hstack([rows.repeat(RANDOM_RUNS, axis=0), seeds])
        return model.each(rows).reshape(len(rows), len(x), -1)

    return runs


def depends_on_rows(runs: Runs, inputs: Array, others: Array) -> bool | None:
    """Whether either set of rows changes the output at the other. None if that cannot be told."""
    both, position = np.unique(np.concatenate([inputs, others]), axis=0, return_inverse=True)
    position = position.ravel()
    if np.all(np.diff(position[: len(inputs)]) < 0) and len(inputs) > 1:  # the data run backwards
        both, position = both[::-1], len(both) - 1 - position
    try:
        apart = np.concatenate([runs(inputs), runs(others)], axis=1)
        together = runs(both)[:, position]
    except Exception:  # the model is tied to its own inputs, or its fault will show again later
        return None
    defined = np.isfinite(apart).all(axis=0) & np.isfinite(together).all(axis=0)
    apart, together = np.where(defined, apart, 0), np.where(defined, together, 0)
    mean = apart.mean(axis=0)
    slack = SOLVER_SLACK * np.ptp(mean, axis=0) + ROUNDING_SLACK * np.abs(mean).max(axis=0)
    slack = slack + RANDOM_SLACK * np.sqrt((apart.var(axis=0) + together.var(axis=0)) / len(apart))
    if np.any(np.abs(together.mean(axis=0) - mean) > slack):
        return True
    return False if defined.all() else None


def smooth_inputs(runs: Runs, layout: Layout, points: int = 150) -> Array:
    """A fine grid across the points if the model can be asked there, and otherwise their own x."""
    x, inputs = layout.x, layout.inputs
    if x.size != len(x) or x.min() == x.max():
        return x
    # A solver may need to start where the data's first row does.
    for span in [x, inputs] if layout.has_other_rows else [x]:
        grid = np.linspace(span.min(), span.max(), points).reshape(-1, *x.shape[1:])
        if depends_on_rows(runs, inputs, grid) is False:
            return grid
    return x
