"""Standard regression against closed forms and linear programming."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import bvmlib as bvm

pytestmark = pytest.mark.filterwarnings("error")

X = np.array([28.0, 55, 83, 110, 138, 225, 375])
Y = np.array([0.053, 0.060, 0.112, 0.105, 0.099, 0.122, 0.125])
GROWTH = bvm.Data.certain(X, Y)
START = {"mu_max": 0.17, "k_s": 47.5}
DESIGN = np.column_stack([np.ones(7), X])


def monod(x, mu_max, k_s):
    return mu_max * x / (k_s + x)


def line(x, a, b):
    return a + b * x


def largest(predicted, observed):
    return np.abs(predicted - observed).max()


def values(fit):
    return list(fit.parameters.values())


def test_least_squares_gives_the_published_monod_fit_and_no_spread():
    fit = bvm.standard_regression(monod, GROWTH, START)
    assert fit.parameters == pytest.approx({"mu_max": 0.14541969, "k_s": 49.052939}, rel=1e-6)
    assert fit.samples.to_dict("records") == [fit.parameters]
    assert fit.objectives == pytest.approx([np.sum((monod(X, **fit.parameters) - Y) ** 2)])
    assert "0.14542" in repr(fit)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(-12, 12), st.integers(-12, 12), st.sampled_from([None, largest]))
def test_the_answer_does_not_depend_on_units(x_power, y_power, objective):
    per_x, per_y = 10.0**x_power, 10.0**y_power
    data = bvm.Data.certain(X * per_x, Y * per_y)
    start = {"mu_max": 0.17 * per_y, "k_s": 47.5 * per_x}
    fit = bvm.standard_regression(monod, data, start, objective=objective)
    expected = [0.166483, 63.1856] if objective else [0.14541969, 49.052939]
    assert np.divide(values(fit), [per_y, per_x]) == pytest.approx(expected, rel=1e-5)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 1e-12, 1.0, -300.0]), st.integers(-9, 9))
@example(0, 1e-12, 9)
@example(0, -300.0, -9)
def test_a_line_matches_the_normal_equations_from_any_start(seed, start, power):
    y = np.random.default_rng(seed).normal(size=7) * 10.0**power
    fit = bvm.standard_regression(line, bvm.Data.certain(X, y), {"a": start, "b": start})
    assert line(X, *values(fit)) == pytest.approx(
        DESIGN @ np.linalg.lstsq(DESIGN, y)[0], abs=1e-6 * 10.0**power
    )


@pytest.mark.parametrize("objective", [None, largest])
@pytest.mark.parametrize(("start", "slope"), [(0, 1e-9), (-300, 1e-9), (1e-12, 1e9), (1, 0)])
def test_a_start_of_quite_the_wrong_size_still_converges(start, slope, objective):
    data = bvm.Data.certain(X, slope * X)
    fit = bvm.standard_regression(line, data, {"a": start, "b": start}, objective=objective)
    assert line(X, *values(fit)) == pytest.approx(data.y, rel=1e-6, abs=1e-15)


@pytest.mark.parametrize("degree", [1, 3])
def test_the_largest_residual_matches_linear_programming(degree):
    x = np.linspace(-1, 1, 15)
    y = np.exp(x) + np.random.default_rng(degree).normal(0, 0.1, 15)
    design, ones = np.vander(x, degree + 1), np.ones((15, 1))
    exact = optimize.linprog(
        [0] * (degree + 1) + [1],
        np.block([[design, -ones], [-design, -ones]]),
        np.r_[y, -y],
        bounds=(None, None),
    )
    fit = bvm.standard_regression(
        lambda x, *c: np.polyval(c, x),
        bvm.Data.certain(x, y),
        {f"c{i}": 0 for i in range(degree + 1)},
        objective=largest,
    )
    assert values(fit) == pytest.approx(exact.x[:-1], abs=1e-5)


def test_uncertain_data_give_the_textbook_covariance():
    data = bvm.Data.normal(X, Y, 0.01)
    fit = bvm.standard_regression(line, data, {"a": 0, "b": 0}, draws=200, seed=0)
    exact = np.linalg.lstsq(DESIGN, Y)[0]
    sd = 0.01 * np.sqrt(np.diag(np.linalg.inv(DESIGN.T @ DESIGN)))
    assert values(fit) == pytest.approx(exact, rel=1e-7)
    assert len(fit.samples) == 200
    assert np.all(np.abs(fit.samples.mean() - exact) < 4 * sd / np.sqrt(200))
    assert fit.samples.std().to_numpy() == pytest.approx(sd, rel=4 / np.sqrt(400))


def test_a_seed_repeats_the_draws():
    data = bvm.Data.uniform(X, Y - 0.01, Y + 0.01)
    first, again, other = (
        bvm.standard_regression(monod, data, START, draws=5, seed=seed).samples
        for seed in (1, 1, np.random.default_rng(2))
    )
    assert first.equals(again)
    assert not first.equals(other)


def square(x, a):
    return a**2 * x


def test_drawn_starts_find_each_minimum_in_proportion_to_its_basin():
    data = bvm.Data.certain(X, 4 * X)
    fit = bvm.standard_regression(square, data, {"a": stats.uniform(-1, 4)}, draws=100, seed=0)
    shares = fit.samples["a"].value_counts(normalize=True).sort_index()
    assert shares.index.tolist() == pytest.approx([-2, 2])
    assert shares.tolist() == pytest.approx([0.25, 0.75], abs=4 * np.sqrt(0.25 * 0.75 / 100))


def test_the_best_of_several_starts_wins_and_local_minima_are_kept():
    x = np.linspace(0, 6, 40)
    data = bvm.Data.certain(x, np.sin(3 * x))
    fit = bvm.standard_regression(lambda x, w: np.sin(w * x), data, [{"w": 6}, {"w": 3.2}])
    assert fit.parameters == pytest.approx({"w": 3})
    assert fit.objectives[0] > 10 > 1e-12 > fit.objectives[1]


def test_uncertain_data_keep_every_minimum():
    data = bvm.Data.normal(X, 4 * X, 1)
    fit = bvm.standard_regression(square, data, [{"a": -1}, {"a": 1}], draws=10, seed=0)
    assert fit.samples["a"].tolist() == pytest.approx([-2, 2] * 5, abs=0.01)
    assert fit.samples["a"].nunique() == 10


def test_two_outputs_reach_the_objective_in_their_own_shape():
    def model(x, a, b):
        return np.column_stack([math.exp(a) * x, b + 0 * x])

    def by_output(predicted, observed):
        return np.sum((predicted - observed) ** 2, axis=0) @ [1, 100]

    data = bvm.Data.certain(X, model(X, 0.5, 3))
    for objective in (None, by_output):
        fit = bvm.standard_regression(model, data, {"b": 1, "a": 0}, objective=objective)
        assert fit.parameters == pytest.approx({"a": 0.5, "b": 3})


def test_an_objective_that_writes_to_its_arguments_does_no_harm():
    def careless(predicted, observed):
        observed -= predicted
        return observed @ observed

    fit = bvm.standard_regression(monod, GROWTH, START, objective=careless)
    assert values(fit) == pytest.approx([0.14541969, 49.052939], rel=1e-5)


def root(x, a):
    return np.sqrt(a) * x


@pytest.mark.parametrize("start", [0, 50])
@pytest.mark.parametrize("objective", [None, largest])
def test_a_search_survives_the_edge_of_the_domain(start, objective):
    data = bvm.Data.certain(X, 0.01 * X)
    fit = bvm.standard_regression(root, data, {"a": start}, objective=objective)
    assert fit.parameters["a"] == pytest.approx(1e-4, rel=1e-4)


def test_undefined_starts_are_left_out_with_a_warning():
    with pytest.warns(bvm.UnreliableWarning, match="1 of the starts"):
        fit = bvm.standard_regression(root, bvm.Data.certain(X, 2 * X), [{"a": -1}, {"a": 1}])
    assert fit.samples["a"].tolist() == pytest.approx([4])


def test_an_objective_with_no_minimum_warns():
    with pytest.warns(bvm.UnreliableWarning, match="did not converge"):
        bvm.standard_regression(line, GROWTH, {"a": 1, "b": 1}, objective=lambda p, o: p.sum())


def test_a_plateau_warns():
    def saturating(x, top, rate):
        return top * (1 - np.exp(-rate * x))

    with pytest.warns(bvm.UnreliableWarning, match="does not depend on rate"):
        bvm.standard_regression(saturating, GROWTH, {"top": 1, "rate": 100})


T = np.linspace(0, 10, 41)
NOISE = np.random.default_rng(0).normal(0, 0.02, 41)


def absolute(predicted, observed):
    return np.abs(predicted - observed).sum()


def squared(predicted, observed):
    return np.sum((predicted - observed) ** 2)


def decay(x, a, k):
    return a * np.exp(-k * x)


def peak(x, height, centre, width):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2)


def solved_decay(x, a, k):
    """A solver whose number of steps jumps with the rate, as an adaptive one's does."""
    steps = 2000 + int(1e9 * k) % 1000
    return a * (1 - k * x / steps) ** steps


ROUGH_DECAYS = {
    "three decimals": lambda x, a, k: decay(x, a, k).round(3),
    "rounded inputs": lambda x, a, k: decay(x, round(a, 3), round(k, 3)),
    "float32": lambda x, a, k: (decay(x, a, k) + 1000).astype(np.float32) - 1000,
    "solver noise": solved_decay,
}


@pytest.mark.parametrize("objective", [None, squared])
@pytest.mark.parametrize("model", ROUGH_DECAYS.values(), ids=ROUGH_DECAYS)
def test_a_model_of_few_digits_reaches_the_minimum_of_the_smooth_one(model, objective):
    y = decay(T, 2, 0.5) + NOISE
    smooth, covariance = optimize.curve_fit(decay, T, y)
    data = bvm.Data.certain(T, y)
    fit = bvm.standard_regression(model, data, {"a": 1, "k": 1}, objective=objective)
    assert np.all(np.abs(values(fit) - smooth) < 0.5 * np.sqrt(np.diag(covariance)))


def test_an_adaptive_solver_is_fitted_to_within_its_own_error():
    def solved(x, a, k):
        return integrate.solve_ivp(lambda _, y: -k * y, (0, 10), [a], t_eval=x).y[0]

    fit = bvm.standard_regression(solved, bvm.Data.certain(T, decay(T, 2, 0.5)), {"a": 1, "k": 1})
    assert values(fit) == pytest.approx([2, 0.5], rel=1e-3)


@pytest.mark.parametrize("objective", [None, squared])
@pytest.mark.parametrize("height", [0, 1])
@pytest.mark.parametrize("origin", [2015, 2458995, 1.7e9])
def test_the_answer_does_not_depend_on_the_origin_of_a_date(origin, height, objective):
    y = peak(T, 2, 5.4, 1) + NOISE
    expected = optimize.curve_fit(peak, T, y, [2, 5.4, 1])[0]
    start = {"height": height, "centre": origin + 5, "width": 1.5}
    fit = bvm.standard_regression(peak, bvm.Data.certain(origin + T, y), start, objective=objective)
    assert np.abs(values(fit)) - [0, origin, 0] == pytest.approx(expected, abs=1e-4)


def test_minima_a_few_days_apart_stay_apart():
    data = bvm.Data.certain(2459000 + T, peak(T, 1, 2, 0.5) + peak(T, 1, 8, 0.5))
    starts = [{"day": 2459000 + day} for day in (1.7, 2.4, 8.3)]
    fit = bvm.standard_regression(lambda x, day: peak(x, 1, day, 0.5), data, starts)
    assert (fit.samples["day"] - 2459000).tolist() == pytest.approx([2, 2, 8], abs=1e-4)
    assert fit.samples["day"].nunique() == 2


@pytest.mark.parametrize("objective", [None, absolute])
def test_a_rounded_line_far_from_its_origin_is_followed_along_its_valley(objective):
    data = bvm.Data.certain(2020 + T, 1 + 0.3 * T)
    fit = bvm.standard_regression(
        lambda x, a, b: line(x, a, b).round(4), data, {"a": 0, "b": 0}, objective=objective
    )
    assert line(data.x, *values(fit)) == pytest.approx(data.y, abs=2e-4)


def test_uncertain_data_keep_their_spread_under_a_rounded_model():
    data, start = bvm.Data.normal(T, decay(T, 2, 0.5), 0.1), {"a": 1, "k": 1}
    smooth, rounded = (
        bvm.standard_regression(model, data, start, draws=8, seed=0).samples
        for model in (decay, ROUGH_DECAYS["three decimals"])
    )
    assert np.all(np.abs(rounded - smooth) < 0.3 * smooth.std())


def test_the_position_of_a_jump_is_found_without_slopes():
    x = np.linspace(0, 10, 2001)
    data = bvm.Data.certain(x, 2.0 * (x > 6.1025))
    fit = bvm.standard_regression(lambda x, a, at: a * (x > at), data, {"a": 1, "at": 4})
    assert values(fit) == pytest.approx([2, 6.1025], abs=0.0025)


def test_an_objective_that_is_level_around_the_start_is_left():
    def misses(predicted, observed):
        return np.sum(np.abs(predicted - observed) > 1)

    data = bvm.Data.certain(T, np.full(41, 3.0))
    fit = bvm.standard_regression(lambda x, a: a, data, {"a": 1}, objective=misses)
    assert fit.parameters["a"] == pytest.approx(3, abs=1)


def test_a_valley_that_rounding_hides_warns():
    def steep(x, a, b, c):
        return (a * np.exp(b / (x + c))).round(-1)

    x = np.linspace(50, 125, 16)
    data = bvm.Data.certain(x, steep(x, 0.0056, 6181, 345))
    with pytest.warns(bvm.UnreliableWarning, match="did not converge.*more digits"):
        bvm.standard_regression(steep, data, {"a": 0.02, "b": 4000, "c": 250})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": (X, Y)}, "Data.certain"),
        ({"start": [0.17, 47.5]}, "start must be a dict"),
        ({"start": []}, "start must be a dict"),
        ({"start": {}}, "no parameters"),
        ({"start": {"mu_max": 0.17}}, "k_s"),
        ({"start": {"mu_max": 0.17, "ks": 47.5}}, "ks"),
        ({"start": [START, {"k_s": 1}]}, "Every start"),
        ({"start": START | {"k_s": [1, 2]}}, "list of dicts"),
        ({"start": START | {"k_s": stats.norm}}, "frozen"),
        ({"start": START | {"k_s": np.nan}}, "k_s.*finite"),
        ({"start": START | {"k_s": -28}}, "infinite at the start.*-28"),
        ({"objective": "mae"}, "objective must be a function"),
        ({"objective": lambda p, o: p - o}, r"one number.*\(7,\)"),
        ({"objective": lambda p, o: None}, "one number"),
        ({"draws": 0}, "draws"),
        ({"model": lambda x, mu_max, k_s: x[:3]}, r"\(3,\)"),
        ({"model": lambda x, mu_max, k_s: np.random.default_rng().random(7)}, "deterministic"),
    ],
)
def test_mistakes_are_named(change, message):
    arguments = {"model": monod, "data": GROWTH, "start": START} | change
    with pytest.raises((TypeError, ValueError), match=message):
        bvm.standard_regression(**arguments)
