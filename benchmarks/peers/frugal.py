"""Each method set up to spend few model calls, whatever its own time.

A run yields a `Stop` at each point where it could have stopped.
"""

# pyABC draws from NumPy's global generator.
# ruff: noqa: NPY002

import logging
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..problems.cases import Array, Case
from ..problems.slow import Smooth, log_score
from .methods import from_cube, last_weights, run_pyabc

SOFTNESS = 1 / 3  # of the tolerance: the width of the edge that PyVBMC is given for a cliff
EARLY_CALLS = (10, 20)  # for each parameter, at which PyVBMC's bound is also read
WEIGHED_DRAWS = (100, 1000)
LIVE_POINTS = 100
EFFECTIVE_DRAWS = (100, 1000, 3000)
POPULATIONS = (30, 100, 300)
EMULATOR_CALLS = (20, 30, 60, 120)  # for each parameter
SMC_CALLS = (60, 200, 1000, 5000)


class Stop(NamedTuple):
    setting: str
    log_evidence: float
    calls: int | None = None  # if not all that have been made so far


Stops = Iterator[Stop]


def pyvbmc(case: Case, seed: int) -> Stops:
    """It cannot fit a cliff. So it fits a soft edge, and its draws are weighed by the real rule."""
    from pyvbmc import VBMC

    (mean, sd), size = case.moments(), len(case.normals)

    def log_joint(u: Array) -> float:
        point = mean + sd * u.ravel()
        soft = log_score(case, point) if isinstance(case, Smooth) else soft_log_score(case, point)
        return float(soft + stats.norm.logpdf(u).sum())

    ones, quiet = np.ones(size), {"display": "off"}
    # Its authors advise the prior's central 68 % as the plausible range.
    vbmc = VBMC(log_joint, 0 * ones, None, None, -ones, ones, options=quiet, seed=seed)
    posterior, result = vbmc.optimize()
    if isinstance(case, Smooth):
        calls, bounds = (vbmc.iteration_history[key] for key in ("func_count", "elbo"))
        for each in EARLY_CALLS:
            step = np.flatnonzero(calls <= each * size)[-1]
            yield Stop(f"stopped at {each} a parameter", bounds[step], int(calls[step]))
        yield Stop("converged", result["elbo"])
    log_weights = np.zeros(0)
    for draws in WEIGHED_DRAWS:
        u = posterior.sample(draws - len(log_weights))[0]
        ratio = stats.norm.logpdf(u).sum(axis=1) - posterior.log_pdf(u).ravel()
        log_weights = np.append(log_weights, ratio + log_score(case, mean + sd * u))
        yield Stop(f"and {draws} draws", special.logsumexp(log_weights) - np.log(draws))


def soft_log_score(case: Case, point: Array) -> Array:
    """ln P(every residual is within the tolerance), were a little normal noise added to each."""
    size, width = np.abs(case.residuals(point)), SOFTNESS * case.eps
    near, far = (special.log_ndtr((edge - size) / width) for edge in (case.eps, -case.eps))
    return np.sum(near + np.log1p(-np.exp(far - near)))


def nautilus(case: Case, seed: int) -> Stops:
    """With its four networks, and few live points."""
    from nautilus import Sampler

    sampler = Sampler(
        from_cube(case),
        partial(log_score, case),
        n_dim=len(case.normals),
        n_live=LIVE_POINTS,
        n_batch=LIVE_POINTS // 5,
        vectorized=True,
        seed=seed,
    )
    for draws in EFFECTIVE_DRAWS:
        # On a plateau the default would explore until it held a hundred times the live points.
        sampler.run(n_eff=draws, **({} if isinstance(case, Smooth) else {"f_live": 0.9}))
        yield Stop(f"n_eff={draws}", sampler.log_z)


def pyabc(case: Case, seed: int, population: int) -> Stops:
    if isinstance(case, Smooth):
        yield Stop(f"population {population}", _exact_abc(case, seed, population))
    else:
        yield Stop(f"population {population}", run_pyabc(case, seed, population)["log_evidence"])


def _exact_abc(case: Smooth, seed: int, population: int) -> float:
    """pyABC's sampler for a known noise model. Z comes from all of its last generation's calls."""
    import pandas as pd
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(seed)
    names, (mean, sd), calls = list(case.normals), case.moments(), []

    def simulate(parameters: dict[str, float]) -> dict[str, Array]:
        residuals = case.residuals(mean + sd * np.array([parameters[name] for name in names]))
        calls.append((dict(parameters), stats.norm.logpdf(residuals, 0, case.sigma).sum()))
        return {"residuals": residuals}

    prior = pyabc.Distribution(**{name: pyabc.RV("norm", 0, 1) for name in names})
    abc = pyabc.ABCSMC(
        simulate,
        prior,
        pyabc.IndependentNormalKernel(var=np.full(len(case.y), case.sigma) ** 2),
        population,
        eps=pyabc.Temperature(),
        acceptor=pyabc.StochasticAcceptor(),
        sampler=pyabc.SingleCoreSampler(),
    )
    abc.new("sqlite://", {"residuals": np.zeros(len(case.y))})
    history = abc.run()
    points, log_like = zip(
        *calls[-history.get_all_populations()["samples"].iloc[-1] :], strict=True
    )
    weights = last_weights(history, prior, pd.DataFrame(points)[sorted(names)])
    return float(np.log(np.mean(weights * np.exp(log_like))))


def bvmlib(case: Case, seed: int, sampler: str, calls_each: int) -> Stops:
    import bvmlib as bvm

    options = {"sampler": sampler, "max_evaluations": calls_each * len(case.normals)}
    try:
        with warnings.catch_warnings(action="ignore"):
            found = bvm.calibrate(
                *case.problem(), seed=seed, progress=False, **options
            ).log_evidence
    except bvm.NoAgreementError:
        found = np.nan
    yield Stop(f"{calls_each} a parameter", found)


# The runs that one seed of each method consists of.
RUNS: dict[str, list[Callable[[Case, int], Stops]]] = {
    "emulator": [partial(bvmlib, sampler="emulator", calls_each=n) for n in EMULATOR_CALLS],
    "smc": [partial(bvmlib, sampler="smc", calls_each=n) for n in SMC_CALLS],
    "pyvbmc": [pyvbmc],
    "nautilus": [nautilus],
    "pyabc": [partial(pyabc, population=n) for n in POPULATIONS],
}
