"""The template's study, on the mistakes that a new user makes."""

import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import bvmlib as bvm
from benchmarks.checks import TIMES
from bvmlib import paper
from bvmlib._command.cli import main
from bvmlib._study import inputs, report

ROOT = Path(__file__).parents[2]
LEVELS = np.random.default_rng(0).normal(10 * np.exp(-0.045 * TIMES), 0.1).round(2)
MODELS = """
import numpy as np

def decay(t, start, rate):
    return start * np.exp(-rate * t)

def line(t, start, rate):
    return start - rate * t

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


def text(done, name):
    return " ".join(report.as_text(done._sections[name]).split())


def finish(done):
    with mpl.rc_context():
        done.finish(paper.Run("11", seed=0, at_paper_values=False))


@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        ("line", "The misfit in c follows t"),
        ("slip", r"At row 18 of decay.csv, c is 13.5 .*-p read_options '{\"skip_rows\": \[18\]}'"),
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
    assert "MET: the calibrated model is within ±0.4 at every point. At its" in text(done, "answer")
    assert text(done, "findings").startswith("Findings -------- None.")
    finish(done)
    parameters = pd.read_csv("runs/parameters.csv", index_col="Parameter")
    assert parameters.loc["rate", ["Mean", "Least squares"]].tolist() == pytest.approx(
        [0.045] * 2, rel=0.03
    )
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


@pytest.mark.parametrize(
    ("tolerance", "verdict"),
    [(None, "NO VERDICT"), (0.1, "NOT MET"), (0.3, "NOT SHOWN"), (2, "MET")],
)
def test_uncertain_data(tolerance, verdict):
    noise = {"read_options": {"sigma": 0.1}} if tolerance else {"noise": "unknown"}
    done = study(tolerance=tolerance, **noise)
    assert done._sections["answer"].headline.startswith(verdict)
    if not tolerance:
        assert done.fit.samples["noise"].mean() == pytest.approx(0.1, rel=0.25)


@pytest.mark.parametrize("noise", [{"noise": "unknown"}, {"read_options": {"sigma": 0.1}}])
def test_a_tolerance_far_above_the_noise_is_met(noise):
    done = study(tolerance=0.7, held_out=0.2, **noise)
    assert done._sections["answer"].headline.startswith("MET")
    assert "meets the tolerance there" in text(done, "held out")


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
    assert not tags & {"script", "link", "code", "pre"}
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


def test_the_command_prints_the_verdict_the_findings_and_the_warnings(capsys):
    write(c=np.where(np.arange(27) == 16, 13.5, np.where(np.arange(27) == 3, np.nan, LEVELS)))
    settings = USUAL | {"priors": '{"start": [1, 30], "rate": [0.001, 0.5]}', "tolerance": "0.4"}
    options = [word for pair in settings.items() for word in ("-p", *pair)]
    assert main(["run", "11", *options, "--output", "out"]) == 1
    shown = " ".join(capsys.readouterr().out.split())
    assert re.search("NOT MET.*At row 18 of decay.csv.*Warnings.*row 5", shown)
    assert "cooling" not in Path("out/report.html").read_text(encoding="utf-8")
