"""Arrays and labels in, figures out.

Nothing here knows of data, rules or results. Importing this package loads matplotlib, so the
numerical packages import it only when they are asked to draw.
"""

from . import style
from .corner import draw_marginal, marginal, mean_and_sd, parameter_labels, plot_corner, span
from .envelopes import (
    Points,
    columns,
    draw_limits,
    has_one_input,
    label_axes,
    marker_size,
    plot_envelopes,
    positions,
    shade,
)
from .evidence import draw_evidence, evidence_text, plot_evidence

__all__ = [
    "Points",
    "columns",
    "draw_evidence",
    "draw_limits",
    "draw_marginal",
    "evidence_text",
    "has_one_input",
    "label_axes",
    "marginal",
    "marker_size",
    "mean_and_sd",
    "parameter_labels",
    "plot_corner",
    "plot_envelopes",
    "plot_evidence",
    "positions",
    "shade",
    "span",
    "style",
]
