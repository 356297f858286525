import numpy as np
import pytest
from examples import GROWTH, PRIORS, UNIT, Counted, X, Y, assert_evidence, constant, point
from scipy import stats

import bvmlib as bvm
from benchmarks.problems.answers import growth_answer
from benchmarks.problems.cases import growth_case, monod
from bvmlib._method.agreement.clauses import at_tolerance


@pytest.fixture(scope="module")
def swept():
    model = Counted()
    return model, bvm.sweep(model, GROWTH, PRIORS, [0.01, 0.0175, 0.02, 0.05, 0.1], seed=0)


@pytest.mark.parametrize("eps", [0.0175, 0.01753, 0.0177, 0.018, 0.0187, 0.02, 0.0263, 0.06, 0.1])
def test_one_run_answers_every_tolerance(swept, eps):
    model, sweep = swept
    calls = model.calls
    fit = sweep.at(eps)
    assert model.calls == calls
    assert_evidence(fit, growth_answer(growth_case(eps)).log_evidence, 0.1)
    assert len(fit.samples.drop_duplicates()) >= 500
    assert np.abs(fit.predict() - Y).max() <= eps
    assert repr(fit.agreement) == f"Within({eps})"


def test_the_table_and_the_ends_of_the_range(swept):
    model, sweep = swept
    calls = model.calls
    assert sweep.table["log_evidence"].tolist()[:3] == [
        -np.inf,
        sweep.at(0.0175).log_evidence,
        sweep.at(0.02).log_evidence,
    ]
    with pytest.raises(bvm.NoAgreementError, match=r"Within\(0.0175\) would work"):
        sweep.at(0.017)
    with pytest.raises(ValueError, match="within the swept range, 0.01 to 0.1"):
        sweep.at(0.2)
    assert model.calls == calls
    assert_evidence(sweep.at(0.01748), growth_answer(growth_case(0.01748)).log_evidence, 0.1)


@pytest.mark.parametrize(
    ("data", "rule", "truth"),
    [
        (GROWTH, bvm.MeanError(1), -1.826),
        (GROWTH, bvm.MostlyWithin(1, 0.7, 2.5), -2.527),
        (GROWTH, bvm.Rule(lambda p, o: np.abs(p - o).sum() / 7, 1), -1.826),
        (bvm.Data.normal(X, Y, 0.01), None, -7.572),
        (bvm.Data.uniform(X, Y - 0.01, Y + 0.01), None, -10.224),
        (bvm.Data.from_distribution(X, stats.multivariate_normal(Y, 1e-4)), None, -7.572),
    ],
)
def test_other_rules_and_data(data, rule, truth):
    fit = bvm.sweep(monod, data, PRIORS, [0.0095, 0.02], rule, seed=0).at(0.01)
    assert_evidence(fit, truth, 0.1)
    assert len(fit.samples.drop_duplicates()) >= 500


def test_a_monte_carlo_likelihood():
    data, priors = bvm.Data.normal([0], [1], 0.5), {"a": stats.norm()}
    sweep = bvm.sweep(constant, data, priors, [0.01, 1], bvm.MeanError(1), seed=0)
    for eps in (0.01, 0.13, 1):
        truth = np.diff(stats.norm(1, np.hypot(1, 0.5)).cdf([-eps, eps]))[0]
        assert_evidence(sweep.at(eps), np.log(truth), 0.1)


def test_with_several_tolerances_a_factor_scales_them_all():
    data, priors = bvm.Data.certain([0, 1], [0.5, 0.5]), dict.fromkeys("ab", stats.uniform())
    rule = bvm.Within([0.1, 0.2]) & ~bvm.Within(0.01)
    sweep = bvm.sweep(lambda x, a, b: a + (b - a) * x, data, priors, [0.5, 2], rule, seed=0)
    assert_evidence(sweep.at(0.5), np.log(0.1 * 0.2 - 0.02**2))
    assert sweep.smallest.tolerance == pytest.approx(0.05, rel=0.01)


def test_tuning_finds_where_coverage_holds_or_says_that_it_never_does():
    """At ε > 1 the posterior is uniform on ±(ε − 1), so its band's coverage is known."""
    y = np.linspace(-1, 1, 201)
    data, priors = bvm.Data.certain(y, y), {"a": stats.uniform(-5, 10)}
    rule = bvm.Within(1) & bvm.Coverage(0.9, 0.4, 0.68)
    tolerances = np.array([0.5, 1.2, 1.4, 1.5, 1.7, 1.9])
    tuning = bvm.sweep(constant, data, priors, tolerances, rule, seed=0).tune()
    assert tuning.tolerances.tolist() == [1.5, 1.7]
    assert tuning.tolerance == 1.5
    assert np.allclose(tuning.table["coverage"][1:], 0.9 * (tolerances[1:] - 1), atol=0.03)

    never = bvm.sweep(constant, data, priors, tolerances[:3], rule, seed=0).tune()
    assert never.tolerance is None
    assert "none of the 3 tolerances" in str(never)
    with pytest.warns(bvm.UnreliableWarning, match="does not hold: the band covers 0.1"):
        assert not bvm.calibrate(
            constant, data, priors, at_tolerance(rule, 1.2), seed=0
        ).coverage_holds


@pytest.mark.parametrize(
    ("tolerances", "rule", "message"),
    [
        ([], None, "tolerances must be"),
        ([0, 1], None, "tolerances must be"),
        ([1], bvm.Exact(), "no tolerance to vary"),
        ([0.1, 0.2], None, r"Nothing agrees with Within\(0.2\).*smallest tolerance reached is 1"),
    ],
)
def test_refusals(tolerances, rule, message):
    with pytest.raises(ValueError, match=message):
        bvm.sweep(constant, point(2), UNIT, tolerances, rule, seed=0)


def test_the_smallest_tolerance_itself_can_have_evidence():
    data, priors = bvm.Data.certain([0, 1], [2, 4]), {"a": stats.uniform(0, 10)}
    sweep = bvm.sweep(lambda x, a: np.round(a), data, priors, [1, 2, 3], seed=0)
    assert_evidence(sweep.at(1), np.log(0.1), 0.1)


def test_uncertain_data_under_a_rule_that_does_not_reward_nearness():
    data, priors = bvm.Data.normal([0], [0], 0.2), {"a": stats.norm()}
    sweep = bvm.sweep(constant, data, priors, [0.2, 0.5], bvm.Within(1) & ~bvm.Within(0.05), seed=0)
    truth = 2 * np.diff(stats.norm(0, np.hypot(1, 0.2)).cdf([0.05, 0.3]))[0]
    assert_evidence(sweep.at(0.3), np.log(truth), 0.1)
