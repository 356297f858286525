"""Calling a user's model safely: for one parameter set, or for a batch."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._checks import Array


def bind(function: Callable[..., Any], names: Sequence[str]) -> list[str]:
    """Check parameter names against a signature, and return those to pass by position."""
    if not callable(function):
        raise TypeError(f"model must be a function model(x, ...), not {type(function).__name__}")
    try:
        first, *others = inspect.signature(function).parameters.values()
    except ValueError:  # a compiled function without a signature
        return list(names)
    if first.kind == first.VAR_POSITIONAL:
        others.insert(0, first)
    kinds = {other.kind for other in others}
    named = [p for p in others if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    known = [p.name for p in named]
    unknown = [name for name in names if name not in known]
    missing = [p.name for p in named if p.default is p.empty and p.name not in names]
    if unknown and not kinds & {first.VAR_POSITIONAL, first.VAR_KEYWORD}:
        close = difflib.get_close_matches(unknown[0], known, 1, 0.4)
        raise ValueError(
            f"The model has no parameter {unknown[0]!r}"
            + (f" (did you mean {close[0]!r}?)" if close else "")
            + f". After {first.name} it takes: {', '.join(known) or 'nothing'}"
        )
    if missing:
        raise ValueError(f"No prior or value is given for the model's {', '.join(missing)}")
    if unknown and first.VAR_KEYWORD not in kinds:
        return [p.name for p in named if p.kind != p.KEYWORD_ONLY and p.name in names] + unknown
    return [p.name for p in named if p.kind == p.POSITIONAL_ONLY and p.name in names]


class Model:
    """A function at given inputs. `theta` holds the parameters that are not `fixed`, in order."""

    def __init__(
        self,
        function: Callable[..., Any],
        x: Array,
        shape: tuple[int, ...],
        names: Sequence[str],
        fixed: Mapping[str, Any] | None = None,
    ) -> None:
        self.function, self.x, self.shape = function, x, shape
        self.size = int(np.prod(shape))
        self.fixed = dict(fixed or {})
        self.free = [name for name in names if name not in self.fixed]
        self.positional = bind(function, names)

    def one(self, theta: Array) -> Array:
        """The flat prediction for one parameter set."""
        try:
            output = self._call(theta)
        except Exception as error:
            raise RuntimeError(
                f"The model raised {type(error).__name__} at {self.describe(theta)}: {error}\n"
                "Return NaN where the model is undefined, or narrow the priors."
            ) from error
        try:
            values = _real(output)
        except (TypeError, ValueError):
            raise TypeError(
                f"The model must return numbers, but returned {type(output).__name__} "
                f"at {self.describe(theta)}"
            ) from None
        if values.ndim == 0:
            return np.full(self.size, values)
        if values.shape != self.shape and values.squeeze().shape != _squeezed(self.shape):
            raise ValueError(
                f"The model returned shape {values.shape} at {self.describe(theta)}, "
                f"but the data need shape {self.shape}"
            )
        return values.ravel()

    def each(self, theta: Array) -> Array:
        """One prediction per row, from one call per row."""
        return np.array([self.one(row) for row in theta])

    def batch(self, theta: Array) -> Array | None:
        """One prediction per row from a single call, or None if the model cannot do that."""
        try:
            values = _real(self._call(np.array(theta.T, order="C")[:, :, None]))
        except Exception:  # calls row by row will tell a real failure
            return None
        if values.shape[:1] != (len(theta),) or values.size // len(theta) not in (1, self.size):
            return None
        return np.broadcast_to(values.reshape(len(theta), -1), (len(theta), self.size))

    def same(self, a: Array, b: Array) -> bool:
        """Whether two predictions differ only by rounding, judged on each output's own scale."""
        a, b = a.reshape(self.shape), b.reshape(self.shape)
        defined = np.isfinite(b)
        if not defined.all():
            if np.isfinite(a[~defined]).any():
                return False
            a, b = np.where(defined, a, 0), np.where(defined, b, 0)
        return bool((np.abs(a - b) <= 1e-10 * np.abs(b).max(axis=0)).all())

    def describe(self, theta: Array) -> str:
        values = dict(zip(self.free, theta.tolist(), strict=True)) | self.fixed
        return ", ".join(f"{name}={value}" for name, value in values.items())

    def _call(self, values: Array) -> Any:
        named = dict(zip(self.free, values, strict=True)) | self.fixed
        ordered = [named.pop(name) for name in self.positional]
        with np.errstate(all="ignore"):
            # A copy of x, since a model may well write to it.
            return self.function(self.x.copy(), *ordered, **named)


def _real(output: Any) -> Array:
    """A float copy of the output, with NaN where it is masked or not real."""
    if isinstance(output, np.ma.MaskedArray):
        output = np.ma.filled(output.astype(float), np.nan)
    values = np.asarray(output)
    if output is None or values.dtype.kind in "SU":
        raise TypeError
    if values.dtype.kind == "c":
        values = np.where(values.imag == 0, values.real, np.nan)
    return values.astype(float)


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
