"""The emulator against independent answers, for every kind of rule, data and prior."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from examples import GROWTH, PRIORS, UNIT, Counted, X, Y, assert_evidence, constant, growth, point
from scipy import stats

import bvmlib as bvm
from benchmarks import emulator as study
from benchmarks.problems import exact, slow
from benchmarks.problems.cases import monod
from bvmlib._addons.emulator.surrogate import Surrogate

EMULATED = {"sampler": "emulator", "progress": False}
LIMITS = {"y": np.r_[0.07, 0.07, Y[2:]], "censored": ["<", "<", "", "", "", "", ""]}

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["growth-0.018", "ode", "smooth", "lotka-volterra"])
def test_twenty_calls_for_each_parameter_are_enough(name):
    run = study.measure(name, 20, seed=0)
    assert abs(run["miss"]) <= 0.05
    assert run["error"] <= 0.07
    assert run["mean_off"] <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["peaks", "bump", "jump", "failing", "noisy"])
def test_it_is_right_or_warns_where_its_premise_fails(name):
    runs = [study.measure(name, 20, seed) for seed in range(3)]
    assert not any(map(study.is_silently_wrong, runs))


@pytest.mark.parametrize("name", ["step", "step-down", "step-oblique"])
def test_runs_beyond_a_step_are_not_taken_for_noise(name):
    assert not study.is_silently_wrong(study.measure(name, 60, seed=0))


def test_the_error_bar_comes_from_the_held_out_residuals():
    """The same runs, with and without a ripple that no emulator could follow."""

    def rippled(x, mu_max, k_s):
        return monod(x, mu_max, k_s) + 0.004 * np.sin(1e5 * mu_max * x)

    options = {"seed": 0, "max_evaluations": 80} | EMULATED
    smooth = bvm.calibrate(monod, GROWTH, PRIORS, bvm.Within(0.02), **options)
    with pytest.warns(bvm.UnreliableWarning):
        rough = bvm.calibrate(rippled, GROWTH, PRIORS, bvm.Within(0.02), **options)
    assert (
        smooth.diagnostics["emulator_doubted"] < 0.01 < 0.3 < rough.diagnostics["emulator_doubted"]
    )
    assert "the emulator is not accurate enough" in rough.warnings[0]
    assert rough.log_evidence_error > 5 * smooth.log_evidence_error
    assert rough.effective_draws < 100 < smooth.effective_draws


@pytest.mark.slow
@pytest.mark.parametrize("name", ["decades", "decades-within", "decades-hill"])
def test_priors_over_many_decades_give_the_answer(name):
    run = study.measure(name, 60, seed=0)
    assert study.is_right(run)
    assert run["error"] <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["exponential", "tight-power", "tight-arrhenius"])
def test_it_is_right_and_quiet_on_wild_models_and_at_tight_tolerances(name):
    run = study.measure(name, 60, seed=0)
    assert study.is_right(run)
    assert not run["warned"]


@pytest.mark.slow
def test_the_other_tasks_cope_with_many_decades():
    model, data, priors, rule = slow.CASES["decades-within"]().problem()
    options = {"seed": 0, "max_evaluations": 150} | EMULATED
    least = bvm.smallest_tolerance(model, data, priors, seed=0).tolerance
    with warnings.catch_warnings(action="ignore", category=bvm.UnreliableWarning):
        best = bvm.smallest_tolerance(model, data, priors, **options)
        swept = bvm.sweep(model, data, priors, [rule.eps], **options)
    assert best.tolerance == pytest.approx(least, abs=0.001)
    assert swept.smallest.tolerance == pytest.approx(least, abs=0.001)
    assert_evidence(
        swept.at(rule.eps), slow.truth("decades-within").log_evidence, largest_error=0.1
    )


def speck(first_runs):
    """A model whose first run gives the data, though no run near that one does."""

    def model(x, a, b):
        a, b = float(a), float(b)
        first_runs.append((a, b))
        return np.zeros(4) if (a, b) == first_runs[0] else np.array([a, b, 1, 1])

    return model


@pytest.fixture
def deaf(monkeypatch):
    """An emulator that discards the first run, as it would if it took that run for noise."""

    def without_first(x, y, *rest):
        surrogate = Surrogate(x[1:], y[1:], *rest)
        surrogate.x = np.vstack([x[:1], surrogate.x])
        surrogate.residuals = np.vstack([0 * surrogate.residuals[:1], surrogate.residuals])
        return surrogate

    monkeypatch.setattr("bvmlib._addons.emulator.emulator.Surrogate", without_first)


SPECK_PRIORS = {"a": stats.norm(), "b": stats.norm()}
SPECK_OPTIONS = {"seed": 0, "max_evaluations": 30} | EMULATED


@pytest.mark.parametrize("sigma", [0.1, stats.uniform(0.1, 0.1)])
def test_a_real_run_that_beats_the_posterior_is_reported(deaf, sigma):
    data = bvm.Data.normal(range(4), np.zeros(4), sigma)
    with pytest.warns(bvm.UnreliableWarning, match="a real run of the model fits better"):
        bvm.calibrate(speck([]), data, SPECK_PRIORS, bvm.Exact(), **SPECK_OPTIONS)


def test_a_real_run_that_beats_the_smallest_tolerance_is_not_discarded(deaf):
    data = bvm.Data.certain(range(4), np.zeros(4))
    with pytest.warns(bvm.UnreliableWarning):
        assert not bvm.smallest_tolerance(speck([]), data, SPECK_PRIORS, **SPECK_OPTIONS).tolerance
    with pytest.warns(bvm.UnreliableWarning, match="A smaller tolerance may be feasible"):
        swept = bvm.sweep(speck([]), data, SPECK_PRIORS, [0.5, 1.1], **SPECK_OPTIONS)
    assert not swept.table.reliable[0]
    with pytest.raises(bvm.NoAgreementError, match="can be met"):
        bvm.calibrate(speck([]), data, SPECK_PRIORS, bvm.Within(0.5), **SPECK_OPTIONS)


def test_a_real_run_that_beats_the_held_out_posteriors_is_reported(deaf):
    data, runs = bvm.Data.normal(range(4), np.zeros(4), 0.1), []
    model = speck(runs)
    with pytest.warns(bvm.UnreliableWarning):
        fit = bvm.calibrate(model, data, SPECK_PRIORS, bvm.Exact(), **SPECK_OPTIONS)
    runs.clear()
    with pytest.warns(bvm.UnreliableWarning, match="rough emulator"):
        bvm.cross_validate(fit, progress=False)


@pytest.mark.parametrize(
    ("data", "rule", "log_evidence"),
    [
        (bvm.Data.normal(X, Y, stats.halfnorm(0, 0.03)), bvm.Exact(), 18.343),
        (bvm.Data.certain(X, **LIMITS), bvm.Within(0.02), -1.675),
        (bvm.Data.normal(X, sigma=0.01, **LIMITS), bvm.Exact(), 12.322),
        (GROWTH, bvm.RmsError(0.012), -1.968),
        (bvm.Data.normal(X, Y, 0.01), bvm.RmsError(0.015), -1.928),
        (GROWTH, bvm.Rule(lambda curve, y: np.abs(curve - y).max(), 0.03), -0.8857),
        (GROWTH, bvm.Rule(lambda curve, y: bool(np.all(np.abs(curve - y) <= 0.03))), -0.8857),
    ],
)
def test_reference_values(data, rule, log_evidence):
    assert_evidence(growth(rule, data, **EMULATED), log_evidence, slack=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "Bounded priors",
        "Monte Carlo likelihood",
        "Correlated data",
        "Unknown noise",
        "Priors under a constraint",
    ],
)
def test_exact_answers(name):
    known = exact.PROBLEMS[name]()
    fit = bvm.calibrate(*known.problem, seed=0, **EMULATED)
    assert_evidence(fit, known.log_evidence)
    assert abs(fit.samples.iloc[:, 0].mean() - known.mean) < 0.1 * known.sd


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "rule", "options"),
    [
        (bvm.Data.uniform(X, Y - 0.02, Y + 0.02), bvm.Exact(), {}),
        (bvm.Data.uniform(X, Y - 0.01, Y + 0.01), bvm.MostlyWithin(0.015, 0.7, 2), {}),
        (bvm.Data.from_distribution(X, stats.t(4, Y, 0.01)), bvm.Within(0.02), {}),
        (GROWTH, bvm.MeanError(0.01) & ~bvm.Within(0.02), {}),
        (bvm.Data.normal(X, Y, 0.005), bvm.Within(0.03), {"data_draws": 500}),
    ],
)
def test_it_agrees_with_real_runs(data, rule, options):
    real = growth(rule, data, **options)
    fit = growth(rule, data, **options, **EMULATED)
    assert_evidence(fit, real.log_evidence, slack=real.log_evidence_error)


def test_heavy_tailed_priors():
    known = exact.PROBLEMS["Heavy-tailed priors"]()
    with warnings.catch_warnings(action="ignore"):  # it may not rule out the far tails
        assert_evidence(bvm.calibrate(*known.problem, seed=0, **EMULATED), known.log_evidence)


def test_a_discrete_parameter_and_a_vector():
    priors = {"n": stats.randint(0, 4), "v": stats.uniform(np.zeros(2), 1)}
    data = bvm.Data.certain([0, 1, 2], [2.0, 0.5, 0.5])
    fit = bvm.calibrate(
        lambda x, n, v: np.r_[n, v], data, priors, bvm.Within(0.1), seed=0, **EMULATED
    )
    assert_evidence(fit, np.log(0.25 * 0.2**2))
    assert set(fit.samples["n"]) == {2}


def test_the_model_never_sees_what_a_constraint_forbids():
    def model(x, a, b):
        assert a < b
        return np.array([a, b])

    priors = bvm.Priors({"a": stats.uniform(), "b": stats.uniform()}, where=lambda a, b: a < b)
    data = bvm.Data.certain([0, 1], [0.2, 0.7])
    fit = bvm.calibrate(model, data, priors, bvm.Within(0.1), seed=0, **EMULATED)
    assert_evidence(fit, np.log(0.08))


@pytest.mark.parametrize("budget", [20, 33, 120])
def test_the_budget_holds_every_call(budget):
    model, options = Counted(), {"seed": 0, "max_evaluations": budget} | EMULATED
    with warnings.catch_warnings(action="ignore", category=bvm.UnreliableWarning):
        fit = bvm.calibrate(model, GROWTH, PRIORS, bvm.Within(0.03), **options)
    assert model.calls == fit.evaluations <= budget
    assert_evidence(fit, -0.8857, largest_error=2.5 / budget)


def test_without_a_budget_it_stops_when_it_is_accurate():
    fit = growth(bvm.Within(0.03), **EMULATED)
    assert fit.evaluations < 120
    assert fit.diagnostics["emulator_error"] < 0.025
    assert "the draws are emulated" in repr(fit)


def test_nothing_agrees_and_the_closest_fit_is_a_real_run():
    with pytest.raises(bvm.NoAgreementError, match=r"Within\(0.017\d\) would work") as caught:
        growth(bvm.Within(0.01), **EMULATED)
    error = caught.value
    assert error.tolerance == np.abs(monod(X, **error.parameters) - Y).max()
    assert error.tolerance == pytest.approx(0.017476, rel=0.005)
    assert not error.budget_spent


def test_a_rough_emulator_does_not_claim_that_nothing_agrees():
    def model(x, a, b):
        return np.sin(1e3 * a * b * x)

    data, priors = (
        bvm.Data.certain(range(1, 30), np.zeros(29)),
        {"a": stats.norm(), "b": stats.norm()},
    )
    with pytest.raises(bvm.NoAgreementError, match="may yet exist") as caught:
        bvm.calibrate(model, data, priors, bvm.Within(0.01), seed=0, max_evaluations=40, **EMULATED)
    assert caught.value.budget_spent


def test_the_smallest_tolerance():
    model = Counted()
    best = bvm.smallest_tolerance(model, GROWTH, PRIORS, seed=0, max_evaluations=60, **EMULATED)
    assert best.tolerance == np.abs(monod(X, **best.parameters) - Y).max()
    assert best.tolerance == pytest.approx(0.017476, rel=0.005)
    assert model.calls <= 60


def test_a_sweep_is_right_at_every_tolerance():
    model, tolerances = Counted(), [0.01, 0.018, 0.02, 0.03]
    swept = bvm.sweep(model, GROWTH, PRIORS, tolerances, seed=0, max_evaluations=150, **EMULATED)
    table = swept.table.set_index("tolerance")
    assert table.reliable.all()
    assert table.log_evidence[0.01] == -np.inf
    for eps in tolerances[1:]:
        fit = swept.at(eps)
        assert_evidence(fit, exact.growth(eps).log_evidence, largest_error=0.08)
        assert (fit.log_evidence, fit.log_evidence_error) == tuple(table.loc[eps])[:2]
        assert fit.sampler == "emulator"
    assert model.calls == fit.evaluations <= 150


def test_a_sweep_of_uncertain_data_and_its_tuning():
    data, rule = bvm.Data.normal(X, Y, 0.005), bvm.Within(1) & bvm.Coverage(0.95, 0.8, 1)
    real = bvm.sweep(monod, data, PRIORS, [0.01, 0.02, 0.06], rule, seed=0)
    swept = bvm.sweep(monod, data, PRIORS, [0.01, 0.02, 0.06], rule, seed=0, **EMULATED)
    errors = np.hypot(swept.table.log_evidence_error, real.table.log_evidence_error)
    assert np.all(np.abs(swept.table.log_evidence - real.table.log_evidence) < 4 * errors)
    assert swept.tune().tolerance == real.tune().tolerance == 0.06


@pytest.mark.slow
def test_the_slider_opens_on_few_calls_and_moves_on_none():
    model = Counted(vectorised=False)
    widget = bvm.explore(model, GROWTH, PRIORS, seed=0, max_evaluations=200, **EMULATED)
    opened = model.calls
    for eps in (0.01, 0.018, 0.03):
        widget.tolerance = eps
    assert_evidence(widget.calibration, -0.8857, largest_error=0.07)
    assert model.calls == opened
    widget._rule.value = 3
    widget.tolerance = 0.012
    assert repr(widget.calibration.agreement) == "RmsError(0.012)"
    assert_evidence(widget.calibration, -1.968, largest_error=0.1)
    assert model.calls <= 200


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": lambda x, a, rng: a}, "needs a deterministic model"),
        ({"priors": {"a": 0.5}}, "needs a parameter of the model"),
        ({"max_evaluations": 19}, "at least 20"),
        ({"agreement": bvm.Exact(), "model": lambda x, a: 1 / 0}, "delta function"),
        ({"model": lambda x, a: np.nan}, "runs with finite outputs"),
        ({"steps": 100}, "belong to"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(change, message):
    problem = {"model": constant, "data": point(0.5), "priors": UNIT, "agreement": bvm.Within(0.1)}
    with pytest.raises(ValueError, match=message):
        bvm.calibrate(**problem | change, **EMULATED)


def test_a_sweep_of_real_runs_refuses_a_budget():
    with pytest.raises(ValueError, match="max_evaluations needs sampler='emulator'"):
        bvm.sweep(monod, GROWTH, PRIORS, [0.03], max_evaluations=500)
    with pytest.raises(ValueError, match="'smc' or 'emulator'"):
        bvm.explore(monod, GROWTH, PRIORS, sampler="emcee")


def test_the_default_sampler_names_the_emulator_when_its_budget_is_too_small():
    with pytest.raises(ValueError, match="sampler='emulator' needs only 20 to 60"):
        growth(bvm.Within(0.018), max_evaluations=60)
    with pytest.raises(bvm.NoAgreementError, match="sampler='emulator'"):
        growth(bvm.Within(0.017), max_evaluations=100)
    with pytest.warns(bvm.UnreliableWarning, match="sampler='emulator'"):
        growth(bvm.Within(0.02), max_evaluations=130)


def test_an_unrepeatable_model_is_refused():
    noise = np.random.default_rng(0)
    with pytest.raises(ValueError, match="not repeatable"):
        bvm.calibrate(lambda x, a: a + noise.normal(), point(0), UNIT, bvm.Within(1), **EMULATED)


def test_a_coverage_clause_is_judged_on_the_emulated_band():
    fit = growth(bvm.Within(0.03) & bvm.Coverage(0.95, 0.6, 0.8), **EMULATED)
    real = replace(fit, _emulated=None).coverage()
    assert fit.coverage_holds
    assert fit.diagnostics["coverage"] == real.value
