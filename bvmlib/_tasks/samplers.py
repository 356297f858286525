"""From a sampler's name and options to the sampler."""

import numpy as np

from bvmlib._checks import as_array, as_count, as_share
from bvmlib._method.samplers import ChainSampler, Sampler
from bvmlib._numerics.mcmc import BURN_IN, MIN_STEPS, Chain

CHAINS = "emcee", "metropolis"
MOST_BURN_IN = 0.9


def choose_sampler(name: str) -> Sampler:
    """For the tasks that a Markov chain cannot do."""
    if name == "smc":
        return Sampler()
    if name == "emulator":
        from bvmlib._addons.emulator import EmulatorSampler

        return EmulatorSampler()
    raise ValueError(f"sampler must be 'smc' or 'emulator', not {name!r}")


def choose_any_sampler(
    name: str, steps: int | None, burn_in: float | None, step_size: float | None
) -> Sampler:
    if name not in ("smc", "emulator", *CHAINS):
        raise ValueError(
            f"sampler must be 'smc', 'emulator', 'emcee' or 'metropolis', not {name!r}"
        )
    if name not in CHAINS and (steps is not None or burn_in is not None):
        raise ValueError("steps and burn_in belong to sampler='metropolis' or 'emcee'")
    if step_size is not None:
        if name != "metropolis":
            raise ValueError("step_size belongs to sampler='metropolis'")
        if np.ndim(step_size) or not 0 < as_array(step_size, "step_size") < np.inf:
            raise ValueError(f"step_size must be a positive number, not {step_size!r}")
    if name not in CHAINS:
        return choose_sampler(name)
    burn_in = BURN_IN if burn_in is None else as_share(burn_in, "burn_in")
    if burn_in > MOST_BURN_IN:
        raise ValueError(f"burn_in must be at most {MOST_BURN_IN} of the chain, not {burn_in}")
    steps = 0 if steps is None else as_count(steps, "steps", MIN_STEPS, 10_000_000)
    return ChainSampler(Chain(name, steps, burn_in, step_size))
