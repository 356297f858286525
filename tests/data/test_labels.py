"""Names, times and units on what the user passes."""

import datetime

import numpy as np
import pandas as pd
import pint
import pytest
from examples import UNIT, assert_evidence, assert_same, constant, point
from scipy import stats

import bvmlib as bvm
from bvmlib._method.data.data import layout_of

T = np.array([1.0, 2.0, 3.0])
TABLE = pd.DataFrame({"fast": 0.8 * T, "slow": 0.2 * T})
DATA = bvm.Data.certain(T, TABLE)
PRIORS = dict.fromkeys("ab", stats.uniform())
DAYS = pd.to_datetime(["2024-02-27", "2024-02-28", "2024-03-01"])


def by_position(x, a, b):
    return np.stack([a * x, b * x], axis=-1)


@pytest.fixture(scope="module")
def fit():
    return bvm.calibrate(by_position, DATA, PRIORS, bvm.Within([0.3, 0.15]), seed=0)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, a, b: {"slow": b * x, "fast": a * x},
        lambda x, a, b: {"hidden": x, "Slow (mg/L)": b * x, "Fast (mg/L)": a * x},
        lambda x, a, b: pd.DataFrame({"slow": b * x, "fast": a * x}),
        lambda x, a, b: np.rec.fromarrays([b * x, a * x], names="slow,fast"),
    ],
)
def test_a_models_columns_are_matched_by_label(model):
    fit = bvm.calibrate(model, DATA, PRIORS, bvm.Within(0.3), seed=0, max_evaluations=700)
    assert fit.samples.mean().tolist() == pytest.approx([0.8, 0.2], abs=0.02)


@pytest.mark.parametrize(
    ("data", "model"),
    [
        (DATA, lambda x, a, b: {"u": a * x, "v": b * x}),
        (DATA, lambda x, a, b: pd.DataFrame({"slow": b * x, "quick": a * x})),
        (bvm.Data.certain(T, TABLE.to_numpy()), lambda x, a, b: {"slow": b * x, "fast": a * x}),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(data, model):
    with pytest.raises(ValueError, match="labels of the model's output"):
        bvm.calibrate(model, data, PRIORS, bvm.Within(0.3), seed=0)


@pytest.mark.parametrize(
    "labelled",
    [
        {"slow": 0.15, "fast": 0.3},
        pd.Series({"slow": 0.15, "fast": 0.3}),
        pd.DataFrame({"sd_slow": [0.15] * 3, "sd_fast": [0.3] * 3}),
    ],
)
def test_sigma_and_eps_are_matched_by_label(fit, labelled):
    assert_same(bvm.calibrate(by_position, DATA, PRIORS, bvm.Within(labelled), seed=0), fit)
    high = bvm.Data.normal(T, TABLE, labelled).interval(0.682689492137)[1]
    assert np.allclose(high - TABLE, [0.3, 0.15])
    student = bvm.Data.from_distribution(T, stats.t(1, TABLE, labelled))
    assert np.allclose(student.interval(0.5)[1] - TABLE, [0.3, 0.15])


def test_a_series_over_the_points_is_not_taken_for_one_over_the_outputs():
    eps = pd.Series([0.1, 0.2, 0.3], index=["first", "second", "third"])
    assert bvm.log_likelihood(DATA.y + 0.099 * T[:, None], DATA, bvm.Within(eps)).value == 0


def test_bounds_limits_and_curves_are_matched_by_label():
    backwards = TABLE[["slow", "fast"]]
    bounded = bvm.Data.uniform(T, TABLE.add_suffix("_min") - 1, backwards.add_suffix("_max") + 1)
    assert np.allclose(bounded.y, TABLE)
    limited = bvm.Data.certain(T, TABLE, censored={"slow": "<", "fast": ""})
    assert bvm.log_likelihood(backwards - [1, 0], limited, bvm.Within(0.01)).value == 0
    assert bvm.Within(0.01)(backwards, TABLE)


def test_other_data_are_lined_up_with_the_fit(fit):
    swapped = bvm.Data.certain(T, TABLE[["slow", "fast"]])
    for rule in (bvm.Within([0.15, 0.3]), bvm.Within({"fast": 0.3, "slow": 0.15})):
        assert bvm.validate(fit, swapped, rule).probability == 1
    assert fit.coverage(data=swapped).value == 1


def test_fits_with_columns_in_another_order_compare_only_under_a_labelled_rule():
    def fits(rule):
        tables = {"one": TABLE, "other": TABLE[["slow", "fast"]]}
        model = lambda x, a, b: {"fast": a * x, "slow": b * x}  # noqa: E731
        return {
            name: bvm.calibrate(model, bvm.Data.certain(T, table), PRIORS, rule, seed=0)
            for name, table in tables.items()
        }

    factors = bvm.compare(fits(bvm.Within({"slow": 0.15, "fast": 0.3})))["K"]
    assert factors.tolist() == pytest.approx([1, 1], abs=0.05)
    with pytest.raises(ValueError, match="columns in one order"):
        bvm.compare(fits(bvm.Within([0.3, 0.15])))


def test_the_columns_of_x_are_matched_by_label():
    x = pd.DataFrame({"T": T, "p": [1.0, 0, 0]})
    data = bvm.Data.certain(x, 0.5 * T)
    fit = bvm.calibrate(lambda x, a: a * x[:, 0], data, UNIT, bvm.Within(0.01), seed=0)
    for new in ({"p": 7, "T": [10]}, pd.DataFrame({"note": ["a"], "p": [7], "T": [10]})):
        assert fit.predict(new).mean() == pytest.approx(5, abs=0.01)
    swapped = bvm.Data.certain(x[["p", "T"]], 0.5 * T)
    assert bvm.validate(fit, swapped, bvm.Within(0.01)).probability == 1


def test_names_label_the_axes_as_plain_text():
    data = bvm.Data.certain(pd.Series(DAYS, name="when"), pd.Series(T, name="cost in $ or $"))
    ax = bvm.calibrate(constant, data, UNIT, bvm.Within(5), seed=0).plot()
    assert ax.get_xlabel() == "when (days since 2024-02-27)"
    assert ax.get_ylabel() == r"cost in \$ or \$"


@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        pd.Series(DAYS),
        DAYS.to_numpy().astype("M8[D]"),
        list(DAYS.date),
        list(DAYS.to_pydatetime()),
        DAYS.to_period("D"),
        {"day": DAYS},
    ],
)
def test_dates_become_days_since_the_first(dates):
    data = bvm.Data.certain(dates, T)
    assert data.x.tolist() == [0, 1, 3]
    assert "x in days since 2024-02-27" in repr(data)


@pytest.mark.parametrize("unit", ["ns", "us", "D"])
def test_dates_may_span_centuries(unit):
    dates = np.array(["1700-01-01", "2020-01-01"], dtype=f"datetime64[{unit}]")
    for same in (dates, pd.Series(dates), dates.astype("datetime64[D]").tolist()):
        assert bvm.Data.certain(same, [1, 2]).x.tolist() == [0, 116_877]
    for first, second, days in ((dates[:1], dates[1:], 116_877), (dates[1:], dates[:1], -116_877)):
        assert layout_of(bvm.Data.certain(first, [1])).at(second).x.tolist() == [days]
    early = [datetime.date(1500, 1, 1), datetime.date(1501, 1, 1)]
    assert bvm.Data.certain(early, [1, 2]).x.tolist() == [0, 365]


def test_durations_times_of_day_zones_and_missing_dates():
    assert bvm.Data.certain(pd.to_timedelta([1, 2, 3], "min"), T).x.tolist() == [60, 120, 180]
    clock = bvm.Data.certain([datetime.time(0, minute) for minute in (1, 2, 3)], T)
    assert clock.x.tolist() == [60, 120, 180] and "x in seconds" in repr(clock)
    spring = pd.date_range("2024-03-30", periods=3, tz="Europe/Paris")  # a day of 23 hours
    assert bvm.Data.certain(spring, T).x == pytest.approx([0, 1, 47 / 24])
    with pytest.warns(UserWarning, match="Left out 1"):
        assert bvm.Data.certain(DAYS.insert(1, pd.NaT), [1, 2, 3, 4]).x.tolist() == [0, 1, 3]
    both = bvm.Data.certain(pd.DataFrame({"run": [1, 1, 2], "day": DAYS}), T)
    assert both.x.tolist() == [[1, 0], [1, 1], [2, 3]]


def test_predictions_and_other_data_use_the_fits_clock():
    data = bvm.Data.certain(DAYS, [0, 0.5, 1.5])
    fit = bvm.calibrate(lambda x, a: a * x, data, UNIT, bvm.Within(0.003), seed=0)
    for when in ([10], ["2024-03-08"], datetime.date(2024, 3, 8), pd.to_datetime(["2024-03-08"])):
        assert fit.predict(when).mean() == pytest.approx(5, abs=0.01)
    later = bvm.Data.certain(pd.to_datetime(["2024-03-08", "2024-03-10"]), [5, 6])
    assert bvm.validate(fit, later, bvm.Within(0.02)).probability == 1
    with pytest.raises(ValueError, match="only one has a time zone"):
        fit.predict(DAYS.tz_localize("UTC"))
    with pytest.raises(ValueError, match="in seconds, but the fit's x is in days"):
        fit.predict(pd.to_timedelta([1], "D"))
    undated = bvm.calibrate(constant, point(0), UNIT, bvm.Within(1), seed=0)
    with pytest.raises(ValueError, match="fit's x is in plain numbers"):
        undated.predict(DAYS)


def test_quantities_with_units_are_refused():
    metres = pint.Quantity(T, "m")
    for make in (
        lambda: bvm.Data.certain(T, metres),
        lambda: bvm.Data.certain(metres, T),
        lambda: bvm.Data.certain(T, list(metres)),
        lambda: bvm.Data.normal(T, T, pint.Quantity(1, "cm")),
        lambda: bvm.Within(pint.Quantity(1, "cm")),
        lambda: bvm.calibrate(lambda x, a: a * metres, bvm.Data.certain(T, T), UNIT, bvm.Within(1)),
        lambda: bvm.sweep(constant, point(0), UNIT, metres),
    ):
        with pytest.raises(ValueError, match="has a unit.*m_as"):
            make()


def test_a_rounded_imaginary_part_is_ignored():
    data = bvm.Data.certain(T, 0.5 * T + 1e-17j)
    fit = bvm.calibrate(
        lambda x, a: a * x + 1e-16j * (a > 0.5), data, UNIT, bvm.Within(0.3), seed=0
    )
    assert_evidence(fit, np.log(0.2))


@pytest.mark.filterwarnings("ignore::bvmlib.UnreliableWarning")
def test_complex_outputs_and_data_are_refused_with_the_remedy():
    for make in (
        lambda: bvm.Data.certain(T, T + 1j),
        lambda: bvm.calibrate(lambda x, a: a + 1j, point(0), UNIT, bvm.Within(1), seed=0),
        lambda: bvm.standard_regression(lambda x, a: a + 1j, point(0), {"a": 1}),
    ):
        with pytest.raises(ValueError, match="complex.*y.real, y.imag"):
            make()


def test_a_model_that_turns_complex_outside_its_domain_is_undefined_there_and_says_so():
    with pytest.warns(bvm.UnreliableWarning, match="complex numbers, which count as undefined"):
        fit = bvm.calibrate(
            lambda x, a: (float(a) - 0.2) ** 0.5, point(0), UNIT, bvm.Within(0.5), seed=0
        )
    assert_evidence(fit, np.log(0.25))


@pytest.mark.parametrize(
    ("x", "y", "remedy"),
    [
        ((T, 2 * T), T, r"np.column_stack\(\[T, p\]\)"),
        (T, (T, 2 * T), "each output must be a column"),
        (["a", "b", "c"], T, "must hold real numbers"),
        ({"run": ["a", "b", "c"], "t": T}, T, "pd.factorize"),
        (T, {"a": [1, 2, 3], "b": [1, 2]}, "Put NaN where a value is missing"),
    ],
)
def test_other_shapes_name_their_remedy(x, y, remedy):
    with pytest.raises(ValueError, match=remedy):
        bvm.Data.certain(x, y)
