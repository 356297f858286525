"""The widget in real JupyterLab and as a saved page, in headless Chromium: `make test-browser`.

BVM_CHROMIUM names the browser if it is not on PATH. BVM_SCREENSHOTS names a folder for pictures.
"""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from scipy import stats

import bvmlib as bvm

pytestmark = pytest.mark.browser

ROOT = Path(__file__).parents[2]
PATIENCE = 240  # seconds; only a failure waits this long
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "notebook-extension/tracker": {"windowingMode": "none"},  # keep every cell in the page
}
# A model in tiny units, with slow frames, that can be made to fail.
SLOW_MODEL = """
import time
from scipy import stats
import bvmlib as bvm

broken = False

def level(x, a):
    value = float(a)
    if broken:
        raise OSError("<b>no licence</b>")
    return 1e-8 * value + 0 * x

problem = level, bvm.Data.certain([0, 1], [4e-9, 6e-9]), {"a": stats.uniform()}
widget = bvm.explore(*problem, tolerances=(5e-10, 5e-9), seed=0, progress=False)
frames = []
widget._image.observe(lambda _: (frames.append(widget.tolerance), time.sleep(0.5)), "value")
widget
"""


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workbook")
    for name in ("notebooks", "data"):
        shutil.copytree(ROOT / name, folder / name)
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(SLOW_MODEL)])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, folder / "notebooks" / "slow.ipynb")
    return folder


@pytest.fixture(scope="module")
def lab(workbook, tmp_path_factory):
    """A server on loopback, with none of the user's settings. Yields its address and token."""
    home, token = tmp_path_factory.mktemp("jupyter"), secrets.token_hex()
    for name, values in SETTINGS.items():
        file = home / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True)
        file.write_text(json.dumps(values))
    folders = {
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
        "IPYTHONDIR": "ipython",
    }
    environment = os.environ | {name: str(home / folder) for name, folder in folders.items()}
    environment.pop("MPLBACKEND", None)
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with open(home / "log", "w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options],
            cwd=workbook,
            env=environment | {"JUPYTER_TOKEN": token},
            stdout=log,
            stderr=log,
        )
    try:
        deadline = time.monotonic() + PATIENCE
        pattern = r"is running at:.*?(http://127\.0\.0\.1:\d+)"
        while not (found := re.search(pattern, (home / "log").read_text(), re.DOTALL)):
            if server.poll() is not None or time.monotonic() > deadline:
                pytest.fail(f"JupyterLab did not start:\n{(home / 'log').read_text()}")
            time.sleep(0.2)
        yield found[1], token
    finally:
        server.terminate()
        try:
            server.wait(30)
        except subprocess.TimeoutExpired:
            server.kill()


@pytest.fixture
def page():
    from playwright.sync_api import expect, sync_playwright

    names = [os.environ.get("BVM_CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.fail("Chromium was not found. Install it, or set BVM_CHROMIUM to its path.")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        page = browser.new_page(viewport={"width": 1500, "height": 1100})
        page.set_default_timeout(1000 * PATIENCE)
        yield page
        browser.close()


class Notebook:
    """A notebook that has been opened and run, and its first widget."""

    def __init__(self, page, lab, name):
        self.page, (address, token) = page, lab
        page.goto(f"{address}/lab/workspaces/{name}/tree/notebooks/{name}.ipynb?token={token}")
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
        )
        self.command("notebook:run-all-cells")
        errors = page.locator(".jp-OutputArea [data-mime-type='application/vnd.jupyter.stderr']")
        assert not "".join(errors.all_inner_texts()).strip()  # an erased progress bar is blank
        self.widget = page.locator(".jp-OutputArea .widget-vbox").first
        self.status = self.widget.get_by_role("status")
        self.image = page.locator(".jp-OutputArea-child:has(.widget-vbox) + * img").first
        self.box = self.widget.get_by_label("Type ε")
        self.wait_for("Z = ")

    def command(self, name):
        self.page.evaluate("async name => { await jupyterapp.commands.execute(name) }", name)

    def run(self, code):
        """What the code prints in the notebook's kernel."""
        script = """async code => {
            const kernel = jupyterapp.shell.currentWidget.sessionContext.session.kernel;
            const future = kernel.requestExecute({code});
            let text = "";
            future.onIOPub = ({content}) => { text += content.text ?? content.evalue ?? "" };
            await future.done;
            return text.trim();
        }"""
        return self.page.evaluate(script, code)

    def wait_for(self, text):
        from playwright.sync_api import expect

        expect(self.status).to_contain_text(text)

    def drag(self, share, steps=5):
        """Pull the handle to this share of the slider's length."""
        self.widget.scroll_into_view_if_needed()
        self.widget.locator(".noUi-handle").hover()
        track = self.widget.locator(".noUi-base").bounding_box()
        self.page.mouse.down()
        self.page.mouse.move(track["x"] + share * track["width"], track["y"], steps=steps)
        self.page.mouse.up()

    def type(self, eps):
        self.box.fill(str(eps))
        self.box.press("Enter")
        self.wait_for(f"at ε = {eps}.")

    def picture(self, other_than=None):
        """The pixels on show, once they differ from an earlier picture."""
        script = """old => {
            const image = document.querySelector(".jp-OutputArea-child:has(.widget-vbox) + * img");
            if (!image?.complete || !image.naturalWidth) return false;
            const canvas = document.createElement("canvas");
            [canvas.width, canvas.height] = [image.naturalWidth, image.naturalHeight];
            canvas.getContext("2d").drawImage(image, 0, 0);
            return canvas.toDataURL() != old && canvas.toDataURL();
        }"""
        return self.page.wait_for_function(script, arg=other_than).json_value()

    def log_evidence(self):
        return float(re.search(r"ln Z = (\S+)", self.status.inner_text())[1])

    def screenshot(self, name):
        if folder := os.environ.get("BVM_SCREENSHOTS"):
            self.page.locator(".jp-OutputArea:has(.widget-vbox)").first.screenshot(
                path=Path(folder) / f"{name}.png"
            )


def test_the_slider_in_the_discussion_notebook(page, lab, workbook):
    notebook = Notebook(page, lab, "08_discussion")
    notebook.wait_for("at ε = 0.03.")
    assert notebook.log_evidence() == pytest.approx(-0.886, abs=0.2)  # by quadrature
    first, size = notebook.picture(), notebook.widget.bounding_box()["height"]
    notebook.screenshot("start")

    notebook.drag(1.02)
    notebook.wait_for("at ε = 0.06.")
    assert notebook.log_evidence() > -0.2
    assert float(notebook.box.input_value()) == 0.06
    wide = notebook.picture(other_than=first)

    notebook.drag(0.08)
    notebook.wait_for("Nothing agrees")
    notebook.wait_for("0.01748")
    blocked = notebook.picture(other_than=wide)
    assert blocked != first
    assert notebook.widget.bounding_box()["height"] == size
    notebook.screenshot("below")

    notebook.type(0.02013)  # between two of the slider's steps
    assert notebook.log_evidence() == pytest.approx(-3.0, abs=0.25)
    narrow = notebook.picture(other_than=blocked)
    assert notebook.run("print(widget.calibration.agreement)") == "Within(0.02013)"

    notebook.widget.get_by_label("Agreement means").select_option(index=2)
    switched = notebook.picture(other_than=narrow)
    notebook.widget.get_by_label("Data uncertainty").select_option(label="Normal")
    notebook.picture(other_than=switched)
    chosen = "fit = widget.calibration; print(fit.agreement, fit.data.kind)"
    assert notebook.run(chosen) == "MeanError(0.02013) normal"
    assert notebook.image.count() == 1
    assert notebook.widget.bounding_box()["width"] <= 800
    notebook.screenshot("switched")

    last = notebook.picture()
    notebook.command("docmanager:save")
    notebook.page.evaluate("async () => jupyterapp.shell.currentWidget.sessionContext.shutdown()")
    saved = nbformat.read(workbook / "notebooks" / "08_discussion.ipynb", 4)
    saved.metadata.kernelspec.name = "none that exists"
    nbformat.write(saved, workbook / "notebooks" / "reopened.ipynb")
    page.goto(f"{lab[0]}/lab/workspaces/reopened/tree/notebooks/reopened.ipynb?token={lab[1]}")
    script = """last => [...document.querySelectorAll(".jp-OutputArea img")].some(image => {
        const canvas = document.createElement("canvas");
        [canvas.width, canvas.height] = [image.naturalWidth, image.naturalHeight];
        if (!image.naturalWidth) return false;
        canvas.getContext("2d").drawImage(image, 0, 0);
        return canvas.toDataURL() == last;
    })"""
    page.wait_for_function(script, arg=last, polling=500)


def test_the_saved_page_works_offline_by_mouse_and_keyboard(page, tmp_path):
    name = "<i>a</i></script>"
    data = bvm.Data.certain([0, 1], [0.4, 0.6])  # so that Z = 2ε − 0.2
    problem = lambda x, **p: p[name] + 0 * x, data, {name: stats.uniform()}, bvm.Within(0.2)
    bvm.explore(*problem, tolerances=(0.01, 0.4), seed=0).save(tmp_path / "page.html")
    requests, errors = [], []
    page.context.set_offline(True)
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((tmp_path / "page.html").as_uri())
    slider, status = page.get_by_label("Tolerance ε"), page.get_by_role("status")
    assert "at ε = 0.2." in status.inner_text() and f"{name} = 0." in status.inner_text()
    first, height = page.get_by_role("img").screenshot(), page.locator("main").bounding_box()

    track = slider.bounding_box()
    slider.hover()
    page.mouse.down()
    page.mouse.move(track["x"] + 0.1 * track["width"], track["y"], steps=5)
    page.mouse.up()
    assert "Nothing agrees" in status.inner_text() and "tolerance is 0.1." in status.inner_text()
    assert page.get_by_role("img").screenshot() != first
    assert page.locator("main").bounding_box() == height

    page.reload()
    page.keyboard.press("Tab")
    for key, eps in ("ArrowRight", 0.21), ("End", 0.4), ("ArrowLeft", 0.39):
        page.keyboard.press(key)
        assert slider.get_attribute("aria-valuetext") == str(eps)
        evidence = float(re.search(r"is Z = (\S+)", status.inner_text())[1])
        assert evidence == pytest.approx(2 * eps - 0.2, rel=0.1)
    page.keyboard.press("Home")
    assert "Nothing agrees at ε = 0.01." in status.inner_text()
    assert page.evaluate("[...document.images].every(image => image.naturalWidth == 780)")
    assert {url.partition(":")[0] for url in requests} <= {"file", "data"} and not errors


def test_a_fast_drag_skips_values_and_an_error_is_shown(page, lab):
    notebook = Notebook(page, lab, "slow")
    started = time.monotonic()
    notebook.drag(1.02, steps=60)
    dragged = time.monotonic() - started
    notebook.wait_for("at ε = 5e-09.")
    frames = json.loads(notebook.run("widget.calibration; print(frames)"))
    # A frame takes half a second, so replaying the drag would draw many more than this.
    assert frames[-1] == 5e-9 and len(frames) <= dragged / 0.5 + 3

    notebook.type(8e-09)  # beyond the slider's end, which follows
    assert notebook.run("print(widget.calibration.agreement)") == "Within(8e-09)"
    notebook.drag(0.5)
    notebook.wait_for("at ε = 4.")

    notebook.run("broken = True")
    notebook.widget.get_by_label("Agreement means").select_option(index=2)
    notebook.wait_for("<b>no licence</b>")
    assert "no licence" in notebook.run("widget.calibration")
