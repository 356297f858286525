import re
import subprocess
import sys
from pathlib import Path

import bvmlib as bvm

ROOT = Path(__file__).parents[2]


def test_importing_and_calibrating_load_no_heavy_library():
    script = (
        "import sys, bvmlib as bvm; from scipy import stats;"
        "bvm.sweep(lambda x, a: a, bvm.Data.certain([0], [0]), {'a': stats.norm()}, [1]).at(1);"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "bvmlib._inference.sweep" in loaded
    assert not {"matplotlib", "ipywidgets", "pandas", "xarray", "emcee"} & set(loaded)


def test_samplers_know_nothing_of_rules_or_data():
    sources = "".join(path.read_text("utf-8") for path in ROOT.glob("bvmlib/_samplers/*.py"))
    assert set(re.findall(r"from \.\.(\w+)", sources)) == {"_checks"}


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in bvm.__all__:
        assert getattr(bvm, name).__doc__
        assert re.search(rf"(`|\n){name}\b", manual), name
