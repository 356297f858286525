"""Figures 1 to 5 of the paper. Figures 6 and 7 are a calibration's own plots."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bvmlib._method.data.data import Data
from bvmlib._plots.envelopes import shade
from bvmlib._tasks.calibration import Calibration

from ._general import DATA, MODEL, OTHER, TOLERANCE, gates, panels

Window = tuple[float, float, float, float]  # left, right, bottom, top

LINE_AXES = {"xlabel": "Input $x$", "ylabel": "Output $y$"}
GROWTH_AXES = {"xlabel": "Substrate $x$ (mg/L COD)", "ylabel": "Growth rate $y$ (1/h)"}
MONOD_AXES = {"xlabel": r"$\alpha_1$ (1/h)", "ylabel": r"$\alpha_2$ (mg/L COD)"}
MONOD_WINDOW = (0.1, 0.24, 38, 58)
MONOD_ZOOM = (0.002, 1.0)  # half the sides of the enlargement around least squares
SUBSTRATE = np.linspace(0, 400, 101)


def figure_1(normal: Data, bounded: Data, bayesian: Any, least_squares: Any) -> Figure:
    """A line through normal data, and one through the same points with bounds.

    Args:
        normal, bounded: The two kinds of data.
        bayesian, least_squares: The slope and intercept of the line for each.

    Returns:
        The Figure.

    Examples:
        >>> normal = bvm.Data.normal([1, 2], [1, 3], 0.2)
        >>> bounded = bvm.Data.uniform([1, 2], [0.6, 2.6], [1.4, 3.4])
        >>> figure = draw.figure_1(normal, bounded, [1, 0], [1, 0.5])
    """
    figure, (left, right) = panels(1, 2, (8.5, 3.6), sharey=True)
    ends, across = np.array([normal.x.min() - 0.5, normal.x.max() + 0.7]), np.linspace(-1, 1, 101)
    five_sd = 1 - 5.7e-7
    shapes = (left, normal, five_sd, np.exp(-0.5 * (5 * across) ** 2)), (right, bounded, 1, 1)
    for ax, data, level, density in shapes:
        for at, low, high in zip(data.x, *data.interval(level), strict=True):
            heights = np.linspace(low, high, len(across))
            shape = ax.fill_betweenx(heights, at, at + 0.3 * density, color=OTHER, alpha=0.4, lw=0)
            ax.vlines(at, low, high, color=OTHER, lw=1.2)
        shape.set_label("Density of each point")
        ax.set(xlim=ends, **LINE_AXES)
        ax.label_outer()
    left.plot(ends, np.polyval(bayesian, ends), color=MODEL, label="Posterior mean line")
    right.plot(ends, np.polyval(least_squares, ends), "--", color=MODEL, label="Least-squares line")
    fitted, (low, high) = np.polyval(least_squares, bounded.x), bounded.interval(1)
    if (missed := (fitted < low) | (fitted > high)).any():
        right.plot(bounded.x[missed], fitted[missed], "x", color=DATA, label="Zero density")
    for ax, title in (left, "(a) Normal data"), (right, "(b) Bounded data"):
        ax.set(title=title)
        ax.legend(loc="upper left")
    return figure


def figure_2(bounded: Data, line: Any, tolerance: float) -> Figure:
    """Where a line's tolerance overlaps the bounds of each point.

    Args:
        bounded: Uniform data. The second point is annotated.
        line, tolerance: The slope and intercept, and ε.

    Returns:
        The Figure.

    Examples:
        >>> figure = draw.figure_2(bvm.Data.uniform([1, 2], [0.6, 2.4], [1.4, 3.2]), [1, 0], 0.6)
    """
    figure, ax = panels(1, 1, (6.6, 4.4))
    x, (low, high) = bounded.x, bounded.interval(1)
    ends = np.array([x.min() - 0.5, x.max() + 0.5])
    centre, at_points = np.polyval(line, ends), np.polyval(line, x)
    lower, upper = np.maximum(at_points - tolerance, low), np.minimum(at_points + tolerance, high)
    met = lower < upper
    ax.plot(ends, centre, color=MODEL, label=r"Model $M(x; \vec\alpha)$")
    edges, label = (centre - tolerance, centre + tolerance), r"Tolerance $\pm\epsilon$"
    ax.fill_between(ends, *edges, color=TOLERANCE, alpha=0.25, lw=0, label=label)
    label = "Data $[a_j, b_j]$"
    ax.errorbar(x, bounded.y, high - bounded.y, fmt="none", color=OTHER, capsize=5, label=label)
    ax.vlines(x[met], lower[met], upper[met], DATA, lw=5, zorder=3, label="Overlap $[l_j, u_j]$")
    # The annotations go on the left, where the rising line does not cross them.
    names = {"$b_2$": (high[1], 6), "$a_2$": (low[1], 0)}
    if met[1] and lower[1] == low[1] and upper[1] < high[1]:
        names = {"$b_2$": (high[1], 6), "$u_2$": (upper[1], 6), "$a_2 = l_2$": (low[1], 0)}
    leader = {"arrowstyle": "-", "lw": 0.6, "color": "0.35", "shrinkB": 6, "relpos": (1, 0.5)}
    look = {"textcoords": "offset points", "ha": "right", "va": "center", "arrowprops": leader}
    for name, (height, lift) in names.items():
        ax.annotate(name, (x[1], height), (-38, lift), **look)
    ax.set(**LINE_AXES)
    ax.legend(loc="upper left")
    return figure


def figure_3(fit: Calibration, tolerance: float) -> Figure:
    """The Monod model's envelopes, in standard deviations, and its joint posterior.

    Args:
        fit, tolerance: A calibration of its two parameters, and the ε of its gates.

    Returns:
        The Figure.

    Examples:
        >>> data = bvm.Data.certain([28, 375], [0.053, 0.125])
        >>> priors = {"a": stats.norm(0.17, 0.025), "b": stats.norm(47.5, 3)}
        >>> fit = bvm.calibrate(lambda x, a, b: a * x / (b + x), data, priors, bvm.Within(0.03))
        >>> figure = draw.figure_3(fit, 0.03)
    """
    figure = plt.figure(figsize=(9.5, 4), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=[5, 4])
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    ax = fit.plot(SUBSTRATE, band="sd", centre="parameters", ax=left.subplots())
    curves = fit.predict(SUBSTRATE)
    edges = np.column_stack([curves.min(axis=0), curves.max(axis=0)])
    ax.plot(SUBSTRATE, edges, "--", color=MODEL, lw=0.9)[0].set_label("Range of the curves")
    gates(fit.data, tolerance, SUBSTRATE, {}, ax).set(**GROWTH_AXES)
    ax.legend(loc="lower right", fontsize="small")

    ratios: dict[str, Any] = {"width_ratios": [5, 1], "height_ratios": [1, 5]}
    (top, spare), (joint, side) = right.subplots(2, 2, sharex="col", sharey="row", **ratios)
    first, second = fit.samples.to_numpy().T
    joint.plot(first, second, "o", color=MODEL, ms=2, mew=0, alpha=0.5)
    joint.set(**MONOD_AXES)
    top.hist(first, bins=30, color=MODEL, alpha=0.6)
    side.hist(second, bins=30, color=MODEL, alpha=0.6, orientation="horizontal")
    for margin in (top, spare, side):
        margin.set_axis_off()
    return figure


def figure_4(fits: Mapping[float, Calibration], least_squares: ArrayLike, seed: Any) -> Figure:
    """The Monod model's prior and posteriors, above the curves of six draws from each.

    Args:
        fits: From a tolerance to its calibration on certain data. The last is enlarged.
        least_squares: The two parameters of that fit.
        seed: For choosing the draws.

    Returns:
        The Figure.

    Examples:
        >>> data = bvm.Data.certain([28, 375], [0.053, 0.125])
        >>> priors = {"a": stats.norm(0.17, 0.025), "b": stats.norm(47.5, 3)}
        >>> fit = bvm.calibrate(lambda x, a, b: a * x / (b + x), data, priors, bvm.Within(0.03))
        >>> figure = draw.figure_4({0.03: fit}, [0.145, 49], seed=0)
    """
    rng, last = np.random.default_rng(seed), min(fits)
    fit, (a1, a2) = fits[last], np.asarray(least_squares)
    assert fit.model is not None
    draws = {np.inf: np.column_stack([prior.rvs(6, rng) for prior in fit.priors.values()])}
    draws |= {eps: rng.choice(each.samples.to_numpy(), 6) for eps, each in fits.items()}

    figure, axes = panels(2, len(draws), (10, 5.4), sharey="row", squeeze=False)
    star: dict[str, Any] = {"color": OTHER, "mec": "white", "mew": 0.3, "label": "Least squares"}
    for (top, bottom), (eps, six) in zip(axes.T, draws.items(), strict=True):
        _shade_posterior(top, fit, eps, MONOD_WINDOW)
        top.plot(*six.T, "o", ms=4, mfc="white", mec=DATA, label="Six draws")
        top.plot(a1, a2, "*", ms=8, **star)
        top.set(title=f"ε = {eps:g}" if eps < np.inf else "Prior", xlabel=MONOD_AXES["xlabel"])
        top.set(xlim=MONOD_WINDOW[:2], ylim=MONOD_WINDOW[2:])
        top.locator_params(axis="y", integer=True, nbins=5)
        bottom.plot(SUBSTRATE, fit.model(SUBSTRATE[:, None], *six.T), color=MODEL, lw=1)
        bottom.plot(fit.data.x, fit.data.y, "o", color=DATA, ms=4)
        bottom.set(xlabel=GROWTH_AXES["xlabel"])
    axes[0, 0].set(ylabel=MONOD_AXES["ylabel"])
    axes[1, 0].set(ylabel=GROWTH_AXES["ylabel"])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)

    (wide, tall), outer = MONOD_ZOOM, axes[0, -1]
    inset = outer.inset_axes((0.52, 0.06, 0.46, 0.46), xticks=[], yticks=[])
    _shade_posterior(inset, fit, last, (a1 - wide, a1 + wide, a2 - tall, a2 + tall))
    inset.plot(a1, a2, "*", ms=8, **star)
    inset.spines[:].set(visible=True, color="0.4")
    outer.indicate_inset_zoom(inset, edgecolor="0.4", alpha=1, lw=0.6)
    return figure


def _shade_posterior(ax: Axes, fit: Calibration, eps: float, window: Window) -> None:
    """With certain data the posterior is the prior, cut to the curves within ε of every point."""
    assert fit.model is not None
    left, right, bottom, top = window
    a1, a2 = np.meshgrid(np.linspace(left, right, 400), np.linspace(bottom, top, 400))
    first, second = fit.priors.values()
    distance = abs(fit.model(fit.data.x, a1[..., None], a2[..., None]) - fit.data.y).max(axis=-1)
    density = np.where(distance <= eps, first.pdf(a1) * second.pdf(a2), np.nan)
    ax.imshow(density, cmap="Blues", vmin=0, extent=window, origin="lower", aspect="auto")


def figure_5(data: Data, curves: Mapping[str, Any]) -> Figure:
    """Envelopes around the toy data. Below each, the same with its mean response subtracted.

    Args:
        data: The recorded points.
        curves: From a panel's title to a stack of curves at the data's x.

    Returns:
        The Figure.

    Examples:
        >>> data = bvm.Data.certain([1, 2], [0.5, 1.1])
        >>> figure = draw.figure_5(data, {"A fit": [[0.4, 1], [0.6, 1.05]]})
    """
    options = {"sharex": True, "sharey": "row", "squeeze": False, "height_ratios": [3, 2]}
    figure, axes = panels(2, len(curves), (0.6 + 3.4 * len(curves), 5.4), **options)
    for column, (title, stack) in zip(axes.T, curves.items(), strict=True):
        mean, sd = np.mean(stack, axis=0), np.std(stack, axis=0)
        low, high = np.quantile(stack, [0.025, 0.975], axis=0)
        inside = (low <= data.y) & (data.y <= high)
        for ax, base in zip(column, (0, mean), strict=True):
            for width in (3, 2, 1):
                edges = mean - base - width * sd, mean - base + width * sd
                ax.fill_between(data.x, *edges, color=shade(width - 1, 3), label=f"±{width} sd")
            ax.plot(data.x, low - base, color=MODEL, lw=0.7, label="95 % of the curves")
            ax.plot(data.x, high - base, color=MODEL, lw=0.7)
            shifted = data.y - base
            ax.plot(data.x[inside], shifted[inside], "o", color=DATA, ms=2, label="Point inside")
            outside = data.x[~inside], shifted[~inside]
            ax.plot(*outside, "x", color=OTHER, ms=3.5, label="Point outside")
        column[0].set(title=f"{title}\n{inside.sum()} of {len(data)} points inside")
        column[1].set(xlabel="$x$ (no unit)")
    axes[0, 0].set(ylabel="$y$ (no unit)")
    axes[1, 0].set(ylabel="$y$ − mean response")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure
