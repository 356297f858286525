"""The packages keep to their places: see docs/architecture.md."""

import ast
import graphlib
import importlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
ORDER = ["paper", "_widget", "_inference", "_results", "_plots", "_agreement", "_model", "_data"]
ORDER += ["_samplers", "_checks", "_errors"]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text("utf-8")
    for path in sorted(ROOT.glob("bvmlib/**/*.py"))
}
NAMED_TUPLE = {"_replace", "_asdict", "_fields", "_make"}
OTHER_LIBRARIES = {"_negative_number_matcher", "_repr_mimebundle_", "_dist", "_hbins", "_hpdf"}


def package(module):
    return [*module.split("."), "__init__"][1]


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
            if origin == "bvmlib" and name in ORDER:
                yield f"bvmlib.{name}", ""
            elif origin.partition(".")[0] == "bvmlib":
                yield origin, name


def wrong_imports(module, source):
    for origin, name in imports(module, source):
        here, there = package(module), package(origin)
        if here == there or (there == "__init__" and here == "paper"):
            continue
        if here != "__init__" and there not in ORDER[ORDER.index(here) :]:
            yield f"{module} imports upward, from {origin}"
        elif origin.count(".") > 1:
            yield f"{module} goes behind the interface, to {origin}"
        elif name and name not in getattr(importlib.import_module(origin), "__all__", [name]):
            yield f"{module} takes {name}, which {origin} does not offer"


def private_members(source):
    """The underscore members that a source defines, and those that it uses."""
    defined, used = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            own = isinstance(node.value, ast.Name) and node.value.id == "self"
            (defined if own else used).add(node.attr)
    return defined, {name for name in used if name[0] == "_" and not name.endswith("__")}


def test_only_errors_and_checks_lie_loose():
    assert {package(module) for module in SOURCES} == {"__init__", *ORDER}


def test_imports_run_downward_and_through_interfaces():
    assert [fault for item in SOURCES.items() for fault in wrong_imports(*item)] == []


@pytest.mark.parametrize(
    "source",
    [
        "def late():\n    from .._results import Calibration",
        "if TYPE_CHECKING:\n    from .._inference import sweep",
        "import bvmlib._widget",
        "from .. import _results",
        "from bvmlib import calibrate",
        "from .._data.noise import Noise",
        "from .._data import files",
    ],
)
def test_a_wrong_import_is_caught(source):
    assert list(wrong_imports("bvmlib._plots.corner", source))


def test_no_modules_import_each_other_in_a_circle():
    graph = {
        module: {
            f"{origin}.{name}" if f"{origin}.{name}" in SOURCES else origin
            for origin, name in imports(module, source)
        }
        for module, source in SOURCES.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(SOURCES)


@pytest.mark.parametrize("name", ORDER)
def test_no_package_reaches_into_anothers_private_members(name):
    defined, used = NAMED_TUPLE | OTHER_LIBRARIES, set()
    for module, source in SOURCES.items():
        if package(module) in (name, "_errors"):
            more = private_members(source)
            defined, used = defined | more[0], used | more[1]
    assert used - defined == set()
    assert private_members("data._noise") == (set(), {"_noise"})


def test_importing_and_calibrating_load_no_heavy_library():
    script = (
        "import sys, bvmlib as bvm; from scipy import stats;"
        "bvm.sweep(lambda x, a: a, bvm.Data.certain([0], [0]), {'a': stats.norm()}, [1]).at(1);"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "bvmlib._inference.sweep" in loaded
    assert not {"matplotlib", "ipywidgets", "pandas", "xarray", "emcee"} & set(loaded)
