"""The paper's examples against quadrature and large independent Monte Carlo runs."""

import numpy as np
import pytest
from examples import GROWTH, PRIORS, X, Y, assert_evidence, growth
from scipy import stats

import bvmlib as bvm
from benchmarks.problems.cases import lap_joint_case, monod, toy_case

NORMAL = bvm.Data.normal(X, Y, 0.01)
STUDENT = bvm.Data.from_distribution(X, stats.t(4, Y, 0.01))
NARROW, WIDE = (bvm.Data.uniform(X, Y - half, Y + half) for half in (0.01, 0.02))


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("data", "rule", "log_evidence", "means", "sds"),
    [
        (GROWTH, bvm.Within(0.03), -0.8857, (0.15270, 47.955), (0.01101, 2.948)),
        (GROWTH, bvm.Within(0.025), -1.4676, (0.14966, 48.081), (0.00723, 2.955)),
        (GROWTH, bvm.Within(0.02), -3.0454, (0.14832, 48.579), (0.00398, 2.890)),
        (GROWTH, bvm.Within(0.018), -11.688, (0.15958, 57.691), (0.00138, 1.078)),
        (GROWTH, bvm.Within(0.0175), -23.608, (0.16635, 63.078), (0.00012, 0.096)),
        (GROWTH, bvm.MeanError(0.01), -1.826, (0.14483, 47.872), (0.00545, 2.980)),
        (GROWTH, bvm.MostlyWithin(0.01, 0.7, 2.5), -2.527, (0.14228, 47.704), (0.00367, 2.922)),
        (NORMAL, bvm.Within(0.01), -7.572, (0.14610, 47.874), (0.00654, 2.928)),
        (NORMAL, bvm.Exact(), 19.641, (0.14566, 47.893), (0.00580, 2.910)),
        (STUDENT, bvm.Within(0.01), -7.842, (0.14596, 47.859), (0.00717, 2.944)),
        (NARROW, bvm.Within(0.01), -10.224, (0.14863, 48.986), (0.00343, 2.622)),
        (WIDE, bvm.Exact(), 19.487, (0.14832, 48.579), (0.00398, 2.890)),
    ],
)
def test_bacterial_growth(data, rule, log_evidence, means, sds, seed):
    fit = growth(rule, data, seed)
    summary, rounding = fit.summary(), np.array([5e-6, 5e-4])
    assert_evidence(fit, log_evidence, slack=5e-4)
    assert np.all(np.abs(summary["mean"] - np.array(means)) < 4 * summary["mean_error"] + rounding)
    assert np.all(np.abs(summary["sd"] - np.array(sds)) < 0.07 * np.array(sds) + rounding)
    assert not fit.warnings


@pytest.mark.parametrize(
    ("data", "rule", "tolerance"),
    [
        (GROWTH, bvm.Within(0.017), 0.017476),
        (GROWTH, bvm.Exact(), 0.017476),
        (NARROW, bvm.Exact(), 0.007476),
    ],
)
def test_bacterial_growth_without_agreement(data, rule, tolerance):
    with pytest.raises(bvm.NoAgreementError, match="would work") as caught:
        growth(rule, data)
    assert caught.value.tolerance == pytest.approx(tolerance, abs=1e-6)
    assert caught.value.blocking == (2, 1, 6)
    assert ("delta function" in str(caught.value)) == (data is GROWTH and repr(rule) == "Exact()")


@pytest.mark.parametrize("seed", range(3))
def test_smallest_tolerance_is_the_minimax_fit(seed):
    found = bvm.smallest_tolerance(monod, GROWTH, PRIORS, seed=seed)
    assert found.tolerance == pytest.approx(0.0174760, abs=1e-7)
    assert found.parameters == pytest.approx({"mu_max": 0.166483, "k_s": 63.1856}, rel=1e-4)


def test_toy_model_by_bayesian_regression():
    model, data, priors, _ = toy_case().problem()
    fit = bvm.calibrate(model, data, priors, bvm.Exact(), seed=0)
    assert_evidence(fit, -93.12, slack=0.005)
    assert fit.predict().std(axis=0).mean() == pytest.approx(0.115, abs=0.005)
    assert fit.coverage().value == pytest.approx(0.32, abs=0.04)


def test_toy_model_keeps_both_modes_and_passes_the_compound_boolean():
    model, data, priors, rule = toy_case().problem()
    fit = bvm.calibrate(model, data, priors, rule & bvm.Coverage(0.95, 0.91, 0.99), seed=0)
    assert_evidence(fit, -11.79, slack=0.01)
    assert np.mean(fit.samples["a3"] < 0) == pytest.approx(0.27, abs=0.035)
    assert fit.predict().std(axis=0).mean() == pytest.approx(0.49, abs=0.015)
    assert fit.coverage_holds


def test_lap_joint():
    fit = bvm.calibrate(*lap_joint_case().problem(), seed=0)
    m, log_kn, _ = fit.samples.to_numpy().T
    assert_evidence(fit, np.log(0.2834), slack=5e-4)
    assert (m.mean(), m.std()) == pytest.approx((1.208, 0.082), abs=0.007)
    assert (log_kn.mean(), log_kn.std()) == pytest.approx((5.561, 0.146), abs=0.015)
    assert np.corrcoef(m, log_kn)[0, 1] == pytest.approx(0.70, abs=0.05)
    assert fit.diagnostics["undefined"] > 0
