"""Time this checkout's bvmlib beside that of an earlier commit, on every benchmark case.

    python -m benchmarks.against [COMMIT]

The results go to benchmarks/results/against.json and the README beside it.
"""

import io
import json
import multiprocessing
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import stats

from .commands import argument_parser
from .peers.methods import run_bvmlib
from .peers.runner import Meter
from .problems.answers import answer
from .problems.cases import CASES
from .reports.page import RESULTS, ROOT, replace_block, table
from .reports.records import Run, describe_machine

RELEASE = "ddbf957"
FEWEST_SEEDS, MOST_SEEDS = 4, 60  # The most give the fast cases' ratios to a few per cent.


def export(commit: str, folder: Path) -> str:
    """Write the commit's bvmlib into the folder, and return the commit's short hash."""

    def git(*arguments: str) -> bytes:
        done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=False)
        if done.returncode:
            reason = done.stderr.decode(errors="replace").strip()
            raise ValueError(f"Cannot take bvmlib from the commit {commit!r}. git says: {reason}")
        return done.stdout

    found = git("rev-parse", "--verify", "--short", "--end-of-options", f"{commit}^{{commit}}")
    name = found.decode().strip()
    with tarfile.open(fileobj=io.BytesIO(git("archive", name, "bvmlib"))) as archive:
        archive.extractall(folder, filter="data")
    return name


def worker(folder: Path) -> Executor:
    """A process of its own that uses the bvmlib in this folder."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _use_library, (folder,))


def _use_library(folder: Path) -> None:
    sys.path.insert(0, str(folder))
    import bvmlib

    if Path(bvmlib.__file__).parents[1] != folder:
        raise ImportError(f"bvmlib came from {bvmlib.__file__}, not from {folder}")
    warnings.simplefilter("ignore", bvmlib.UnreliableWarning)  # Each run records its own.


def measure(case: str, seed: int) -> Run:
    meter = Meter(CASES[case]())
    start = time.process_time()
    outcome = run_bvmlib(meter.case, seed)
    return {
        "seconds": round(time.process_time() - start, 5),
        "calls": meter.calls,
        "log_evidence": round(outcome["log_evidence"], 5),
        "warned": outcome["warned"],
    }


def pairs(case: str, workers: dict[str, Executor], seconds: float) -> list[Run]:
    """Both libraries' runs for each seed, one process at a time, until the time is up."""
    end = time.monotonic() + seconds
    for process in workers.values():
        process.submit(measure, case, MOST_SEEDS).result()  # to warm it
    found: list[Run] = []
    for seed in range(MOST_SEEDS):
        if seed >= FEWEST_SEEDS and time.monotonic() > end:
            break
        order = sorted(workers, reverse=seed % 2 == 1)  # Neither always goes first.
        runs = {side: workers[side].submit(measure, case, seed).result() for side in order}
        found.append({"case": case, "seed": seed} | runs)
    return found


def ratio(now: Sequence[float], then: Sequence[float]) -> tuple[float, float]:
    """The ratio of two means over the same seeds, and its standard error."""
    value = np.mean(now) / np.mean(then)
    return float(value), float(stats.sem(now - value * np.array(then)) / np.mean(then))


def summarise(case: str, runs: list[Run]) -> Run:
    def column(key: str) -> dict[str, list[float]]:
        return {side: [run[side][key] for run in runs] for side in ("now", "then")}

    exact = answer(case).log_evidence
    errors = {
        side: float(np.sqrt(np.mean(np.subtract(values, exact) ** 2)))
        for side, values in column("log_evidence").items()
    }
    return {
        "seeds": len(runs),
        "time_ratio": ratio(**column("seconds")),
        "calls_ratio": ratio(**column("calls")),
        "real_error": errors,
        "warned": {side: sum(values) for side, values in column("warned").items()},
    }


def report(commit: str, summaries: dict[str, Run]) -> str:
    header = ["Case", "Seeds", "Time ratio", "Calls ratio", "Real error now", "Real error then"]
    rows = [
        [
            CASES[case]().title,
            row["seeds"],
            *("{:.3f} ± {:.3f}".format(*row[key]) for key in ("time_ratio", "calls_ratio")),
            *(
                f"{error:.2g}" + (f", {row['warned'][side]} warned" if row["warned"][side] else "")
                for side, error in row["real_error"].items()
            ),
        ]
        for case, row in summaries.items()
    ]
    return f"{table(header, rows)}\n\nAgainst commit {commit}, on: {describe_machine()}."


def save(commit: str, summaries: dict[str, Run], runs: list[Run]) -> None:
    head = json.dumps({"commit": commit, "machine": describe_machine(), "cases": summaries})
    lines = ",\n".join(json.dumps(run) for run in runs)
    (RESULTS / "against.json").write_text(f'{head[:-1]}, "runs": [\n{lines}\n]}}\n')
    replace_block("against", report(commit, summaries))


def main() -> None:
    parser = argument_parser("against", __doc__)
    parser.add_argument("commit", nargs="?", help=f"default: {RELEASE}, the last release")
    parser.add_argument("--only", nargs="+", choices=CASES, metavar="CASE", help="saves nothing")
    parser.add_argument("--minutes", type=float, default=5, help="more buy more seeds")
    arguments = parser.parse_args()
    cases, summaries, runs = arguments.only or list(CASES), {}, []
    end = time.monotonic() + 60 * arguments.minutes

    with tempfile.TemporaryDirectory() as folder:
        try:
            commit = export(arguments.commit or RELEASE, Path(folder))
        except (ValueError, OSError) as error:
            parser.error(str(error))
        with worker(ROOT) as now, worker(Path(folder)) as then:
            for done, case in enumerate(cases):
                share = (end - time.monotonic()) / (len(cases) - done)
                found = pairs(case, {"now": now, "then": then}, share)
                summaries[case] = summarise(case, found)
                runs += found
                print(f"{case}: {len(found)} seeds", flush=True)
    print("\n" + report(commit, summaries))
    if not arguments.only:
        save(commit, summaries, runs)


if __name__ == "__main__":
    main()
