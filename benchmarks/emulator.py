"""How accurate is the emulator on few calls, and does it warn when it is not?

    python -m benchmarks.emulator [--real FOLDER] [--seeds N] [--only CASE ...] [--calls N ...]

HYMOD and Boehm need the folder of `make benchmark-real`. With --seeds nothing is saved. Otherwise
the results go to benchmarks/results/emulator.json and docs/benchmarks.md.
"""

import json
import time
import warnings
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np

import bvmlib as bvm

from .commands import argument_parser
from .problems import real
from .problems.slow import AWKWARD, CASES, HARD, TARGETS, UNTUNED, truth
from .reports.page import RESULTS, replace_block, table
from .reports.records import Run

CALLS = (60, 20, 0)  # for each parameter; 0 stands for no budget
SEEDS = 4
OTHER_SEEDS = {"decades": 10, "step": 10, "warped-10": 2, "hymod": 2, "toy": 2, "boehm": 2}
REAL = ("hymod", "boehm")
SMOOTH = (*TARGETS, "hymod", *AWKWARD, *UNTUNED)
NAMES = (*SMOOTH, *HARD, "boehm")


def problem_and_answer(
    name: str, folder: Path | None
) -> tuple[str, tuple[Any, ...], Any, dict[str, Any]]:
    """The title, the problem, ln Z with its error, and some parameters' mean and sd."""
    if name == "hymod":
        assert folder is not None
        return "HYMOD", real.hymod(folder), *real.HYMOD_ANSWERS[9]
    if name == "boehm":
        assert folder is not None
        return "Boehm", real.boehm(folder), (real.BOEHM_LOG_EVIDENCE, 0.0), {}
    case, known = CASES[name](), truth(name)
    moments = dict(zip(case.normals, zip(known.means, known.sds, strict=True), strict=True))
    return case.title, case.problem(), (known.log_evidence, known.error), moments


def measure(name: str, calls_each: int, seed: int, folder: Path | None = None) -> Run:
    title, problem, (exact, exact_error), moments = problem_and_answer(name, folder)
    model, data, priors, rule = problem
    in_model = 0.0

    @wraps(model)
    def timed(*arguments: Any, **parameters: Any) -> Any:
        nonlocal in_model
        in_model -= time.process_time()
        curve = model(*arguments, **parameters)
        in_model += time.process_time()
        return curve

    run: Run = {"case": name, "title": title, "calls_each": calls_each, "seed": seed}
    options = {"sampler": "emulator", "max_evaluations": calls_each * len(priors) or None}
    started = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=bvm.UnreliableWarning):
            fit = bvm.calibrate(timed, data, priors, rule, seed=seed, progress=False, **options)
    except bvm.NoAgreementError as error:
        return run | {"miss": None, "warned": error.budget_spent}  # "agreement may yet exist"
    shifts = [abs(fit.samples[k].mean() - mean) / sd for k, (mean, sd) in moments.items()]
    return run | {
        "calls": fit.evaluations,
        "seconds": round(time.process_time() - started - in_model, 2),
        "miss": round(fit.log_evidence - exact, 4),
        "error": round(float(np.hypot(fit.log_evidence_error, exact_error)), 4),
        "mean_off": round(max(shifts), 3) if shifts else None,
        "warned": bool(fit.warnings),
    }


def is_right(run: Run) -> bool:
    return run["miss"] is not None and abs(run["miss"]) <= 4 * run["error"]


def is_silently_wrong(run: Run) -> bool:
    return not (run["warned"] or is_right(run))


def row(runs: list[Run]) -> list[Any]:
    answered = [run for run in runs if run["miss"] is not None]
    cells: list[Any] = ["–"] * 7
    if answered:
        miss, error, off, calls, seconds = (
            np.array([run[key] for run in answered], float)
            for key in ("miss", "error", "mean_off", "calls", "seconds")
        )
        cells = [f"{np.median(calls):.0f}", *(f"{np.mean(v**2) ** 0.5:.3f}" for v in (miss, error))]
        cells += [f"{np.mean(np.abs(miss) <= 2 * error):.0%}"]
        cells += ["–" if np.isnan(off).any() else f"{np.mean(off**2) ** 0.5:.2f}"]
        cells += [f"{np.median(seconds):.1f}", f"{seconds.max():.1f}"]
    counts = sum(run["warned"] for run in runs), sum(map(is_silently_wrong, runs))
    return [runs[0]["title"], runs[0]["calls_each"] or "none", len(runs), *cells, *counts]


def report(runs: list[Run]) -> str:
    header = ["Case", "Budget a parameter", "Runs", "Calls", "Real error", "Stated error"]
    header += ["Covered", "Worst mean, in sd", "Own seconds", "At most", "Warned", "Silently wrong"]
    groups: dict[Any, list[Run]] = {}
    for run in runs:
        groups.setdefault((run["case"], run["calls_each"]), []).append(run)
    smooth, hard = (
        table(header, [row(group) for (name, _), group in groups.items() if name in names])
        for names in (SMOOTH, (*HARD, "boehm"))
    )
    right = [run for run in runs if run["case"] in SMOOTH and is_right(run)]
    return (
        f"Silently wrong: {sum(map(is_silently_wrong, runs))} of all {len(runs):,} runs. Warned: "
        f"{sum(run['warned'] for run in right)} of the {len(right)} right runs on smooth models."
        f"\n\n{smooth}\n\nThese break the emulator's premise or are beyond its reach, so a run "
        f"must be right or warn:\n\n{hard}"
    )


def budgets(name: str) -> tuple[int, ...]:
    if name == "boehm":
        return CALLS[:1]
    return CALLS if name in (*TARGETS, "hymod") else CALLS[:2]


def save(runs: list[Run]) -> None:
    """Put these runs in the place of any earlier ones of the same case and budget."""
    saved, new = RESULTS / "emulator.json", {(run["case"], run["calls_each"]) for run in runs}
    old = json.loads(saved.read_text()) if saved.exists() else []
    runs = runs + [run for run in old if (run["case"], run["calls_each"]) not in new]
    runs.sort(key=lambda run: (NAMES.index(run["case"]), -run["calls_each"]))
    saved.write_text("[\n" + ",\n".join(map(json.dumps, runs)) + "\n]\n")
    replace_block("emulator", report(runs))


def main() -> None:
    parser = argument_parser("emulator", __doc__)
    parser.add_argument("--real", default="", help="the folder that holds hymod/ and boehm/")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES, metavar="CASE")
    parser.add_argument("--calls", nargs="+", type=int, metavar="N")
    options = parser.parse_args()
    folder = Path(options.real) if options.real else None

    runs: list[Run] = []
    for name in options.only:
        if name in REAL and folder is None:
            continue
        seeds = range(options.seeds or OTHER_SEEDS.get(name, SEEDS))
        for calls in options.calls or budgets(name):
            runs += [measure(name, calls, seed, folder) for seed in seeds]
        if not options.seeds:
            save(runs)
    print(report(runs))


if __name__ == "__main__":
    main()
