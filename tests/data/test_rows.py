"""The rows that a model runs on, against the values that are judged."""

import numpy as np
import pytest
from examples import UNIT, assert_evidence
from scipy import integrate, stats

import bvmlib as bvm

pytestmark = [
    pytest.mark.filterwarnings("ignore:Left out"),
    pytest.mark.filterwarnings("error::bvmlib.UnreliableWarning"),
]
T = np.arange(7.0)
DECAY = np.exp(-0.5 * T)
RAIN = np.array([3.0, 0, 1, 4, 0, 2])


def solved(t, a):
    return integrate.odeint(lambda y, _: -float(a) * y, 1, t)[:, 0]


def tank(rain, a):
    return a * np.cumsum(rain)


def decay_fit(y=DECAY):
    data = bvm.Data.certain(T, y)
    return bvm.calibrate(
        solved, data, UNIT, bvm.Within(0.01), seed=0, max_evaluations=800, draws=200
    )


@pytest.fixture(scope="module")
def fit():
    return decay_fit()


def test_a_gap_in_y_leaves_its_row_for_the_model():
    data = bvm.Data.certain(RAIN, np.where(RAIN > 2, np.nan, tank(RAIN, 0.5)))
    assert (len(data), data.x.tolist()) == (4, [0, 1, 0, 2])
    fit = bvm.calibrate(tank, data, UNIT, bvm.Within(0.1), seed=0)
    assert_evidence(fit, np.log(0.02))
    assert np.allclose(fit.predict(draws=1), fit.samples["a"][0] * np.array([3, 4, 8, 10]))
    assert np.array_equal(fit.predict(data.x), fit.predict())
    assert bvm.standard_regression(tank, data, {"a": 1}).parameters["a"] == pytest.approx(0.5)
    assert bvm.smallest_tolerance(tank, data, UNIT, seed=0).tolerance < 1e-6
    assert_evidence(bvm.sweep(tank, data, UNIT, [0.1, 1], seed=0).at(0.1), np.log(0.02), 0.1)


def test_a_solver_starts_at_the_first_row_even_if_its_y_is_missing():
    fit = decay_fit(np.r_[np.nan, DECAY[1:]])
    assert fit.samples["a"].mean() == pytest.approx(0.5, abs=0.003)
    (line,) = [line for line in fit.plot(draws=50).lines if line.get_gid() == "centre"]
    assert len(line.get_xdata()) > 100
    assert np.allclose(line.get_ydata(), np.exp(-0.5 * line.get_xdata()), atol=0.005)


def test_a_subset_remembers_the_rows_around_it(fit):
    for subset in (fit.data[1::2], fit.data[[5, 2]], fit.data[3:][1:]):
        assert bvm.validate(fit, subset, bvm.Within(0.01)).probability == 1
        assert fit.coverage(0.99, subset).value == 1


def test_other_rows_bring_a_warning_only_if_they_change_the_curve(fit):
    later = bvm.Data.certain([5, 6], DECAY[5:])
    for restart in (
        lambda: fit.predict([5, 6], draws=2),
        lambda: fit.envelope([-1, 3], draws=20),
        lambda: fit.coverage(data=later, draws=20),
        lambda: bvm.validate(fit, later, bvm.Within(2), draws=20),
    ):
        with pytest.warns(bvm.UnreliableWarning, match="depends on the other rows of x"):
            restart()
    assert fit.predict([0, 8], draws=1)[0, 1] == pytest.approx(np.exp(-4), rel=0.15)


def test_a_stepping_model_is_plotted_at_its_own_rows():
    fit = bvm.calibrate(tank, bvm.Data.certain(T, tank(T, 0.5)), UNIT, bvm.Within(1), seed=0)
    (line,) = [line for line in fit.plot(draws=50).lines if line.get_gid() == "centre"]
    assert np.array_equal(line.get_xdata(), T)
    with pytest.warns(bvm.UnreliableWarning, match="depends on the other rows"):
        fit.plot(np.linspace(0, 6, 50), draws=50)


def test_a_stochastic_model_that_steps_is_told_from_one_that_does_not():
    def noisy(model):
        def run(x, a, rng):
            return model(x, a) + 0.1 * rng.standard_normal(len(x))

        data = bvm.Data.certain(T, model(T, 0.5))
        return bvm.calibrate(run, data, UNIT, bvm.Within(1), seed=0, max_evaluations=2000)

    assert noisy(np.multiply).predict([5, 9], draws=3).shape == (3, 2)
    with pytest.warns(bvm.UnreliableWarning, match="depends on the other rows"):
        noisy(tank).predict([5, 9], draws=3)


def test_outputs_measured_at_alternate_times():
    y = np.array([[0.3, np.nan], [np.nan, 0.6], [0.35, np.nan], [np.nan, np.nan]])
    data = bvm.Data.certain(range(4), y)
    assert repr(data) == "Data(3 points × 2 outputs, 3 missing, certain)"

    def model(x, a, b):
        return np.stack([a + 0 * x, np.where(x == 0, np.nan, b)], axis=-1)  # undefined in a gap

    priors = dict.fromkeys("ab", stats.uniform())
    fit = bvm.calibrate(model, data, priors, bvm.Within([0.1, 0.2]), seed=0)
    assert_evidence(fit, np.log(0.15 * 0.4))
    assert fit.coverage(0.99).value == 1
    assert fit.envelope()[1][2] == pytest.approx([0.325, 0.6], abs=0.01)
    assert len(fit.plot()) == 2


def test_a_users_rule_sees_gaps_as_masked():
    data = bvm.Data.certain([0, 1], [[1, np.nan], [1, 1]])
    curve = [[2, 50], [1, 1]]
    mean = bvm.Rule(lambda predicted, observed: np.mean(np.abs(predicted - observed)), 0.34)
    assert bvm.log_likelihood(curve, data, mean).value == 0
    assert mean(curve, data.y) and not bvm.MeanError(0.33)(curve, data.y)
    with pytest.raises(ValueError, match="masked arrays"):
        bvm.log_likelihood(curve, data, bvm.Rule(lambda p, o: np.linalg.norm(p - o), 2))


def test_a_model_tied_to_the_judged_rows_still_works_and_says_so():
    offsets = np.array([0.0, 1.0])
    data = bvm.Data.certain([1, 2, 3], [0.5, np.nan, 2.5])
    with pytest.warns(bvm.UnreliableWarning, match="runs on only the 2 that are judged"):
        fit = bvm.calibrate(lambda x, a: a * x + offsets, data, UNIT, bvm.Within(0.3), seed=0)
    assert_evidence(fit, np.log(0.2))


def test_a_missing_x_warns_that_the_model_skips_its_row():
    with pytest.warns(UserWarning, match="skips a row that has no x"):
        bvm.Data.certain([1, np.nan, 3], [1, 2, 3])


def test_one_curve_for_several_columns_is_taken_as_replicates():
    data = bvm.Data.certain([1, 2, 4], [[0.4, 0.6], [1, np.nan], [2, 2]])
    with pytest.warns(bvm.UnreliableWarning, match="replicates"):
        fit = bvm.calibrate(lambda x, a: a * x, data, UNIT, bvm.Within(0.12), seed=0)
    assert_evidence(fit, np.log(0.04))


def test_experiments_of_unequal_length_in_long_form():
    x = np.array([[0, 0], [0, 1], [0, 2], [1, 0], [1, 3]])

    def model(x, a, start):
        run, time = x.T
        return start[run.astype(int)] - a * time

    data = bvm.Data.normal(x, [1, 0.5, 0, 2, 0.5], 0.01)
    priors = UNIT | {"start": stats.norm([0, 0], 3)}
    means = bvm.calibrate(model, data, priors, bvm.Exact(), seed=0).samples.mean()
    assert means.to_dict() == pytest.approx({"a": 0.5, "start[0]": 1, "start[1]": 2}, abs=0.002)
    with pytest.raises(ValueError, match="unequal lengths.*long form"):
        bvm.Data.certain([[0, 1, 2], [0, 3]], [[1, 0.5, 0], [2, 0.5]])
