"""The support package of the notebooks: data, saving and claims."""

import io
import shutil
import warnings
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image
from scipy import optimize, stats

import bvmlib as bvm
from bvmlib import paper
from bvmlib._tables import Table
from bvmlib._workbook import render

ROOT = Path(__file__).parents[2]


@pytest.fixture
def workbook(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "book" / "data")
    (tmp_path / "book" / "notebooks").mkdir()
    monkeypatch.chdir(tmp_path / "book" / "notebooks")
    monkeypatch.delenv("BVM_WORKBOOK_OUTPUT", raising=False)
    with mpl.rc_context():
        yield tmp_path / "book"


def small_run(seed=0, at_paper_values=True, ours=1.0):
    run = paper.Run("05_test", seed=seed, at_paper_values=at_paper_values)
    run.table(pd.DataFrame({"a": [ours]}), "table")
    run.claim("§1", "It is one", published=1, ours=ours, error=0.01, within=0.5)
    return run


def results(folder):
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(path.as_posix() for path in files if path.parts[0] != "data")


def test_data_come_from_the_enclosing_workbook_or_else_the_installed_one(workbook, monkeypatch):
    assert paper.data_file("toy_model.csv") == workbook / "data" / "toy_model.csv"
    monkeypatch.chdir(workbook.parent)
    assert len(pd.read_csv(paper.data_file("toy_model.csv"))) == 100
    with pytest.raises(FileNotFoundError, match="It holds: .*toy_model.csv"):
        paper.data_file("toy.csv")


@pytest.mark.parametrize(
    ("seed", "at_paper_values", "expected"),
    [
        (0, True, ["figures/claims/05_test.json", "figures/table.csv", "figures/table.md"]),
        (1, True, ["runs/claims/05_test.json", "runs/table.csv", "runs/table.md"]),
        (0, False, ["runs/table.csv", "runs/table.md"]),
    ],
)
def test_only_the_committed_settings_write_to_figures(workbook, seed, at_paper_values, expected):
    run = small_run(seed, at_paper_values)
    assert results(workbook) == []
    run.finish()
    assert results(workbook) == expected


def test_outside_a_workbook_results_go_to_runs(workbook, monkeypatch):
    monkeypatch.chdir(workbook.parent)
    small_run().finish()
    assert (workbook.parent / "runs" / "table.csv").is_file()
    assert results(workbook) == []


def test_figures_cannot_be_chosen_for_other_parameters(workbook, monkeypatch):
    monkeypatch.setenv("BVM_WORKBOOK_OUTPUT", str(workbook / "figures"))
    with pytest.raises(ValueError, match="kept for the paper's values"):
        small_run(at_paper_values=False)


def test_a_failed_save_changes_no_file(workbook):
    small_run().finish()
    before = results(workbook), (workbook / "figures" / "table.csv").read_text()
    run = small_run(ours=1.25)
    run.file("good.txt", lambda path: path.write_text("good"))
    run.file("bad.txt", lambda path: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run.finish()
    assert (results(workbook), (workbook / "figures" / "table.csv").read_text()) == before


@pytest.mark.parametrize("seed", [0, 7])
def test_an_unexpected_verdict_fails_and_blocks_saving(workbook, seed):
    run = small_run(seed)
    with pytest.raises(AssertionError, match="should be reproduced .* but is contradicted"):
        run.claim("§2", "It is two", published=2, ours=np.nan, within=0.1)
    with pytest.raises(AssertionError):
        run.finish()
    assert results(workbook) == []


def test_claims_are_not_enforced_at_other_values(workbook, capsys):
    small_run(at_paper_values=False, ours=9.0).finish()
    assert "not the paper's values" in capsys.readouterr().out


def test_verdicts_are_computed_and_gathered(workbook):
    run = small_run()
    run.claim("§2", "b", published="yes", ours="so", holds=True, reading="ours", expect="close")
    run.claim("§3", "c", published=1, ours=2, within=0.5, reading="ours", expect="contradicted")
    run.finish()
    table = paper.claims_table()
    assert list(table.Verdict) == [
        "reproduced",
        "close under a stated reading: ours",
        "contradicted",
    ]
    assert list(table.Ours) == ["1.000 ± 0.010", "so", "2"]


def test_results_statements_and_checks_are_counted_apart(workbook):
    run = small_run()
    run.claim("Figure 1", "b", published="wide", ours="so", holds=True)
    for expect in ("slip", "unconfirmed"):
        run.claim(
            "§2", expect, published="yes", ours="no", holds=False, reading="why", expect=expect
        )
    run.check("Our sum", [1.0, 2.0], [1.04, 2.0], 0.01)
    run.finish()
    table = paper.claims_table()
    assert list(table.Kind) == ["result", "result", "statement", "statement", "check"]
    assert list(table.Verdict[2:]) == ["slip of wording: why", "unconfirmed: why", "passed"]


def test_an_illustrated_claim_is_not_called_reproduced_and_can_fail(workbook):
    run, claim = small_run(), {"published": "yes", "ours": "so", "expect": "illustrated"}
    run.claim("Figure 1", "b", holds=True, **claim)
    run.finish()
    assert list(paper.claims_table().Verdict) == ["reproduced", "illustrated"]
    with pytest.raises(AssertionError, match="should be illustrated .* but is contradicted"):
        run.claim("Figure 1", "b", holds=False, **claim)


def test_metropolis_samples_a_density_with_an_edge_even_from_outside_it():
    def half_normal(points):
        return np.exp(-0.5 * np.sum(points**2, axis=1)) * (points[:, 0] > 0)

    chains = paper.metropolis(half_normal, np.full((200, 2), -0.5), [[1, 0.5], [0.5, 2]], 600, 0)
    kept = chains[:, 100:]
    moments = np.hstack([kept.mean(axis=1), np.mean(kept**2, axis=1)])
    assert kept[..., 0].min() > 0
    assert np.all(
        abs(moments.mean(axis=0) - [np.sqrt(2 / np.pi), 0, 1, 1]) < 4 * stats.sem(moments)
    )


def test_an_excuse_needs_a_reason_and_a_failure(workbook):
    claim = {"published": "yes", "ours": "so", "holds": True, "expect": "slip"}
    with pytest.raises(ValueError, match="needs its reason"):
        small_run().claim("§2", "b", **claim)
    with pytest.raises(AssertionError, match="should be slip .* but is reproduced"):
        small_run().claim("§2", "b", reading="why", **claim)


@pytest.mark.parametrize(
    ("ours", "error"), [([1, 2.06], 0.01), ([1, np.nan], 0.01), ([1, 9], np.inf), ([1, 2.001], 0)]
)
@pytest.mark.filterwarnings("ignore:.*not valid, atol")
def test_a_check_fails_on_any_of_its_values(workbook, ours, error):
    with pytest.raises(AssertionError, match="The check 'Our sum.* failed"):
        small_run().check("Our sum", ours, [1, 2], error)


def test_a_strict_run_stops_at_a_fit_that_warns_but_only_at_the_papers_values(workbook):
    def calibrate():
        data, rule = bvm.Data.certain([1], [0]), bvm.Within(1) & bvm.Coverage()
        return bvm.calibrate(lambda x, a: a * x, data, {"a": stats.norm()}, rule, seed=0)

    with warnings.catch_warnings(record=True):
        paper.Run("05_test", seed=0, strict=True)
        with pytest.raises(bvm.UnreliableWarning):
            calibrate()
        paper.Run("05_test", seed=0, strict=True, at_paper_values=False)
        assert calibrate().warnings


def test_a_figure_is_saved_as_a_repeatable_pdf_too(workbook, monkeypatch):
    def saved(date):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", date)
        run, figure = small_run(), Figure(figsize=(2, 2))
        figure.subplots().set(title="ε")
        run.figure(figure, "picture")
        run.finish()
        return (workbook / "figures" / "picture.pdf").read_bytes()

    pdf = saved("1000000000")
    assert pdf == saved("2000000000")
    assert pdf.startswith(b"%PDF") and b"/FontFile2" in pdf and b"Matplotlib" not in pdf


def test_the_band_of_a_straight_line_is_the_textbooks():
    x, new = np.arange(8.0), np.array([-1, 3.5, 12])
    data = bvm.Data.certain(x, 1e-6 * (2 * x + np.sin(5 * x)))
    fitted = optimize.curve_fit(lambda x, a, b: a * x + b, x, data.y)
    low, centre, high = paper.prediction_band(lambda x, a, b: a * x + b, data, *fitted, new)
    line = np.poly1d(np.polyfit(x, data.y, 1))
    leverage = 1 / 8 + (new - 3.5) ** 2 / np.sum((x - 3.5) ** 2)
    reach = stats.t(6).ppf(0.975) * np.std(data.y - line(x), ddof=2) * np.sqrt(1 + leverage)
    np.testing.assert_allclose(
        [centre, high - centre, centre - low], [line(new), reach, reach], 1e-5
    )
    with pytest.raises(ValueError, match="determine every parameter"):
        paper.prediction_band(np.add, data, [1], [[np.inf]], new)


def test_the_true_quantiles_have_the_best_interval_score():
    y = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    reaches = [1.8, 1.9, 1.96, 2.02, 2.1]
    assert np.argmin([paper.interval_score((-r, 0, r), y).mean() for r in reaches]) == 2


@pytest.mark.parametrize("arguments", [{}, {"within": 1, "holds": True}, {"within": 1}])
def test_a_claim_needs_exactly_one_usable_test(workbook, arguments):
    with pytest.raises(ValueError, match="within="):
        small_run().claim("§1", "a", published="one", ours=1, **arguments)


def test_under_nbval_nothing_is_saved_and_numbers_must_stay_within_errors(workbook, monkeypatch):
    small_run().finish()
    monkeypatch.setenv("PYTEST_CURRENT_TEST", "notebooks/05_test.ipynb::Cell 0 (setup)")
    monkeypatch.setenv("TQDM_DISABLE", "1")  # so that it is undone afterwards
    small_run(ours=1.03).finish()
    assert (workbook / "figures" / "table.csv").read_text() == "a\n1\n"
    with pytest.raises(AssertionError, match="the saved value is 1.000 ± 0.010"):
        small_run(ours=1.1).finish()


def test_images_are_repeatable_faithful_and_free_of_metadata():
    def draw():
        figure = Figure(figsize=(2, 2))
        ax = figure.subplots()
        ax.pcolormesh(np.add.outer(np.arange(99), np.arange(99)))
        ax.plot(9, 9, "*", color="#D55E00")
        return render.as_png(figure)

    png = draw()
    image = Image.open(io.BytesIO(png))
    pixels = np.asarray(image.convert("RGB")).astype(int)
    assert png == draw()
    assert image.info == {}
    assert list(pixels[0, 0]) == [255, 255, 255]
    assert np.abs(pixels - [0xD5, 0x5E, 0]).max(axis=-1).min() < 12


LEVELS = pd.MultiIndex.from_tuples([("rig", 1), ("rig", 2.5)], names=["where", None])


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (pd.DataFrame({"a": [2, 1]}).sort_values("a"), ["a", "1", "2"]),
        (pd.DataFrame({"a": [2, 1]}, [2019, 2020]), [",a", "2019,2", "2020,1"]),
        (pd.DataFrame({"a": [2, 1]}, range(2019, 2021)), [",a", "2019,2", "2020,1"]),
        (pd.DataFrame({"a": [2, 1]}, pd.Index([0, 1], name="a")), ["a,a", "0,2", "1,1"]),
        (pd.DataFrame({"a": [2, 1]}, LEVELS), ["where,,a", "rig,1,2", "rig,2.5,1"]),
        (pd.DataFrame([[2, 1]], [2019], LEVELS), [',"rig, 1","rig, 2.5"', "2019,2,1"]),
    ],
    ids=["row numbers", "years", "a range of years", "named", "levels of rows", "of columns"],
)
def test_a_table_keeps_every_label_but_row_numbers(workbook, frame, expected):
    run = paper.Run("05_test", seed=1)
    run.table(frame, "table")
    run.finish()
    assert (workbook / "runs" / "table.csv").read_text().splitlines() == expected


def test_text_in_tables_stays_text():
    frame = pd.DataFrame({"<b>": ["<script>|"]}, index=["row"])
    assert "<script>" not in Table.from_frame(frame).html()
    assert Table.from_frame(frame).markdown().splitlines()[2] == r"| row | <script>\| |"


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e3), st.integers(-30, 30))
def test_plus_minus_keeps_the_digits_that_matter(value, error, power):
    value, error = value * 10.0**power, error * 10.0**power
    shown_value, shown_error = map(float, paper.plus_minus(value, error).split(" ± "))
    assert abs(shown_value - value) <= 0.051 * error
    assert abs(shown_error - error) <= 0.051 * error
