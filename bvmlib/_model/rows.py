"""Whether a model can be asked about other rows of x than those of its data."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._checks import Array


def smooth_inputs(curve: Callable[[Array], Array], x: Array, points: int = 150) -> Array:
    """A fine grid across `x` if the model can be asked between the data, and otherwise `x`."""
    if x.size != len(x) or x.min() == x.max():
        return x
    grid = np.linspace(x.min(), x.max(), points).reshape(-1, *x.shape[1:])
    both, position = np.unique(np.concatenate([x, grid]), axis=0, return_inverse=True)
    try:
        apart = np.concatenate([curve(x), curve(grid)])
        together = curve(both)[position.ravel()]
    except Exception:  # tied to its own inputs; any other fault shows again at the data
        return x
    # A running sum, say, changes with the other inputs. An ODE solver's steps change it slightly.
    slack = 1e-3 * np.ptp(apart, axis=0) + 1e-9 * np.abs(apart).max(axis=0)
    return grid if np.all(np.abs(together - apart) <= slack) else x
