"""The plot and table of real error against model calls."""

from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from bvmlib._plots import style

from ..problems.slow import TARGETS, truth
from .chart import LOOKS
from .page import PAGE, replace_block, table
from .records import Records

METHODS: dict[str, dict[str, Any]] = {
    "emulator": LOOKS["bvmlib"] | {"label": "bvmlib, emulator", "markersize": 11},
    "smc": {"label": "bvmlib, default sampler", "color": style.GREY, "marker": "o"},
    "pyvbmc": LOOKS["ultranest"] | {"label": "PyVBMC", "markersize": 6},
    "nautilus": LOOKS["nautilus"] | {"label": "nautilus"},
    "pyabc": LOOKS["pyabc"] | {"label": "pyABC"},
}
TARGET = 0.05


class Point(NamedTuple):
    """One setting over its seeds: median calls and seconds, and the RMS error of the answers."""

    calls: float
    error: float
    seconds: float
    failures: int

    def __str__(self) -> str:
        if np.isnan(self.error):
            return f"{self.calls:,.0f}: no answer"
        failed = f" ({self.failures} without an answer)" if self.failures else ""
        return f"{self.calls:,.0f}: {self.error:.2g}{failed}"


def points(records: Records, case: str, method: str) -> list[Point]:
    found = []
    for setting in dict.fromkeys(
        run["setting"] for run in records.select(case=case, method=method)
    ):
        runs = records.select(case=case, method=method, setting=setting)
        calls, seconds = np.median([(run["calls"], run["seconds"]) for run in runs], axis=0)
        values = np.array([run["log_evidence"] for run in runs if run["log_evidence"] is not None])
        errors = values - truth(case).log_evidence
        error = float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan
        found.append(Point(calls, error, seconds, len(runs) - len(values)))
    return sorted(found)


def report(records: Records) -> None:
    cases = list(dict.fromkeys(run["case"] for run in records.runs))
    rows, wins = [], []
    for case in cases:
        title, ours = TARGETS[case]().title, points(records, case, "emulator")
        for method, look in METHODS.items():
            if found := points(records, case, method):
                seeds = len({run["seed"] for run in records.select(case=case, method=method)})
                seconds = f"{max(point.seconds for point in found):.1f}"
                rows.append((title, look["label"], seeds, "; ".join(map(str, found)), seconds))
            if ours and method not in ("emulator", "smc") and (won := winning(found, ours)):
                wins.append(f"- {title}: {look['label']}, at {'; '.join(map(str, won))}.")
    _draw(records, cases)
    header = "Case", "Method", "Seeds", "Calls: real error", "Longest, in CPU seconds"
    replace_block("calls", f"{table(header, rows)}\n\nMeasured on: {records.machine}.")
    if wins:
        lead = "A peer is more accurate than every emulator run of no more calls (calls: error):"
    else:
        lead = "No peer is more accurate than the emulator for as many calls."
    replace_block("calls_wins", "\n".join([lead, "", *wins]))


def winning(theirs: list[Point], ours: list[Point]) -> list[Point]:
    """Their points that meet the target, and that none of ours matches in both calls and error."""
    return [
        point
        for point in theirs
        if point.error <= TARGET
        and not any(own.calls <= point.calls and own.error <= point.error for own in ours)
    ]


def _draw(records: Records, cases: list[str]) -> None:
    with mpl.rc_context(style.RC):
        figure = Figure(figsize=(3.5 * len(cases), 4))
        axes = figure.subplots(1, len(cases), sharex=True, sharey=True)
        for ax, case in zip(axes, cases, strict=True):
            for method, look in METHODS.items():
                found = points(records, case, method)
                ax.plot([p.calls for p in found], [p.error for p in found], lw=1.2, **look)
            ax.axhline(TARGET, color=style.GREY, ls=":", lw=1, label=f"an error of {TARGET}")
            ax.set(xscale="log", yscale="log", xlabel="Model calls", title=TARGETS[case]().title)
            ax.grid(color="0.92")
            ax.xaxis.set_major_formatter("{x:,.0f}")
            ax.yaxis.set_major_formatter("{x:g}")
        axes[0].set_ylabel("Real error in ln Z (RMS)")
        keys = axes[0].get_legend_handles_labels()
        figure.legend(*keys, loc="outside upper center", ncols=len(METHODS) + 1, columnspacing=1)
        figure.savefig(PAGE.parent / "images" / "calls.png", dpi=130, metadata={"Software": None})
