"""Run four published problems, and compare with their reference answers.

    python -m benchmarks.real FOLDER

FOLDER holds kidiq/, eight_schools/, lotka_volterra/ and hymod/. The exit status is 1 if a target is
missed. The results go to benchmarks/results/real.json and docs/benchmarks.md.
"""

import sys
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bvmlib as bvm

from .commands import argument_parser, save_results
from .problems import real
from .reports.page import replace_block, table

MEAN_WITHIN = 0.1  # posterior standard deviations
SPREAD_WITHIN = 0.1
EVIDENCE_WITHIN = 2  # standard errors, the reference's own included

PROBLEMS = {
    "kidiq": real.kidiq,
    "eight_schools": real.eight_schools,
    "lotka_volterra": real.lotka_volterra,
    "hymod at 9": partial(real.hymod, eps=9),
    "hymod at 8": partial(real.hymod, eps=8),
}
STANS_NAMES = {"noise": "sigma", "noise[0]": "sigma_hare", "noise[1]": "sigma_lynx"}


def measure(name: str, folder: Path, seed: int) -> dict[str, Any]:
    started = time.process_time()
    with warnings.catch_warnings(action="ignore", category=bvm.UnreliableWarning):  # counted below
        fit = bvm.calibrate(*PROBLEMS[name](folder), seed=seed, progress=False)
    row = {
        "seed": seed,
        "calls": fit.evaluations,
        "seconds": round(time.process_time() - started, 1),
    }
    row |= {"log_evidence": fit.log_evidence, "error": fit.log_evidence_error}
    draws = fit.samples.rename(columns=STANS_NAMES)
    if name == "eight_schools":
        draws = draws.assign(
            **{f"theta[{j + 1}]": draws.mu + draws.tau * draws[f"z[{j}]"] for j in range(8)}
        )
    if name.startswith("hymod"):
        (value, error), moments = real.HYMOD_ANSWERS[int(name.split()[-1])]
        row["errors_off"] = (fit.log_evidence - value) / np.hypot(fit.log_evidence_error, error)
        reference = pd.DataFrame(moments, index=["mean", "sd"]).T
    else:
        reference = pd.read_csv(folder / name / "reference.csv", index_col="parameter")
    draws = draws[reference.index]
    row["mean_off"] = ((draws.mean() - reference["mean"]) / reference["sd"]).abs().max()
    row["spread_off"] = (draws.std() / reference["sd"] - 1).abs().max()
    return row | {"warnings": list(fit.warnings)}


def meets_targets(row: dict[str, Any]) -> bool:
    return bool(
        row["mean_off"] <= MEAN_WITHIN
        and row["spread_off"] <= SPREAD_WITHIN
        and abs(row.get("errors_off", 0)) <= EVIDENCE_WITHIN
        and not row["warnings"]
    )


def report(results: dict[str, dict[str, Any]]) -> str:
    header = ["Problem", "Seed", "Model calls", "Seconds", "ln Z", "Errors from the reference"]
    header += ["Worst mean, in sd", "Worst spread", "Warnings", "Targets"]
    rows = [
        [
            name,
            row["seed"],
            f"{row['calls']:,}",
            row["seconds"],
            f"{row['log_evidence']:.3f} ± {row['error']:.3f}",
            f"{row['errors_off']:+.1f}" if "errors_off" in row else "–",
            f"{row['mean_off']:.3f}",
            f"{row['spread_off']:.1%}",
            len(row["warnings"]),
            "met" if meets_targets(row) else "**missed**",
        ]
        for name, row in results.items()
    ]
    return table(header, rows)


def main() -> int:
    parser = argument_parser("real", __doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=PROBLEMS, metavar="NAME", help="saves nothing")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    names = options.only or list(PROBLEMS)
    if missing := {
        n.split()[0] for n in names if not (options.folder / n.split()[0] / "data.csv").is_file()
    }:
        parser.error(f"{options.folder} has no data.csv for {', '.join(sorted(missing))}")

    results = {}
    for name in names:
        results[name] = measure(name, options.folder, options.seed)
        print(name, results[name], flush=True)
    if not options.only:
        save_results("real", results)
        replace_block("real", report(results))
    print("\n" + report(results))
    return 0 if all(map(meets_targets, results.values())) else 1


if __name__ == "__main__":
    sys.exit(main())
