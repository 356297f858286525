"""Envelopes around the data, and Z against tolerance. The corner plot is in `_plots_corner`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from .._agreement import bands as _bands
from .._checks import Array, as_array, as_share
from . import style as _style

if TYPE_CHECKING:
    import pandas as pd

    from .._data.data import Data
    from .._inference.sweep import Sweep
    from .._results.calibration import Calibration


@contextmanager
def styled_figure(width: float, height: float) -> Iterator[Figure]:
    """A pyplot figure, with the project's style in force until the block ends."""
    import matplotlib.pyplot as plt

    # Made first: the first figure loads the backend, whose settings rc_context would undo.
    figure = plt.figure(figsize=(width, height), layout="constrained")
    with mpl.rc_context(_style.RC):
        yield figure


def plot_envelopes(
    fit: Calibration,
    x: ArrayLike | None = None,
    *,
    levels: Sequence[float] = (0.6827, 0.9545, 0.9973),
    band: str = "quantile",
    centre: str = "mean",
    draws: int | None = None,
    ax: Any = None,
) -> Any:
    """The data over the predictive envelopes: one `Axes`, or an array with one per output."""
    data = fit.data
    outputs = columns(data.y).shape[1]
    shares = sorted(as_share(level, "levels", ends=False) for level in np.ravel(levels))
    if not shares:
        raise ValueError("levels must hold at least one level, such as 0.95")
    if ax is not None and np.size(ax) != outputs:
        raise ValueError(f"ax must hold one Axes per output ({outputs}), but holds {np.size(ax)}")

    if x is None:
        x = smooth_inputs(lambda inputs: fit.predict(inputs, draws=1)[0], data.x)
    x = np.atleast_1d(as_array(x, "x"))
    middle = fit._centre(x, centre)
    curves = fit._band_curves(x, draws)
    bands = {level: _bands.band(curves, level, band, middle) for level in shares}
    name = "Mean response" if middle is None else "At the mean parameters"

    def draw(axes: Array) -> Any:
        for output, panel in enumerate(axes):
            _draw_bands(panel, x, bands, output, name, band)
            # Row numbers of other inputs do not line up with those of the data.
            if has_one_input(x) or np.array_equal(x, data.x):
                draw_data(panel, data, output)
            label_axes(panel, data, output)
        axes[0].legend()
        return axes if data.y.ndim == 2 else axes[0]

    if ax is not None:
        return draw(np.ravel(ax))
    with styled_figure(6, 1.4 + 2.4 * outputs) as figure:
        return draw(figure.subplots(outputs, sharex=True, squeeze=False)[:, 0])


def smooth_inputs(curve: Callable[[Array], Array], x: Array, points: int = 150) -> Array:
    """A fine grid across `x` if the model can be asked between the data, and otherwise `x`."""
    if not has_one_input(x) or x.min() == x.max():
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


def has_one_input(x: Array) -> bool:
    return x.size == len(x)


def positions(x: Array) -> Array:
    """Where each point goes on the horizontal axis: at its input, or at its row number."""
    return x.ravel() if has_one_input(x) else np.arange(len(x), dtype=float)


def columns(values: Array) -> Array:
    return values.reshape(len(values), -1)


def label_axes(ax: Axes, data: Data, output: int) -> None:
    """Name the axes, unless the caller has."""
    if not has_one_input(data.x):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel(ax.get_xlabel() or ("x" if has_one_input(data.x) else "Row of x"))
    ax.set_ylabel(ax.get_ylabel() or ("y" if data.y.ndim == 1 else f"y[:, {output}]"))


def data_bars(data: Data) -> tuple[Array, Array, str]:
    """The ends of the points' error bars, and their entry in a legend."""
    if data.kind == "certain":
        return data.y, data.y, "Data"
    if data.kind == "uniform":
        return *data.interval(1), "Data and bounds"
    return *data.interval(0.95), "Data, 95 % interval"


def marker_size(points: int) -> float:
    return 5 if points <= 30 else 3 if points <= 300 else 1.5


def draw_data(ax: Axes, data: Data, output: int) -> None:
    where, (low, high, label) = positions(data.x), data_bars(data)
    if data.kind != "certain":
        ends = columns(low)[:, output], columns(high)[:, output]
        alpha = 0.8 if len(data) <= 30 else 0.25
        ax.vlines(where, *ends, color=_style.DATA, lw=0.9, alpha=alpha, gid="uncertainty")
    values, size = columns(data.y)[:, output], marker_size(len(data))
    ax.plot(where, values, "o", color=_style.DATA, ms=size, label=label, gid="data", zorder=4)


def shade(rank: int, count: int) -> Any:
    """The colour of a band, palest for the widest. Opaque, so that the legend matches it."""
    strength = 0.5 - 0.36 * (rank / (count - 1) if count > 1 else 0.5)
    return tuple(1 - strength * (1 - np.array(mpl.colors.to_rgb(_style.POSTERIOR))))


def _draw_bands(
    ax: Axes, x: Array, bands: dict[float, Any], output: int, name: str, kind: str
) -> None:
    from scipy.special import ndtri

    order = np.argsort(positions(x), kind="stable")
    where = positions(x)[order]
    joined = has_one_input(x) and where[0] < where[-1]
    for rank, (level, parts) in enumerate(bands.items()):
        low, middle, high = (columns(part)[order, output] for part in parts)
        label = f"{100 * level:.4g} %" if level > 0.999 else f"{100 * level:.3g} %"
        look: dict[str, Any] = {
            "label": f"±{ndtri(0.5 + level / 2):.3g} sd" if kind == "sd" else label,
            "color": shade(rank, len(bands)),
            "zorder": 0.9 - rank / (2 * len(bands)),
            "gid": "band",
        }
        if joined:
            ax.fill_between(where, low, high, lw=0, **look)
        else:
            ax.vlines(where, low, high, lw=min(12, 250 / len(x) + 0.5), **look)
    ax.plot(where, middle, "-" if joined else "_", color=_style.POSTERIOR, label=name, gid="centre")


def plot_corner(fit: Calibration, *, prior: bool = False, labels: Any = None) -> Figure:
    from .corner import draw_corner

    return draw_corner(fit, prior, labels)


def plot_sweep(sweep: Sweep, ax: Axes | None = None) -> Axes:
    """Z against tolerance, with bars of two standard errors."""
    if ax is None:
        with styled_figure(6, 3.8) as figure:
            return plot_sweep(sweep, figure.subplots())
    draw_evidence(ax, sweep.table, sweep.smallest.tolerance)
    tolerances = sweep.table["tolerance"]
    if 0 < 30 * tolerances.min() < tolerances.max():
        ax.set_xscale("log")
    ax.legend(loc="lower right")
    return ax


def draw_evidence(ax: Axes, table: pd.DataFrame, smallest: float) -> None:
    """The axis holds ln Z, which cannot underflow, and is labelled with Z."""
    found = table[np.isfinite(table["log_evidence"])].sort_values("tolerance")
    eps, value = found["tolerance"].to_numpy(), found["log_evidence"].to_numpy()
    error, doubtful = 2 * found["log_evidence_error"].to_numpy(), ~found["reliable"].to_numpy(bool)
    ax.plot(eps, value, ".-", color=_style.POSTERIOR, ms=4, label="Z ± 2 errors", gid="evidence")
    ax.vlines(eps, value - error, value + error, color=_style.POSTERIOR, lw=1, gid="error")
    if doubtful.any():
        marks = eps[doubtful], value[doubtful]
        ax.plot(*marks, "x", color=_style.BLOCKING, label="Unreliable", gid="unreliable")
    least, greatest = table["tolerance"].min(), table["tolerance"].max()
    if smallest > 0 and smallest >= least - 0.5 * (greatest - least):
        label = f"Smallest feasible, {smallest:.4g}"
        ax.axvline(smallest, color=_style.BLOCKING, ls=":", label=label, gid="smallest")
    ax.update_datalim([(least, 0), (greatest, 0)], updatey=False)
    ax.autoscale_view()
    ax.yaxis.set_major_locator(_EvidenceTicks())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda log, _: evidence_text(log)))
    ax.set(xlabel="Tolerance ε", ylabel="Evidence Z (log scale)")


class _EvidenceTicks(mpl.ticker.Locator):
    """Ticks on an axis of ln Z that fall on round values of Z."""

    def __call__(self) -> Any:
        low, high = np.sort(self.axis.get_view_interval()) / np.log(10)  # type: ignore[union-attr]
        if high - low >= 2.5:
            return np.asarray(MaxNLocator(6, integer=True).tick_values(low, high)) * np.log(10)
        start = np.floor(low)
        if high - low >= 0.8:
            values = np.outer(10.0 ** np.arange(4), [1, 2, 5]).ravel()
        else:
            values = np.asarray(MaxNLocator(5).tick_values(*10 ** (np.array([low, high]) - start)))
        return np.log(values[values > 0]) + start * np.log(10)


def evidence_text(log_evidence: float) -> str:
    """Z to three digits, also where a float could not hold it."""
    if log_evidence > -9.22 or not np.isfinite(log_evidence):
        return f"{np.exp(log_evidence):.3g}"
    power = int(np.floor(log_evidence / np.log(10) + 2e-4))  # 9.996 rounds up to the next power
    return f"{np.exp(log_evidence - power * np.log(10)):.3g}e{power}"
