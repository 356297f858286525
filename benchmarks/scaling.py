"""Time and memory against the number of data points, for a straight line under `Within`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .peers.runner import Runner
from .problems.cases import Array, Case
from .reports.records import Records

SIZES = (1_000, 10_000, 100_000)
EVALUATIONS = 1500  # the same at every size, so that only the number of points changes


class NoisyWithin(Case):
    def problem(self) -> tuple[Any, ...]:
        import bvmlib as bvm

        return *super().problem()[:3], bvm.Within(self.eps)


def line(x: Array, a: Any, b: Any) -> Array:
    return a + b * x


def line_case(kind: str, size: int) -> Case:
    """The posterior is the same share of the prior at every size."""
    x = np.linspace(-1, 1, size)
    if kind == "certain":
        y = line(x, 1, 2) + 0.05 * np.sin(100 * x)
        return Case(kind, line, x, y, {"a": (1, 0.2), "b": (2, 0.2)}, 0.1)
    y = np.random.default_rng(0).normal(line(x, 1, 2), 0.1)
    sd = 0.5 / np.sqrt(size)
    return NoisyWithin(kind, line, x, y, {"a": (1, sd), "b": (2, sd)}, 0.1, sigma=0.1)


def noisy_answer(size: int) -> float:
    """ln Z for the noisy line, on a grid of five prior standard deviations each way."""
    case = line_case("noisy", size)
    mean, sd = case.moments()
    grid, step = np.linspace(-5, 5, 51, retstep=True)
    terms = []
    for first in grid:
        u = np.column_stack([np.full_like(grid, first), grid])
        residual = np.abs(case.residuals(mean + sd * u)) / case.sigma
        half_width = case.eps / case.sigma
        each = np.log(special.ndtr(half_width - residual) - special.ndtr(-half_width - residual))
        terms.append(each.sum(axis=1) - (u**2).sum(axis=1) / 2)
    return float(special.logsumexp(terms) + np.log(step**2 / (2 * np.pi)))


def measure_scaling(records: Records, sizes: Sequence[int]) -> None:
    records.discard(lambda run: True)
    with Runner() as runner:
        for kind in ("certain", "noisy"):
            for size in sizes:
                case = partial(line_case, kind, size)
                run = runner.run("bvmlib", case, 0, 90, max_evaluations=EVALUATIONS)
                exact = {"answer": noisy_answer(size)} if kind == "noisy" and size <= 10_000 else {}
                records.add({"case": kind, "points": size} | run | exact)
