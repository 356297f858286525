"""Are the error bars right? Run each exactly solved problem with many seeds, and count.

python -m benchmarks.error_bars [--seeds N] [--only TEXT ...]. With --seeds nothing is saved.
"""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import bvmlib as bvm

from .commands import argument_parser, save_results
from .problems.cases import Array
from .problems.exact import LIMITS, PROBLEMS, Exact
from .problems.hard import HARD
from .reports.page import RESULTS, replace_block, table

SEEDS = 100


class Runs(NamedTuple):
    """Per seed: misses and stated errors of ln Z, the mean and a share; the sd over the truth."""

    misses: Array
    errors: Array
    spreads: Array
    warned: Array


def run(exact: Exact, seeds: Iterable[int]) -> Runs:
    rows = []
    for seed in seeds:
        try:
            with warnings.catch_warnings(action="ignore", category=bvm.UnreliableWarning):
                fit = bvm.calibrate(*exact.problem, seed=seed, progress=False, **exact.options)
        except bvm.NoAgreementError as error:  # wrong by any bar, and out of the other figures
            rows.append(([np.nan] * 3, [np.nan] * 3, np.nan, "missed" in str(error)))
            continue
        draws = fit.samples.iloc[:, 0]
        share = np.mean(draws > exact.divide)
        misses = fit.log_evidence - exact.log_evidence, draws.mean() - exact.mean
        errors = fit.log_evidence_error, fit.summary()["mean_error"].iloc[0]
        share_error = np.sqrt(exact.above * (1 - exact.above) / fit.effective_draws)
        rows.append(
            (
                [*misses, share - exact.above],
                [*errors, share_error],
                draws.std() / exact.sd,
                bool(fit.warnings),
            )
        )
    return Runs(*map(np.array, zip(*rows, strict=True)))


def covered(misses: Array, errors: Array) -> Array:
    """The share of runs that are within two stated errors of the truth."""
    return np.mean(np.abs(misses) <= 2 * errors, axis=0)


def width(misses: Array, errors: Array) -> Array:
    """The stated error over the real one."""
    return np.sqrt(np.nanmean(errors**2, axis=0) / np.nanmean(misses**2, axis=0))


def summarise(name: str, seeds: int) -> dict[str, float]:
    runs = run((PROBLEMS | LIMITS | HARD)[name](), range(seeds))
    shares = covered(runs.misses, runs.errors)
    far = ~(np.abs(runs.misses[:, 0]) <= 3 * runs.errors[:, 0])
    return {
        "seeds": seeds,
        "real_error": float(np.sqrt(np.nanmean(runs.misses[:, 0] ** 2))),
        "width": float(width(runs.misses, runs.errors)[0]),
        "covered": float(shares[0]),
        "mean_covered": float(shares[1]),
        "share_covered": float(shares[2]),
        "sd_ratio": float(np.nanmean(runs.spreads)),
        "warned": int(runs.warned.sum()),
        "confidently_wrong": int(np.sum(far & ~runs.warned)),
    }


def report(results: dict[str, dict[str, float]]) -> str:
    main = {name: row for name, row in results.items() if name in PROBLEMS}
    missed = [name for name, row in main.items() if row["covered"] < 0.9 or row["width"] > 1.5]
    header = ["Problem", "Real error of ln Z", "Stated ÷ real", "ln Z covered", "Mean covered"]
    header += ["Share covered", "sd ÷ true sd", "Runs that warn"]
    rows = [
        [name, f"{row['real_error']:.4f}", f"{row['width']:.2f}"]
        + [f"{row[key]:.0%}" for key in ("covered", "mean_covered", "share_covered")]
        + [f"{row['sd_ratio']:.3f}", row["warned"]]
        for name, row in main.items()
    ]
    limits = [
        [name, row["seeds"], f"{row['real_error']:.3f}", row["warned"], row["confidently_wrong"]]
        for name, row in results.items()
        if name not in PROBLEMS
    ]
    verdict = f"It is missed on: {'; '.join(missed)}." if missed else "It is met on every problem."
    return "\n\n".join(
        [
            "`make benchmark-errors` runs each problem of `benchmarks/problems/exact.py` with "
            f"seeds 0 to {SEEDS - 1}. A run is covered if it is within two stated errors of the "
            "exact answer. "
            "The mean, the sd and the share above a dividing value (between the modes, where there "
            "are two) are those of the first parameter. The target for ln Z is at least 90% "
            f"covered, with bars at most 1.5 times too wide. {verdict}",
            table(header, rows),
            "Beyond those sizes, and on the awkward shapes of `benchmarks/problems/hard.py`, a "
            "run must be right or warn. It is confidently wrong if ln Z is more than three stated "
            "errors out and there is no warning, or if it finds no agreement and does not say "
            "that it can have missed some.",
            table(
                ["Problem", "Runs", "Real error of ln Z", "Runs that warn", "Confidently wrong"],
                limits,
            ),
        ]
    )


def main() -> None:
    parser = argument_parser("error_bars", __doc__)
    parser.add_argument("--seeds", type=int, help="seeds for each problem")
    parser.add_argument("--only", nargs="+", default=[], help="parts of the problems' names")
    options = parser.parse_args()
    names = [n for n in PROBLEMS | HARD | LIMITS if any(t in n for t in options.only or [""])]
    # A run with 50 parameters takes a minute or so, so the limits get fewer seeds.
    few = {name: 4 if "50" in name else 10 for name in LIMITS} | dict.fromkeys(HARD, 10)
    with ProcessPoolExecutor(2) as pool:
        jobs = {  # slowest first, so that both cores stay busy
            name: pool.submit(summarise, name, options.seeds or few.get(name, SEEDS))
            for name in reversed(names)
        }
        for name, job in jobs.items():
            print(name, job.result(), flush=True)
    results = {name: jobs[name].result() for name in names}
    print(report(results))
    if not options.seeds:
        saved = RESULTS / "error_bars.json"
        results = (json.loads(saved.read_text()) if options.only else {}) | results
        save_results("error_bars", results)
        replace_block("error_bars", report(results))


if __name__ == "__main__":
    main()
