"""How often does check() find a fault or raise a false alarm? Does cross_validate's claim hold?

    python -m benchmarks.checks [--share SHARE] [--seeds SEEDS] [--trial]

The whole study takes about half an hour. --share keeps a random part of the grid, and --seeds is
the number of data sets for each claim. A trial uses the other models and seeds, by which the checks
were developed, and saves nothing. Otherwise the tables go to benchmarks/results/README.md.
"""

import itertools
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import bvmlib as bvm
from bvmlib._tasks.cross_validate import claim_of

from .commands import argument_parser, save_results
from .problems.cases import Array
from .reports.page import replace_block, table

NOISE, CORRELATION = 0.02, 0.5  # the first is a share of each output's mean, or of each value
RUNS, DRAWS = 2000, 1000  # for each calibration
MORE_RUNS = 8000  # for two modes or a third parameter, and for the claims
WITH_ENOUGH, WITH_FEWER = 40, 10  # cells for each fault, by whether they have points enough
CLAIM_SEEDS, NEW_POINTS = 50, 2000


class Family(NamedTuple):
    """A curve on 0 ≤ u ≤ 1 with a = b = 1 as its truth, and one of the wrong shape."""

    right: Callable[[Array, Any, Any], Array]
    wrong: Callable[[Array, Any, Any], Array]


TRIAL = [
    Family(lambda u, a, b: a * np.exp(-2 * b * u), lambda u, a, b: 0.8 * a - 0.75 * b * u),
    Family(lambda u, a, b: a * (u + 0.05) / (u + 0.2 * b), lambda u, a, b: 0.5 * (a + b * u)),
]
STUDY = [
    Family(lambda u, a, b: 0.4 * a + b * u**2.5, lambda u, a, b: 0.2 * a + b * u),
    Family(lambda u, a, b: a / (1 + 6 * b * u), lambda u, a, b: 0.7 * a - 0.6 * b * u),
    Family(lambda u, a, b: a * np.tanh(0.15 + 3 * b * u), lambda u, a, b: 0.55 * a + 0.6 * b * u),
]
RULES: dict[str, Callable[[Array], Any]] = {  # each from a limit that the truth's errors are within
    "Within": bvm.Within,
    "MostlyWithin": lambda eps: bvm.MostlyWithin(0.7 * eps, 0.8, 3),
    "MeanError": lambda eps: bvm.MeanError(0.4 * eps),
    "RmsError": lambda eps: bvm.RmsError(0.5 * eps),
    "Rule": lambda eps: bvm.Rule(lambda curve, y: (abs(curve - y) / eps).max(), 1.0),
    "Exact": lambda eps: bvm.Exact(),
}
KINDS = "certain", "normal", "unknown σ", "uniform", "Student", "correlated", "counts", "censored"


class Cell(NamedTuple):
    rule: str
    tolerance: str  # "absolute" or "relative"; empty for Exact
    data: str
    inputs: int
    outputs: int
    points: int


def grid() -> list[Cell]:
    """Every combination that the library accepts."""
    axes = RULES, ("absolute", "relative", ""), KINDS, (1, 2), (1, 2), (8, 30, 300)
    return [
        cell
        for cell in itertools.starmap(Cell, itertools.product(*axes))
        if (cell.rule == "Exact") == (not cell.tolerance)
        and not (cell.rule == "Exact" and cell.data == "certain")
        and not (cell.data == "correlated" and cell.outputs > 1)
    ]


class Fault(NamedTuple):
    kinds: tuple[str, ...]  # the findings that name it
    applies: Callable[[Cell], bool] = lambda cell: True
    fewest: int = 8  # points that are enough


def states_errors(cell: Cell) -> bool:
    return cell.data in ("normal", "Student", "correlated", "censored")


FAULTS = {
    "Wrong shape": Fault(("trend",), fewest=30),
    "One outlier": Fault(("outlier",), fewest=30),
    "Three outliers": Fault(("outlier",), fewest=30),
    "Narrow prior": Fault(("prior",), fewest=30),
    "Idle parameter": Fault(("unlearnt",), fewest=30),
    "Redundant parameter": Fault(("unlearnt",), fewest=30),
    "Either sign": Fault(("modes",)),
    "Wide tolerance": Fault(("loose",), lambda cell: cell.rule != "Exact"),
    "σ five times too small": Fault(("noise",), states_errors),
    "Persistent errors": Fault(
        ("noise", "trend"), lambda cell: cell.data in ("certain", "normal", "unknown σ"), 300
    ),
    "Growing scatter": Fault(("noise",), lambda cell: cell.data == "unknown σ", 300),
}


def model_of(
    cell: Cell, curve: Callable[..., Array], size: float, fault: str
) -> Callable[..., Array]:
    """A second input scales the curve, and a second output is its mirror image in other units."""

    def model(x: Array, a: Any, b: Any, extra: Any = 1.0) -> Array:
        u, factor = (x, size) if cell.inputs == 1 else (x[:, 0], size * (0.8 + 0.4 * x[:, 1]))
        a = a * extra if fault == "Redundant parameter" else a + 0 * extra
        b = abs(b) if fault == "Either sign" else b
        first = factor * curve(u, a, b)
        return (
            first if cell.outputs == 1 else np.stack([first, 5 * factor * curve(1 - u, a, b)], -1)
        )

    return model


def errors_of(cell: Cell, fault: str, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Errors of a scale of 1."""
    if cell.data == "uniform":
        return rng.uniform(-1.7, 1.7, shape)
    errors = rng.standard_t(4, shape) if cell.data == "Student" else rng.standard_normal(shape)
    rho = 0.8 if fault == "Persistent errors" else CORRELATION if cell.data == "correlated" else 0
    for i in range(1, len(errors)):
        errors[i] = rho * errors[i - 1] + np.sqrt(1 - rho**2) * errors[i]
    return errors


def data_of(kind: str, x: Array, y: Array, sd: Array, limit: Array) -> bvm.Data:
    match kind:
        case "normal":
            return bvm.Data.normal(x, y, sd)
        case "unknown σ":
            return bvm.Data.normal(x, y, [stats.halfnorm(0, s) for s in np.ravel(y.std(axis=0))])
        case "uniform":
            return bvm.Data.uniform(x, y - 2 * sd, y + 2 * sd)
        case "Student":
            return bvm.Data.from_distribution(x, stats.t(4, y, sd))
        case "correlated":
            lags = np.abs(np.subtract.outer(range(len(y)), range(len(y))))
            covariance = np.outer(sd, sd) * CORRELATION**lags
            return bvm.Data.from_distribution(x, stats.multivariate_normal(y, covariance))
        case "counts":
            return bvm.Data.from_distribution(x, stats.gamma(y.round() + 1))
        case "censored":
            marks = np.where(y < limit, "<", "")
            return bvm.Data.normal(x, np.maximum(y, limit), sd, censored=marks)
    return bvm.Data.certain(x, y)


def fitted(cell: Cell, family: Family, fault: str, seed: int) -> bvm.Calibration:
    """As a new user might: wide priors, and 1.5 times the tolerance that seems to be needed."""
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, cell.points)
    x = x if cell.inputs == 1 else np.column_stack([x, rng.random(cell.points)])
    # Low counts could show no fault, and a tolerance that held them would truly be loose.
    size = 10.0 if cell.rule == "Exact" and cell.points > 8 and not fault else 2500.0
    truth = model_of(cell, family.right, size, "")(x, 1.0, 1.0)
    # The scatter is even or proportional, whatever the tolerance. One unknown σ must be even.
    grows = fault == "Growing scatter" or (cell.data != "unknown σ" and rng.random() < 0.5)
    sd = NOISE * (truth if grows else truth.mean(axis=0) + 0 * truth)
    y = truth + sd * errors_of(cell, fault, truth.shape, rng)
    y = rng.poisson(truth).astype(float) if cell.data == "counts" else y
    if "outlier" in fault:
        first = y.reshape(len(y), -1)[:, 0]
        first[rng.choice(len(y), 1 if fault == "One outlier" else 3, False)] += np.ptp(first)

    model = model_of(cell, family.wrong if fault == "Wrong shape" else family.right, size, fault)
    priors = {"a": stats.uniform(0.05, 4), "b": stats.uniform(0.05, 4)}
    reference = truth
    if fault == "Narrow prior":
        priors["b"] = stats.uniform(1.5, 3)
    elif fault == "Either sign":
        priors["b"] = stats.uniform(-4, 8)
    elif "parameter" in fault:
        priors["extra"] = stats.uniform(0.5, 1)
    unit = np.maximum(np.abs(y), 1 if cell.data == "counts" else 0)
    unit = unit if cell.tolerance == "relative" else truth.mean(axis=0) + 0 * y
    if fault in ("Wrong shape", "Narrow prior"):  # the closest of some draws from the priors
        curves = model(x, *(prior.rvs((1000, 1), random_state=rng) for prior in priors.values()))
        reference = min(curves, key=lambda curve: np.max(np.abs(curve - y) / unit))
    eps = 1.5 * np.max(np.abs(reference - y) / unit) * unit
    eps = 2 * np.max(np.abs(y - y.mean(axis=0)) / unit) * unit if fault == "Wide tolerance" else eps
    stated = sd / 5 if fault == "σ five times too small" else sd
    data = data_of(cell.data, x, y, stated, np.quantile(truth, 0.2, axis=0))
    budget = MORE_RUNS if "extra" in priors or fault == "Either sign" else RUNS
    options = {"seed": rng, "draws": DRAWS, "max_evaluations": budget, "progress": False}
    return bvm.calibrate(model, data, priors, RULES[cell.rule](eps), **options)


class Run(NamedTuple):
    cell: Cell
    fault: str
    kinds: list[str] | None  # None if the calibration itself found no agreement


def run(families: Sequence[Family], cell: Cell, fault: str, seed: int) -> Run:
    family = families[seed % len(families)]
    with warnings.catch_warnings(action="ignore"):
        try:
            fit = fitted(cell, family, fault, seed)
        except bvm.NoAgreementError:
            return Run(cell, fault, None)
        return Run(cell, fault, fit.check()["kind"].tolist())


def plan(share: float, seed: int) -> list[tuple[Cell, str, int]]:
    """A good fit in every cell, and each fault in a random sample of the cells, with seeds.

    Only a random `share` of all these cases is kept.
    """
    rng, cells = np.random.default_rng(seed), grid()
    cases = [(cell, "") for cell in cells]
    for fault, (_, applies, fewest) in FAULTS.items():
        for enough, count in (True, WITH_ENOUGH), (False, WITH_FEWER):
            chosen = [c for c in cells if applies(c) and (c.points >= fewest) == enough]
            picks = rng.choice(len(chosen), count) if chosen else ()
            cases += [(chosen[pick], fault) for pick in picks]
    seeded = [(*cases[i], int(rng.integers(2**32))) for i in rng.permutation(len(cases))]
    return seeded[: round(share * len(seeded))]


def rate(outcomes: Sequence[bool]) -> str:
    """A percentage with its standard error, which Jeffreys's prior keeps from 0, and the count."""
    if not (count := len(outcomes)):
        return ""
    error = stats.beta.std(sum(outcomes) + 0.5, count - sum(outcomes) + 0.5)
    return f"{100 * np.mean(outcomes):.0f} ± {100 * error:.0f} ({count})"


def false_alarms(done: Sequence[Run]) -> str:
    good, rows = [run for run in done if not run.fault and run.kinds is not None], []
    for axis in Cell._fields:
        for value in dict.fromkeys(filter(None, (getattr(cell, axis) for cell in grid()))):
            alarms = [bool(run.kinds) for run in good if getattr(run.cell, axis) == value]
            rows.append([axis.capitalize(), value, rate(alarms)])
    rows.append(["All", "", rate([bool(run.kinds) for run in good])])
    return table(["Axis", "Value", "False alarms, % (fits)"], rows)


def detections(done: Sequence[Run]) -> str:
    rows = []
    for name, fault in FAULTS.items():
        own = [run for run in done if run.fault == name and run.kinds is not None]
        hits = [(run.cell.points, bool(set(run.kinds or ()) & set(fault.kinds))) for run in own]
        enough = [hit for points, hit in hits if points >= fault.fewest]
        fewer = [hit for points, hit in hits if points < fault.fewest]
        extra = [bool(set(run.kinds or ()) - set(fault.kinds)) for run in own]
        rows.append([name, fault.fewest, rate(enough), rate(fewer), rate(extra)])
    header = ["Fault", "Points enough", "Found, % (fits)", "With fewer points", "Another kind too"]
    return table(header, rows)


# The claims


class Design(NamedTuple):
    """A polynomial fitted to `truth` at random x. Replicates share an error of sd `shared`."""

    levels: int
    degree: int = 1
    replicates: int = 1
    shared: float = 0.0
    limit: float = -np.inf
    tolerance: float | None = None  # None for Exact() with the true σ
    truth: Callable[[Array], Array] = lambda x: 1 + 2 * x


DESIGNS = {
    "A line, 19 points": Design(19),
    "A line through a curve": Design(19, tolerance=1.2, truth=lambda x: 1 + 2 * x + x**2),
    "7 levels in triplicate, with a shared error": Design(7, 1, 3, 0.3, tolerance=1.0),
    "40 points, 80 % below a limit": Design(40, limit=2.2, tolerance=0.4),
    "A cubic through 6 points": Design(6, 3, tolerance=0.3),
    "A parabola through 4 points": Design(4, 2),
}


def polynomial(x: Array, a: Any, b: Any, c: Any = 0.0, d: Any = 0.0) -> Array:
    return a + x * (b + x * (c + x * d))


def coverage(design: Design, seed: int) -> tuple[float, float] | None:
    """The level that is claimed, and the share of new measured values for which the claim holds."""
    rng = np.random.default_rng(seed)

    def measure(levels: int, replicates: int) -> tuple[Array, Array]:
        x = rng.uniform(-1, 1, levels).repeat(replicates)
        shared = rng.normal(0, design.shared, levels).repeat(replicates)
        return x, rng.normal(design.truth(x) + shared, 0.1)

    x, y = measure(design.levels, design.replicates)
    recorded, marks = np.maximum(y, design.limit), np.where(y < design.limit, "<", "")
    data, rule = bvm.Data.normal(x, recorded, 0.1, censored=marks), bvm.Exact()
    if design.tolerance:
        data, rule = bvm.Data.certain(x, recorded, censored=marks), bvm.Within(design.tolerance)
    priors = dict.fromkeys("abcd"[: design.degree + 1], stats.norm(0, 5))
    with warnings.catch_warnings(action="ignore"):
        fit = bvm.calibrate(polynomial, data, priors, rule, seed=seed, max_evaluations=MORE_RUNS)
        claim = claim_of(bvm.cross_validate(fit, progress=False), 0.9)
    if claim is None:
        return None
    x, y = measure(NEW_POINTS, 1)
    mean = polynomial(x, *fit.samples[list(priors)].mean())
    return claim.level, float(np.mean((np.abs(y - mean) <= claim.tolerance)[y >= design.limit]))


def claims(seeds: range) -> str:
    rows = []
    for name, design in DESIGNS.items():
        levels, held = np.transpose([made for seed in seeds if (made := coverage(design, seed))])
        share = f"{held.mean():.3f} ± {stats.sem(held):.3f}"
        rows.append([name, f"{len(held)} of {len(seeds)}", f"{levels.mean():.3f}", share])
    return table(["Data", "Claims made", "Mean level claimed", "Share that holds"], rows)


def seconds(points: int) -> float:
    """The processor time that cross-validation takes for a line."""
    x = np.linspace(-1, 1, points)
    data = bvm.Data.normal(x, np.random.default_rng(0).normal(1 + 2 * x, 0.1), 0.1)
    priors = dict.fromkeys("ab", stats.norm(0, 5))
    fit = bvm.calibrate(polynomial, data, priors, bvm.Exact(), seed=0, progress=False)
    start = time.process_time()
    bvm.cross_validate(fit, progress=False)
    return time.process_time() - start


def main() -> None:
    parser = argument_parser("checks", __doc__)
    parser.add_argument("--share", type=float, default=1.0)
    parser.add_argument("--seeds", type=int, default=CLAIM_SEEDS)
    parser.add_argument("--trial", action="store_true")
    options = parser.parse_args()
    families, seed, first = (TRIAL, 0, 0) if options.trial else (STUDY, 1, 1000)
    done = [run(families, *case) for case in plan(options.share, seed)]
    failed = sum(each.kinds is None for each in done)
    times = ", ".join(f"{seconds(points):.1f} s for {points:,}" for points in (300, 1000, 3000))
    blocks = {
        "findings": (
            f"From `--share {options.share:g}`: {len(done)} calibrations, less {failed} that found "
            f"no agreement.\n\n{false_alarms(done)}\n\n{detections(done)}"
        ),
        "claims": (
            f"{claims(range(first, first + options.seeds))}\n\n"
            f"The processor time of `cross_validate` on a line is {times} points."
        ),
    }
    print(*blocks.values(), sep="\n\n")
    if not options.trial:
        outcomes = (f"{' '.join(map(str, r.cell))}; {r.fault or 'Good'}; {r.kinds}" for r in done)
        save_results("checks", list(outcomes))
        for block, text in blocks.items():
            replace_block(block, text)


if __name__ == "__main__":
    main()
