"""One look for every figure: the Okabe-Ito colours, which colour-blind readers can tell apart.

The library applies `RC` only while it builds a figure of its own, never to the global rcParams.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.figure import Figure

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
BLACK = "#1A1A1A"
GREY = "#8C8C8C"

# A colour means the same thing in every figure.
DATA = BLACK
POSTERIOR = BLUE
PRIOR = GREY
TOLERANCE = ORANGE
BLOCKING = VERMILION

RC: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=[BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.labelsize": 10,
    "axes.formatter.limits": (-4, 5),
    "figure.figsize": (6.0, 3.8),
    "figure.constrained_layout.use": True,
    "font.size": 10,
    "image.cmap": "cividis",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "lines.markersize": 5,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
}


@contextmanager
def styled_figure(width: float, height: float, layout: str = "constrained") -> Iterator[Figure]:
    """A pyplot figure, with the project's style in force until the block ends."""
    import matplotlib.pyplot as plt

    # Made first: the first figure loads the backend, whose settings rc_context would undo.
    figure = plt.figure(figsize=(width, height), layout=layout)
    with mpl.rc_context(RC):
        yield figure


def plain(text: str) -> str:
    """Text that matplotlib will not read as maths."""
    return text.replace("$", r"\$")
