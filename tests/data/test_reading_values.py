"""Gaps, limits, units, replicates and priors in a file mean what they do in arrays."""

import datetime

import numpy as np
import pytest
from scipy import stats

import bvmlib as bvm
from bvmlib._addons.reading import files
from bvmlib._method.data.data import fingerprint, layout_of, noise_of

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(content, x="t", y="y", **options):
        (tmp_path / "data.csv").write_text(content, encoding="utf-8")
        return bvm.read_data(tmp_path / "data.csv", x, y, **options)

    return read


def test_a_stepping_model_runs_on_a_row_with_no_y(read):
    with pytest.warns(UserWarning, match="Left out rows 2, 5,.*still runs on them") as caught:
        data = read("rain,y\n1,\n2,6\n\n4,NA\n8,30\n", x="rain")
    assert len(caught) == 1
    assert (len(data), data.x.tolist(), data.y.tolist()) == (2, [2, 8], [6, 30])
    assert layout_of(data).name_points([0, 1]) == "rows 3, 6 of data.csv"
    prior = {"a": stats.uniform(0, 5)}
    fit = bvm.calibrate(lambda x, a: a * np.cumsum(x), data, prior, bvm.Within(0.15), seed=0)
    assert np.abs(fit.samples["a"] - 2).max() <= 0.01


def test_a_row_with_no_x_is_not_run_and_tolerances_still_line_up(read):
    with pytest.warns(UserWarning, match="Left out rows 4, 5,.*skips a row that has no x"):
        layout = layout_of(read("t,y\ns,m\n1,2\n,3\n4,\n\n5,6\n", skip_rows=[2]))
    assert layout.inputs.tolist() == [1, 4, 5]
    assert layout.rows.tolist() == [0, 2]
    assert layout.spread(np.array([0.1, 0.2, 0.3, 0.4]), "eps").tolist() == [0.1, 0.4]


@pytest.mark.parametrize(
    "options",
    [
        {"y": ["a", "b"], "sigma": ["a_lo", "b_lo"]},
        {"y": ["a", "b"], "low": ["a_lo", "b_lo"], "high": ["a_hi", "b_hi"]},
        {"y": None, "low": ["a_lo", "b_lo"], "high": ["a_hi", "b_hi"]},
    ],
)
def test_a_gap_removes_one_value_and_needs_no_uncertainty(read, options):
    with pytest.warns(UserWarning, match="missing in rows 2, 3. The other values") as caught:
        data = read("t,a,a_lo,a_hi,b,b_lo,b_hi\n1,2,1,3,,,\n2,,,0,5,4,6\n", **options)
    assert len(caught) == 1
    np.testing.assert_array_equal(data.y, [[2, NAN], [NAN, 5]])
    assert (layout_of(data).x_names, layout_of(data).y_names) == (("t",), ("a", "b"))


def test_sigma_may_be_a_prior_and_be_given_by_name(read):
    table, prior = "t,a,b,s\n1,2,3,0.5\n2,4,5,0.25\n", stats.halfnorm(0, 2)
    y = {"a": [2, 4], "b": [3, 5]}
    for given, meant in [
        (prior, prior),
        ([prior, 0.1], [prior, 0.1]),
        ({"b": prior, "a": 0.1}, [0.1, prior]),
        ({"b": "s", "a": 0.1}, [[0.1, 0.5], [0.1, 0.25]]),
    ]:
        data = read(table, y=["a", "b"], sigma=given)
        assert fingerprint(data) == fingerprint(bvm.Data.normal([1, 2], y, meant))
    with pytest.raises(ValueError, match="cannot mix priors with columns"):
        read(table, y=["a", "b"], sigma=[prior, "s"])
    with pytest.raises(ValueError, match="do not match"):
        read(table, y=["a", "b"], sigma={"a": 1, "c": 2})


@pytest.mark.parametrize("sigma", [None, 0.1, stats.halfnorm()])
def test_limits_are_censored_values(read, sigma):
    data = read("t;y\n1;<0,05\n2;≤ 0,05\n3;7\n4;>100\n5;>= 1e2\n6;<-1\n", sigma=sigma)
    assert data.y.tolist() == [0.05, 0.05, 7, 100, 100, -1]
    assert noise_of(data).side.tolist() == [-1, -1, 0, 1, 1, -1]


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("<1,2,1,3", {}, "column 't' is a limit. Only y"),
        ("1,2,<1,3", {"sigma": "a"}, "column 'a' is a limit. Only y"),
        ("1,<2,1,3", {"low": "a", "high": "b"}, "column 'y' is a limit. Uniform data"),
        ("1,2,1,>3", {"y": None, "low": "a", "high": "b"}, "column 'b' is a limit. Uniform data"),
        *[
            (f"1,{text},1,3", {}, "row 2, column 'y' does not say what the limit is")
            for text in ("<LOD", "ND", "n.d.", "BDL", "> ULOQ")
        ],
    ],
)
def test_a_limit_that_cannot_be_used_is_refused(read, row, options, message):
    with pytest.raises(ValueError, match=message):
        read(f"t,y,a,b\n{row}\n", **options)


@pytest.mark.parametrize(
    "units", ["s,N", "[h],(mg/L)", ",°C", "-,%", "1/s,m^2", "min,l", "d,10^6 cells", "s,m s-1"]
)
def test_a_row_of_units_is_left_out_and_reported(read, units):
    with pytest.warns(UserWarning, match="Row 2 was taken for units") as caught:
        data = read(f"t,y\n{units}\n1,2\n3,4\n")
    assert len(caught) == 1
    assert data.y.tolist() == [2, 4]
    assert layout_of(data).kept.tolist() == [True, True]


@pytest.mark.parametrize(
    "row",
    ["0,abc,", "O,2O.5,", "O,l0,", "s,O.5,", "start,ND,", "a,b,7", "#REF!,#REF!,", "Jan 2024,x,"],
)
def test_a_mistyped_first_row_is_not_taken_for_units(read, row):
    with pytest.raises(ValueError, match="row 2"):
        read(f"t,y,other\n{row}\n1,2,\n")


def test_units_further_down_are_refused(read):
    with pytest.raises(ValueError, match="'s' in row 3"):
        read("t,y\n1,2\ns,N\n")


def test_replicates_share_a_row_of_the_model_and_are_saved(read, tmp_path):
    with pytest.warns(UserWarning, match="Left out row 3|missing in row 2") as caught:
        data = read("t,od_1,od_2\n1,,2.1\n2,,\n3,11.9,12.1\n", y=[["od_1", "od_2"]])
    assert len(caught) == 2
    prior = {"a": stats.uniform(0, 5)}
    fit = bvm.calibrate(lambda x, a: a * np.cumsum(x), data, prior, bvm.Within(0.16), seed=0)
    assert np.abs(fit.samples["a"] - 2).max() <= 0.01
    fit.save(tmp_path / "fit.nc")
    for same in (data, bvm.load(tmp_path / "fit.nc").data):
        layout = layout_of(same)
        assert (same.x.tolist(), same.y.tolist()) == ([1, 3, 3], [2.1, 11.9, 12.1])
        assert (layout.inputs.tolist(), layout.rows.tolist()) == ([1, 2, 3], [0, 2, 2])
        assert (layout.file_rows.tolist(), layout.y_names) == ([2, 4, 4], ("od",))
        assert layout.kept.tolist() == [False, True, False, False, True, True]


def test_several_outputs_have_their_own_replicates_and_sigmas(read):
    table = "t,a1,a2,b,s1,s2\n1,2,<3,4,0.1,0.2\n5,6,7,8,0.3,0.4\n"
    data = read(table, y=[["a1", "a2"], "b"], sigma=[["s1", "s2"], 9])
    np.testing.assert_array_equal(data.y, [[2, 4], [3, NAN], [6, 8], [7, NAN]])
    assert noise_of(data).sigma.tolist() == [0.1, 9, 0.2, 0.3, 9, 0.4]
    assert noise_of(data).side.tolist() == [0, 0, -1, 0, 0, 0]
    assert layout_of(data).y_names == ("a", "b")
    shared = read(table, y=[["a1", "a2"]], sigma="s1")
    assert noise_of(shared).sigma.tolist() == [0.1, 0.1, 0.3, 0.3]
    with pytest.raises(ValueError, match="with 2 replicates"):
        read(table, y=[["a1", "a2"]], sigma=[["s1", "s2", "b"]])


def test_a_repeated_header_is_replicates_only_when_asked(read):
    table = "t,OD,OD,od\n1,2,3,4\n"
    assert read(table, y=[["OD"]]).y.tolist() == [2, 3, 4]
    with pytest.raises(ValueError, match=r"pass y=\[\['OD'\]\]"):
        read(table, y="OD")


@pytest.mark.parametrize("length", [1, 100, 10**5])
def test_rows_keep_their_numbers_however_the_file_is_cut_into_chunks(read, monkeypatch, length):
    monkeypatch.setattr(files, "CHUNK_LENGTH", length)
    rng = np.random.default_rng(0)
    text, expected = "Title\n\nt,y,note\n", []
    for index in range(300):
        expected.append(text.count("\n") + 1)
        note = rng.choice(["", "é", '"a, b"', '"two\nlines"', "\n"], p=[0.6, 0.1, 0.1, 0.1, 0.1])
        text += f"{index},{index / 7},{note}\n"
    data = read(text)
    assert layout_of(data).file_rows.tolist() == expected
    assert data.y.tolist() == [index / 7 for index in range(300)]


@pytest.mark.parametrize("longest", [15, 30])
def test_decimals_are_rounded_as_python_rounds_them(read, longest):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=5000) * 10.0 ** rng.integers(-3, 12, 5000)
    texts = [f"{number:.{rng.integers(12)}f}"[:longest] for number in numbers]
    assert read("t,y\n1," + "\n1,".join(texts)).y.tolist() == list(map(float, texts))


@pytest.mark.parametrize("lost", ["-9999", "-9999,00", "−9,999e3", " Lost ", "-"])
def test_a_code_for_a_lost_reading_is_an_empty_cell(read, lost):
    table = "t;y;s\n1;{0};{0}\n2;0,5;1\n{0};7;1\n4;<-9999;1\n"
    with pytest.warns(UserWarning, match="Left out rows 2, 4"):
        data = read(table.format(lost), sigma="s", missing=[-9999, "lost", "-"])
        meant = read(table.format(""), sigma="s")
    assert fingerprint(data) == fingerprint(meant)
    assert (data.y.tolist(), layout_of(data).inputs.tolist()) == ([0.5, -9999], [1, 2, 4])


@pytest.mark.parametrize("missing", [-9999, [-9999.0], np.array([-9999]), "-9999"])
def test_a_code_may_stand_among_dates(read, missing):
    with pytest.warns(UserWarning, match="Left out row 3"):
        data = read("t,y\n2024-01-01,1\n-9999,2\n2024-01-03,3\n", missing=missing)
    assert data.x.tolist() == [0, 2]


@pytest.mark.parametrize(("unit", "seconds"), [("s", 1), ("min", 60), ("h", 3600), ("d", 86400)])
@pytest.mark.parametrize("day", ["", "2024-01-31 "])
def test_time_unit_serves_the_data_and_whatever_is_predicted(read, tmp_path, unit, seconds, day):
    table = f"t,y\n{day}00:00:00,0\n{day}00:30:00,1\n{day}02:00:00,4\n"
    data = read(table, time_unit=unit)
    assert data.x == pytest.approx(np.array([0, 1800, 7200]) / seconds)

    def model(t, a):
        return a * t * seconds / 1800

    fit = bvm.calibrate(model, data, {"a": stats.uniform(0, 2)}, bvm.Within(0.01), seed=0)
    fit.save(tmp_path / "fit.nc")
    later = [f"{day}03:00"] if day else [datetime.timedelta(hours=3)]
    for same in (fit, bvm.load(tmp_path / "fit.nc", model=model)):
        assert same.predict(later).mean() == pytest.approx(6, abs=0.02)
    in_default_units = read(f"t,y\n{day}03:00:00,6\n{day}04:00:00,8\n")
    assert bvm.validate(fit, in_default_units, bvm.Within(0.03)).probability == 1


def test_time_unit_does_not_convert_plain_numbers_and_says_so(read):
    with pytest.warns(UserWarning, match="time_unit has no effect"):
        assert read("t,y\n60,1\n", time_unit="min").x.tolist() == [60]
