"""The plots, checked on the arrays that they draw."""

import subprocess
import sys
import warnings

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bvmlib as bvm
from bvmlib._plots.corner import plot_corner
from bvmlib._plots.marginals import mean_and_sd
from bvmlib._text import from_log

X = np.array([2.0, 0.0, 1.0, 3.0])  # out of order on purpose
Y = 1 + 2 * X + np.array([0.1, -0.1, 0.05, 0])
PRIORS = {"a": stats.norm(1, 1), "b": stats.norm(2, 1)}


def line(x, a, b):
    return a + b * x


def fitted(model=line, data=None, priors=PRIORS, eps=0.5):
    data = bvm.Data.certain(X, Y) if data is None else data
    return bvm.calibrate(model, data, priors, bvm.Within(eps), seed=0, draws=1000, progress=False)


def named(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def contours(ax, gid):
    """The outer and the inner contour, in the parameters' own coordinates."""
    (lines,) = named(ax, gid)
    return [path.transformed(lines.get_transform() - ax.transData) for path in lines.get_paths()]


def bars(line):
    """Vertical bars, with shape (bars, ends, 2)."""
    return line.get_xydata().reshape(-1, 3, 2)[:, :2]


def edges(band):
    """The inputs, low edge and high edge of a filled band."""
    x, y = band.get_xy().T
    grid = np.unique(x)
    return grid, *np.array([(y[x == at].min(), y[x == at].max()) for at in grid]).T


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return fitted()


def test_bands_are_quantiles_of_the_curves(fit):
    ax = fit.plot(levels=(0.9, 0.5))
    for band, tail in zip(named(ax, "band"), (0.25, 0.05), strict=True):
        x, low, high = edges(band)
        curves = line(x, fit.samples[["a"]].to_numpy(), fit.samples[["b"]].to_numpy())
        assert len(x) > 100 and (x[0], x[-1]) == (0, 3)
        np.testing.assert_allclose([low, high], np.quantile(curves, [tail, 1 - tail], axis=0))
    np.testing.assert_allclose(named(ax, "centre")[0].get_ydata(), curves.mean(axis=0))
    np.testing.assert_array_equal(named(ax, "data")[0].get_data(), [X, Y])
    assert ax.get_ylim()[0] < low.min() and high.max() < ax.get_ylim()[1]
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["50 %", "90 %", "Mean response", "Data"]


def test_sd_bands_around_the_mean_parameters():
    fit = fitted(lambda x, a, b: a**3 + b * x)
    ax = fit.plot(X, levels=[0.9545], band="sd", centre="parameters")
    x, low, high = edges(named(ax, "band")[0])
    a, b = fit.samples.mean()
    np.testing.assert_allclose((low + high) / 2, a**3 + b * x)
    np.testing.assert_allclose((high - low) / 4, fit.predict(x).std(axis=0), rtol=1e-4)


@pytest.mark.parametrize(
    ("data", "half"),
    [(bvm.Data.normal(X, Y, 0.1), 0.1959964), (bvm.Data.uniform(X, Y - 0.2, Y + 0.2), 0.2)],
)
def test_uncertainty_is_drawn(data, half):
    ends = bars(named(fitted(data=data).plot(), "uncertainty")[0])
    np.testing.assert_allclose(ends[:, :, 1], np.column_stack([Y - half, Y + half]), rtol=1e-6)


@pytest.mark.parametrize(
    "model",
    [lambda x, a, b: a + b * X, lambda x, a, b: a + b * x + 0.01 * np.cumsum(np.ones(len(x)))],
    ids=["fixed length", "running sum"],
)
def test_a_model_tied_to_its_inputs_is_drawn_at_the_data(model):
    np.testing.assert_array_equal(named(fitted(model).plot(), "centre")[0].get_xdata(), np.sort(X))


def test_a_slow_model_is_called_once_a_draw():
    calls = []

    def scalar(x, a, b):
        calls.append(1)
        return float(a) + b * x

    fit = fitted(scalar)
    calls.clear()
    fit.plot(draws=100)
    assert 50 < len(calls) < 130


def test_each_output_has_a_panel():
    data = bvm.Data.certain(X, np.column_stack([Y, 100 * Y]))
    fit = fitted(lambda x, a, b: np.outer(a + b * x, [1, 100]), data, eps=[0.5, 50])
    first, second = fit.plot(draws=50)
    np.testing.assert_array_equal(named(second, "data")[0].get_ydata(), 100 * Y)
    centres = [named(ax, "centre")[0].get_ydata() for ax in (first, second)]
    np.testing.assert_allclose(100 * centres[0], centres[1])
    with pytest.raises(ValueError, match="one Axes per output"):
        fit.plot(ax=first)


def test_several_inputs_are_drawn_row_by_row():
    data = bvm.Data.certain(np.column_stack([np.ones(4), X]), Y)
    fit = fitted(lambda x, a, b: a * x[:, 0] + b * x[:, 1], data)
    ax = fit.plot(levels=0.9)
    ends = bars(named(ax, "band")[0])
    np.testing.assert_array_equal(ends[:, 0, 0], range(4))
    np.testing.assert_allclose(ends[:, :, 1].T, np.quantile(fit.predict(), [0.05, 0.95], axis=0))
    assert not named(fit.plot([[1, 7.0], [1, 8.0]]), "data")


def test_given_axes_and_global_settings_are_respected(fit):
    _, ax = plt.subplots()
    ax.set_xlabel("Time (s)")
    before = dict(mpl.rcParams)
    assert fit.plot(ax=ax) is ax and ax.get_xlabel() == "Time (s)"
    assert len(plt.get_fignums()) == 1
    fit.plot(), fit.plot_corner()
    assert dict(mpl.rcParams) == before


@pytest.mark.parametrize(
    "wrong", [{"levels": [95]}, {"levels": []}, {"band": "wide"}, {"centre": "middle"}]
)
def test_a_wrong_argument_is_named_and_leaves_no_figure(fit, wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        fit.plot(**wrong)
    assert not plt.get_fignums()


def test_corner_shows_the_posterior_over_the_prior(fit):
    top, _, pair, _ = fit.plot_corner(prior=True, labels={"a": r"$\alpha$"}).axes
    assert (pair.get_xlabel(), pair.get_ylabel()) == (r"$\alpha$", "b")
    for layer, sd in [("posterior", fit.samples["a"].std()), ("prior", 1)]:
        x, density = named(top, layer)[0].get_xy()[: 2 * 31].T  # the upper edge of 30 bins
        assert np.trapezoid(density, x) == pytest.approx(1)
        histogram = stats.rv_histogram((density[1:-1:2], x[::2]), density=True)
        assert histogram.std() == pytest.approx(sd, 0.05)
        assert density.max() < top.get_ylim()[1]
    # The outer contour holds 95 % of its distribution: for this prior, a circle.
    circle = contours(pair, "prior")[0].vertices - [1, 2]
    assert np.hypot(*circle.T).mean() == pytest.approx(np.sqrt(-2 * np.log(0.05)), rel=0.06)
    outline = contours(pair, "posterior")[0]
    assert 0.92 < outline.contains_points(fit.samples.to_numpy()).mean() < 0.98


def test_a_thin_ridge_of_few_draws_has_whole_and_labelled_contours():
    along, across = np.random.default_rng(0).standard_normal((2, 300))
    draws = np.column_stack([along, 1e3 * (along + 0.01 * across)]).repeat(10, axis=0)
    figure = plot_corner(draws, None, ["a", "b"], {})
    outer, inner = contours(figure.axes[2], "posterior")
    assert len(inner.to_polygons()) == 1
    assert inner.contains_points(draws).mean() == pytest.approx(0.68, abs=0.03)
    assert outer.contains_points(draws).mean() == pytest.approx(0.95, abs=0.02)
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels == ["Posterior, 68 %", "Posterior, 95 %"]


@pytest.mark.parametrize(
    "shape",
    [lambda z: np.sign(z) + 0.02 * z, lambda z: stats.cauchy.ppf(stats.norm.cdf(z))],
    ids=["two narrow modes", "heavy tails"],
)
def test_contours_hold_their_share_of_the_draws(shape):
    draws = shape(np.random.default_rng(0).standard_normal((4000, 2)))
    draws[:, 1] = np.random.default_rng(1).standard_normal(4000)
    paths = contours(plot_corner(draws, None, ["a", "b"], {}).axes[2], "posterior")
    assert [path.contains_points(draws).mean() for path in paths] == pytest.approx(
        [0.95, 0.68], abs=0.03
    )


@pytest.mark.parametrize("count", [2, 500])
def test_awkward_draws_are_plotted_quietly_and_each_tick_is_a_whole_value(count, caplog):
    z = np.random.default_rng(0).standard_normal((4, count))
    draws = np.column_stack([z[0] > 0, 1e6 + 1e4 * z[1], 1 + 1e-13 * z[2], 0 * z[3]])
    with warnings.catch_warnings(action="error"):
        figure = plot_corner(draws, None, list("abcd"), {})
        figure.canvas.draw()
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    for ax in figure.axes:
        assert ax.xaxis.offsetText.get_text() == ax.yaxis.offsetText.get_text() == ""
    for tick in figure.axes[4].get_yticklabels():
        assert float(tick.get_text()) == pytest.approx(tick.get_position()[1])


def test_corner_with_fixed_parameters():
    figure = fitted(priors={"a": 1.0, "b": PRIORS["b"]}).plot_corner(prior=True)
    assert [ax.get_xlabel() for ax in figure.axes] == ["b"]
    assert figure.get_supxlabel() == "Fixed: a = 1"
    fit = fitted(priors={"a": 1, "b": 2})
    figure = fit.plot_corner(prior=True)
    assert not figure.axes and figure.get_supxlabel() == "Fixed: a = 1, b = 2"
    np.testing.assert_allclose(named(fit.plot(X), "centre")[0].get_ydata(), 1 + 2 * np.sort(X))


def test_corner_titles_have_significant_digits_and_plain_names():
    name = r"$\cost_{$"
    priors = {name: stats.norm(1.5e-6, 2e-8)}
    figure = fitted(lambda x, **p: Y + p[name], priors=priors).plot_corner()
    figure.canvas.draw()  # would raise if the name were read as maths
    mean, sd = figure.axes[0].get_title().split("\n")[1].split(" ± ")
    assert float(mean) == pytest.approx(1.5e-6, abs=4e-9) and float(sd) == pytest.approx(2e-8, 0.15)


def test_corner_refuses_labels_that_do_not_fit(fit):
    for labels in (["one"], {"c": "see"}, "ab"):
        with pytest.raises(ValueError, match="labels"):
            fit.plot_corner(labels=labels)


@pytest.mark.slow
def test_plotting_is_silent_and_needs_no_widgets(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))  # where ArviZ notes that it has warned
    monkeypatch.setenv("MPLCONFIGDIR", mpl.get_cachedir())
    script = """
import sys; sys.modules["ipywidgets"] = None
import bvmlib as bvm; from scipy import stats
priors = {"a": stats.norm(), "b": stats.cauchy()}
data = bvm.Data.certain([0, 1], [0, 0])
fit = bvm.calibrate(lambda x, a, b: a + b * x, data, priors, bvm.Within(1), seed=0, progress=False)
fit.plot_corner(prior=True)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_evidence_against_tolerance():
    # Both of 0.4 and 0.6 are within ε of a, on an interval of length 2ε − 0.2.
    data, tolerances = bvm.Data.certain([0, 1], [0.4, 0.6]), [0.05, 0.12, 0.2, 0.4]
    sweep = bvm.sweep(lambda x, a: a + 0 * x, data, {"a": stats.uniform()}, tolerances, seed=0)
    ax = sweep.plot()
    eps, log_evidence = named(ax, "evidence")[0].get_data()
    np.testing.assert_array_equal(eps, tolerances[1:])
    np.testing.assert_allclose(log_evidence, np.log(2 * eps - 0.2), atol=0.2)
    assert named(ax, "smallest")[0].get_xdata()[0] == pytest.approx(0.1, rel=1e-4)
    assert ax.get_xlim()[0] < 0.05
    ax.figure.canvas.draw()
    for tick in ax.get_yticklabels():
        assert np.log(float(tick.get_text())) == pytest.approx(tick.get_position()[1])


@given(st.floats(-5000, 5000))
def test_the_evidence_is_written_to_three_digits_at_any_size(log_evidence):
    digits, _, power = from_log(log_evidence).partition("e")
    read = np.log(float(digits)) + int(power or 0) * np.log(10)
    assert read == pytest.approx(log_evidence, abs=0.006)


@given(st.floats(-1e3, 1e3), st.floats(1e-4, 10), st.integers(-20, 20))
def test_summaries_resolve_the_spread_at_any_scale(mean, sd, power):
    text = mean_and_sd(np.array([mean - sd, mean + sd]) * 10.0**power)
    read = [float(part) / 10.0**power for part in text.split(" ± ")]
    assert read == pytest.approx([mean, sd], abs=0.051 * sd)
