"""The pairwise posterior, over the prior if asked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from bvmlib._checks import Array

from . import style

MAX_PARAMETERS = 30
LEVELS = (0.68, 0.95)  # of the draws, inside the contours
SHADES = (0.45, 0.2)  # the opacity of each
BINS = 80
SMOOTHING = 0.9  # times Scott's rule. With less, a few hundred distinct draws break into islands.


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
        if count > 1 or (count and "prior" in layers):
            handles = [patch for name in layers for patch in _legend_entries(name, count > 1)]
            place: Any = "upper right" if count > 1 else "outside upper center"
            figure.legend(handles=handles, loc=place, ncols=1 if count > 1 else 2)
        if fixed:
            values = ", ".join(f"{label} = {value:.6g}" for label, value in fixed.items())
            figure.supxlabel(f"Fixed: {values}", fontsize="medium", wrap=True)
    return figure


def _colour(layer: str) -> str:
    return style.PRIOR if layer == "prior" else style.POSTERIOR


def _legend_entries(layer: str, has_contours: bool) -> list[Patch]:
    colour, name = _colour(layer), layer.capitalize()
    if not has_contours:
        return [Patch(color=colour, alpha=0.6, label=name)]
    return [
        Patch(
            facecolor=to_rgba(colour, shade), edgecolor=colour, label=f"{name}, {100 * level:g} %"
        )
        for level, shade in zip(LEVELS, SHADES, strict=True)
    ]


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
        ax.locator_params(nbins=4, min_n_ticks=3)
        if row == column:
            summary = mean_and_sd(layers["posterior"][:, row])
            ax.set_title(f"{texts[row]}\n{summary}", fontsize=9)
            ax.set(yticks=[], ylim=(0, 1.05))
            ax.spines["left"].set_visible(False)
        else:
            ax.set(ylim=limits[row], ylabel=texts[row] if column == 0 else "")
        ax.set_xlabel(texts[column] if row == size - 1 else "")
        ax.tick_params(labelbottom=row == size - 1, labelleft=column == 0)
        ax.tick_params(axis="x", labelrotation=45)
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
    colour = _colour(name)
    look: dict[str, Any] = {"facecolor": to_rgba(colour, 0.35), "edgecolor": colour, "lw": 1}
    return ax.stairs(*marginal(values), fill=True, gid=name, **look)


def _pair(ax: Axes, draws: Array, spans: list[tuple[float, float]], name: str) -> None:
    low, high = np.transpose(spans)
    shown = draws[np.all((low <= draws) & (draws <= high), axis=1)]
    colour, distinct = _colour(name), len(np.unique(shown, axis=0))
    if distinct < 10 or not np.ptp(shown, axis=0).all():  # too few for a density
        ax.plot(*shown.T, ".", color=colour, gid=name)
        return
    grid, density, at_draws = _density(shown, distinct)
    # Draws beyond the spans count as the least dense, so that each contour holds its share of all.
    ranked = np.sort(np.append(at_draws, np.zeros(len(draws) - len(shown))))
    inner, outer = np.quantile(ranked, 1 - np.array(LEVELS))
    outer = max(outer, at_draws.min())
    levels = [outer, max(inner, 1.001 * outer)]
    fills = [to_rgba(colour, shade) for shade in SHADES[::-1]]
    ax.contourf(*grid, density, [*levels, 2 * density.max()], colors=fills).set_gid(name)
    ax.contour(*grid, density, levels, colors=colour, linewidths=1).set_gid(name)


def _density(draws: Array, distinct: int) -> tuple[Array, Array, Array]:
    """A grid, a smoothed histogram on it, and its values at the draws.

    The grid lies along the draws' own axes, so that a thin, slanted ridge is as smooth as a ball.
    """
    centre, size = draws.mean(axis=0), draws.std(axis=0)
    variances, axes = np.linalg.eigh(np.corrcoef(draws.T))
    widths = np.sqrt(variances.clip(1e-12))
    white = (draws - centre) / size @ axes / widths
    kernel = SMOOTHING * distinct ** (-1 / 6)
    ends = np.column_stack([white.min(axis=0) - 3 * kernel, white.max(axis=0) + 3 * kernel])
    counts, *edges = np.histogram2d(white[:, 0], white[:, 1], BINS, ends)
    cell = np.ptp(ends, axis=1) / BINS
    density = ndimage.gaussian_filter(counts, kernel / cell, mode="constant")
    at_draws = ndimage.map_coordinates(density, ((white - ends[:, 0]) / cell - 0.5).T, order=1)
    middles = np.meshgrid(*((edge[1:] + edge[:-1]) / 2 for edge in edges), indexing="ij")
    grid = centre + size * (np.stack(middles, axis=-1) * widths @ axes.T)
    return np.moveaxis(grid, -1, 0), density, at_draws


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
