"""A small, seeded version of `make benchmark-errors`."""

import numpy as np
import pytest

import bvmlib as bvm
from benchmarks import error_bars
from benchmarks.problems import exact
from bvmlib._numerics.importance import ImportanceSample

CHOSEN = {
    "Bacterial growth, ε = 0.018": 12,
    "The same at 0.018, in 3,000 calls": 12,
    "Curved ridge": 6,
    "Unequal modes": 8,
    "Heavy-tailed priors": 6,
    "Monte Carlo likelihood": 12,
    "The same, 200 fixed data draws": 12,
    "Correlated data": 8,
    "Linear regression, 20 parameters": 2,
    "Unknown noise": 8,
    "Censored values": 8,
    "Priors under a constraint": 8,
    "Stochastic model": 8,
}


def honest(scores):
    """Whether misses, in units of their stated errors, could be standard normal."""
    return bool(
        np.mean(np.abs(scores) <= 2) >= 0.87
        and 1 / 1.5 < np.sqrt(np.mean(scores**2)) < 1.3
        and abs(scores.mean()) < 4 / np.sqrt(len(scores))
    )


@pytest.mark.slow
def test_stated_errors_match_real_ones_and_the_check_can_fail():
    runs = [error_bars.run(exact.PROBLEMS[name](), range(n)) for name, n in CHOSEN.items()]
    scores = np.concatenate([run.misses / run.errors for run in runs])
    assert honest(scores[:, 0])  # ln Z
    assert honest(scores[:, 1])  # a posterior mean
    assert np.abs(scores[:, 2]).max() < 4.5  # the weight of a mode or tail
    assert all(abs(run.spreads.mean() - 1) < 0.05 for run in runs)

    biased = np.concatenate([(run.misses[:, 0] + 0.015) / run.errors[:, 0] for run in runs])
    assert not honest(biased)
    assert not honest(scores[:, 0] * 2)  # bars half as wide
    assert not honest(scores[:, 0] / 2)  # and twice as wide


def test_past_its_limits_the_sampler_warns():
    with pytest.warns(bvm.UnreliableWarning, match="unreliable.*larger max_evaluations"):
        fit = bvm.calibrate(*exact.box(40).problem, seed=0, max_evaluations=40_000)
    assert "Warning" in str(fit)


@pytest.mark.parametrize(("spread", "doubted"), [(0.5, False), (3.0, True)])
def test_heavy_weights_are_doubted(spread, doubted):
    log_weights = spread * np.random.default_rng(0).standard_normal(100_000)
    draws = ImportanceSample(np.zeros((100_000, 1)), log_weights, np.arange(100_000), 100_000)
    assert bool(draws.diagnosis()) == doubted


@pytest.mark.parametrize("total", [640, 645, 656, 670])
def test_the_error_holds_when_the_last_group_is_cut_short(total):
    rng, position, estimates = np.random.default_rng(0), np.arange(total), []
    for _ in range(1000):
        log_weights = rng.normal(0, 0.05, 21)[position // 32] + rng.normal(0, 0.05, total)
        draws = ImportanceSample(np.zeros((total, 1)), log_weights, position, total, group=32)
        estimates.append(draws.evidence()[:2])
    log_evidence, error = np.transpose(estimates)
    assert np.sqrt(np.mean(error**2)) == pytest.approx(log_evidence.std(), rel=0.1)
