"""The widget's picture. The background is drawn once, and each frame is blitted onto it.

The figure is made without pyplot, so figures do not pile up in a notebook. rcParams are left
alone, since a frame may be drawn on another thread while a cell runs.
"""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from numpy.typing import ArrayLike
from PIL import Image

from bvmlib._checks import Array
from bvmlib._plots import envelopes, marginals, style
from bvmlib._plots.evidence import draw_evidence
from bvmlib._tasks.pictures import points_of

if TYPE_CHECKING:
    from .sweeps import Frame, SweepView

WIDTH, HEIGHT, DPI = 780, 480, 90
DOTS = 1000


class AxisLabels(NamedTuple):
    x: str  # empty for the data's own name, as is y
    y: str
    parameters: dict[str, str]


class Picture:
    """One sweep, drawn for one `output` and at most two `parameters`."""

    def __init__(
        self, view: SweepView, output: int, parameters: list[str], labels: AxisLabels
    ) -> None:
        self.view, self.output, self.parameters = view, output, parameters
        self.figure = Figure(figsize=(WIDTH / DPI, HEIGHT / DPI), dpi=DPI)
        self.figure.set_layout_engine("none")  # whatever rcParams ask for
        self.canvas = FigureCanvasAgg(self.figure)
        self.moving: dict[str, Any] = {}
        # Legends for when something agrees and when nothing does, so that none names absent marks.
        self.legends: dict[bool, list[Legend]] = {True: [], False: []}
        self._agrees = True
        # Fixed places: no layout to solve, and nothing shifts when the rule is switched.
        self.response = self.figure.add_axes((0.085, 0.1, 0.47, 0.74))
        self.posterior = self.figure.add_axes((0.675, 0.61, 0.305, 0.325))
        self.evidence = self.figure.add_axes((0.675, 0.1, 0.305, 0.325))
        self._set_up_response(labels)
        self._set_up_posterior(labels)
        self._set_up_evidence()
        for ax in self.figure.axes:
            ax.spines[["top", "right"]].set_visible(False)
            ax.tick_params(labelsize=9)
            for axis in (ax.xaxis, ax.yaxis):
                axis.label.set_fontsize(10)
            ax.set_autoscale_on(False)
        for name, artist in self.moving.items():
            artist.set(animated=True, gid=name)
        self.canvas.draw()
        bare, self._backgrounds = self.canvas.copy_from_bbox(self.figure.bbox), {}
        for agrees, legends in self.legends.items():
            self.canvas.restore_region(bare)
            for legend in legends:
                self.figure.draw_artist(legend)
            self._backgrounds[agrees] = self.canvas.copy_from_bbox(self.figure.bbox)

    def show(self, frame: Frame) -> None:
        """Put a frame's numbers into the moving artists."""
        for artist in self.moving.values():
            artist.set_visible(False)
        self._show_response(frame)
        self._show_posterior(frame)
        self._agrees = frame.fit is not None or not self.view.can_fail
        for agrees, legends in self.legends.items():
            for legend in legends:
                legend.set_visible(agrees == self._agrees)
        self._line("now", [frame.eps] * 2, self.evidence.get_ylim())
        if frame.fit is not None:
            self._line("z", [frame.eps], [frame.fit.log_evidence])

    def render(self) -> bytes:
        self.canvas.restore_region(self._backgrounds[self._agrees])
        for artist in self.moving.values():
            self.figure.draw_artist(artist)
        return self.png()

    def png(self) -> bytes:
        file = io.BytesIO()
        pixels = Image.fromarray(np.asarray(self.canvas.buffer_rgba())).convert("RGB")
        pixels.save(file, "png", compress_level=1)
        return file.getvalue()

    def _add(self, name: str, ax: Axes, *marks: str, **look: Any) -> Artist:
        (self.moving[name],) = ax.plot([], [], *marks, **look)
        return self.moving[name]

    def _add_legends(
        self, ax: Axes, agreeing: Sequence[Artist], blocked: Sequence[Artist], columns: int
    ) -> None:
        for agrees, handles in (True, agreeing), (False, blocked):
            legend = _legend(ax, handles, columns)
            legend.set_animated(True)
            self.legends[agrees].append(legend)

    def _line(self, name: str, x: ArrayLike, y: ArrayLike) -> None:
        self.moving[name].set(data=(x, y), visible=True)

    def _column(self, values: Array) -> Array:
        return envelopes.columns(values)[:, self.output]

    def _set_up_response(self, labels: AxisLabels) -> None:
        ax, view, data = self.response, self.view, self.view.data
        self._at_data = envelopes.positions(data.x)
        self._order = np.argsort(envelopes.positions(view.x), kind="stable")
        self._at_curve = envelopes.positions(view.x)[self._order]
        self._joined = envelopes.has_one_input(view.x) and np.ptp(self._at_curve) > 0
        few = len(data) <= 30

        legend: list[Artist] = []
        for rank, level in reversed(list(enumerate(view.levels))):
            colour = envelopes.shade(rank, len(view.levels))
            if self._joined:
                self.moving[f"band{rank}"] = ax.add_patch(Polygon([(0, 0)], color=colour, lw=0))
            else:
                width = min(18, 300 / len(data))
                self._add(f"band{rank}", ax, color=colour, lw=width, solid_capstyle="butt")
            legend.insert(0, Patch(color=colour, label=f"{100 * level:.3g} % envelope"))
        look: dict[str, Any] = {"color": style.TOLERANCE, "solid_capstyle": "butt"}
        bars = self._add("tolerance", ax, lw=5 if few else 1.5, alpha=0.7 if few else 0.5, **look)
        self._add("uncertainty", ax, color=style.DATA, lw=0.9, alpha=0.9 if few else 0.25)
        self._add("centre", ax, "-" if self._joined else "_", color=style.POSTERIOR, lw=1.6)
        dashes = "--" if self._joined else "_"
        best = self._add("best", ax, dashes, color=style.BLOCKING, lw=1.4, label="Closest curve")
        self._points = points_of(data)
        self._bars, label = self._points.bars or (data.y, data.y), self._points.label
        size = envelopes.marker_size(len(data))
        points = self._add("data", ax, "o", color=style.DATA, ms=size, label=label)
        look = {"color": style.BLOCKING, "mfc": "none", "mew": 1.8, "ms": 13 if few else 8}
        rings = self._add("blocking", ax, "o", label="Blocks agreement", **look)
        look = {"color": style.BLOCKING, "size": 13, "weight": "bold", "transform": ax.transAxes}
        self.moving["verdict"] = ax.text(0.5, 0.95, "", ha="center", **look)

        bars.set_label("Tolerance ± ε")
        shown = [points, bars] if view.widest.half_widths is not None else [points]
        self._limits = envelopes.draw_limits(ax, self._points, self.output)
        self.moving |= {f"limits{i}": line for i, line in enumerate(self._limits)}
        shown += self._limits
        self._add_legends(ax, [*shown, *legend], [*shown, best, rings], 2 + len(shown) // 3)
        ends = [*self._bars, *(edge for band in view.widest.bands for edge in band)]
        if view.closest_curve is not None:
            ends.append(view.closest_curve)
        drawn = np.concatenate([self._column(end) for end in ends])
        gates = np.ravel([self._column(end) for end in self._tolerance_bars(view.widest)])
        if np.nanmin(drawn) >= 0:  # a wide tolerance must not spend the axis on negative values
            gates = gates.clip(0)
        ax.set_xlim(_limits(self._at_data))
        ax.set_ylim(_limits(np.append(drawn, gates)))
        ax.set_xlabel(labels.x)
        ax.set_ylabel(labels.y)
        envelopes.label_axes(ax, self._points, self.output)
        ax.ticklabel_format(scilimits=(-3, 5))

    def _tolerance_bars(self, frame: Frame) -> list[Array]:
        """The low and high ends of the bars: ± ε around each point, or around its bounds."""
        data = self.view.data
        if frame.half_widths is None:
            return []
        low, high = data.interval(1) if data.kind == "uniform" else (data.y, data.y)
        # A censored value gets a bar on one side only.
        sides = self._points.sides.reshape(data.y.shape)
        return [low - frame.half_widths * (sides >= 0), high + frame.half_widths * (sides <= 0)]

    def _show_response(self, frame: Frame) -> None:
        data, where = self.view.data, self._at_curve
        plain = self._column(self._points.sides) == 0
        self._line("data", self._at_data[plain], self._column(data.y)[plain])
        for line in self._limits:
            line.set_visible(True)
        if self._points.bars:
            self._line(
                "uncertainty", *_vertical_bars(self._at_data, *map(self._column, self._bars))
            )
        if ends := self._tolerance_bars(frame):
            self._line("tolerance", *_vertical_bars(self._at_data, *map(self._column, ends)))
        if frame.mean is None:
            self.moving["verdict"].set(text=frame.verdict, visible=True)
            rows = list(frame.blocking)
            self._line("blocking", self._at_data[rows], self._column(data.y)[rows])
            if self.view.closest_curve is not None:
                self._line("best", where, self._column(self.view.closest_curve)[self._order])
            return
        self._line("centre", where, self._column(frame.mean)[self._order])
        for rank, band in enumerate(frame.bands):
            low, high = (self._column(edge)[self._order] for edge in band)
            if self._joined:
                outline = np.column_stack([np.r_[where, where[::-1]], np.r_[low, high[::-1]]])
                outline = outline[np.isfinite(outline[:, 1])]
                self.moving[f"band{rank}"].set(xy=outline, visible=True)
            else:
                self._line(f"band{rank}", *_vertical_bars(where, low, high))

    def _set_up_posterior(self, labels: AxisLabels) -> None:
        ax, names = self.posterior, self.parameters
        windows = [self._window(name) for name in names]
        edges = [np.linspace(*window, 61) for window in windows]
        masses = self.view.cache.prior_masses(names, edges)
        if len(names) == 1:
            # The scale follows the posterior's peak, so the prior is redrawn in each frame too.
            self._prior_histogram = masses / np.diff(edges[0]), edges[0]
            for name, colour in ("prior", style.PRIOR), ("draws", style.POSTERIOR):
                fill = to_rgba(colour, marginals.OPACITY)
                self.moving[name] = ax.stairs([0], fill=True, fc=fill, ec=colour, lw=1)
            ax.set(ylim=(0, 1.05), yticks=[], ylabel="Density")
        else:
            greys = [to_rgba(style.PRIOR, 0), to_rgba(style.PRIOR, 0.55)]
            look: dict[str, Any] = {"cmap": LinearSegmentedColormap.from_list("prior", greys)}
            look |= {"extent": (*windows[0], *windows[1]), "origin": "lower", "aspect": "auto"}
            ax.imshow(masses.T, vmin=0, vmax=masses.max() or 1, gid="prior", **look)
            self._add("draws", ax, "o", color=style.POSTERIOR, ms=2.2, mew=0, alpha=0.5)
            ax.set(ylim=windows[1], ylabel=labels.parameters[names[1]])
        ax.set(xlim=windows[0], xlabel=labels.parameters[names[0]])
        ax.locator_params(nbins=5)
        ax.ticklabel_format(scilimits=(-3, 5))
        best = self._add("closest", ax, "X", color=style.BLOCKING, ms=8, mew=0, label="Closest")
        prior = Patch(color=style.PRIOR, alpha=0.45, lw=0, label="Prior")
        posterior = Line2D([], [], ls="", marker="o", color=style.POSTERIOR, label="Posterior")
        self._add_legends(ax, [prior, posterior], [prior, best], 2)

    def _window(self, name: str) -> tuple[float, float]:
        """Limits that hold every posterior, and as much of the prior as leaves them visible."""
        ends = [
            end
            for draws in self.view.end_samples
            for end in marginals.plot_range(draws[name].to_numpy(float))
        ]
        if self.view.can_fail:
            ends.append(self.view.closest[name])
        low, high = min(ends), max(ends)
        first, last = self.view.cache.prior_span(name)
        extension = 1.5 * (high - low)
        return _limits(
            np.array([low, high, *np.clip([first, last], low - extension, high + extension)])
        )

    def _show_posterior(self, frame: Frame) -> None:
        closest = [self.view.closest[name] for name in self.parameters]
        if len(self.parameters) == 1:
            self._show_densities(frame)
            closest.append(0.05)  # the marker's height, just above the axis
        elif frame.fit is not None:
            self._line("draws", *frame.fit.samples[self.parameters].to_numpy(float)[:DOTS].T)
        if frame.fit is None and self.view.can_fail:
            self._line("closest", closest[:1], closest[1:])

    def _show_densities(self, frame: Frame) -> None:
        """Draw one parameter's prior and posterior, both in units of the higher peak."""
        histograms = {"prior": self._prior_histogram}
        if frame.fit is not None:
            draws = frame.fit.samples[self.parameters[0]].to_numpy(float)
            counts, edges = np.histogram(draws, marginals.BINS, marginals.plot_range(draws))
            histograms["draws"] = counts / (len(draws) * np.diff(edges)), edges
        peak = max(density.max() for density, _ in histograms.values()) or 1
        for name, (density, edges) in histograms.items():
            self.moving[name].set_data(density / peak, edges)
            self.moving[name].set_visible(True)

    def _set_up_evidence(self) -> None:
        ax, view = self.evidence, self.view
        names = ["tolerance", "log_evidence", "log_evidence_error", "reliable"]
        tolerances, log_evidence, errors, reliable = view.sweep.table[names].to_numpy(float).T
        draw_evidence(ax, tolerances, log_evidence, errors, reliable, view.threshold)
        ax.lines[0].set(marker="", label="_Z")
        ax.set_xlim(
            _limits(np.array([view.range.low, view.range.high, view.threshold or np.nan]), 0.03)
        )
        ax.locator_params(axis="x", nbins=5)
        ax.ticklabel_format(axis="x", scilimits=(-3, 5))
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, high - 0.5), high)
        self._add("now", ax, color=style.TOLERANCE, lw=2, label="Current ε")
        self._add("z", ax, "o", color=style.TOLERANCE, mec=style.DATA, ms=7)
        _legend(ax, ax.get_legend_handles_labels()[0][::-1], 2)


def _legend(ax: Axes, handles: Sequence[Artist], columns: int) -> Legend:
    """Above the axes, where nothing that moves can cover it."""
    look: dict[str, Any] = {"fontsize": 9, "frameon": False, "borderaxespad": 0.2}
    look |= {"handlelength": 1.4, "handletextpad": 0.5, "columnspacing": 1.2}
    look |= {"ncols": columns, "loc": "lower right", "bbox_to_anchor": (1, 1)}
    legend = Legend(ax, handles, [str(handle.get_label()) for handle in handles], **look)
    ax.add_artist(legend).set_clip_on(False)
    return legend


def _limits(values: Array, margin: float = 0.05) -> tuple[float, float]:
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    padding = margin * (high - low) or 0.5 * abs(low) or 1.0
    return low - padding, high + padding


def _vertical_bars(x: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Vertical bars as one broken line, which draws faster than a collection."""
    return np.repeat(x, 3), np.column_stack([low, high, np.full(len(x), np.nan)]).ravel()
