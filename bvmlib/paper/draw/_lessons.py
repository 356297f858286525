"""Figures that explain the likelihoods and the Booleans."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bvmlib._checks import Array
from bvmlib._method.agreement.clauses import leaves
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.rules import Coverage, MeanError, MostlyWithin, Within
from bvmlib._plots.envelopes import legend_entries

from ._general import DASHES, DATA, MODEL, TOLERANCE, panels


def votes(slopes: ArrayLike, factors: Mapping[str, ArrayLike]) -> Figure:
    """Each point's factor in a likelihood, above their product.

    Args:
        slopes: Values of the one parameter.
        factors: From a kind of data to an array of points × slopes.

    Returns:
        The Figure.

    Examples:
        >>> figure = draw.votes([0, 1, 2], {"Bounded": [[1, 1, 0], [0, 1, 1]]})
    """
    figure, axes = panels(2, len(factors), (9, 4.2), sharex=True, sharey="row", squeeze=False)
    for (top, bottom), (kind, rows) in zip(axes.T, factors.items(), strict=True):
        for j, (row, dashes) in enumerate(zip(np.asarray(rows), cycle(DASHES)), start=1):
            top.plot(slopes, row, dashes, color=f"C{j}", label=f"Point {j}")
        bottom.plot(slopes, np.prod(np.asarray(rows), axis=0), color=MODEL)
        top.set(title=f"{kind} data")
        bottom.set(xlabel="Slope $a$")
    axes[0, 0].set(ylabel="Each point's vote")
    axes[1, 0].set(ylabel=r"Their product $\mathcal{L}(a)$")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def booleans(trials: Mapping[str, tuple[Agreement, list[tuple[Any, Any]]]]) -> Figure:
    """A column for each Boolean, and in it a panel for each set of residuals that it judges.

    Args:
        trials: From a Boolean's name to its rule and its cases. A case is the residuals, and the
            curves that make up the model's band, or None.

    Returns:
        The Figure.

    Examples:
        >>> figure = draw.booleans({"ε": (bvm.Within(1), [([0.5, 1.2], None)])})
    """
    rows = max(len(cases) for _, cases in trials.values())
    size = (9.5, 0.6 + 1.9 * rows)
    figure, axes = panels(rows, len(trials), size, sharex=True, sharey=True, squeeze=False)
    for column, (name, (rule, cases)) in zip(axes.T, trials.items(), strict=True):
        for ax, (residuals, curves) in zip(column, cases, strict=False):
            _draw_trial(ax, rule, np.abs(residuals), curves)
            agrees = rule(np.zeros(len(residuals)), residuals, curves)
            ax.set(title=f"{name}: {'passes' if agrees else 'fails'}")
        column[-1].set(xlabel="Point $j$")
    for ax in axes[:, 0]:
        ax.set(ylabel="Residual $|r_j|$", ylim=(0, None))
    figure.legend(*legend_entries(axes), loc="outside upper center", ncols=5)
    return figure


def _draw_trial(ax: Axes, rule: Agreement, sizes: Array, curves: ArrayLike) -> None:
    ax.plot(np.arange(len(sizes)) + 1, sizes, "o", color=DATA, ms=3, label="Residual")
    for clause in leaves(rule, Within):
        ax.axhline(float(clause.eps), color=TOLERANCE, label="Limit")
    for mostly in leaves(rule, MostlyWithin):
        ax.axhline(float(mostly.eps), color=TOLERANCE, ls="--", label="Limit for most points")
        ax.axhline(float(mostly.eps) * mostly.factor, color=TOLERANCE, label="Limit")
    for mean in leaves(rule, MeanError):
        ax.axhline(float(mean.eps), color=TOLERANCE, label="Limit")
        ax.axhline(sizes.mean(), color=DATA, ls=":", lw=1.2, label="Mean residual")
    for coverage in leaves(rule, Coverage):
        band_edge = float(np.quantile(np.asarray(curves), (1 + coverage.level) / 2))
        ax.axhspan(0, band_edge, color=MODEL, alpha=0.15, lw=0, label="The model's band")
