"""The packages keep to their places: see docs/architecture.md."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[2]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text("utf-8")
    for path in sorted(ROOT.glob("bvmlib/**/*.py"))
}


def imports(module, source):
    """Each (module, name) of the library that is imported, in functions and for hints too."""
    for node in ast.walk(ast.parse(source)):
        found = []
        if isinstance(node, ast.Import):
            found = [(alias.name, "") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            found = [(origin, alias.name) for alias in node.names]
        for origin, name in found:
            if origin.partition(".")[0] == "bvmlib":
                yield origin, name


def test_no_modules_import_each_other_in_a_circle():
    graph = {
        module: {
            f"{origin}.{name}" if f"{origin}.{name}" in SOURCES else origin
            for origin, name in imports(module, source)
        }
        for module, source in SOURCES.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(SOURCES)


def test_importing_and_calibrating_load_no_heavy_library():
    script = (
        "import sys, bvmlib as bvm; from scipy import stats;"
        "bvm.sweep(lambda x, a: a, bvm.Data.certain([0], [0]), {'a': stats.norm()}, [1]).at(1);"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "bvmlib._tasks.sweep" in loaded
    assert not {"matplotlib", "ipywidgets", "pandas", "xarray", "emcee"} & set(loaded)
