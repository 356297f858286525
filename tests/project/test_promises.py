"""Two promises: what has been released keeps working, and files that it wrote keep opening.

interface.py says how to extend the record. test_released_program.py checks meanings.
"""

import argparse
import hashlib
import json
import shutil

import interface
import numpy as np
import pytest
import version_1
import version_2
from scipy import stats

import bvmlib as bvm

FIXTURES = interface.RECORD.parent
# Add each new format's files at its release. Never write an old one again.
RELEASED_FILES = {
    "saved_version_1.nc": "9f0360981fcc99cc",
    "version-1.checkpoint": "aab24e07f57e8293",
    "version_1/all_fixed.nc": "f5d0771488b5fd20",
    "version_1/correlated.nc": "92f408cca0d28435",
    "version_1/gap.checkpoint": "d2cceb7070ba6d17",
    "version_1/gap.nc": "2141e237630f8b84",
    "version_1/two_outputs.nc": "8c7b379dd6506eed",
    "version_2/emulated.nc": "29a051b72f2e750d",
    "version_2/messy.nc": "18e06b9bc5b5a0f4",
}


def test_the_released_interface_is_kept():
    record = json.loads(interface.RECORD.read_text(encoding="utf-8"))
    assert interface.broken(record, interface.describe()) == []


def released(model, data, level=0.95, *, seed=None): ...


@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        (lambda model, data, level=0.95, *, seed=None: 0, []),
        (lambda model, data=None, level=0.95, seed=None, more=1, **rest: 0, []),
        (lambda model, data, level=0.95: 0, ["f(seed) is gone"]),
        (lambda model, data, level=0.9, *, seed=None: 0, ["f(level): default"]),
        (lambda model, data, level, *, seed=None: 0, ["f(level): default"]),
        (lambda model, data, *, level=0.95, seed=None: 0, ["f(level): position"]),
        (lambda model, data, more=1, level=0.95, *, seed=None: 0, ["f(level): position"]),
        (lambda model, /, data, level=0.95, *, seed=None: 0, ["f(model): keyword"]),
        (lambda model, data, level=0.95, *, seed=None, more: 0, ["f(more) is new and required"]),
    ],
)
def test_a_changed_signature_is_caught_and_an_addition_is_not(changed, faults):
    found = interface.broken(interface.function("f", released), interface.function("f", changed))
    assert [fault.partition(" was ")[0] for fault in found] == faults


def test_changes_to_the_real_library_are_caught(monkeypatch):
    before = interface.library()
    summary = bvm.Calibration.summary
    monkeypatch.setattr(bvm.Calibration, "summary", lambda fit: summary(fit).drop(columns="sd"))
    monkeypatch.setattr(bvm.Calibration, "plot_corner", None)
    monkeypatch.setattr(bvm, "__all__", [name for name in bvm.__all__ if name != "Exact"])
    assert {
        "bvmlib.Calibration.summary[sd] is gone",
        "bvmlib.Calibration.plot_corner: callable was True, and is None",
        "bvmlib.Exact is gone",
    } <= set(interface.broken(before, interface.library()))


def test_changed_flags_targets_and_notebook_parameters_are_caught():
    def described(flags, makefile, source):
        parser = argparse.ArgumentParser()
        parser.add_subparsers().add_parser("run").add_argument(*flags)
        cells = [{"metadata": {"tags": ["parameters"]}, "source": source}]
        found = interface.command("tool", parser) | interface.make(makefile)
        return found | interface.notebook("one", {"cells": cells})

    before = described(["-o", "--out"], "a: ## A\nb: ## B\na: X = $(value DIR)", "seed = 0")
    assert interface.broken(before, described(["--out"], "a: ## A", "seed = 1\nnew = 2")) == [
        "tool run(-o) is gone",
        "make b is gone",
        "make a DIR= is gone",
        "notebook one(seed): default was 0, and is 1",
    ]


def test_the_record_only_grows(tmp_path):
    path, grown = tmp_path / "record.json", {"a": {"position": 0}, "b": {}}
    interface.add_to_record({"a": {}}, path)
    interface.add_to_record(grown, path)
    with pytest.raises(SystemExit, match="b is gone"):
        interface.add_to_record({"a": {"position": 0}, "c": {}}, path)
    assert json.loads(path.read_text()) == grown


@pytest.mark.parametrize("name", RELEASED_FILES)
def test_a_released_file_is_unchanged(name):
    assert hashlib.sha256((FIXTURES / name).read_bytes()).hexdigest()[:16] == RELEASED_FILES[name]


@pytest.mark.parametrize("name", ["gap", "two_outputs", "correlated", "all_fixed"])
@pytest.mark.parametrize("saved_again", [False, True])
def test_a_version_1_result_opens_whole(name, saved_again, tmp_path):
    model, data, priors, rule = problem = version_1.problems()[name]
    fit = bvm.load(version_1.FOLDER / f"{name}.nc", model)
    if saved_again:
        fit.save(tmp_path / "again.nc")
        fit = bvm.load(tmp_path / "again.nc", model)
    assert version_1.contents(fit) == json.loads((version_1.FOLDER / f"{name}.json").read_text())

    assert (fit.data.kind, len(fit.data)) == (data.kind, len(data))
    np.testing.assert_array_equal(fit.data.x, data.x)
    np.testing.assert_array_equal(fit.data.y, data.y)
    np.testing.assert_allclose(fit.data.interval(), data.interval())
    assert {k: quartiles(v) for k, v in fit.priors.items()} == {
        k: quartiles(v) for k, v in priors.items()
    }
    curves = np.array([model(data.x, **row) for row in fit.samples.to_dict("records")])
    np.testing.assert_allclose(fit.predict(), curves)
    # Shifted curves agree only in part, so this feels each tolerance and the whole uncertainty.
    curves = np.concatenate([curves, curves + 0.1])
    np.testing.assert_allclose(
        bvm.log_likelihood(curves, fit.data, fit.agreement), bvm.log_likelihood(curves, data, rule)
    )
    # compare refuses fits whose data or rules differ.
    table = bvm.compare({"old": fit, "new": bvm.calibrate(*problem, seed=0)}, reference="new")
    assert table.loc["old", "K"] == pytest.approx(1, abs=4 * table.loc["old", "K_error"] + 1e-9)


@pytest.mark.parametrize("name", ["messy", "emulated"])
def test_a_version_2_result_opens_whole(name):
    (model, data, priors, rule), _ = version_2.problems()[name]
    fit = bvm.load(version_2.FOLDER / f"{name}.nc", model)
    assert version_1.contents(fit) == json.loads((version_2.FOLDER / f"{name}.json").read_text())
    assert (repr(fit.data), repr(fit.agreement)) == (repr(data), repr(rule))
    np.testing.assert_array_equal(fit.data.y, data.y)
    slope = fit.samples.iloc[:, 0].to_numpy()[:, None]  # of the last output
    curves = fit.predict().reshape(100, len(data), -1)[..., -1]
    np.testing.assert_allclose(curves, slope * data.x, atol=1e-6)
    table = bvm.compare({"old": fit, "new": bvm.calibrate(model, data, priors, rule, seed=1)})
    assert table["K"].min() == pytest.approx(1, abs=4 * table["K_error"].max())


def quartiles(prior):
    return prior.ppf([0.25, 0.75]).tolist() if hasattr(prior, "ppf") else prior


@pytest.mark.filterwarnings("ignore::bvmlib.UnreliableWarning")
def test_a_version_1_checkpoint_with_a_gap_resumes_and_knows_its_problem(tmp_path):
    path = shutil.copy(version_1.FOLDER / "gap.checkpoint", tmp_path)
    with pytest.raises(ValueError, match="different model"):
        version_1.checkpointed(path, model=lambda x, a: 2 * float(a) * x)
    with pytest.raises(ValueError, match="different data"):
        version_1.checkpointed(path, data=bvm.Data.certain(version_1.X, version_1.Y))

    fit = version_1.checkpointed(path)
    low, high = (2.1 - 0.2) / 4, (1.4 + 0.2) / 3
    exact = np.log(stats.norm.cdf(high, 0.5, 0.2) - stats.norm.cdf(low, 0.5, 0.2))
    assert fit.seed == 11
    assert fit.log_evidence == pytest.approx(exact, abs=4 * fit.log_evidence_error)
    assert fit.samples["a"].between(low, high).all()
