"""The public tasks: join the parts into a target, run a sampler, and build a result.

`Problem` is the joint. Each task has a file of its own. `Emulator` learns a `StandIn`: a
problem whose runs are free, on which the tasks then work as on any other.
"""

from .calibrate import calibrate
from .compare import compare
from .cross_validation import CrossValidation, cross_validate
from .emulator import Emulator
from .problem import Problem
from .regression import standard_regression
from .sweep import Sweep, calibration_at, problem_to_sweep, sweep
from .tolerance import (
    SmallestTolerance,
    minimise_tolerance,
    no_tolerance,
    reruns,
    smallest_tolerance,
)
from .validate import validate

__all__ = [
    "CrossValidation",
    "Emulator",
    "Problem",
    "SmallestTolerance",
    "Sweep",
    "calibrate",
    "calibration_at",
    "compare",
    "cross_validate",
    "minimise_tolerance",
    "no_tolerance",
    "problem_to_sweep",
    "reruns",
    "smallest_tolerance",
    "standard_regression",
    "sweep",
    "validate",
]
