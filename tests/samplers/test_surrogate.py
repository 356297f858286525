"""The regression behind the emulator, against direct calculation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from bvmlib._addons.emulator.gaussian_process import GaussianProcess, Hyperparameters
from bvmlib._addons.emulator.surrogate import Surrogate, maximin


def case(seed):
    rng = np.random.default_rng(seed)
    x, distance = rng.standard_normal((15, 2)), rng.uniform(0.2, 3, 15)
    hyperparameters = Hyperparameters(
        rng.uniform(-8, -3), rng.uniform(-8, -3), 1.2, rng.uniform(-1, 0.5, 2)
    )
    return x, np.sin(x @ rng.standard_normal((2, 3))), distance, hyperparameters


@given(st.integers(0, 1000))
def test_the_gradient_is_that_of_the_cost(seed):
    x, y, distance, hyperparameters = case(seed)
    numerical = optimize.approx_fprime(
        hyperparameters.packed(),
        lambda v: GaussianProcess(x, y, distance, Hyperparameters(*v[:3], v[3:])).cost,
        1e-6,
    )
    assert GaussianProcess(x, y, distance, hyperparameters).gradient() == pytest.approx(
        numerical, abs=1e-3
    )


@given(st.integers(0, 1000))
def test_a_left_out_error_is_that_of_a_fit_without_the_run(seed):
    x, y, distance, hyperparameters = case(seed)
    without = GaussianProcess(x[1:], y[1:], distance[1:], hyperparameters)
    error = GaussianProcess(x, y, distance, hyperparameters).leave_one_out()[0][0]
    assert error == pytest.approx(y[0] - without(x[:1])[0], abs=1e-8)


@given(st.integers(0, 1000))
def test_the_predictive_variance_is_the_kriging_variance(seed):
    x, y, _, hyperparameters = case(seed)
    process, new = GaussianProcess(x, y, np.zeros(15), hyperparameters), np.array([[0.3, -2.0]])
    points = np.vstack([x, new])
    gaps = (points[:, None] - points) * np.exp(hyperparameters.rates)
    kernel = 1 / (1 + np.sum(gaps**2, axis=2)) + np.exp(hyperparameters.noise) * np.eye(16)
    kernel += 1e6 * (1 + points @ points.T)  # a nearly flat prior on the trend
    variance = 1 / np.linalg.inv(kernel)[-1, -1]
    assert process.sd(new)[0] ** 2 == pytest.approx(process._variance * variance, rel=1e-3)


@given(st.integers(0, 1000))
def test_a_left_out_sd_is_that_of_a_fit_without_the_run(seed):
    """That holds too for a run that is discounted as noise."""
    x, y, distance, hyperparameters = case(seed)
    distance[0] = 10.0 ** (seed % 6 - 1)
    whole = GaussianProcess(x, y, distance, hyperparameters)
    without = GaussianProcess(x[1:], y[1:], distance[1:], hyperparameters)
    expected = without.sd(x[:1])[0] * np.sqrt(whole._variance / without._variance)
    assert whole.leave_one_out()[1][0] == pytest.approx(expected, rel=1e-3)


def predicted(surrogate, x):
    return surrogate.centre + surrogate.scores(x) @ surrogate.components


@pytest.mark.parametrize(
    "function", [np.sign, lambda x: np.exp(4 * x), lambda x: np.sin(1e3 * x), lambda x: x**2]
)
def test_the_surrogate_passes_through_every_run(function):
    x = np.random.default_rng(0).standard_normal((40, 2))
    surrogate = Surrogate(x, function(x), np.ones(2), x, function(x))
    assert predicted(surrogate, x) == pytest.approx(function(x), abs=1e-6)


def test_wild_runs_far_off_do_not_spoil_the_region():
    rng = np.random.default_rng(0)
    near, far, fresh = (rng.normal(0, s, (n, 2)) for s, n in [(0.05, 30), (2, 20), (0.03, 200)])

    def function(x):
        return np.exp(8 * x @ [[1, 0.5], [-0.5, 1]])

    x = np.vstack([near, far])
    surrogate = Surrogate(x, function(x), np.ones(2), near, function(near))
    assert np.median(np.abs(predicted(surrogate, fresh) - function(fresh))) < 1e-3


def test_no_point_is_chosen_twice():
    sample = np.repeat(np.eye(3), 10, axis=0)
    assert sorted(sample[maximin(sample, sample[:1], 5)].argmax(axis=1)) == [1, 2]
