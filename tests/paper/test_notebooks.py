"""The committed notebooks keep the conventions, and the documents keep up with their claims."""

import ast
import copy
import re
import statistics
from pathlib import Path

import numpy as np
import pytest

from bvmlib import paper
from bvmlib._command import execute
from bvmlib._tables import Table
from bvmlib.paper import _claims

ROOT = Path(__file__).parents[2]
PATHS = sorted((ROOT / "notebooks").glob("*.ipynb"))
every_notebook = pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)


def code_cells(path):
    return [cell for cell in execute.read(path).cells if cell.cell_type == "code"]


@pytest.fixture
def claims(monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.delenv("BVM_WORKBOOK_OUTPUT", raising=False)
    return paper.claims_table()


def test_all_the_notebooks_are_there_and_in_the_overview():
    assert [path.name[:2] for path in PATHS] == [f"{number:02}" for number in range(len(PATHS))]
    overview = PATHS[0].read_text(encoding="utf-8")
    assert [path.name for path in PATHS[1:] if f"({path.name})" not in overview] == []


@every_notebook
def test_it_was_run_from_top_to_bottom_and_cleanly(path):
    """nbval passes a cell that was never run, and one that it is told to skip."""
    cells = code_cells(path)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    for cell in cells:
        assert set(cell.metadata.get("tags", [])) <= {
            "parameters",
            "nbval-ignore-output",
            "hide-input",
        }
        assert "NBVAL_" not in cell.source
        assert not any(out.get("name") == "stderr" or "ename" in out for out in cell.outputs)
    assert re.search(r"run\.finish\(\)|\.finish\(run\)", cells[-1].source)
    assert "nbval-ignore-output" not in cells[-1].metadata.get("tags", [])


@every_notebook
def test_it_is_small_and_holds_nothing_of_one_machine(path):
    notebook = execute.read(path)
    assert execute.normalise(copy.deepcopy(notebook)) == notebook, "Run `make figures`."
    assert path.stat().st_size < 700_000
    text = re.sub(r'"image/png": ".*"', "", path.read_text(encoding="utf-8"))
    assert not re.search(r"site-packages|/tmp/|/home/|/Users/| at 0x[0-9a-f]+", text)


@pytest.mark.parametrize("path", PATHS[:11], ids=lambda path: path.stem)  # 11 is not the paper's
def test_every_parameter_counts_towards_the_papers_values(path):
    """Otherwise a run with that parameter changed could overwrite the committed figures."""
    cells, names = code_cells(path), execute.defaults(execute.read(path))
    assert cells[0].metadata.get("tags") == ["parameters"]
    assert names["seed"] == 0
    setup = next(cell.source for cell in cells if "paper.Run(" in cell.source)
    assert f'"{path.stem}"' in setup
    used = {node.id for node in ast.walk(ast.parse(setup)) if isinstance(node, ast.Name)}
    assert set(names) <= used


@pytest.mark.parametrize("path", PATHS[:11], ids=lambda path: path.stem)
def test_the_story_comes_first_and_no_warning_is_hidden(path):
    sources = [cell.source for cell in code_cells(path)]
    judges = [bool(re.search(r"run\.(claim|check|finish)\(", source)) for source in sources]
    assert judges == sorted(judges)
    assert "strict=True)" in next(source for source in sources if "paper.Run(" in source)
    assert not any("warnings" in source for source in sources)


@pytest.mark.parametrize("path", PATHS[:11], ids=lambda path: path.stem)
def test_each_claim_is_stated_in_the_call_that_tests_it(path):
    for node in ast.walk(ast.parse("\n".join(cell.source for cell in code_cells(path)))):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "run.claim":
            assert isinstance(node.args[1], ast.Constant | ast.JoinedStr), ast.unparse(node)


def test_the_whole_method_is_shown_without_the_library():
    cells = execute.read(PATHS[4]).cells
    start, end = (
        next(index for index, cell in enumerate(cells) if heading in cell.source)
        for heading in ("## The whole method, with no", "## The same, with the library")
    )
    code = "\n".join(cell.source for cell in cells[start:end] if cell.cell_type == "code")
    assert "emcee.EnsembleSampler(" in code and "corner.corner(" in code
    assert not re.search(r"\b(bvm|bvmlib|paper|run(?!\.figure))\b", code)
    assert len([line for line in code.splitlines() if line and "run.figure" not in line]) <= 35


def test_code_cells_are_short():
    lengths = [len(cell.source.splitlines()) for path in PATHS for cell in code_cells(path)]
    assert max(lengths) <= 25 and statistics.median(lengths) <= 7


def test_every_figure_and_table_of_the_paper_is_saved():
    names = [f"figure_{number}.{kind}" for number in range(1, 8) for kind in ("png", "pdf")]
    names += [f"table_{number}.csv" for number in range(1, 6)]
    assert [name for name in names if not (ROOT / "figures" / name).is_file()] == []


def test_the_saved_table_holds_the_claims_of_every_notebook(claims):
    assert {path.stem for path in PATHS[1:11]} <= set(claims.Notebook)
    shown = claims[claims.Kind != "check"].sort_values("Kind", kind="stable")
    shown = shown.drop(columns="Headline").assign(Notebook=shown.Notebook.str[:2])
    saved = (ROOT / "figures" / "claims.md").read_text(encoding="utf-8")
    assert saved == Table.from_frame(shown.reset_index(drop=True)).markdown(), "Run `make figures`."


def test_the_readmes_rows_equal_the_tables():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert _claims.with_current_rows(readme, ROOT) == readme, "Run `make figures`."
    stale = readme.replace("| 0.01748 |", "| 0.01749 |")
    assert stale != readme == _claims.with_current_rows(stale, ROOT)


def test_the_readmes_example_prints_what_it_shows(capsys):
    """The words must match. Another processor may change the numbers by their sampling noise."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code, shown = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", readme, re.DOTALL).groups()
    names = {}
    exec(code, names)
    printed, number = capsys.readouterr().out, r"-?\d[\d,]*\.?\d*"
    assert re.sub(number, "#", shown).split() == re.sub(number, "#", printed).split()
    old, new = (re.findall(number, text.replace(",", "")) for text in (shown, printed))
    np.testing.assert_allclose(np.array(old, float), np.array(new, float), rtol=0.15)
    log_evidence, error = map(float, re.search(r"ln Z: +(\S+) ± (\S+)", shown).groups())
    assert abs(names["fit"].log_evidence - log_evidence) < 5 * np.sqrt(2) * error


def test_every_difference_from_the_paper_is_explained(claims):
    page = " ".join((ROOT / "docs" / "differences.md").read_text(encoding="utf-8").split())
    differences = claims[~claims.Verdict.isin(["reproduced", "illustrated", "passed"])].Claim
    assert len(differences) and [claim for claim in differences if claim not in page] == []
