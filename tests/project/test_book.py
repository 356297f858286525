"""The built book reads well with no network. Run by `make test-book`."""

import os
import shutil
from pathlib import Path

import pytest

import bvmlib as bvm
from bvmlib import paper

pytestmark = pytest.mark.book

ROOT = Path(__file__).parents[2]
SITE = ROOT / "build" / "book"
SOURCES = [*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("docs/*.md")]
PAGES = ["index.html", *sorted(f"{path.parent.name}/{path.stem}.html" for path in SOURCES)]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        program = os.environ.get("BVM_CHROMIUM") or shutil.which("chromium")
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """A page that is cut off from the network, and must not have needed it."""
    context, failed = browser.new_context(offline=True), []
    opened = context.new_page()
    opened.on("requestfailed", lambda request: failed.append(request.url))
    yield opened
    assert [url for url in failed if not url.startswith("file:")] == []
    context.close()


@pytest.mark.parametrize("name", PAGES)
def test_a_page_has_its_maths_and_pictures_and_fits_a_phone(page, name):
    page.goto((SITE / name).as_uri())
    page.wait_for_function("!document.querySelector('article .math:not(:has(mjx-container))')")
    assert page.locator("mjx-merror").count() == 0
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    for width in (1400, 390):
        page.set_viewport_size({"width": width, "height": 800})
        page.wait_for_function(f"document.documentElement.scrollWidth <= {width}", timeout=5000)


@pytest.mark.parametrize("name", ["05_bacterial_growth", "06_toy_model", "07_energy_dissipation"])
def test_an_example_has_a_whole_slider_that_moves(page, name):
    page.goto((SITE / "notebooks" / f"{name}.html").as_uri())
    frame = page.frame_locator("iframe.slider")
    slider, status = frame.get_by_label("Tolerance ε"), frame.get_by_role("status")
    first = status.inner_text()
    assert "Z = " in first
    slider.press("Home")
    assert status.inner_text() != first
    if name == "05_bacterial_growth":
        assert "Nothing agrees" in status.inner_text() and "0.01748" in status.inner_text()
    fits = """() => {
        const page = document.querySelector("iframe.slider").contentDocument.documentElement;
        return page.scrollHeight <= page.clientHeight && page.scrollWidth <= page.clientWidth;
    }"""
    for width in (1400, 390):
        page.set_viewport_size({"width": width, "height": 800})
        page.wait_for_function(fits, timeout=5000)


def test_the_menu_opens_on_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((SITE / "index.html").as_uri())
    page.locator(".primary-toggle:visible").click()
    page.locator(".bd-sidebar-primary").get_by_role("link", name="Priors").click(timeout=5000)
    assert page.url.endswith("priors.html")


def test_the_search_finds_notebooks_and_the_manual(page):
    page.goto((SITE / "search.html").as_uri() + "?q=minimax")
    for title in ("seven bare numbers", "Differences from the paper"):
        page.locator("#search-results").get_by_role("link", name=title).first.wait_for()


def test_the_reference_holds_every_public_name():
    text = (SITE / "docs" / "api.html").read_text(encoding="utf-8")
    names = [
        f"{module.__name__}.{name}"
        for module in (bvm, paper, paper.draw)
        for name in module.__all__
        if name != "draw"
    ]
    assert [name for name in names if f'id="{name}"' not in text] == []
