"""The set-up files agree with each other, and nothing in the checkout is tied to one machine."""

import json
import re
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
PYPI_NAMES = {"matplotlib-base": "matplotlib", "python-build": "build"}
MACHINE_PATH = re.compile(r"(?<![\w.])/(?:home|Users|root|work|tmp)/\w|site-packages/")


def versions(lines):
    requirements = [Requirement(line) for line in lines]
    return {canonicalize_name(PYPI_NAMES.get(r.name, r.name)): r.specifier for r in requirements}


def declared():
    extras = PROJECT["optional-dependencies"].values()
    return versions(PROJECT["dependencies"] + [line for extra in extras for line in extra])


def test_conda_environment_matches_pyproject():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))
    *conda, from_pip = environment["dependencies"]
    *pip, project = from_pip["pip"]
    listed = versions(conda + pip)
    assert PROJECT["requires-python"] in str(listed.pop("python"))
    del listed["pip"]
    assert listed == declared()
    assert project == "-e ."


def test_every_dependency_is_pinned_within_its_range():
    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    lines = [line for line in lines if not line.startswith("#")]
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
    pins = {name: str(pin).removeprefix("==") for name, pin in versions(lines).items()}
    for name, allowed in declared().items():
        assert pins[name] in allowed, name


def test_make_help_lists_every_target():
    phony = re.findall(r"^\.PHONY: (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    command = ["make", "--no-print-directory", "help"]
    shown = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert {line.split()[1] for line in shown.splitlines()} == set(" ".join(phony).split())


def test_no_file_names_a_path_of_its_author():
    folders = ["benchmarks", "bvmlib", "data", "docs", "figures", "notebooks"]
    files = [*ROOT.glob("*"), *(path for folder in folders for path in ROOT.glob(f"{folder}/**/*"))]
    found = []
    for path in files:
        is_text = path.suffix in {".csv", ".ipynb", ".json", ".md", ".py", ".toml", ".txt", ".yml"}
        if is_text and ".ipynb_checkpoints" not in path.parts:
            # Base64 images can spell anything.
            text = re.sub(r"[A-Za-z0-9+/]{200,}", "", path.read_text(encoding="utf-8"))
            if MACHINE_PATH.search(text):
                found.append(str(path.relative_to(ROOT)))
    assert found == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_is_small_and_committed_with_clean_outputs(path):
    assert path.stat().st_size < 700_000
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code" and cell["source"]]
    # nbval compares nothing for a cell that was never run.
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert not [out for cell in code for out in cell["outputs"] if out["output_type"] == "error"]
