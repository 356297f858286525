"""Validation can fail: nbval rejects a changed datum, likelihood, published value or output."""

import re
import shutil
import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

import nbformat
import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
NAME = "05_bacterial_growth.ipynb"
NEEDED = r"^(seed =|run =|data =|def monod|best,|fits =|smallest =|near =|def exact_log|.*=0.14542)"

# A likelihood that accepts misses 10 % larger than it should. nbval masks the ln Z that results.
LOOSE_LIKELIHOOD = "\nbvm.Within.__init__ = lambda self, eps: setattr(self, 'eps', 1.1 * eps)"

# What is changed, where, and the complaint that must follow.
CHANGES = {
    "datum": ("data", "83,0.112", "83,0.113", "top growth rate α₁' should be reproduced"),
    "likelihood": (
        "source",
        "import paper",
        "import paper" + LOOSE_LIKELIHOOD,
        "against quadrature' failed",
    ),
    "published": ("source", "published=0.14542", "published=0.14552", "but is contradicted"),
    "output": ("output", "α₂ = 49.053", "α₂ = 49.054", "Cell outputs differ"),
    "estimate": ("output", r"-0\.\d+ ± ", "-0.999 ± ", None),  # asserted, not compared as text
}


def changed_workbook(folder, place, old, new):
    """The first example's published numbers and checked evidences, with one change."""
    shutil.copytree(ROOT / "data", folder / "data")
    notebook = nbformat.read(ROOT / "notebooks" / NAME, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    notebook.cells = [cell for cell in cells if re.search(NEEDED, cell.source, re.MULTILINE)]
    table = folder / "data" / "bacterial_growth.csv"
    before = nbformat.writes(notebook), table.read_text()
    if place == "data":
        table.write_text(table.read_text().replace(old, new))
    for cell in notebook.cells:
        if place == "source":
            cell.source = cell.source.replace(old, new)
        for output in cell.outputs if place == "output" else []:
            texts = output.get("data", output)
            texts.update({key: re.sub(old, new, texts[key]) for key in texts if "text" in key})
    assert (nbformat.writes(notebook), table.read_text()) != before
    (folder / "notebooks").mkdir()
    nbformat.write(notebook, folder / "notebooks" / NAME)


@pytest.fixture(scope="module")
def complaints(tmp_path_factory):
    """nbval's failures for each change, from one run over all of them."""
    folder = tmp_path_factory.mktemp("changed")
    for name, (place, old, new, _) in CHANGES.items():
        changed_workbook(folder / name, place, old, new)
    nbval = ["--nbval", "--nbval-current-env", f"--nbval-sanitize-with={ROOT / 'tests/nbval.cfg'}"]
    command = [sys.executable, "-m", "pytest", *nbval, "--junitxml=report.xml", "--rootdir=.", "."]
    subprocess.run(command, cwd=folder, capture_output=True, check=False)
    found = {}
    for case in ET.parse(folder / "report.xml").iter("testcase"):
        texts = found.setdefault(case.get("classname").partition(".")[0], [])
        texts += [problem.text for problem in case if problem.tag in ("failure", "error")]
    return found


@pytest.mark.parametrize("name", [name for name, change in CHANGES.items() if change[-1]])
def test_a_change_fails_validation(complaints, name):
    assert any(CHANGES[name][-1] in text for text in complaints[name]), complaints[name]


def test_the_same_notebook_passes_with_other_monte_carlo_digits(complaints):
    assert complaints["estimate"] == []
