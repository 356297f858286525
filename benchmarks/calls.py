"""Real error in ln Z against model calls, beside PyVBMC, nautilus and pyABC."""

import time

import numpy as np

from .commands import argument_parser
from .peers.frugal import RUNS
from .peers.runner import Meter
from .problems.slow import TARGETS
from .reports.calls import report
from .reports.page import RESULTS
from .reports.records import Records

CASES = ("growth-0.03", "ode", "smooth")
SEEDS = {"emulator": 10, "smc": 10, "pyvbmc": 3, "nautilus": 3, "pyabc": 3}


def measure(records: Records, method: str, name: str, seed: int) -> None:
    for run in RUNS[method]:
        meter, started = Meter(TARGETS[name]()), time.process_time()
        for setting, found, calls in run(meter.case, seed):
            records.add(
                {
                    "case": name,
                    "method": method,
                    "setting": setting,
                    "seed": seed,
                    "calls": calls or meter.calls,
                    "seconds": round(time.process_time() - started, 2),
                    "log_evidence": round(float(found), 5) if np.isfinite(found) else None,
                }
            )


def main() -> None:
    parser = argument_parser("calls", __doc__)
    parser.add_argument(
        "--method", nargs="*", choices=list(RUNS), default=list(RUNS), help="none only reports"
    )
    methods, records = parser.parse_args().method, Records(RESULTS, "calls")
    records.discard(lambda run: run["method"] in methods)
    for seed in range(max(SEEDS.values())):
        for method in methods:
            for name in CASES if seed < SEEDS[method] else ():
                measure(records, method, name, seed)
    report(records)


if __name__ == "__main__":
    main()
