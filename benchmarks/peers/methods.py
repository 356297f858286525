"""How each method is run on a case. Each is imported only in the process that runs it."""

# UltraNest and pyABC draw from NumPy's global generator.
# ruff: noqa: NPY002

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ..problems.cases import Array, Case
from .scores import distance, log_score

Outcome = dict[str, Any]


def run_bvmlib(case: Case, seed: int, **options: Any) -> Outcome:
    import bvmlib as bvm

    fit = bvm.calibrate(*case.problem(), seed=seed, progress=False, **options)
    return _evidence(fit.log_evidence, fit.log_evidence_error) | {
        "effective_draws": float(fit.effective_draws),
        "warned": bool(fit.warnings),
    }


def run_dynesty(case: Case, seed: int) -> Outcome:
    """The static sampler, which dynesty recommends for evidence. It takes one point at a time."""
    import dynesty

    sampler = dynesty.NestedSampler(
        partial(log_score, case),
        from_cube(case),
        len(case.normals),
        rstate=np.random.default_rng(seed),
    )
    sampler.run_nested(print_progress=False)
    return _evidence(sampler.results.logz[-1], sampler.results.logzerr[-1])


def run_ultranest(case: Case, seed: int) -> Outcome:
    import ultranest
    from ultranest import mlfriends, popstepsampler

    np.random.seed(seed)
    size = len(case.normals)
    sampler = ultranest.ReactiveNestedSampler(
        list(case.normals),
        partial(log_score, case),
        from_cube(case),
        vectorized=case.vectorised,
    )
    options = {}
    if size > 5:  # Rejection sampling stalls, and UltraNest then recommends a step sampler.
        sampler.stepsampler = popstepsampler.PopulationSimpleSliceSampler(
            popsize=400,
            nsteps=2 * size,
            generate_direction=popstepsampler.generate_mixture_random_direction,
        )
        options["region_class"] = mlfriends.RobustEllipsoidRegion
    result = sampler.run(show_status=False, viz_callback=False, **options)
    return _evidence(result["logz"], result["logzerr"])


def run_nautilus(case: Case, seed: int) -> Outcome:
    import nautilus

    sampler = nautilus.Sampler(
        from_cube(case),
        partial(log_score, case),
        n_dim=len(case.normals),
        vectorized=case.vectorised,
        seed=seed,
        # Training its networks pays only for a slow model, and here takes longer than the cap.
        n_networks=0,
        n_live=1000,
        n_batch=250,
    )
    # On a plateau the default would explore until it held a hundred times the live points.
    sampler.run(n_eff=2000, **({"f_live": 0.9} if case.sigma is None else {}))
    return _evidence(sampler.log_z, sampler.n_eff**-0.5)


def run_pyabc(case: Case, seed: int, population: int = 100) -> Outcome:
    """ABC-SMC down to the case's tolerance. Uncertain data are simulated, as is usual in ABC."""
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(seed)
    # In prior standard deviations: its kernel takes parameters of very unequal size as singular.
    names, (mean, sd) = list(case.normals), case.moments()

    def simulate(parameters: dict[str, float]) -> dict[str, float]:
        point = mean + sd * np.array([parameters[name] for name in names])
        if case.sigma is None:
            return {"distance": float(distance(case, point))}
        return {"distance": np.abs(np.random.normal(case.residuals(point), case.sigma)).mean()}

    class MedianDownToTolerance(pyabc.MedianEpsilon):
        def __call__(self, t: int) -> float:
            return max(super().__call__(t), case.eps)

    prior = pyabc.Distribution(**{name: pyabc.RV("norm", 0, 1) for name in names})
    abc = pyabc.ABCSMC(
        simulate,
        prior,
        lambda simulated, _: simulated["distance"],
        population,
        eps=MedianDownToTolerance(),
        sampler=pyabc.SingleCoreSampler(),
    )
    abc.new("sqlite://", {"distance": 0.0})
    history = abc.run(minimum_epsilon=case.eps)

    # pyABC keeps only normalised weights. Z is the mean of prior / proposal over the last
    # generation's simulations, counting the rejected ones as 0.
    weights = last_weights(history, prior, history.get_distribution(t=history.max_t)[0])
    simulations = history.get_all_populations()["samples"].iloc[-1]
    variance = (weights**2).sum() / weights.sum() ** 2 - 1 / simulations
    return _evidence(np.log(weights.sum() / simulations), np.sqrt(max(variance, 0)))


def last_weights(history: Any, prior: Any, points: Any) -> Array:
    """Prior over proposal, for a table of points from pyABC's last generation."""
    import pyabc

    if history.max_t == 0:
        return np.ones(len(points))
    proposal = pyabc.MultivariateNormalTransition()
    proposal.fit(*history.get_distribution(t=history.max_t - 1))
    return np.prod([prior[k].pdf(points[k]) for k in points], axis=0) / proposal.pdf(points)


def run_emcee(case: Case, seed: int) -> Outcome:
    """Walkers start from the prior, and the second half of the chain is kept. No evidence."""
    import emcee

    mean, sd = case.moments()

    def log_posterior(points: Array) -> Array:
        return log_score(case, points) - (((points - mean) / sd) ** 2).sum(axis=1) / 2

    steps = 5000 if case.vectorised else 2000
    shape = max(32, 4 * len(mean)), len(mean)
    sampler = emcee.EnsembleSampler(*shape, log_posterior, vectorize=True)
    sampler.random_state = np.random.RandomState(seed).get_state()
    sampler.run_mcmc(np.random.default_rng(seed).normal(mean, sd, shape), steps)
    chain = sampler.get_chain(discard=steps // 2)
    scores = sampler.get_log_prob(discard=steps // 2) + (((chain - mean) / sd) ** 2).sum(axis=2) / 2
    longest = np.nan_to_num(
        sampler.get_autocorr_time(discard=steps // 2, tol=0), nan=len(chain)
    ).max()
    return {
        "agreeing": float(np.mean(scores > np.log(1e-6))),
        "effective_draws": float(scores.size / longest),
        "warned": bool(len(chain) < 50 * longest),  # emcee's own test of a chain's length
    }


def from_cube(case: Case) -> Callable[[Array], Array]:
    """The priors' quantile function, without the overhead of SciPy's frozen distributions."""
    mean, sd = case.moments()
    return lambda cube: mean + sd * special.ndtri(cube)


def _evidence(value: float, error: float) -> Outcome:
    return {"log_evidence": float(value), "stated_error": float(error)}


METHODS: dict[str, Callable[..., Outcome]] = {
    "bvmlib": run_bvmlib,
    "ultranest": run_ultranest,
    "dynesty": run_dynesty,
    "nautilus": run_nautilus,
    "pyabc": run_pyabc,
    "emcee": run_emcee,
}
TITLES = {name: name for name in METHODS} | {"ultranest": "UltraNest", "pyabc": "pyABC"}
