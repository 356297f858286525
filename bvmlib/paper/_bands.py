"""For comparing the BVM with other methods: least squares' own band, and a score for any band."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bvmlib._checks import Array
from bvmlib._method.data.data import Data

LEVEL = 0.95
STEP = 1e-4  # of a parameter's standard error, for central differences


def prediction_band(
    model: Callable[..., Any], data: Data, best: ArrayLike, covariance: ArrayLike, x: ArrayLike
) -> tuple[Array, Array, Array]:
    """The textbook 95 % band for a new measurement, from what `curve_fit` returns.

    It takes the model to be linear near the best fit, and the noise to be normal with one variance.

    Args:
        model, data: What was fitted, unweighted. It has one output.
        best, covariance: The result of `scipy.optimize.curve_fit`.
        x: Where to predict.

    Returns:
        The arrays (low, centre, high).

    Examples:
        >>> from scipy import optimize
        >>> from bvmlib import paper
        >>> data, line = bvm.Data.certain([1, 2, 3], [0.5, 1.1, 1.4]), lambda x, slope: slope * x
        >>> fitted = optimize.curve_fit(line, data.x, data.y)
        >>> np.round(paper.prediction_band(line, data, *fitted, [4]), 1).ravel()
        array([1.4, 2. , 2.6])
    """
    at, covariance, x = (np.asarray(each, dtype=float) for each in (best, covariance, x))
    dof, variances = len(data) - len(at), np.diag(covariance)
    if data.y.ndim > 1 or not np.all((variances > 0) & (variances < np.inf)) or dof < 1:
        raise ValueError("The band needs one output, and data that determine every parameter.")
    jacobian = np.array(
        [
            (model(x, *(at + step)) - model(x, *(at - step))) / (2 * step.sum())
            for step in np.diag(STEP * np.sqrt(variances))
        ]
    )
    curve_variance = np.sum(jacobian * (covariance @ jacobian), axis=0)
    noise_variance = np.sum((model(data.x, *at) - data.y) ** 2) / dof
    half_width = stats.t(dof).ppf((1 + LEVEL) / 2) * np.sqrt(curve_variance + noise_variance)
    centre = model(x, *at)
    return centre - half_width, centre, centre + half_width


def interval_score(band: tuple[ArrayLike, ...], y: ArrayLike) -> Array:
    """A 95 % band's width, plus 40 times the distance by which it misses. Lower is better.

    With that factor, the expected score is least for the true 2.5 and 97.5 % quantiles of y.

    Args:
        band: (low, centre, high), as `envelope` gives.
        y: The measurements that it should hold.

    Returns:
        The score at each point.

    Examples:
        >>> from bvmlib import paper
        >>> paper.interval_score((0, 0.5, 1), [0.7, 1.1]).round(6)
        array([1., 5.])
    """
    low, high, y = (np.asarray(each, dtype=float) for each in (band[0], band[-1], y))
    outside = np.maximum(low - y, y - high).clip(0)
    return high - low + 2 / (1 - LEVEL) * outside
