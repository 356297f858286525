"""The benchmark of error against calls: what PyVBMC is given, and who is said to win."""

import numpy as np
import pytest

from benchmarks.peers import frugal
from benchmarks.problems.slow import TARGETS, truth
from benchmarks.reports.calls import Point, points, winning
from benchmarks.reports.records import Records


def test_the_soft_edge_is_the_chance_of_agreeing_under_a_little_noise():
    case, point = TARGETS["growth-0.03"](), np.array([0.16, 47.0])
    noise = np.random.default_rng(0).normal(0, frugal.SOFTNESS * case.eps, (100_000, len(case.y)))
    share = np.mean(np.abs(case.residuals(point) + noise).max(axis=1) <= case.eps)
    assert 0.1 < share < 0.9
    assert np.exp(frugal.soft_log_score(case, point)) == pytest.approx(share, abs=0.006)


def test_a_run_without_an_answer_is_counted_and_not_averaged(tmp_path):
    records, exact = Records(tmp_path, "calls"), truth("ode").log_evidence
    for found in (exact + 0.1, None, exact - 0.7):
        run = {"case": "ode", "method": "smc", "setting": "", "calls": 9, "seconds": 1}
        records.add(run | {"log_evidence": found})
    assert points(records, "ode", "smc") == [(9, pytest.approx(0.5), 1, 1)]


def test_a_peer_wins_with_fewer_calls_or_a_smaller_error():
    ours = [Point(60, 0.02, 1, 0), Point(180, 0.005, 1, 0)]
    theirs = [Point(*pair, 1, 0) for pair in [(30, 2.0), (50, 0.04), (100, 0.01), (900, 0.01)]]
    assert winning(theirs, ours) == theirs[1:3]
