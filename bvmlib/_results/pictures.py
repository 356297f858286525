"""The arrays and labels that the plots take, made from data and draws."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Array
from .._data import Data
from .._model import Priors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._plots import Points

PRIOR_DRAWS = 20_000


def points_of(data: Data) -> Points:
    from .._plots import Points

    bars: tuple[Array, ...] = ()
    label = "Data"
    if data.kind == "uniform":
        bars, label = data.interval(1), "Data and bounds"
    elif data.kind != "certain":
        bars, label = data.interval(0.95), "Data, 95 % interval"
    y, *ends = (values.reshape(len(data), -1) for values in (data.y, *bars))
    names = ["y"] if data.y.ndim == 1 else [f"y[:, {output}]" for output in range(y.shape[1])]
    across = "x" if data.x.size == len(data) else "Row of x"
    return Points(data.x, y, tuple(ends), label, across, names)


def corner(
    columns: dict[str, Array], priors: Mapping[str, Any], prior: bool, labels: Any
) -> Figure:
    from .._plots import parameter_labels, plot_corner

    texts = parameter_labels(list(columns), labels)
    fixed = {k: v for k, v in priors.items() if isinstance(v, int | float | np.number)}
    free = [name for name in columns if name not in fixed]
    layers = {"posterior": np.array([columns[name] for name in free], dtype=float).T}
    if prior:
        if any(isinstance(value, str) for value in priors.values()):
            raise ValueError("prior=True needs the priors, but this result only describes them")
        draws = Priors(priors).sample(np.random.default_rng(0), PRIOR_DRAWS)
        layers = {"prior": draws} | layers
    shown = {texts[name]: float(value) for name, value in fixed.items()}
    return plot_corner(layers, [texts[name] for name in free], shown)
