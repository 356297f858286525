"""A saved result comes back whole, opens in ArviZ, and is refused when it cannot be trusted."""

import dataclasses
import json
import pickle
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bvmlib as bvm
from bvmlib._addons.storage import netcdf, saved_priors
from bvmlib._method.data.data import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore::bvmlib.UnreliableWarning")

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "saved_version_1.nc"
X, Y = np.array([1.0, 2.0, 3.0]), np.array([0.5, 1.1, 1.4])
PRIORS = {"a": stats.truncnorm(-2, np.inf, loc=0.5, scale=0.1), "b": 0}
CURVES = np.linspace(0.3, 0.7, 9)[:, None] * X


def line(x, a, b):
    return a * x + b


def total_error(predicted, observed):
    return abs(np.sum(predicted - observed))


class Triangle(stats.rv_continuous):
    def _cdf(self, x):
        return x**2

    def _ppf(self, q):
        return np.sqrt(q)


@pytest.fixture(scope="module")
def fit():
    data = bvm.Data.normal(X, Y, [0.05, 0.1, 0.05])
    return bvm.calibrate(line, data, PRIORS, bvm.Within(0.2), seed=2**100 + 1, draws=200)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.fixture
def round_trip(fit, tmp_path):
    """`fit`, or another original, with some parts replaced, after saving and loading."""

    def round_trip(original=fit, **changes):
        dataclasses.replace(original, **changes).save(tmp_path / "fit.nc")
        return bvm.load(tmp_path / "fit.nc", changes.get("model", line))

    yield round_trip
    plt.close("all")


def test_a_loaded_result_is_the_one_that_was_saved(fit, round_trip):
    loaded = round_trip()
    pd.testing.assert_frame_equal(loaded.samples, fit.samples, check_exact=True)
    for field in dataclasses.fields(fit):
        if field.name not in ("data", "priors", "agreement", "_columns"):
            assert getattr(loaded, field.name) == getattr(fit, field.name), field.name
    assert loaded.priors["a"].interval(0.9) == PRIORS["a"].interval(0.9)
    assert (repr(loaded), loaded._repr_html_()) == (repr(fit), fit._repr_html_())
    assert bvm.validate(loaded, loaded.data, loaded.agreement) == bvm.validate(
        fit, fit.data, fit.agreement
    )
    assert list(bvm.compare({"new": fit, "old": loaded})["K"]) == [1, 1]
    assert loaded.plot().lines
    assert loaded.plot_corner(prior=True).axes


def test_the_model_is_needed_only_to_predict(path):
    loaded = bvm.load(path)
    assert "ln Z" in repr(loaded)
    with pytest.raises(ValueError, match=r"load\(path, model\)"):
        loaded.predict()
    with pytest.raises(ValueError, match="no parameter 'b'"):
        bvm.load(path, lambda x, a: a * x)


def test_warnings_and_odd_diagnostics_survive(round_trip):
    diagnostics = {"tail": -np.inf, "count": np.int64(3), "rates": np.array([0.5]), "ok": np.True_}
    loaded = round_trip(warnings=("Zu wenig – “draws”",), diagnostics=diagnostics)
    assert loaded.warnings == ("Zu wenig – “draws”",)
    assert loaded.diagnostics == {"tail": -np.inf, "count": 3, "rates": [0.5], "ok": True}


PAIRS = np.column_stack([Y, 10 * Y])
DATA = {
    "certain": bvm.Data.certain(X, Y),
    "one point": bvm.Data.normal([1], [2], 0.1),
    "uniform": bvm.Data.uniform(X, Y - 0.1, Y + 0.3),
    "student": bvm.Data.from_distribution(X, stats.t(4, loc=Y, scale=0.1)),
    "counts": bvm.Data.from_distribution(X, stats.poisson(Y)),
    "correlated": bvm.Data.from_distribution(X, stats.multivariate_normal(Y, np.eye(3) + 0.5)),
    "two inputs and outputs": bvm.Data.normal(PAIRS, PAIRS, [0.1, 1]),
    "two student outputs": bvm.Data.from_distribution(X, stats.t(4, PAIRS, [0.1, 1])),
}


@pytest.mark.parametrize("data", DATA.values(), ids=DATA)
def test_every_kind_of_data_survives(round_trip, data):
    loaded = round_trip(data=data).data
    assert (repr(loaded), fingerprint(loaded)) == (repr(data), fingerprint(data))
    np.testing.assert_array_equal(loaded.sample(3, seed=0), data.sample(3, seed=0))


def test_a_tolerance_per_point_still_lines_up_with_a_missing_row(round_trip):
    with pytest.warns(UserWarning, match="Left out"):
        data = bvm.Data.certain(X, [0.5, np.nan, 1.4])
    loaded = round_trip(data=data, agreement=bvm.Within([0.1, np.nan, 0.3]))
    logs = bvm.log_likelihood([[0.5, 1.6], [0.7, 1.4]], loaded.data, loaded.agreement).value
    assert list(logs) == [0, -np.inf]


@pytest.mark.parametrize(
    "rule",
    [
        bvm.Exact(),
        bvm.Within([0.1, 0.2, 1 / 3]),
        bvm.MostlyWithin(0.15, 2 / 3, np.inf),
        bvm.MeanError(0.2) & bvm.Coverage(0.9, 0.5, 1),
        (bvm.Within(0.3) & ~bvm.MeanError(0.1)) | ~(bvm.Within(0.5) | bvm.Exact()),
    ],
    ids=repr,
)
def test_every_built_in_rule_survives(round_trip, rule):
    loaded = round_trip(agreement=rule).agreement
    assert (repr(loaded), loaded._key()) == (repr(rule), rule._key())
    assert [loaded(c, Y, CURVES) for c in CURVES] == [rule(c, Y, CURVES) for c in CURVES]


def test_a_users_rule_keeps_its_identity_but_not_its_code(fit, round_trip):
    rule = bvm.Rule(total_error, 0.3) & bvm.Within(0.2)
    loaded = round_trip(round_trip(agreement=rule))
    assert repr(loaded.agreement) == "Rule(total_error, 0.3) & Within(0.2)"
    assert len(bvm.compare({"new": dataclasses.replace(fit, agreement=rule), "old": loaded})) == 2
    with pytest.raises(ValueError, match=r"Rule\(total_error\) was not saved"):
        bvm.validate(loaded, loaded.data, loaded.agreement)


def test_two_rules_of_one_name_are_not_compared(round_trip):
    rules = {str(n): bvm.Rule(lambda p, o, n=n: bool(p[0] < n)) for n in (1, 2)}
    with pytest.raises(ValueError, match="different rules"):
        bvm.compare({name: round_trip(agreement=rule) for name, rule in rules.items()})


def test_a_custom_distribution_keeps_its_description(fit, round_trip):
    impostor = Triangle(a=0, b=1, name="norm")
    data = bvm.Data.from_distribution(X, impostor(loc=Y - 0.7))
    loaded = round_trip(round_trip(data=data, priors={"a": impostor(scale=2), "b": 0}))
    assert loaded.priors["a"].startswith("Triangle(scale=2)")
    assert len(bvm.compare({"new": dataclasses.replace(fit, data=data), "old": loaded})) == 2
    assert loaded.plot().lines
    np.testing.assert_array_equal(loaded.data[1:].interval(), data[1:].interval())
    with pytest.raises(ValueError, match="Triangle, is custom and was not saved"):
        bvm.validate(loaded, loaded.data, loaded.agreement)


def test_any_parameter_names_survive(round_trip):
    names = ["draw", "chain", "parameter_draw", "μ", "e\u0301", "é", "a/b", "a b", "", "_x", "x"]
    columns = {name: np.arange(3.0) + position for position, name in enumerate(names)}
    priors = dict.fromkeys(names, stats.norm())
    loaded = round_trip(model=lambda t, **_: t, priors=priors, _columns=columns)
    assert list(loaded.priors) == names
    pd.testing.assert_frame_equal(loaded.samples, pd.DataFrame(columns))


def test_arviz_opens_it(fit, path):
    with warnings.catch_warnings(action="ignore"):  # its notice of a coming major version
        import arviz

    with warnings.catch_warnings(action="error", category=UserWarning):
        opened = arviz.from_netcdf(path)
    mean = arviz.summary(opened, var_names=["a"], kind="stats", round_to="none").loc["a", "mean"]
    assert mean == pytest.approx(fit.samples["a"].mean())
    assert opened.posterior.attrs["log_evidence"] == fit.log_evidence
    np.testing.assert_array_equal(opened.observed_data["y"], Y)
    np.testing.assert_array_equal(opened.constant_data["sigma"], [0.05, 0.1, 0.05])
    description = json.loads(opened.attrs["description"], parse_constant=pytest.fail)
    assert description["versions"]["numpy"] == np.__version__
    opened.to_netcdf(path.with_name("copy.nc"))
    assert repr(bvm.load(path.with_name("copy.nc"), line)) == repr(fit)
    fit.save(path)  # while ArviZ still has it open
    assert bvm.load(path).seed == fit.seed


def test_the_posterior_holds_vectors_whole_and_no_constant(tmp_path):
    """ArviZ cannot plot a variable whose draws are all equal."""
    priors = {"z": stats.norm([0, 0]), "x": 2, "n": stats.poisson(3)}
    data = bvm.Data.certain([0, 1], [4, 4])
    fit = bvm.calibrate(lambda t, z, x, n: n + 0 * t, data, priors, bvm.Within(0.1), seed=0)
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert {k: v.shape for k, v in tree["posterior"].data_vars.items()} == {"z": (1, 4000, 2)}
        assert (tree["constant_data"]["parameter_x"], tree["constant_data"]["n"]) == (2, 4)
    assert bvm.load(tmp_path / "fit.nc").samples.equals(fit.samples)


def test_a_constraint_and_a_custom_prior_of_sigma_keep_their_description(tmp_path):
    data = bvm.Data.normal(X, Y, Triangle(a=0, b=1)())
    priors = bvm.Priors(PRIORS, where=lambda a: a > 0.4)
    fit = bvm.calibrate(line, data, priors, bvm.Exact(), seed=0, draws=200)
    fit.save(tmp_path / "fit.nc")
    loaded = bvm.load(tmp_path / "fit.nc", line)
    assert repr(loaded) == repr(fit) and len(bvm.compare({"new": fit, "old": loaded})) == 2
    assert loaded.coverage(data=loaded.data[1:], of="measurement").value == 1
    with pytest.raises(ValueError, match="constraint was not saved"):
        bvm.calibrate(line, data, loaded.priors, bvm.Exact())


def test_version_1_still_loads():
    loaded = bvm.load(VERSION_1, line)
    assert loaded.seed == 2**100 + 1
    assert repr(loaded.agreement) == "Within([0.2, 0.3, 0.2]) & ~MeanError(0.01)"
    assert loaded.priors["b"] == 0
    assert loaded.priors["a"].interval(0.9) == PRIORS["a"].interval(0.9)
    np.testing.assert_array_equal(loaded.data.interval(), DATA["student"].interval())
    np.testing.assert_allclose(loaded.predict([2])[:, 0], 2 * loaded.samples["a"])
    again = bvm.calibrate(line, loaded.data, loaded.priors, loaded.agreement, seed=0, draws=200)
    error = np.hypot(again.log_evidence_error, loaded.log_evidence_error)
    assert abs(again.log_evidence - loaded.log_evidence) < 4 * error


def test_a_failed_write_leaves_the_old_file(fit, path, monkeypatch):
    def full_disk(tree, draft, **options):
        draft.write_bytes(b"half")
        raise OSError("No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_bad_destination_is_refused(fit, tmp_path):
    with pytest.raises(FileNotFoundError, match="no folder"):
        fit.save(tmp_path / "absent" / "fit.nc")
    with pytest.raises(ValueError, match="not a file"):
        fit.save(tmp_path)


def test_a_newer_file_is_refused(fit, path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(netcdf, "FORMAT_VERSION", 3)
        fit.save(path)
    with pytest.raises(ValueError, match="format version 3.*Upgrade"):
        bvm.load(path)


def test_a_damaged_file_is_refused(fit, path):
    whole, draw = path.read_bytes(), fit.samples["a"].to_numpy()[:1].tobytes()
    unsealed = whole[: whole.index(netcdf.SEAL)]
    path.write_bytes(unsealed)
    assert bvm.load(path).seed == fit.seed
    for damaged in (
        b"",
        whole[: len(whole) // 2],
        whole[:2048] + bytes(512) + whole[2560:],  # a lost disk sector
        unsealed.replace(draw, bytes(8)),
        unsealed.replace(b'"eps": 0.2', b'"eps": 0.3'),
        pickle.dumps({"samples": []}),
    ):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"fit\.nc is damaged"):
            bvm.load(path)


def test_another_netcdf_file_is_refused(path):
    xr.Dataset({"a": ("draw", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not one that Calibration.save wrote"):
        bvm.load(path)


def test_a_file_can_name_nothing_in_scipy_but_a_distribution(fit, path, monkeypatch):
    description = {"distribution": "describe", "arguments": {"a": 1}}
    monkeypatch.setattr(saved_priors, "describe_prior", lambda prior: description)
    fit.save(path)
    with pytest.raises(ValueError, match="no distribution 'describe'"):
        bvm.load(path)


@pytest.mark.parametrize("statement", ["import missing_part", "raise TypeError('missing_part')"])
def test_an_import_that_fails_is_named_and_the_file_is_not_blamed(tmp_path, monkeypatch, statement):
    (tmp_path / "broken_units.py").write_text(statement)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(xr, "open_datatree", lambda *_, **__: __import__("broken_units"))
    with pytest.raises(ImportError, match="importing broken_units.*missing_part.*not at fault"):
        bvm.load(VERSION_1)
