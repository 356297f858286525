"""The benchmark's answers, the scores that the peers get, and its verdicts. No timings."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.peers import scores
from benchmarks.peers.runner import Meter
from benchmarks.problems import answers, cases
from benchmarks.reports import targets as _targets
from benchmarks.reports.page import replace_block
from benchmarks.reports.records import Records, best_peers


@pytest.mark.parametrize("name", cases.CASES)
def test_a_batch_equals_single_calls_and_is_counted(name):
    meter = Meter(cases.CASES[name]())
    mean, sd = meter.case.moments()
    points = np.random.default_rng(0).normal(mean, sd, (30, len(mean)))
    singly = [scores.log_score(meter.case, point) for point in points]
    np.testing.assert_allclose(scores.log_score(meter.case, points), singly, rtol=1e-6)
    assert meter.calls == 60


def test_the_ode_matches_the_closed_form_that_its_answer_uses():
    t, point = cases.ode_case().x, (-0.1, 2.3, -0.7)
    np.testing.assert_allclose(cases.logistic_ode(t, *point), cases.logistic(t, *point), atol=1e-4)


@pytest.mark.parametrize(
    ("case", "exact"),
    [(cases.box_case(3), answers.box_answer), (cases.growth_case(0.018), answers.growth_answer)],
)
def test_importance_sampling_finds_exact_answers(case, exact):
    found = answers.importance_answer(case, np.random.default_rng(0), batches=10)
    assert found.error < 0.01
    assert found.log_evidence == pytest.approx(exact(case).log_evidence, abs=5 * found.error)


@pytest.mark.parametrize("spread", [0.62, 0.7, 0.8])
def test_the_toy_likelihood_matches_simulation(spread):
    rng = np.random.default_rng(0)
    residuals = spread * rng.standard_normal(100)
    agrees = np.abs(rng.normal(residuals, 0.5, (40_000, 100))).mean(axis=1) <= 0.7
    formula = np.exp(scores.log_mean_error_probability(residuals, 0.5, 0.7))
    error = np.sqrt(formula * (1 - formula) / len(agrees))
    assert agrees.mean() == pytest.approx(formula, abs=4 * error)


def test_the_graded_score_keeps_the_evidence_of_the_hardest_case():
    # exp(score) is the mean of the 0/1 likelihood over exponentially distributed extra tolerance.
    case = cases.growth_case(0.0175)
    wider = replace(case, eps=case.eps * (1 + 1 / scores.STEEPNESS))
    added = answers.growth_answer(wider).log_evidence - answers.growth_answer(case).log_evidence
    assert 0 < added < 1e-5


def records_of(folder, *runs):
    records, exact = Records(folder, "peers"), answers.answer("box-10").log_evidence
    for method, seconds, miss in runs:
        run = {"case": "box-10", "method": method, "seconds": seconds, "cap": 45}
        ending = {"status": "time-out"}
        if miss is not None:
            ending = {"status": "finished", "log_evidence": exact + miss}
        records.add(run | ending)
    return Records(folder, "peers")


@pytest.mark.parametrize(
    ("ours", "theirs", "verdicts"),
    [
        ((1, 0.01), (21, 0.1), [True, True]),
        ((1, 0.03), (19, 0.1), [False, False]),
        ((1, 0.01), (45, None), [True, None]),
        ((3, 0.01), (45, None), [None, None]),
        ((1, 2.0), (21, 0.1), [False]),
    ],
)
def test_verdicts(tmp_path, ours, theirs, verdicts):
    records = records_of(tmp_path, ("bvmlib", *ours), ("dynesty", *theirs))
    assert [target.met for target in _targets.speed_targets(records)] == verdicts


def test_a_quick_wrong_peer_is_no_rival(tmp_path):
    runs = ("pyabc", 1, 3.0), ("ultranest", 5, 0.3), ("nautilus", 30, 0.01)
    fastest, most_accurate = best_peers(records_of(tmp_path, *runs), "box-10")
    assert (fastest.method, most_accurate.method) == ("ultranest", "nautilus")


def test_a_block_is_replaced_and_the_rest_kept(tmp_path):
    other, page = pages = tmp_path / "other.md", tmp_path / "page.md"
    other.write_text("c")
    page.write_text("a\n<!-- begin x -->old<!-- end x -->\nb")
    replace_block("x", r"new \1", pages)
    assert other.read_text() == "c"
    assert page.read_text() == "a\n<!-- begin x -->\n\nnew \\1\n\n<!-- end x -->\nb"
    with pytest.raises(ValueError, match="no block"):
        replace_block("y", "new", pages)
