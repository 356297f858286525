"""What every rule shares, and how rules combine.

Each rule scores a curve by a ratio, such as its largest error over the tolerance, and agrees when
the ratio is at most 1. A verdict alone would give a sampler no direction, but the ratio does.
`predicted` and `observed` have shape (..., values) and broadcast. A ratio has shape (...).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from bvmlib._checks import Array, as_array
from bvmlib._method.data.labels import in_order, names_of
from bvmlib._method.data.layout import Layout
from bvmlib._method.data.pairing import in_row_order, row_labels

# The ratios of a plain True and False lie next to 1, so that any real ratio outweighs them.
YES, NO = 1 - 2.0**-52, 1 + 2.0**-52


class Agreement:
    """What all rules share: `&`, `|`, `~`, and a verdict when called."""

    def __call__(
        self, predicted: ArrayLike, observed: ArrayLike, curves: ArrayLike | None = None
    ) -> bool:
        """Whether one curve agrees.

        Args:
            predicted: The curve.
            observed: The data's values. NaN is a gap, and is not judged.
            curves: For `Coverage`, the stack of curves whose band it judges.

        Returns:
            True or False.

        Examples:
            >>> bvm.Within(0.1)([1.0, 2.0], [1.05, 2.2])
            False
        """
        names, labels = names_of(observed), row_labels(observed)
        observed = in_row_order(observed, labels, "observed")  # the columns of a dict
        predicted = in_row_order(predicted, labels, "predicted")
        y = np.atleast_1d(in_order(observed, names, "observed"))
        rows = np.arange(len(y))
        layout = Layout(
            rows, rows, ~np.isnan(y), np.ones(len(y), dtype=bool), y_names=names, row_labels=labels
        )
        if not layout.judged.any():
            return False
        curve = layout.spread(in_order(predicted, names, "predicted"), "predicted")
        stack = None
        if curves is not None and (given := as_array(curves, "curves")).shape[1:] == y.shape:
            stack = layout.flat(given)
        rule = self._map(
            lambda leaf: leaf._resolve_coverage(stack, layout.flat(y))._aligned(layout)
        )
        return bool(np.isfinite(curve).all() and rule._ratio(curve, layout.flat(y)) <= 1)

    def __and__(self, other: Agreement) -> Agreement:
        return All(self, other)

    def __or__(self, other: Agreement) -> Agreement:
        return AnyOf(self, other)

    def __invert__(self) -> Agreement:
        return Not(self)

    def __bool__(self) -> bool:
        raise TypeError("Combine rules with &, | and ~, not with 'and', 'or' and 'not'")

    def _ratio(self, predicted: Array, observed: Array) -> Array:
        raise NotImplementedError

    def _distance(self, predicted: Array, observed: Array) -> Array:
        """What the sampler follows: positive unless the curve agrees."""
        return self._ratio(predicted, observed) - 1

    def _needed(self, predicted: Array, observed: Array) -> Array:
        """The factor on this rule's tolerances at which the curves would agree."""
        return np.where(self._ratio(predicted, observed) <= 1, 0.0, np.inf)

    def _leaves(self, *, negated: bool = True) -> Iterator[Agreement]:
        """The simple rules in this one; those under `~` only if `negated`."""
        yield self

    def _map(self, change: Callable[[Agreement], Agreement], *, negated: bool = True) -> Agreement:
        """This rule with each clause changed; those under `~` only if `negated`."""
        return change(self)

    def _key(self) -> object:
        """A value that is equal for rules that mean the same."""
        return repr(self)

    def _paired(self, layout: Layout) -> Agreement:
        """This simple rule, with any labelled rows of tolerances in the order of the data's."""
        return self

    def _aligned(self, layout: Layout) -> Agreement:
        """This simple rule, with any array of tolerances lined up with the judged values."""
        return self

    def _resolve_coverage(self, curves: Array | None, observed: Array) -> Agreement:
        """This simple rule, or its verdict if it judges the band of these curves."""
        return self


class Constant(Agreement):
    """A verdict that is already known."""

    def __init__(self, value: bool) -> None:
        self.value = value

    def _ratio(self, predicted: Array, observed: Array) -> Array:
        shape = np.broadcast_shapes(predicted.shape, observed.shape)[:-1]
        return verdict_ratio(np.full(shape, self.value))


class Compound(Agreement):
    symbol = ""

    def __init__(self, *parts: Agreement) -> None:
        self.parts: list[Agreement] = []
        for part in parts:
            check_rule(part)
            if isinstance(self, All | AnyOf) and isinstance(part, type(self)):
                self.parts += part.parts  # a & (b & c) is a & b & c
            else:
                self.parts.append(part)

    def __repr__(self) -> str:
        texts = [f"({p!r})" if isinstance(p, All | AnyOf) else repr(p) for p in self.parts]
        return "~" + texts[0] if isinstance(self, Not) else f" {self.symbol} ".join(texts)

    def _key(self) -> object:
        return self.symbol, sorted((part._key() for part in self.parts), key=repr)

    def _leaves(self, *, negated: bool = True) -> Iterator[Agreement]:
        if negated or not isinstance(self, Not):
            for part in self.parts:
                yield from part._leaves(negated=negated)

    def _map(self, change: Callable[[Agreement], Agreement], *, negated: bool = True) -> Agreement:
        if not negated and isinstance(self, Not):
            return self
        return type(self)(*(part._map(change, negated=negated) for part in self.parts))


class All(Compound):
    symbol = "&"

    def _distance(self, predicted: Array, observed: Array) -> Array:
        return np.max([part._distance(predicted, observed) for part in self.parts], axis=0)

    def _ratio(self, predicted: Array, observed: Array) -> Array:
        return np.max([part._ratio(predicted, observed) for part in self.parts], axis=0)

    def _needed(self, predicted: Array, observed: Array) -> Array:
        return np.max([part._needed(predicted, observed) for part in self.parts], axis=0)


class AnyOf(Compound):
    symbol = "|"

    def _ratio(self, predicted: Array, observed: Array) -> Array:
        ratios = np.array([part._ratio(predicted, observed) for part in self.parts])
        # A plain False must not hide the distance that another clause offers.
        best = np.fmin.reduce(np.where(ratios == NO, np.inf, ratios), axis=0)
        return np.where(best == np.inf, NO, best)

    def _needed(self, predicted: Array, observed: Array) -> Array:
        return np.fmin.reduce([part._needed(predicted, observed) for part in self.parts], axis=0)


class Not(Compound):
    symbol = "~"

    def _ratio(self, predicted: Array, observed: Array) -> Array:
        ratio = self.parts[0]._ratio(predicted, observed)
        return np.where(ratio <= 1, np.maximum(2 - ratio, NO), 2 - ratio)


def check_rule(agreement: object) -> None:
    if not isinstance(agreement, Agreement):
        raise TypeError(
            "agreement must be a rule, such as Within(0.1), Exact() or Rule(function), "
            f"not {agreement!r}"
        )


def verdict_ratio(verdicts: Array) -> Array:
    return np.where(verdicts, YES, NO)
