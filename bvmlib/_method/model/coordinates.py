"""Priors, as a map from standard normal coordinates z to parameters.

A parameter whose prior has the CDF F is F⁻¹(Φ(z)). The samplers see only z, so bounds, heavy tails
and units never reach them. A row of z holds the model's parameters, then the seed of a stochastic
model, and then any unknown σ, which the model is not given. With its seed among them, a stochastic
model is a function like any other, and integrating over z averages over its randomness.
"""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bvmlib._checks import Array
from bvmlib._errors import Estimate
from bvmlib._method.data.distributions import (
    Map,
    elements,
    from_normal,
    is_discrete,
    is_fixed,
    is_joint_normal,
    shape_of,
)

from .priors import Constraint, Key, PriorMap, arguments_of, constraints_of

# The share of the priors that a constraint allows is counted, until its error is 0.3 % or less.
ALLOWED_WANTED = 100_000
ALLOWED_LEAST = 100  # with fewer, neither the count nor the sampler can be relied on
MOST_DRAWS = 2**22
DRAWS_AT_ONCE = 2**16
CHECKED_ROWS = 32  # on which a constraint's answer for a batch is compared with single calls


class Coordinates:
    """Maps z (rows, dimension) to parameters.

    `unknowns` are the priors of the data's unknown σ. `random` says that the model needs a seed.

    Attributes:
        discrete: (dimension,): the columns of z on which the output depends only in jumps. They
            are those with a discrete prior, and the seed.
    """

    def __init__(
        self,
        priors: PriorMap,
        unknowns: Mapping[str, Any] | None = None,
        random: bool = False,
    ) -> None:
        self.arguments, self.of_noise = arguments_of(priors), arguments_of(unknowns or {})
        self.constraints, self.random = constraints_of(priors), random
        self.maps, self._noise_maps = _maps(priors), _maps(unknowns or {})
        self.free = self.arguments.free + self.of_noise.free
        self.seen = len(self.arguments.free) + random  # how many columns of z the model is given
        self.dimension = self.seen + len(self.of_noise.free)
        seed = [True] if random else []
        self.discrete = np.array(_discrete(priors) + seed + _discrete(unknowns or {}), dtype=bool)
        self.names = [
            column
            for group in (self.arguments, self.of_noise)
            for name in group.names
            for column in group.columns(name)
        ]
        if clash := [name for name in self.names if self.names.count(name) > 1]:
            raise ValueError(
                f"Two parameters are called {clash[0]!r}. An unknown σ is called noise and is not "
                "passed to the model, so give the model's own parameter another name."
            )

    def theta(self, z: Array) -> Array:
        """What the model is given, (rows, seen): its free parameters, and last any seed."""
        return _applied(self.maps, z[:, : self.seen])

    def sigmas(self, z: Array) -> Array | None:
        """(rows, unknowns): the value of each unknown σ."""
        if not self.of_noise.names:
            return None
        values = self.of_noise.values(_applied(self._noise_maps, z[:, self.seen :]).T)
        return np.column_stack(
            [np.broadcast_to(values[name], len(z)) for name in self.of_noise.names]
        )

    def parameters(self, z: Array) -> dict[str, float]:
        """Every parameter's value by name, at one row z (dimension,)."""
        return {name: values[0].item() for name, values in self.columns(z[None]).items()}

    def columns(self, z: Array) -> dict[str, Array]:
        """Every parameter's values by name, the fixed ones too."""
        values = dict(zip(self.arguments.free, self.theta(z).T, strict=False))
        values |= {name: np.full(len(z), value) for name, value in self.arguments.fixed.items()}
        if (sigmas := self.sigmas(z)) is not None:
            values |= dict(zip(self.of_noise.names, sigmas.T, strict=True))
        return {name: values[name] for name in self.names}

    def reseeded(self, z: Array, rng: np.random.Generator) -> Array:
        """The same parameters, with fresh randomness for a stochastic model."""
        z = z.copy()
        if self.random:
            z[:, self.seen - 1] = rng.standard_normal(len(z))
        return z

    def allowed(self, theta: Array) -> Array:
        """Which rows meet the constraints."""
        allowed = np.ones(len(theta), dtype=bool)
        for constraint in self.constraints:
            with np.errstate(all="ignore"):
                allowed[allowed] = self._verdicts(constraint, theta[allowed])
        return allowed

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Rows of z from the priors, all of them allowed."""
        z = rng.standard_normal((size, self.dimension))
        if not self.constraints:
            return z
        found, drawn = [z[self.allowed(self.theta(z))]], size
        while sum(map(len, found)) < size and drawn < MOST_DRAWS:
            z = rng.standard_normal((min(drawn, DRAWS_AT_ONCE), self.dimension))
            found.append(z[self.allowed(self.theta(z))])
            drawn += len(z)
        return np.concatenate(found)[:size]

    def log_allowed(self, rng: np.random.Generator) -> Estimate:
        """ln of the share of the priors that the constraints allow."""
        hits = drawn = 0
        while self.constraints and hits < ALLOWED_WANTED and drawn < MOST_DRAWS:
            z = rng.standard_normal((DRAWS_AT_ONCE, self.dimension))
            hits, drawn = hits + int(self.allowed(self.theta(z)).sum()), drawn + len(z)
        if not drawn:
            return Estimate(0.0, 0.0)
        if hits < ALLOWED_LEAST:
            raise ValueError(
                f"where holds for only {hits} of {drawn:,} draws from the priors, too few to work "
                "with. Build the constraint into the model: for a < b, calibrate a and a positive "
                "gap b − a; for a + b = 1, calibrate a alone."
            )
        return Estimate(float(np.log(hits / drawn)), float(np.sqrt(1 / hits - 1 / drawn)))

    def _verdicts(self, constraint: Constraint, theta: Array) -> Array:
        """Which rows meet it: from one vectorised call, if that gives what single calls do."""

        def singly(rows: Array) -> Array:
            return np.array([constraint.holds(self.arguments.values(row)) for row in rows], bool)

        if len(theta) > CHECKED_ROWS:
            values = self.arguments.values(theta.T.copy())
            with contextlib.suppress(Exception):  # a real fault will show again in single calls
                batch = np.asarray(constraint.function(**{n: values[n] for n in constraint.names}))
                if batch.shape == (len(theta),) and batch.dtype == bool:
                    # Check some rows with either verdict, since one of the two may be rare.
                    rows = np.concatenate(
                        [np.flatnonzero(v)[: CHECKED_ROWS // 2] for v in (batch, ~batch)]
                    )
                    if np.array_equal(batch[rows], singly(theta[rows])):
                        return batch
        return singly(theta)


def _maps(priors: PriorMap) -> list[tuple[int | slice, Map]]:
    """Columns of z, each with the function that turns them into parameters."""
    maps: list[tuple[int | slice, Map]] = []
    width = 0
    for key, prior in priors.items():
        if is_joint_normal(prior):
            maps.append((slice(width, width + prior.dim), _joint_normal(key, prior)))
            width += prior.dim
        elif not is_fixed(prior):
            for part in elements(prior):
                maps.append((width, from_normal(part, f"priors[{key!r}]")))
                width += 1
    return maps


def _discrete(priors: PriorMap) -> list[bool]:
    """For each free column, whether its prior is discrete."""
    free = [prior for prior in priors.values() if not is_fixed(prior)]
    return [is_discrete(prior) for prior in free for _ in range(math.prod(shape_of(prior)))]


def _joint_normal(key: Key, prior: Any) -> Map:
    try:
        factor = np.linalg.cholesky(prior.cov)
    except np.linalg.LinAlgError:
        raise ValueError(f"priors[{key!r}] must have a positive definite covariance") from None
    # Unlike a matrix product, einsum rounds a row alike in any batch, as a checkpoint needs.
    return lambda z: prior.mean + np.einsum("nj,ij->ni", np.ascontiguousarray(z), factor)


def _applied(maps: list[tuple[int | slice, Map]], z: Array) -> Array:
    values = np.array(z, order="F")
    for place, function in maps:
        values[:, place] = function(values[:, place])  # in Fortran order, a column is contiguous
    return values
