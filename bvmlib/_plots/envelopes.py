"""Points, envelopes and gates, for a calibration's plot and the slider alike."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWN, CARETUP
from matplotlib.patches import Polygon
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
    _, centre, _ = next(iter(bands.values()))
    for output, panel in enumerate(axes):
        draw_bands(panel, x, bands, output)
        draw_curve(panel, x, columns(centre)[:, output], style.POSTERIOR, centre_label)
        # Row numbers of other inputs do not line up with those of the data.
        if has_one_input(x) or np.array_equal(x, points.x):
            draw_points(panel, points, output)
        label_axes(panel, points, output)
    axes[0].legend(*legend_entries(axes))
    return axes


def legend_entries(axes: Array) -> tuple[list[Any], list[str]]:
    """Handles and labels for one legend that names the marks of every panel."""
    pairs = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in axes.flat)
    entries = {label: handle for own in pairs for handle, label in own}
    return list(entries.values()), list(entries)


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


def draw_points(ax: Axes, points: Points, output: int) -> None:
    """A censored value is an open triangle that points to where the truth lies."""
    where, values, sides = positions(points.x), points.y[:, output], points.sides[:, output]
    measured, size = sides == 0, marker_size(len(where))
    if points.bars:
        low, high = (end[measured, output] for end in points.bars)
        bars, alpha = _bars(where[measured], low, high), 0.8 if len(where) <= 30 else 0.25
        ax.plot(*bars, color=style.DATA, lw=0.9, alpha=alpha, zorder=1, gid="uncertainty")
    layer = 4 if len(where) <= 300 else 1.5  # a crowd of points would hide the curve
    look: dict[str, Any] = {"color": style.DATA, "ms": size, "zorder": layer}
    ax.plot(where[measured], values[measured], "o", label=points.label, gid="data", **look)
    look |= {"ms": size + 1.5, "mfc": "white", "gid": "limits"}
    for side, marker, label in (-1, "v", "Below this limit"), (1, "^", "Above this limit"):
        if (chosen := sides == side).any():
            ax.plot(where[chosen], values[chosen], marker, label=label, **look)


def draw_gates(ax: Axes, x: Array, low: Array, high: Array) -> None:
    """Arrowheads whose tips mark each gate's ends, since a bar would be taken for an error bar."""
    size = 1.8 * marker_size(len(x))
    look: dict[str, Any] = {"color": style.TOLERANCE, "ls": "", "ms": size, "mew": 0, "zorder": 1.2}
    for ends, marker, gid in (low, CARETUP, "low"), (high, CARETDOWN, "high"):
        arrowheads = ax.add_line(Line2D(positions(x), ends, gid=gid, **look))
        arrowheads.set(marker=marker)
    arrowheads.set_label("Gate: ± ε")


def shade(rank: int, count: int) -> tuple[float, float, float]:
    """The colour of a band, palest for the widest. Opaque, so that the legend matches it."""
    strength = 0.5 - 0.36 * (rank / (count - 1) if count > 1 else 0.5)
    red, green, blue = 1 - strength * (1 - np.array(mpl.colors.to_rgb(style.POSTERIOR)))
    return red, green, blue


def draw_bands(ax: Axes, x: Array, bands: Bands, output: int) -> None:
    for rank, (label, band) in enumerate(bands.items()):
        where, low, _, high = _in_order(x, *(columns(part)[:, output] for part in band))
        look: dict[str, Any] = {
            "label": label,
            "color": shade(rank, len(bands)),
            "zorder": 0.9 - rank / (2 * len(bands)),
            "gid": "band",
        }
        if _is_continuous(x):
            # Several times as fast as fill_between, which matters to the slider.
            outline = np.column_stack([np.r_[where, where[::-1]], np.r_[low, high[::-1]]])
            ax.add_artist(Polygon(outline, lw=0, **look))
            ax.update_datalim(outline)
        else:
            width = min(12, 250 / len(x) + 0.5)
            ax.plot(*_bars(where, low, high), lw=width, solid_capstyle="butt", **look)


def draw_curve(ax: Axes, x: Array, values: Array, colour: str, label: str) -> None:
    marks = "-" if _is_continuous(x) else "_"
    ax.plot(*_in_order(x, values), marks, color=colour, label=label, gid="centre")


def _is_continuous(x: Array) -> bool:
    return has_one_input(x) and np.ptp(x) > 0


def _in_order(x: Array, *curves: Array) -> Array:
    """The positions and then each curve, from left to right, without an emulator's NaN at gaps."""
    rows = np.array([positions(x), *curves])[:, np.argsort(positions(x), kind="stable")]
    return rows[:, np.isfinite(rows).all(axis=0)]


def _bars(where: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Vertical bars as one broken line, which draws faster than a collection."""
    return np.repeat(where, 3), np.column_stack([low, high, np.full(len(where), np.nan)]).ravel()
