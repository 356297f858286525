"""`fit.check()`. benchmarks/checks.py measures its rates over many seeds."""

import re
import warnings

import numpy as np
import pytest
from examples import GROWTH, PRIORS, Counted
from scipy import linalg, optimize, stats

import bvmlib as bvm
from benchmarks import checks
from bvmlib._tasks.calibration import review_of

pytestmark = pytest.mark.filterwarnings("error:These checks")

TIMES = np.repeat([0.0, 5, 10, 20, 30, 45, 60, 90, 120], 3)


def decay(t, a, b):
    return a * np.exp(-b * t)


def line(x, a, b):
    return a + b * x


Y = np.random.default_rng(0).normal(decay(TIMES, 10, 0.045), 0.15)
WIDE = {"a": stats.uniform(0, 40), "b": stats.uniform(0, 0.2)}
VAGUE, UNKNOWN = dict.fromkeys("ab", stats.norm(0, 10)), stats.halfnorm(0, 3)


def calibrated(data, rule, model=decay, priors=WIDE, **options):
    return bvm.calibrate(model, data, priors, rule, seed=0, **options)


def found(fit):
    return list(map(tuple, fit.check()[["kind", "subject"]].to_numpy()))


def only(fit, kind):
    """The message of the one finding, which is of this kind."""
    findings = fit.check()
    assert findings["kind"].tolist() == [kind]
    return findings["message"][0]


@pytest.mark.parametrize("fault", checks.FAULTS)
def test_each_fault_of_the_grid_is_found_alone(fault):
    kinds, _, fewest = checks.FAULTS[fault]
    data = "unknown σ" if fault == "Growing scatter" else "normal"
    cell = checks.Cell("RmsError", "relative", data, 2, 1, max(fewest, 30))
    (kind,) = checks.run(checks.TRIAL, cell, fault, seed=0).kinds
    assert kind in kinds


@pytest.mark.slow
def test_good_fits_across_the_grid_seldom_raise_an_alarm():
    cells = [cell for cell in checks.grid() if cell.points < 300][::29]
    runs = [checks.run(checks.TRIAL, cell, "", seed) for seed, cell in enumerate(cells)]
    assert sum(run.kinds != [] for run in runs) <= 0.1 * len(runs)


KINDS = {
    "mostly": lambda y: (bvm.Data.certain(TIMES, y), bvm.MostlyWithin(0.4, 0.8, 40)),
    "mean": lambda y: (bvm.Data.certain(TIMES, y), bvm.MeanError(0.7)),
    "own": lambda y: (
        bvm.Data.certain(TIMES, y),
        bvm.Rule(lambda p, o: np.median(abs(p - o)), 0.3),
    ),
    "normal": lambda y: (bvm.Data.normal(TIMES, y, 0.15), bvm.Exact()),
    "student": lambda y: (bvm.Data.from_distribution(TIMES, stats.t(3, y, 0.15)), bvm.Exact()),
    "bounds": lambda y: (bvm.Data.uniform(TIMES, y - 0.3, y + 0.3), bvm.MeanError(0.7)),
    "limits": lambda y: (
        bvm.Data.normal(TIMES, np.maximum(y, 0.5), 0.15, censored=np.where(y < 0.5, "<", "")),
        bvm.Exact(),
    ),
    "correlated": lambda y: (
        bvm.Data.from_distribution(TIMES, stats.multivariate_normal(y, 0.02 * (np.eye(27) + 0.3))),
        bvm.Exact(),
    ),
}


@pytest.mark.slow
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
    assert (
        "errors persist" in calibrated(bvm.Data.normal(t, y, 0.2), bvm.Exact()).check().message[0]
    )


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
    fitted = review_of(calibrated(bvm.Data.certain(TIMES, Y), bvm.Within(1))).least_squares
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
    assert found(fit) == [("outlier", "position 16")]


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
    with pytest.warns(UserWarning, match="stochastic model has no best fit: outlier, trend, noise"):
        assert found(fit) == []
    fit = calibrated(data, bvm.Within(3), lambda x, a: a * x, {"a": WIDE["a"]})
    with pytest.warns(UserWarning, match="too few values beside the parameters: outlier, trend"):
        assert list(fit.check()) == ["kind", "subject", "message"]


def test_an_exact_fit_has_no_trend_in_its_rounding():
    data = bvm.Data.certain(TIMES, decay(TIMES, 10, 0.045).round(6))
    assert found(calibrated(data, bvm.Within(0.01))) == []


def test_a_relative_tolerance_on_even_scatter_is_no_wrong_shape():
    x = np.arange(10.0, 81, 10)
    y = x + 0.1 * (-1) ** np.arange(8)
    priors = {"k": stats.uniform(0.1, 5)}
    fit = calibrated(bvm.Data.certain(x, y), bvm.Within(0.05 * y), lambda x, k: x / k, priors)
    assert found(fit) == []


def test_a_sigma_that_is_a_share_of_the_recorded_value_is_no_wrong_shape():
    t = np.linspace(0, 60, 300)
    y = decay(t, 10, 0.045) * np.random.default_rng(0).normal(1, 0.1, 300)
    assert found(calibrated(bvm.Data.normal(t, y, 0.1 * y), bvm.Exact())) == []


def test_a_change_in_the_last_digit_is_no_outlier():
    data = bvm.Data.certain(range(30), np.where(np.arange(30) % 9, 23.0, 23.1))
    fit = calibrated(data, bvm.Within(0.2), lambda t, a: a + 0 * t, {"a": WIDE["a"]})
    assert found(fit) == []


@pytest.mark.parametrize("seed", range(4))
def test_low_counts_pass(seed):
    t = np.linspace(0, 350, 40)
    counts = np.random.default_rng(seed).poisson(decay(t, 20, 0.045))
    data = bvm.Data.from_distribution(t, stats.gamma(counts + 1))
    assert found(calibrated(data, bvm.Exact(), max_evaluations=3000)) == []


def test_a_solver_that_fails_on_a_draw_is_passed_over():
    failing = []

    def model(t, a, b):
        return np.where(np.isin(a, failing), np.nan, decay(t, a, b))

    fit = calibrated(bvm.Data.certain(TIMES, Y), bvm.Within(0.6), model)
    failing.append(fit.samples["a"][1])
    assert found(fit) == []


def test_a_slip_among_limits_is_an_outlier():
    slipped = np.where(np.arange(27) == 25, 4, Y)
    assert found(calibrated(*KINDS["limits"](slipped))) == [("outlier", "position 25")]


def test_a_discrete_parameter_is_held_fixed():
    gains = {0.5: 1.0, 0.75: 2.0, 1.25: 2.01}
    choice = stats.rv_discrete(values=(list(gains), [1 / 3] * 3))
    x = np.arange(12.0)
    data = bvm.Data.normal(x, np.random.default_rng(0).normal(1 + 2 * x, 0.2), 0.2)
    priors = {"a": VAGUE["a"], "size": choice}
    fit = calibrated(data, bvm.Exact(), lambda x, a, size: a + gains[size] * x, priors)
    assert fit.samples["size"].nunique() == 2
    assert list(review_of(fit).least_squares) == ["a"]


def test_a_hierarchical_model_gets_one_finding():
    """The eight schools of Rubin (1981)."""
    effects, errors = [28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]
    priors = {"mu": stats.norm(0, 5), "tau": stats.halfcauchy(0, 5), "z": stats.norm(np.zeros(8))}
    data = bvm.Data.normal(range(8), effects, errors)
    fit = calibrated(data, bvm.Exact(), lambda x, mu, tau, z: mu + tau * z, priors, draws=500)
    with pytest.warns(UserWarning, match="too few values"):
        assert "10 free parameters for 8 measured values" in only(fit, "overfit")


def test_a_rate_at_the_end_of_a_log_uniform_prior_is_not_extrapolated():
    """Any fast rate fits, so the linearised model points to one that is huge or negative."""

    def model(t, a, b, fast):
        return decay(t, a, b) * (1 - np.exp(-fast * (t + 1)))

    priors = WIDE | {"fast": stats.loguniform(1e-5, 1e5)}
    fit = calibrated(bvm.Data.normal(TIMES, Y, UNKNOWN), bvm.Exact(), model, priors)
    assert "prior" not in dict(found(fit))
    assert 1e-5 <= review_of(fit).least_squares.get("fast", [1])[0] <= 1e5


def test_a_very_wide_prior_holds_nothing_back():
    priors = {"a": stats.uniform(0, 1e4), "b": stats.uniform(0, 100)}
    assert found(calibrated(bvm.Data.certain(TIMES, Y), bvm.Within(3), priors=priors)) == []


def test_the_priors_of_a_loaded_result_may_be_only_described(tmp_path):
    priors = bvm.Priors(WIDE, where=lambda a, b: a > b)
    calibrated(bvm.Data.certain(TIMES, Y), bvm.Within(0.6), priors=priors).save(tmp_path / "a.nc")
    with pytest.warns(UserWarning, match="only describes its priors: prior, unlearnt"):
        assert found(bvm.load(tmp_path / "a.nc", decay)) == []


# Each remedy, applied


def test_understated_errors_are_mended_by_an_unknown_sigma():
    x = np.linspace(0, 10, 20)
    y = np.random.default_rng(0).normal(1 + 2 * x, 0.5)
    message = only(calibrated(bvm.Data.normal(x, y, 0.05), bvm.Exact(), line, VAGUE), "noise")
    assert f"χ² is {np.polyfit(x, y, 1, full=True)[1][0] / 0.05**2:.3g} for 18 " in message
    assert "Let σ be unknown" in message
    assert found(calibrated(bvm.Data.normal(x, y, UNKNOWN), bvm.Exact(), line, VAGUE)) == []


@pytest.mark.parametrize("seed", range(3))
def test_errors_that_persist_are_mended_by_thinning_or_a_covariance(seed):
    x, lags = np.linspace(0, 10, 200), linalg.toeplitz(np.arange(200))
    y = np.random.default_rng(seed).multivariate_normal(1 + 2 * x, 0.8**lags, method="cholesky")
    data = bvm.Data.normal(x, y, UNKNOWN)
    fit = calibrated(data, bvm.Exact(), line, VAGUE)
    pattern = r"correlation of (\S+)\. .* errors persist.* about (\S+)\. .* one point in (\d+)"
    rho, factor, stride = map(float, re.search(pattern, only(fit, "noise")).groups())
    left = y - np.polyval(np.polyfit(x, y, 1), x)
    assert rho == pytest.approx(left[1:] @ left[:-1] / (left @ left), abs=0.03)
    assert factor == pytest.approx(np.sqrt((1 + rho) / (1 - rho)), abs=0.1)
    covariance = fit.samples["noise"].mean() ** 2 * rho**lags
    stated = bvm.Data.from_distribution(x, stats.multivariate_normal(y, covariance))
    for mended in data[:: int(stride)], stated:
        again = calibrated(mended, bvm.Exact(), line, VAGUE)
        assert found(again) == []
        assert again.samples["b"].std() > 0.7 * factor * fit.samples["b"].std()


def test_an_error_that_replicates_share_is_mended_by_their_means():
    rng, x = np.random.default_rng(0), np.arange(7.0)
    y = rng.normal(rng.normal(x, 0.3).repeat(3), 0.02)
    fit = calibrated(bvm.Data.normal(x.repeat(3), y, UNKNOWN), bvm.Exact(), line, VAGUE)
    assert re.search("wrong shape, or they share an error.* about 1.9", only(fit, "noise"))
    means = bvm.Data.normal(x, y.reshape(7, 3).mean(axis=1), UNKNOWN)
    assert found(calibrated(means, bvm.Exact(), line, VAGUE)) == []


def test_growing_scatter_is_mended_by_logarithms_or_a_sigma_for_each_value():
    t = np.linspace(0, 60, 60)
    truth = decay(t, 10, 0.045)
    y = np.random.default_rng(0).normal(truth, 0.1 * truth)
    assert "logarithms" in only(calibrated(bvm.Data.normal(t, y, UNKNOWN), bvm.Exact()), "noise")
    logs = bvm.Data.normal(t, np.log(y), UNKNOWN)
    assert found(calibrated(logs, bvm.Exact(), lambda t, a, b: np.log(a) - b * t)) == []
    shifted = calibrated(bvm.Data.normal(t, -y, 0.5), bvm.Exact(), lambda t, a, b: -decay(t, a, b))
    assert "a sigma of its own" in only(shifted, "noise")
    assert found(calibrated(bvm.Data.normal(t, y, 0.1 * truth), bvm.Exact())) == []


def test_codes_for_lost_readings_are_all_named_and_can_be_skipped(tmp_path):
    y = np.random.default_rng(0).normal(23, 0.2, 60)
    y[[7, 8, 40]] = -99.9
    path = tmp_path / "a.csv"
    path.write_text("t,y\n" + "".join(f"{t},{value:.2f}\n" for t, value in enumerate(y)))

    def level(tolerance, **options):
        data, priors = bvm.read_data(path, "t", "y", **options), {"a": stats.uniform(-100, 200)}
        return calibrated(data, bvm.Within(tolerance), lambda t, a: a + 0 * t, priors)

    message = only(level(90), "outlier")
    assert "At rows 9, 10, 42 of a.csv" in message
    assert "skip_rows=[9, 10, 42]" in message
    assert found(level(1, skip_rows=[9, 10, 42])) == []
    assert "missing=[-99.9]" in message
    with pytest.warns(UserWarning, match="Left out rows 9, 10, 42"):
        assert found(level(1, missing=[-99.9])) == []


def test_a_wrong_shape_is_mended_by_the_missing_effect():
    data = bvm.Data.normal(TIMES, Y + 2, UNKNOWN)
    message = only(calibrated(data, bvm.Exact()), "trend")
    assert re.search("wrong shape.* or neighbouring measurements share an error", message)
    priors = WIDE | {"c": stats.norm(0, 5)}
    assert not found(calibrated(data, bvm.Exact(), lambda t, a, b, c: decay(t, a, b) + c, priors))


def test_outputs_that_want_different_parameters_are_mended_by_freeing_one():
    x = np.linspace(1, 2, 15)
    y = np.random.default_rng(0).normal(np.outer(x, [1, 1.2]), 0.02)
    data, rule = bvm.Data.certain(x, y), bvm.Within(0.3)
    shared = calibrated(data, rule, lambda x, a: np.outer(x, [a, a]), {"a": VAGUE["a"]})
    only(shared, "trend")
    assert found(calibrated(data, rule, lambda x, a, b: np.outer(x, [a, b]), VAGUE)) == []


@pytest.mark.parametrize(
    ("narrow", "message"),
    [
        (WIDE | {"b": stats.uniform(0, 0.03)}, "hardly allows b higher than 0.03,"),
        (WIDE | {"a": stats.norm(11, 0.1)}, "hardly allows a lower than 11,"),
        (bvm.Priors(WIDE, where=lambda a, b: a < 150 * b), "constraint holds a, b back"),
    ],
)
def test_a_prior_that_binds_is_mended_by_widening_it(narrow, message):
    data = bvm.Data.normal(TIMES, Y, UNKNOWN)
    assert message in only(calibrated(data, bvm.Exact(), priors=narrow), "prior")
    assert found(calibrated(data, bvm.Exact())) == []


def test_an_interpolant_is_mended_by_a_simpler_model_or_more_inputs():
    def quintic(x, a, b, c=0, d=0, e=0, f=0):
        u = (x - 175) / 125
        return a + u * (b + u * (c + u * (d + u * (e + u * f))))

    def fitted(x, y, terms, tolerance):
        priors = dict.fromkeys("abcdef"[:terms], stats.uniform(-20, 40))
        return calibrated(bvm.Data.certain(x, y), bvm.Within(tolerance), quintic, priors, draws=500)

    x, y = np.arange(50, 301, 50), [2.61, 4.19, 6.2, 7.85, 9.51, 12.05]
    for copies in 1, 2:  # replicates do not help
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "These checks")
            fit = fitted(np.repeat(x, copies), np.repeat(y, copies), 6, 0.05)
            assert "6 free parameters for 6 measured values" in only(fit, "overfit")
    assert found(fitted(x, y, 2, 0.5)) == []
    x = np.linspace(50, 300, 16)
    assert found(fitted(x, np.random.default_rng(0).normal(x / 26, 0.15), 6, 0.5)) == []


@pytest.mark.parametrize(
    ("model", "truth", "copies", "one"),
    [
        (lambda x, p: np.sin(3 * x + p), 0, stats.uniform(0, 2 * np.pi), stats.uniform(-3, 6)),
        (lambda x, p: np.exp(-(x**2) / p**2), 1, stats.uniform(-3, 6), stats.uniform(0, 3)),
    ],
)
def test_modes_are_mended_by_a_prior_that_holds_one_copy(model, truth, copies, one):
    x = np.linspace(-2, 2, 20)
    data = bvm.Data.certain(x, np.random.default_rng(0).normal(model(x, truth), 0.03))
    assert found(calibrated(data, bvm.Within(0.15), model, {"p": copies})) == [("modes", "p")]
    assert found(calibrated(data, bvm.Within(0.15), model, {"p": one})) == []


def test_what_is_unlearnt_is_mended_by_fixing_it_or_measuring_where_it_acts():
    def model(t, a, b, late, gain):
        return gain * decay(t, a, b) + late * (t > 150)

    priors = WIDE | {"late": stats.norm(0, 5), "gain": stats.uniform(0.5, 1)}
    data = bvm.Data.normal(TIMES, Y, 0.15)
    findings = calibrated(data, bvm.Exact(), model, priors | {"gain": 1}).check()
    assert findings["subject"].tolist() == ["late"]
    assert "tolerance" not in findings["message"][0]
    fit = calibrated(data, bvm.Exact(), model, priors | {"late": 0, "gain": stats.uniform(0, 3)})
    assert found(fit) == [("unlearnt", "a, gain")]
    assert found(calibrated(data, bvm.Exact(), model, priors | {"late": 0, "gain": 1})) == []
    longer = bvm.Data.normal([*TIMES, 200, 210], [*Y, 1, 1.1], 0.15)
    assert found(calibrated(longer, bvm.Exact(), model, priors | {"gain": 1})) == []


def test_a_loose_fit_is_mended_by_a_tighter_tolerance_or_a_wider_range():
    data = bvm.Data.certain(TIMES, Y)
    assert "Tighten the tolerance" in only(calibrated(data, bvm.Within(8)), "loose")
    assert found(calibrated(data, bvm.Within(0.6))) == []
    x, errors = np.linspace(0, 1, 12), 0.3 * np.sin(np.arange(12.0) ** 2)
    narrow, wide = (bvm.Data.normal(k * x, k * x + errors, 0.3) for k in (0.05, 5))
    assert "tolerance" not in only(calibrated(narrow, bvm.Exact(), line, VAGUE), "loose")
    assert found(calibrated(wide, bvm.Exact(), line, VAGUE)) == []
