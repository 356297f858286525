"""A least-squares likeness of the likelihood, to guide the sampler to the posterior's peaks."""

from __future__ import annotations

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.agreement.clauses import tolerance_clauses
from bvmlib._method.agreement.likelihood import Likelihood, residual_scale
from bvmlib._method.agreement.rules import AverageRule, ResidualRule
from bvmlib._numerics.target import Guide

from .problem import Problem

HUGE = 1e100  # stands in for an undefined residual, and can still be squared
LEAST_ROOM = 1e-12  # of the prior's: a logarithm must count from somewhere to be a square


def guide(problem: Problem, likelihood: Likelihood) -> Guide:
    noise, usual = likelihood.noise, residual_scale(likelihood)
    rules = [rule for rule in tolerance_clauses(likelihood.rule) if isinstance(rule, ResidualRule)]
    tolerance = rules[0].eps if rules else 0.0
    usable = bool((rules or likelihood.exact) and np.all(usual > 0)) and not problem.model.random
    hard = likelihood.bounded and not any(isinstance(rule, AverageRule) for rule in rules)
    usual = np.where(usual > 0, usual, np.inf)

    def residuals(z: Array, free: float) -> Array:
        curves, sigmas = problem.predict(z), problem.coordinates.sigmas(z)
        room = usual
        if sigmas is not None:
            room = noise.given(sigmas).quantile(0.975) - noise.centre + tolerance
        misfit = (curves - noise.met(curves, noise.centre)) / room
        excess = 2 * (misfit - misfit.clip(-free, free)) / (1 - free)
        if sigmas is not None:  # a wide σ pays for itself by a low peak: 2 ln σ for each point
            price = 2 * np.log(np.maximum(room / (LEAST_ROOM * usual), 1)).sum(axis=1)
            excess = np.column_stack([excess, np.sqrt(price)])
        return np.where(np.abs(excess) < HUGE, excess, HUGE)

    unknown = len(problem.coordinates.of_noise.free)
    return Guide(residuals, usable, hard, unknown > 0 or noise.kind == "distribution", unknown)
