"""How a model is called: by which names, with which random numbers, and what a failure says."""

import functools
import math
import os
import traceback
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import loky
import numpy as np
import pandas as pd
import pytest
from examples import UNIT, assert_evidence, assert_moments, assert_same, point
from scipy import integrate, stats

import bvmlib as bvm

X = np.array([1.0, 2.0, 3.0])
RISING = bvm.Data.certain(X, 0.5 * X)
RATE = {"rate": stats.uniform(0, 60)}


def counts(x, rate, rng):
    return rng.poisson(rate)


def line(x, slope, shift=0.0, offset=0.0):
    return slope * x + shift + offset


def bare(function):
    def wrapper(*args):
        return function(*args)

    return wrapper


def signed(function):
    return functools.wraps(function)(bare(function))


class Wrapper:
    def __init__(self, function):
        self.function = function

    def __call__(self, x, *args):
        return self.function(x, *args)


@pytest.mark.parametrize(
    "model", [bare(line), signed(line), bare(bare(line)), Wrapper(line), lambda x, *p: line(x, *p)]
)
def test_a_wrapped_model_is_bound_by_the_signature_inside(model):
    priors = {"offset": stats.uniform(0, 5), "slope": stats.uniform(0, 5)}
    fit = bvm.calibrate(model, bvm.Data.certain(X, X + 3), priors, bvm.Within(0.01), seed=0)
    assert fit.samples.mean().to_dict() == pytest.approx({"offset": 3, "slope": 1}, abs=0.01)


def test_a_model_that_unpacks_its_own_arguments_gets_them_in_the_priors_order():
    def model(x, *parameters):
        offset, slope = parameters
        return line(x, slope, offset=offset)

    best = bvm.standard_regression(model, bvm.Data.certain(X, X + 3), {"offset": 0, "slope": 0})
    assert best.parameters == pytest.approx({"offset": 3, "slope": 1})


def test_the_micro_sign_stands_for_mu():
    fit = bvm.calibrate(
        lambda x, μ: μ * x, RISING, {"\u00b5": stats.uniform()}, bvm.Within(0.3), seed=0
    )
    assert_evidence(fit, np.log(0.2))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda x, a: a * p, "NameError"),  # noqa: F821
        (lambda x, a: a * x["T"], "IndexError"),
        (lambda x, a: [a * T * p for T, p in [x]], "ValueError"),
        (lambda x, a: a * X[x[:, 0]], "IndexError"),
    ],
)
def test_a_failure_on_the_first_call_says_what_x_is(model, cause):
    data = bvm.Data.certain(pd.DataFrame({"T": X - 1, "p": X}), X)
    with pytest.raises(
        RuntimeError, match=rf"(?s){cause}.*floats with shape \(3, 2\).*\(T, p\)"
    ) as caught:
        bvm.calibrate(model, data, UNIT, bvm.Within(1), seed=0)
    assert "NaN" not in str(caught.value)


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (lambda x, a: undefined * x, "spelling"),  # noqa: F821
        (lambda x, a: __import__("no_such_solver"), "Install"),
        (lambda x, a: 1 / int(a), "Return NaN"),
        (lambda x, a: math.log(-a), "Return NaN"),
        (lambda x, a: a * math.exp(x), "NumPy array"),
        (lambda x, a: a * X[x], "NumPy array.*astype"),
    ],
)
def test_a_failure_gives_only_advice_that_fits(model, advice):
    with pytest.raises(RuntimeError, match=advice) as caught:
        bvm.calibrate(model, RISING, UNIT, bvm.Within(1), seed=0)
    for other in ("spelling", "Install", "Return NaN", "NumPy array", "astype"):
        assert (other in str(caught.value)) == (other in advice)


def test_a_solver_that_stops_early_is_named():
    def model(x, a):
        return integrate.solve_ivp(lambda t, y: a * y**2, (0, 3), [1], t_eval=x).y[0]

    with pytest.raises(ValueError, match="solve_ivp failed and stopped early.*return np.nan"):
        bvm.calibrate(model, RISING, UNIT, bvm.Within(1), seed=0)


def test_unseeded_noise_names_the_rng_argument_and_a_failed_solver():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match=r"(?s)argument named rng.*odeint") as caught:
        bvm.calibrate(lambda x, a: rng.normal(a * x), RISING, UNIT, bvm.Within(1), seed=0)
    assert "seed its" not in str(caught.value)
    outside = rng
    with pytest.raises(ValueError, match="from its rng argument, and from nothing else"):
        bvm.calibrate(lambda x, a, rng: outside.normal(a * x), RISING, UNIT, bvm.Within(1), seed=0)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("batches", [True, False])
def test_calls_that_fail_at_random_are_detected(seed, batches):
    chance = np.random.default_rng(seed)

    def model(x, a):
        a = a if batches else float(a)
        return np.where(chance.random(np.shape(a)) < 0.1, np.nan, a) * x

    with pytest.raises(ValueError, match="(?s)not repeatable.*fail at random"):
        bvm.calibrate(model, RISING, UNIT, bvm.Within(0.1), seed=seed)


def test_one_stray_failure_does_not_end_a_long_run():
    calls = []

    def model(x, a):
        calls.append(float(a))
        return np.nan if len(calls) == 500 else a * x

    assert_evidence(bvm.calibrate(model, RISING, UNIT, bvm.Within(0.3), seed=0), np.log(0.2))


def test_runs_that_share_a_file_are_detected(tmp_path):
    """The file is overwritten between each write and read, as it is when two runs race."""
    shared = tmp_path / "in.txt"

    def model(x, a):
        shared.write_text(repr(float(a)))
        if racing:
            shared.write_text("0.5")
        return float(shared.read_text()) * x

    class Racing(ThreadPoolExecutor):
        def submit(self, *task):
            racing.append(True)
            future = super().submit(*task)
            future.exception()
            racing.clear()
            return future

    racing = []
    with Racing(1) as executor, pytest.raises(ValueError, match="give each run its own folder"):
        bvm.calibrate(
            model, RISING, UNIT, bvm.Within(0.1), seed=0, executor=executor, max_evaluations=500
        )


def test_a_dead_worker_and_an_interrupt_name_the_parameters():
    main = os.getpid()

    def crashing(x, a):
        if float(a) > 0.9 and os.getpid() != main:
            os._exit(1)
        return a * x

    with (
        loky.ProcessPoolExecutor(1) as executor,
        pytest.raises(BrokenExecutor, match=r"(?s)worker died.*a=0\.9"),
    ):
        bvm.calibrate(crashing, RISING, UNIT, bvm.Within(0.1), seed=0, executor=executor)

    def stalling(x, a):
        if float(a) > 0.9:
            raise KeyboardInterrupt
        return a * x

    with pytest.raises(KeyboardInterrupt) as caught:
        bvm.calibrate(stalling, RISING, UNIT, bvm.Within(0.1), seed=0)
    assert "running at a=0.9" in "".join(traceback.format_exception(caught.value))


@pytest.fixture(scope="module")
def counted():
    return bvm.calibrate(counts, point(20), RATE, bvm.Within(1), seed=0, max_evaluations=20_000)


def test_a_stochastic_model_is_averaged_over(counted):
    assert_evidence(counted, np.log(0.05))
    assert_moments(counted, "rate", 21, 4.65)
    assert list(counted.samples) == ["rate"] and "stochastic" in str(counted)


def test_its_predictions_are_fresh_runs_and_repeatable(counted):
    runs = counted.predict()
    assert runs.std() == pytest.approx(np.sqrt(21 + 4.65**2), rel=0.08)
    assert np.array_equal(runs[:50], counted.predict(draws=50))
    result = bvm.validate(counted, point(20), bvm.Within(1))
    expected = np.mean(np.diff(stats.poisson(counted.samples["rate"]).cdf([[18], [21]]), axis=0))
    assert abs(result.probability - expected) < 4 * result.error


@pytest.mark.parametrize("prior", [20, stats.randint(20, 22)])
def test_randomness_is_averaged_even_where_parameters_repeat(prior):
    fit = bvm.calibrate(
        counts, point(20), {"rate": prior}, bvm.Within(0.5), seed=0, max_evaluations=10_000
    )
    rates = [20] if prior == 20 else [20, 21]
    assert_evidence(fit, np.log(stats.poisson(rates).pmf(20).mean()))


@pytest.mark.slow
def test_a_seed_fixes_it_with_an_executor_or_a_checkpoint(tmp_path):
    run = functools.partial(
        bvm.calibrate, counts, point(20), RATE, bvm.Within(2), seed=1, max_evaluations=1500
    )
    alone = run()
    with loky.ProcessPoolExecutor(2) as executor:
        assert_same(run(executor=executor), alone)
    for _ in range(2):
        assert_same(run(checkpoint=tmp_path / "run"), alone)


def test_a_sweep_of_a_stochastic_model():
    swept = bvm.sweep(counts, point(20), RATE, [2.5, 5.5], seed=0)
    assert_evidence(swept.at(2.5), np.log(5 / 60), 0.1)
    assert swept.smallest.tolerance == 0


def test_what_a_stochastic_model_cannot_do_is_refused(counted):
    for task, reason in [
        (lambda: bvm.smallest_tolerance(counts, point(20), RATE), "luckiest run"),
        (lambda: bvm.standard_regression(counts, point(20), {"rate": 1}), "has no minimum"),
        (lambda: counted.envelope(centre="parameters"), "no one curve"),
        (lambda: bvm.calibrate(counts, point(20), RATE, bvm.Exact()), r"Within\(0.5\)"),
        (lambda: bvm.calibrate(counts, point(20), RATE, bvm.Within(1), data_draws=9), "stochastic"),
        (
            lambda: bvm.calibrate(counts, point(20.5), RATE, bvm.Within(0.1), max_evaluations=2000),
            "rare rather than impossible",
        ),
    ]:
        with pytest.raises(ValueError, match=reason):
            task()


def test_an_rng_with_a_prior_or_a_number_for_default_is_a_parameter():
    fit = bvm.calibrate(lambda x, a, rng=2: a * rng, point(1), UNIT, bvm.Within(0.2), seed=0)
    assert_evidence(fit, np.log(0.2))
    fit = bvm.calibrate(lambda x, rng: rng, point(0.5), {"rng": UNIT["a"]}, bvm.Within(0.1), seed=0)
    assert_evidence(fit, np.log(0.2))
