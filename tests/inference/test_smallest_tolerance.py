"""The smallest tolerance, against linear programming and least squares."""

import numpy as np
import pytest
from scipy import optimize, stats

import bvmlib as bvm

pytestmark = pytest.mark.filterwarnings("error::bvmlib.UnreliableWarning", "ignore:Left out")

CALLS = 250  # for each parameter

# The parameters' prior, and the increasing map from them to coefficients that can reach ±2.
FORMS = {
    "uniform": (lambda d: stats.uniform(np.full(d, -2.0), 4), lambda a: a),
    "normal": (lambda d: stats.norm(np.zeros(d), 1), lambda a: a),
    "sinh": (lambda d: stats.norm(np.zeros(d), 1), np.sinh),
    "logarithm": (lambda d: stats.loguniform(np.full(d, 1e-3), 1e3), np.log),
    "cubic": (lambda d: stats.uniform(np.full(d, -2.0), 4), lambda a: a + a**3),
}


def linear(d, seed=0):
    """A design matrix, and noisy data that it fits with coefficients well inside ±2."""
    rng = np.random.default_rng([d, seed])
    x = np.linspace(0, np.pi, 3 * d + 5)
    design = rng.normal(size=(len(x), d)) if seed % 2 else np.cos(np.outer(x, np.arange(d)))
    return design, design @ rng.uniform(-1, 1, d) + rng.normal(0, 0.1, len(x))


def programme(design, low, high, eps=1.0, mean=False, bound=None):
    """The least largest, or mean, distance from the intervals, and each point's multiplier."""
    n, d = design.shape
    slack = (np.eye(n) if mean else np.ones((n, 1))) * np.reshape(eps, (-1, 1))
    rows, limits = np.block([[design, -slack], [-design, -slack]]), np.r_[high, -low]
    k = slack.shape[1]
    result = optimize.linprog(
        np.r_[np.zeros(d), np.full(k, 1 / k)],
        rows,
        np.minimum(limits, 1e6),
        bounds=[bound or (None, None)] * d + [(0, None)] * k,
    )
    return result.fun, -result.ineqlin.marginals.reshape(2, n).sum(axis=0)


def smallest(design, data, rule=None, form="uniform", seed=0):
    prior, coefficients = FORMS[form]
    d = design.shape[1]
    return bvm.smallest_tolerance(
        lambda x, a: design @ coefficients(a),
        data if isinstance(data, bvm.Data) else bvm.Data.certain(range(len(data)), data),
        {"a": prior(d)},
        rule,
        seed=seed,
        max_evaluations=CALLS * d,
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("d", "seed"), [(5, 0), (12, 1)])
def test_it_matches_linear_programming_in_any_parametrisation(d, seed, form):
    design, y = linear(d, seed)
    least, _ = programme(design, y, y)
    assert smallest(design, y, form=form, seed=seed).tolerance == pytest.approx(least, rel=1e-3)


def test_a_hundred_parameters_need_no_more_calls_for_each():
    design, y = linear(100)
    least, _ = programme(design, y, y)
    assert smallest(design, y).tolerance == pytest.approx(least, rel=1e-3)


def test_it_reaches_the_ends_of_the_priors():
    design, y = linear(8, seed=1)
    least, _ = programme(design, 4 * y, 4 * y, bound=(-2, 2))
    assert least > 1.1 * programme(design, 4 * y, 4 * y)[0]
    assert smallest(design, 4 * y).tolerance == pytest.approx(least, rel=1e-3)


def test_the_blocking_points_come_in_the_order_of_their_multipliers():
    design, y = linear(6, seed=1)
    eps = np.linspace(0.5, 2, len(y))
    _, multipliers = programme(design, y, y, eps)
    blocking = smallest(design, y, bvm.Within(eps)).blocking
    assert list(blocking) == list(np.argsort(-multipliers * eps)[:7])


@pytest.mark.parametrize("rule", [bvm.Within, bvm.MeanError])
@pytest.mark.parametrize("kind", ["certain", "bounded", "limits", "gaps"])
def test_each_kind_of_data(kind, rule):
    design, y = linear(5, seed=1)
    x, low, high = np.arange(len(y)), y.copy(), y.copy()
    data = bvm.Data.certain(x, y)
    if kind == "bounded":
        low, high, data = y - 0.02, y + 0.02, bvm.Data.uniform(x, y - 0.02, y + 0.02)
    if kind == "limits":
        low[:4], data = -np.inf, bvm.Data.certain(x, y, censored=np.where(x < 4, "<", ""))
    used = x > 1 if kind == "gaps" else x >= 0
    if kind == "gaps":
        data = bvm.Data.certain(x, np.where(used, y, np.nan))
    least, _ = programme(design[used], low[used], high[used], mean=rule is bvm.MeanError)
    assert smallest(design, data, rule(1), "sinh").tolerance == pytest.approx(least, rel=1e-3)


def test_data_with_unbounded_noise_need_no_tolerance():
    design, y = linear(5)
    assert smallest(design, bvm.Data.normal(range(len(y)), y, 0.1)).tolerance == 0


def test_the_root_mean_square_is_that_of_least_squares():
    design, y = linear(12)
    least = np.sqrt(np.linalg.lstsq(design, y)[1].item() / len(y))
    assert smallest(design, y, bvm.RmsError(1), "cubic").tolerance == pytest.approx(least, rel=1e-3)


def test_two_clauses_share_one_factor():
    """For one level c: the largest error is 1 - c, and the mean error is (3c + 1 - c) / 4."""
    rule = bvm.Within(1) & bvm.MeanError(0.5)
    data, priors = bvm.Data.certain(range(4), [0, 0, 0, 1]), {"c": stats.uniform(0, 1)}
    best = bvm.smallest_tolerance(lambda x, c: c, data, priors, rule, seed=0, max_evaluations=250)
    assert best.tolerance == pytest.approx(0.75, rel=1e-3)


def test_most_points_within_matches_the_best_choice_of_one_miss():
    design, y = linear(2)
    y[3] += 0.5
    choices = [programme(design, y, y, 1 + 9 * miss)[0] for miss in np.eye(len(y))]
    data, priors = bvm.Data.certain(range(len(y)), y), {"a": stats.norm(np.zeros(2))}
    rule = bvm.MostlyWithin(1, 0.9, 10)
    best = bvm.smallest_tolerance(lambda x, a: design @ a, data, priors, rule, seed=0)
    assert best.tolerance == pytest.approx(min(choices), rel=1e-3)


X = np.linspace(0, 10, 40)
NOISE = 0.05 * (-1) ** np.arange(40)  # no curve below can do better than 0.05
ROUGH = {
    "a step": (lambda x, a, b: a * (x > b), stats.uniform(0, 10)),
    "a discrete parameter": (lambda x, a, b: a * (x / 10) ** b, stats.randint(0, 30)),
    "many basins": (lambda x, a, b: a * np.sin(b * x), stats.uniform(0, 12)),
    "a narrow peak": (lambda x, a, b: a * np.exp(-4 * (x - b) ** 2), stats.uniform(-20, 50)),
}


@pytest.mark.parametrize("name", ROUGH)
def test_the_population_takes_over_where_slopes_mislead(name):
    model, prior = ROUGH[name]
    data, priors = bvm.Data.certain(X, model(X, 2, 7) + NOISE), {"a": stats.norm(), "b": prior}
    best = bvm.smallest_tolerance(model, data, priors, seed=0)
    assert best.tolerance == pytest.approx(0.05, rel=1e-3)


@pytest.mark.parametrize(("rule", "budget"), [("own", 2000), ("own", 10_000), ("within", 250)])
def test_a_search_that_the_budget_cuts_short_says_so(rule, budget):
    design, y = linear(5, seed=1)
    rule = bvm.Rule(lambda a, b: np.abs(a - b).max(), 1) if rule == "own" else bvm.Within(1)
    problem = bvm.Data.certain(range(len(y)), y), {"a": stats.norm(np.zeros(5))}, rule
    with pytest.warns(bvm.UnreliableWarning, match="did not finish"):
        bvm.smallest_tolerance(lambda x, a: design @ a, *problem, seed=1, max_evaluations=budget)


def test_the_advice_after_a_failure_names_the_least_tolerance():
    design, y = linear(20)
    least, _ = programme(design, y, y)
    problem = bvm.Data.certain(range(len(y)), y), {"a": stats.norm(np.zeros(20))}, bvm.Within(0.01)
    with pytest.raises(bvm.NoAgreementError) as caught:
        bvm.calibrate(lambda x, a: design @ a, *problem, seed=0, max_evaluations=5000)
    assert caught.value.tolerance == pytest.approx(least, rel=1e-3)
