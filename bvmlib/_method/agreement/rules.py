"""Definitions of agreement: the Booleans B of the paper."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bvmlib._checks import Array, as_array, as_share
from bvmlib._method.data.labels import (
    in_order,
    index_labels,
    labelled_columns,
    labels_outputs,
    match,
)
from bvmlib._method.data.layout import Layout
from bvmlib._method.data.pairing import in_row_order, row_labels, row_order

from .bands import share_inside
from .logic import Agreement, Constant, verdict_ratio

if TYPE_CHECKING:
    from pandas import Index

SMALLEST_EPS = 1e-100  # stands in for 0, which would leave no ratio to follow
NO_FACTOR_HELPS = 1e20  # a larger factor on the tolerance comes from dividing by `SMALLEST_EPS`
SHORT_AXIS = 32  # NumPy reduces a last axis slowly up to about this length
SHOWN = 8  # values of an array in a rule's repr, by which checkpoints are matched


class ToleranceRule(Agreement):
    """A rule that puts a limit `eps` on a distance."""

    eps: Any  # a float or an array; None for a `Rule` that returns True or False
    _labels: tuple[str, ...] = ()  # of the last axis of eps
    _strict = False  # whether the labels must match the data's, as the keys of a dict must
    _rows: Index | None = None  # the pandas index of the first axis of eps, if it has one

    def __init__(self, eps: Any) -> None:
        self._rows = row_labels(eps)
        eps = in_row_order(eps, self._rows, "eps")  # the columns of a dict
        columns = tuple(labelled_columns(eps) or ())
        values = in_order(eps, columns, "eps")
        self._labels, self._strict = columns or index_labels(eps), isinstance(eps, Mapping)
        # NaN may stand beside a missing point; it is refused once the data are known.
        if (
            not values.size
            or np.any(values < 0)
            or np.isinf(values).any()
            or np.isnan(values).all()
        ):
            raise ValueError(f"eps must be finite and not negative, but is {_text(values)}")
        self.eps = values if values.ndim else float(values)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._eps_text()})"

    def _eps_text(self) -> str:
        if not self._strict:
            return _text(self.eps)
        pairs = zip(self._labels, self.eps.T, strict=True)
        return "{" + ", ".join(f"{label!r}: {_text(eps)}" for label, eps in pairs) + "}"

    def _key(self) -> object:
        eps = np.nan_to_num(self.eps, nan=-1)
        limits = (
            sorted(zip(self._labels, eps.T.tolist(), strict=True)) if self._strict else eps.tolist()
        )
        other_arguments = repr(self).replace(self._eps_text(), "", 1)
        return other_arguments, limits, () if self._strict else self._labels

    def _paired(self, layout: Layout) -> ToleranceRule:
        rows = self._rows
        for_outputs = np.shape(self.eps) == (layout.outputs,) and layout.outputs > 1
        if rows is None or layout.row_labels is None or for_outputs:
            return self
        labels = layout.labels_for(len(rows))
        if rows.equals(labels):
            return self
        rule = copy.copy(self)
        rule._rows = None
        if (order := row_order(rows, labels, "eps")) is not None:
            rule.eps, rule._rows = self.eps[order], labels
            if self.eps.ndim == 1 and self._labels:  # those of a Series are its index
                rule._labels = tuple(rows[order])
        return rule

    def _aligned(self, layout: Layout) -> ToleranceRule:
        rule = copy.copy(self._paired(layout))
        rule._rows = None
        if np.ndim(self.eps):
            eps, names = rule.eps, layout.y_names
            if self._labels and (
                self._strict or eps.ndim > 1 or labels_outputs(self._labels, names)
            ):
                eps = eps[..., match(self._labels, names, "eps", self._strict)]
            rule.eps, rule._labels, rule._strict = layout.spread(eps, "eps"), (), False
            if np.isnan(rule.eps).any():
                raise ValueError("eps is NaN at a point that has data")
        return rule

    def _ratio(self, predicted: Array, observed: Array) -> Array:
        errors = predicted - observed
        np.abs(errors, out=errors)
        eps = np.maximum(self.eps, SMALLEST_EPS)
        return self._reduce(errors / eps) if eps.ndim else self._reduce(errors) / eps

    def _needed(self, predicted: Array, observed: Array) -> Array:
        if self.eps is None:
            return super()._needed(predicted, observed)
        return self._ratio(predicted, observed)

    def _reduce(self, errors: Array) -> Array:
        """The distance, in shape (...), for absolute errors in shape (..., values)."""
        raise NotImplementedError


class ResidualRule(ToleranceRule):
    """A rule on the points' errors, whose `eps` is in the units of y."""


class AverageRule(ResidualRule):
    """A rule on an average of the errors, so that no one point has a limit."""


class Within(ResidualRule):
    """The ε-Boolean: every point is within `eps`.

    Args:
        eps: A number, or one for each output, point or value. Labels are matched by name.

    Returns:
        A rule. Combine it with others by `&`, `|` and `~`.

    Examples:
        >>> bvm.Within([0.1, 0.3])([1.0, 2.0], [1.05, 2.2])
        True
    """

    def _reduce(self, errors: Array) -> Array:
        return _largest(errors)

    def _distance(self, predicted: Array, observed: Array) -> Array:
        # The Euclidean norm of every point's excess, and not just the largest. That rounds the
        # sampler's intermediate regions, and particles mix far faster in a ball than in a box.
        excess = predicted - observed
        np.abs(excess, out=excess)
        excess -= self.eps
        np.maximum(excess, 0, out=excess)
        excess /= np.maximum(self.eps, SMALLEST_EPS)
        return np.sqrt(np.einsum("...i,...i->...", excess, excess))


class MostlyWithin(ResidualRule):
    """The (γ, ε, ℓ)-Boolean: most points are within `eps`, and all within a multiple of it.

    Args:
        eps: A number, or one for each output, point or value. Labels are matched by name.
        fraction: The least share of the values that must be within `eps`.
        factor: All must be within `factor * eps`.

    Returns:
        A rule.

    Examples:
        >>> bvm.MostlyWithin(0.1, fraction=0.5, factor=3)([1.0, 2.0], [1.05, 2.2])
        True
    """

    def __init__(self, eps: Any, fraction: float, factor: float) -> None:
        super().__init__(eps)
        self.fraction = as_share(fraction, "fraction")
        if np.ndim(factor) or not as_array(factor, "factor") >= 1:
            raise ValueError(f"factor must be a number of at least 1, not {factor!r}")
        self.factor = float(factor)

    def __repr__(self) -> str:
        return f"MostlyWithin({self._eps_text()}, {self.fraction:.12g}, {self.factor:.12g})"

    def _required(self, points: int) -> int:
        return math.ceil(self.fraction * points - 1e-9)  # 0.7 * 10 rounds to just over 7

    def _reduce(self, errors: Array) -> Array:
        outer, rank = _largest(errors) / self.factor, self._required(errors.shape[-1]) - 1
        return outer if rank < 0 else np.maximum(outer, np.partition(errors, rank)[..., rank])


class MeanError(AverageRule):
    """The ⟨ε⟩-Boolean: the mean absolute error is at most `eps`.

    Args:
        eps: A number, or an array as for `Within`. Each error is then measured in units of its own.

    Returns:
        A rule.

    Examples:
        >>> bvm.MeanError(0.15)([1.0, 2.0], [1.05, 2.2])
        True
    """

    def _reduce(self, errors: Array) -> Array:
        return np.einsum("...i->...", errors) / errors.shape[-1]


class RmsError(AverageRule):
    """The root mean square error is at most `eps`.

    To require a Nash–Sutcliffe efficiency or R² of at least E, use `eps = y.std() * sqrt(1 - E)`.

    Args:
        eps: A number, or an array as for `Within`. Each error is then measured in units of its own.

    Returns:
        A rule.

    Examples:
        >>> bvm.RmsError(0.14)([1.0, 2.0], [1.05, 2.2])
        False
    """

    def _reduce(self, errors: Array) -> Array:
        return np.sqrt(np.einsum("...i,...i->...", errors, errors) / errors.shape[-1])


class Rule(ToleranceRule):
    """Your own rule.

    Args:
        function: `function(predicted, observed)`, of two arrays in the shape of y. If y has gaps,
            they are masked arrays. It returns True or False.
        eps: If given, the function returns a distance instead, which agrees up to `eps`. The
            sampler can follow a distance into a small region, and `sweep` can vary `eps`, so
            prefer this form.

    Returns:
        A rule.

    Examples:
        >>> peak = bvm.Rule(lambda predicted, observed: abs(predicted.max() - observed.max()), 0.3)
        >>> peak([1.0, 2.0], [1.05, 2.2])
        True
    """

    _layout: Layout

    def __init__(self, function: Callable[[Array, Array], Any], eps: float | None = None) -> None:
        if not callable(function):
            raise TypeError(f"Rule needs a function(predicted, observed), not {function!r}")
        if eps is not None and np.ndim(eps):
            raise ValueError("eps of a Rule must be one number, the limit on its distance")
        self.function, self.eps = function, None
        if eps is not None:
            super().__init__(eps)

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"Rule({name})" if self.eps is None else f"Rule({name}, {_text(self.eps)})"

    def _key(self) -> object:
        return self.function, self.eps

    def _aligned(self, layout: Layout) -> ToleranceRule:
        rule = copy.copy(self)
        rule._layout = layout
        return rule

    def _ratio(self, predicted: Array, observed: Array) -> Array:
        predicted, observed = np.broadcast_arrays(predicted, observed)
        pairs = (self._layout.for_user(v.reshape(-1, v.shape[-1])) for v in (predicted, observed))
        answers = [self._answer(value) for value in map(self.function, *pairs)]
        values = np.reshape(answers, predicted.shape[:-1])
        return verdict_ratio(values) if self.eps is None else values / max(self.eps, SMALLEST_EPS)

    def _answer(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = np.nan if value is np.ma.masked else value.item()
        if self._layout.has_gaps and isinstance(value, float) and math.isnan(value):
            raise ValueError(
                f"{self!r} gave NaN. These data have gaps, so it is given masked arrays: use "
                "their methods, such as .sum() and .max(), or .compressed()."
            )
        if self.eps is None and not isinstance(value, bool | np.bool_):
            raise TypeError(
                f"{self!r} must return one True or False, not {value!r}. Reduce an array with "
                "np.all, or give Rule an eps if the function returns a distance."
            )
        if self.eps is not None and (isinstance(value, bool | np.bool_) or np.ndim(value)):
            raise TypeError(f"{self!r} has an eps, so it must return one distance, not {value!r}")
        return value


class Exact(Agreement):
    """Model and data are equal. This is ordinary Bayesian regression.

    The data must be uncertain, and the evidence is then a density.

    Returns:
        A rule. It combines with others only by `&`.

    Examples:
        >>> bvm.Exact()([1.0, 2.0], [1.0, 2.0])
        True
    """

    def __repr__(self) -> str:
        return "Exact()"

    def _ratio(self, predicted: Array, observed: Array) -> Array:
        return verdict_ratio(np.all(predicted == observed, axis=-1))


class Coverage(Agreement):
    """A share of the recorded values lies inside the model's band.

    It judges the finished posterior, so `calibrate` takes it only after an `&`.

    Args:
        level: The probability that the band holds.
        low, high: The least and the greatest share of the values inside it.

    Returns:
        A rule.

    Examples:
        >>> bvm.MeanError(0.7) & bvm.Coverage(0.95, 0.91, 0.99)
        MeanError(0.7) & Coverage(0.95, 0.91, 0.99)
    """

    def __init__(self, level: float = 0.95, low: float = 0.91, high: float = 0.99) -> None:
        self.level = as_share(level, "level", ends=False)
        self.low, self.high = as_share(low, "low"), as_share(high, "high")
        if self.low > self.high:
            raise ValueError(f"low ({low}) must not be above high ({high})")

    def __repr__(self) -> str:
        return f"Coverage({self.level:.12g}, {self.low:.12g}, {self.high:.12g})"

    def _resolve_coverage(self, curves: Array | None, observed: Array) -> Agreement:
        if curves is None:
            raise ValueError("Coverage needs curves: a stack of predictions that make the band")
        return Constant(self.low <= share_inside(curves, observed, self.level) <= self.high)


def _largest(errors: Array) -> Array:
    if errors.shape[-1] > SHORT_AXIS:
        return errors.max(axis=-1)
    return np.ascontiguousarray(errors.T).max(axis=0).T


def _text(eps: Any) -> str:
    if np.ndim(eps) == 0:
        return f"{eps:.12g}"
    shown = [f"{value:.6g}" for value in np.ravel(eps)[:SHOWN]]
    if np.size(eps) > SHOWN:
        shown.append("…")
    return f"[{', '.join(shown)}]"
