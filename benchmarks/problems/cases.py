"""The problems that every method is given. Needs none of the peers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import integrate, stats

from ..reports.page import ROOT

Array = NDArray[np.float64]
DATA = ROOT / "data"


@dataclass(frozen=True)
class Case:
    """A model, data and independent normal priors, given as (mean, sd).

    With certain data the rule is `Within(eps)`. With `sigma` it is `MeanError(eps)`.
    """

    title: str
    model: Callable[..., Array]
    x: Array
    y: Array
    normals: dict[str, tuple[float, float]]
    eps: float
    sigma: float | None = None
    vectorised: bool = True

    def problem(self) -> tuple[Any, ...]:
        """The model, data, priors and rule, as `bvm.calibrate` takes them."""
        import bvmlib as bvm

        priors = {name: stats.norm(*normal) for name, normal in self.normals.items()}
        if self.sigma is None:
            return self.model, bvm.Data.certain(self.x, self.y), priors, bvm.Within(self.eps)
        data = bvm.Data.normal(self.x, self.y, self.sigma)
        return self.model, data, priors, bvm.MeanError(self.eps)

    def moments(self) -> Array:
        """The priors' means and their standard deviations."""
        return np.array(list(self.normals.values()), dtype=float).T.copy()

    def residuals(self, points: Array) -> Array:
        """Model minus data, for one parameter set or for one in each row."""
        if points.ndim == 1:
            return self.model(self.x, *points) - self.y
        if self.vectorised:
            return self.model(self.x, *points.T[:, :, None]) - self.y
        return np.array([self.model(self.x, *point) for point in points]) - self.y


def monod(x: Array, mu_max: Any, k_s: Any) -> Array:
    return mu_max * x / (k_s + x)


def toy(x: Array, a1: Any, a2: Any, a3: Any, a4: Any, a5: Any, a6: Any) -> Array:
    return a1 + a2 * x * np.exp(-a3 * np.cos(a4 * x)) + a5 * np.sin(a6 * x)


def lap_joint(force: Array, m: Any, log10_kn: Any, k: Any) -> Array:
    """Energy lost in a cycle, at the smaller root z of 2F = kz - kn z^m. NaN if there is none."""
    kn = 10.0**log10_kn
    with np.errstate(all="ignore"):
        # Start where the force is rising and Newton's steps go straight to the nearest root.
        z = np.maximum(2 * force / k, np.where(m < 1, (kn / k) ** (1 / (1 - m)), 0))
        for _ in range(50):
            secant = kn * z ** (m - 1)
            slope = k - m * secant
            step = np.where(slope > 0, (2 * force - (k - secant) * z) / slope, np.nan)
            z = z + step
            if not (np.abs(step) > 1e-12 * z).any():
                break
        return kn * (m - 1) / (m + 1) * z ** (m + 1)


def rotate(rotation: Array, *parameters: Any) -> Array:
    a = np.array(parameters)
    return (a if a.ndim == 1 else a[:, :, 0].T) @ rotation.T


def logistic_ode(t: Array, log_rate: float, log_capacity: float, log_start: float) -> Array:
    """Logistic growth from an ODE solver, which takes one parameter set at a time."""
    rate, capacity, start = (float(np.exp(p)) for p in (log_rate, log_capacity, log_start))

    def slope(y: Array, _: float) -> float:
        size = y.item()
        return rate * size * (1 - size / capacity)

    return integrate.odeint(slope, start, t, rtol=1e-6, atol=1e-6)[:, 0]


def logistic(t: Array, log_rate: Any, log_capacity: Any, log_start: Any) -> Array:
    """The same curve in closed form. Only the data and the answer use it."""
    shortfall = np.expm1(log_capacity - log_start) * np.exp(-np.exp(log_rate) * t)
    return np.exp(log_capacity) / (1 + shortfall)


def _table(name: str) -> tuple[Array, Array]:
    x, y = pd.read_csv(DATA / f"{name}.csv").to_numpy(float).T[:2].copy()
    return x, y


def growth_case(eps: float) -> Case:
    normals = {"mu_max": (0.17, 0.025), "k_s": (47.5, 3.0)}
    return Case(f"Bacterial growth, ε = {eps}", monod, *_table("bacterial_growth"), normals, eps)


def lap_joint_case() -> Case:
    priors = pd.read_csv(DATA / "energy_dissipation_priors.csv")
    normals = {row.parameter: (row.mean, row.sd) for row in priors.itertuples()}
    return Case("Lap joint", lap_joint, *_table("energy_dissipation"), normals, 1e-3)


def toy_case() -> Case:
    normals = {f"a{i}": (9.0, 0.5) if i in (4, 6) else (0.0, 1.0) for i in range(1, 7)}
    return Case("Toy model", toy, *_table("toy_model"), normals, 0.7, sigma=0.5)


def box_case(size: int) -> Case:
    """y = Qa for a rotation Q, which stands in the place of x. The agreeing region is a box."""
    rotation, _ = np.linalg.qr(np.random.default_rng(size).standard_normal((size, size)))
    normals = {f"a{i}": (0.0, 1.0) for i in range(size)}
    title = f"Rotated box, {size} parameters"
    return Case(title, rotate, rotation, np.linspace(-1, 1, size), normals, 0.1)


def ode_case() -> Case:
    """Generated data: a logistic curve with a ripple of half the tolerance."""
    t = np.linspace(0, 10, 11)
    y = logistic(t, np.log(0.9), np.log(10), np.log(0.5)) + 0.05 * np.sin(2 * t)
    normals = {"log_rate": (0.0, 0.5), "log_capacity": (2.0, 0.5), "log_start": (-1.0, 1.0)}
    return Case("Logistic ODE", logistic_ode, t, y, normals, 0.1, vectorised=False)


CASES: dict[str, Callable[[], Case]] = {
    "growth-0.03": partial(growth_case, 0.03),
    "lap-joint": lap_joint_case,
    "growth-0.018": partial(growth_case, 0.018),
    "growth-0.0175": partial(growth_case, 0.0175),
    "toy": toy_case,
    "box-10": partial(box_case, 10),
    "box-20": partial(box_case, 20),
    "ode": ode_case,
}
