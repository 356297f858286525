"""The slider saved as a page. test_browser.py moves it in Chromium."""

import base64
import io
import re

import numpy as np
import pytest
from PIL import Image
from scipy import stats

import bvmlib as bvm
from bvmlib._widget import page

NAME = '<i>"$rule"</i>'
SECTION = re.compile(r'<section data-eps="(.*?)"( hidden)?><img src=".*?,(.*?)".*?>(.*)</section>')


@pytest.fixture(scope="module")
def broken():
    return []


@pytest.fixture(scope="module")
def widget(broken):
    def level(x, **parameters):
        if broken:
            raise OSError("no licence")
        return parameters[NAME] + 0 * x

    problem = level, bvm.Data.certain([0, 1], [0.4, 0.6]), {NAME: stats.uniform()}
    return bvm.explore(*problem, bvm.Within(0.2345), seed=0, progress=False)


def pixels(encoded):
    return np.asarray(Image.open(io.BytesIO(encoded)).convert("RGB"))


def state(widget):
    figure = io.BytesIO()
    widget._picture.figure.savefig(figure)
    shown = widget._image.value, widget._status.value, widget._slider.value
    return widget.tolerance, widget.calibration.log_evidence, figure.getvalue(), *shown


def test_the_page_holds_the_live_pictures_and_numbers_and_leaves_the_widget_alone(widget, tmp_path):
    before, path = state(widget), tmp_path / "page.HTML"
    widget.save(path)
    assert state(widget) == before and list(tmp_path.iterdir()) == [path]
    text = path.read_text(encoding="utf-8")
    assert "<i>" not in text and "&lt;i&gt;&quot;$rule&quot;" in text
    sections = SECTION.findall(text)
    tolerances = [float(eps) for eps, *_ in sections]
    assert len(sections) == 41 and tolerances == sorted(tolerances)
    assert (tolerances[0], tolerances[-1]) == (widget._slider.min, widget._slider.max)
    assert [eps for eps, hidden, *_ in sections if not hidden] == ["0.2345"]
    for eps, _, picture, status in sections[::-8]:
        widget.tolerance = float(eps)
        assert status == widget._status.value
        np.testing.assert_array_equal(
            pixels(base64.b64decode(picture)), pixels(widget._image.value)
        )
    assert "Nothing agrees" in status


def test_a_failure_leaves_the_old_file_and_the_widget(widget, broken, tmp_path):
    widget.tolerance = 0.2
    before, path = state(widget), tmp_path / "page.html"
    path.write_text("old")
    broken.append(True)
    with pytest.raises(RuntimeError, match="no licence"):
        widget.save(path)
    broken.clear()
    with pytest.raises(ValueError, match="not supported"):
        widget.save(tmp_path / "page.nonsense")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    assert state(widget) == before


def test_even_panels_full_of_noise_stay_under_three_megabytes(widget):
    picture = np.array(widget._picture.pixels())
    for ax in widget._picture.figure.axes:
        (left, bottom), (right, top) = ax.bbox.get_points().astype(int)
        panel = picture[-top:-bottom, left:right]
        panel[:] = np.random.default_rng(0).choice([0, 255], panel.shape)
    text = 10_000  # bytes: thirty parameters and several warnings take less
    url = page._data_url(Image.fromarray(picture), page.FRAME_BYTES - text)
    assert (page.POSITIONS + 1) * (len(url) + text + 500) < 3e6
