"""Four published problems, written as a user would write them.

Each function takes the folder that holds their data, which are not part of this repository, and
returns the model, data, priors and rule. docs/benchmarks.md names the sources.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, signal, stats

import bvmlib as bvm

from .cases import Array

Problem = tuple[Any, ...]

# By tolerance: ln Z with its error, and (mean, sd) of two parameters, from 131,072 Sobol points.
HYMOD_ANSWERS = {
    9: ((-3.92, 0.02), {"cmax": (207, 45), "kq": (0.51, 0.15)}),
    8: ((-7.064, 0.008), {"cmax": (197, 19), "kq": (0.54, 0.08)}),
}


def kidiq(folder: Path) -> Problem:
    """Children's test scores against their mothers' IQ, with unknown noise."""
    data = bvm.read_data(
        folder / "kidiq" / "data.csv", x="mom_iq", y="kid_score", sigma=stats.halfcauchy(0, 2.5)
    )
    priors = {"intercept": stats.uniform(-500, 1000), "slope": stats.uniform(-10, 20)}
    return lambda iq, intercept, slope: intercept + slope * iq, data, priors, bvm.Exact()


def eight_schools(folder: Path) -> Problem:
    """Coaching effects that are drawn from one population, with a vector parameter."""
    data = bvm.read_data(folder / "eight_schools" / "data.csv", x="school", y="y", sigma="sigma")
    priors = {
        "z": stats.norm(np.zeros(8), 1),
        "mu": stats.norm(0, 5),
        "tau": stats.halfcauchy(0, 5),
    }
    return lambda school, z, mu, tau: mu + tau * z, data, priors, bvm.Exact()


def lotka_volterra(folder: Path) -> Problem:
    """Hare and lynx pelts: an ODE with two outputs, each with its own unknown noise."""

    def log_counts(
        t: Array, alpha: float, beta: float, gamma: float, delta: float, hare0: float, lynx0: float
    ) -> Any:
        def rates(logs: Array, _: float) -> list[float]:
            hare, lynx = np.exp(logs)
            return [alpha - beta * lynx, delta * hare - gamma]

        with warnings.catch_warnings(action="ignore", category=integrate.ODEintWarning):
            logs, report = integrate.odeint(
                rates, np.log([hare0, lynx0]), t, rtol=1e-5, atol=1e-5, full_output=True
            )
        if report["message"] != "Integration successful.":
            return np.nan
        return {"hare": logs[:, 0], "lynx": logs[:, 1]}

    def positive(mean: float, sd: float) -> Any:
        return stats.truncnorm(-mean / sd, np.inf, mean, sd)

    table = pd.read_csv(folder / "lotka_volterra" / "data.csv")
    noise = stats.lognorm(1, scale=np.exp(-1))
    data = bvm.Data.normal(table["t"], np.log(table[["hare", "lynx"]]), [noise, noise])
    priors = {
        "alpha": positive(1, 0.5),
        "beta": positive(0.05, 0.05),
        "gamma": positive(1, 0.5),
        "delta": positive(0.05, 0.05),
        "hare0": stats.lognorm(1, scale=10),
        "lynx0": stats.lognorm(1, scale=10),
    }
    return log_counts, data, priors, bvm.Exact()


def hymod(folder: Path, eps: float = 9) -> Problem:
    """A catchment that steps through five years of weather. The first has no discharge."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of that first year
        data = bvm.read_data(
            folder / "hymod" / "data.csv", x=["rain_mm", "pet_mm"], y="discharge_l_per_s"
        )
    priors = {
        "cmax": stats.uniform(1, 499),
        "bexp": stats.uniform(0.1, 1.9),
        "alpha": stats.uniform(0.1, 0.89),
        "ks": stats.uniform(0.001, 0.099),
        "kq": stats.uniform(0.1, 0.89),
    }
    return discharge, data, priors, bvm.RmsError(eps)


def discharge(
    weather: Array, cmax: float, bexp: float, alpha: float, ks: float, kq: float
) -> Array:
    """HYMOD, in litres a second."""
    cmax, power = float(cmax), float(bexp) + 1
    capacity, soil, runoff = cmax / power, 0.0, []
    for rain, evaporation in weather.tolist():
        spilt = 0.0
        if rain:
            height = cmax * (1 - max(1 - soil / capacity, 0) ** (1 / power))
            wetter = capacity * (1 - max(1 - (height + rain) / cmax, 0) ** power)
            spilt, soil = max(rain - (wetter - soil), 0), wetter
        runoff.append(spilt)
        soil = max(soil - evaporation * soil / capacity, 0)

    def store(inflow: Array, rate: float) -> Array:
        return signal.lfilter([rate], [1, rate - 1], inflow)

    flow = np.array(runoff)
    quick = store(store(store(alpha * flow, kq), kq), kq)
    return (store((1 - alpha) * flow, ks) + quick) * 1.783e6 / 86_400
