"""How often does check() find a fault or raise a false alarm? Does cross_validate's claim hold?

    python -m benchmarks.checks [--seeds N]

With --seeds nothing is saved. Otherwise the results go to docs/benchmarks.md.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import bvmlib as bvm

from .commands import argument_parser
from .problems.cases import Array
from .reports.page import replace_block, table

SEEDS, NEW_POINTS, LEVEL = 100, 2000, 0.9


class Setup(NamedTuple):
    """A true model with its data's x, their scatter, and a model of the wrong shape."""

    model: Callable[..., Array]
    truth: dict[str, float]
    x: Array
    scatter: Callable[[np.random.Generator, Array], Array]
    wrong: Callable[..., Array]
    unknown_noise: bool = False


def decay(t: Array, a: Any, b: Any) -> Array:
    return a * np.exp(-b * t)


def saturation(x: Array, a: Any, b: Any) -> Array:
    return a * x / (b + x)


def parabola(x: Array, a: Any, b: Any, c: Any) -> Array:
    return a * x**2 + b * x + c


TIMES = np.repeat([0.0, 5, 10, 20, 30, 45, 60, 90, 120], 3)
DECAY = decay, {"a": 10, "b": 0.045}, TIMES
SETUPS = {
    "Decay, normal scatter": Setup(
        *DECAY, lambda rng, y: rng.normal(y, 0.15), lambda t, a, b: a - b * t
    ),
    "Decay, 4 % scatter": Setup(
        *DECAY, lambda rng, y: y * rng.normal(1, 0.04, len(y)), lambda t, a, b: a - b * t
    ),
    "Saturation, uniform scatter": Setup(
        saturation,
        {"a": 5, "b": 2},
        np.linspace(0.5, 12, 12),
        lambda rng, y: rng.uniform(y - 0.06, y + 0.06),
        lambda x, a, b: a / 5 * np.sqrt(x) + b,
    ),
    "Parabola, unknown noise": Setup(
        parabola,
        {"a": 1, "b": 2, "c": 3},
        np.linspace(-2, 3, 20),
        lambda rng, y: rng.normal(y, 0.2),
        lambda x, a, b, c: a * np.abs(x) + b * x + c,
        unknown_noise=True,
    ),
}
FAULTS = ("none", "trend", "outlier", "two outliers", "prior", "unlearnt", "combination", "loose")
KINDS = {"two outliers": "outlier", "combination": "unlearnt"}


def fitted(setup: Setup, fault: str, seed: int) -> bvm.Calibration:
    """As a new user might: wide priors, and 1.5 times the tolerance that a good fit needs."""
    rng = np.random.default_rng([seed, FAULTS.index(fault)])
    model, y = setup.model, setup.scatter(rng, setup.model(setup.x, **setup.truth))
    priors = {name: stats.uniform(0, 4 * value) for name, value in setup.truth.items()}
    if fault == "trend":
        model = setup.wrong
    elif "outlier" in fault:
        y[rng.choice(len(y), 2 if fault == "two outliers" else 1, replace=False)] += np.ptp(y)
    elif fault == "prior":
        priors["b"] = stats.uniform(2 * setup.truth["b"], 4 * setup.truth["b"])
    elif fault in ("unlearnt", "combination"):
        priors["extra"] = stats.uniform(0.5, 1)

        def model(x: Array, extra: Any, a: Any, **others: Any) -> Array:
            return setup.model(x, a * extra if fault == "combination" else a + 0 * extra, **others)

    if setup.unknown_noise and fault != "loose":
        data, rule = bvm.Data.normal(setup.x, y, stats.halfnorm(0, y.std())), bvm.Exact()
    else:
        draws = {name: prior.rvs((3000, 1), random_state=rng) for name, prior in priors.items()}
        reached = np.abs(model(setup.x, **draws) - y).max(axis=1).min()
        if fault in ("none", "unlearnt", "combination"):  # a few draws do not come this close
            reached = np.abs(setup.model(setup.x, **setup.truth) - y).max()
        eps = 0.6 * np.ptp(y) if fault == "loose" else 1.5 * reached
        data, rule = bvm.Data.certain(setup.x, y), bvm.Within(eps)
    return bvm.calibrate(model, data, priors, rule, seed=seed, draws=1000, max_evaluations=6000)


def is_found(name: str, fault: str, seed: int) -> bool:
    """Whether the fault's kind is among the findings; for no fault, whether any is."""
    with warnings.catch_warnings(action="ignore"):
        kinds = set(fitted(SETUPS[name], fault, seed).check()["kind"])
    return bool(kinds) if fault == "none" else KINDS.get(fault, fault) in kinds


def held(name: str, fault: str, seed: int) -> float:
    """The share of new points, at the data's own x, that stay within the claimed tolerance."""
    setup, rng = SETUPS[name], np.random.default_rng([seed, 99])
    with warnings.catch_warnings(action="ignore"):
        fit = fitted(setup, fault, seed)
        claimed = bvm.cross_validate(fit).tolerance(LEVEL)
    rows = rng.integers(len(setup.x), size=NEW_POINTS)
    new = setup.scatter(rng, setup.model(setup.x, **setup.truth)[rows])
    return float(np.mean(np.abs(new - fit.envelope()[1][rows]) <= claimed))


def rows(name: str, seeds: int) -> tuple[list[str], list[str]]:
    found = [np.mean([is_found(name, fault, seed) for seed in range(seeds)]) for fault in FAULTS]
    shares = [[held(name, fault, seed) for seed in range(seeds)] for fault in ("none", "trend")]
    claims = [f"{np.mean(each):.3f} ± {stats.sem(each):.3f}" for each in shares]
    return [name, *(f"{share:.0%}" for share in found)], [name, str(len(SETUPS[name].x)), *claims]


def main() -> None:
    parser = argument_parser("checks", __doc__)
    parser.add_argument("--seeds", type=int)
    seeds = parser.parse_args().seeds
    with ProcessPoolExecutor(2) as pool:
        findings, claims = zip(*pool.map(rows, SETUPS, [seeds or SEEDS] * len(SETUPS)), strict=True)
    blocks = {
        "findings": table(["Problem", "False alarm", *map(str.capitalize, FAULTS[1:])], findings),
        "claims": table(["Problem", "Points", "The right model", "The wrong model"], claims),
    }
    for block, text in blocks.items():
        print(text)
        if not seeds:
            replace_block(block, text)


if __name__ == "__main__":
    main()
