"""Priors, and calling the model (step 2 of Algorithm 1).

`Coordinates` maps a sampler's points to parameters. `Model` calls the user's function safely, and
`Runner` does so many times: in batches, on an executor, within a budget and with a checkpoint.
"""

from .binding import bind
from .checkpoint import Checkpoint
from .coordinates import Coordinates
from .inverse import coordinates_at
from .model import Model
from .priors import Arguments, Constraint, Priors, arguments_of, constrained, constraints_of
from .progress import progress_bar
from .rows import Runs, depends_on_rows, runs_at, smooth_inputs
from .runner import PROBES, Runner

__all__ = [
    "PROBES",
    "Arguments",
    "Checkpoint",
    "Constraint",
    "Coordinates",
    "Model",
    "Priors",
    "Runner",
    "Runs",
    "arguments_of",
    "bind",
    "constrained",
    "constraints_of",
    "coordinates_at",
    "depends_on_rows",
    "progress_bar",
    "runs_at",
    "smooth_inputs",
]
