"""The project works once installed, away from the checkout. Run by `make test-install`."""

import math
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import bvmlib as bvm

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[2]
LIBRARY_ONLY = """
import importlib.util, pathlib, sys
from scipy import stats
import bvmlib as bvm

assert pathlib.Path(bvm.__file__).is_relative_to(sys.prefix)
assert not any(map(importlib.util.find_spec, ["IPython", "ipywidgets", "papermill", "arviz"]))

pathlib.Path("data.csv").write_text("x,y\\n1,0.5\\n2,1.0\\n")
data = bvm.read_data("data.csv", "x", "y")
priors = {"a": stats.uniform(0, 1), "b": 0}
line = lambda x, a, b: a * x + b
bvm.calibrate(line, data, priors, bvm.Within(0.1), seed=0).save("fit.nc")
fit = bvm.load("fit.nc", line)
assert abs(fit.log_evidence + 2.302585) < 0.1  # a is within 0.05 of 0.5, so Z = 0.1
fit.plot().figure.savefig("envelopes.png")
fit.plot_corner().savefig("corner.png")
"""


def run(*command, cwd, status=0):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=900)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout + result.stderr


def new_environment(folder):
    run(sys.executable, "-m", "venv", "environment", cwd=folder)
    return folder / "environment" / "bin"


def install(programs, requirement):
    options = ["--quiet", "--no-compile", "--constraint", ROOT / "constraints.txt"]
    run(programs / "python", "-m", "pip", "install", *options, requirement, cwd=programs)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the checkout's files as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("source")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    settings = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], ["commit", "--message", "Snapshot"]):
        run("git", *settings, *command, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built by way of the source archive, so that both are tested."""
    litter = source / "notebooks" / ".ipynb_checkpoints" / "old.ipynb"
    litter.parent.mkdir()
    litter.write_text("{}")
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, source, cwd=folder)
    (built,) = folder.glob("*.whl")
    return built


def check_working_copy(programs, folder):
    """`init`, then `run 05` there, makes the figures anew."""
    run(programs / "bvm-workbook", "init", "my workbook", cwd=folder)
    copy = folder / "my workbook"
    assert os.listdir(copy / "figures") == ["idea.png"]
    run(programs / "bvm-workbook", "run", "05", cwd=copy)
    for name in ("figure_3.png", "figure_4.png"):
        assert (copy / "figures" / name).read_bytes().startswith(b"\x89PNG")
    return copy


def test_the_wheel_carries_the_notebooks_and_data_and_nothing_else(source, wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    tracked = run("git", "ls-files", cwd=source).splitlines()
    library = {name for name in tracked if name.startswith("bvmlib/")}
    workbook = {
        name for name in tracked if name.startswith(("notebooks/", "data/", "figures/idea.png"))
    }
    assert "notebooks/05_bacterial_growth.ipynb" in workbook
    assert names == library | {f"bvmlib/_workbook/files/{name}" for name in workbook}


def test_from_the_wheel_without_and_then_with_the_extra(wheel, tmp_path):
    programs = new_environment(tmp_path)
    install(programs, wheel)
    run(programs / "python", "-c", LIBRARY_ONLY, cwd=tmp_path)
    assert {path.name for path in tmp_path.glob("*.png")} == {"envelopes.png", "corner.png"}
    assert "`notebooks` extra" in run(programs / "bvm-workbook", "run", cwd=tmp_path, status=2)

    install(programs, f"{wheel}[notebooks]")
    copy = check_working_copy(programs, tmp_path)
    run(programs / "bvm-workbook", "run", "11", cwd=copy)
    assert (copy / "runs" / "fit.nc").is_file()


def test_from_a_git_url(source, tmp_path):
    programs = new_environment(tmp_path)
    # The pip that comes with Python 3.11 refuses a URL without a host.
    url = source.as_uri().replace("file://", "file://localhost", 1)
    install(programs, f"bvm-workbook[notebooks] @ git+{url}")
    copy = check_working_copy(programs, tmp_path)

    # The template, on a user's own file and model. Slopes from 1.9 to 2.1 agree, so Z = 0.05.
    (copy / "my data.csv").write_text("Load;Sag\n0,25;0,5\n0,5;1\n1;2\n", encoding="utf-16")
    (copy / "beam.py").write_text("def sag(load, slope):\n    return slope * load\n")
    parameters = {
        "data_file": "my data.csv",
        "x_column": "load",
        "y_column": "sag",
        "model_file": "beam.py",
        "model_name": "sag",
        "priors": '{"slope": ["uniform", 0, 4]}',
        "tolerance": "1e-1",
    }
    options = [word for pair in parameters.items() for word in ("-p", *pair)]
    run(programs / "bvm-workbook", "run", "11", *options, "--output", "results", cwd=copy)
    assert (copy / "results" / "envelopes.png").is_file()
    fit = bvm.load(copy / "results" / "fit.nc")
    assert fit.log_evidence == pytest.approx(math.log(0.05), abs=0.1)
