"""Vectors, joint normals, constraints, and SciPy's every kind of distribution."""

import numpy as np
import pytest
from examples import GROWTH, UNIT, assert_evidence, assert_moments, assert_same, constant, point
from scipy import special, stats

import bvmlib as bvm
from benchmarks.problems.cases import monod
from bvmlib._method.data.distributions import from_normal
from bvmlib._method.model.coordinates import Coordinates

PAIR = bvm.Data.certain([0, 1], [0.2, 0.7])
BOTH = dict.fromkeys("ab", stats.uniform())
ORDERED = bvm.Priors(BOTH, where=lambda a, b: a < b)
NEWER = [
    stats.Normal(),
    stats.Normal(mu=1.5, sigma=0.5),
    stats.Uniform(a=1, b=4),
    stats.truncate(stats.Normal(mu=1, sigma=2), lb=0),
    stats.Mixture([stats.Normal(mu=2, sigma=1), stats.Uniform(a=-1, b=0)], weights=[0.3, 0.7]),
    2 * stats.Normal() + 1,
    stats.rv_histogram(([1, 3], [0, 1, 4]), density=False),
    stats.rv_discrete(values=([1, 2, 5], [0.5, 0.2, 0.3])),
]


def pair(x, a, b):
    return a + (b - a) * x


@pytest.mark.parametrize("prior", NEWER, ids=range(len(NEWER)))
def test_newer_classes_and_histograms_work_and_are_saved(prior, tmp_path):
    fit = bvm.calibrate(constant, point(2), {"a": prior}, bvm.Within(0.25), seed=0)
    assert_evidence(fit, np.log(prior.cdf(2.25) - prior.cdf(1.75)))
    fit.save(tmp_path / "fit.nc")
    loaded = bvm.load(tmp_path / "fit.nc").priors["a"]
    assert loaded.cdf([0.5, 2.1]) == pytest.approx(prior.cdf([0.5, 2.1]))


def test_a_count_far_out_in_its_prior():
    fit = bvm.calibrate(constant, point(30), {"a": stats.poisson(3)}, bvm.Within(0.4), seed=0)
    assert_evidence(fit, stats.poisson(3).logpmf(30))


@pytest.mark.parametrize(
    "prior",
    [
        stats.poisson(3),
        stats.poisson(500),
        stats.geom(0.3),
        stats.nbinom(3, 0.4),
        stats.binom(60, 0.2),
        stats.f(3, 9),
        stats.rice(1),
        stats.lognorm(30),
        stats.halfnorm(1, 2),
        stats.halfcauchy(),
        stats.beta(0.5, 3),
        stats.invgamma(0.5),
        stats.skewnorm(4),
        stats.truncnorm(-1, np.inf),
    ],
    ids=lambda prior: prior.dist.name,
)
def test_the_far_tails_are_finite_rising_and_right(prior):
    z = np.r_[-1e3, -40, np.linspace(-12, 12, 49), 40, 1e3]
    values = from_normal(prior, "prior")(z)
    assert np.isfinite(values).all() and np.all(np.diff(values) >= 0)
    if hasattr(prior.dist, "pmf"):
        assert np.all(values % 1 == 0)
        assert np.all(prior.sf(values[2:-2]) <= special.ndtr(-z[2:-2]) * (1 + 1e-5))
        assert np.all(prior.sf(values[2:-2] - 1) >= special.ndtr(-z[2:-2]) * (1 - 1e-5))
    else:
        upper = (z > 0) & (z <= (7 if prior.dist.name == "rice" else 12))  # its sf is 1 − cdf
        assert prior.sf(values[upper]) == pytest.approx(special.ndtr(-z[upper]), rel=2e-3, abs=0)


def test_a_joint_normal():
    sds = np.array([0.025, 3])
    joint = stats.multivariate_normal([0.17, 47.5], np.outer(sds, sds) * [[1, 0.8], [0.8, 1]])
    fit = bvm.calibrate(monod, GROWTH, {("mu_max", "k_s"): joint}, bvm.Within(0.02), seed=0)
    assert_evidence(fit, -3.268)
    assert_moments(fit, "mu_max", 0.1445, 0.0029)


@pytest.mark.parametrize(
    "prior",
    [
        stats.norm([0, 1], [1, 2]),
        stats.Normal(mu=np.array([0, 1]), sigma=np.array([1, 2])),
        stats.multivariate_normal([0, 1], [1, 4]),
    ],
)
@pytest.mark.parametrize("model", [lambda x, z: z, lambda x, z: z[0] + (z[1] - z[0]) * x])
def test_a_vector(prior, model):
    fit = bvm.calibrate(model, PAIR, {"z": prior}, bvm.Within(0.5), seed=0, max_evaluations=5000)
    sides = stats.norm([0, 1], [1, 2])
    assert_evidence(fit, np.log(sides.cdf(PAIR.y + 0.5) - sides.cdf(PAIR.y - 0.5)).sum())
    assert list(fit.samples) == ["z[0]", "z[1]"]
    assert np.allclose(fit.predict(), fit.samples)
    start = bvm.standard_regression(model, PAIR, {"z": np.zeros(2)}).parameters
    assert start == pytest.approx({"z[0]": 0.2, "z[1]": 0.7})


def test_a_vector_equals_its_entries():
    def model(x, z, c):
        return c + z

    apart = {"a": stats.uniform(0, 1), "b": stats.uniform(0, 2)}
    one = bvm.calibrate(
        model, PAIR, {"c": 0, "z": stats.uniform(0, [1, 2])}, bvm.Within(0.1), seed=0
    )
    other = bvm.calibrate(lambda x, a, b: a * (1 - x) + b * x, PAIR, apart, bvm.Within(0.1), seed=0)
    assert np.array_equal(one.samples[["z[0]", "z[1]"]], other.samples)


def test_a_constraint_is_normalised_and_never_broken():
    def model(x, a, b):
        assert np.all(a < b)
        return pair(x, a, b)

    fit = bvm.calibrate(model, PAIR, ORDERED, bvm.Within(0.1), seed=0)
    assert_evidence(fit, np.log(0.08))
    assert fit.diagnostics["undefined"] == 0 and "only where" in str(fit)
    swept = bvm.sweep(model, PAIR, ORDERED, [0.1, 2], seed=0)
    assert_evidence(swept.at(0.1), np.log(0.08))
    assert swept.table["log_evidence"].tolist() == pytest.approx([np.log(0.08), 0], abs=0.1)
    backwards = bvm.Data.certain([0, 1], [0.7, 0.2])
    assert bvm.smallest_tolerance(model, backwards, ORDERED, seed=0).tolerance == pytest.approx(
        0.25, rel=1e-3
    )
    assert fit.plot_corner(prior=True).axes
    small = bvm.calibrate(model, PAIR, ORDERED, bvm.Within(0.1), seed=0, max_evaluations=2000)
    assert_evidence(small, np.log(0.08))
    assert small.evaluations <= 2000


@pytest.mark.parametrize(
    "where",
    [
        lambda z: z[0] < z[1] < z[2],
        lambda z: np.all(np.diff(z) > 0),
        lambda z: (z[0] < z[1]) & (z[1] < z[2]),
    ],
)
def test_a_constraint_however_it_is_written(where, monkeypatch):
    monkeypatch.setattr("bvmlib._method.model.coordinates.ALLOWED_WANTED", 5000)
    priors = bvm.Priors({"z": stats.uniform(0, np.ones(3))}, where=where)
    data = bvm.Data.certain(range(3), [0.1, 0.5, 0.9])
    fit = bvm.calibrate(lambda x, z: z, data, priors, bvm.Within(0.1), seed=0, max_evaluations=3000)
    assert_evidence(fit, np.log(6 * 0.2**3), 0.06)


def test_changing_an_entry_keeps_the_constraint():
    fit = bvm.calibrate(pair, PAIR, ORDERED | {"b": 0.75}, bvm.Within(0.1), seed=0)
    assert_evidence(fit, np.log(0.2 / 0.75))
    assert_same(fit, bvm.calibrate(pair, PAIR, fit.priors, bvm.Within(0.1), seed=0))
    assert_same(fit, bvm.calibrate(pair, PAIR, bvm.Priors(fit.priors), bvm.Within(0.1), seed=0))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bvm.Priors(BOTH, where=lambda a, c: a < c), "where takes 'c'"),
        (lambda: bvm.Priors(BOTH, where=lambda a, b: a - b), "one True or False"),
        (lambda: bvm.Priors(BOTH, where=lambda a, b: a + b == 1), "Build the constraint into"),
        (lambda: {("a", "b"): stats.norm()}, "must describe 2 numbers together"),
        (lambda: {("a", "b"): stats.multivariate_normal([0, 0])} | UNIT, "names 'a' twice"),
        (lambda: UNIT | {"b": "linear"}, r"functools.partial\(model, b=...\)"),
        (lambda: UNIT | {"b": np.ones(3)}, "functools.partial"),
        (lambda: UNIT | {"b": stats.Normal}, "must be a number or"),
        (lambda: UNIT | {"b": stats.Normal(sigma=-1)}, "invalid arguments"),
    ],
)
def test_mistakes_name_their_remedy(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bvm.calibrate(pair, PAIR, make(), bvm.Within(0.1), seed=0)


def test_the_priors_say_which_columns_are_discrete():
    priors = {
        "fixed": 3,
        "table": stats.rv_discrete(values=([0.5, 0.75, 1.25], [0.5, 0.2, 0.3])),
        ("u", "v"): stats.multivariate_normal([0, 0]),
        "counts": stats.poisson([1, 2]),
        "newer": stats.Normal(),
    }
    coordinates = Coordinates(priors, {"noise": stats.halfnorm()}, random=True)
    assert coordinates.discrete.tolist() == [True, False, False, True, True, False, True, False]


@pytest.mark.parametrize(
    ("priors", "remedy"),
    [
        ({("a", "b"): stats.dirichlet([1, 1])}, r"stats.gamma\(alpha\).*g / g.sum"),
        ({("a", "b"): stats.multivariate_t([0, 0])}, "only joint prior"),
        ({"a": stats.norm(), "b": lambda a: stats.norm(a)}, r"b = mu \+ tau \* z"),
        ({"a": stats.norm(), "b": stats.norm("a")}, "loc of.*cannot depend on another"),
        ({"a": 0, "b": stats.norm(0, stats.halfnorm())}, "scale of.*cannot depend on another"),
        ({"a": 0, "b": stats.norm}, "Call it with its arguments"),
    ],
)
def test_a_prior_that_cannot_be_stated_is_refused_with_the_way_to_write_it(priors, remedy):
    with pytest.raises(TypeError, match=remedy):
        bvm.calibrate(pair, PAIR, priors, bvm.Within(0.1))


@pytest.mark.parametrize(
    "prior",
    [
        stats.vonmises(4, loc=1),
        stats.vonmises(0.1),
        stats.foldcauchy(2),
        stats.exponnorm(1.5, 300, 0.01),
        stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=2, b=3)]),
    ],
)
def test_a_quantile_that_is_interpolated_is_accurate_and_rising(prior):
    z = np.linspace(-5, 5, 1000)
    values = from_normal(prior, "a")(z)
    assert special.ndtri(prior.cdf(values)) == pytest.approx(z, abs=1e-4)
    assert np.all(np.diff(values) > 0)


@pytest.mark.parametrize("prior", [stats.betabinom(10, 2, 3, loc=2), stats.skellam(3, 40)])
def test_a_discrete_quantile_that_is_looked_up_is_exact(prior):
    z = np.linspace(-6.5, 6.5, 100)
    assert np.array_equal(from_normal(prior, "a")(z), prior.ppf(special.ndtr(z)))


def test_a_von_mises_prior_needs_only_a_few_of_scipys_quantiles(monkeypatch):
    prior, searched = stats.vonmises(4), []
    search = prior.dist._ppf
    monkeypatch.setattr(prior.dist, "_ppf", lambda p, k: searched.append(p.size) or search(p, k))
    fit = bvm.calibrate(constant, point(1), {"a": prior}, bvm.Within(0.2), seed=0)
    assert_evidence(fit, np.log(prior.cdf(1.2) - prior.cdf(0.8)))
    assert 0 < sum(searched) < 50
