"""Gather the README, the notebooks and the manual, and build them into build/book/."""

import re
import shutil
import sys
from pathlib import Path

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


def contents(readme: str) -> str:
    """The sidebar. The manual's pages come in the order of the README's table."""
    notebooks = sorted(f"notebooks/{path.name}" for path in ROOT.glob("notebooks/*.ipynb"))
    manual = re.findall(r"\((docs/[\w-]+\.md)\)", readme.partition("## Manual")[2])
    parts = {
        "The paper": notebooks[:11],
        "Your own problem": notebooks[11:],
        "Manual": [*manual, "data/README.md"],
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


def gather() -> None:
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    litter = shutil.ignore_patterns(".*", "__pycache__")
    for name in ("notebooks", "docs", "data", "figures"):
        shutil.copytree(ROOT / name, SOURCE / name, ignore=litter)
    for table in SOURCE.glob("figures/*.md"):  # the notebooks show these already
        table.unlink()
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
