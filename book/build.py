"""Gather the README, the notebooks and the manual, and build them into build/book/."""

import ast
import contextlib
import html
import io
import re
import shutil
import sys
import warnings
from pathlib import Path
from typing import Any

import matplotlib as mpl
import nbformat
from sphinx.cmd.build import main

import bvmlib
from bvmlib import paper

ROOT = Path(__file__).resolve().parents[1]
SOURCE, SITE = ROOT / "build" / "book-source", ROOT / "build" / "book"
# Returned by the library and never built by users, so no module exports them.
RETURNED = [
    "bvmlib._tasks.sweep.Sweep",
    "bvmlib._tasks.cross_validate.CrossValidation",
    "bvmlib._widget.controls.Explorer",
]
FULL_TABLES = "benchmarks/results/README.md"
EXAMPLES = ["05_bacterial_growth", "06_toy_model", "07_energy_dissipation"]  # each gets a slider
# The page is held in the attribute, since a browser does not let one file measure another.
FRAME = """<iframe class="slider" title="The tolerance on a slider" srcdoc="{page}" onload="
const page = this.contentDocument.documentElement;
new ResizeObserver(() => this.style.height = page.offsetHeight + 1 + 'px').observe(page)"></iframe>
"""


def contents(readme: str) -> str:
    """The sidebar. The manual's pages come in the order of the README's table."""
    notebooks = sorted(f"notebooks/{path.name}" for path in ROOT.glob("notebooks/*.ipynb"))
    manual = re.findall(r"\((docs/[\w-]+\.md)\)", readme.partition("## Manual")[2])
    parts = {
        "The paper": notebooks[:11],
        "Your own problem": notebooks[11:],
        "Manual": [*manual, FULL_TABLES, "data/README.md"],
    }
    return "".join(
        "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```\n"])
        for caption, pages in parts.items()
    )


def reference() -> str:
    """Every public name, from its docstring."""
    sections = {
        f"`{module.__name__}`": [
            (f"{module.__name__}.{name}", value)
            for name in module.__all__
            if callable(value := getattr(module, name))
        ]
        for module in (bvmlib, paper, paper.draw)
    }
    sections["Results of `sweep`, `cross_validate` and `explore`"] = [(n, type) for n in RETURNED]
    lines = []
    for title, entries in sections.items():
        lines += ["", f"## {title}", "", "```{eval-rst}"]
        for name, value in entries:
            if not isinstance(value, type):
                lines.append(f".. autofunction:: {name}")
                continue
            made_for_you = name in RETURNED or value in (bvmlib.Calibration, bvmlib.Data)
            lines += [f".. autoclass:: {name}{'()' * made_for_you}", "   :members:"]
        lines.append("```")
    return "\n".join(lines) + "\n"


def last_value(code: str, name: str) -> Any:
    """Run a notebook's code, and return the value of its last line."""
    *statements, last = ast.parse(code).body
    namespace = {"__name__": "__main__"}
    with (
        contextlib.chdir(ROOT / "notebooks"),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(),
        mpl.rc_context({"backend": "agg"}),
    ):
        exec(compile(ast.Module(statements, []), name, "exec"), namespace)
        return eval(ast.unparse(last), namespace)


def add_slider(path: Path) -> None:
    """Run a notebook's cells up to its widget, and put the saved page in place of that output."""
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    (index,) = [i for i, cell in enumerate(cells) if "bvm.explore(" in cell.source]
    widget = last_value("\n".join(cell.source for cell in cells[: index + 1]), path.name)
    page = SOURCE.with_name("book-sliders") / f"{path.stem}.html"
    widget.save(page)
    frame = FRAME.format(page=html.escape(page.read_text(encoding="utf-8")))
    cells[index].outputs = [nbformat.v4.new_output("display_data", {"text/html": frame})]
    nbformat.write(notebook, path)


def gather() -> None:
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    litter = shutil.ignore_patterns(".*", "__pycache__")
    for name in ("notebooks", "docs", "data", "figures"):
        shutil.copytree(ROOT / name, SOURCE / name, ignore=litter)
    (SOURCE / FULL_TABLES).parent.mkdir(parents=True)
    shutil.copyfile(ROOT / FULL_TABLES, SOURCE / FULL_TABLES)
    for table in SOURCE.glob("figures/*.md"):  # the notebooks show these already
        table.unlink()
    for name in EXAMPLES:
        add_slider(SOURCE / "notebooks" / f"{name}.ipynb")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (SOURCE / "index.md").write_text(readme + contents(readme), encoding="utf-8")
    with (SOURCE / "docs" / "api.md").open("a", encoding="utf-8") as page:
        page.write(reference())


if __name__ == "__main__":
    gather()
    options = ["--fail-on-warning", "--quiet", "--conf-dir", str(ROOT / "book")]
    if status := main([*options, "--doctree-dir", str(SOURCE / ".cache"), str(SOURCE), str(SITE)]):
        sys.exit(status)
    print("Open build/book/index.html")
