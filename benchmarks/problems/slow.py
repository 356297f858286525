"""Problems for the emulator, with answers that are found without bvmlib.

The models are fast, since a study counts calls and does not time them. The answers are kept in
results/slow_answers.json, which `python -m benchmarks.problems.slow` regenerates in two minutes.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from ..peers import scores
from ..reports.page import RESULTS
from . import cases
from .answers import adapted_proposal, agrees, answer
from .cases import Array, Case, logistic

SAVED = RESULTS / "slow_answers.json"


@dataclass(frozen=True)
class Smooth(Case):
    """Ordinary Bayesian regression: `Exact()` with normal data. `eps` is not used."""

    def problem(self) -> tuple[Any, ...]:
        import bvmlib as bvm

        return *super().problem()[:3], bvm.Exact()

    def log_likelihood(self, points: Array) -> Array:
        return stats.norm.logpdf(self.residuals(points), 0, self.sigma).sum(axis=-1)


class Truth(NamedTuple):
    """ln Z with its error, and each parameter's posterior mean and standard deviation."""

    log_evidence: float
    error: float
    means: list[float]
    sds: list[float]


def lotka_volterra(x: Array, *logs: Any) -> Array:
    """ln of the prey at the first half of x, then of the predators. Both halves are t = 0, 1, …"""
    birth, eaten, death, fed = np.exp(logs[:4])

    def slope(y: Array) -> Array:
        prey, predators = np.exp(y)
        return np.array([birth - eaten * predators, fed * prey - death])

    path, step = [np.array(logs[4:], dtype=float)], 0.25
    with np.errstate(all="ignore"):
        for _ in range(4 * (len(x) // 2 - 1)):  # Runge–Kutta
            y = path[-1]
            first = slope(y)
            second = slope(y + step / 2 * first)
            third = slope(y + step / 2 * second)
            path.append(y + step / 6 * (first + 2 * second + 2 * third + slope(y + step * third)))
    return np.hstack([y[species] for species in (0, 1) for y in path[::4]])


def warp(rotation: Array, *parameters: Any) -> Array:
    """A rotation, after which each output is made nonlinear and coupled to the one before it."""
    u = cases.rotate(rotation, *parameters)
    return u + 0.3 * np.sin(u) + 0.3 * np.tanh(np.roll(u, 1, axis=-1)) ** 2


def decays(t: Array, share: Any, log_first: Any, log_second: Any) -> Array:
    """Two decays, which give the same curve when they change places."""
    first = special.expit(share)
    return first * np.exp(-np.exp(log_first) * t) + (1 - first) * np.exp(-np.exp(log_second) * t)


def wave(t: Array, height: Any, frequency: Any) -> Array:
    return height * np.cos(frequency * t)


def peaks(t: Array, first: Any, second: Any) -> Array:
    return np.exp(-((t - first) ** 2)) + np.exp(-((t - second) ** 2))


def bump(t: Array, a: Any, b: Any, c: Any) -> Array:
    """A parabola whose slope is a, except in a narrow stretch where it rises to the data's too."""
    return (a + 2.5 * np.exp(-(((a + 1.2) / 0.5) ** 2))) * t + b * t**2 + c


def jumping(t: Array, log_rate: Any, log_capacity: Any, log_start: Any) -> Array:
    return logistic(t, log_rate, log_capacity, log_start) + 0.06 * (log_rate > -0.1)


def failing(t: Array, log_rate: Any, log_capacity: Any, log_start: Any) -> Array:
    curve = logistic(t, log_rate, log_capacity, log_start)
    return np.where((log_start > -0.72) & (log_start < -0.69), np.nan, curve)


def rounded(t: Array, log_rate: Any, log_capacity: Any, log_start: Any) -> Array:
    return np.round(logistic(t, log_rate, log_capacity, log_start) / 0.05) * 0.05


def noisy(t: Array, log_rate: Any, log_capacity: Any, log_start: Any) -> Array:
    """Noise like an adaptive solver's: repeatable, but uncorrelated between nearby parameters."""
    phase = 1e4 * (log_rate + 2**0.5 * log_capacity + 3**0.5 * log_start) * np.sqrt(t + 2)
    return logistic(t, log_rate, log_capacity, log_start) + 0.03 * np.sin(phase)


def logistic_case(title: str = "Logistic ODE", model: Callable[..., Array] = logistic) -> Case:
    return replace(cases.ode_case(), title=title, model=model, vectorised=True)


def smooth_case() -> Case:
    case = logistic_case()
    return Smooth("Logistic, smooth likelihood", logistic, case.x, case.y, case.normals, 0.0, 0.1)


def lotka_volterra_case() -> Case:
    """Generated data: one cycle and a half, with a ripple of half the tolerance."""
    x = np.tile(np.arange(16.0), 2)
    y = lotka_volterra(x, *np.log([0.55, 0.028, 0.8, 0.024, 33, 6])) + 0.1 * np.sin(np.arange(32))
    centres = {"birth": 0.7, "eaten": 0.035, "death": 0.7, "fed": 0.03, "prey": 25, "predators": 8}
    normals = {f"log_{name}": (float(np.log(value)), 0.4) for name, value in centres.items()}
    return Case("Lotka–Volterra", lotka_volterra, x, y, normals, 0.2)


def warped_case(size: int) -> Case:
    return replace(cases.box_case(size), title=f"Warped box, {size} parameters", model=warp)


def two_modes_case() -> Case:
    t = np.geomspace(0.1, 10, 10)
    normals = {"share": (0.0, 1.0), "log_first": (0.0, 1.0), "log_second": (-0.4, 1.0)}
    return Case("Two modes", decays, t, decays(t, 0.5, 0.9, -1.4), normals, 0.01)


def aliased_case() -> Case:
    """Sampled once a second, frequencies of 2 and 2π − 2 look alike. The prior favours 2."""
    t = np.arange(6.0)
    normals = {"height": (1.0, 0.3), "frequency": (2.4, 0.9)}
    return Case("A small second mode", wave, t, wave(t, 1.1, 2.0), normals, 0.1)


def peaks_case() -> Case:
    """Two peaks can change places, and no slope leads from one mode to the other."""
    t = np.linspace(-4, 4, 17)
    normals = {"first": (0.0, 1.5), "second": (0.3, 1.5)}
    return Case("Two peaks", peaks, t, peaks(t, -1, 1.5), normals, 0.05)


def bump_case() -> Case:
    t = np.linspace(0, 2, 8)
    normals = dict.fromkeys("abc", (0.0, 1.0))
    return Case("Modes on a narrow bump", bump, t, bump(t, 1, 0.3, 0.2), normals, 0.05)


TARGETS: dict[str, Callable[[], Case]] = {
    "growth-0.03": partial(cases.growth_case, 0.03),
    "growth-0.018": partial(cases.growth_case, 0.018),
    "lap-joint": cases.lap_joint_case,
    "ode": logistic_case,
    "smooth": smooth_case,
    "lotka-volterra": lotka_volterra_case,
    "warped-10": partial(warped_case, 10),
}

# Models that are not smooth, or have several modes: here a run must be right or warn.
HARD: dict[str, Callable[[], Case]] = {
    "two-modes": two_modes_case,
    "aliased": aliased_case,
    "peaks": peaks_case,
    "bump": bump_case,
    "toy": cases.toy_case,
    "jump": partial(logistic_case, "A jump", jumping),
    "failing": partial(logistic_case, "A solver that fails", failing),
    "rounded": partial(logistic_case, "Rounded output", rounded),
    "noisy": partial(logistic_case, "Noisy output", noisy),
}


@cache
def truth(name: str) -> Truth:
    """The independent answer to the case of this name."""
    return Truth(**json.loads(SAVED.read_text(encoding="utf-8"))[name])


def log_score(case: Case, points: Array) -> Array:
    """A graded ln L with the same evidence as the case's rule."""
    smooth = isinstance(case, Smooth)
    return case.log_likelihood(points) if smooth else scores.log_score(case, points)


def solve(case: Case, rng: np.random.Generator, size: int = 20_000) -> Truth:
    """Importance sampling. The graded score only shapes the proposal, and never enters Z."""
    mean, sd = case.moments()
    propose = adapted_proposal(case, log_score, rng, rounds=25, size=size)

    def batch() -> Array:
        u, log_ratio = propose(size)
        points = mean + sd * u
        weights = np.exp(log_ratio) * _likelihood(case, points, rng) / size
        return weights @ np.column_stack([np.ones(size), points, points**2])

    sums = np.array([batch() for _ in range(50)])
    evidence = sums[:, 0].mean()
    means, squares = np.split(sums[:, 1:].mean(axis=0) / evidence, 2)
    found = np.log(evidence), stats.sem(sums[:, 0]) / evidence, means, np.sqrt(squares - means**2)
    return Truth(*(np.round(value, 6).tolist() for value in found))


def _likelihood(case: Case, points: Array, rng: np.random.Generator) -> Array:
    if isinstance(case, Smooth):
        return np.exp(case.log_likelihood(points))
    return agrees(case, points, rng)


def main() -> None:
    found = {
        name: solve(make(), np.random.default_rng(0))._asdict()
        for name, make in (TARGETS | HARD).items()
    }
    toy = answer("toy")  # it has too many modes for the mixture here to give ln Z well
    found["toy"] |= {"log_evidence": round(toy.log_evidence, 6), "error": round(toy.error, 6)}
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(row)}" for name, row in found.items())
    SAVED.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
    print(lines)


if __name__ == "__main__":
    main()
