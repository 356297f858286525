import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bvmlib as bvm

X, Y = [1, 2, 3], np.array([1.0, 2.0, 4.0])
COVARIANCE = 0.01 * (np.eye(3) + 0.5)
KINDS = {
    "certain": lambda y: bvm.Data.certain(X, y),
    "normal": lambda y: bvm.Data.normal(X, y, [0.1, 0.2, 0.3]),
    "uniform": lambda y: bvm.Data.uniform(X, y - 0.1, y + 0.1),
    "distribution": lambda y: bvm.Data.from_distribution(X, stats.t([3, 4, 5], y, 0.1)),
    "correlated": lambda y: bvm.Data.from_distribution(X, stats.multivariate_normal(y, COVARIANCE)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_draws_fill_the_interval(kind):
    data = KINDS[kind](Y)
    low, high = data.interval(0.8)
    draws = data.sample(20_000, seed=0)
    inside = np.mean((low <= draws) & (draws <= high), axis=0)
    assert data.kind == kind
    assert np.allclose(data.y, Y)
    assert inside == pytest.approx(1 if kind == "certain" else 0.8, abs=0.012)


@pytest.mark.parametrize("kind", KINDS)
def test_a_missing_value_leaves_its_row_out(kind):
    with pytest.warns(UserWarning, match="Left out 1 of 3"):
        gappy = KINDS[kind](np.array([1, np.nan, 4]))
    chosen = KINDS[kind](Y)[[True, False, True]]
    assert np.array_equal(gappy.x, [1, 3])
    assert np.array_equal(gappy.sample(5, seed=0), chosen.sample(5, seed=0))


def test_lists_and_pandas_columns_are_copied_by_position():
    table = pd.DataFrame({"x": X, "y": pd.array([1, None, 4], dtype="Int64")}, index=[9, 5, 7])
    with pytest.warns(UserWarning, match="positions 1"):
        data = bvm.Data.normal(table["x"], table[["y"]], pd.Series([0.1, np.nan, 0.3]))
    table.iloc[0] = 0
    assert (data.x.tolist(), data.y.tolist()) == ([1, 3], [1, 4])
    with pytest.raises(ValueError, match="read-only"):
        data.y[0] = 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bvm.Data.certain([], []), "no rows"),
        (lambda: bvm.Data.certain(X, [np.nan] * 3), "Every row has a NaN"),
        (lambda: bvm.Data.certain(X, [1, 2]), "x has 3 rows but y has 2"),
        (lambda: bvm.Data.certain(X, [1, np.inf, 2]), "y is infinite at position 1"),
        (lambda: bvm.Data.certain(X, ["1", "2", "3"]), "y must hold real numbers"),
        (lambda: bvm.Data.certain(X, [1j, 2, 3]), "y must hold real numbers"),
        (lambda: bvm.Data.certain(X, pd.date_range("2020", periods=3)), "y must hold real numbers"),
        (lambda: bvm.Data.certain(*np.zeros((2, 2_000_001))), "the limit is 2,000,000"),
        (lambda: bvm.Data.normal(X, Y, 0), "sigma must be positive"),
        (lambda: bvm.Data.normal(X, Y, [1, np.nan, 1]), "sigma must be positive.*position 1"),
        (lambda: bvm.Data.normal(X, Y, [1, 1]), r"sigma has shape \(2,\)"),
        (lambda: bvm.Data.uniform(X, Y, [2, 1, 5]), "low must be below high.*position 1"),
        (lambda: bvm.Data.uniform(X, Y, [2, 5]), r"low has shape \(3,\) but high"),
        (lambda: bvm.Data.from_distribution(X, stats.norm), "dist must be a frozen"),
        (lambda: bvm.Data.from_distribution(X, stats.norm(Y, -1)), "dist has invalid arguments"),
        (lambda: bvm.Data.from_distribution(X, stats.norm([1, 2])), "x has 3 rows but dist has 2"),
        (lambda: bvm.Data.certain(X, Y)[3:], "at least one row"),
    ],
)
def test_bad_data_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_missing_count_leaves_its_row_out():
    with pytest.warns(UserWarning, match="Left out 1 of 3"):
        assert bvm.Data.from_distribution(X, stats.poisson([1, np.nan, 3])).y.tolist() == [1, 3]


@pytest.mark.parametrize(
    "column",
    [
        pd.array([1, None, 4], dtype="Int64"),
        pd.array([1, None, 4], dtype="Float64"),
        pd.Series([1, pd.NA, 4]).array,
        pd.DataFrame({"y": pd.array([1, None, 4], dtype="Float64")}).values,
        [1, pd.NA, 4],
        {"y": [1, pd.NA, 4]},
    ],
)
def test_pd_na_is_a_gap_wherever_nan_is(column):
    with pytest.warns(UserWarning, match="Left out 1 of 3"):
        data = bvm.Data.normal(X, column, column, censored=["", pd.NA, ""])
        assert len(bvm.Data.certain(column, Y)) == 2
    assert data.y.tolist() == [1, 4]
    assert bvm.Within(column)([2, 0, 8], column)


def test_a_model_may_return_pd_na_where_it_is_undefined():
    def model(x, a):
        return [pd.NA if a < 0.5 else a] * 3

    data, priors = bvm.Data.certain(X, Y), {"a": stats.uniform()}
    fit = bvm.calibrate(model, data, priors, bvm.Within(9), seed=0, max_evaluations=1000)
    assert fit.samples["a"].min() >= 0.5


def test_an_unknown_scale_is_refused_with_what_can_be_done():
    with pytest.raises(TypeError, match="scale must be known.*Data.normal.*compare"):
        bvm.Data.from_distribution(X, stats.t(4, Y, stats.halfnorm()))
