"""What a sampler is given, and what it returns."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bvmlib._checks import Array


class BudgetSpentError(Exception):
    """The next evaluation would exceed the cap."""


class Guide(NamedTuple):
    """A least-squares approximation to the likelihood, by which to find the posterior's modes.

    For z of shape (n, d), the squares of `residuals(z, 0)`, of shape (n, m), sum along each row to
    roughly −2 ln L. A second argument above 0 is a dead zone: a residual then counts only by its
    excess over that share of its limit.
    """

    residuals: Callable[[Array, float], Array]
    usable: bool
    hard_limits: bool  # whether L is 0 once any one residual passes its limit
    robust: bool = False  # whether L can explain a poor fit, by a large σ or by heavy tails
    sigmas: int = 0  # the last coordinates of z; if any, the last residual is the penalty on them
    poor_log_like: float = -np.inf  # a lower ln L is more misfit than the data's noise explains


class Target(NamedTuple):
    """A likelihood in coordinates z whose prior is a standard normal.

    For z of shape (n, d), `evaluate(z)` gives each row's distance from agreement, which is 0
    wherever L > 0, and its log-likelihood, both of shape (n,).
    """

    evaluate: Callable[[Array], tuple[Array, Array]]
    dimension: int
    remaining: Callable[[], float]  # evaluations that are left; infinite without a budget
    capped: Callable[[float], AbstractContextManager[None]]  # a block that may spend only so many
    group: int = 1  # so many consecutive rows may share the noise of their likelihood
    noisy: bool = False  # whether two evaluations of one z can differ
    guide: Guide | None = None  # a least-squares approximation, for finding modes
    discontinuous: bool = False  # whether any step in z gives a wholly new value, as a seed does


@dataclass
class Posterior:
    """Equally weighted draws of z, ln Z, and what is known of their accuracy."""

    z: Array  # (draws, d)
    ess: float  # of z
    log_evidence: float
    error: float  # the standard error of ln Z
    diagnostics: dict[str, Any]
    warnings: list[str]


def log_prior(z: Array) -> Array:
    """The standard normal log-density of each row of z (n, d)."""
    return -0.5 * np.einsum("ij,ij->i", z, z) - 0.5 * z.shape[1] * np.log(2 * np.pi)
