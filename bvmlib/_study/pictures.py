"""The fit and its residuals, and the posterior."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from bvmlib._plots import style
from bvmlib._plots.envelopes import columns, has_one_input, marker_size
from bvmlib._workbook.render import as_png

from .analysis import CURVES, LEVEL, Analysis
from .inputs import with_unit
from .quoted import MEANS, Quoted
from .report import Section

MOST_IN_CORNER = 12  # parameters; more take minutes to draw, and cannot be read


def envelopes(analysis: Analysis, quoted: Quoted, x_units: list[str]) -> Section:
    data, layout = analysis.data, analysis.layout
    tolerance = analysis.given or analysis.working or analysis.form
    residuals = np.where(analysis.measured(), columns(analysis.residuals(quoted.curve)), np.nan)
    with style.styled_figure(9, 0.6 + 2.4 * layout.outputs) as figure:
        axes = figure.subplots(layout.outputs, 2, squeeze=False)
        for left, label, unit in zip(axes[:, 0], layout.y_labels, analysis.units, strict=True):
            left.set_ylabel(style.plain(with_unit(label, unit)))
            if has_one_input(data.x):
                left.set_xlabel(style.plain(with_unit(layout.x_labels[0], x_units[0])))
        analysis.fit.plot(levels=[LEVEL], draws=CURVES, ax=axes[:, 0])
        for j, (ax, errors) in enumerate(zip(axes[:, 1], residuals.T, strict=True)):
            if has_one_input(data.x):
                where, across = data.x.ravel(), axes[j, 0].get_xlabel()
            else:
                where, across = columns(quoted.curve)[:, j], f"Model's {axes[j, 0].get_ylabel()}"
            ax.axhline(0, color=style.POSTERIOR, lw=1)
            ax.plot(where, errors, "o", color=style.DATA, ms=marker_size(len(data)), label="Data")
            eps = columns(np.broadcast_to(tolerance.eps(data), data.y.shape))[:, j]
            if analysis.given or analysis.working:
                order = [i for i in np.argsort(where) if not np.isnan(eps[i])]
                name = "Tolerance" if analysis.given else "Working tolerance"
                ax.plot(where[order], eps[order], "--", color=style.TOLERANCE, label=name)
                ax.plot(where[order], -eps[order], "--", color=style.TOLERANCE)
            if layout.file_rows is not None and np.isfinite(errors).any():
                worst = np.nanargmax(np.abs(errors) / np.maximum(eps, 1e-100))
                ax.annotate(
                    f"row {layout.file_rows[worst]}",
                    (where[worst], errors[worst]),
                    xytext=(5, 0),
                    textcoords="offset points",
                    va="center",
                    size=8,
                )
            unit = style.plain(analysis.units[j])
            ax.set(xlabel=across, ylabel=with_unit("Data − model", unit))
        axes[0, 1].legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), handlelength=1.5)
    text = "The right side shows the errors. If they form a curve, the model misses an effect."
    if quoted.origin != MEANS:
        text += (
            " The errors are for the values to quote. The left side and the answer for new points "
            "use the mean response, which averages all the curves that agree and can fit less well."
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


def _closed(figure: Figure) -> bytes:
    """The figure as a PNG. It is closed, or a notebook would show it out of place."""
    png = as_png(figure)
    plt.close(figure)
    return png
