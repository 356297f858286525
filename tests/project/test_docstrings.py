"""Shift+Tab on every public name shows its arguments, its result and an example that runs."""

import doctest
import inspect
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bvmlib as bvm
from bvmlib import paper
from bvmlib._method.agreement.logic import Agreement
from bvmlib._tasks.cross_validate import CrossValidation
from bvmlib._tasks.sweep import Sweep

NOT_BUILT_BY_USERS = (bvm.Data, bvm.Calibration, Sweep, bvm.NoAgreementError, bvm.UnreliableWarning)
NOT_BUILT_BY_USERS += (CrossValidation,)
# Classes whose own example makes the object that their methods' examples use.
SETTING = {
    "Calibration": bvm.Calibration,
    "load": bvm.Calibration,
    "Sweep": Sweep,
    "Run": paper.Run,
    "Study": paper.Study,
    "CrossValidation": CrossValidation,
}


def public_objects():
    modules = bvm, paper, paper.draw
    found = {name: getattr(module, name) for module in modules for name in module.__all__}
    del found["draw"]
    found["Sweep"], found["rule.__call__"] = Sweep, Agreement.__call__
    found["CrossValidation"] = CrossValidation
    for owner, kind in list(found.items()):
        for name, member in vars(kind).items() if inspect.isclass(kind) else ():
            if name[0] != "_" and isinstance(member, classmethod | type(public_objects)):
                found[f"{owner}.{name}"] = getattr(kind, name)
    return found


PUBLIC = public_objects()


def section(doc, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?|\n)+)", doc, re.MULTILINE)
    return found[1] if found else ""


def run_examples(doc, names):
    """How many examples failed and how many ran. They leave their variables in `names`."""
    test = doctest.DocTestParser().get_doctest(doc, names, "example", None, 0)
    results = doctest.DocTestRunner(verbose=False).run(test, clear_globs=False)
    names |= test.globs
    return results.failed, results.attempted


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_and_result_are_described(name):
    item = PUBLIC[name]
    doc = inspect.cleandoc(item.__doc__)
    if item in NOT_BUILT_BY_USERS:
        assert section(doc, "Attributes") or item is bvm.UnreliableWarning
        return
    signature = inspect.signature(item)
    described = ", ".join(re.findall(r"^    ([\w, ]+):", section(doc, "Args"), re.MULTILINE))
    assert set(described.split(", ")) - {""} == set(signature.parameters) - {"self"}
    assert section(doc, "Returns") or (
        signature.return_annotation in (None, "None") and not inspect.isclass(item)
    )


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs_as_shown(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"bvm": bvm, "np": np, "stats": stats, "draw": paper.draw}
    owner = SETTING.get(name.partition(".")[0])
    with warnings.catch_warnings(), plt.rc_context():
        warnings.simplefilter("error", bvm.UnreliableWarning)
        if owner not in (None, PUBLIC[name]):
            run_examples(owner.__doc__, names)
        failed, ran = run_examples(PUBLIC[name].__doc__, names)
    plt.close("all")
    assert ran and not failed


def test_a_wrong_example_fails():
    assert run_examples(">>> 1 + 1\n3", {}) == (1, 1)
