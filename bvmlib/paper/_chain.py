"""The paper's sampler. Notebook 04 prints this function, and notebooks 04 to 07 run it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bvmlib._checks import Array


def metropolis(
    density: Callable[[Array], Array],
    starts: ArrayLike,
    covariance: ArrayLike,
    steps: int,
    seed: int | np.random.Generator | None = None,
) -> Array:
    """Run independent random-walk Metropolis chains, side by side.

    Args:
        density: Likelihood times prior, with one value for each row of parameters.
        starts: A row of parameters for each chain.
        covariance: The covariance matrix of a proposed jump.
        steps, seed: The length of each chain, and the seed.

    Returns:
        An array of chains × steps × parameters. No burn-in has been dropped.

    Examples:
        >>> from bvmlib import paper
        >>> paper.metropolis(lambda a: stats.norm.pdf(a[:, 0]), [[0], [1]], [[4]], 50).shape
        (2, 50, 1)
    """
    rng, root = np.random.default_rng(seed), np.linalg.cholesky(np.asarray(covariance))
    current = np.array(starts, dtype=float)
    current_density, path = density(current), []
    for _ in range(steps):
        proposed = current + rng.standard_normal(current.shape) @ root.T
        proposed_density = density(proposed)
        # Accept with probability proposed_density / current_density, without dividing by zero.
        accepted = rng.random(len(current)) * current_density < proposed_density
        current = np.where(accepted[:, None], proposed, current)
        current_density = np.where(accepted, proposed_density, current_density)
        path.append(current)
    return np.stack(path, axis=1)
