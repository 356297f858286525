"""The pairwise posterior, over the prior if asked, drawn by the `corner` package."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import Affine2D
from scipy import ndimage

from bvmlib._checks import Array

from . import marginals, style

# corner imports ArviZ if that is installed, and ArviZ then announces its next version.
with warnings.catch_warnings(action="ignore", category=FutureWarning):
    import corner

MAX_PARAMETERS = 30
LEVELS = (0.68, 0.95)  # the share of the draws inside each contour
OPACITIES = (0.45, 0.2)
PAIR_BINS = 80
BANDWIDTH = 0.9  # times Scott's rule. With less, a few hundred distinct draws break into islands.
FEWEST_FOR_CONTOURS = 10  # distinct draws


class Layer(NamedTuple):
    name: str
    colour: str
    draws: Array  # (draws, parameters)


def plot_corner(
    posterior: Array, prior: Array | None, labels: list[str], fixed: dict[str, float]
) -> Figure:
    """Plot draws of shape (draws, parameters), with a label for each parameter.

    Fixed parameters get no panel: a line under the figure gives their values.
    """
    count = len(labels)
    if count > MAX_PARAMETERS:
        raise ValueError(
            f"A corner plot holds at most {MAX_PARAMETERS} parameters, not {count}. "
            "See .summary(), or plot some columns of .samples."
        )
    layers = [Layer("Posterior", style.POSTERIOR, posterior)]
    if prior is not None:
        layers.insert(0, Layer("Prior", style.PRIOR, prior))
    side = max(3.6, 0.9 + 1.65 * count)
    # corner sets the margins by hand, which a layout engine would refuse.
    with style.styled_figure(side, side if count else 1, layout="none") as figure:
        if count:
            _draw_panels(figure, layers, labels)
        if count > 1:
            handles = [
                Patch(**_fill(layer, opacity), label=f"{layer.name}, {100 * level:g} %")
                for layer in layers
                for level, opacity in zip(LEVELS, OPACITIES, strict=True)
            ]
            figure.legend(handles=handles, loc="upper right")
        elif count and prior is not None:
            handles = [Patch(**_fill(layer), label=layer.name) for layer in layers]
            figure.legend(handles=handles, loc="outside upper center", ncols=2)
        if fixed:
            values = ", ".join(f"{label} = {value:.6g}" for label, value in fixed.items())
            figure.supxlabel(f"Fixed: {values}", fontsize="medium", wrap=True)
        figure.set_layout_engine("constrained")
    return figure


def _fill(layer: Layer, opacity: float = marginals.OPACITY) -> dict[str, Any]:
    return {"facecolor": to_rgba(layer.colour, opacity), "edgecolor": layer.colour}


def _draw_panels(figure: Figure, layers: list[Layer], labels: list[str]) -> None:
    count = len(labels)
    axes = figure.subplots(count, count, squeeze=False)
    # Each layer is binned over its own range, so that a narrow posterior keeps its shape.
    ranges = np.array([[marginals.plot_range(v) for v in layer.draws.T] for layer in layers])
    for layer, own in zip(layers, ranges, strict=True):
        for row, column in zip(*np.tril_indices(count, -1), strict=True):
            pair = [column, row]
            _draw_pair(axes[row, column], layer._replace(draws=layer.draws[:, pair]), own[pair])
        # Second, since this also lays out the ticks of every panel.
        histogram = {"density": True, "histtype": "stepfilled", "gid": layer.name.lower()}
        corner.corner(
            np.resize(layer.draws, (max(len(layer.draws), count), count)),  # it needs that many
            marginals.BINS,
            range=own,
            fig=figure,
            max_n_ticks=4,
            hist_kwargs=histogram | _fill(layer),
            plot_datapoints=False,
            plot_density=False,
            plot_contours=False,
        )

    limits = np.column_stack([ranges.min(axis=(0, 2)), ranges.max(axis=(0, 2))])
    for i, label in enumerate(labels):
        for ax in axes[i:, i]:
            ax.set_xlim(limits[i])
        for ax in axes[i, :i]:
            ax.set_ylim(limits[i])
        diagonal = axes[i, i]
        diagonal.set_ylim(0, 1.05 * diagonal.dataLim.ymax)
        diagonal.spines["left"].set_visible(False)
        diagonal.set_title(f"{label}\n{marginals.mean_and_sd(layers[-1].draws[:, i])}", fontsize=9)
        for axis in [axes[-1, i].xaxis, axes[i, 0].yaxis] if i else [axes[-1, i].xaxis]:
            axis.set_label_text(label)
            axis.set_major_formatter(_ExponentOnEachTick(useOffset=False, useMathText=False))
        axes[i, 0].tick_params(axis="y", labelrotation=0)


class _ExponentOnEachTick(ScalarFormatter):
    """Writes 1.2e6, where matplotlib would leave a lone "1e6" between two panels."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) + super().get_offset().removeprefix("1")

    def get_offset(self) -> str:
        return ""


def _draw_pair(ax: Axes, layer: Layer, ranges: Array) -> None:
    """Contour draws of shape (draws, 2), of which those within `ranges`, (2, 2), are binned.

    The draws are whitened first, or a grid along the axes would blur a thin, slanted ridge.
    """
    low, high = ranges.T
    shown = layer.draws[np.all((low <= layer.draws) & (layer.draws <= high), axis=1)]
    distinct, gid = len(np.unique(shown, axis=0)), layer.name.lower()
    if distinct < FEWEST_FOR_CONTOURS or not np.ptp(shown, axis=0).all():
        ax.plot(*shown.T, ".", color=layer.colour, gid=gid)
        return
    centre, sd = shown.mean(axis=0), shown.std(axis=0)
    variances, directions = np.linalg.eigh(np.corrcoef(shown.T))
    widths = np.sqrt(variances.clip(1e-12))
    white = (shown - centre) / sd @ directions / widths
    unwhiten = Affine2D.from_values(*(sd * (directions * widths).T).ravel(), *centre)

    bandwidth = BANDWIDTH * distinct ** (-1 / 6)
    ends = np.column_stack([white.min(axis=0) - 3 * bandwidth, white.max(axis=0) + 3 * bandwidth])
    smooth = bandwidth * PAIR_BINS / np.ptp(ends, axis=1)
    counts = np.histogram2d(white[:, 0], white[:, 1], PAIR_BINS, ends)[0]
    fills = [to_rgba(layer.colour, opacity) for opacity in (0, *OPACITIES[::-1])]
    transform = unwhiten + ax.transData
    corner.hist2d(
        *white.T,
        PAIR_BINS,
        ends,
        ax=ax,
        color=layer.colour,
        smooth=smooth,
        levels=_smoothed_levels(counts / len(layer.draws), smooth),
        quiet=True,
        plot_datapoints=False,
        plot_density=False,
        fill_contours=True,
        no_fill_contours=True,  # no white backing, which would hide the prior
        contourf_kwargs={"colors": fills, "transform": transform},
        contour_kwargs={"linewidths": 1, "transform": transform},
    )
    ax.collections[-1].set_gid(gid)


def _smoothed_levels(shares: Array, smooth: Array) -> Array:
    """The shares of the smoothed histogram whose contours hold LEVELS of the draws themselves.

    corner counts the smoothed mass, so its 68 % contour of a narrow mode would hold every draw.
    """
    smoothed = ndimage.gaussian_filter(shares, smooth).ravel()
    order = np.argsort(-smoothed)
    held = np.cumsum(shares.ravel()[order])
    last = np.searchsorted(held, np.minimum(LEVELS, held[-1]))
    return np.cumsum(smoothed[order])[last] / smoothed.sum()
