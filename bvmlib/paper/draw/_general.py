"""Layouts that serve several notebooks. Their labels are matplotlib's text, and may hold maths."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bvmlib._method.data.data import Data
from bvmlib._plots.envelopes import draw_gates

# The colours of the plot style, which `Run` applies. Each means the same in every figure.
MODEL, OTHER, TOLERANCE, DATA, REJECTED = "C0", "C1", "C3", "C6", "0.78"
SERIES = ("C0", "C1", "C2", "C4")
DASHES = ("-", "--", "-.", ":")  # so that lines differ in black and white too
MARKERS = ("*", "X", "P")
MOST_DOTS = 1500


def panels(rows: int, columns: int, size: tuple[float, float], **options: Any) -> Any:
    return plt.subplots(rows, columns, figsize=size, layout="constrained", **options)


def gates(
    data: Data, tolerance: float, x: ArrayLike, curves: Mapping[str, Any], ax: Axes | None = None
) -> Axes:
    """Curves among the gates that a tolerance sets around the data.

    Args:
        data, tolerance: The gates' centres, and half their opening.
        x: Where the curves are given.
        curves: From a label to one curve or a stack. A stack that is not the first is grey.
        ax: The Axes to draw on.

    Returns:
        The Axes.

    Examples:
        >>> data = bvm.Data.certain([1, 2], [0.5, 1.1])
        >>> ax = draw.gates(data, 0.2, [0, 2], {"Agrees": [[0, 1], [0, 1.2]], "Not": [[0, 2]]})
    """
    ax = ax or panels(1, 1, (6.5, 3.8))[1]
    for index, ((label, values), dashes) in enumerate(zip(curves.items(), cycle(DASHES))):
        look: dict[str, Any] = {"color": SERIES[index % len(SERIES)], "ls": dashes}
        if np.ndim(values) > 1:
            look = {"color": REJECTED if index else MODEL, "lw": 0.8, "zorder": 1 if index else 2}
        for line in ax.plot(x, np.transpose(values), **look)[:1]:
            line.set_label(label)
    if "Data" not in ax.get_legend_handles_labels()[1]:  # a calibration's plot has them already
        ax.plot(data.x, data.y, "o", color=DATA, label="Data", zorder=5)
    draw_gates(ax, data.x, data.y - tolerance, data.y + tolerance)
    plt.setp(ax.lines[-2:], zorder=5)  # the gates go in front of a crowd of curves
    ax.autoscale_view()
    ax.legend(loc="lower right")
    return ax


def bands(
    data: Data, x: ArrayLike, envelopes: Mapping[str, Sequence[Any]], labels: Sequence[str]
) -> Figure:
    """Several methods' 95 % bands for a new measurement, side by side.

    Args:
        data: The points that they were fitted to.
        x: Where the bands are given.
        envelopes: From a panel's title to (low, centre, high).
        labels: Those of the x and y axes.

    Returns:
        The Figure.

    Examples:
        >>> data, band = bvm.Data.certain([1, 2], [0.5, 1.1]), ([0, 1], [0.5, 1.5], [1, 2])
        >>> figure = draw.bands(data, data.x, {"A method": band}, ["x", "y"])
    """
    count = len(envelopes)
    figure, axes = panels(1, count, (0.7 + 3 * count, 3.3), sharey=True, squeeze=False)
    for ax, (title, (low, centre, high)) in zip(axes[0], envelopes.items(), strict=True):
        label = "95 % band for a new measurement"
        ax.fill_between(x, low, high, color=MODEL, alpha=0.25, lw=0, label=label)
        ax.plot(x, centre, color=MODEL, label="Prediction")
        ax.plot(data.x, data.y, "o", color=DATA, ms=4, label="Data")
        ax.set(title=title, xlabel=labels[0])
    axes[0, 0].set(ylabel=labels[1])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def lines(
    table: pd.DataFrame,
    ylabel: str,
    errors: Any = None,
    *,
    levels: Mapping[str, Any] | None = None,
    marks: Mapping[str, float] | None = None,
    log: str = "",
    ax: Axes | None = None,
) -> Axes:
    """A line for each column of a table, against its named index.

    Args:
        table, ylabel: The values, and what they are.
        errors: Their standard errors, in the same shape. Two are shaded on either side.
        levels: From a label to a height, or to a range of heights.
        marks: From a label to a place on the horizontal axis.
        log: "x", "y" or "xy", for logarithmic axes.
        ax: The Axes to draw on.

    Returns:
        The Axes.

    Examples:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"Held out": [0.8, 0.9]}, pd.Index([1, 2], name="Tolerance"))
        >>> ax = draw.lines(table, "Coverage", [0.01, 0.02], levels={"Wanted": (0.91, 0.99)})
    """
    ax = ax or panels(1, 1, (6, 3.4))[1]
    x = table.index.to_numpy()
    half_widths = None if errors is None else 2 * np.reshape(np.asarray(errors, float), table.shape)
    for index, ((label, column), dashes) in enumerate(zip(table.items(), cycle(DASHES))):
        y, colour = column.to_numpy(float), SERIES[index % len(SERIES)]
        marker = "o" if len(x) <= 16 else ""
        ax.plot(x, y, ls=dashes, marker=marker, ms=3, color=colour, label=str(label))
        if half_widths is not None:
            edges = y - half_widths[:, index], y + half_widths[:, index]
            ax.fill_between(x, *edges, color=colour, alpha=0.18, lw=0)
    for (label, height), dashes in zip((levels or {}).items(), cycle([":", "--"])):
        if np.ndim(height):
            ax.axhspan(*height, color=TOLERANCE, alpha=0.25, lw=0, label=label)
        else:
            ax.axhline(height, color="0.35", ls=dashes, lw=1.2, label=label)
    for (label, place), dashes in zip((marks or {}).items(), cycle(["-", "--"])):
        ax.axvline(place, color="0.35", ls=dashes, lw=0.8, label=label)
    ax.set(xlabel=table.index.name, ylabel=ylabel)
    for name in log:
        _make_logarithmic(ax, name)
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend()
    return ax


def _make_logarithmic(ax: Axes, name: str) -> None:
    ax.set(**{f"{name}scale": "log"})
    axis = ax.xaxis if name == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    if high < 100 * low:  # powers of ten alone would be too few
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(ticker.NullLocator())


def cloud(
    groups: Mapping[str, Any],
    labels: Sequence[str],
    marks: Mapping[str, Any] | None = None,
    *,
    rest: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draws of two quantities, as dots.

    Args:
        groups: From a label to a table with two columns.
        labels: Those of the x and y axes.
        marks: From a label to one point.
        rest: Further groups, to be grey and behind.
        ax: The Axes to draw on.

    Returns:
        The Axes.

    Examples:
        >>> ax = draw.cloud({"Draws": [[0, 1], [1, 2]]}, ["a", "b"], {"Best": (0.5, 1.5)})
    """
    ax = ax or panels(1, 1, (5, 4))[1]
    colours = [REJECTED] * len(rest or {}) + [*SERIES] * len(groups)
    for (label, draws), colour in zip({**(rest or {}), **groups}.items(), colours, strict=False):
        ax.plot(*np.asarray(draws)[:MOST_DOTS].T, "o", ms=2, mew=0, color=colour, label=label)
    look: dict[str, Any] = {"ms": 10, "mec": "white", "mew": 0.5}
    for (label, point), marker in zip((marks or {}).items(), cycle(MARKERS)):
        ax.plot(*point, marker, color=DATA, label=label, **look)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    for handle in ax.legend(handletextpad=0.2).get_lines():
        handle.set_markersize(max(handle.get_markersize(), 5))
    return ax
