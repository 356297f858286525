"""What a move of the slider costs, against drawing the same picture alone.

Run it as `python -m benchmarks.slider`.
"""

from __future__ import annotations

import io
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

import numpy as np  # noqa: E402

import bvmlib as bvm  # noqa: E402

from .commands import save_results  # noqa: E402
from .problems.cases import CASES  # noqa: E402
from .reports.page import replace_block, table  # noqa: E402
from .reports.records import describe_machine  # noqa: E402

TITLES = {
    "growth-0.03": "Bacterial growth",
    "toy": "Toy model",
    "lap-joint": "Lap joint",
    "ode": "Logistic ODE, not vectorised",
}
MOVES = 30


def milliseconds(action: Callable[[], Any]) -> float:
    started = time.perf_counter()
    action()
    return 1000 * (time.perf_counter() - started)


def measure(name: str) -> dict[str, Any]:
    started = time.perf_counter()
    widget = bvm.explore(*CASES[name]().problem(), seed=0, progress=False)
    opening = time.perf_counter() - started
    slider, picture = widget._slider, widget._picture
    # Only where something agrees: a move below the threshold has less to do.
    lowest = max(slider.min, 1.05 * widget.sweep.smallest.tolerance)
    places = np.random.default_rng(0).uniform(lowest, slider.max, MOVES)

    def whole() -> None:
        picture.figure.savefig(io.BytesIO(), dpi="figure", pil_kwargs={"compress_level": 1})

    def timed(eps: float) -> list[float]:
        steps = partial(setattr, slider, "value", eps), whole, picture.png
        return [milliseconds(step) for step in steps]

    times = np.array([timed(eps) for eps in places])
    move, alone, repaint = np.median(times, axis=0)
    return {
        "case": TITLES[name],
        "opening_seconds": round(opening, 2),
        "move_ms": round(move, 1),
        "slowest_move_ms": round(times[:, 0].max(), 1),
        "picture_ms": round(alone, 1),
        "repaint_ms": round(repaint, 1),
        "ratio": round(move / alone, 2),
    }


def main() -> None:
    bvm.explore(*CASES["growth-0.03"]().problem(), seed=1)  # loads the modules and fonts
    rows = [measure(name) for name in TITLES]
    hardware = describe_machine()
    record = {"hardware": hardware, "moves": MOVES, "cases": rows}
    save_results("slider", record)
    header = ["Case", "Opening (s)", "Move (ms)", "Slowest move (ms)", "Picture alone (ms)"]
    header += ["Repaint alone (ms)", "Move ÷ picture"]
    text = f"""\
{table(header, (list(row.values()) for row in rows))}

Medians of {MOVES} jumps to random tolerances at which something agrees. A move is timed in the
kernel, from the slider's new value to the finished PNG and text, so it leaves out the browser.
*Picture alone* is matplotlib drawing and encoding the same figure from ready numbers. A move can
cost less, because it repaints only what changes; *repaint alone* is that part of it. *Opening* is
the call to `explore`.

`make benchmark-slider`, with one thread on {hardware}."""
    replace_block("slider", text)
    print(text)


if __name__ == "__main__":
    main()
