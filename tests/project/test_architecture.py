"""The packages keep to their places: see docs/architecture.md."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = ["_command", "paper", "_study", "_workbook", "_widget", "_tasks", "_addons", "_plots"]
PACKAGES += ["_method", "_numerics"]
METHOD = ["agreement", "model", "data"]  # below the files that join them
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text("utf-8")
    for path in sorted(ROOT.glob("bvmlib/**/*.py"))
}


def rank(module):
    """Higher for a module that lies lower. The loose files lie lowest."""
    _, package, part, *_ = *module.split("."), "__init__", ""
    if package == "__init__":
        return PACKAGES.index("_widget"), -1
    if package not in PACKAGES:
        return len(PACKAGES), 0
    inner = METHOD.index(part) + 1 if package == "_method" and part in METHOD else 0
    return PACKAGES.index(package), inner


def add_on(module):
    return module.split(".")[2] if module.startswith("bvmlib._addons.") else None


def imports(module, source):
    """Each module of the library that is imported, in functions and for type hints too."""
    for node in ast.walk(ast.parse(source)):
        found = []
        if isinstance(node, ast.Import):
            found = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            paths = [f"{origin}.{alias.name}" for alias in node.names]
            found = [p if p in SOURCES or f"{p}.__init__" in SOURCES else origin for p in paths]
        yield from (name for name in found if name.partition(".")[0] == "bvmlib")


def wrong_imports(module, source):
    for origin in imports(module, source):
        if rank(origin) < rank(module):
            yield f"{module} imports upward, from {origin}"
        elif add_on(origin) not in (None, add_on(module)):
            if not module.startswith("bvmlib._tasks."):
                yield f"{module} is not a task, but uses the add-on {origin}"
            elif origin.count(".") > 2:
                yield f"{module} goes behind the add-on's one way in, to {origin}"


def test_every_package_has_its_place():
    found = {module.split(".")[1] for module in SOURCES if module.count(".") > 1}
    assert found == set(PACKAGES)


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("_method.problem", "def late():\n    from .._addons import emulator"),
        ("_plots.corner", "if TYPE_CHECKING:\n    from bvmlib._tasks.sweep import Sweep"),
        ("_numerics.smc", "import bvmlib._method"),
        ("_method.data.noise", "from ..model.model import Model"),
        ("_method.agreement.rules", "from bvmlib._method import problem"),
        ("_tasks.sweep", "from bvmlib import calibrate"),
        ("_tasks.sweep", "from bvmlib._addons.emulator.sampler import EmulatorSampler"),
        ("_addons.emulator.sampler", "from bvmlib._addons import workers"),
        ("_widget.engines", "from bvmlib._addons.emulator import EmulatorSampler"),
        ("_checks", "from ._numerics.target import Target"),
    ],
)
def test_a_wrong_import_is_caught(module, source):
    assert list(wrong_imports(f"bvmlib.{module}", source))


def test_imports_run_downward_and_only_tasks_join_add_ons():
    assert [fault for item in SOURCES.items() for fault in wrong_imports(*item)] == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imports(module, source)) for module, source in SOURCES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(SOURCES)


def test_a_plain_calibration_loads_no_add_on_and_no_heavy_library():
    script = """
import sys, bvmlib as bvm
from scipy import stats
problem = lambda x, a: a, bvm.Data.certain([0], [0]), {"a": stats.norm()}
bvm.calibrate(*problem, bvm.Within(1)).envelope()
bvm.sweep(*problem, [1]).at(1)
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"matplotlib", "ipywidgets", "pandas", "xarray", "emcee", "corner"} & set(loaded)
    ours = {name for name in loaded if name.startswith("bvmlib.")}
    beyond = {name for name in ours if name.split(".")[1] in PACKAGES}
    beyond -= {name for name in ours if name.split(".")[1] in ("_tasks", "_method", "_numerics")}
    assert beyond == {"bvmlib._widget", "bvmlib._widget.explore"}  # the front of `explore`
