"""The benchmark's one plot: real error against time, with a panel for each case."""

import math
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bvmlib._plots import style

from ..peers.methods import TITLES
from ..problems.answers import answer
from ..problems.cases import CASES
from .records import GOOD_ENOUGH, Records, summarise

LOOKS: dict[str, dict[str, Any]] = {
    "bvmlib": {"color": style.BLUE, "marker": "*", "markersize": 14},
    "dynesty": {"color": style.VERMILION, "marker": "o", "markersize": 7},
    "ultranest": {"color": style.GREEN, "marker": "s", "markersize": 7},
    "nautilus": {"color": style.ORANGE, "marker": "D", "markersize": 6},
    "pyabc": {"color": style.PURPLE, "marker": "^", "markersize": 8},
}


def draw(peers: Records, path: Path) -> None:
    names = [name for name in CASES if peers.select(case=name)]
    columns = min(4, len(names))
    rows = math.ceil(len(names) / columns)
    with mpl.rc_context(style.RC):
        figure = Figure(figsize=(max(2.8 * columns, 7), 2.9 * rows + 0.8))
        axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
        for ax, name in zip(axes, names, strict=False):
            _panel(ax, peers, name)
        for ax in axes[len(names) :]:
            ax.remove()
        axes[0].set_ylim(top=max(axes[0].get_ylim()[1], 3))
        keys = [Line2D([], [], ls="", label=TITLES[m], **look) for m, look in LOOKS.items()]
        keys.append(Line2D([], [], ls=":", color=style.GREY, label="gets the answer below this"))
        figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), columnspacing=1)
        figure.supxlabel("Seconds (median)", fontsize=10)
        figure.supylabel("Real error in ln Z (RMS)", fontsize=10)
        path.parent.mkdir(exist_ok=True)
        figure.savefig(path, dpi=130, metadata={"Software": None})


def _panel(ax: Any, peers: Records, name: str) -> None:
    missing: dict[str, list[str]] = {}
    for method, look in LOOKS.items():
        summary = summarise(peers, name, method)
        if np.isfinite(summary.error):
            ax.plot(summary.median("seconds"), summary.error, ls="", clip_on=False, **look)
        elif summary.runs:
            run = summary.runs[0]
            label = f"over {run['cap']:g} s" if run["status"] == "time-out" else run["status"]
            missing.setdefault(label, []).append(TITLES[method])
    notes = [f"{label}: {', '.join(titles)}" for label, titles in missing.items()]
    ax.set_xlabel("\n".join(notes), fontsize=8, color="0.3")
    ax.axhline(GOOD_ENOUGH, color=style.GREY, ls=":", lw=1)
    title = f"{CASES[name]().title}\nln Z = {answer(name).log_evidence:.1f}".replace("-", "−")
    ax.set(xscale="log", yscale="log", title=title)
    ax.margins(0.1)
    ax.grid(color="0.92")
    ax.tick_params(labelbottom=True)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
