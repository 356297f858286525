"""Problems for the emulator, with answers that are found without bvmlib.

The models are fast, since a study counts calls and does not time them. The answers are kept in
results/slow_answers.json, which `python -m benchmarks.problems.slow` regenerates in two minutes.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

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


@dataclass(frozen=True)
class AnyPriors(Case):
    """A case whose `priors` need not be normal. Its points are their normal scores.

    With `sigma` the rule is `Exact()`.
    """

    priors: dict[str, Any] = field(default_factory=dict)

    def problem(self) -> tuple[Any, ...]:
        import bvmlib as bvm

        model, data, _, rule = super().problem()
        return model, data, self.priors, rule if self.sigma is None else bvm.Exact()

    def parameters(self, points: Array) -> Array:
        shares = special.ndtr(points).T
        return np.array([p.ppf(u) for p, u in zip(self.priors.values(), shares, strict=True)]).T

    def residuals(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(super().residuals(self.parameters(points)), nan=1e100)

    log_likelihood = Smooth.log_likelihood


def any_priors(
    title: str,
    model: Callable[..., Array],
    x: Any,
    y: Any,
    priors: dict[str, Any],
    eps: float = 0.0,
    sigma: float | None = None,
) -> Case:
    x, y, normals = np.array(x, float), np.array(y, float), dict.fromkeys(priors, (0.0, 1.0))
    return AnyPriors(title, model, x, y, normals, eps, sigma, priors=priors)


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


def rise_and_fall(t: Array, a: Any, k: Any) -> Array:
    return a * t / (1 + a * t) * np.exp(-k * t)


def exponential(t: Array, start: Any, rate: Any) -> Array:
    return start * np.exp(rate * t)


def power_law(t: Array, factor: Any, power: Any) -> Array:
    return factor * t**power


def gompertz(t: Array, delay: Any, rate: Any) -> Array:
    return np.exp(-delay * np.exp(-rate * t))


def arrhenius(kelvin: Array, rate: Any, energy: Any) -> Array:
    """The rate is that at 350 K, and the energy is in units of 1000 K."""
    return rate * np.exp(1000 * energy * (1 / 350 - 1 / kelvin))


def hill(dose: Array, top: Any, half: Any, power: Any) -> Array:
    return top / (1 + (half / dose) ** power)


def reversible(t: Array, forward: Any, back: Any) -> Array:
    """The share that has reacted in A ⇌ B."""
    return -forward / (forward + back) * np.expm1(-(forward + back) * t)


def step(output: Array, a: Any, b: Any, height: float = 0.15) -> Array:
    return np.where(output == 0, a + height * (a > 0.55), b)


def step_down(output: Array, a: Any, b: Any) -> Array:
    """The step brings back into agreement a stretch that a smooth model would leave out."""
    return step(output, a, b, -0.08)


def oblique_step(t: Array, slope: Any, level: Any) -> Array:
    return slope * t + level + 0.1 * (slope + level > 0.82)


def oral_dose(t: Array, absorption: Any, elimination: Any) -> Array:
    """The share of a dose that is in the blood, by Bateman's function."""
    slower, gap = np.minimum(absorption, elimination), np.abs(absorption - elimination)
    return absorption * t * np.exp(-slower * t) * special.exprel(-gap * t)


def damped(t: Array, height: Any, decay: Any, frequency: Any) -> Array:
    return height * np.exp(-decay * t) * np.cos(frequency * t)


def cole(frequency: Array, strength: Any, time: Any, power: Any) -> Array:
    """The real part of a Cole–Cole relaxation."""
    return np.real(strength / (1 + (1j * frequency * time) ** power))


def friction(force: Array, grip: Any, mass: Any) -> Array:
    """A block's acceleration. Once it slips, its friction falls by a fifth."""
    return np.where(force > grip, (force - 0.8 * grip) / mass, 0.0)


def ripple(size: int) -> Array:
    """Stands in for noise, between −1 and 1."""
    return np.sin(7 * np.arange(size) ** 1.3 + 1)


def tight_case(
    title: str,
    model: Callable[..., Array],
    x: Array,
    true: tuple[float, float],
    noise: float,
    priors: dict[str, Any],
    factor: float = 1.05,
) -> Case:
    """Generated data, at a `factor` times the smallest tolerance."""
    y = model(x, *true) + noise * ripple(len(x))
    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-9, "fatol": 1e-11}}
    least = optimize.minimize(lambda p: np.abs(model(x, *p) - y).max(), true, **options).fun
    return any_priors(title, model, x, y, priors, eps=float(f"{factor * least:.4g}"))


def exponential_case() -> Case:
    priors = {"start": stats.norm(2, 1), "rate": stats.norm(0.2, 0.2)}
    return tight_case("Exponential growth", exponential, np.arange(11.0), (2, 0.3), 0.5, priors, 2)


def tight_power_case() -> Case:
    priors = {"factor": stats.norm(1.5, 1), "power": stats.norm(1, 0.5)}
    return tight_case("Tight power law", power_law, np.linspace(0.5, 5, 10), (2, 0.7), 0.1, priors)


def tight_gompertz_case() -> Case:
    priors = {"delay": stats.lognorm(0.7, scale=3), "rate": stats.uniform(0, 2)}
    return tight_case("Tight Gompertz curve", gompertz, np.arange(10.0), (5, 0.6), 0.02, priors)


def tight_arrhenius_case() -> Case:
    priors = {"rate": stats.lognorm(1), "energy": stats.uniform(1, 7)}
    kelvin = np.linspace(300, 400, 9)
    return tight_case("Tight Arrhenius law", arrhenius, kelvin, (1.5, 4), 0.1, priors)


def decades_case(title: str = "Twelve decades", eps: float = 0, sigma: float | None = 0.02) -> Case:
    priors = dict.fromkeys("ak", stats.loguniform(1e-10, 100))
    x, y = [1, 3, 10, 30], [0.33, 0.56, 0.68, 0.52]
    return any_priors(title, rise_and_fall, x, y, priors, eps, sigma)


def monod_decades_case() -> Case:
    """Flat over half of the priors, and up to 100,000 times the data over the rest."""
    priors = dict.fromkeys(["mu_max", "k_s"], stats.loguniform(1e-5, 1e5))
    x, y = [0.5, 1, 2, 5, 10, 20], [0.41, 0.64, 1.02, 1.41, 1.69, 1.8]
    return any_priors("Monod, ten decades", cases.monod, x, y, priors, sigma=0.04)


def hill_case() -> Case:
    priors = {"top": stats.uniform(0, 2), "half": stats.loguniform(1e-6, 1e6)}
    priors["power"] = stats.lognorm(0.5)
    dose = np.geomspace(0.1, 100, 8)
    y = hill(dose, 0.9, 4, 1.3) + 0.03 * ripple(8)
    return any_priors("Hill curve, twelve decades", hill, dose, y, priors, sigma=0.03)


def reversible_case() -> Case:
    """It has more outputs than the emulator keeps principal components."""
    priors = dict.fromkeys(["forward", "back"], stats.loguniform(1e-6, 1e3))
    t = np.linspace(0.5, 30, 60)
    y = reversible(t, 0.12, 0.05) + 0.02 * ripple(60)
    return any_priors("Reversible reaction, nine decades", reversible, t, y, priors, eps=0.04)


def step_case(title: str = "A step", model: Callable[..., Array] = step) -> Case:
    normals = dict.fromkeys("ab", (0.0, 1.0))
    return Case(title, model, np.arange(2.0), np.array([0.5, 0]), normals, 0.1)


def oblique_step_case() -> Case:
    t, priors = np.linspace(-1, 1, 6), dict.fromkeys(["slope", "level"], stats.norm())
    return any_priors("An oblique step", oblique_step, t, 0.5 * t + 0.3, priors, sigma=0.08)


def oral_dose_case() -> Case:
    priors = dict.fromkeys(["absorption", "elimination"], stats.loguniform(1e-5, 1e3))
    t = np.array([0.25, 0.5, 1, 2, 4, 8, 12, 24])
    y = oral_dose(t, 1.1, 0.15) + 0.02 * ripple(8)
    return any_priors("Oral dose, eight decades*", oral_dose, t, y, priors, sigma=0.02)


def damped_case() -> Case:
    priors = {"height": stats.uniform(0, 3), "decay": stats.expon(), "frequency": stats.gamma(4)}
    t = np.linspace(0, 4, 15)
    y = damped(t, 1.4, 0.5, 3) + 0.04 * ripple(15)
    return any_priors("Damped oscillation*", damped, t, y, priors, eps=0.07)


def cole_case() -> Case:
    priors = {"strength": stats.lognorm(1, scale=3), "time": stats.loguniform(1e-9, 10)}
    priors["power"] = stats.uniform(0.3, 0.7)
    frequency = np.geomspace(10, 1e5, 12)
    y = cole(frequency, 5, 2e-3, 0.75) + 0.08 * ripple(12)
    return any_priors("Cole–Cole, ten decades*", cole, frequency, y, priors, sigma=0.08)


def friction_case() -> Case:
    priors = {"grip": stats.uniform(0, 8), "mass": stats.lognorm(0.7, scale=3)}
    force = np.arange(1.0, 11)
    y = friction(force, 3.9, 2) + 0.2 * ripple(10)
    return any_priors("Static friction*", friction, force, y, priors, sigma=0.25)


TARGETS: dict[str, Callable[[], Case]] = {
    "growth-0.03": partial(cases.growth_case, 0.03),
    "growth-0.018": partial(cases.growth_case, 0.018),
    "lap-joint": cases.lap_joint_case,
    "ode": logistic_case,
    "smooth": smooth_case,
    "lotka-volterra": lotka_volterra_case,
    "warped-10": partial(warped_case, 10),
}

# Smooth models that are wild or flat over much of their priors, or have very little room to agree.
AWKWARD: dict[str, Callable[[], Case]] = {
    "exponential": exponential_case,
    "tight-power": tight_power_case,
    "tight-gompertz": tight_gompertz_case,
    "tight-arrhenius": tight_arrhenius_case,
    "decades": decades_case,
    "decades-within": partial(decades_case, "Twelve decades, ε = 0.04", 0.04, None),
    "decades-monod": monod_decades_case,
    "decades-hill": hill_case,
    "decades-reversible": reversible_case,
}

# A star marks a case that was first run after the emulator's code was settled.
UNTUNED: dict[str, Callable[[], Case]] = {
    "oral-dose": oral_dose_case,
    "damped": damped_case,
    "cole": cole_case,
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
    "step": step_case,
    "step-down": partial(step_case, "A step down", step_down),
    "step-oblique": oblique_step_case,
    "friction": friction_case,
}

CASES = TARGETS | AWKWARD | UNTUNED | HARD


@cache
def truth(name: str) -> Truth:
    """The independent answer to the case of this name."""
    return Truth(**json.loads(SAVED.read_text(encoding="utf-8"))[name])


def log_score(case: Case, points: Array) -> Array:
    """A graded ln L with the same evidence as the case's rule."""
    return case.log_likelihood(points) if _is_exact(case) else scores.log_score(case, points)


def solve(case: Case, rng: np.random.Generator, size: int = 20_000) -> Truth:
    """Importance sampling. The graded score only shapes the proposal, and never enters Z."""
    mean, sd = case.moments()
    propose = adapted_proposal(case, log_score, rng, rounds=25, size=size)

    def batch() -> Array:
        u, log_ratio = propose(size)
        points = mean + sd * u
        weights = np.exp(log_ratio) * _likelihood(case, points, rng) / size
        if isinstance(case, AnyPriors):
            points = np.nan_to_num(case.parameters(points), posinf=0, neginf=0)  # of no weight
        return weights @ np.column_stack([np.ones(size), points, points**2])

    sums = np.array([batch() for _ in range(50)])
    evidence = sums[:, 0].mean()
    means, squares = np.split(sums[:, 1:].mean(axis=0) / evidence, 2)
    found = np.log(evidence), stats.sem(sums[:, 0]) / evidence, means, np.sqrt(squares - means**2)
    return Truth(*(np.round(value, 6).tolist() for value in found))


def _is_exact(case: Case) -> bool:
    return isinstance(case, Smooth | AnyPriors) and case.sigma is not None


def _likelihood(case: Case, points: Array, rng: np.random.Generator) -> Array:
    if _is_exact(case):
        return np.exp(case.log_likelihood(points))
    return agrees(case, points, rng)


def main() -> None:
    found = {
        name: solve(make(), np.random.default_rng(0))._asdict() for name, make in CASES.items()
    }
    toy = answer("toy")  # it has too many modes for the mixture here to give ln Z well
    found["toy"] |= {"log_evidence": round(toy.log_evidence, 6), "error": round(toy.error, 6)}
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(row)}" for name, row in found.items())
    SAVED.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
    print(lines)


if __name__ == "__main__":
    main()
