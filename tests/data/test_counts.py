"""A count that is given as gamma(n + 1) is recorded as n."""

import numpy as np
import pytest
from scipy import stats

import bvmlib as bvm
from bvmlib._method.data.data import fingerprint

X = np.arange(40.0)
COUNTS = np.random.default_rng(0).poisson(20 * np.exp(-0.4 * X))
DATA = bvm.Data.from_distribution(X, stats.gamma(COUNTS + 1))
PRIORS = {"start": stats.uniform(0, 50), "rate": stats.uniform(0, 2)}


def decay(x, start, rate):
    return start * np.exp(-rate * x)


@pytest.fixture(scope="module")
def fit():
    return bvm.calibrate(decay, DATA, PRIORS, bvm.Exact(), seed=0)


def test_the_count_is_the_recorded_value_and_the_likelihood_is_poisson():
    assert DATA.y.tolist() == COUNTS.tolist()
    assert DATA[30:].y.tolist() == COUNTS[30:].tolist()
    assert np.array_equal(bvm.Data.from_distribution(X, stats.gamma(COUNTS + 1, 0, 1)).y, COUNTS)
    rates = decay(X, 20, 0.4)
    expected = stats.poisson.logpmf(COUNTS, rates).sum()
    assert bvm.log_likelihood(rates, DATA, bvm.Exact()).value == pytest.approx(expected)


def test_any_other_gamma_is_recorded_as_its_median():
    for dist in (stats.gamma([1.5, 2]), stats.gamma([1, 2], scale=0.5), stats.gamma(3, [1, 2])):
        assert bvm.Data.from_distribution([0, 1], dist).y == pytest.approx(dist.median())


def test_coverage_is_the_share_of_the_counts_in_the_band(fit):
    low, _, high = fit.envelope(of="measurement")
    inside = np.mean((low <= COUNTS) & (high >= COUNTS))
    assert fit.coverage(of="measurement").value == inside > 0.95


def test_counts_are_plotted_and_saved(fit, tmp_path):
    (line,) = [line for line in fit.plot(draws=50).lines if line.get_gid() == "data"]
    assert line.get_ydata().tolist() == COUNTS.tolist()
    fit.save(tmp_path / "fit.nc")
    loaded = bvm.load(tmp_path / "fit.nc")
    assert loaded.data.y.tolist() == COUNTS.tolist()
    assert fingerprint(loaded.data) == fingerprint(DATA)


def test_least_squares_and_cross_validation_use_the_counts(fit):
    level = bvm.standard_regression(lambda x, a: a, DATA, {"a": 1}, draws=5, seed=0)
    assert level.parameters["a"] == pytest.approx(COUNTS.mean())
    assert bvm.cross_validate(fit, seed=0).table["observed"].tolist() == COUNTS.tolist()
