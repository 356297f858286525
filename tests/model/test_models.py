"""Models as people write them, mistakes included."""

import itertools
import math
import traceback

import numpy as np
import pytest
from examples import GROWTH, PRIORS, UNIT, assert_evidence, assert_same, constant, growth, point
from scipy import integrate, stats

import bvmlib as bvm
from benchmarks.problems.cases import monod

X = np.array([1.0, 2.0, 3.0])
RISING = bvm.Data.certain(X, 0.5 * X)


def test_a_model_that_raises_shows_where_and_keeps_its_traceback():
    def fragile(x, a):
        if np.any(a > 0.9):
            raise ZeroDivisionError("too steep")
        return a * x

    with pytest.raises(RuntimeError, match=r"ZeroDivisionError at a=0\.9\d+: too steep") as caught:
        bvm.calibrate(fragile, RISING, UNIT, bvm.Within(0.1), seed=0)
    assert "in fragile" in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("size", [1, 1e-6])
def test_a_random_model_is_refused(size):
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="needs a deterministic model"):
        bvm.calibrate(
            lambda x, a: a * x + size * rng.standard_normal(3), RISING, UNIT, bvm.Within(1), seed=0
        )


def test_noise_only_near_the_answer_is_refused_too():
    rng = np.random.default_rng(0)

    def model(x, a):
        a = float(a)
        return a * x + (abs(a - 0.5) < 0.01) * 1e-3 * rng.standard_normal(3)

    with pytest.raises(ValueError, match="needs a deterministic model"):
        bvm.calibrate(model, RISING, UNIT, bvm.Within(0.02), seed=0)


def solved(x, a):
    return integrate.solve_ivp(lambda t, y: [a], (0, 3), [0], t_eval=x, first_step=3).y[0]


def normalised(x, a):
    y = x + a
    return 1.5 * y / y.max()


def branching_on_the_batch(x, a):
    return a * x if np.all(np.abs(a - 0.5) < 0.02) else a * x + 1


@pytest.mark.parametrize(
    "model",
    [
        lambda x, a: a * x if a > 0.5 else -x,
        lambda x, a: [math.exp(a - 1.2) * value for value in x],
        lambda x, a: np.cumsum(a * np.ones(3)),
        solved,
        normalised,
        branching_on_the_batch,
    ],
)
def test_any_model_gives_what_single_calls_give(model):
    grid = (np.arange(1000) + 0.5) / 1000
    share = np.mean([np.abs(model(X, a) - RISING.y).max() <= 0.1 for a in grid])
    fit = bvm.calibrate(model, RISING, UNIT, bvm.Within(0.1), seed=0, max_evaluations=1500)
    assert_evidence(fit, np.log(share), slack=0.01)
    assert not fit.diagnostics["vectorised"]
    assert np.array_equal(fit.predict(draws=30), [model(X, a) for a in fit.samples["a"][:30]])


def test_a_numpy_model_runs_in_batches():
    assert growth(bvm.Within(0.03)).diagnostics["vectorised"]


@pytest.mark.parametrize(
    "model",
    [
        lambda x, a, b, c: np.array([a, b, c]),
        lambda x, a, b, c: np.array([a, b, c]).reshape(-1, 1),
        lambda x, *parameters: np.hstack(parameters),
        lambda x, **named: np.hstack([named["a"], named["b"], named["c"]]),
        lambda x, a, /, b, *, c, unused=1: np.hstack([a, b, c]),
    ],
)
def test_three_of_everything(model):
    data, priors = bvm.Data.certain(X, [0.2, 0.5, 0.8]), dict.fromkeys("abc", stats.uniform())
    fit = bvm.calibrate(model, data, priors, bvm.Within(0.2), seed=0, max_evaluations=3000)
    assert_evidence(fit, 3 * np.log(0.4))
    assert np.allclose(fit.predict(draws=3), fit.samples[:3])


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (lambda x, a: a * np.outer(x, x), ValueError, r"shape \(3, 3\).*shape \(3,\)"),
        (lambda x, a: a * x[:2], ValueError, r"shape \(2,\).*shape \(3,\)"),
        (lambda x, a: None, TypeError, "must return numbers, but returned NoneType"),
        (lambda x, a: "0.5", TypeError, "must return numbers, but returned str"),
        ("a * x", TypeError, "model must be a function"),
    ],
)
def test_wrong_outputs_are_refused(model, error, message):
    with pytest.raises(error, match=message):
        bvm.calibrate(model, RISING, UNIT, bvm.Within(0.1), seed=0)


def test_two_outputs_each_with_its_tolerance():
    data = bvm.Data.certain(np.arange(5), np.tile([0.5, 300], (5, 1)))
    priors = {"a": stats.uniform(0, 1), "b": stats.uniform(0, 1000)}

    def model(x, a, b):
        return np.stack([a + 0 * x, b + 0 * x], axis=-1)

    fit = bvm.calibrate(model, data, priors, bvm.Within((0.1, 100)), seed=0)
    assert_evidence(fit, np.log(0.2 * 0.2))
    assert fit.predict([1, 2, 3], draws=7).shape == (7, 3, 2)


def test_two_inputs():
    data = bvm.Data.certain([[1, 0], [0, 1], [0, 1]], [0.3, 0.6, 0.7])
    priors = dict.fromkeys("ab", stats.uniform())
    fit = bvm.calibrate(
        lambda x, a, b: a * x[:, 0] + b * x[:, 1], data, priors, bvm.Within(0.1), seed=0
    )
    assert_evidence(fit, np.log(0.2 * 0.1))


def test_a_model_or_rule_cannot_corrupt_the_data():
    buffer = np.zeros(7)

    def careless(x, mu_max, k_s):
        buffer[:] = monod(x, float(mu_max), k_s)
        x *= 0
        return buffer

    def close(predicted, observed):
        observed -= predicted
        predicted[:] = 0
        return np.abs(observed).max() <= 0.03

    x, y = GROWTH.x.copy(), GROWTH.y.copy()
    fit = bvm.calibrate(careless, GROWTH, PRIORS, bvm.Rule(close), seed=0, max_evaluations=3000)
    assert_evidence(fit, -0.8857)
    assert np.array_equal(GROWTH.x, x)
    assert np.array_equal(GROWTH.y, y)


def test_a_fixed_integer_stays_an_integer():
    def series(x, a, terms):
        return sum(a for _ in range(terms))

    fit = bvm.calibrate(series, point(1), UNIT | {"terms": 2}, bvm.Within(0.1), seed=0)
    assert_evidence(fit, np.log(0.1))
    assert np.abs(fit.predict() - 1).max() <= 0.1


def test_a_missing_row_is_as_if_absent():
    with pytest.warns(UserWarning, match="Left out 1 of 3 rows.*positions 1"):
        gappy = bvm.Data.certain(X, [0.5, np.nan, 1.5])
    fits = (
        bvm.calibrate(lambda x, a: a * x, data, UNIT, bvm.Within(eps), seed=0)
        for data, eps in [(gappy, [0.1, 0, 0.2]), (RISING[[0, 2]], [0.1, 0.2])]
    )
    assert_same(*fits)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"priors": {"mu_mx": 1, "k_s": 1}}, "no parameter 'mu_mx' .did you mean 'mu_max'"),
        ({"priors": {"mu_max": 1}}, "No prior or value is given for the model's k_s"),
        ({"priors": PRIORS | {"k_s": stats.norm}}, r"priors\['k_s'\] must be a number or a frozen"),
        ({"priors": PRIORS | {"k_s": (1, 2)}}, r"priors\['k_s'\] must be a number or a frozen"),
        ({"priors": PRIORS | {"k_s": stats.norm(0, -1)}}, r"priors\['k_s'\] has invalid"),
        (
            {"priors": PRIORS | {"k_s": stats.norm([[0, 1]])}},
            r"priors\['k_s'\] must describe a number",
        ),
        ({"priors": PRIORS | {"k_s": np.nan}}, r"priors\['k_s'\] is fixed at nan"),
        ({"priors": dict.fromkeys(map(str, range(201)), 1)}, "201 parameters; the limit is 200"),
        ({"data": (GROWTH.x, GROWTH.y)}, "data must be Data"),
        ({"agreement": 0.03}, "agreement must be a rule"),
        ({"agreement": bvm.Within}, "agreement must be a rule"),
        ({"agreement": bvm.Within([0.1, 0.2])}, r"eps has shape \(2,\).*\(7,\)"),
        ({"agreement": bvm.Within(1) | bvm.Coverage()}, "joined to the other clauses with &"),
        ({"agreement": ~bvm.Exact()}, "combine it only with &"),
        ({"seed": -1}, "seed must be"),
        ({"sampler": "nuts"}, "sampler must be"),
        ({"steps": 100}, "steps and burn_in belong to"),
        ({"sampler": "emcee", "burn_in": 200}, "burn_in must be a fraction"),
        ({"max_evaluations": 10}, "max_evaluations must be a whole number of at least 100"),
        ({"draws": 0}, "draws must be"),
        ({"executor": 4}, "executor must be"),
    ],
)
def test_mistakes_are_refused_before_the_model_runs(change, message):
    calls = itertools.count()

    def model(x, mu_max, k_s):
        return next(calls)

    arguments = {"data": GROWTH, "priors": PRIORS, "agreement": bvm.Within(0.03)} | change
    with pytest.raises((ValueError, TypeError), match=message):
        bvm.calibrate(model, **arguments)
    assert next(calls) == 0


@pytest.mark.parametrize(
    "prior",
    [
        stats.lognorm(0.5, 0.1, 2),
        stats.loguniform(0.01, 100),
        stats.gamma(a=2, scale=3),
        stats.truncnorm(0, 5),
        stats.randint(0, 10),
        stats.rv_histogram(([1, 3], [0, 1, 4]), density=False)(),
    ],
)
def test_any_scipy_prior(prior):
    fit = bvm.calibrate(constant, point(2), {"a": prior}, bvm.Within(0.25), seed=0)
    assert_evidence(fit, np.log(prior.cdf(2.25) - prior.cdf(1.75)))


@pytest.mark.parametrize("seed", range(3))
def test_a_branch_that_few_rows_take_is_noticed(seed):
    def model(x, a):
        y = a * x
        return 10 * y if y.min() > 2 else y

    data = bvm.Data.certain([1, 1], [0, 0])
    fit = bvm.calibrate(
        model, data, {"a": stats.norm()}, bvm.Within(5), seed=seed, max_evaluations=5000
    )
    assert_evidence(fit, stats.norm.logcdf(2))
    assert fit.samples["a"].max() <= 2


def test_a_small_output_is_checked_beside_a_large_one():
    def model(x, a):
        return np.stack([1e12 + 0 * a * x, normalised(x, a)], axis=-1)

    data = bvm.Data.certain(X, model(X, 0.5))
    fit = bvm.calibrate(model, data, UNIT, bvm.Within([1, 0.05]), seed=0, max_evaluations=1000)
    assert not fit.diagnostics["vectorised"]


def test_a_batch_that_fails_late_counts_against_the_budget():
    calls = []

    def model(x, a):
        calls.append(np.size(a))
        return np.full(3, np.nan) if np.any(a < 0.05) else a * x

    fit = bvm.calibrate(model, RISING, UNIT, bvm.Within(1.2), seed=0, max_evaluations=2000)
    assert fit.evaluations == sum(calls) <= 2000
    assert_evidence(fit, np.log(0.8))


def test_tolerances_stay_with_their_points_when_a_row_is_left_out():
    with pytest.warns(UserWarning, match="Left out"):
        data = bvm.Data.certain(X, [[0, 0], [np.nan, np.nan], [0, 0]])
    rule = bvm.Within([0.1, np.nan, 5])
    assert bvm.log_likelihood([[0, 3], [0, 0]], data, rule).value == -np.inf
    assert bvm.log_likelihood([[0, 0], [3, 0]], data, rule).value == 0
    fit = bvm.calibrate(constant, data, UNIT, rule, seed=0)
    assert bvm.compare({"a": fit, "b": fit})["K"].tolist() == [1, 1]
