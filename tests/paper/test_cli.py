"""`bvm-workbook run` and `init`, on a small workbook."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output

from bvmlib._command import batch, execute
from bvmlib._command.cli import main

ROOT = Path(__file__).parents[2]
BODY = """
import ipywidgets
from matplotlib.figure import Figure
from bvmlib import paper

run = paper.Run("05_small", seed=seed, at_paper_values=tolerance == 0.03)
figure = Figure(figsize=(1, 1))
figure.text(0, 0, tolerance)
run.figure(figure, "figure_1")
display(ipywidgets.IntSlider())
print(repr(label))
assert tolerance > 0, "negative tolerance"
run.finish()
"""


@pytest.fixture
def workbook(tmp_path, monkeypatch):
    folder = tmp_path / "my {work} book"
    shutil.copytree(ROOT / "data", folder / "data")
    (folder / "notebooks").mkdir()
    source = "seed = 0\ntolerance = 0.03  # ε = 0.03\nlabel: str = 'a=b'"
    cells = [new_code_cell(source, metadata={"tags": ["parameters"]}), new_code_cell(BODY)]
    notebook = execute.normalise(new_notebook(cells=cells))
    for name in ("00_overview", "05_small", "06_other"):
        nbformat.write(notebook, folder / "notebooks" / f"{name}.ipynb")
    monkeypatch.chdir(folder)
    monkeypatch.delenv("BVM_WORKBOOK_OUTPUT", raising=False)
    return folder


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.glob("[fn]*/**/*") if path.is_file()}


@pytest.mark.slow
def test_runs_repeat_exactly_and_other_runs_leave_them_alone(workbook, monkeypatch, capsys):
    assert main(["run", "5"]) == 0
    first = snapshot(workbook)
    assert workbook / "figures" / "figure_1.png" in first
    text = (workbook / "notebooks" / "05_small.ipynb").read_text(encoding="utf-8")
    assert "image/png" in text
    assert workbook.name not in text

    monkeypatch.chdir(workbook.parent)
    assert main(["run", str(workbook / "notebooks" / "05_small.ipynb")]) == 0
    assert snapshot(workbook) == first

    monkeypatch.chdir(workbook / "data")
    assert main(["run", "05", "-p", "tolerance", "1e-9", "-p", "label", '"; 1/0 #']) == 0
    other = nbformat.read(workbook / "runs" / "05_small.ipynb", 4)
    assert "'\"; 1/0 #'\n" in [output.get("text") for output in other.cells[-1].outputs]
    assert (workbook / "runs" / "figure_1.png").read_bytes() not in first.values()

    assert main(["run", "05", "-p", "tolerance", "-1e-3", "--output", "trial"]) == 1
    assert "AssertionError: negative tolerance" in capsys.readouterr().out
    assert [path.name for path in Path("trial").iterdir()] == ["05_small.failed.ipynb"]
    assert snapshot(workbook) == first


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["05", "-p", "tolerence", "1"], "05_small: seed, tolerance, label"),
        (["05", "-p", "tolerence", "1"], "Did you mean 'tolerance'?"),
        (["05", "-p", "tolerance", "0,02"], "needs a value like 0.03"),
        (["05", "-p", "tolerance", "wide"], "needs a value like 0.03"),
        (["05", "-p", "seed", "1.5"], "whole number"),
        (["05", "-f", "absent.yaml"], "absent.yaml"),
        (["05", "-f", "data/toy_model.csv"], "a line for each parameter"),
        (["42"], "Choose from: 00_overview, 05_small, 06_other"),
        (["05", "--output", "figures"], "holds the originals"),
        (["05", "--output", "data/../notebooks"], "holds the originals"),
        (["05", "--output", "data/README.md"], "must be a folder"),
    ],
)
def test_bad_requests_are_refused_before_anything_runs(workbook, capsys, arguments, message):
    before = snapshot(workbook)
    assert main(["run", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert snapshot(workbook) == before


def test_outside_a_workbook_the_remedy_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "05"]) == 2
    assert "bvm-workbook init" in capsys.readouterr().err


def test_a_damaged_notebook_is_named(workbook, capsys):
    (workbook / "notebooks" / "05_small.ipynb").write_text("{")
    assert main(["run", "05"]) == 2
    assert "05_small.ipynb is not a readable notebook" in capsys.readouterr().err


@pytest.mark.parametrize(("failure", "status", "last"), [(None, 0, 1), ("broken", 1, 0)])
def test_the_overview_runs_last_and_only_after_success(
    workbook, monkeypatch, capsys, failure, status, last
):
    monkeypatch.setattr(execute, "execute", lambda notebook, *_: (notebook, failure))
    assert main(["run"]) == status
    lines = capsys.readouterr().out.splitlines()
    assert sum("00_overview" in line for line in lines) == last
    assert lines[-1].startswith("00_overview") == bool(last)


def test_an_edit_saved_during_a_run_is_kept(workbook, monkeypatch):
    path = workbook / "notebooks" / "05_small.ipynb"

    def edit_meanwhile(notebook, *_):
        path.write_text("edited")
        return notebook, None

    monkeypatch.setattr(execute, "execute", edit_meanwhile)
    assert main(["run", "05"]) == 0
    assert path.read_text() == "edited"
    assert (workbook / "runs" / path.name).is_file()


@pytest.mark.parametrize(
    ("text", "default", "value"),
    [
        ("1e-3", 0.03, 0.001),
        ("(0.03, 0.02)", [0.1], [0.03, 0.02]),
        ("false", True, False),
        ("None", 0.03, None),
        ("2020", "column", "2020"),
        ("a b.csv", None, "a b.csv"),
        ('{"a": ["norm", 0, 1]}', {}, {"a": ["norm", 0, 1]}),
    ],
)
def test_values_keep_their_meaning(text, default, value):
    assert batch.parse("name", text, default) == value


def test_parameters_come_from_files_and_the_command_line_wins(workbook, monkeypatch, capsys):
    given = []
    monkeypatch.setattr(
        execute, "execute", lambda notebook, values, _: (given.append(values) or notebook, None)
    )
    Path("p.yaml").write_text("seed: 3\ntolerance: 1e-3\nlabel: [変位, b]", encoding="utf-8")
    assert main(["run", "05", "-p", "seed", "4", "-f", "p.yaml"]) == 0
    assert given == [{"seed": 4, "tolerance": 0.001, "label": ["変位", "b"]}]
    for content, message in ("tolerence: 1", "Did you mean"), ("seed: [", "not valid YAML"):
        Path("p.yaml").write_text(content)
        assert main(["run", "05", "-f", "p.yaml"]) == 2
        assert message in capsys.readouterr().err


def test_printed_text_is_joined_however_it_was_split():
    parts = [new_output("stream", name="stdout", text=text) for text in "ab"]
    notebook = execute.normalise(new_notebook(cells=[new_code_cell(outputs=parts)]))
    assert [output.text for output in notebook.cells[0].outputs] == ["ab"]


def test_init_writes_a_copy_and_never_overwrites(tmp_path, capsys):
    copy = tmp_path / "new" / "copy"
    assert main(["init", str(copy)]) == 0
    for name in ("notebooks/05_bacterial_growth.ipynb", "data/toy_model.csv", "figures/idea.png"):
        assert (copy / name).read_bytes() == (ROOT / name).read_bytes()

    assert "bvm-workbook run 11" in (copy / "README.md").read_text()
    (copy / "data" / "toy_model.csv").write_text("mine")
    (copy / "data" / "bacterial_growth.csv").unlink()
    (copy / "data" / "README.md").unlink()
    (copy / "data" / "README.md").symlink_to(tmp_path / "elsewhere")
    assert main(["init", str(copy)]) == 0
    assert (copy / "data" / "toy_model.csv").read_text() == "mine"
    assert (copy / "data" / "bacterial_growth.csv").is_file()
    assert not (tmp_path / "elsewhere").exists()
    assert capsys.readouterr().out.count("Kept your") == 2


def test_init_refuses_a_file(tmp_path, capsys):
    (tmp_path / "data").write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert "Nothing was written" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["data"]


def write_notebook(workbook, *sources):
    notebook = execute.normalise(new_notebook(cells=list(map(new_code_cell, sources))))
    nbformat.write(notebook, workbook / "notebooks" / "05_small.ipynb")


def command(*arguments, **environment):
    program = [sys.executable, "-m", "bvmlib._command.cli", *arguments]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(program, env=os.environ | environment, **streams)


@pytest.mark.slow
def test_an_early_exit_fails_and_warnings_print_on_any_console(workbook):
    write_notebook(workbook, "import sys, warnings\nwarnings.warn('ε is 漢')", "sys.exit()", "1")
    before = snapshot(workbook)
    with command("run", "05", PYTHONIOENCODING="cp1252") as process:
        text = process.stdout.read().decode("cp1252")
    assert process.returncode == 1
    assert text.startswith("Warning: eps is \\u6f22")
    assert "FAILED: it stopped early, at cell 2" in text
    assert snapshot(workbook) == before


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_a_busy_kernel(workbook, number):
    busy = (
        "import os\nopen('pid', 'w').write(f'{os.getpid()}')\nos.rename('pid', 'ready')\nwhile 1: 0"
    )
    write_notebook(workbook, busy)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job may ignore it
    with command("run", "05") as process:
        signal.signal(signal.SIGINT, previous)
        while not Path("ready").exists():
            assert process.poll() is None
            time.sleep(0.1)
        kernel = psutil.Process(int(Path("ready").read_text()))
        process.send_signal(number)
        assert b"interrupted" in process.stdout.read()
    assert process.returncode == 128 + number
    assert not psutil.wait_procs([kernel], 5)[1] or kernel.status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"]])
def test_the_help_shows_how_to_calibrate_a_model(arguments, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(arguments)
    assert "bvm-workbook run 11 --output results \\\n    -p data_file" in capsys.readouterr().out


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out.startswith("bvm-workbook 0.")
