"""A least-squares approximation to the likelihood, to guide the sampler to its modes."""

import numpy as np
from scipy import special

from bvmlib._checks import Array
from bvmlib._method.agreement.clauses import tolerance_clauses
from bvmlib._method.agreement.likelihood import Likelihood, residual_scale
from bvmlib._method.agreement.rules import AverageRule, ResidualRule
from bvmlib._method.data.noise import Correlated, Normal
from bvmlib._numerics.optimise import HUGE
from bvmlib._numerics.target import Guide

from .problem import Problem

LEAST_SCALE = 1e-12  # times the prior's: ln σ must count from somewhere to be a square
POOR_FIT = 1e-6  # the p-value of χ² below which a better fit is looked for


def guide(problem: Problem, likelihood: Likelihood) -> Guide:
    """Residuals in units of half the `residual_scale`, which for normal data is about σ."""
    noise, prior_scale = likelihood.noise, residual_scale(likelihood)
    rules = [rule for rule in tolerance_clauses(likelihood.rule) if isinstance(rule, ResidualRule)]
    tolerance = rules[0].eps if rules else 0.0
    usable = bool((rules or likelihood.exact) and np.all(prior_scale > 0))
    prior_scale = np.where(prior_scale > 0, prior_scale, np.inf)

    def residuals(z: Array, dead_zone: float) -> Array:
        curves, sigmas = problem.predict(z), problem.coordinates.sigmas(z)
        scale = prior_scale
        if sigmas is not None:
            scale = noise.given(sigmas).quantile(0.975) - noise.centre + tolerance
        misfit = (curves - noise.met(curves, noise.centre)) / scale
        excess = 2 * (misfit - misfit.clip(-dead_zone, dead_zone)) / (1 - dead_zone)
        if sigmas is not None:  # the density's normalising constant: 2 ln σ for each value
            penalty = 2 * np.log(np.maximum(scale / (LEAST_SCALE * prior_scale), 1)).sum(axis=1)
            excess = np.column_stack([excess, np.sqrt(penalty)])
        return np.where(np.abs(excess) < HUGE, excess, HUGE)

    sigmas = len(problem.coordinates.of_noise.free)
    poor_log_like = -np.inf
    if likelihood.exact and isinstance(noise, Normal | Correlated):
        perfect = noise.log_density(noise.centre[None]).item()
        poor_log_like = perfect - special.chdtri(likelihood.size, POOR_FIT) / 2
    return Guide(
        residuals,
        usable=usable and not problem.model.random,
        hard_limits=likelihood.bounded and not any(isinstance(r, AverageRule) for r in rules),
        robust=sigmas > 0 or noise.kind == "distribution",
        sigmas=sigmas,
        poor_log_like=poor_log_like,
    )
