"""Definitions of agreement: the Booleans B of the paper.

Each rule scores a curve by a ratio, and agrees when the ratio is at most 1. A verdict alone would
give a sampler no direction; the ratio does. Arrays are flat along their last axis, and broadcast.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_array, as_share, per_point
from .bands import share_inside

# A bare verdict sits right beside 1, so that any clause with a real distance outranks it.
YES, NO = 1 - 2.0**-52, 1 + 2.0**-52
SMALLEST_EPS = 1e-100  # stands in for 0, which would leave no ratio to follow


class Agreement:
    """What all rules share: `&`, `|`, `~`, and a verdict when called."""

    def __call__(
        self, predicted: ArrayLike, observed: ArrayLike, curves: ArrayLike | None = None
    ) -> bool:
        """Whether one curve agrees. `Coverage` also needs the `curves` that make the band."""
        y = np.atleast_1d(as_array(observed, "observed"))
        curve = per_point(as_array(predicted, "predicted"), y.shape, "predicted")
        stack = None if curves is None else as_array(curves, "curves")
        rule = self._map(
            lambda leaf: leaf._verdict(stack, y) if isinstance(leaf, Coverage) else leaf
        )._map(lambda leaf: leaf._for(y.shape, None) if isinstance(leaf, Graded) else leaf)
        return bool(np.isfinite(curve).all() and rule._ratio(curve.ravel(), y.ravel()) <= 1)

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
        yield self

    def _map(self, change: Callable[[Agreement], Agreement], *, negated: bool = True) -> Agreement:
        """This rule with each clause changed; those under `~` only if `negated`."""
        return change(self)

    def _key(self) -> Any:
        """Equal for rules that mean the same."""
        return repr(self)


class Graded(Agreement):
    """A rule that puts a limit `eps` on a distance."""

    eps: Any
    _shape: tuple[int, ...] = ()

    def __init__(self, eps: ArrayLike) -> None:
        values = as_array(eps, "eps")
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
        return f"{type(self).__name__}({_text(self.eps)})"

    def _key(self) -> Any:
        return repr(self), np.nan_to_num(self.eps, nan=-1).tolist()

    def _for(self, shape: tuple[int, ...], kept: Array | None) -> Graded:
        shaped = copy.copy(self)
        shaped._shape = shape
        if np.ndim(self.eps):
            eps = self.eps
            if kept is not None and len(eps) == len(kept) and eps.shape != shape[1:]:
                eps = eps.reshape(len(kept), -1)[kept]  # a column, so it stays one per point
            shaped.eps = per_point(eps, shape, "eps").ravel()
            if np.isnan(shaped.eps).any():
                raise ValueError("eps is NaN at a point that has data")
        return shaped

    def _ratio(self, predicted: Array, observed: Array) -> Array:
        misfit = predicted - observed
        np.abs(misfit, out=misfit)
        eps = np.maximum(self.eps, SMALLEST_EPS)
        return self._reduce(misfit / eps) if eps.ndim else self._reduce(misfit) / eps

    def _needed(self, predicted: Array, observed: Array) -> Array:
        if self.eps is None:
            return super()._needed(predicted, observed)
        return self._ratio(predicted, observed)

    def _reduce(self, misfit: Array) -> Array:
        raise NotImplementedError


class Within(Graded):
    """The ε-Boolean: every point is within `eps`."""

    def _reduce(self, misfit: Array) -> Array:
        return _largest(misfit)

    def _distance(self, predicted: Array, observed: Array) -> Array:
        # Every point's excess counts, not just the worst. That rounds off the regions on the way,
        # and walkers mix far faster in a ball than in a box.
        excess = predicted - observed
        np.abs(excess, out=excess)
        excess -= self.eps
        np.maximum(excess, 0, out=excess)
        excess /= np.maximum(self.eps, SMALLEST_EPS)
        return np.sqrt(np.einsum("...i,...i->...", excess, excess))


class MostlyWithin(Graded):
    """The (γ, ε, ℓ)-Boolean: a `fraction` of the points within `eps`, all within `factor * eps`."""

    def __init__(self, eps: ArrayLike, fraction: float, factor: float) -> None:
        super().__init__(eps)
        self.fraction = as_share(fraction, "fraction")
        if np.ndim(factor) or not as_array(factor, "factor") >= 1:
            raise ValueError(f"factor must be a number of at least 1, not {factor!r}")
        self.factor = float(factor)

    def __repr__(self) -> str:
        return f"MostlyWithin({_text(self.eps)}, {self.fraction:.12g}, {self.factor:.12g})"

    def _required(self, points: int) -> int:
        return math.ceil(self.fraction * points - 1e-9)  # 0.7 * 10 is a hair over 7

    def _reduce(self, misfit: Array) -> Array:
        outer, rank = _largest(misfit) / self.factor, self._required(misfit.shape[-1]) - 1
        return outer if rank < 0 else np.maximum(outer, np.partition(misfit, rank)[..., rank])


class MeanError(Graded):
    """The ⟨ε⟩-Boolean: the mean absolute error is at most `eps`.

    With an array, each error is measured in units of its own `eps`.
    """

    def _reduce(self, misfit: Array) -> Array:
        return np.einsum("...i->...", misfit) / misfit.shape[-1]


class Rule(Graded):
    """Your own rule: `function(predicted, observed)` returns True or False.

    Given `eps`, the function returns a distance instead, which agrees up to `eps`. The sampler can
    follow a distance into a small region, and `sweep` can vary `eps`, so prefer that form.
    """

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

    def _key(self) -> Any:
        return self.function, self.eps

    def _ratio(self, predicted: Array, observed: Array) -> Array:
        predicted, observed = np.broadcast_arrays(predicted, observed)
        # Copies, since the function may write to its arguments.
        pairs = (np.array(values).reshape(-1, *self._shape) for values in (predicted, observed))
        answers = [self._answer(value) for value in map(self.function, *pairs)]
        values = np.reshape(answers, predicted.shape[:-1])
        return _bare(values) if self.eps is None else values / max(self.eps, SMALLEST_EPS)

    def _answer(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if self.eps is None and not isinstance(value, bool | np.bool_):
            raise TypeError(
                f"{self!r} must return one True or False, not {value!r}. Reduce an array with "
                "np.all, or give Rule an eps if the function returns a distance."
            )
        if self.eps is not None and (isinstance(value, bool | np.bool_) or np.ndim(value)):
            raise TypeError(f"{self!r} has an eps, so it must return one distance, not {value!r}")
        return value


class Exact(Agreement):
    """Model and data are equal. This is ordinary Bayesian regression."""

    def __repr__(self) -> str:
        return "Exact()"

    def _ratio(self, predicted: Array, observed: Array) -> Array:
        return _bare(np.all(predicted == observed, axis=-1))


class Coverage(Agreement):
    """Between `low` and `high` of the recorded points lie inside the model's `level` band."""

    def __init__(self, level: float = 0.95, low: float = 0.91, high: float = 0.99) -> None:
        self.level = as_share(level, "level", ends=False)
        self.low, self.high = as_share(low, "low"), as_share(high, "high")
        if self.low > self.high:
            raise ValueError(f"low ({low}) must not be above high ({high})")

    def __repr__(self) -> str:
        return f"Coverage({self.level:.12g}, {self.low:.12g}, {self.high:.12g})"

    def _verdict(self, curves: Array | None, observed: Array) -> Agreement:
        if curves is None or curves.shape[1:] != observed.shape:
            raise ValueError("Coverage needs curves: a stack of predictions that make the band")
        return Constant(self.low <= share_inside(curves, observed, self.level) <= self.high)


class Constant(Agreement):
    """A verdict that is already known."""

    def __init__(self, value: bool) -> None:
        self.value = value

    def _ratio(self, predicted: Array, observed: Array) -> Array:
        shape = np.broadcast_shapes(predicted.shape, observed.shape)[:-1]
        return _bare(np.full(shape, self.value))


class Compound(Agreement):
    symbol = ""

    def __init__(self, *parts: Agreement) -> None:
        self.parts: list[Agreement] = []
        for part in parts:
            check_rule(part)
            merge = isinstance(part, Compound) and part.symbol == self.symbol != "~"
            self.parts += part.parts if isinstance(part, Compound) and merge else [part]

    def __repr__(self) -> str:
        texts = [f"({p!r})" if isinstance(p, All | AnyOf) else repr(p) for p in self.parts]
        return "~" + texts[0] if self.symbol == "~" else f" {self.symbol} ".join(texts)

    def _key(self) -> Any:
        return self.symbol, sorted((part._key() for part in self.parts), key=repr)

    def _leaves(self, *, negated: bool = True) -> Iterator[Agreement]:
        if negated or self.symbol != "~":
            for part in self.parts:
                yield from part._leaves(negated=negated)

    def _map(self, change: Callable[[Agreement], Agreement], *, negated: bool = True) -> Agreement:
        if not negated and self.symbol == "~":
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
        # A bare "no" must not hide the distance that another clause offers.
        best = np.fmin.reduce(np.where(ratios == NO, np.inf, ratios), axis=0)
        return np.where(best == np.inf, NO, best)

    def _needed(self, predicted: Array, observed: Array) -> Array:
        return np.fmin.reduce([part._needed(predicted, observed) for part in self.parts], axis=0)


class Not(Compound):
    symbol = "~"

    def _ratio(self, predicted: Array, observed: Array) -> Array:
        ratio = self.parts[0]._ratio(predicted, observed)
        return np.where(ratio <= 1, np.maximum(2 - ratio, NO), 2 - ratio)


def check_rule(agreement: Any) -> None:
    if not isinstance(agreement, Agreement):
        raise TypeError(
            "agreement must be a rule, such as Within(0.1), Exact() or Rule(function), "
            f"not {agreement!r}"
        )


def _bare(verdicts: Array) -> Array:
    return np.where(verdicts, YES, NO)


def _largest(misfit: Array) -> Array:
    if misfit.shape[-1] > 32:
        return misfit.max(axis=-1)
    # NumPy reduces a short last axis slowly.
    return np.ascontiguousarray(misfit.T).max(axis=0).T


def _text(eps: Any) -> str:
    if np.ndim(eps) == 0:
        return f"{eps:.12g}"
    shown = [f"{value:.6g}" for value in np.ravel(eps)[:9]]
    return f"[{', '.join(shown[:8])}{', …' * (len(shown) > 8)}]"
