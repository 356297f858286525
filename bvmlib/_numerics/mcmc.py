"""The two Markov chain samplers: emcee's ensemble, and the paper's Metropolis walk.

A chain cannot find a small agreeing region or measure Z. So both start from the default sampler's
draws and keep its evidence, and are checked against its means.
"""

from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .target import Posterior, Target, log_prior

DEFAULT_STEPS = {"metropolis": 10_000, "emcee": 1_500}
USUAL_SHARE, MAX_SHARE = 0.5, 0.9  # of a budget; the rest finds the chain's start and Z
MIN_STEPS = 20  # fewer show no autocorrelation time
BURN_IN = 0.2  # by default; it can be short, since the chains start in the posterior
MIN_WALKERS, WALKERS_PER_PARAMETER = 32, 4  # each half of emcee's ensemble must span the space
OPTIMAL_SCALE = 2.38  # over √d, in sds: the classic optimum for a normal posterior
MODE_HOPS = 0.2  # share of emcee's moves that are long enough to cross between modes
TRUSTED_LENGTH = 50  # autocorrelation times, as emcee advises
MAX_SHIFT = 5  # standard errors by which a chain's mean may differ from the population's
LEAST_LOG_DENSITY = -1e300  # finite, so that differences are defined


class Chain(NamedTuple):
    """A chain as the user asked for it. `planned` fills in the number of steps."""

    sampler: str
    steps: int = 0
    burn_in: float = BURN_IN
    step_size: float | None = None

    def walkers(self, d: int) -> int:
        return max(MIN_WALKERS, WALKERS_PER_PARAMETER * d) if self.sampler == "emcee" else 1

    def planned(self, d: int, available: float) -> tuple["Chain", int]:
        """The chain and its cost, which must be well within the `available` evaluations."""
        each = self.walkers(d) + 2 if self.sampler == "emcee" else 1  # with two spot checks
        steps = self.steps or int(min(DEFAULT_STEPS[self.sampler], available * USUAL_SHARE / each))
        cost = (steps + 1) * each
        if steps < MIN_STEPS or cost > MAX_SHARE * available:
            raise ValueError(
                f"max_evaluations is too few for {max(steps, MIN_STEPS):,} steps "
                f"of {self.sampler} and the search for its start. Raise it, or use sampler='smc'."
            )
        return self._replace(steps=steps), cost


def run_chain(
    chain: Chain, target: Target, start: Posterior, draws: int, rng: np.random.Generator
) -> Posterior:
    if chain.sampler == "emcee":
        path, rate = ensemble(target, rng, start.z, chain.steps, chain.walkers(target.dimension))
    else:
        path, rate = metropolis(target, rng, start.z, chain.steps, chain.step_size)
    return _summarise(path, rate, chain.burn_in, draws, start, rng)


def metropolis(
    target: Target, rng: np.random.Generator, start: Array, steps: int, step_size: float | None
) -> tuple[Array, float]:
    """A random walk of shape (steps, 1, d), and its acceptance rate.

    emcee can run it too, but takes twice as long on a cheap model.
    """
    d = target.dimension
    increments = rng.standard_normal((steps, d))
    if step_size is None:
        _, scales, axes = np.linalg.svd(start - start.mean(axis=0), full_matrices=False)
        increments = increments @ (axes * scales[:, None]) * OPTIMAL_SCALE / np.sqrt(d * len(start))
    else:
        increments *= step_size
    z, log_density = _starts(target, start, 1)
    chain, accepted = np.empty((steps, 1, d)), 0
    for step, slack in enumerate(rng.standard_exponential(steps)):
        new = z + increments[step]
        new_log_density = _log_posterior(target, new)
        if new_log_density[0] + slack > log_density[0]:
            z, log_density, accepted = new, new_log_density, accepted + 1
        chain[step] = z
    return chain, accepted / steps


def ensemble(
    target: Target, rng: np.random.Generator, start: Array, steps: int, walkers: int
) -> tuple[Array, float]:
    """emcee's walkers, in shape (steps, walkers, d), and their acceptance rate."""
    import emcee

    z, log_density = _starts(target, start, walkers)
    # A whole difference between two walkers carries a third from one mode to another.
    moves = [(emcee.moves.DEMove(), 1 - MODE_HOPS), (emcee.moves.DEMove(gamma0=1.0), MODE_HOPS)]
    sampler = emcee.EnsembleSampler(
        *z.shape, lambda z: _log_posterior(target, z), moves=moves, vectorize=True
    )
    seeded = np.random.RandomState(rng.integers(2**32)).get_state()  # the only form it heeds
    state = emcee.State(z, log_prob=log_density, random_state=seeded)
    sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    return sampler.get_chain(), float(sampler.acceptance_fraction.mean())


def _summarise(
    chain: Array,
    rate: float,
    burn_in: float,
    draws: int,
    start: Posterior,
    rng: np.random.Generator,
) -> Posterior:
    """Discard the burn-in of a chain (steps, walkers, d), thin it, and check it."""
    kept = chain[int(burn_in * len(chain)) :]
    time = _autocorrelation_time(kept)
    # Thinned walker by walker, so that all take part, then shuffled, so that any part is a sample.
    flat = kept.swapaxes(0, 1).reshape(-1, kept.shape[2])
    rows = np.linspace(0, len(flat) - 1, min(draws, len(flat))).astype(int)
    z = rng.permutation(flat[rows])
    chain_variance = time / len(flat)
    thinning_variance = (1 - len(z) / len(flat)) / len(z)
    ess = 1 / (chain_variance + thinning_variance)

    warnings = list(start.warnings)
    error = start.z.std(axis=0) * np.sqrt(1 / ess + 1 / start.ess)
    if len(kept) < TRUSTED_LENGTH * time:
        warnings.append(
            f"The chain is only {len(kept) / time:.0f} autocorrelation times long, and "
            f"{TRUSTED_LENGTH} are needed to trust its draws. Raise steps, or use sampler='smc'."
        )
    elif np.any(np.abs(z.mean(axis=0) - start.z.mean(axis=0)) > MAX_SHIFT * error):
        warnings.append(
            "The chain's means differ from those of the population that it started from, so it "
            "may have missed a mode. Raise steps, or use sampler='smc'."
        )
    diagnostics = start.diagnostics | {
        "steps": len(chain),
        "burn_in": burn_in,
        "walkers": chain.shape[1],
        "acceptance_rate": rate,
        "autocorrelation_time": time,
    }
    return Posterior(z, ess, start.log_evidence, start.error, diagnostics, warnings)


def _autocorrelation_time(chain: Array) -> float:
    """That of the slowest parameter, and at least the mean wait for a move."""
    from emcee.autocorr import integrated_time

    with np.errstate(all="ignore"):
        times = np.nan_to_num(integrated_time(chain, tol=0), nan=len(chain))
    # The estimate means nothing for a chain that has hardly moved, and can even come out as 0.
    moves = np.any(chain[1:] != chain[:-1], axis=2).sum(axis=0).mean()
    return float(max(times.max(), len(chain) / (moves + 1)))


def _log_posterior(target: Target, z: Array) -> Array:
    _, log_like = target.evaluate(z)
    return log_like + log_prior(z)


def _starts(target: Target, draws: Array, count: int) -> tuple[Array, Array]:
    """Distinct draws (count, d) to start from, with their log-densities (count,)."""
    _, first = np.unique(draws, axis=0, return_index=True)
    z = draws[np.resize(np.sort(first), count)]
    # These are known to agree, though a noisy likelihood may be 0 when evaluated again.
    return z, _log_posterior(target, z).clip(LEAST_LOG_DENSITY)
