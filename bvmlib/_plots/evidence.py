"""Z against tolerance."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bvmlib._text import from_log

from . import style


def plot_evidence(table: pd.DataFrame, smallest: float, ax: Axes | None) -> Axes:
    """Z at the rising tolerances of a sweep's table, with bars of two standard errors.

    The axis holds ln Z, which cannot underflow, and is labelled with Z.
    """
    if ax is None:
        with style.styled_figure(6, 3.8) as figure:
            return plot_evidence(table, smallest, figure.subplots())
    found = table[np.isfinite(table.log_evidence)]
    eps, value, error = found.tolerance, found.log_evidence, 2 * found.log_evidence_error
    ax.plot(eps, value, ".-", color=style.POSTERIOR, ms=4, label="Z ± 2 errors", gid="evidence")
    ax.vlines(eps, value - error, value + error, color=style.POSTERIOR, lw=1, gid="error")
    if not found.reliable.all():
        marks = eps[~found.reliable], value[~found.reliable]
        ax.plot(*marks, "x", color=style.BLOCKING, label="Unreliable", gid="unreliable")
    least, greatest = table.tolerance.min(), table.tolerance.max()
    if smallest > 0 and smallest >= least - 0.5 * (greatest - least):
        label = f"Smallest feasible, {smallest:.4g}"
        ax.axvline(smallest, color=style.BLOCKING, ls=":", label=label, gid="smallest")
    ax.update_datalim([(least, 0), (greatest, 0)], updatey=False)
    ax.autoscale_view()
    ax.yaxis.set_major_locator(_EvidenceTicks())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda log, _: from_log(log)))
    ax.set(xlabel="Tolerance ε", ylabel="Evidence Z (log scale)")
    if 0 < 30 * least < greatest:
        ax.set_xscale("log")
    ax.legend(loc="lower right")
    return ax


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
