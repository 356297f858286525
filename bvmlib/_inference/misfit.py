"""A least-squares likeness of the likelihood, to guide the sampler to the posterior's peaks."""

from __future__ import annotations

import numpy as np

from .._agreement import Likelihood, MeanError, MostlyWithin, Within, tunable
from .._checks import Array
from .._samplers import Guide
from .problem import Problem

HUGE = 1e100  # stands in for an undefined residual, and can still be squared


def guide(problem: Problem, likelihood: Likelihood) -> Guide:
    noise, rules = likelihood.noise, tunable(likelihood.rule)
    limits = [r.eps for r in rules if isinstance(r, Within | MostlyWithin | MeanError)]
    # How far a curve may stray from each point: about two standard deviations.
    room = (noise.quantile(0.975) - noise.quantile(0.025)) / 2 + sum(limits[:1])
    usable = bool((limits or likelihood.exact) and np.all(room > 0))
    hard = likelihood.bounded and not any(isinstance(r, MeanError) for r in rules)
    room = np.where(room > 0, room, np.inf)

    def residuals(z: Array, free: float) -> Array:
        misfit = (problem.predict(z) - noise.centre) / room
        excess = 2 * (misfit - misfit.clip(-free, free)) / (1 - free)
        return np.where(np.abs(excess) < HUGE, excess, HUGE)

    return Guide(residuals, usable, hard)
