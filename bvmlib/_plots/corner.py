"""The pairwise posterior, over the prior if asked."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from .._checks import Array
from . import style

MAX_PARAMETERS = 30
LEVELS = (0.68, 0.95)  # of the draws, inside the contours
BINS, SMOOTH = 36, 1.0


def plot_corner(layers: dict[str, Array], labels: list[str], fixed: dict[str, float]) -> Figure:
    """Draws from the "posterior", and perhaps the "prior", with a label for each column.

    Fixed parameters get no panel: a line under the figure gives their values.
    """
    count = len(labels)
    if count > MAX_PARAMETERS:
        raise ValueError(
            f"A corner plot holds at most {MAX_PARAMETERS} parameters, not {count}. "
            "See .summary(), or plot some columns of .samples."
        )
    side = max(3.6, 0.9 + 1.65 * count)
    with style.styled_figure(side, side if count else 1) as figure:
        if count:
            _grid(figure, layers, labels)
        if count and "prior" in layers:
            colours = {"Prior": style.PRIOR, "Posterior": style.POSTERIOR}
            handles = [Patch(color=c, alpha=0.6, label=name) for name, c in colours.items()]
            place: Any = "upper right" if count > 1 else "outside upper center"
            figure.legend(handles=handles, loc=place, ncols=1 if count > 1 else 2)
        if fixed:
            values = ", ".join(f"{label} = {value:.6g}" for label, value in fixed.items())
            figure.supxlabel(f"Fixed: {values}", fontsize="medium", wrap=True)
    return figure


def _grid(figure: Figure, layers: dict[str, Array], texts: list[str]) -> None:
    size = len(texts)
    spans = {name: [span(values) for values in draws.T] for name, draws in layers.items()}
    limits = [(min(ends), max(ends)) for ends in np.hstack(list(spans.values()))]
    grid = figure.add_gridspec(size, size)
    for row, column in np.argwhere(np.tri(size)).tolist():
        ax = figure.add_subplot(grid[row, column])
        for name, draws in layers.items():
            # Each layer is binned over its own range, so that a narrow posterior keeps its shape.
            if row == column:
                draw_marginal(ax, draws[:, row], name)
            else:
                _pair(ax, draws[:, [column, row]], [spans[name][column], spans[name][row]], name)
        ax.set_xlim(limits[column])
        ax.locator_params(nbins=3)
        if row == column:
            summary = mean_and_sd(layers["posterior"][:, row])
            ax.set_title(f"{texts[row]}\n{summary}", fontsize=9)
            ax.set(yticks=[], ylim=(0, 1.05))
            ax.spines["left"].set_visible(False)
        else:
            ax.set(ylim=limits[row], ylabel=texts[row] if column == 0 else "")
        ax.set_xlabel(texts[column] if row == size - 1 else "")
        ax.tick_params(labelbottom=row == size - 1, labelleft=column == 0)
        ax.xaxis.offsetText.set_visible(row == size - 1)
        ax.yaxis.offsetText.set_visible(column == 0)


def span(values: Array) -> tuple[float, float]:
    """A range for an axis, which the far draws of a heavy tail do not stretch."""
    low, high = np.quantile(values, [0.02, 0.98])
    if low == high:
        low, high = values.min(), values.max()
    reach = (high - low) / 2
    low, high = max(values.min(), low - reach), min(values.max(), high + reach)
    margin = max(0.03 * (high - low), 1e-12 * abs(low)) if high > low else 0.05 * abs(low) or 1.0
    return float(low - margin), float(high + margin)


def marginal(values: Array) -> tuple[Array, Array]:
    """A histogram's heights, scaled to peak at 1, and its edges."""
    counts, edges = np.histogram(values, 30, span(values))
    return counts / counts.max(), edges


def draw_marginal(ax: Axes, values: Array, name: str) -> Any:
    colour = style.PRIOR if name == "prior" else style.POSTERIOR
    look: dict[str, Any] = {"facecolor": to_rgba(colour, 0.35), "edgecolor": colour, "lw": 1}
    return ax.stairs(*marginal(values), fill=True, gid=name, **look)


def _pair(ax: Axes, draws: Array, spans: list[tuple[float, float]], name: str) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # corner imports ArviZ, which has news
        import corner

    colour = style.PRIOR if name == "prior" else style.POSTERIOR
    before = len(ax.collections)
    corner.hist2d(
        *draws.T,
        ax=ax,
        range=spans,
        bins=BINS,
        smooth=SMOOTH,
        levels=_smoothed_levels(draws, spans),
        color=colour,
        quiet=True,
        plot_datapoints=False,
        plot_density=False,
        no_fill_contours=True,
        fill_contours=True,
        contour_kwargs={"linewidths": 1},
        contourf_kwargs={"colors": [to_rgba(colour, alpha) for alpha in (0, 0.2, 0.45)]},
    )
    for contours in ax.collections[before:]:
        contours.set_gid(name)


def _smoothed_levels(draws: Array, spans: list[tuple[float, float]]) -> list[float]:
    """corner's levels are shares of a smoothed histogram, which is wider than a thin posterior."""
    counts = np.histogram2d(draws[:, 0], draws[:, 1], BINS, spans)[0]
    smoothed = ndimage.gaussian_filter(counts, SMOOTH).ravel()
    order = np.argsort(-smoothed, kind="stable")
    held, mass = np.cumsum(counts.ravel()[order]), np.cumsum(smoothed[order])
    last = np.searchsorted(held, np.minimum(np.multiply(LEVELS, len(draws)), held[-1]))
    return list(mass[last] / mass[-1])


def mean_and_sd(values: Array) -> str:
    """Two digits of the spread, and the mean to the same place."""
    mean, sd = float(np.mean(values)), float(np.std(values))
    if np.ptp(values) == 0 or sd == 0:
        return f"{mean:.6g}"
    last = int(np.floor(np.log10(sd))) - 1
    power = int(np.floor(np.log10(max(abs(mean), sd))))
    if -3 <= power <= 4:
        return f"{mean:.{max(-last, 0)}f} ± {sd:.{max(-last, 0)}f}"
    scale, places = 10.0**power, power - last
    return f"({mean / scale:.{places}f} ± {sd / scale:.{places}f})e{power}"


def parameter_labels(names: list[str], labels: Any) -> dict[str, str]:
    """Names are plain text. Labels are matplotlib's text, so they may hold maths."""
    if labels is not None and not isinstance(labels, Mapping):
        if isinstance(labels, str) or len(labels) != len(names):
            raise ValueError(f"labels must be a dict, or a list with one label for each of {names}")
        labels = dict(zip(names, labels, strict=True))
    if unknown := [name for name in labels or {} if name not in names]:
        raise ValueError(f"labels names {unknown}, but the parameters are {names}")
    return {name: str((labels or {}).get(name, style.plain(name))) for name in names}
