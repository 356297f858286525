"""Every rule with every kind of data, against quadrature and brute-force counting."""

import itertools

import numpy as np
import pytest
from examples import assert_evidence, constant
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bvmlib as bvm

X, Y, CURVE = np.arange(4), np.array([3.0, 4.0, 5.0, 6.0]), np.array([3.5, 4.0, 4.2, 6.0])
DISTRIBUTIONS = {
    "normal": stats.norm(Y, 0.7),
    "uniform": stats.uniform(Y - 1, 2),
    "student": stats.t(3, Y, 0.5),
    "gamma": stats.gamma(10 * Y, scale=0.1),
    "poisson": stats.poisson(Y),
    "correlated": stats.multivariate_normal(Y, 0.3 * (np.eye(4) + 0.8)),
}
EPS = np.array([1.0, 1.0, 1.5, 2.0])
RULES = {
    "within": (bvm.Within(EPS), lambda r: (r <= EPS).all(1)),
    "both": (bvm.Within(EPS) & bvm.Within(1.25), lambda r: (r <= EPS.clip(0, 1.25)).all(1)),
    "mostly": (bvm.MostlyWithin(1, 0.7, 2), lambda r: ((r <= 1).sum(1) > 2) & (r <= 2).all(1)),
    "mean": (bvm.MeanError(0.8), lambda r: r.mean(1) <= 0.8),
    "either": (bvm.Within(1) | ~bvm.MeanError(1), lambda r: (r <= 1).all(1) | (r.mean(1) > 1)),
    "own": (bvm.Rule(lambda p, o: abs(p[2] - o[2]) < 1), lambda r: r[:, 2] < 1),
}


def data_of(name):
    if name == "normal":
        return bvm.Data.normal(X, Y, 0.7)
    if name == "uniform":
        return bvm.Data.uniform(X, Y - 1, Y + 1)
    return bvm.Data.from_distribution(X, DISTRIBUTIONS[name])


@pytest.mark.parametrize(("kind", "name"), list(itertools.product(DISTRIBUTIONS, RULES)))
def test_against_counting(kind, name):
    size, (rule, holds) = 100_000, RULES[name]
    drawn = DISTRIBUTIONS[kind].rvs(size if kind == "correlated" else (size, 4), random_state=1)
    share = holds(np.abs(drawn - CURVE)).mean()
    for data_draws in (None, 2000):
        value, error = bvm.log_likelihood(CURVE, data_of(kind), rule, seed=0, data_draws=data_draws)
        assert error < 0.2
        assert abs(value - np.log(share)) < 4 * np.hypot(error, np.sqrt((1 / share - 1) / size))


@pytest.mark.parametrize("kind", ["normal", "uniform", "student", "gamma", "correlated"])
def test_exact_agreement_is_the_density_and_the_limit_of_a_tolerance(kind):
    density = np.sum(DISTRIBUTIONS[kind].logpdf(CURVE))
    assert bvm.log_likelihood(CURVE, data_of(kind), bvm.Exact()).value == pytest.approx(density)
    for eps in (1e-5, 1e-14):
        value = bvm.log_likelihood(CURVE, data_of(kind), bvm.Within(eps), seed=0).value
        assert value - 4 * np.log(2 * eps) == pytest.approx(density, abs=1e-4)


@given(st.floats(-300, 300), st.floats(-12, 1))
def test_the_normal_likelihood_keeps_its_precision_in_the_tails(offset, log_eps):
    eps, far = 10**log_eps, abs(offset)
    nearest = max(far - eps, 0)

    def relative(u):
        return eps * np.exp((nearest**2 - (far + eps * u) ** 2) / 2)

    area = integrate.quad(relative, -1, 1, points=[-0.999, -0.99, -0.9, 0], epsabs=0)[0]
    value = bvm.log_likelihood([offset], bvm.Data.normal([0], [0], 1), bvm.Within(eps)).value
    assert value == pytest.approx(np.log(area) + stats.norm.logpdf(nearest), abs=1e-6)


def test_intervals_that_do_not_meet_give_zero():
    data = bvm.Data.uniform([0, 1], [0, 0], [1, 1])
    assert bvm.log_likelihood([2, 2], data, bvm.Within(0.5)).value == -np.inf


@pytest.mark.parametrize(("points", "offset"), [(3000, 0.0), (50, 6.0), (5, 30.0)])
def test_mostly_within_does_not_underflow(points, offset):
    data = bvm.Data.normal(np.arange(points), np.zeros(points), 1)
    inner, outer = (np.diff(special.ndtr([-offset - e, -offset + e]))[0] for e in (0.5, 1.5))
    hits = np.arange(np.ceil(0.8 * points), points + 1)
    truth = special.logsumexp(stats.binom.logpmf(hits, points, inner / outer))
    value = bvm.log_likelihood(np.full(points, offset), data, bvm.MostlyWithin(0.5, 0.8, 3)).value
    assert value == pytest.approx(truth + points * np.log(outer))


def test_ten_thousand_noisy_points_do_not_underflow():
    y = np.random.default_rng(0).standard_normal(10_000)
    data, prior = bvm.Data.normal(np.arange(10_000), y, 1), stats.norm(0, 0.1)
    fit = bvm.calibrate(constant, data, {"a": prior}, bvm.Within(0.1), seed=0, max_evaluations=800)
    grid, step = np.linspace(-0.08, 0.08, 41, retstep=True)
    mass = special.ndtr(grid[:, None] - y + 0.1) - special.ndtr(grid[:, None] - y - 0.1)
    assert_evidence(fit, special.logsumexp(np.log(mass).sum(1) + prior.logpdf(grid), b=step))
    assert "e-1" in str(fit)  # Z is printed, though far below the least float


def test_exact_agreement_with_a_condition_on_the_curve():
    rule = bvm.Exact() & bvm.Rule(lambda predicted, _: predicted[0] > 0)
    fit = bvm.calibrate(constant, bvm.Data.normal([0], [0], 1), {"a": stats.norm()}, rule, seed=0)
    assert_evidence(fit, np.log(stats.norm.pdf(0, scale=np.sqrt(2)) / 2))
