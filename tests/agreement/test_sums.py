"""The two sums against slow sums in logarithms, and against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from bvmlib._method.agreement.sums import log_few_misses, log_noncentral_chi2_cdf

pytestmark = pytest.mark.filterwarnings("error")


def close_to(expected):
    return pytest.approx(expected, rel=1e-11, abs=1e-9)


def log_counts(log_hit):
    """ln P(k misses) for every k, a column for each row of `log_hit`."""
    logs = np.full((log_hit.shape[1] + 1, len(log_hit)), -np.inf)
    logs[0] = 0
    with np.errstate(divide="ignore"):
        for hit, miss in zip(log_hit.T, np.log(-np.expm1(log_hit.T)), strict=True):
            logs = np.logaddexp(logs + hit, np.roll(logs, 1, axis=0) + miss)
    return logs


@pytest.mark.parametrize("points", [1, 2, 7, 40, 400, 401, 1200])
def test_misses_match_the_sum_in_logarithms(points):
    rng = np.random.default_rng(points)
    sizes = np.array([1e-300, 1e-12, 1e-3, 0.05, 0.2, 1, 5, 40, 800, 1e6, 1e200])[:, None]
    log_hit = np.vstack(
        [
            -sizes * np.ones(points),
            -sizes * rng.exponential(size=points),
            -(10 ** rng.uniform(-8, 7, (6, points))),
            rng.choice([0, -np.inf, -1e6, -0.3], (6, points)),
            rng.choice([0, -np.inf], (6, points)),
            rng.choice([0, -1e6], (6, points)),
            np.zeros((1, points)),
            np.full((1, points), -np.inf),
        ]
    )
    expected = np.logaddexp.accumulate(log_counts(log_hit))
    for allowed in {0, 1, *np.linspace(0, points - 1, 13).astype(int), points}:
        assert log_few_misses(log_hit, allowed) == close_to(expected[allowed]), allowed


@pytest.mark.parametrize("allowed", [0, 3, 5000, 50_000, 99_990])
def test_many_equal_points_are_binomial(allowed):
    points, hit = 100_000, np.array([1e-9, 1e-4, 0.5, 0.949, 0.95, 0.952, 1 - 3e-5])
    logs = stats.binom.logpmf(points - np.arange(allowed + 1)[:, None], points, hit)
    value = log_few_misses(np.log(hit)[:, None] * np.ones(points), allowed)
    assert value == close_to(special.logsumexp(logs, axis=0))


@pytest.mark.parametrize("points", [7, 500])
def test_an_undefined_row_spoils_no_other(points):
    log_hit = np.array([[np.nan], [np.log(0.9)]]) * np.ones(points)
    undefined, value = log_few_misses(log_hit, 2)
    assert np.isnan(undefined)
    assert value == close_to(stats.binom.logcdf(2, points, 0.1))


def poisson_mixture(x, n, centrality):
    """A Poisson mixture of gamma distribution functions, each of them a sum of its own."""
    k = np.arange(int(max(x - n, 0) + np.sqrt(x * centrality) + 20 * np.sqrt(x) + 200))
    steps = stats.gamma.logpdf(x / 2, n / 2 + k + 1)
    central = np.logaddexp.accumulate(steps[::-1])[::-1]
    return special.logsumexp(stats.poisson.logpmf(k, centrality / 2) + central)


@pytest.mark.parametrize("n", [1, 2, 7, 30, 49, 50, 51, 1000, 10**5])
@pytest.mark.parametrize("centrality", [0, 1e-9, 0.5, 8, 24, 60, 3000, 3e4])
def test_chi2_matches_the_poisson_mixture(n, centrality):
    mean, sd = n + centrality, np.sqrt(2 * n + 4 * centrality)
    x = np.r_[1e-300, 1e-20, 1e-3, 0.2, 10, 170, 190, mean / 3, mean + sd * np.arange(-12, 13, 1.5)]
    x = x[x > 0]
    expected = [poisson_mixture(one, n, centrality) for one in x]
    value = log_noncentral_chi2_cdf(x, n, np.full(len(x), centrality))
    assert value == close_to(expected)


@pytest.mark.parametrize("centrality", [0, 60, 1e6])
def test_chi2_of_a_million_points_matches_scipy_in_the_bulk(centrality):
    n = 10**6  # Here the mixture above loses more digits to rounding than are being checked.
    x = n + centrality + np.sqrt(2 * n + 4 * centrality) * np.arange(-4, 6, 0.5)
    value = log_noncentral_chi2_cdf(x, n, np.full(len(x), centrality))
    assert value == close_to(np.log(stats.ncx2.cdf(x, n, centrality)))


@pytest.mark.parametrize("mean", [0.5, 4, 6, 100, 2.0**15, 2.0**25])
def test_chi2_of_one_point_is_a_normal_interval(mean):
    radius = np.r_[2.0**-10, 1, mean / 2, mean + np.arange(-40, 9, 0.5)]  # Their squares are exact.
    radius = radius[radius > 0]
    upper, lower = special.log_ndtr(radius - mean), special.log_ndtr(-radius - mean)
    value = log_noncentral_chi2_cdf(radius**2, 1, np.full(len(radius), mean**2))
    assert value == close_to(upper + np.log(-np.expm1(lower - upper)))


@pytest.mark.parametrize("n", [1, 7, 49, 400, 10**6])
def test_chi2_is_finite_and_monotone_over_all_sizes(n):
    sizes = np.r_[1e-300, 1e-100, np.logspace(-12, 20, 257), 1e100, 1e300]
    x, centrality = np.meshgrid(sizes, np.r_[0, sizes])
    value = log_noncentral_chi2_cdf(x.ravel(), n, centrality.ravel()).reshape(x.shape)
    assert np.isfinite(value).all()
    rounding = 1e-12 * (1 + np.abs(value))
    assert np.all(np.diff(value, axis=1) >= -rounding[:, 1:])
    assert np.all(np.diff(value, axis=0) <= rounding[1:])


@pytest.mark.parametrize("n", [1, 100])
def test_chi2_at_the_ends(n):
    x, centrality = np.array([[0, 0], [0, 3], [5, np.inf], [np.inf, 0], [np.inf, 3], [1, np.nan]]).T
    value = log_noncentral_chi2_cdf(x, n, centrality)
    np.testing.assert_array_equal(value, [-np.inf, -np.inf, -np.inf, 0, 0, np.nan])
