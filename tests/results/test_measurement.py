"""The band for a new measurement holds fresh points as often as it says."""

import numpy as np
import pytest
from examples import GROWTH, X, Y, growth
from scipy import stats

import bvmlib as bvm

POINTS, FRESH = np.linspace(1, 2, 30), np.linspace(1, 2, 300)
PRIORS = {"a": stats.uniform(5, 10)}


def line(x, a):
    return a * x


def noisy_line(x, a, rng):
    return rng.normal(a * x, 0.5)


def normal(rng, truth):
    return rng.normal(truth, 0.5)


def uniform(rng, truth):
    return rng.uniform(truth - 0.5, truth + 0.5)


# How a measurement is made, and how the data state that.
KINDS = {
    "normal": (normal, lambda y: bvm.Data.normal(POINTS, y, 0.5)),
    "unknown": (normal, lambda y: bvm.Data.normal(POINTS, y, stats.halfnorm(0, 2))),
    "censored": (
        normal,
        lambda y: bvm.Data.normal(POINTS, y.clip(12), 0.5, censored=np.where(y < 12, "<", "")),
    ),
    "uniform": (uniform, lambda y: bvm.Data.uniform(POINTS, y - 0.5, y + 0.5)),
    "certain": (uniform, lambda y: bvm.Data.certain(POINTS, y)),
    "skewed": (
        lambda rng, truth: truth - rng.gumbel(0, 0.5, len(truth)),
        lambda y: bvm.Data.from_distribution(POINTS, stats.gumbel_r(y, 0.5)),
    ),
    "correlated": (
        normal,
        lambda y: bvm.Data.from_distribution(POINTS, stats.multivariate_normal(y, 0.25)),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_95_percent_band_holds_93_to_97_percent_of_fresh_points(kind):
    measure, make = KINDS[kind]
    rule = bvm.Within(0.5) if kind == "certain" else bvm.Exact()
    rng, shares = np.random.default_rng(0), []
    for seed in range(40 if kind == "unknown" else 8):
        fit = bvm.calibrate(
            line, make(measure(rng, 10 * POINTS)), PRIORS, rule, seed=seed, draws=500
        )
        fresh = measure(rng, 10 * FRESH)
        low, _, high = fit.envelope(FRESH, of="measurement")
        if kind == "skewed":  # the record is the median of the data's distribution, and not its loc
            fresh = stats.gumbel_r(fresh, 0.5).median()
        shares.append(np.mean((low <= fresh) & (fresh <= high)))
    assert 0.93 <= np.mean(shares) <= 0.97
    held_out = bvm.Data.certain(FRESH, fresh)
    assert fit.coverage(data=held_out, of="measurement").value == shares[-1]
    assert fit.coverage(data=held_out).value < 0.7  # the band for the curve is another matter


@pytest.mark.slow
def test_a_stochastic_models_band_is_already_that_of_a_measurement():
    data = bvm.Data.certain([1], [10])
    fit = bvm.calibrate(noisy_line, data, PRIORS, bvm.Within(0.1), seed=0, max_evaluations=20_000)
    band = np.ravel(fit.envelope(of="measurement"))
    assert band == pytest.approx(10 + 1.96 * np.sqrt(0.5) * np.array([-1, 0, 1]), abs=0.15)
    assert np.array_equal(band, np.ravel(fit.envelope()))


def test_counts_scatter_as_poisson():
    data = bvm.Data.from_distribution([1, 2], stats.gamma(np.array([9, 22]) + 1))
    fit = bvm.calibrate(line, data, {"a": 10}, bvm.Exact())
    low, _, high = fit.envelope([3], of="measurement")
    assert (low[0], high[0]) == stats.poisson(30).interval(0.95)


def test_an_uneven_uncertainty_is_known_only_at_the_datas_own_x():
    fit = growth(bvm.Exact(), bvm.Data.normal(X, Y, 0.2 * Y))
    low, _, high = fit.envelope(band="sd", of="measurement")
    assert (high - low) / 2 / 1.96 == pytest.approx(
        np.hypot(0.2 * Y, fit.predict().std(axis=0)), rel=0.02
    )
    (centre,) = [line for line in fit.plot(of="measurement").lines if line.get_gid() == "centre"]
    assert np.array_equal(centre.get_xdata(), X)
    with pytest.raises(ValueError, match="known only at the data's own x"):
        fit.envelope([500], of="measurement")
    assert fit.coverage(data=bvm.Data.normal([500], [0.5], 1), of="measurement").value == 1


@pytest.mark.parametrize(
    ("data", "rule", "of", "message"),
    [
        (GROWTH, bvm.MeanError(0.02), "measurement", "do not say how far.*halfnorm"),
        (
            bvm.Data.from_distribution(X, stats.lognorm(0.2, scale=Y)),
            bvm.Exact(),
            "measurement",
            "as its loc",
        ),
        (GROWTH, bvm.Within(0.03), "data", "of must be 'model' or 'measurement'"),
    ],
)
def test_refusals(data, rule, of, message):
    with pytest.raises(ValueError, match=message):
        growth(rule, data).envelope(of=of)
