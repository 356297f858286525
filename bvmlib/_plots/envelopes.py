"""Envelopes around the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bvmlib._checks import Array

from . import style

Bands = Mapping[str, Sequence[Array]]  # from a label to (low, centre, high), the narrowest first


class Points(NamedTuple):
    """Data as they are drawn. `y` and the ends of its `bars` have a column for each output."""

    x: Array
    y: Array
    sides: Array  # −1 for an upper limit, +1 for a lower one, and otherwise 0
    bars: tuple[Array, ...]  # empty for certain data
    label: str
    x_label: str
    y_labels: list[str]


def plot_envelopes(
    points: Points, x: Array, bands: Bands, centre_label: str, ax: Axes | Array | None
) -> Array:
    """Draw the points over the bands, and return an array with the Axes of each output."""
    outputs = points.y.shape[1]
    if ax is None:
        with style.styled_figure(6, 1.4 + 2.4 * outputs) as figure:
            axes = figure.subplots(outputs, sharex=True, squeeze=False)
            return plot_envelopes(points, x, bands, centre_label, axes)
    axes = np.array(ax, dtype=object).ravel()
    if len(axes) != outputs:
        raise ValueError(f"ax must hold one Axes per output ({outputs}), but holds {len(axes)}")
    for output, panel in enumerate(axes):
        _draw_bands(panel, x, bands, output, centre_label)
        # Row numbers of other inputs do not line up with those of the data.
        if has_one_input(x) or np.array_equal(x, points.x):
            _draw_points(panel, points, output)
        label_axes(panel, points, output)
    # One legend, for the marks of every panel.
    entries = {
        label: handle
        for panel in axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    axes[0].legend(entries.values(), entries.keys())
    return axes


def has_one_input(x: Array) -> bool:
    return x.size == len(x)


def positions(x: Array) -> Array:
    """Where each point goes on the horizontal axis: at its input, or at its row number."""
    return x.ravel() if has_one_input(x) else np.arange(len(x), dtype=float)


def columns(values: Array) -> Array:
    """The values with shape (points, outputs), even if there is one output."""
    return values.reshape(len(values), -1)


def label_axes(ax: Axes, points: Points, output: int) -> None:
    """Name the axes, unless the caller has."""
    if not has_one_input(points.x):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel(ax.get_xlabel() or style.plain(points.x_label))
    ax.set_ylabel(ax.get_ylabel() or style.plain(points.y_labels[output]))


def marker_size(points: int) -> float:
    return 5 if points <= 30 else 3 if points <= 300 else 1.5


def _draw_points(ax: Axes, points: Points, output: int) -> None:
    where, values = positions(points.x), points.y[:, output]
    if points.bars:
        plain = np.where(points.sides[:, output] == 0, 1, np.nan)
        low, high = (end[:, output] * plain for end in points.bars)
        alpha = 0.8 if len(where) <= 30 else 0.25
        ax.vlines(where, low, high, color=style.DATA, lw=0.9, alpha=alpha, gid="uncertainty")
    look: dict[str, Any] = {"color": style.DATA, "ms": marker_size(len(where)), "zorder": 4}
    sides = points.sides[:, output]
    ax.plot(where[sides == 0], values[sides == 0], "o", label=points.label, gid="data", **look)
    draw_limits(ax, points, output)


def draw_limits(ax: Axes, points: Points, output: int) -> list[Line2D]:
    """Censored values, as open triangles that point to where the truth lies."""
    where, values, sides = positions(points.x), points.y[:, output], points.sides[:, output]
    look: dict[str, Any] = {"color": style.DATA, "mfc": "white", "zorder": 4, "gid": "limits"}
    lines = []
    for side, marker, label in (-1, "v", "Below this limit"), (1, "^", "Above this limit"):
        if (chosen := sides == side).any():
            size = marker_size(len(where)) + 1.5
            lines += ax.plot(where[chosen], values[chosen], marker, ms=size, label=label, **look)
    return lines


def shade(rank: int, count: int) -> tuple[float, float, float]:
    """The colour of a band, palest for the widest. Opaque, so that the legend matches it."""
    strength = 0.5 - 0.36 * (rank / (count - 1) if count > 1 else 0.5)
    red, green, blue = 1 - strength * (1 - np.array(mpl.colors.to_rgb(style.POSTERIOR)))
    return red, green, blue


def _draw_bands(ax: Axes, x: Array, bands: Bands, output: int, name: str) -> None:
    order = np.argsort(positions(x), kind="stable")
    _, centre, _ = next(iter(bands.values()))
    order = order[np.isfinite(columns(centre)[order, output])]  # an emulator gives NaN at gaps
    where = positions(x)[order]
    joined = has_one_input(x) and len(np.unique(where)) > 1
    for rank, (label, parts) in enumerate(bands.items()):
        low, middle, high = (columns(part)[order, output] for part in parts)
        look: dict[str, Any] = {
            "label": label,
            "color": shade(rank, len(bands)),
            "zorder": 0.9 - rank / (2 * len(bands)),
            "gid": "band",
        }
        if joined:
            ax.fill_between(where, low, high, lw=0, **look)
        else:
            ax.vlines(where, low, high, lw=min(12, 250 / len(x) + 0.5), **look)
    ax.plot(where, middle, "-" if joined else "_", color=style.POSTERIOR, label=name, gid="centre")
