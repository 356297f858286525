"""The widget, driven through its controls. test_browser.py does so in JupyterLab."""

import base64
import html
import io
import math
import re
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import stats

import bvmlib as bvm
from bvmlib._text import plus_minus
from bvmlib._widget.choices import suited_range

# y = a with a ~ U(0, 1). Within ε of 0.4 and 0.6, Z = 2ε − 0.2; the point 0.5 never blocks.
X, Y = np.arange(3.0), np.array([0.4, 0.5, 0.6])
DATA = bvm.Data.certain(X, Y)
PRIORS = {"a": stats.uniform()}


def level(x, a):
    return a + 0 * x


def explore(model=level, data=DATA, priors=PRIORS, agreement=None, **options):
    return bvm.explore(model, data, priors, agreement, seed=0, progress=False, **options)


def marks(widget, name):
    return widget._picture.figure.findobj(lambda artist: artist.get_gid() == name)


def drawn(widget, name):
    """The data of the last mark with this name, or None if there is none."""
    if not marks(widget, name):
        return None
    artist = marks(widget, name)[-1]
    return artist.get_xy().T if hasattr(artist, "get_xy") else artist.get_data()


def words(widget):
    return [text.get_text() for text in widget._picture.figure.texts]


def limits(widget):
    return [(ax.axis(), ax.get_position().bounds) for ax in widget._picture.figure.axes]


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), dtype=int)


def assert_evidence(widget, expected):
    fit = widget.calibration
    assert abs(fit.log_evidence - np.log(expected)) < 5 * fit.log_evidence_error + 1e-3
    assert f"ln Z = {plus_minus(fit.log_evidence, fit.log_evidence_error)}" in widget._status.value


@pytest.fixture(scope="module")
def shared():
    return explore(agreement=bvm.Within(0.2))


@pytest.fixture
def widget(shared):
    shared._rule.value, shared._uncertainty.value, shared.tolerance = 0, "certain", 0.2
    return shared


def test_a_move_shows_the_calibration_that_the_next_cell_gets(widget):
    before = widget._image.value
    widget._slider.value = 0.3
    assert widget.tolerance == widget._box.value == 0.3 and widget._image.value != before
    fit = widget.calibration
    assert repr(fit.agreement) == "Within(0.3)"
    assert_evidence(widget, 0.4)
    assert f"holds {round(3 * fit.coverage(draws=1000).value)} of the 3" in widget._status.value
    assert [values[-1] for values in drawn(widget, "now")] == [0.3, fit.log_evidence]
    assert f"ε = 0.3, Z = {np.exp(fit.log_evidence):.3g}" in words(widget)
    np.testing.assert_allclose(drawn(widget, "low"), [X, Y - 0.3])
    np.testing.assert_allclose(drawn(widget, "high"), [X, Y + 0.3])
    # The posterior is uniform from 0.3 to 0.7.
    for band, half in zip(marks(widget, "band"), [0.68 * 0.2, 0.95 * 0.2], strict=True):
        edges = band.get_xy()[:, 1]
        assert [edges.min(), edges.max()] == pytest.approx([0.5 - half, 0.5 + half], abs=0.02)
    assert drawn(widget, "posterior").edges[[0, -1]] == pytest.approx([0.3, 0.7], abs=0.02)


def test_a_good_fit_is_shown_by_its_residuals_and_reads_as_good(widget):
    assert widget._picture.residuals is widget._picture.response
    steep = explore(
        lambda x, a: a + 100 * x,
        bvm.Data.certain(X, Y + 100 * X),
        {"a": stats.uniform(-500, 1000)},
        bvm.Within(0.2),
    )
    assert_evidence(steep, 2e-4)
    assert marks(steep, "high")[0].axes is steep._picture.residuals is not steep._picture.response
    # The mean response is 0.5 + 100 x, and the posterior is 0.2 wide.
    np.testing.assert_allclose(drawn(steep, "data")[1], Y - 0.5, atol=0.01)
    np.testing.assert_allclose(drawn(steep, "high")[1], Y - 0.3, atol=0.01)
    assert np.ptp(drawn(steep, "band")[1]) == pytest.approx(0.19, abs=0.01)
    assert np.ptp(steep._picture.residuals.get_ylim()) < 1.5
    for text in "The model can agree with the data", "Z depends on the priors' width":
        assert text in words(steep) and text in html.unescape(steep._status.value)
    steep.tolerance = 0.06
    np.testing.assert_allclose(drawn(steep, "blocking"), [[0, 2], [-0.1, 0.1]], atol=1e-3)


def test_a_poor_fit_to_uncertain_data_does_not_read_as_good():
    widget = explore(data=bvm.Data.normal(X, Y, 0.02), tolerances=(0.05, 0.2))
    widget.tolerance = 0.06
    assert "Agreement rests on chance" in words(widget) and "ε ≈ 0.1." in widget._status.value
    widget.tolerance = 0.15
    assert "The model can agree with the data" in words(widget)


@pytest.mark.parametrize("eps", [0.15, 0.3])
def test_one_parameter_has_its_prior_and_posterior_on_one_scale(widget, eps):
    widget._slider.value = eps
    prior, posterior = drawn(widget, "prior"), drawn(widget, "posterior")
    # The prior is uniform on a width of 1, and the posterior on a width of 2ε − 0.2.
    assert prior.values.max() / np.median(posterior.values) == pytest.approx(2 * eps - 0.2, 0.1)
    assert posterior.values.max() == 1


def test_below_the_threshold_the_blocking_points_are_marked(widget):
    widget._slider.value = 0.08
    assert "Nothing agrees" in widget._status.value and "tolerance is 0.1." in widget._status.value
    np.testing.assert_array_equal(drawn(widget, "blocking"), [[0, 2], [0.4, 0.6]])
    np.testing.assert_allclose(drawn(widget, "centre")[1], 0.5, atol=1e-4)
    assert [drawn(widget, name) for name in ("band", "posterior")] == [None] * 2
    assert {"Nothing agrees", "ε = 0.08, Z = 0"} <= set(words(widget))
    (mark,) = [line for line in widget._picture.evidence.lines if line.get_gid() == "smallest"]
    assert mark.get_xdata()[0] == pytest.approx(0.1, rel=1e-4)
    with pytest.raises(bvm.NoAgreementError):
        _ = widget.calibration
    widget._slider.value = 0.15
    assert drawn(widget, "blocking") is None
    assert_evidence(widget, 0.1)


def test_only_a_limit_on_single_points_gets_gates_and_both_their_ends_are_in_view():
    assert drawn(explore(agreement=bvm.MeanError(0.3)), "low") is None
    wide = explore(agreement=bvm.Within(3), tolerances=(1, 3))
    bottom, top = wide._picture.response.get_ylim()
    assert bottom < drawn(wide, "low")[1].min() < -2 and 3 < drawn(wide, "high")[1].max() < top


def test_axes_stay_still_and_no_trace_of_earlier_frames_remains(widget):
    first, axes, settings = widget._image.value, limits(widget), dict(mpl.rcParams)
    figures = plt.get_fignums()
    for eps in (widget._slider.max, widget._slider.min, 0.11, 0.2):
        widget._slider.value = eps
        assert limits(widget) == axes
    assert widget._image.value == first
    assert plt.get_fignums() == figures and dict(mpl.rcParams) == settings
    afresh = io.BytesIO()
    widget._picture.figure.savefig(afresh, dpi="figure")
    assert np.mean(np.abs(pixels(afresh.getvalue()) - pixels(first)) > 40) < 0.003


def test_the_box_takes_any_value_and_widens_the_range():
    widget = explore(tolerances=(0.05, 0.25))
    widget._box.value = 0.12345
    widget._slider.value += 1e-16  # as a browser echoes it
    assert widget.tolerance == 0.12345 and widget._slider.value == pytest.approx(0.124, abs=0.002)
    widget._box.value = 0.5
    assert widget._slider.value == widget._slider.max == 0.5
    assert_evidence(widget, 0.8)
    with pytest.raises(ValueError, match="above 0"):
        widget._box.value = -1
    assert "above 0" in widget._status.value
    widget._slider.value = 0.2
    assert_evidence(widget, 0.2)


def test_a_mistyped_tolerance_leaves_no_trace(widget):
    first, ends = widget._image.value, (widget._slider.min, widget._slider.max)
    widget._box.value = 20
    assert widget._slider.max == 20
    widget._box.value = 0.9
    assert widget._slider.max == 0.9
    widget._box.value = 0.2
    assert (widget._slider.min, widget._slider.max) == ends
    assert widget._image.value == first


def test_changing_the_rule_keeps_the_tolerance(widget):
    widget._slider.value = 0.39  # beyond the usual range of every other rule
    for index in (2, 1, 0):
        widget._rule.value = index
        assert widget.tolerance == widget.calibration.agreement.eps == 0.39
    assert_evidence(widget, 0.58)


def test_it_shows_the_parameters_and_saves_its_picture(widget, tmp_path, monkeypatch):
    assert re.search(r"a = 0\.50\d ± 0\.05[789]", widget._status.value.replace("0.49", "0.50"))
    monkeypatch.chdir(tmp_path)
    widget._save.click()
    widget._save.click()
    assert {path.name for path in tmp_path.iterdir()} == {
        "tolerance-0.2.png",
        "tolerance-0.2-2.png",
    }
    assert "Saved" in widget._status.value
    widget.save("picture.pdf")
    assert (tmp_path / "picture.pdf").read_bytes().startswith(b"%PDF")
    widget.save("bare")
    assert (tmp_path / "bare.png").read_bytes().startswith(b"\x89PNG")


def test_rare_agreement_is_not_called_impossible():
    data = bvm.Data.normal(np.arange(10), np.full(10, 0.5), 0.1)
    widget = explore(data=data, agreement=bvm.MeanError(0.001))
    assert "too rare" in widget._status.value and "Z = 0" not in widget._status.value


def test_a_range_below_the_threshold_is_widened():
    widget = explore(agreement=bvm.Within(0.02), tolerances=(0.01, 0.05))
    assert "Nothing agrees at ε = 0.02" in widget._status.value and widget._slider.max > 0.1


def test_the_rule_and_the_uncertainty_can_be_switched(widget):
    sweep = widget.sweep
    widget._rule.label = (
        "Mean error at most ε: MeanError(ε)"  # beyond the data, the mean error is |a − 0.5|
    )
    assert repr(widget.calibration.agreement) == "MeanError(0.2)"
    assert_evidence(widget, 0.4)
    widget._rule.value, widget._size.value, widget._uncertainty.value = 0, 0.05, "normal"
    a = np.linspace(0, 1, 1001)[:, None]
    inside = stats.norm.cdf(a + 0.2, Y, 0.05) - stats.norm.cdf(a - 0.2, Y, 0.05)
    assert_evidence(widget, inside.prod(axis=1).mean())
    widget._uncertainty.value = "uniform"
    np.testing.assert_allclose(widget.calibration.data.interval(1), [Y - 0.05, Y + 0.05])
    widget._uncertainty.value = "certain"
    assert widget.sweep is sweep


def test_changes_during_a_redraw_become_one_more_frame(widget):
    drawing, go_on, frames = threading.Event(), threading.Event(), []

    def hold(_):
        frames.append(drawn(widget, "now")[0][0])
        drawing.set()
        assert go_on.wait(60)

    widget._image.observe(hold, "value")
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(setattr, widget._slider, "value", 0.21)
        assert drawing.wait(60)
        for eps in np.linspace(0.22, 0.3, 9):
            widget._slider.value = eps
        go_on.set()
        first.result()
    widget._image.unobserve(hold, "value")
    assert frames == [0.21, 0.3] and widget._box.value == 0.3


def test_two_widgets_share_nothing(widget):
    other = explore(agreement=bvm.Within(0.2))
    assert other._image.value == widget._image.value
    other._slider.value, other._rule.value = 0.12, 2
    assert widget.tolerance == 0.2 and other._image.value != widget._image.value
    assert_evidence(widget, 0.2)


def test_a_slow_model_is_run_little_and_its_errors_are_shown():
    calls, broken = [], []

    def scalar(x, a):
        calls.append(math.fabs(a))
        if broken:
            raise OSError("<b>no licence</b>")
        return a + 0 * x

    widget = explore(scalar, agreement=bvm.Within(0.2), tolerances=(0.11, 0.3), draws=100)
    calls.clear()
    widget._slider.value = 0.25
    assert 0 < len(calls) <= 100
    calls.clear()
    widget._slider.value, widget._slider.value = 0.2, 0.25
    assert not calls

    broken.append(True)
    with pytest.raises(RuntimeError, match="no licence"):
        widget._slider.value = 0.12
    assert "&lt;b&gt;no licence" in widget._status.value
    assert widget._image.layout.visibility == "hidden"
    with pytest.raises(RuntimeError, match="no licence"):
        _ = widget.calibration
    broken.clear()
    widget._slider.value = 0.15
    assert widget._image.layout.visibility == "visible"
    assert_evidence(widget, 0.1)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_the_range_follows_the_units(unit):
    slider = explore(lambda x, a: unit * a + 0 * x, bvm.Data.certain(X, unit * Y))._slider
    assert 0 < slider.min < 0.1 * unit < slider.value < slider.max < unit
    assert 100 <= (slider.max - slider.min) / slider.step <= 260


def test_a_model_that_fits_exactly_still_gets_a_range():
    widget = explore(data=bvm.Data.certain([0], [0.5]))
    assert 0.01 < widget.tolerance < 0.5
    assert_evidence(widget, 2 * widget.tolerance)


@given(st.floats(1e-12, 1e12), st.floats(0, 1), st.none() | st.floats(1e-3, 1e3))
def test_a_range_holds_the_start_in_even_steps(scale, share, factor):
    start = factor and factor * scale
    span = suited_range(share * scale, scale, start)
    assert 0 < span.low < span.high and span.high > 2 * scale
    assert 99 <= (span.high - span.low) / span.step <= 255
    assert start is None or span.low <= start <= span.high


def test_several_inputs_outputs_and_parameters():
    def model(x, **p):
        return np.stack([p["$a_$"] * x[:, 0] + p["b"], 100 * p["c"] * x[:, 1]], axis=-1)

    data = bvm.Data.certain(np.ones((3, 2)), np.column_stack([Y, 100 * Y]))
    priors = {"$a_$": stats.norm(0, 0.1), "b": stats.uniform(), "c": stats.uniform()}
    widget = explore(model, data, priors, bvm.Within([0.2, 20]), tolerances=(0.9, 1.2))
    assert widget.tolerance == 1
    widget._output.value, widget._axes[1].label = 1, "c"
    np.testing.assert_array_equal(drawn(widget, "data"), [range(3), 100 * Y])
    np.testing.assert_allclose(drawn(widget, "high")[1], [60, 70, 80])
    samples = widget.calibration.samples[["$a_$", "c"]]
    np.testing.assert_array_equal(drawn(widget, "draws"), samples[:1000].T)


def test_a_list_of_rules_with_your_own_and_a_coverage_clause():
    own = bvm.Rule(lambda predicted, observed: abs(predicted[1] - observed[1]), 0.3)
    widget = explore(agreement=[own, bvm.Within(0.3) & bvm.Coverage()])
    assert len(widget._rule.options) == 2 and drawn(widget, "low") is None
    assert_evidence(widget, 0.6)
    widget._rule.value = 1
    assert "The rule's coverage clause fails" in words(widget)
    assert f"coverage = {100 * widget.calibration.coverage().value:.1f} ±" in widget._status.value
    assert widget.calibration.coverage_holds is False


def test_a_reader_with_no_kernel_gets_the_picture(widget):
    bundle = widget._repr_mimebundle_()
    assert "application/vnd.jupyter.widget-view+json" in bundle
    assert pixels(base64.b64decode(bundle["image/png"])).shape == (480, 780, 3)
    widget._slider.value = 0.3
    assert widget._repr_mimebundle_()["text/plain"] == bundle["text/plain"]


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        ({"agreement": bvm.Exact()}, "eps"),
        ({"agreement": 0.1}, "agreement"),
        ({"tolerances": (0, 1)}, "tolerances"),
        ({"tolerances": 0.1}, "tolerances"),
        ({"draws": 0}, "draws"),
        ({"labels": {"b": "B"}}, "labels"),
        ({"data": Y}, "data"),
        ({"priors": {"a": 0.5}}, "all are fixed"),
    ],
)
def test_a_mistake_is_named(wrong, named):
    with pytest.raises((ValueError, TypeError), match=named):
        explore(**wrong)


def test_without_ipywidgets_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(ImportError, match="'notebooks' extra"):
        explore()


def test_gaps_limits_names_and_a_constrained_vector():
    y = {"low": [0.2, np.nan, 0.9], "high": [np.nan, 0.7, 0.7]}
    data = bvm.Data.certain(X, y, censored={"high": "", "low": ["", "", "<"]})
    priors = bvm.Priors({"z": stats.uniform(0, [1, 1])}, where=lambda z: z[0] < z[1])

    def model(x, z):
        return {"high": z[..., 1:] + 0 * x, "low": z[..., :1] + 0 * x}

    widget = explore(model, data, priors, bvm.Within(0.1))
    assert widget.calibration.log_evidence == pytest.approx(np.log(0.08), abs=0.1)
    assert "of the 4 values" in widget._status.value
    assert [label for label, _ in widget._output.options] == ["low", "high"]
    assert [list(values) for values in drawn(widget, "limits")] == [[2], [0.9]]
    np.testing.assert_allclose(drawn(widget, "low")[1], [0.1, np.nan, np.nan])
    widget._uncertainty.value = "normal"
    assert "1 censored, normal" in repr(widget.calibration.data)


def test_unknown_noise_and_a_stochastic_model():
    data = bvm.Data.normal([0], [0.5], stats.lognorm(1e-6, scale=0.05))
    assert "noise" in explore(data=data, agreement=bvm.Within(0.1)).calibration.samples
    noisy = explore(
        lambda x, a, rng: rng.normal(a + 0 * x, 0.05),
        bvm.Data.certain([0], [0.5]),
        agreement=bvm.Within(0.2),
        tolerances=(0.15, 0.25),
    )
    assert noisy.calibration.log_evidence == pytest.approx(np.log(0.4), abs=0.1)
