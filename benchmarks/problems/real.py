"""Published problems, written as a user would write them.

Each function takes the folder that holds their data, which are not part of this repository, and
returns the model, data, priors and rule. docs/benchmarks.md names the sources.
"""

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, signal, sparse, stats

import bvmlib as bvm

from .cases import Array

Problem = tuple[Any, ...]

# By tolerance: ln Z with its error, and (mean, sd) of two parameters, from 131,072 Sobol points.
HYMOD_ANSWERS = {
    9: ((-3.92, 0.02), {"cmax": (207, 45), "kq": (0.51, 0.15)}),
    8: ((-7.064, 0.008), {"cmax": (197, 19), "kq": (0.54, 0.08)}),
}
BOEHM_LOG_EVIDENCE = -169.825  # by importance sampling
CRAUSTE_BEST_LOG_LIKELIHOOD = -191.0  # the published optimum; a broad false one lies at -292
# The smallest factor on the experiments' bounds, by the targets that are left out.
GRI_MECH_TOLERANCES = {(): 1.36443, ("f4", "f5"): 0.85725}


def solve(rates: Callable[..., Any], start: Any, t: Array, rtol: float, atol: float) -> Array:
    """An ODE's states at times t, which start at 0. They are NaN if the solver fails."""
    with warnings.catch_warnings(action="ignore", category=integrate.ODEintWarning):
        states, report = integrate.odeint(rates, start, t, rtol=rtol, atol=atol, full_output=True)
    return states if report["message"] == "Integration successful." else states * np.nan


def log_uniform_priors(path: Path) -> dict[str, Any]:
    return {row.name: stats.loguniform(row.low, row.high) for row in pd.read_csv(path).itertuples()}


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

        logs = solve(rates, np.log([hare0, lynx0]), t, rtol=1e-5, atol=1e-5)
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


def gri_mech(folder: Path, without: tuple[str, ...] = ()) -> Problem:
    """Methane combustion: 102 rate factors, and quadratic models of 77 experiments with bounds."""
    targets = pd.read_csv(folder / "gri_mech" / "data.csv", index_col="target").drop(list(without))
    terms = pd.read_csv(folder / "gri_mech" / "terms.csv").query("target not in @without")
    count = len(pd.read_csv(folder / "gri_mech" / "parameters.csv"))
    # A row for each target and first factor, and a column for each second factor. Factor 0 is 1.
    rows = targets.index.get_indexer(terms["target"]) * (count + 1) + terms["i"] + 1
    shape = (len(targets) * (count + 1), count + 1)
    coefficients = sparse.csr_array((terms["coefficient"], (rows, terms["j"] + 1)), shape)

    def quadratics(target: Array, a: Array) -> Array:
        factors = np.r_[1, a]
        return (coefficients @ factors).reshape(len(target), -1) @ factors

    low, high = targets["low"].to_numpy(), targets["high"].to_numpy()
    data = bvm.Data.certain(np.arange(len(targets)), (low + high) / 2)
    priors = {"a": stats.uniform(np.full(count, -1.0), 2)}
    return quadratics, data, priors, bvm.Within((high - low) / 2)


def boehm(folder: Path) -> Problem:
    """STAT5 dimerisation: a stiff ODE with six rates, and an unknown σ for each of 3 outputs."""
    table = pd.read_csv(folder / "boehm" / "data.csv", index_col="time")
    priors = log_uniform_priors(folder / "boehm" / "parameters.csv")
    noise = [priors.pop(f"sd_{output}") for output in table]
    data = bvm.Data.normal(table.index.to_numpy(), table.to_numpy(), noise)
    return stat5, data, priors, bvm.Exact()


def stat5(
    t: Array,
    Epo_degradation_BaF3: float,
    k_exp_hetero: float,
    k_exp_homo: float,
    k_imp_hetero: float,
    k_imp_homo: float,
    k_phos: float,
) -> Array:
    """Boehm's model. Monomers a and b form dimers, which enter the nucleus (n_) and leave it."""
    decay, phosphorylation = float(Epo_degradation_BaF3), 1.25e-7 * float(k_phos)
    exp_hetero, exp_homo = float(k_exp_hetero), float(k_exp_homo)
    imp_hetero, imp_homo = float(k_imp_hetero), float(k_imp_homo)
    volumes = 0.45 / 1.4  # of the nucleus over the cytoplasm

    def rates(state: Array, time: float) -> list[float]:
        a, b, ab, aa, bb, n_ab, n_aa, n_bb = state.tolist()
        k = phosphorylation * math.exp(-decay * time)
        return [
            -k * a * (2 * a + b) + volumes * (2 * exp_homo * n_aa + exp_hetero * n_ab),
            -k * b * (2 * b + a) + volumes * (2 * exp_homo * n_bb + exp_hetero * n_ab),
            k * a * b - imp_hetero * ab,
            k * a * a - imp_homo * aa,
            k * b * b - imp_homo * bb,
            imp_hetero * ab / volumes - exp_hetero * n_ab,
            imp_homo * aa / volumes - exp_homo * n_aa,
            imp_homo * bb / volumes - exp_homo * n_bb,
        ]

    start = [207.6 * 0.693, 207.6 * 0.307, 0, 0, 0, 0, 0, 0]
    a, b, ab, aa, bb = solve(rates, start, t, rtol=1e-6, atol=1e-8).T[:5]
    s = 0.107
    active_a, active_b = ab + 2 * s * aa, ab + 2 * (1 - s) * bb
    all_a, all_b = active_a + s * a, active_b + (1 - s) * b
    return 100 * np.column_stack([active_a / all_a, active_b / all_b, all_a / (all_a + all_b)])


def crauste(folder: Path) -> Problem:
    """CD8 T cells in an infection: twelve rates over many decades, and a best fit hard to find."""
    table = pd.read_csv(folder / "crauste" / "data.csv")
    kinds = pd.Index(["Naive", "EarlyEffector", "LateEffector", "Memory"]).get_indexer(table.cells)
    x = np.column_stack([table["time"], kinds])
    data = bvm.Data.normal(x, table["count"].to_numpy(), table["sigma"].to_numpy())
    return t_cells, data, log_uniform_priors(folder / "crauste" / "parameters.csv"), bvm.Exact()


def t_cells(x: Array, **parameters: float) -> Array:
    """Crauste's model. Each row of x holds a time, and which kind of cell was counted."""
    k = {name: float(value) for name, value in parameters.items()}

    def rates(state: Array, _: float) -> list[float]:
        naive, early, late, _memory, pathogen = state.tolist()
        activated, matured = k["delta_NE"] * naive * pathogen, k["delta_EL"] * early
        cleared = k["mu_PE"] * early + k["mu_PL"] * late + k["mu_P"]
        return [
            -k["mu_N"] * naive - activated,
            activated + (k["rho_E"] * pathogen - k["mu_EE"] * early) * early - matured,
            matured - (k["mu_LL"] * late + k["mu_LE"] * early + k["delta_LM"]) * late,
            k["delta_LM"] * late,
            (k["rho_P"] * pathogen - cleared) * pathogen,
        ]

    times, rows = np.unique(x[:, 0], return_inverse=True)
    states = solve(rates, [8090, 0, 0, 0, 1], np.r_[0, times], rtol=1e-8, atol=1e-8)
    return states[rows + 1, x[:, 1].astype(int)]
