"""The widget's picture. The axes are drawn once, and each frame's marks are blitted onto them.

The figure is made without pyplot, so figures do not pile up in a notebook. rcParams are left
alone, since a frame may be drawn on another thread while a cell runs.
"""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import StepPatch
from PIL import Image

from bvmlib._checks import Array
from bvmlib._errors import NoAgreementError
from bvmlib._method.result import columns_of
from bvmlib._plots import envelopes, marginals, style
from bvmlib._plots.envelopes import columns, positions
from bvmlib._tasks.pictures import points_of

from .status import Status
from .sweeps import Frame, SweepView

WIDTH, HEIGHT, DPI = 780, 480, 90
DOTS = 1000
THIN = 0.25  # the residuals get a panel if they, and the gates, span less than this share of y


class AxisLabels(NamedTuple):
    x: str  # empty for the data's own name, as is y
    y: str
    parameters: dict[str, str]


class Picture:
    """One sweep, drawn for one `output` and at most two `parameters`."""

    def __init__(
        self, view: SweepView, output: int, parameters: list[str], labels: AxisLabels
    ) -> None:
        self.subject = self.view, self.output, self.parameters = view, output, parameters
        self._points, self._engine = points_of(view.data), view.cache.engine
        self.figure = Figure(figsize=(WIDTH / DPI, HEIGHT / DPI), dpi=DPI)
        # Fixed places: no layout to solve, and nothing shifts when the rule is switched.
        self.figure.set_layout_engine("none")
        self.canvas = FigureCanvasAgg(self.figure)
        self._set_up_response(labels)
        self._set_up_posterior(labels)
        self._set_up_evidence()
        for ax in self.figure.axes:
            ax.spines[["top", "right"]].set_visible(False)
            ax.tick_params(labelsize=9)
            ax.set_autoscale_on(False)
        self.figure.text(0.98, 0.925, "Z depends on the priors' width", ha="right", size=9)
        self._verdict = self.figure.text(0.02, 0.96, "", size=11, weight="bold")
        self._numbers = self.figure.text(0.98, 0.96, "", size=11, ha="right")
        self.canvas.draw()
        self._bare = self.canvas.copy_from_bbox(self.figure.bbox)
        self._words: list[str] = []
        self._fixed = _marks(self.figure)
        envelopes.draw_points(self.response, self._points, output)  # blitted, to lie over the bands
        self._kept = _marks(self.figure)

    def show(self, frame: Frame, said: Status) -> None:
        """Replace the last frame's marks with those of this one."""
        for mark in _marks(self.figure, self._kept):
            mark.remove()
        if self.residuals is self.response:
            self._draw_fit(self.response, frame, 0 * frame.curve)
        else:
            self._draw_fit(self.response, frame._replace(gates=(), bands={}), 0 * frame.curve)
            self._draw_fit(self.residuals, frame, frame.curve)
        self._draw_posterior(frame)
        log_evidence = [] if isinstance(frame.fit, NoAgreementError) else [frame.fit.log_evidence]
        y = [*self.evidence.get_ylim(), *log_evidence]  # a line across the axes, with a dot at Z
        look: dict[str, Any] = {"color": style.TOLERANCE, "lw": 2, "marker": "o", "mec": style.DATA}
        now = Line2D([frame.eps] * len(y), y, markevery=slice(2, None), gid="now", **look)
        self.evidence.add_artist(now)
        self._verdict.set(text=said.verdict, color=style.BLOCKING if said.alarm else style.DATA)
        self._numbers.set_text(said.numbers)

    def pixels(self) -> Image.Image:
        marks = _marks(self.figure, self._fixed)
        # Text is slow to draw, so the verdict and legends stay in the background until they change.
        words = [self._verdict.get_text(), *(str(mark.get_label()) for mark in marks)]
        words = [word for word in words if not word.startswith("_")]
        if words != self._words:
            self.canvas.restore_region(self._bare)
            self.figure.draw_artist(self._verdict)
            self.figure.draw_artist(_legend(self.response, self.residuals, 3, gap=1.3))
            self.figure.draw_artist(_legend(self.posterior, self.posterior, 2))
            self._background, self._words = self.canvas.copy_from_bbox(self.figure.bbox), words
        self.canvas.restore_region(self._background)
        for artist in *sorted(marks, key=Artist.get_zorder), self._numbers:
            self.figure.draw_artist(artist)
        return Image.fromarray(np.asarray(self.canvas.buffer_rgba())).convert("RGB")

    def png(self) -> bytes:
        file = io.BytesIO()
        self.pixels().save(file, "png", compress_level=1)
        return file.getvalue()

    def _set_up_response(self, labels: AxisLabels) -> None:
        """If the gates and envelopes would be too thin to see, they go in a panel of residuals."""
        ends = self.view.ends
        whole = np.concatenate([self._heights(end, 0 * end.curve) for end in ends])
        residuals = np.concatenate([self._heights(end, end.curve) for end in ends])
        if np.ptp(residuals) < THIN * np.ptp(whole):
            self.response = self.figure.add_axes((0.1, 0.56, 0.455, 0.24))
            self.residuals = self.figure.add_axes((0.1, 0.1, 0.455, 0.41), sharex=self.response)
            self.residuals.set(ylim=_limits(residuals), ylabel="Residual")
            self.response.tick_params(labelbottom=False)
        else:
            self.response = self.residuals = self.figure.add_axes((0.1, 0.1, 0.455, 0.7))
        self.response.set(xlim=_limits(positions(self._points.x)), ylim=_limits(whole))
        self.response.set_ylabel(labels.y or style.plain(self._points.y_labels[self.output]))
        self.residuals.set_xlabel(labels.x)
        envelopes.label_axes(self.residuals, self._points, self.output)
        for ax in self.response, self.residuals:
            ax.ticklabel_format(scilimits=(-3, 5))

    def _heights(self, frame: Frame, baseline: Array) -> Array:
        """Every finite height above the `baseline` at which this frame has a mark."""
        at_data = [self._points.y, *self._points.bars, *frame.gates]
        at_curve = [frame.curve, *(edge for band in frame.bands.values() for edge in band)]
        marks = [columns(values) - columns(baseline)[self._engine.at_data] for values in at_data]
        marks += [columns(values - baseline) for values in at_curve]
        heights = np.concatenate(marks)[:, self.output]
        return heights[np.isfinite(heights)]

    def _draw_fit(self, ax: Axes, frame: Frame, baseline: Array) -> None:
        """Draw the gates, envelopes and curve, and any residuals, all minus the `baseline`."""
        x, output, offset = self._engine.x, self.output, columns(baseline)[self._engine.at_data]
        y, *bars = (values - offset for values in (self._points.y, *self._points.bars))
        points = self._points._replace(y=y, bars=tuple(bars))
        if ax is not self.response:
            envelopes.draw_points(ax, points, output)
        if frame.gates:
            low, high = ((columns(end) - offset)[:, output] for end in frame.gates)
            envelopes.draw_gates(ax, points.x, low, high)
        curve = columns(frame.curve - baseline)[:, output]
        if not isinstance(frame.fit, NoAgreementError):
            envelopes.draw_curve(ax, x, curve, style.POSTERIOR, "Mean response")
            bands = {
                f"{100 * level:.3g} % envelope": [edge - baseline for edge in band]
                for level, band in frame.bands.items()
            }
            envelopes.draw_bands(ax, x, bands, output)
            return
        envelopes.draw_curve(ax, x, curve, style.BLOCKING, "Closest curve")
        if rows := list(frame.fit.blocking):
            look: dict[str, Any] = {"color": style.BLOCKING, "mfc": "none", "mew": 1.8, "zorder": 5}
            look |= {"ms": 2 * envelopes.marker_size(len(y)) + 3, "label": "Blocks agreement"}
            ax.plot(positions(points.x)[rows], y[rows, output], "o", gid="blocking", **look)

    def _set_up_posterior(self, labels: AxisLabels) -> None:
        self.posterior = ax = self.figure.add_axes((0.675, 0.585, 0.305, 0.27))
        names = self.parameters
        windows = [self._window(name) for name in names]
        edges = [np.linspace(*window, 61) for window in windows]
        masses = self.view.cache.prior_masses(names, edges)
        if len(names) == 1:
            self._prior_histogram = masses / np.diff(edges[0]), edges[0]
            ax.set(ylim=(0, 1.05), yticks=[], ylabel="Density")
        else:
            greys = [to_rgba(style.PRIOR, 0), to_rgba(style.PRIOR, 0.55)]
            look: dict[str, Any] = {"cmap": LinearSegmentedColormap.from_list("prior", greys)}
            look |= {"extent": (*windows[0], *windows[1]), "origin": "lower", "aspect": "auto"}
            ax.imshow(masses.T, vmin=0, vmax=masses.max() or 1, **look)
            ax.fill_between([], [], color=style.PRIOR, alpha=0.45, lw=0, label="Prior")
            ax.set(ylim=windows[1], ylabel=labels.parameters[names[1]])
        ax.set(xlim=windows[0], xlabel=labels.parameters[names[0]])
        ax.locator_params(nbins=5)
        ax.ticklabel_format(scilimits=(-3, 5))

    def _window(self, name: str) -> tuple[float, float]:
        """Limits that hold every posterior, and as much of the prior as leaves them visible."""
        ends: list[float] = []
        for frame in self.view.ends:
            if isinstance(frame.fit, NoAgreementError):
                ends.append(self.view.closest.parameters[name])
            else:
                ends += marginals.plot_range(columns_of(frame.fit)[name])
        extension = 1.5 * (max(ends) - min(ends))
        prior = self.view.cache.prior_span(name).clip(min(ends) - extension, max(ends) + extension)
        return _limits(np.append(ends, prior))

    def _draw_posterior(self, frame: Frame) -> None:
        ax, names, draws = self.posterior, self.parameters, None
        if not isinstance(frame.fit, NoAgreementError):
            draws = [columns_of(frame.fit)[name] for name in names]
        if len(names) == 1:
            self._draw_densities(draws[0] if draws else None)
        elif draws:
            look: dict[str, Any] = {"color": style.POSTERIOR, "ms": 2.4, "mew": 0, "alpha": 0.5}
            ax.plot(draws[0][:DOTS], draws[1][:DOTS], "o", label="Posterior", gid="draws", **look)
        if draws is None:
            x, *others = (self.view.closest.parameters[name] for name in names)
            y = others[0] if others else 0.05  # just above the axis
            ax.plot(x, y, "X", color=style.BLOCKING, ms=8, mew=0, label="Closest")

    def _draw_densities(self, draws: Array | None) -> None:
        """Draw one parameter's prior and posterior, both in units of the higher peak."""
        layers = [("Prior", style.PRIOR, *self._prior_histogram)]
        if draws is not None:
            counts, edges = np.histogram(draws, marginals.BINS, marginals.plot_range(draws))
            density = counts / (len(draws) * np.diff(edges))
            layers.append(("Posterior", style.POSTERIOR, density, edges))
        peak = max(density.max() for _, _, density, _ in layers) or 1
        for name, colour, density, edges in layers:
            look: dict[str, Any] = {"fc": to_rgba(colour, marginals.OPACITY), "ec": colour}
            steps = StepPatch(density / peak, edges, label=name, gid=name.lower(), **look)
            self.posterior.add_artist(steps)

    def _set_up_evidence(self) -> None:
        self.evidence = ax = self.figure.add_axes((0.675, 0.1, 0.305, 0.31))
        view, span = self.view, self.view.range
        view.sweep.plot(ax)
        ax.lines[0].set(marker="", label="_Z")
        ax.set_xscale("linear")  # as the slider is
        ax.set_xlim(_limits(np.array([span.low, span.high, view.threshold or span.low])))
        ax.locator_params(axis="x", nbins=5)
        ax.ticklabel_format(axis="x", scilimits=(-3, 5))
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, high - 0.5), high)
        ax.plot([], [], color=style.TOLERANCE, lw=2, label="Current ε")
        _legend(ax, ax, 2)


def _marks(figure: Figure, but: Sequence[Artist] = ()) -> list[Artist]:
    return [mark for ax in figure.axes for mark in (*ax.patches, *ax.lines) if mark not in but]


def _legend(ax: Axes, marked: Axes, count: int, gap: float = 0.2) -> Artist:
    """Name the marks of `marked` in `count` columns above `ax`, where nothing can cover them."""
    look: dict[str, Any] = {"fontsize": 9, "frameon": False, "borderaxespad": gap}
    look |= {"handlelength": 1.4, "handletextpad": 0.5, "columnspacing": 1.2}
    look |= {"ncols": count, "loc": "lower right", "bbox_to_anchor": (1, 1)}
    return ax.legend(*marked.get_legend_handles_labels(), **look)


def _limits(values: Array) -> tuple[float, float]:
    low, high = values.min(), values.max()
    padding = 0.05 * (high - low) or 0.5 * abs(low) or 1.0
    return low - padding, high + padding
