"""The template's study, on the mistakes that a new user makes."""

import datetime
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import yaml

import bvmlib as bvm
from bvmlib import paper
from bvmlib._command import execute
from bvmlib._command.cli import main
from bvmlib._study import inputs, report
from bvmlib._study.tolerance import Tolerance, read_tolerance

ROOT = Path(__file__).parents[2]
TIMES = np.repeat([0.0, 5, 10, 20, 30, 45, 60, 90, 120], 3)
LEVELS = np.random.default_rng(0).normal(10 * np.exp(-0.045 * TIMES), 0.1).round(2)
LOADS = np.arange(0.0, 125, 5)
STRETCH = np.random.default_rng(1).normal(LOADS / 20, 0.05).round(3)
MODELS = """
import numpy as np

def decay(t, start, rate):
    return start * np.exp(-rate * t)

def line(t, start, rate):
    return start - rate * t

def spring(t, k):  # <script> stays text in the report
    return t / k

def quintic(t, a, b, c, d, e, f):
    u = (t - 175) / 125
    return a + u * (b + u * (c + u * (d + u * (e + u * f))))

def peak(t, a, b, height, centre, width, c):
    return a + b * t + height * np.exp(-(((t - centre) / width) ** 2)) + c * np.sin(t)

def bell(t, height, width):
    return height * np.exp(-(t**2) / width**2)

def arrhenius(t, log_factor, energy):
    return np.exp(log_factor - energy / t)

def plane(x, a, b):
    return a * x[:, 0] + b * x[:, 1]

def pair(t, k):
    return np.column_stack([t / k, 100 * t / k])

def misspelt(t, k):
    return t / kk

def one_by_one(t, start, rate):
    return decay(t, float(start), float(rate))

def slow(t, start, rate):
    slow.calls += 1
    return decay(t, start, rate)

slow.calls = 0
"""
USUAL = {
    "data_file": "decay.csv",
    "x_column": "t",
    "y_column": "c",
    "model_file": "models.py",
    "model_name": "decay",
    "priors": {"start": [1, 30], "rate": "0.001 to 0.5"},
}


def write(t=TIMES, c=LEVELS, name="c"):
    pd.DataFrame({"t": t, name: c}).to_csv("decay.csv", index=False)


@pytest.fixture(autouse=True)
def workbook(tmp_path, monkeypatch):
    for part in (
        "data/bacterial_growth.csv",
        "data/generated_cooling.csv",
        "notebooks/11_your_own_model.ipynb",
    ):
        (tmp_path / part).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / part, tmp_path / part)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BVM_WORKBOOK_OUTPUT", raising=False)
    Path("models.py").write_text(MODELS)
    write()


def study(**changes):
    return paper.Study(**USUAL | {"seed": 0, "max_evaluations": 5000} | changes)


def spring(c=STRETCH, t=LOADS, **changes):
    write(t, c)
    return study(**{"model_name": "spring", "priors": {"k": [1, 100]}} | changes)


def values_to_quote(done):
    table = done._sections["values"].table
    return [float(value.replace("−", "-")) for value in table["Value"]]


def answer(done):
    return done._sections["answer"]


def text(done, name):
    return " ".join(report.as_text(done._sections[name]).split())


def finish(done):
    with mpl.rc_context():
        done.finish(paper.Run("11", seed=0, at_paper_values=False))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        ("line", "The misfit in c follows t"),
        (
            "slip",
            r"At row 18 of decay.csv,.* c is 13.5 .*-p read_options '{\"skip_rows\": \[18\]}'",
        ),
        ("prior", "The prior holds rate back.* lower"),
        ("fixed", "Nothing was calibrated"),
        ("averages", "At row 29 of decay.csv.* row of totals"),
    ],
)
def test_a_wrong_answer_is_never_passed(fault, finding):
    changes = {
        "line": {"model_name": "line"},
        "prior": {"priors": {"start": [1, 30], "rate": ["uniform", 0.1, 1]}},
        "fixed": {"priors": {"start": 9, "rate": 0.05}},
    }.get(fault, {})
    if fault == "slip":
        write(c=np.where(np.arange(27) == 16, 13.5, LEVELS))
    elif fault == "averages":
        write(np.append(TIMES, TIMES.mean()), np.append(LEVELS, LEVELS.mean()))
    done = study(held_out=0.2, **changes)
    assert re.search(finding, text(done, "findings"))
    assert re.search("NO VERDICT.*Do not rely on this", text(done, "answer"))
    assert "probability" not in text(done, "held out")


def test_a_tolerance_that_is_met_and_the_files():
    done = study(tolerance=0.4, predict_at=[25, 200], held_out=0.2)
    assert "MET: the calibrated model is within ±0.4 at every point." in text(done, "answer")
    assert "MET does not prove" in text(done, "answer")
    assert text(done, "findings").startswith("Findings -------- None.")
    finish(done)
    parameters = pd.read_csv("runs/parameters.csv", index_col="Parameter")
    starts, rates = np.meshgrid(np.linspace(9, 11, 300), np.linspace(0.03, 0.06, 300))
    agree = np.abs(starts[..., None] * np.exp(-rates[..., None] * TIMES) - LEVELS).max(-1) <= 0.4
    rate = parameters.loc["rate"]
    assert abs(rate["Mean"] - rates[agree].mean()) < 4 * rate["Sampling error of the mean"]
    assert rate["Least squares"] == pytest.approx(0.045, rel=0.03)
    inside, beyond = pd.read_csv("runs/predictions.csv").to_dict("records")
    assert inside["New point, from"] < 10 * np.exp(-0.045 * 25) < inside["New point, to"]
    assert np.isnan(beyond["New point, to"])
    assert [len(bvm.load(f"runs/{name}.nc").data) for name in ("fit", "fit_all_points")] == [21, 27]


def test_a_tolerance_that_is_not_met_says_what_is():
    done = study(tolerance="1%", rule="rms")
    assert re.search(
        r"NOT MET.*±1 % in root mean square.*new point .* ±[\d.]+ %", text(done, "answer")
    )
    with pytest.raises(bvm.NoAgreementError, match="not met"):
        finish(done)
    assert Path("runs/report.html").exists()
    assert not Path("runs/fit.nc").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tolerance", "verdict"),
    [(None, "NO VERDICT"), (0.1, "NOT MET"), (0.3, "MET"), (2, "MET")],
)
def test_uncertain_data(tolerance, verdict):
    noise = {"read_options": {"sigma": 0.1}} if tolerance else {"noise": "unknown"}
    done = study(tolerance=tolerance, **noise)
    assert done._sections["answer"].headline.startswith(verdict)
    if not tolerance:
        assert done.fit.samples["noise"].mean() == pytest.approx(0.1, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [{"noise": "unknown"}, {"read_options": {"sigma": 0.1}}])
def test_a_tolerance_far_above_the_noise_is_met(noise):
    done = study(tolerance=0.7, held_out=0.2, **noise)
    assert done._sections["answer"].headline.startswith("MET")
    assert "meets the tolerance there" in text(done, "held out")


@pytest.mark.slow
def test_a_slow_model_is_run_a_few_hundred_times():
    done = study(model_name="slow", sampler="emulator", max_evaluations=80, tolerance=0.4)
    assert done._sections["answer"].headline.startswith("MET")
    assert done.fit.model.calls <= 3 * 80


def test_the_next_measurement_is_where_the_curve_is_least_known():
    t = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 100])
    write(t, 10 * np.exp(-0.045 * t))
    where = re.search(r"most at t = ([\d.]+)\.", text(study(tolerance=0.1), "next"))[1]
    assert 15 < float(where) < 40  # the slope by the rate peaks at 1 / rate


def test_the_report_stands_alone_and_text_stays_text():
    name = "=<script>$x^$</script>"
    write(name=name)
    finish(study(y_column=name, tolerance=20))
    tags, links = set(), []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)
            links.extend(value for key, value in attributes if key in ("src", "href"))

    page = Path("runs/report.html").read_text(encoding="utf-8")
    Reader().feed(page)
    assert not tags & {"script", "link"}
    assert [link[:15] for link in links] == ["data:image/png;"] * 2
    assert "&lt;script&gt;" in page
    assert set(pd.read_csv("runs/predictions.csv")["Output"]) == {f"'{name}"}


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        ({"data_file": "decay.xlsx"}, "-p data_file PATH"),
        ({"x_column": "time (s)"}, "-p x_column NAME"),
        ({"model_name": "cooling"}, "-p model_name decay"),
        ({"priors": {"h": [0, 1]}}, """-p priors '{"start": [LOW, HIGH], "rate": [LOW, HIGH]}'"""),
        ({"priors": "{start: [0, 1]}"}, "not valid JSON"),
        ({"priors": {"start": [30, 1], "rate": 1}}, "a low end and then a high one"),
        ({"priors": {"start": ["normal", 1, 2], "rate": 1}}, '["norm", 10, 2]'),
        ({"tolerance": "0.5 mg"}, "-p tolerance 0.5"),
        ({"tolerance": [0, 5]}, "with a decimal point"),
        ({"rule": "rmse"}, "-p rule rms"),
        ({"noise": 0.1}, "sigma"),
        ({"predict_at": "soon"}, "-p predict_at '[0.0, 120.0]'"),
        ({"held_out": 20}, "-p held_out 0.2"),
        ({"sampler": "emulate"}, "-p sampler emulator"),
    ],
)
def test_an_error_says_what_to_type_next(mistake, remedy):
    with pytest.raises((ValueError, OSError), match=re.escape(remedy)):
        study(**mistake)


def test_released_forms_of_a_prior_keep_their_meaning():
    given = {"start": ["uniform", 2, 3], "rate": "0.5"}
    priors = inputs.load_priors(given, lambda t, start, rate: 0)
    assert (priors["start"].support(), priors["rate"]) == ((2, 5), 0.5)


def test_a_path_means_the_same_in_jupyterlab(monkeypatch):
    here = inputs.find_file("data_file", "decay.csv")
    monkeypatch.chdir("notebooks")
    assert inputs.find_file("data_file", "decay.csv") == here
    write()
    with pytest.warns(UserWarning, match="could mean"):
        assert inputs.find_file("data_file", "decay.csv") == Path("decay.csv").resolve()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "tolerance", "points", "new_points"),
    [
        ("within", 0.25, 24, "Yes."),  # the last point, 2.7 sd out, would add a finding
        ("within", 0.11, 25, "No."),
        ("within", 0.5, 8, "Not shown."),
        ("rms", 0.05, 24, "Yes."),  # though single errors reach 0.07
        ("rms", 0.046, 25, "Not shown."),
    ],
)
def test_new_points_are_a_question_of_their_own(rule, tolerance, points, new_points):
    found = answer(spring(STRETCH[:points], LOADS[:points], rule=rule, tolerance=tolerance))
    assert found.headline.startswith("MET")
    assert found.answers[0].text.startswith("Yes.")
    assert found.answers[1].text.startswith(new_points)
    assert ("new points" in found.headline) == (new_points != "Yes.")
    assert (report.QUALIFIED_MET in report.as_html(found)) == (new_points != "Yes.")


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 4])
def test_a_model_with_no_points_to_spare_is_not_shown(copies):
    write(np.tile(np.arange(50, 350, 50), copies), [2.61, 4.19, 6.2, 7.85, 9.51, 12.05] * copies)
    priors = {name: [-20, 20] for name in "abcdef"}
    done = study(model_name="quintic", priors=priors, tolerance=0.05)
    assert answer(done).headline.startswith("NOT SHOWN")
    assert "6 free parameters for 6 distinct" in text(done, "answer")
    assert not answer(done).answers[1].text.startswith("Yes")
    finish(done)


def test_replicates_do_not_count_as_new_points():
    rng, t = np.random.default_rng(0), np.repeat(np.arange(10.0, 80, 10), 3)
    c = t / 20 + rng.normal(0, 0.3, 7).repeat(3) + rng.normal(0, 0.02, 21)
    assert re.search(r"Not shown\..* 87 %", text(spring(c, t, tolerance=2), "answer"))


def test_limits_that_are_met_do_not_make_a_claim():
    t = np.arange(1.0, 41)
    c = np.random.default_rng(0).normal(t / 21.5, 0.01).round(3)
    done = spring(np.where(t <= 32, "<1.5", c.astype(str)), t, tolerance=0.1)
    assert re.search(r"Yes\..*Not shown\..* 88 %", text(done, "answer"))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [{"noise": "unknown"}, {"read_options": {"sigma": 0.05}}])
def test_stating_the_noise_changes_no_verdict(noise):
    met = spring(tolerance=0.11, **noise)
    assert answer(met).headline.startswith("MET")
    assert np.abs(LOADS / values_to_quote(met)[0] - STRETCH).max() <= 0.11
    if "read_options" in noise:  # (2 Φ(2.2) − 1)²⁵ = 0.494
        assert "a perfect model would meet it in only 49 of 100" in text(met, "answer")
    with pytest.raises(bvm.NoAgreementError, match="not met"):
        finish(spring(tolerance=0.09, **noise))
    assert Path("runs/fit_all_points.nc").exists()


@pytest.mark.slow
def test_the_values_to_quote_meet_the_tolerance_as_they_are_printed():
    t = np.linspace(0, 10, 20)
    write(t, c := np.random.default_rng(0).normal(3 * np.exp(-(t**2) / 16), 0.02))
    done = study(model_name="bell", priors={"height": [0, 9], "width": [-9, 9]}, tolerance=0.1)
    assert np.abs(done.fit.model(t, *values_to_quote(done)) - c).max() <= 0.1  # two modes

    t = np.linspace(300, 305, 20)
    write(t, c := np.exp(20 - 7000 / t))
    priors = {"log_factor": [5, 40], "energy": [1e3, 2e4]}
    done = study(model_name="arrhenius", priors=priors, tolerance="1%")
    errors = done.fit.model(t, *values_to_quote(done)) - c  # correlated parameters
    assert np.abs(errors / c).max() <= 0.01
    _, rmse, r_squared, _ = done._sections["errors"].table.iloc[0]
    assert float(rmse) == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.01)
    assert float(r_squared) == pytest.approx(1 - np.mean(errors**2) / c.var(), abs=1e-5)


def test_a_wide_tolerance_does_not_spoil_the_values_to_quote():
    done = study(tolerance=2)
    assert done.fit.samples["rate"].mean() > 0.048
    assert values_to_quote(done) == pytest.approx([10, 0.045], rel=0.03)
    table = done._sections["predictions"].csv
    start, rate = values_to_quote(done)
    assert np.allclose(table["At the values to quote"], start * np.exp(-rate * table["t"]))


def test_a_percentage_near_zero_names_the_row_and_the_form_that_works():
    done = spring(tolerance="5%")
    assert re.search(r'NOT MET.*near 0 at row 2 of .*"5% or 0\.1"', text(done, "answer"))
    assert "100 %" not in text(done, "answer")
    assert "warnings" not in done._sections
    assert values_to_quote(done) == pytest.approx([20], rel=0.02)
    assert answer(spring(tolerance="5% or 0.1")).headline.startswith("MET")
    with pytest.raises(ValueError, match=r'0 at row 2 of .*"5% or 0\.1"'):
        spring(LOADS / 20, tolerance="5%")


@pytest.mark.parametrize("given", [[0.25, "5% or 12"], '[0.25, "12 or 5 %"]', "[0.25, 5% or 12]"])
def test_a_list_of_tolerances_may_mix_kinds(given):
    data = bvm.Data.certain([0, 1], [[0, 0], [10, -1000]])
    assert read_tolerance(given, data).eps(data).tolist() == [[0.25, 12], [0.25, 50]]


def test_mixed_kinds_reach_the_verdict_and_the_predictions():
    pd.DataFrame({"t": LOADS, "a (mm)": STRETCH, "b": 100 * STRETCH}).to_csv("decay.csv")
    model = {"model_name": "pair", "priors": {"k": [1, 100]}}
    done = study(y_column=["a (mm)", "b"], tolerance=[0.25, "5% or 12"], predict_at=[50], **model)
    assert re.match(r"MET.* ±0.25 mm in a \(mm\) and ±5 % or ±12 .* in b", answer(done).headline)
    table = done._sections["predictions"].csv
    assert np.all((table["New point, from"] < [2.5, 250]) & (table["New point, to"] > [2.5, 250]))


def test_a_range_holds_just_the_values_that_are_within_the_tolerance():
    rng, measured = np.random.default_rng(0), np.linspace(-60, 60, 4001)
    for absolute, share, predicted in rng.uniform([0, 0, -10], [2, 0.8, 10], (50, 3)):
        low, high = Tolerance(np.array(absolute), np.array(share)).around(np.array(predicted))
        within = np.abs(measured - predicted) <= np.maximum(absolute, share * np.abs(measured))
        assert np.array_equal(within, (low <= measured) & (measured <= high))


def test_the_answer_opens_with_what_was_read():
    seconds = np.arange(0.0, 60, 2)
    c = np.random.default_rng(0).normal(5 * np.exp(-seconds / 20), 0.02).round(2)
    write(pd.Timestamp("2024-03-01") + pd.to_timedelta(seconds, "s"), c)
    opening = answer(study(tolerance=0.1)).opening
    assert re.match(r"Read 30 points: t \(days since .* 0 to 0.00067\d*; c from 0.2", opening)
    assert """-p read_options '{"time_unit": "s"}'""" in opening
    mended = answer(study(tolerance=0.1, read_options={"time_unit": "s", "skip_rows": [5]}))
    assert re.search(r"seconds since .* 0 to 58.*Left out on request: row 5", mended.opening)
    assert mended.headline.startswith("MET")


def test_a_combination_of_inputs_that_was_never_measured_is_beyond_the_data():
    heat, pressure = [20, 20, 20, 20, 40, 70, 100], [1, 50, 120, 200, 1, 1, 1]
    table = pd.DataFrame({"Output": heat, "p": pressure})
    table.assign(c=0.1 * table["Output"] + 0.02 * table["p"]).to_csv("decay.csv")
    done = study(
        x_column=["Output", "p"],
        model_name="plane",
        priors={"a": [0, 1], "b": [0, 1]},
        tolerance=0.1,
        predict_at=[[100, 200], [20, 170], [30, 20]],
    )
    finish(done)
    saved = pd.read_csv("runs/predictions.csv")
    assert saved["Beyond the data"].tolist() == ["yes", "no", "no"]
    assert saved["New point, to"].isna().tolist() == [True, False, False]
    assert (saved["Output (input)"].tolist(), set(saved["Output"])) == ([100, 20, 30], {"c"})


def test_replicates_whose_logged_inputs_differ_a_little_count_once():
    rng = np.random.default_rng(3)
    t = np.repeat([2.0, 10], 12) + rng.normal(0, 0.003, 24)
    write(t, rng.normal(t + 1, 0.05))
    done = study(model_name="line", priors={"start": [-9, 9], "rate": [-9, 9]}, tolerance=0.3)
    assert answer(done).headline.startswith("NOT SHOWN")


def test_close_inputs_that_the_model_tells_apart_are_no_replicates():
    t = np.append(np.linspace(0, 100, 21), 1e5)
    write(t, np.random.default_rng(0).normal(10 * np.exp(-0.045 * t), 0.005))
    assert study(tolerance=0.02)._analysis.distinct_inputs() == [22]


@pytest.mark.parametrize("later", [np.linspace(118, 120, 15) / 20, [">2.5"] * 15])
def test_nothing_is_claimed_in_a_wide_gap_or_where_there_are_only_limits(later):
    t = np.append(np.linspace(0, 40, 22), np.linspace(118, 120, 15))
    early = np.random.default_rng(0).normal(t[:22] / 20, 0.02)
    done = spring([*early, *later], t, tolerance=0.2, predict_at=[21, 80])
    assert done._sections["predictions"].csv["Beyond the data"].tolist() == ["no", "yes"]
    assert ("15 are only limits" in text(done, "answer")) == isinstance(later, list)


def test_replicates_keep_their_unit():
    table = pd.DataFrame({"t": LOADS, "c1 (mm)": STRETCH, "c2 (mm)": STRETCH + 0.01})
    table.to_csv("rig.csv")
    done = spring(data_file="rig.csv", y_column=[["c1 (mm)", "c2 (mm)"]], tolerance=0.25)
    assert "±0.25 mm" in answer(done).headline


def test_notes_on_reading_and_fonts_raise_no_doubt_but_a_guess_does():
    rows = [f"{t},{'' if t == 30 else c}" for t, c in zip(LOADS, STRETCH, strict=True)]
    Path("rig.csv").write_text("\n".join(["荷重,変位", "N,mm", *rows[:24]]), encoding="utf-8")
    rig = {"data_file": "rig.csv", "x_column": "荷重", "y_column": "変位", "tolerance": 0.25}
    done = spring(**rig)
    assert "Do not rely" not in text(done, "answer")
    assert re.search(r"荷重 from 0 to 115 N.*within ±0\.25 mm", text(done, "answer"))
    assert re.search(r"units.*row 9.*font", text(done, "notes"))

    rows = [f"row,{row}" for row in rows] + ["Total,60,3"]
    Path("rig.csv").write_text("\n".join(["id,荷重,変位", *rows]), encoding="utf-8")
    assert "a total" in text(spring(**rig), "warnings")


@pytest.mark.slow
def test_six_parameters_need_no_budget_and_a_small_one_gives_one_warning():
    t = np.linspace(0, 10, 40)
    curve = 1 + 0.2 * t + 3 * np.exp(-(((t - 5) / 0.8) ** 2)) + 0.5 * np.sin(t)
    write(t, np.random.default_rng(0).normal(curve, 0.05))
    priors = {"a": [-5, 5], "b": [-1, 1], "height": [0, 10], "centre": [0, 10]}
    priors |= {"width": [0.1, 3], "c": [-2, 2]}
    six = {"model_name": "peak", "priors": priors, "tolerance": 0.2}
    default = execute.defaults(execute.read(Path("notebooks/11_your_own_model.ipynb")))
    assert "warnings" not in study(max_evaluations=default["max_evaluations"], **six)._sections
    done = study(max_evaluations=2000, **six)
    (warning,) = done._sections["warnings"].items
    assert "-p max_evaluations" in warning and "ln Z" not in warning
    assert "In the sampler's own words" in text(done, "record")


def test_a_model_that_may_be_slow_keeps_a_small_budget():
    done = study(model_name="one_by_one", max_evaluations=5000, tolerance=0.4)
    assert done.fit.evaluations <= 5000
    assert "warnings" not in done._sections


def test_the_first_screen_is_enough_and_only_the_report_has_the_date(capsys):
    done = spring(tolerance=0.25)
    done.show(*done._sections)
    assert str(datetime.date.today()) not in capsys.readouterr().out
    finish(done)
    first, detail = Path("runs/report.html").read_text(encoding="utf-8").split("</header>")
    order = r"spring, from models.py.* \d{4}-\d\d-\d\d.*MET:.*<img.*Values to quote.*return t / k"
    assert re.search(order, first, re.DOTALL)
    assert "<script>" not in first
    assert re.search(r"Root mean square error.*R².*Findings", detail, re.DOTALL)


def test_a_study_that_is_not_met_leaves_no_earlier_fit():
    finish(spring(tolerance=0.25))
    with pytest.raises(bvm.NoAgreementError):
        finish(spring(tolerance=0.01))
    assert not list(Path("runs").glob("*.nc"))


@pytest.mark.slow
def test_the_command_gives_a_verdict_and_leaves_no_stale_result(capsys):
    finish(study(tolerance=0.4))
    Path("runs/mine.txt").write_text("kept")
    write(c=np.where(np.arange(27) == 16, 13.5, np.where(np.arange(27) == 3, np.nan, LEVELS)))
    Path("rig.yaml").write_text(yaml.safe_dump(USUAL | {"tolerance": 0.4}))
    assert main(["run", "11", "-f", "rig.yaml", "-p", "y_column", "level"]) == 1
    assert re.search(r"FAILED.*moved to", capsys.readouterr().out, re.DOTALL)
    left = {path.name for path in Path("runs").iterdir()}
    assert left == {"mine.txt", "earlier", "11_your_own_model.failed.ipynb"}
    assert Path("runs/earlier/fit.nc").exists()

    assert main(["run", "11", "-f", "rig.yaml"]) == 1
    shown = " ".join(capsys.readouterr().out.split())
    assert re.search(r"NOT MET.*row 18 of decay.csv.*Notes.*row 5.*NOT MET.*report.html", shown)
    assert "FAILED" not in shown and "NoAgreementError" not in shown
    assert "cooling" not in Path("runs/report.html").read_text(encoding="utf-8")
    assert not Path("runs/earlier").exists()
