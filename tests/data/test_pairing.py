"""Rows that carry labels are paired by label, in every function that takes them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from examples import UNIT, assert_same
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bvmlib as bvm
from bvmlib._method.data.data import fingerprint

pytestmark = pytest.mark.filterwarnings("error")

X = np.arange(1.0, 6.0)
COLUMNS = {"x": X, "p": X**2, "y": X / 2, "z": 3 * X, "sd": X / 10, "limit": ["<", "", "", ">", ""]}
TABLE = pd.DataFrame(COLUMNS, index=list("abcde"))
INDEXES = [
    TABLE.index,
    pd.Index([7, 3, 9, 1, 4]),
    pd.date_range("2024-01-01", periods=5),
    pd.MultiIndex.from_arrays([[1, 1, 2, 2, 2], list("ababc")]),
]
# Each takes a table for x, and a function that gives the table in some other order.
MAKERS = [
    lambda t, s: bvm.Data.certain(t["x"], s()["y"], censored=s()["limit"]),
    lambda t, s: bvm.Data.normal(t[["x", "p"]], s()[["y", "z"]], s()["sd"]),
    lambda t, s: bvm.Data.normal({"x": t["x"], "p": s()["p"]}, {k: s()[k] for k in "yz"}, 0.1),
    lambda t, s: bvm.Data.uniform(t["x"], s()["y"], s()["z"]),
    lambda t, s: bvm.Data.from_distribution(t["x"], stats.t(4, s()["y"], s()["sd"])),
    lambda t, s: bvm.Data.from_distribution(t["x"], stats.gamma(s()["z"] + 1)),
]


def line(x, a):
    return a * x


@settings(derandomize=True, deadline=None, max_examples=60)
@given(make=st.sampled_from(MAKERS), index=st.sampled_from(INDEXES), random=st.randoms())
def test_shuffling_the_rows_of_a_labelled_input_changes_nothing(make, index, random):
    table = TABLE.set_axis(index)

    def shuffled():
        return table.iloc[random.sample(range(5), 5)]

    data, meant = make(table, shuffled), make(table, lambda: table)
    assert fingerprint(data) == fingerprint(meant)
    curve, rule = meant.y + 0.15, bvm.Within(table["sd"])
    expected = bvm.log_likelihood(curve, meant, bvm.Within(table["sd"].to_numpy()))
    labelled = (pd.Series if curve.ndim == 1 else pd.DataFrame)(curve, index).loc[shuffled().index]
    assert bvm.log_likelihood(labelled, data, bvm.Within(shuffled()["sd"])) == expected
    assert rule(shuffled()["y"] + 0.99 * table["sd"].iloc[0], shuffled()["y"])
    assert bvm.Within(shuffled()["sd"])(table["y"] + 0.99 * table["sd"], shuffled()["y"])


def test_a_groupby_is_paired_with_a_column_in_another_order():
    runs = pd.DataFrame({"rig": list("cabcab"), "y": [2.0, 6, 4] * 2})
    load = pd.Series({"c": 1.0, "a": 3, "b": 2})
    data = bvm.Data.certain(load, runs.groupby("rig")["y"].mean())
    assert bvm.standard_regression(line, data, {"a": 1}).parameters["a"] == pytest.approx(2)


def test_xarray_coordinates_are_labels():
    x, y = xr.DataArray(TABLE["x"]), xr.DataArray(TABLE["y"][::-1])
    assert bvm.Data.certain(x, y).y.tolist() == TABLE["y"].tolist()


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (range(5), [4, 3, 2, 1, 0], "default"),
        ("abcde", range(5), "default"),
        ("abcde", "bcdef", "not all of the labels are shared"),
        ("aabbc", "abcab", "repeat"),
    ],
)
def test_labels_that_leave_it_open_go_by_position_with_a_warning(first, second, cause):
    x, y = pd.Series(X, list(first)), pd.Series(2 * X, list(second))
    with pytest.warns(UserWarning, match=f"{cause}.*by position.*to_numpy") as caught:
        assert bvm.Data.certain(x, y).y.tolist() == list(2 * X)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match=f"index of eps.*{cause}"):
        assert bvm.log_likelihood(2.9 * X, bvm.Data.certain(x, X), bvm.Within(y)).value == 0


def test_a_plain_array_beside_rows_that_were_reordered_gets_a_warning():
    y = TABLE["y"][::-1]
    with pytest.warns(UserWarning, match="sigma had none"):
        bvm.Data.normal(TABLE["x"], y, 0.1 * y.to_numpy())


def test_a_series_over_the_outputs_is_not_taken_for_rows():
    y = TABLE[["y", "z"]].iloc[:2]
    data = bvm.Data.normal(TABLE["x"].iloc[:2], y, pd.Series({"z": 2.0, "y": 1.0}))
    assert np.allclose(data.interval(0.682689492137)[1] - y, [1, 2])


def test_a_shuffled_tolerance_gives_the_same_fit_which_is_saved_and_compared(tmp_path):
    data, eps = bvm.Data.certain(TABLE["x"], TABLE["y"]), TABLE["sd"] + 0.1
    rules = {"ordered": bvm.Within(eps), "shuffled": bvm.Within(eps[::-1])}
    fits = {name: bvm.calibrate(line, data, UNIT, rule, seed=0) for name, rule in rules.items()}
    assert_same(*fits.values())
    fits["shuffled"].save(tmp_path / "fit.nc")
    loaded = bvm.load(tmp_path / "fit.nc", line)
    assert loaded.agreement.eps.tolist() == eps.tolist()
    assert bvm.compare(fits | {"loaded": loaded})["K"].tolist() == [1, 1, 1]
    assert bvm.validate(fits["ordered"], data[1:], bvm.Within(eps.iloc[:0:-1])).probability == 1
    swept = bvm.sweep(line, data, UNIT, [1, 2], rules["shuffled"], seed=0)
    assert swept.at(1).agreement.eps.tolist() == eps.tolist()


def test_a_tolerance_may_leave_out_the_rows_that_have_no_value():
    y = TABLE["y"].drop("b").reindex(TABLE.index)
    with pytest.warns(UserWarning, match="Left out 1"):
        data = bvm.Data.certain(TABLE["x"], y)
    assert bvm.log_likelihood(1.09 * data.y, data, bvm.Within(0.1 * y.dropna()[::-1])).value == 0


def test_columns_with_other_names_are_taken_in_order_with_a_warning():
    data = bvm.Data.certain(TABLE[["x", "p"]], TABLE["y"])
    fit = bvm.calibrate(lambda x, a: a * x[:, 0], data, UNIT, bvm.Within(0.01), seed=0)
    other = pd.DataFrame({"pressure": [4.0], "temperature": [9.0]})
    with pytest.warns(UserWarning, match="'pressure', 'temperature'.*taken in that order"):
        assert fit.predict(other).mean() == pytest.approx(2, abs=0.01)
    with pytest.warns(UserWarning, match="taken in that order"):
        bvm.validate(fit, bvm.Data.certain(other, [2]), bvm.Within(1))
    by_label = fit.predict({"x": TABLE["x"], "p": TABLE["p"][::-1]})
    assert np.array_equal(by_label, fit.predict())
