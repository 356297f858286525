"""Priors, as a map from standard normal coordinates to parameters.

The samplers see only those coordinates, so bounds, heavy tails and units never reach them.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from .._checks import MAX_PARAMETERS, Array, arguments, is_frozen


class Priors:
    """`names` lists every parameter, `free` those with a distribution, `fixed` the others."""

    def __init__(self, priors: Mapping[str, Any]) -> None:
        if not isinstance(priors, Mapping) or not all(isinstance(name, str) for name in priors):
            raise TypeError("priors must be a dict from parameter name to distribution or number")
        if len(priors) > MAX_PARAMETERS:
            raise ValueError(f"priors has {len(priors)} parameters; the limit is {MAX_PARAMETERS}")
        self.names = list(priors)
        self.fixed = {k: v for k, v in priors.items() if isinstance(v, numbers.Real)}
        self.free = [name for name in priors if name not in self.fixed]
        for name, value in self.fixed.items():
            if not np.isfinite(float(value)):
                raise ValueError(f"priors[{name!r}] is fixed at {value}, which is not finite")
        self._maps = [_from_normal(name, priors[name]) for name in self.free]

    def transform(self, z: Array) -> Array:
        """The free parameters at each row of coordinates."""
        theta = np.empty(z.shape, order="F")
        for column, function in enumerate(self._maps):
            theta[:, column] = function(z[:, column])
        return theta

    def columns(self, theta: Array) -> dict[str, Array]:
        """Every parameter's values by name, the fixed ones too."""
        free = dict(zip(self.free, theta.T, strict=True))
        fixed = {name: np.full(len(theta), value) for name, value in self.fixed.items()}
        return {name: (free | fixed)[name] for name in self.names}

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """n draws of the free parameters."""
        return self.transform(rng.standard_normal((n, len(self.free))))


def describe(prior: Any) -> str:
    """A prior as its user wrote it, more or less."""
    if not is_frozen(prior):
        return prior if isinstance(prior, str) else f"fixed at {prior}"
    values = ", ".join(f"{name}={float(value):.15g}" for name, value in arguments(prior).items())
    return f"{prior.dist.name}({values})"


def _from_normal(name: str, dist: Any) -> Callable[[Array], Array]:
    if not is_frozen(dist):
        raise TypeError(
            f"priors[{name!r}] must be a number or a frozen SciPy distribution, "
            f"such as stats.norm(0, 1), not {dist!r}"
        )
    given = arguments(dist)
    if any(np.ndim(value) for value in given.values()):
        raise ValueError(f"priors[{name!r}] must describe one number, but has array arguments")
    with np.errstate(all="ignore"):
        if np.isnan(dist.support()).any() or not np.isfinite(given.get("scale", 1.0)):
            raise ValueError(f"priors[{name!r}] has invalid arguments: {describe(dist)}")
    loc, scale = given.get("loc", 0.0), given.get("scale", 1.0)
    if not np.isfinite(loc):
        raise ValueError(f"priors[{name!r}] has invalid arguments: {describe(dist)}")

    # SciPy checks its arguments on every call, which costs more than many a model.
    match type(dist.dist).__name__:
        case "norm_gen":
            return lambda z: loc + scale * z
        case "uniform_gen":
            return lambda z: loc + scale * special.ndtr(z)
        case "lognorm_gen":
            return lambda z: loc + scale * np.exp(given["s"] * z)
        case "reciprocal_gen":
            start, span = np.log(given["a"]), np.log(given["b"]) - np.log(given["a"])
            return lambda z: loc + scale * np.exp(start + span * special.ndtr(z))

    def by_quantile(z: Array) -> Array:
        # Each tail from its own side, since 1 − p rounds to 1 beyond 8 standard deviations.
        tail, upper = np.maximum(special.ndtr(-np.abs(z)), 1e-300), z > 0
        values = np.empty(len(z))
        values[upper], values[~upper] = dist.isf(tail[upper]), dist.ppf(tail[~upper])
        return values

    return by_quantile
