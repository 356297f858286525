"""Metropolis–Hastings moves, for n chains at once.

There are two kinds of proposal. An *independence* proposal is a fresh draw from the mixture: when
accepted, it decorrelates a chain at once, and can carry it to another mode. A *pCN* (preconditioned
Crank–Nicolson) proposal is an autoregressive step within one component: it goes less far, but is
accepted even where the mixture fits badly.

Both are reversible with respect to the mixture. So the acceptance ratio of both is the ratio of
the importance weights, level's density / mixture's density, at the new point and the old.

A chain's length is counted in relaxation times: each step adds one minus its autocorrelation.
"""

from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .levels import Level
from .mixture import Mixture
from .particles import Particles
from .target import Target

MIN_STEPS = 2  # one step would leave many resampled chains on the same point

# The pCN step size, from 0 (stay) to 1 (a fresh draw from the component)
PCN_ACCEPTANCE = 0.25  # aimed for: near the optimum for a random walk
ADAPTATION = 2  # change in ln(step size) for each unit by which the acceptance rate is off
MIN_STEP_SIZE = 1e-8  # from which it can still recover

# The share of proposals that are pCN
INDEPENDENCE_SUFFICES = 0.25  # an acceptance rate above which no pCN steps are needed
LOW_PCN_SHARE = 0.3
HIGH_PCN_SHARE = 0.8  # not all, so that the other rate is still measured. Needed by: 16 corners.

# The ESS after a move
START_ESS_KEPT = 0.5  # since the chains soon leave their starts
LENGTH_PER_DRAW = 1.5  # more than 1, since chains stay on some points longer than on others


class Tuning(NamedTuple):
    """What the last move learnt about the kernel."""

    step_size: float = 0.5  # of pCN
    independence_rate: float = 1.0  # the acceptance rate of independence proposals
    mixing: float = 1.0  # the share of the planned length that the chains reached


def move(
    target: Target,
    rng: np.random.Generator,
    start: Particles,
    level: Level,
    mixture: Mixture,
    tuning: Tuning,
    length: float,
    max_steps: int,
) -> tuple[Particles, Tuning]:
    """Run a chain from each of `start` for `length` relaxation times. Returns all their states."""
    z, size = start.z.copy(), len(start.z)
    log_weights = level.log_density(z, start.distance, start.log_like) - mixture.log_density(z)
    history, elapsed = _History(start), 0.0
    for step in range(max_steps):
        if step >= MIN_STEPS and elapsed >= length:
            break
        pcn = np.flatnonzero(rng.random(size) < _pcn_share(tuning))
        proposed = _propose(rng, mixture, z, pcn, tuning.step_size)
        distance, log_like = target.evaluate(proposed)

        # The mixture's density is the costly part, so leave out points that cannot be accepted.
        inside = np.flatnonzero(level.log_factor(distance, log_like) > -np.inf)
        candidates = proposed.take(inside, axis=0)
        new_log_weights = level.log_density(candidates, distance[inside], log_like[inside])
        new_log_weights -= mixture.log_density(candidates)
        passed = new_log_weights + rng.standard_exponential(len(inside)) > log_weights[inside]

        moved = inside[passed]
        arrivals = proposed.take(moved, axis=0)
        z[moved], log_weights[moved] = arrivals, new_log_weights[passed]
        history.record(moved, arrivals, distance[moved], log_like[moved])

        accepted = np.zeros(size, dtype=bool)
        accepted[moved] = True
        elapsed += _decorrelation(accepted, pcn, tuning.step_size)
        tuning = _adapted(tuning, accepted, pcn, first=step == 0)
        if target.discontinuous:  # shorter steps are no better. Needed by: Stochastic model.
            tuning = tuning._replace(step_size=1.0)

    ess = START_ESS_KEPT * start.ess + size * elapsed / LENGTH_PER_DRAW
    return history.particles(ess), tuning._replace(mixing=elapsed / length)


def _pcn_share(tuning: Tuning) -> float:
    """Spend most proposals on the kind with the greater expected squared jump."""
    if tuning.independence_rate > INDEPENDENCE_SUFFICES:
        return 0.0
    independence_leads = tuning.independence_rate > PCN_ACCEPTANCE * tuning.step_size**2
    return LOW_PCN_SHARE if independence_leads else HIGH_PCN_SHARE


def _propose(
    rng: np.random.Generator, mixture: Mixture, z: Array, pcn: Array, step_size: float
) -> Array:
    """Proposals (n, d) from z (n, d): pCN for the rows listed in `pcn`, and else independent."""
    if not len(pcn):
        return mixture.sample(rng, len(z))
    labels, scales = mixture.sample_latent(rng, len(z))
    labels[pcn], scales[pcn] = mixture.sample_latent_given(rng, z.take(pcn, axis=0))
    # A pCN step keeps part of the offset from the component's mean, and draws the rest afresh.
    correlation = np.zeros(len(z))
    correlation[pcn] = np.sqrt(1 - step_size**2)
    scales[pcn] *= step_size
    means = mixture.means.take(labels, axis=0)
    return means + correlation[:, None] * (z - means) + mixture.sample_offsets(rng, labels, scales)


def _decorrelation(accepted: Array, pcn: Array, step_size: float) -> float:
    """One minus the autocorrelation over one step, averaged over the chains. `accepted` is (n,)."""
    pcn_moves = np.count_nonzero(accepted[pcn])
    independent_moves = np.count_nonzero(accepted) - pcn_moves
    per_pcn_move = 1 - np.sqrt(1 - step_size**2)
    return (independent_moves + pcn_moves * per_pcn_move) / len(accepted)


def _adapted(tuning: Tuning, accepted: Array, pcn: Array, *, first: bool) -> Tuning:
    """The tuning after one step. At the `first`, the old acceptance rate is another mixture's."""
    step_size, rate = tuning.step_size, tuning.independence_rate
    if tried := len(accepted) - len(pcn):
        latest = (np.count_nonzero(accepted) - np.count_nonzero(accepted[pcn])) / tried
        rate = latest if first else (rate + latest) / 2
    if len(pcn):
        step_size *= np.exp(ADAPTATION * (accepted[pcn].mean() - PCN_ACCEPTANCE))
        step_size = float(np.clip(step_size, MIN_STEP_SIZE, 1))
    return Tuning(step_size, rate)


class _History:
    """The distinct states of the chains, and the index of each chain's state after each step."""

    def __init__(self, start: Particles) -> None:
        self._states = [(start.z, start.distance, start.log_like)]
        self._count = len(start.z)
        self._indices = [np.arange(self._count)]

    def record(self, moved: Array, z: Array, distance: Array, log_like: Array) -> None:
        """Add a step in which the m chains listed in `moved` went to z (m, d)."""
        indices = self._indices[-1].copy()
        indices[moved] = self._count + np.arange(len(moved))
        self._indices.append(indices)
        self._states.append((z, distance, log_like))
        self._count += len(moved)

    def particles(self, ess: float) -> Particles:
        z, distance, log_like = map(np.concatenate, zip(*self._states, strict=True))
        counts = np.bincount(np.concatenate(self._indices[1:]), minlength=self._count)
        return Particles(z, distance, log_like, counts, ess).take(np.flatnonzero(counts))
