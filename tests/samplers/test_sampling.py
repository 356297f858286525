"""Small problems on which samplers are known to go wrong."""

import warnings

import numpy as np
import pytest
from examples import GROWTH, PRIORS, UNIT, X, assert_evidence, assert_same, constant, growth, point
from scipy import stats

import bvmlib as bvm
from benchmarks.problems import exact
from benchmarks.problems.cases import monod

APART = bvm.Data.certain([0, 1], [0, 1])
SAMPLERS = [{}, {"sampler": "emcee", "steps": 700}, {"sampler": "metropolis", "steps": 3000}]


def test_a_narrow_window_is_not_inflated():
    fit = bvm.calibrate(constant, point(0.5), UNIT, bvm.Within(5e-4), seed=0)
    assert_evidence(fit, np.log(1e-3))


def test_when_everything_agrees_the_posterior_is_the_prior():
    fit = bvm.calibrate(constant, point(0.5), UNIT, bvm.Within(10), seed=0)
    assert fit.log_evidence == pytest.approx(0, abs=1e-12)
    assert stats.kstest(fit.samples["a"], "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("problem", "truth"), [(exact.disc(), np.log(np.pi / 36)), (exact.box(10), -27.33)]
)
def test_a_bare_boolean_and_a_rotated_box(problem, truth):
    assert_evidence(bvm.calibrate(*problem.problem, seed=0), truth, slack=0.002)


def test_a_rare_bare_boolean_is_found():
    rule = bvm.Rule(lambda predicted, observed: abs(predicted[0] - 0.3) < 1e-4)
    assert_evidence(bvm.calibrate(constant, point(0), UNIT, rule, seed=0), np.log(2e-4))


def test_no_agreement_is_prompt_and_names_the_tolerance():
    with pytest.raises(bvm.NoAgreementError, match=r"Within\(0.501\) would work") as caught:
        bvm.calibrate(constant, APART, UNIT, bvm.Within(0.1), seed=0)
    assert caught.value.tolerance == pytest.approx(0.5, abs=1e-6)
    assert caught.value.blocking == (0, 1)
    assert not caught.value.budget_spent


def test_a_spent_budget_is_told_from_no_agreement():
    calls = []

    def model(x, a):
        calls.append(np.size(a))
        return a

    with pytest.raises(bvm.NoAgreementError) as caught:
        bvm.calibrate(model, APART, UNIT, bvm.Within(0.1), seed=0, max_evaluations=1000)
    assert sum(calls) <= 1000
    assert ("budget was spent" in str(caught.value)) == caught.value.budget_spent
    assert caught.value.tolerance == pytest.approx(0.5, abs=1e-3)

    needle = bvm.Rule(lambda predicted, observed: abs(predicted[0] - 0.3) < 1e-9)
    with pytest.raises(bvm.NoAgreementError, match="budget was spent.*may yet exist") as caught:
        bvm.calibrate(constant, APART, UNIT, needle, seed=0, max_evaluations=1000)
    assert caught.value.budget_spent


def test_a_region_of_mass_4e_minus_20():
    priors = {"a": stats.uniform(-5, 10), "b": stats.uniform(-5, 10)}
    data = bvm.Data.certain([0, 1], [0, 0])
    fit = bvm.calibrate(lambda x, a, b: a + b * x, data, priors, bvm.Within(1e-9), seed=0)
    assert_evidence(fit, np.log(4e-20))


@pytest.mark.parametrize(("rule", "truth"), [(bvm.Within(0.1), 0.1), (~bvm.Within(0.1), 0.4)])
def test_nan_never_agrees_and_is_counted(rule, truth):
    priors = {"a": stats.uniform(-1, 2)}
    fit = bvm.calibrate(lambda x, a: np.sqrt(a), point(0.5), priors, rule, seed=0)
    assert_evidence(fit, np.log(truth))
    assert fit.samples["a"].min() >= 0
    assert f"{fit.diagnostics['undefined']:,} evaluations gave NaN" in str(fit)


def test_a_model_that_is_never_defined():
    with pytest.raises(bvm.NoAgreementError, match="NaN or infinite nearly everywhere"):
        bvm.calibrate(lambda x, a: np.sqrt(-1 - a), point(0), UNIT, bvm.Within(1), seed=0)


@pytest.mark.parametrize("seed", range(3))
def test_two_modes_keep_their_proportions(seed):
    rule = bvm.Rule(lambda y, _: bool(0 < y[0] < 0.4 or 10 < y[0] < 10.1))
    fit = bvm.calibrate(constant, point(0), {"a": stats.uniform(-5, 20)}, rule, seed=seed)
    assert_evidence(fit, np.log(0.025))
    assert np.mean(fit.samples["a"] < 5) == pytest.approx(0.8, abs=0.03)


def test_units_do_not_matter():
    priors = {"a": stats.norm(0.17e-12, 0.025e-12), "b": stats.norm(47.5e9, 3e9)}
    fit = bvm.calibrate(
        lambda x, a, b: monod(x, a * 1e12, b / 1e9), GROWTH, priors, bvm.Within(0.018), seed=0
    )
    assert_evidence(fit, -11.688)


def test_one_parameter_fixed():
    fit = bvm.calibrate(monod, GROWTH, PRIORS | {"k_s": 50}, bvm.Within(0.03), seed=0)
    shape = X / (50 + X)
    ends = ((GROWTH.y - 0.03) / shape).max(), ((GROWTH.y + 0.03) / shape).min()
    assert_evidence(fit, np.log(np.diff(PRIORS["mu_max"].cdf(ends))[0]))
    assert set(fit.samples["k_s"]) == {50}


@pytest.mark.parametrize("options", SAMPLERS)
def test_with_all_fixed_the_evidence_is_the_likelihood(options):
    data, fixed = bvm.Data.normal(X, GROWTH.y, 0.01), {"mu_max": 0.15, "k_s": 50}
    fit = bvm.calibrate(monod, data, fixed, bvm.Exact(), **options)
    assert fit.log_evidence == pytest.approx(
        stats.norm(GROWTH.y, 0.01).logpdf(monod(X, **fixed)).sum()
    )
    assert fit.log_evidence_error == 0
    assert np.allclose(fit.envelope()[0], monod(X, **fixed))
    with pytest.raises(bvm.NoAgreementError, match="would work"):
        bvm.calibrate(monod, GROWTH, fixed, bvm.Within(0.001), **options)


@pytest.mark.parametrize("options", SAMPLERS)
def test_every_sampler_repeats_agrees_and_finds_the_mean(options):
    first = growth(bvm.Within(0.02), **options)
    np.random.seed(1)  # noqa: NPY002
    np.random.random(10)  # noqa: NPY002
    assert_same(first, growth(bvm.Within(0.02), **options))
    assert np.abs(first.predict() - GROWTH.y).max() <= 0.02
    summary = first.summary()
    assert np.all(np.abs(summary["mean"] - [0.14832, 48.579]) < 4 * summary["mean_error"])
    assert ("ln Z is from the smc run" in str(first)) == bool(options)


def test_seeds():
    rule = bvm.Within(0.03)
    assert_same(*(growth(rule, seed=np.random.default_rng(5)) for _ in range(2)))
    unseeded = growth(rule, seed=None)
    assert_same(unseeded, growth(rule, seed=unseeded.seed))
    assert growth(rule, seed=1).log_evidence != growth(rule, seed=2).log_evidence


def test_metropolis_reports_its_chain():
    with pytest.warns(bvm.UnreliableWarning, match="autocorrelation times.*Raise steps"):
        fit = growth(bvm.Within(0.018), sampler="metropolis", steps=400, burn_in=0.5, step_size=1)
    assert len(fit.samples) == 200
    assert fit.diagnostics["acceptance_rate"] < 0.05  # a whole prior sd overshoots so thin a region
    assert np.abs(fit.predict() - GROWTH.y).max() <= 0.018


@pytest.mark.parametrize("seed", range(4))
def test_a_chain_that_never_moves_is_worth_one_draw(seed):
    options = {"sampler": "metropolis", "steps": 400, "step_size": 1e3, "seed": seed}
    with pytest.warns(bvm.UnreliableWarning, match="only 1 autocorrelation times"):
        fit = growth(bvm.Within(0.018), **options)
    assert fit.effective_draws == pytest.approx(1)


def test_a_chain_that_misses_a_mode_says_so():
    priors, options = {"a": stats.norm()}, {"steps": 3000, "step_size": 0.03}
    with pytest.warns(bvm.UnreliableWarning, match="missed a mode"):
        bvm.calibrate(
            lambda x, a: a**2,
            point(1),
            priors,
            bvm.Within(0.05),
            seed=0,
            sampler="metropolis",
            **options,
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bvmlib.UnreliableWarning")
def test_a_thin_curved_ridge_from_wide_priors():
    """a·exp(b / (x + c)), whose parameters trade off over orders of magnitude."""
    x, truth = np.arange(50, 130, 5.0), {"a": 0.006, "b": 6000, "c": 340}

    def model(x, a, b, c):
        return a * np.exp(b / (x + c))

    priors = {"a": stats.norm(1, 2), "b": stats.norm(2e4, 4e4), "c": stats.norm(1e3, 2.5e3)}
    data = bvm.Data.normal(x, model(x, **truth), 1.0)
    summary = bvm.calibrate(model, data, priors, bvm.Exact(), seed=0).summary()
    assert np.all(np.abs(summary["mean"] - list(truth.values())) < summary["sd"])
    assert np.all(summary["sd"] < 0.05 * summary["mean"])


def test_progress(capsys):
    growth(bvm.Within(0.03), progress=False)
    assert not capsys.readouterr().err
    growth(bvm.Within(0.03), progress=True)
    assert "Model runs" in capsys.readouterr().err


def test_modes_that_are_lost_bring_a_warning():
    def squares(x, *a):
        return sum((x == i) * part**2 for i, part in enumerate(a))

    data = bvm.Data.certain(np.arange(4), np.ones(4))  # sixteen equal modes
    with warnings.catch_warnings(action="ignore", category=bvm.UnreliableWarning):
        fit = bvm.calibrate(
            squares, data, exact.normals(4), bvm.Within(0.1), seed=0, max_evaluations=100_000
        )
    truth = 4 * np.log(2 * np.diff(stats.norm.cdf(np.sqrt([0.9, 1.1])))[0])
    assert fit.warnings or abs(fit.log_evidence - truth) < 4 * fit.log_evidence_error
