"""`fit.check()`. benchmarks/checks.py measures its rates over many seeds."""

import numpy as np
import pytest
from examples import GROWTH, PRIORS, Counted
from scipy import optimize, stats

import bvmlib as bvm
from benchmarks import checks
from benchmarks.checks import TIMES, decay
from bvmlib._tasks.calibration import review_of

pytestmark = pytest.mark.filterwarnings("error:These checks")

Y = np.random.default_rng(0).normal(decay(TIMES, 10, 0.045), 0.15)
WIDE = {"a": stats.uniform(0, 40), "b": stats.uniform(0, 0.2)}


def calibrated(data, rule, model=decay, priors=WIDE, **options):
    return bvm.calibrate(model, data, priors, rule, seed=0, **options)


def found(fit):
    return list(map(tuple, fit.check()[["kind", "subject"]].to_numpy()))


@pytest.mark.parametrize("name", checks.SETUPS)
def test_clear_faults_are_found_and_good_fits_pass(name):
    assert all(checks.is_found(name, fault, 0) for fault in checks.FAULTS[1:])
    assert sum(checks.is_found(name, "none", seed) for seed in range(10)) <= 2


KINDS = {
    "mostly": lambda y: (bvm.Data.certain(TIMES, y), bvm.MostlyWithin(0.4, 0.8, 40)),
    "mean": lambda y: (bvm.Data.certain(TIMES, y), bvm.MeanError(0.7)),
    "own": lambda y: (
        bvm.Data.certain(TIMES, y),
        bvm.Rule(lambda p, o: np.median(abs(p - o)), 0.3),
    ),
    "normal": lambda y: (bvm.Data.normal(TIMES, y, 0.15), bvm.Exact()),
    "student": lambda y: (bvm.Data.from_distribution(TIMES, stats.t(3, y, 0.15)), bvm.Exact()),
    "bounds": lambda y: (bvm.Data.uniform(TIMES, y - 0.1, y + 0.1), bvm.MeanError(0.7)),
    "limits": lambda y: (
        bvm.Data.normal(TIMES, np.maximum(y, 0.5), 0.15, censored=np.where(y < 0.5, "<", "")),
        bvm.Exact(),
    ),
    "correlated": lambda y: (
        bvm.Data.from_distribution(TIMES, stats.multivariate_normal(y, 0.02 * (np.eye(27) + 0.3))),
        bvm.Exact(),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_rule_and_kind_of_data(kind):
    assert found(calibrated(*KINDS[kind](Y))) == []
    slipped = np.where(np.arange(27) == 16, 10 * Y, Y)
    assert ("outlier", "position 16") in found(calibrated(*KINDS[kind](slipped)))


def test_correlated_scatter_is_not_a_trend():
    t = np.linspace(0, 120, 40)
    covariance = 0.04 * np.exp(-np.abs(t[:, None] - t) / 40)
    y = np.random.default_rng(1).multivariate_normal(decay(t, 10, 0.045), covariance)
    assert (
        found(
            calibrated(
                bvm.Data.from_distribution(t, stats.multivariate_normal(y, covariance)), bvm.Exact()
            )
        )
        == []
    )
    assert found(calibrated(bvm.Data.normal(t, y, 0.2), bvm.Exact())) == [("trend", "y")]


def test_a_finding_names_its_output_and_its_input():
    rng = np.random.default_rng(0)
    x = {"load": rng.random(30), "heat": rng.random(30)}
    y = {"sag": 2 * x["load"], "twist": x["load"] + 0.5 * x["heat"]}
    y = {name: rng.normal(values, 0.02) for name, values in y.items()}
    y["sag"][3] = np.nan

    def model(x, a, b):
        return {"sag": a * x[:, 0], "twist": b * x[:, 0]}

    priors = dict.fromkeys("ab", stats.uniform(0, 5))
    findings = calibrated(bvm.Data.certain(x, y), bvm.Within([0.1, 0.55]), model, priors).check()
    assert findings[["kind", "subject"]].to_numpy().tolist() == [["trend", "twist"]]


def test_least_squares_is_that_of_curve_fit():
    values, covariance = optimize.curve_fit(decay, TIMES, Y, [10, 0.05])
    fitted = review_of(calibrated(bvm.Data.certain(TIMES, Y), bvm.Within(1))).least_squares()
    assert [value for value, _ in fitted.values()] == pytest.approx(values, rel=1e-4)
    assert [error for _, error in fitted.values()] == pytest.approx(
        np.diag(covariance) ** 0.5, rel=1e-2
    )


@pytest.mark.parametrize(("sampler", "budget", "most"), [("smc", 600, 60), ("emulator", 60, 0)])
def test_it_respects_a_slow_models_budget(sampler, budget, most):
    model = Counted(vectorised=False)
    fit = calibrated(
        GROWTH, bvm.Within(0.03), model, PRIORS, sampler=sampler, max_evaluations=budget
    )
    before = model.calls
    assert found(fit) == [("unlearnt", "k_s")]
    assert model.calls - before <= most


def test_an_emulated_fit_is_checked_too():
    data = bvm.Data.certain(TIMES, np.where(np.arange(27) == 16, 13.5, Y))
    fit = calibrated(data, bvm.Within(14), sampler="emulator")
    assert {("outlier", "position 16"), ("loose", "y")} <= set(found(fit))


def test_the_model_is_never_run_outside_its_priors():
    def model(t, a, b):
        assert np.all((b >= 0.1) & (a < 150 * b))
        return decay(t, a, b)

    priors = bvm.Priors(WIDE | {"b": stats.uniform(0.1, 1)}, where=lambda a, b: a < 150 * b)
    assert ("prior", "b") in found(
        calibrated(bvm.Data.certain(TIMES, Y), bvm.Within(4), model, priors)
    )


def test_what_is_skipped_is_said():
    data = bvm.Data.certain([1, 2], [20, 41])
    fit = calibrated(
        data,
        bvm.Within(3),
        lambda x, a, rng: rng.poisson(a * x),
        {"a": WIDE["a"]},
        max_evaluations=5000,
        draws=100,
    )
    with pytest.warns(UserWarning, match="stochastic model has no best fit: outlier, trend, prior"):
        assert found(fit) == []
    fit = calibrated(data, bvm.Within(3), lambda x, a: a * x, {"a": WIDE["a"]})
    with pytest.warns(UserWarning, match="too few values beside the parameters: outlier, trend"):
        assert list(fit.check()) == ["kind", "subject", "message"]


def test_an_exact_fit_has_no_trend_in_its_rounding():
    data = bvm.Data.certain(TIMES, decay(TIMES, 10, 0.045).round(6))
    assert found(calibrated(data, bvm.Within(0.01))) == []
