"""The widget's controls, and what happens when one of them changes."""

import base64
import itertools
import math
import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets as widgets
from IPython.display import DisplayHandle, display
from traitlets import Bunch

from bvmlib._files import write_together
from bvmlib._method.data.data import layout_of
from bvmlib._tasks.calibration import Calibration
from bvmlib._tasks.sweep import Sweep

from . import choices, status
from .page import as_page
from .picture import HEIGHT, WIDTH, AxisLabels, Picture
from .sweeps import SweepCache

SIZE = {"image/png": {"width": WIDTH, "height": HEIGHT}}  # so that the page does not jump
SAVED_DPI = 200


class Explorer(widgets.VBox):  # type: ignore[misc]  # ipywidgets has no type hints
    """The tolerance widget. Made by `explore`."""

    def __init__(self, cache: SweepCache, labels: AxisLabels) -> None:
        self._cache, self._labels = cache, labels
        self._view = cache.view(cache.first_choice)
        self._eps = self._view.start
        self._picture = Picture(self._view, 0, cache.free[:2], labels)
        self._choice = cache.first_choice
        self._error: Exception | None = None
        self._stale = self._dragged = False
        self._shown: list[DisplayHandle] = []  # a handle on each picture that a notebook holds
        self._drawing = threading.RLock()
        self._busy = False
        self._echo = threading.local()  # .on while this thread sets one control from another
        super().__init__(self._build(), layout={"max_width": f"{WIDTH}px"})
        self._box.observe(self._on_box, "value")
        for control in (self._rule, self._uncertainty, self._size, self._output, *self._axes):
            control.observe(self._refresh, "value")
        self._refresh()

    @property
    def tolerance(self) -> float:
        """The current ε. Setting it moves the slider."""
        return self._eps

    @tolerance.setter
    def tolerance(self, eps: float) -> None:
        self._eps, self._dragged = _positive(eps), False
        self._refresh()

    @property
    def sweep(self) -> Sweep:
        """The sweep for the chosen rule and uncertainty."""
        with self._settled():
            return self._view.sweep

    @property
    def calibration(self) -> Calibration:
        """The calibration on show. Below the threshold this raises `NoAgreementError`."""
        with self._settled():
            return self._view.sweep.at(self._eps)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the picture on show, or the slider as one page that needs no kernel or network.

        Args:
            path: Its suffix chooses: .html for the page, or a format such as .png or .pdf.
        """
        path = Path(path).expanduser()
        with self._settled():
            if path.suffix.lower() in (".html", ".htm"):
                page = as_page(Picture(*self._picture.subject, self._labels), self._eps).encode()
                write_together({path: lambda draft: draft.write_bytes(page)})
            else:
                path = path if path.suffix else path.with_suffix(".png")
                write_together({path: partial(self._picture.figure.savefig, dpi=SAVED_DPI)})

    def __repr__(self) -> str:
        return "Tolerance widget: run this cell in JupyterLab to move its slider."

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        # A viewer with no widgets falls back on the picture.
        return (
            super()._repr_mimebundle_(**options) | self._image_bundle() | {"text/plain": repr(self)}
        )

    def _ipython_display_(self) -> None:
        """The picture is an ordinary output, since a saved widget reopens as an error message."""
        controls = widgets.VBox(self.children[:-1], layout=self.layout)
        display(controls._repr_mimebundle_() | {"text/plain": repr(self)}, raw=True)
        handle = display(self._image_bundle(), metadata=SIZE, raw=True, display_id=True)
        self._shown += filter(None, [handle])  # there is none outside IPython

    def _image_bundle(self) -> dict[str, str]:
        picture = base64.b64encode(self._image.value).decode()
        return {"image/png": picture, "text/plain": "The widget's picture"}

    @contextmanager
    def _settled(self) -> Iterator[None]:
        """Wait for a move that is under way on another thread, and raise any error from it."""
        with self._drawing:
            if self._error is not None:
                raise self._error
            yield

    def _on_save(self, _: object) -> None:
        stem = f"tolerance-{self._eps:g}"
        path, numbers = Path(f"{stem}.png"), itertools.count(2)
        while path.exists():
            path = Path(f"{stem}-{next(numbers)}.png")
        try:
            self.save(path)
            self._set_status(f"Saved {path.resolve()}")
        except Exception as error:  # a front end hides what a callback raises
            self._set_status(f"The picture was not saved: {error}", alarm=True)

    def _build(self) -> list[widgets.Widget]:
        cache = self._cache

        def menu(name: str, texts: Iterable[str], **options: Any) -> widgets.Dropdown:
            pairs = [(text, index) for index, text in enumerate(texts)]
            return _control(widgets.Dropdown, name, "max-content", options=pairs, **options)

        self._slider = self._new_slider(self._view.range, self._eps)
        self._box = _control(widgets.FloatText, "Type ε", "170px")
        self._rule = menu("Agreement means", map(choices.rule_label, cache.rules))
        kinds = choices.uncertainties_on_offer(cache.data)
        self._uncertainty = _control(
            widgets.Dropdown, "Data uncertainty", "max-content", options=kinds
        )
        size = cache.first_choice.size
        self._size = _control(widgets.FloatText, "Its σ or half-width", "230px", value=size)
        self._size.step = choices.round_down(size / 10)
        outputs = layout_of(cache.data).y_labels
        self._output = menu("Plot output", outputs)
        self._axes = [
            menu(name, cache.free, value=index)
            for index, name in enumerate(["Plot parameter", "against"][: len(cache.free)])
        ]
        menus = [self._rule, self._uncertainty, self._size]
        if len(outputs) > 1:
            menus.append(self._output)
        if len(cache.free) > 2:
            menus += self._axes

        # Neither of these changes its size, so the page does not jump during a drag.
        self._status = widgets.HTML(layout={"height": "9.2em", "overflow": "auto"})
        self._image = widgets.Image(format="png", width=WIDTH, height=HEIGHT)
        self._image.layout = widgets.Layout(max_width="100%", height="auto", margin="0")
        wrap = {"flex_flow": "row wrap", "grid_gap": "0 12px"}
        self._save = widgets.Button(description="Save picture", layout={"width": "max-content"})
        self._save.on_click(self._on_save)
        self._row = widgets.HBox([self._slider, self._box, self._save], layout=wrap)
        return [widgets.HBox(menus, layout=wrap), self._row, self._status, self._image]

    def _new_slider(self, span: choices.Range, eps: float) -> widgets.FloatSlider:
        options = {"min": span.low, "max": span.high, "step": span.step, "value": span.snap(eps)}
        slider = _control(widgets.FloatSlider, "Tolerance ε", "", readout=False, **options)
        slider.observe(self._on_slider, "value")
        return slider

    def _on_slider(self, change: Bunch) -> None:
        # The browser sends a position back with other rounding, which must not undo a typed value.
        moved = abs(change.new - change.old) > 1e-3 * self._slider.step
        if moved and not getattr(self._echo, "on", False):
            self._eps, self._dragged = choices.tidy(change.new), True
            self._refresh()

    def _on_box(self, change: Bunch) -> None:
        if not getattr(self._echo, "on", False):
            self._eps, self._dragged = change.new, False
            self._refresh()

    def _refresh(self, _: object = None) -> None:
        """Draw the latest state. Changes that arrive meanwhile are merged into one more frame."""
        self._stale = True
        while self._stale and not self._busy:
            with self._drawing:
                self._busy = True
                try:
                    if self._stale:
                        self._stale, self._error = False, None
                        self._draw()
                except Exception as error:
                    # A front end hides what a callback raises, so show it as well.
                    self._error = error
                    self._set_status(f"{type(error).__name__}: {error}", alarm=True)
                    self._image.layout.visibility = "hidden"
                    for handle in self._shown:
                        handle.update({"text/plain": ""}, raw=True)
                    if not self._stale:
                        raise
                finally:
                    self._busy = False

    def _draw(self) -> None:
        choice = choices.Choice(self._rule.value, self._uncertainty.value, self._size.value)
        self._size.disabled = not choice.uncertainty.has_size
        eps = _positive(self._eps)
        # A typed value may return to the usual range, but the slider must not change under a drag.
        if not (self._dragged and choice == self._choice):
            self._view, self._choice = self._cache.view(choice, eps, self._set_status), choice
        view = self._view

        names = list(dict.fromkeys(self._cache.free[menu.value] for menu in self._axes))
        subject = view, self._output.value, names
        if subject != self._picture.subject:
            self._picture = Picture(*subject, self._labels)
            self._place_slider(view.range, eps)
        frame = view.frame(eps)
        said = status.describe(frame, view)
        self._picture.show(frame, said)
        self._image.value = self._picture.png()
        self._image.layout.visibility = "visible"
        for handle in self._shown:
            handle.update(self._image_bundle(), metadata=SIZE, raw=True)
        self._status.value = said.html()
        if not self._stale:
            self._place_slider(view.range, eps)

    def _place_slider(self, span: choices.Range, eps: float) -> None:
        self._echo.on = True
        try:
            slider = self._slider
            if (slider.min, slider.max, slider.step) != span:
                # Given a new range, a slider in the browser reports moves that nobody made.
                old, slider = slider, self._new_slider(span, eps)
                self._slider, self._row.children = slider, (slider, *self._row.children[1:])
                old.close()
            self._box.step = span.step
            # Left alone during a drag, or the handle would jump back under the pointer.
            if choices.tidy(slider.value) != eps:
                slider.value = span.snap(eps)
            self._box.value = eps
        finally:
            self._echo.on = False

    def _set_status(self, headline: str, alarm: bool = False) -> None:
        self._status.value = status.Status(headline, alarm).html()


def _control(kind: type[widgets.Widget], name: str, width: str, **options: Any) -> widgets.Widget:
    layout = {"width": width} if width else {"flex": "1 1 300px"}
    return kind(description=name, style={"description_width": "initial"}, layout=layout, **options)


def _positive(eps: float) -> float:
    if not 0 < eps < math.inf:
        raise ValueError(f"The tolerance must be a number above 0, not {eps!r}")
    return float(eps)
