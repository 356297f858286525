"""Priors, and calling the model (step 2 of Algorithm 1).

`Coordinates` maps a sampler's points to parameters. `Model` calls the user's function safely, and
`Runner` does so many times: in batches, on an executor, within a budget and with a checkpoint.
"""

from .checkpoint import Checkpoint
from .model import Model, bind
from .priors import Priors, describe
from .rows import smooth_inputs
from .runner import PROBES, Runner

__all__ = ["PROBES", "Checkpoint", "Model", "Priors", "Runner", "bind", "describe", "smooth_inputs"]
