"""Compare bvmlib with other samplers, and rewrite the benchmark pages from the results."""

import argparse
import importlib.util
import os
import shutil
import time

# One thread each. This must come before NumPy is imported.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{library}_NUM_THREADS"] = "1"

PARTS = ("scaling", "workers", "peers", "budget")
QUICK_CASES = ["growth-0.03", "growth-0.018"]


def main() -> None:
    from . import scaling as _scaling
    from .peers import schedule as _peers
    from .peers.methods import METHODS
    from .problems.cases import CASES
    from .reports.page import PAGES, RESULTS, ROOT
    from .reports.records import Records
    from .reports.tables import report
    from .workers import measure_workers

    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="a two-minute subset, written to runs/benchmark")
    add("--part", nargs="+", choices=[*PARTS, "report"], help="run only these parts")
    add("--method", nargs="+", choices=list(METHODS), help="run only these methods")
    add("--case", nargs="+", choices=list(CASES), help="run only these cases")
    add("--minutes", type=float, help="the time to spend (default: 23); more buys more seeds")
    args = parser.parse_args()

    parts = args.part or (("peers", "budget") if args.method or args.case else PARTS)
    methods = [name for name in METHODS if name in (args.method or METHODS)]
    chosen = args.case or (QUICK_CASES if args.quick else CASES)
    cases = [name for name in CASES if name in chosen]
    needed = (methods if "peers" in parts else []) + (["loky"] if "workers" in parts else [])
    if missing := [name for name in needed if not importlib.util.find_spec(name)]:
        parser.error(f"not installed: {', '.join(missing)}. `make benchmark` installs them.")

    folder, pages = RESULTS, list(PAGES)
    if args.quick:
        folder = ROOT / "runs" / "benchmark"
        folder.mkdir(parents=True, exist_ok=True)
        pages = [shutil.copyfile(page, folder / page.name) for page in PAGES]

    seconds = 60 * (args.minutes or (2 if args.quick else 23))
    deadline = time.monotonic() + seconds
    if "scaling" in parts:
        sizes = _scaling.SIZES[:2] if args.quick else _scaling.SIZES
        _scaling.measure_scaling(Records(folder, "scaling"), sizes)
    if "workers" in parts:
        measure_workers(Records(folder, "workers"), *((600, 1) if args.quick else (3000, 3)))
    if "peers" in parts:
        kept_back = 0.06 * seconds if "budget" in parts else 0
        cap_factor = 1 / 3 if args.quick else 1
        _peers.compare(Records(folder, "peers"), cases, methods, deadline - kept_back, cap_factor)
    if "budget" in parts:
        _peers.run_on_budget(Records(folder, "budget"), Records(folder, "peers"), cases, deadline)
    report(folder, pages)
    print(f"\nThe results are in {' and '.join(str(page.relative_to(ROOT)) for page in pages)}.")


if __name__ == "__main__":
    main()
