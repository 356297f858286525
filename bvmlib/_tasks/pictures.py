"""The arrays and labels that the plots take, made from data and draws."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bvmlib._checks import Array
from bvmlib._method.data.data import Data, layout_of, noise_of
from bvmlib._method.data.distributions import is_fixed
from bvmlib._method.model.coordinates import Coordinates
from bvmlib._method.result import Result, columns_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bvmlib._plots.envelopes import Points
    from bvmlib._plots.marginals import Labels

PRIOR_DRAWS = 20_000


def points_of(data: Data, sigmas: Array | None = None) -> Points:
    """If σ is unknown, the bars are for the median of its draws, or there are none."""
    from bvmlib._plots.envelopes import Points

    layout, noise = layout_of(data), noise_of(data)
    bars: tuple[Array, ...] = ()
    label = "Data"
    if data.kind == "uniform":
        bars, label = data.interval(1), "Data and bounds"
    elif sigmas is not None:
        fitted = noise.given(np.median(sigmas, axis=0))
        bars = tuple(layout.table(fitted.quantile(share)) for share in (0.025, 0.975))
        label = "Data, 95 % interval of the fitted σ"
    elif data.kind != "certain" and not noise.unknowns:
        bars, label = data.interval(0.95), "Data, 95 % interval"
    sides = np.zeros(data.y.shape) if noise.side is None else layout.table(noise.side, gap=0)
    y, sides, *ends = (values.reshape(len(data), -1) for values in (data.y, sides, *bars))
    x_label = layout.x_labels[0] if len(layout.x_labels) == 1 else "Row of x"
    return Points(data.x, y, sides, tuple(ends), label, x_label, layout.y_labels)


def band_label(level: float, kind: str, of: str) -> str:
    label = f"{100 * level:.{4 if level > 0.999 else 3}g} %"
    if kind == "sd":
        label = f"±{special.ndtri(0.5 + level / 2):.3g} sd"
    return f"{label}, new measurement" if of == "measurement" else label


def corner(fit: Result, prior: bool, labels: Labels) -> Figure:
    from bvmlib._plots.corner import plot_corner
    from bvmlib._plots.marginals import parameter_labels

    columns, priors, unknowns = columns_of(fit), fit.priors, noise_of(fit.data).unknowns
    texts = parameter_labels(list(columns), labels)
    fixed = {name: value for name, value in {**priors, **unknowns}.items() if is_fixed(value)}
    free = [name for name in columns if name not in fixed]

    def stacked(draws: dict[str, Array]) -> Array:
        return np.array([draws[name] for name in free], dtype=float).T

    prior_draws = None
    if prior:
        if any(isinstance(value, str) for value in (*priors.values(), *unknowns.values())):
            raise ValueError(
                "prior=True needs the priors, but this result was saved with only their description"
            )
        coordinates = Coordinates(priors, unknowns)
        z = coordinates.sample(np.random.default_rng(0), PRIOR_DRAWS)
        prior_draws = stacked(coordinates.columns(z))
    shown = {texts[name]: float(value) for name, value in fixed.items()}
    return plot_corner(stacked(columns), prior_draws, [texts[name] for name in free], shown)
