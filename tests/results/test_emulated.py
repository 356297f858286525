"""What a result does with emulated curves: at the data's x, elsewhere, and in a file."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from examples import GROWTH, PRIORS, Counted, X
from scipy import stats

import bvmlib as bvm
from benchmarks.problems.cases import monod

EMULATED = {"sampler": "emulator", "seed": 0, "max_evaluations": 60}

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def fit():
    return bvm.calibrate(Counted(), GROWTH, PRIORS, bvm.Within(0.03), **EMULATED)


def real_curves(fit, x):
    return monod(np.asarray(x), *fit.samples.to_numpy().T[:, :, None])


def test_at_the_datas_x_nothing_is_run(fit):
    before = fit.model.calls
    assert fit.predict() == pytest.approx(real_curves(fit, X), abs=1e-5)
    assert np.array_equal(fit.predict(X, draws=7), fit.predict()[:7])
    fit.envelope(of="measurement"), fit.coverage(), fit.plot(), fit.plot_corner()
    rows = [5, 1]
    expected = np.all(np.abs(real_curves(fit, X[rows]) - GROWTH.y[rows]) <= 0.02, axis=1).mean()
    found = bvm.validate(fit, GROWTH[rows], bvm.Within(0.02))
    assert found.probability == pytest.approx(expected, abs=0.002)
    assert fit.model.calls == before
    plt.close("all")


def test_elsewhere_it_runs_few_draws_and_says_so(fit):
    before = fit.model.calls
    with pytest.warns(UserWarning, match="runs the model about 50 times"):
        curves = fit.predict([500])
    assert np.array_equal(curves, real_curves(fit, [500])[:50])
    assert fit.model.calls - before <= 56
    assert fit.predict([500], draws=200).shape == (200, 1)


def test_the_file_keeps_the_curves_and_needs_no_model_for_them(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bvm.load(tmp_path / "fit.nc")
    assert np.array_equal(loaded.predict(), fit.predict())
    assert loaded.diagnostics == fit.diagnostics
    assert "the draws are emulated" in repr(loaded)
    with pytest.raises(ValueError, match="holds no code"):
        loaded.predict([500])


def test_arviz_opens_the_file(fit, tmp_path):
    with warnings.catch_warnings(action="ignore"):  # its notice of a coming major version
        import arviz

    fit.save(tmp_path / "fit.nc")
    with warnings.catch_warnings(action="ignore"):  # 0.23 remarks on the group that is not its own
        table = arviz.summary(arviz.from_netcdf(tmp_path / "fit.nc"), kind="stats", round_to="none")
    assert table.loc["k_s", "mean"] == pytest.approx(fit.samples["k_s"].mean())


def test_gaps_are_not_emulated_so_other_data_there_get_real_runs():
    def model(t, a, b):
        return np.column_stack([a * t, b * t])

    t, priors = np.arange(1.0, 7), {"a": stats.norm(1, 0.2), "b": stats.norm(2, 0.2)}
    whole = model(t, 1, 2)
    alternate = np.where((np.arange(6)[:, None] + [0, 1]) % 2, np.nan, whole)
    fit = bvm.calibrate(model, bvm.Data.certain(t, alternate), priors, bvm.Within(0.1), **EMULATED)
    assert np.array_equal(np.isnan(fit.predict()[0]), np.isnan(alternate))
    for ax in fit.plot():
        (centre,) = (line for line in ax.lines if line.get_gid() == "centre")
        assert np.isfinite(centre.get_ydata()).sum() == len(centre.get_ydata()) == 3
    plt.close("all")
    assert bvm.validate(fit, bvm.Data.certain(t, whole), bvm.Within(0.2), draws=60).probability == 1
