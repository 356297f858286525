"""Check the library against NIST's certified nonlinear regressions.

    python -m benchmarks.nist FOLDER

FOLDER holds the 27 .dat files of the StRD nonlinear regression collection. The results go to
benchmarks/results/nist.json and docs/benchmarks.md, beside the method.
"""

import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import bvmlib as bvm

from .commands import argument_parser, save_results
from .problems.nist import MODELS, Problem, read_problem
from .reports.page import replace_block, table

CERTIFIED_DIGITS = 11
TARGET_DIGITS = 4


def correct_digits(problem: Problem, start: dict[str, float]) -> float:
    data = bvm.Data.certain(problem.x, problem.y)
    found = bvm.standard_regression(problem.model, data, start).parameters
    error = max(abs(found[name] / value - 1) for name, value in problem.certified.items())
    # Rounded down, so that 3.96 digits do not count as 4.
    return float(np.floor(-10 * np.log10(max(error, 10.0**-CERTIFIED_DIGITS))) / 10)


def wide_priors(problem: Problem) -> dict:
    first, second = problem.starts
    return {
        name: stats.norm((first[name] + second[name]) / 2, max(abs(first[name]), abs(second[name])))
        for name in first
    }


def laplace_log_evidence(problem: Problem) -> float:
    """The evidence in the certified optimum's own peak, were the model linear around it."""
    best = np.array(list(problem.certified.values()))
    priors = wide_priors(problem).values()
    # Complex steps give derivatives with no cancellation, which the Lanczos problems need.
    jacobian = [
        problem.model(problem.x, *point).imag for point in best + 1e-30j * np.eye(len(best))
    ]
    prior_sd = np.array([prior.std() for prior in priors])
    scaled_jacobian = np.transpose(jacobian) / 1e-30 * prior_sd / problem.residual_sd
    half_log_determinant = 0.5 * np.sum(
        np.log1p(np.linalg.svd(scaled_jacobian, compute_uv=False) ** 2)
    )
    offset = (best - [prior.mean() for prior in priors]) / prior_sd
    points = len(problem.y)
    peak = points * stats.norm.logpdf(0, scale=problem.residual_sd) - (points - len(best)) / 2
    return float(peak - offset @ offset / 2 - half_log_determinant)


def bayesian_fit(problem: Problem, seed: int) -> dict:
    data = bvm.Data.normal(problem.x, problem.y, problem.residual_sd)
    priors = wide_priors(problem)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bvm.UnreliableWarning)  # They are recorded below.
            fit = bvm.calibrate(problem.model, data, priors, bvm.Exact(), seed=seed, progress=False)
    except bvm.NoAgreementError as error:
        return {"seed": seed, "outcome": "missed, warned", "warnings": [str(error)]}
    chi_squared = np.sum(((fit.predict() - problem.y) / problem.residual_sd) ** 2, axis=1)
    # The residual sd is defined so that the minimum is the number of degrees of freedom.
    excess = float(np.median(chi_squared)) - (len(data) - len(priors))
    if excess <= stats.chi2.ppf(0.99, len(priors)):
        outcome = "found"
    elif fit.log_evidence > laplace_log_evidence(problem) + np.log(10) and not fit.warnings:
        outcome = "outweighed"
    else:
        outcome = "missed"
    return {
        "seed": seed,
        "outcome": outcome + (", warned" if fit.warnings else ""),
        "excess_chi_squared": round(excess, 2),
        "log_evidence": round(fit.log_evidence, 3),
        "log_evidence_error": round(fit.log_evidence_error, 3),
        "evaluations": int(fit.evaluations),
        "warnings": list(fit.warnings),
    }


def summary(results: dict[str, dict]) -> str:
    """A Markdown table of the counts, naming the problems that fall short."""
    rows = []
    for i, start in enumerate(("first", "second")):
        digits = {name: row["digits"][i] for name, row in results.items()}
        short = [name for name in digits if digits[name] < TARGET_DIGITS]
        worst = min(digits, key=digits.__getitem__)
        rows.append(
            [
                f"Standard regression, {start} start: {TARGET_DIGITS} digits or more",
                f"{len(digits) - len(short)} of {len(digits)}",
                f"all but {', '.join(short)}" if short else f"worst: {worst}, {digits[worst]}",
            ]
        )
    fits = [(name, fit["outcome"]) for name, row in results.items() for fit in row["bayesian"]]
    for outcome, label in {
        "found": "optimum found",
        "found, warned": "optimum found, with a warning",
        "outweighed": "optimum outweighed by a broader region",
        "missed, warned": "optimum missed, with a warning",
        "missed": "optimum missed, with no warning",
    }.items():
        names = [name for name, result in fits if result == outcome]
        listed = "" if outcome == "found" else ", ".join(dict.fromkeys(names))
        rows.append([f"Bayesian fit: {label}", f"{len(names)} of {len(fits)}", listed])
    return table(["Test", "Count", "Problems"], rows)


def main() -> None:
    parser = argument_parser("nist", __doc__)
    parser.add_argument("folder", type=Path, help="the folder of NIST's .dat files")
    parser.add_argument("--only", nargs="+", choices=MODELS, metavar="NAME", help="saves nothing")
    parser.add_argument("--seeds", type=int, default=1, help="Bayesian fits per problem")
    arguments = parser.parse_args()
    names = arguments.only or list(MODELS)
    missing = [name for name in names if not (arguments.folder / f"{name}.dat").is_file()]
    if missing:
        parser.error(f"{arguments.folder} has no .dat file for {', '.join(missing)}")

    results = {}
    for name in names:
        problem = read_problem(arguments.folder, name)
        digits = [correct_digits(problem, start) for start in problem.starts]
        fits = [bayesian_fit(problem, seed) for seed in range(arguments.seeds)]
        laplace = round(laplace_log_evidence(problem), 3)
        results[name] = {"digits": digits, "laplace_log_evidence": laplace, "bayesian": fits}
        print(f"{name:9} digits {digits}:", "; ".join(fit["outcome"] for fit in fits), flush=True)
    if not arguments.only:
        save_results("nist", results)
        replace_block("nist", summary(results))
    print("\n" + summary(results))


if __name__ == "__main__":
    main()
