"""The public interface as plain facts, and the record of those that have been released.

At each release, add what is new to tests/fixtures/interface.json:

    python tests/project/interface.py

That only ever adds, and refuses if a recorded fact is no longer true. It describes the checkout
whose bvmlib is imported, and reaches every class through a public name.
"""

import argparse
import ast
import importlib
import inspect
import json
import re
import sys
import tomllib
from pathlib import Path

from scipy import stats

import bvmlib as bvm
from bvmlib import paper

ROOT = Path(bvm.__file__).parents[1]
RECORD = Path(__file__).parents[1] / "fixtures" / "interface.json"
OPERATORS = {"__call__", "__and__", "__or__", "__invert__", "__len__", "__getitem__"}
MADE_BY_THE_LIBRARY = {"Calibration", "Data"}  # Their constructors take private objects.


def broken(record, now):
    """A sentence for each recorded fact that has changed, and for each new demand on a caller."""
    faults = []
    for name, facts in record.items():
        if name not in now:
            faults.append(f"{name} is gone")
            continue
        for fact, value in facts.items():
            if now[name].get(fact) != value:
                faults.append(f"{name}: {fact} was {value}, and is {now[name].get(fact)}")
    for name, facts in now.items():
        owner, is_argument, _ = name.partition("(")
        if is_argument and owner in record and name not in record and "default" not in facts:
            faults.append(f"{name} is new and required")
    return faults


def add_to_record(now, path=RECORD):
    record = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    if faults := broken(record, now):
        sys.exit("\n".join(["Nothing was recorded, because a promise is broken:", *faults]))
    lines = [json.dumps({name: now[name]}, ensure_ascii=False)[1:-1] for name in sorted(now)]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def describe():
    """A dict from the name of each part of the interface to the facts that callers rely on."""
    script = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["scripts"]
    parser = importlib.import_module(script["bvm-workbook"].partition(":")[0])._parser()
    found = library() | command("bvm-workbook", parser)
    found |= make((ROOT / "Makefile").read_text("utf-8"))
    for path in ROOT.glob("notebooks/*.ipynb"):
        found |= notebook(path.stem, json.loads(path.read_text("utf-8")))
    return found


def library():
    found = {}
    for module in (bvm, paper, paper.draw):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_opaque = name in MADE_BY_THE_LIBRARY or inspect.ismodule(value)
            found |= {path: {}} if is_opaque else function(path, value)
            if inspect.isclass(value):
                found |= members(path, value)
                bases = [base for base in value.__mro__ if base.__module__ == "builtins"]
                found[path] |= {f"is {base.__name__}": True for base in bases[:-1]}
    objects, tables = examples()
    for name, value in objects.items():
        found |= members(name, value)
    for name, frame in tables.items():
        found |= {f"{name}[{column}]": {} for column in frame.columns}
    return found


def examples():
    """One of each object and table that the library returns."""

    def level(x, a):
        return a + 0 * x

    data, rule = bvm.Data.certain(range(6), [0, 0.1] * 3), bvm.Within(1)
    problem = level, data, {"a": stats.norm()}
    fit = bvm.calibrate(*problem, rule, seed=0)
    sweep = bvm.sweep(*problem, [1], rule & bvm.Coverage(), seed=0)
    tuning = sweep.tune()
    objects = {
        "bvmlib.Calibration": fit,
        "bvmlib.Coverage": bvm.Coverage(),
        "bvmlib.Data": data,
        "bvmlib.MeanError": bvm.MeanError(1),
        "bvmlib.MostlyWithin": bvm.MostlyWithin(1, 0.5, 2),
        "bvmlib.NoAgreementError": bvm.NoAgreementError(""),
        "bvmlib.Rule": bvm.Rule(max, 1),
        "bvmlib.Within": rule,
        "bvmlib.paper.Run": paper.Run.__new__(paper.Run),  # Starting one restyles matplotlib.
        "CrossValidation": bvm.cross_validate(fit),
        "Estimate": fit.coverage(),
        "Explorer": bvm.explore(*problem, rule, tolerances=(0.5, 1), seed=0),
        "Regression": bvm.standard_regression(level, data, {"a": 0}),
        "SmallestTolerance": bvm.smallest_tolerance(*problem, seed=0),
        "Sweep": sweep,
        "Tuning": tuning,
        "Validation": bvm.validate(fit, data, rule),
    }
    tables = {
        "bvmlib.Calibration.summary": fit.summary(),
        "bvmlib.compare": bvm.compare({"one": fit, "other": fit}),
        "bvmlib.paper.claims_table": paper.claims_table(),
        "bvmlib.Calibration.check": fit.check(),
        "CrossValidation.table": objects["CrossValidation"].table,
        "Sweep.table": sweep.table,
        "Tuning.table": tuning.table,
    }
    return objects, tables


def members(path, value):
    """The public attributes of an object or class, except those of other libraries' classes."""
    kind = value if inspect.isclass(value) else type(value)
    package = kind.__module__.partition(".")[0]
    foreign = [base for base in kind.__mro__ if base.__module__.partition(".")[0] != package]
    found = {}
    for name in set(dir(value)).difference(*map(dir, foreign)):
        if name.startswith("_") and name not in OPERATORS:
            continue
        member, key = inspect.getattr_static(kind, name, None), f"{path}.{name}"
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        if is_method and name not in OPERATORS - {"__call__"}:
            found |= function(key, member.__get__(value, kind))
            continue
        found[key] = {"writable": True} if getattr(member, "fset", None) else {}
        if name in getattr(kind, "_fields", ()):
            found[key]["position"] = kind._fields.index(name)
    return found


def function(path, value):
    found = {path: {"callable": True}}
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):
        return found
    for position, parameter in enumerate(inspect.signature(value).parameters.values()):
        facts = found[f"{path}({parameter.name})"] = {}
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            facts["position"] = position
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            facts["keyword"] = True
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            facts["default"] = parameter.kind.description
        elif parameter.default is not parameter.empty:
            facts["default"] = repr(parameter.default)
    return found


def command(path, parser):
    found = {path: {}}
    for position, action in enumerate(parser._get_positional_actions()):
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                found |= command(f"{path} {name}", subparser)
        else:
            facts = found[f"{path}({position})"] = {"values": str(action.nargs or 1)}
            if action.nargs in ("*", "?"):
                facts["default"] = repr(action.default)
    for action in parser._get_optional_actions():
        facts = {"values": str(1 if action.nargs is None else action.nargs)}
        if isinstance(action, argparse._AppendAction):
            facts["repeats"] = True
        if not action.required:
            facts["default"] = repr(action.default)
        found |= {f"{path}({flag})": facts for flag in action.option_strings}
    return found


def make(text):
    """The listed targets, the variables that each reads with $(value ...), and those set by ?=."""
    found = {f"make {target}": {} for target in re.findall(r"^([\w-]+):.*## ", text, re.MULTILINE)}
    for target, name in re.findall(r"^([\w-]+):.*\$\(value (\w+)\)", text, re.MULTILINE):
        found[f"make {target} {name}="] = {}
    for name, default in re.findall(r"^(\w+) \?= *(.*)", text, re.MULTILINE):
        found[f"make {name}="] = {"default": default}
    return found


def notebook(name, content):
    found = {f"notebook {name}": {}}
    for cell in content["cells"]:
        if "parameters" in cell["metadata"].get("tags", []):
            for node in ast.parse("".join(cell["source"])).body:
                target = node.targets[0] if isinstance(node, ast.Assign) else node.target
                found[f"notebook {name}({target.id})"] = {"default": ast.unparse(node.value)}
    return found


if __name__ == "__main__":
    add_to_record(describe())
