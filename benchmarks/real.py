"""Run seven published problems, and compare with their reference answers.

    python -m benchmarks.real FOLDER

FOLDER has a subfolder for each problem. The exit status is 1 if a target is missed. The results go
to benchmarks/results/.
"""

import contextlib
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

import bvmlib as bvm

from .commands import argument_parser, save_results
from .problems import real
from .problems.cases import Array
from .reports.page import replace_block, table

MEAN_WITHIN = 0.1  # posterior standard deviations
SPREAD_WITHIN = 0.1
EVIDENCE_WITHIN = 2  # standard errors, the reference's own included
TOLERANCE_WITHIN = 0.01
UNDEFINED = 1e6  # stands in for the error of a failed run

PROBLEMS = {
    "kidiq": real.kidiq,
    "eight_schools": real.eight_schools,
    "lotka_volterra": real.lotka_volterra,
    "hymod at 9": partial(real.hymod, eps=9),
    "hymod at 8": partial(real.hymod, eps=8),
    "boehm": real.boehm,
    "crauste": real.crauste,
    "gri_mech": real.gri_mech,
    "gri_mech without f4 and f5": partial(real.gri_mech, without=("f4", "f5")),
}
# These are too hard for a reliable ln Z on such a budget, so the target is a warning.
MUST_WARN = {"crauste": 30_000, "gri_mech without f4 and f5": 30_000}
# The budget of a search for the smallest tolerance, and the answer if it is known.
TOLERANCES = {
    "boehm": (5000, None),
    "crauste": (5000, None),
    "gri_mech": (30_000, real.GRI_MECH_TOLERANCES[()]),
    "gri_mech without f4 and f5": (30_000, real.GRI_MECH_TOLERANCES["f4", "f5"]),
}
STANS_NAMES = {"noise": "sigma", "noise[0]": "sigma_hare", "noise[1]": "sigma_lynx"}

Row = dict[str, Any]


def calibration(name: str, folder: Path, seed: int) -> Row:
    problem, budget, started = PROBLEMS[name](folder), MUST_WARN.get(name), time.process_time()
    with warnings.catch_warnings(action="ignore", category=bvm.UnreliableWarning):  # counted below
        fit = bvm.calibrate(*problem, seed=seed, max_evaluations=budget, progress=False)
    row: Row = {"seed": seed, "calls": fit.evaluations}
    row |= {"seconds": round(time.process_time() - started, 1), "warnings": list(fit.warnings)}
    if np.isfinite(fit.log_evidence):
        row |= {"log_evidence": fit.log_evidence, "error": fit.log_evidence_error}
    if name == "boehm":
        row["errors_off"] = (fit.log_evidence - real.BOEHM_LOG_EVIDENCE) / fit.log_evidence_error
    if name == "boehm" or name in MUST_WARN:
        return row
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
    return row


def meets_targets(name: str, row: Row) -> bool:
    return bool(
        row.get("mean_off", 0) <= MEAN_WITHIN
        and row.get("spread_off", 0) <= SPREAD_WITHIN
        and abs(row.get("errors_off", 0)) <= EVIDENCE_WITHIN
        and bool(row["warnings"]) == (name in MUST_WARN)
    )


def report(results: dict[str, Row]) -> str:
    header = ["Problem", "Seed", "Model calls", "Seconds", "ln Z", "Errors from the reference"]
    header += ["Worst mean, in sd", "Worst spread", "Warnings", "Targets"]
    formats = {"errors_off": "+.1f", "mean_off": ".3f", "spread_off": ".1%"}
    rows = [
        [name, row["seed"], f"{row['calls']:,}", row["seconds"]]
        + [f"{row['log_evidence']:.3f} ± {row['error']:.3f}" if "error" in row else "–"]
        + [format(row[key], spec) if key in row else "–" for key, spec in formats.items()]
        + [len(row["warnings"]), "met" if meets_targets(name, row) else "**missed**"]
        for name, row in results.items()
    ]
    return table(header, rows)


def tolerance_search(name: str, method: str, folder: Path, seed: int) -> Row:
    """The least of the largest errors in any run that a method makes within the budget."""
    model, data, priors, rule = PROBLEMS[name](folder)
    eps, (budget, _) = getattr(rule, "eps", 1.0), TOLERANCES[name]
    largest: list[float] = []

    @wraps(model)
    def counted(*arguments: Any, **parameters: Any) -> Array:
        curve: Array = model(*arguments, **parameters)
        largest.append(np.nan_to_num(np.abs((curve - data.y) / eps).max(), nan=np.inf))
        return curve

    def errors(u: Array) -> Array:
        if len(largest) == budget:
            raise TimeoutError
        values = (counted(data.x, **parameters_at(u)) - data.y) / eps
        return np.nan_to_num(values.ravel(), nan=UNDEFINED).clip(-UNDEFINED, UNDEFINED)

    # The peers work on 0 to 1, over which every prior is uniform.
    low, high = np.hstack([np.reshape(prior.support(), (2, -1)) for prior in priors.values()])

    def parameters_at(u: Array) -> dict[str, Any]:
        if name.startswith("gri_mech"):
            return {"a": low + (high - low) * u}
        return dict(zip(priors, low * (high / low) ** u, strict=True))

    started = time.process_time()
    with warnings.catch_warnings(record=True, action="always") as caught:
        if method == "bvmlib":
            problem = counted, bvm.Data.certain(data.x, data.y), priors, bvm.Within(eps)
            bvm.smallest_tolerance(*problem, seed=seed, max_evaluations=budget, progress=False)
        else:
            with contextlib.suppress(TimeoutError):
                PEERS[method](errors, len(low), seed)
    row = {"tolerance": float(min(largest)), "calls": len(largest)}
    warned = any(warning.category is bvm.UnreliableWarning for warning in caught)
    return row | {"seconds": round(time.process_time() - started, 1), "warned": warned}


def slsqp(errors: Callable[[Array], Array], size: int, seed: int) -> None:
    """Ten steps of least squares from the priors' middle, then the epigraph form."""

    def margins(x: Array) -> Array:
        values = errors(x[:-1])
        return np.r_[x[-1] - values, x[-1] + values]

    start = optimize.least_squares(errors, np.full(size, 0.5), bounds=(0, 1), max_nfev=10)
    optimize.minimize(
        lambda x: x[-1],
        np.r_[start.x, np.abs(start.fun).max()],
        method="SLSQP",
        bounds=[(0, 1)] * size + [(0, None)],
        constraints={"type": "ineq", "fun": margins},
        options={"maxiter": 500},
    )


def evolution(errors: Callable[[Array], Array], size: int, seed: int) -> None:
    """A population of about 100, since the default, 15 a parameter, leaves few generations."""
    bounds, options = [(0, 1)] * size, {"popsize": max(100 // size, 1), "tol": 1e-4, "rng": seed}
    optimize.differential_evolution(lambda u: np.abs(errors(u)).max(), bounds, **options)


PEERS = {"SLSQP": slsqp, "Differential evolution": evolution}


def tolerance_report(results: dict[str, dict[str, Row]]) -> str:
    def cell(row: Row) -> str:
        text = f"{row['tolerance']:.5g} in {row['calls']:,} calls, {row['seconds']} s"
        return f"{text}, with a warning" if row["warned"] else text

    rows = [
        [name, TOLERANCES[name][1] or "–", *map(cell, methods.values())]
        for name, methods in results.items()
    ]
    return table(["Problem", "Known answer", "`smallest_tolerance`", *PEERS], rows)


def main() -> int:
    parser = argument_parser("real", __doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=PROBLEMS, metavar="NAME", help="saves nothing")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    names, folder = options.only or list(PROBLEMS), options.folder
    subfolders = sorted({name.split()[0] for name in names})
    if missing := [name for name in subfolders if not (folder / name / "data.csv").is_file()]:
        parser.error(f"{folder} has no data.csv for {', '.join(missing)}")

    fits, searches, met = {}, {}, True
    for name in names:
        print(name, flush=True)
        if name != "gri_mech":  # with all its experiments, nothing agrees
            fits[name] = calibration(name, folder, options.seed)
            met &= meets_targets(name, fits[name])
        if name in TOLERANCES:
            methods, (_, answer) = ["bvmlib", *PEERS], TOLERANCES[name]
            searches[name] = {m: tolerance_search(name, m, folder, options.seed) for m in methods}
            found = searches[name]["bvmlib"]["tolerance"]
            met &= answer is None or abs(found / answer - 1) < TOLERANCE_WITHIN
    if not options.only:
        save_results("real", fits)
        save_results("real_tolerances", searches)
        replace_block("real", report(fits))
        replace_block("real_tolerances", tolerance_report(searches))
    print(f"\n{report(fits)}\n\n{tolerance_report(searches)}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
