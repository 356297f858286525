"""Importance sampling on targets that are given directly."""

import contextlib

import numpy as np
import pytest

from bvmlib._numerics.importance import importance_sample
from bvmlib._numerics.mixture import Prior
from bvmlib._numerics.target import Target


def interval(half, limit=200_000):
    """|z| ≤ half, with no budget. A run that goes on past `limit` fails instead of hanging."""
    calls = []

    def evaluate(z):
        calls.append(len(z))
        assert sum(calls) <= limit
        distance = np.maximum(np.abs(z[:, 0]) - half, 0)
        return distance, np.where(distance == 0, 0.0, -np.inf)

    return Target(evaluate, 1, lambda: np.inf, lambda rows: contextlib.nullcontext())


@pytest.mark.parametrize("error", [np.inf, 0.01])
def test_it_stops_at_its_limit_when_no_draw_agrees(error):
    draws = importance_sample(interval(1e-12), np.random.default_rng(0), Prior(1), error, 100, 5000)
    assert draws.total == 5000
    assert draws.evidence() == (-np.inf, np.inf, 0)
    assert draws.diagnosis()


def test_it_goes_on_to_the_wanted_error():
    draws = importance_sample(interval(1), np.random.default_rng(0), Prior(1), 0.005, 100, 100_000)
    log_evidence, error, _ = draws.evidence()
    assert 0.004 < error <= 0.005
    assert log_evidence == pytest.approx(np.log(0.682689), abs=4 * error)
    assert np.all(np.diff(draws.position) > 0)
