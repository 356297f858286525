"""Unknown noise, censored values and the root mean square rule, against independent answers."""

import numpy as np
import pytest
from examples import GROWTH, PRIORS, UNIT, X, Y, assert_evidence, assert_moments, constant, growth
from scipy import stats

import bvmlib as bvm
from benchmarks.problems.cases import monod

LIMITS = {"y": np.r_[0.07, 0.07, Y[2:]], "censored": ["<", "<", "", "", "", "", ""]}
UNKNOWN = bvm.Data.normal(X, Y, stats.halfnorm(0, 0.03))


@pytest.mark.parametrize(
    ("data", "rule", "log_evidence", "mean", "sd"),
    [
        (UNKNOWN, bvm.Exact(), 18.343, 0.1469, 0.0082),
        (bvm.Data.certain(X, **LIMITS), bvm.Within(0.02), -1.675, 0.1530, 0.0052),
        (bvm.Data.normal(X, sigma=0.01, **LIMITS), bvm.Exact(), 12.322, 0.1462, 0.0059),
        (GROWTH, bvm.RmsError(0.012), -1.968, 0.1452, 0.0048),
        (bvm.Data.normal(X, Y, 0.01), bvm.RmsError(0.015), -1.928, 0.1479, 0.0094),
    ],
)
def test_reference_values(data, rule, log_evidence, mean, sd):
    fit = growth(rule, data)
    assert_evidence(fit, log_evidence, slack=0.001)
    assert_moments(fit, "mu_max", mean, sd)
    assert fit.diagnostics["likelihood"] == "closed form" and not fit.warnings
    if data is UNKNOWN:
        assert fit.samples["noise"].mean() == pytest.approx(0.0145, abs=0.0004)


RULES = {
    "within": (bvm.Within(0.5), lambda r: (r <= 0.5).all(1)),
    "mostly": (
        bvm.MostlyWithin(0.3, 0.5, 3),
        lambda r: ((r <= 0.3).mean(1) >= 0.5) & (r <= 0.9).all(1),
    ),
    "mean": (bvm.MeanError(0.25), lambda r: r.mean(1) <= 0.25),
    "rms": (bvm.RmsError(0.3), lambda r: (r**2).mean(1) <= 0.09),
    "either": (
        bvm.Within(0.3) | ~bvm.RmsError(0.8),
        lambda r: (r <= 0.3).all(1) | ((r**2).mean(1) > 0.64),
    ),
}
SIGMAS = {
    "known": (0.2, lambda rng, n: 0.2),
    "unequal": ([0.1, 0.3], lambda rng, n: np.array([0.1, 0.3])),
    "unknown": (stats.uniform(0, 0.5), lambda rng, n: rng.uniform(0, 0.5, (n, 1, 1))),
    "one of two": (
        [0.1, stats.uniform(0, 0.5)],
        lambda rng, n: rng.uniform([0.1, 0], [0.1, 0.5], (n, 1, 2)),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("sigma", SIGMAS)
@pytest.mark.parametrize("rule", RULES)
def test_every_rule_and_noise_against_plain_simulation(rule, sigma, censored):
    y, sides = (
        np.array([[0.3, 0.6], [np.nan, 0.4], [0.7, 0.2]]),
        np.array([[-1, 0], [0, 0], [0, 1]]) * censored,
    )
    marks = np.array(["", ">", "<"])[sides]
    data = bvm.Data.normal(range(3), y, SIGMAS[sigma][0], censored=marks)
    rng, count = np.random.default_rng(0), 200_000
    truth = y + SIGMAS[sigma][1](rng, count) * rng.standard_normal((count, 3, 2))
    errors = rng.random((count, 1, 1)) - truth
    errors = np.abs(np.where(sides * errors > 0, 0, errors))[:, ~np.isnan(y)]
    share = RULES[rule][1](errors).mean()
    slack = np.sqrt((1 - share) / share / count)
    fit = bvm.calibrate(constant, data, UNIT, RULES[rule][0], seed=0, max_evaluations=4000)
    assert_evidence(fit, np.log(share), slack=slack)


def test_a_sweep_with_unknown_noise_equals_a_calibration():
    for rule in (bvm.Within(0.02), bvm.MeanError(0.012)):
        direct = growth(rule, UNKNOWN)
        swept = bvm.sweep(monod, UNKNOWN, PRIORS, [rule.eps, 0.05], rule, seed=1).at(rule.eps)
        assert_evidence(swept, direct.log_evidence, slack=direct.log_evidence_error)
        assert swept.samples["noise"].mean() == pytest.approx(
            direct.samples["noise"].mean(), rel=0.12
        )
    assert list(bvm.smallest_tolerance(monod, UNKNOWN, PRIORS, seed=0).parameters) == list(PRIORS)


def test_each_output_learns_its_own_noise_and_validation_uses_it():
    rng, x = np.random.default_rng(0), np.arange(200)
    y = {"quiet": rng.normal(0.5, 0.01, 200), "loud": rng.normal(0.5, 1, 200)}
    noise = [stats.loguniform(1e-4, 10)] * 2
    fit = bvm.calibrate(constant, bvm.Data.normal(x, y, noise), UNIT, bvm.Exact(), seed=0)
    assert fit.samples[["noise[0]", "noise[1]"]].mean().tolist() == pytest.approx(
        [v.std() for v in y.values()], rel=0.02
    )
    fresh = bvm.Data.normal([0], {"loud": [0.5], "quiet": [np.nan]}, noise)
    inside = np.mean(2 * stats.norm.cdf(1 / fit.samples["noise[1]"]) - 1)
    assert bvm.validate(fit, fresh, bvm.Within(1)).probability == pytest.approx(inside, abs=0.001)


def test_regression_takes_an_unknown_sigma_from_the_residuals_and_respects_limits():
    y = np.random.default_rng(0).normal(3, 0.5, 50)
    data = bvm.Data.normal(range(50), y, stats.halfnorm(0, 100))
    spread = bvm.standard_regression(constant, data, {"a": 0}, draws=400, seed=0).samples["a"].std()
    assert spread == pytest.approx(stats.sem(y), rel=0.15)
    limited = bvm.Data.certain(range(3), [1, 5, 2], censored=["", "<", ">"])
    assert bvm.standard_regression(constant, limited, {"a": 0}).parameters["a"] == pytest.approx(
        1.5
    )


def test_one_sided_requirements_alone():
    data = bvm.Data.certain([0, 1], [0.7, 0.4], censored=["<", ">"])
    fit = bvm.calibrate(constant, data, UNIT, bvm.Within(0), seed=0)
    assert_evidence(fit, np.log(0.3))
    assert fit.coverage() == (1, 0)
    assert {line.get_label() for line in fit.plot().lines} >= {
        "Below this limit",
        "Above this limit",
    }
    impossible = bvm.Data.certain([0, 1, 2], [0.4, 0.7, 0.9], censored=["<", ">", "<"])
    best = bvm.smallest_tolerance(constant, impossible, UNIT, seed=0)
    assert (best.tolerance, best.blocking) == (pytest.approx(0.15), (0, 1))


def test_rms_error_states_a_nash_sutcliffe_efficiency():
    fit = growth(bvm.RmsError(Y.std() * np.sqrt(1 - 0.8)))
    efficiency = 1 - np.mean((fit.predict() - Y) ** 2, axis=1) / Y.var()
    assert 0.8 <= efficiency.min() < 0.801


def test_counts_are_pointed_to_poisson_regression():
    n = np.array([3, 0, 7])
    priors = {"a": stats.expon()}
    with pytest.raises(bvm.NoAgreementError, match=r"gamma\(n \+ 1\)") as caught:
        bvm.calibrate(
            constant,
            bvm.Data.from_distribution(range(3), stats.poisson(n)),
            priors,
            bvm.Exact(),
            seed=0,
        )
    assert "Within" not in str(caught.value)
    data = bvm.Data.from_distribution(range(3), stats.gamma(n + 1))
    assert_moments(
        bvm.calibrate(constant, data, priors, bvm.Exact(), seed=0), "a", 11 / 4, 11**0.5 / 4
    )


@pytest.mark.parametrize(
    ("task", "message"),
    [
        (lambda: bvm.Data.normal(X, Y, stats.norm(1, 0.1)), "must be positive.*halfnorm"),
        (lambda: bvm.Data.normal(X, Y, [stats.halfnorm()] * 2), r"one for each output \(1\)"),
        (lambda: bvm.Data.certain(X, Y, censored=Y < 0.07), "'<', '>' or ''"),
        (lambda: bvm.Data.certain(X, Y, censored=["<", ""]), r"censored has shape \(2,\)"),
        (lambda: bvm.log_likelihood(Y, UNKNOWN, bvm.Exact()), "σ is unknown"),
        (lambda: growth(bvm.MeanError(0.1), UNKNOWN, data_draws=50), "needs a known σ"),
        (
            lambda: bvm.validate(growth(bvm.Within(0.03)), UNKNOWN, bvm.Within(1)),
            "did not calibrate",
        ),
        (
            lambda: bvm.calibrate(lambda x, noise: x, UNKNOWN, {"noise": 1}, bvm.Exact()),
            "another name",
        ),
        (
            lambda: bvm.calibrate(monod, GROWTH, PRIORS | {"sigma": 1}, bvm.Exact()),
            "goes in the data",
        ),
    ],
)
def test_refusals_give_the_reason(task, message):
    with pytest.raises(ValueError, match=message):
        task()
