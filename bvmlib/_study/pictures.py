"""The fit and its residuals, and the posterior."""

from __future__ import annotations

from typing import Any

import numpy as np

from bvmlib._method.data.data import layout_of
from bvmlib._plots import style
from bvmlib._plots.envelopes import columns, label_axes, marker_size, positions
from bvmlib._tasks.pictures import points_of
from bvmlib._workbook.render import as_png

from .analysis import LEVEL, Analysis
from .report import Section
from .tables import CURVES

NAMED = 3  # of the largest residuals get their row's number
MOST_IN_CORNER = 12  # parameters; more take minutes to draw, and cannot be read


def envelopes(analysis: Analysis) -> Section:
    fit, data, working = analysis.fit, analysis.data, analysis.working or analysis.given
    layout, points, where = layout_of(data), points_of(data), positions(data.x)
    low, mean, high = map(columns, fit.envelope(level=LEVEL, draws=CURVES))
    with style.styled_figure(10, 0.8 + 3 * layout.outputs) as figure:
        axes = figure.subplots(layout.outputs, 2, squeeze=False)
        fit.plot(levels=[LEVEL], draws=CURVES, ax=axes[:, 0])
        for j, ax in enumerate(axes[:, 1]):
            band = low[:, j] - mean[:, j], high[:, j] - mean[:, j]
            ax.vlines(where, *band, color=style.SKY, lw=5, label="95 % of the curves")
            left = np.where(points.sides[:, j] == 0, points.y[:, j] - mean[:, j], np.nan)
            ax.plot(where, left, "o", color=style.DATA, ms=marker_size(len(data)), label="Data")
            if working is not None:
                eps = columns(np.broadcast_to(working.eps(data), data.y.shape))[:, j]
                order = [i for i in np.argsort(where) if not np.isnan(eps[i])]
                name = "Tolerance" if working is analysis.given else "Working tolerance"
                for sign, label in (1, name), (-1, None):
                    ax.plot(
                        where[order], sign * eps[order], "--", color=style.TOLERANCE, label=label
                    )
            assert layout.file_rows is not None
            for i in np.argsort(-np.abs(left))[: min(NAMED, np.isfinite(left).sum())]:
                look = {"textcoords": "offset points", "xytext": (5, 0), "va": "center", "size": 8}
                ax.annotate(f"row {layout.file_rows[i]}", (where[i], left[i]), **look)
            ax.set_ylabel("Data − mean response")
            label_axes(ax, points, j)
        axes[0, 1].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), handlelength=1.5)
    text = (
        "On the left is the calibrated model. A good fit makes its band too thin to judge, so the "
        "right subtracts the mean response. Points that form a curve there mean missing physics."
    )
    return Section("The fit", [text], png=_closed(figure))


def posterior(analysis: Analysis) -> Section:
    if len(analysis.fit.samples.columns) > MOST_IN_CORNER:
        return Section("The posterior", ["There are too many parameters to draw in pairs."])
    figure = analysis.fit.plot_corner()
    text = (
        "The parameters that agree, in pairs. A narrow, slanted cloud means that the data fix a "
        "combination of two better than either alone."
    )
    return Section("The posterior", [text], png=_closed(figure))


def _closed(figure: Any) -> bytes:
    """The figure as a PNG. It is closed, or a notebook would show it out of place."""
    import matplotlib.pyplot as plt

    png = as_png(figure)
    plt.close(figure)
    return png
