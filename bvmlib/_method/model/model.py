"""Calling a user's model safely: for one parameter set, or for a batch."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bvmlib._checks import (
    BLOCK_VALUES,
    COMPLEX_REMEDY,
    Array,
    defined_rows,
    missing_as_nan,
    nearly_real,
    refuse_units,
    rows_per_block,
)
from bvmlib._errors import warn
from bvmlib._method.data.labels import Names, Reporter, chosen, labelled_columns
from bvmlib._method.data.layout import Layout

from .binding import bind
from .priors import Arguments

ROUNDING = 1e-10  # of an output's largest value: two curves that differ by less are the same
COMPLEX = (
    "For some parameters the model returns complex numbers, which count as undefined and never "
    f"agree. If that is not meant: {COMPLEX_REMEDY}"
)
REPLICATES = (
    "The model returns one curve, so the columns of y are taken as replicates of it. If they are "
    "different quantities, return a column for each."
)
# What a first run raises if the model takes x for something else, such as one number or a DataFrame
MISUSES_OF_X = (TypeError, ValueError, LookupError, AttributeError)


class ModelError(RuntimeError):
    """The model raised an exception."""


class Model:
    """The user's function on a layout's rows. A *curve* is its judged values, in shape (values,).

    A row of `theta` holds the free parameters, and last the seed of a stochastic model.
    """

    def __init__(self, function: Callable[..., Any], layout: Layout, arguments: Arguments) -> None:
        self.function, self.layout, self.arguments = function, layout, arguments
        self.binding = bind(function, arguments.names)
        self.size = len(layout.picks)
        self.has_run = False
        self.rounds_alike = False  # whether a curve's last digits are the same in any batch
        self.warnings: list[str] = []  # of its runs, for the result to keep
        self.quiet = False  # whether they are only kept, and not issued

    @property
    def random(self) -> bool:
        return self.binding.random

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the function should return."""
        return len(self.layout.inputs), *self.layout.judged.shape[1:]

    def block_rows(self, values: int = BLOCK_VALUES) -> int:
        """How many runs give about so many values."""
        return rows_per_block(max(self.size, math.prod(self.shape)), values)

    def one(self, theta: Array) -> Array:
        """The curve for one row of theta."""
        try:
            values = self._one(theta)
        except (ModelError, ValueError) as error:
            if self.has_run or not self.layout.has_other_rows:
                raise
            values = self._on_own_rows(theta, error)
        self.has_run = True
        return values

    def each(self, theta: Array) -> Array:
        """Curves (runs, values), from one call for each row of theta."""
        return np.array([self.one(row) for row in theta])

    def batch(self, theta: Array) -> Array | None:
        """Curves (runs, values) from a single call, or None if the model cannot do that."""
        columns = np.array(theta.T, order="C")
        given = self.arguments.values(columns)
        for name, place in self.arguments.places.items():
            given[name] = given[name].T if isinstance(place, slice) else given[name][:, None]
        try:
            values = self._numbers(self._call(given))
        except Exception:  # a real fault will show again in single calls
            return None
        widths = 1, len(self.layout.inputs), int(np.prod(self.shape))
        if values.shape[:1] != (len(theta),) or values.size // len(theta) not in widths:
            return None
        return self._judged(values.reshape(len(theta), -1))

    def same(self, a: Array, b: Array) -> bool:
        """Whether two curves differ only by rounding, judged on each output's own scale."""
        if a.tobytes() == b.tobytes():  # nearly always, and far quicker to test
            return True
        defined = np.isfinite(b)
        if not defined.all():
            if np.isfinite(a[~defined]).any():
                return False
            a, b = np.where(defined, a, 0), np.where(defined, b, 0)
        scales = np.abs(self.layout.table(b, gap=0)).max(axis=0)
        return bool((self.layout.table(np.abs(a - b), gap=0) <= ROUNDING * scales).all())

    def describe(self, theta: Array) -> str:
        values = {k: np.asarray(v).tolist() for k, v in self.arguments.values(theta).items()}
        if self.random:
            values["rng"] = f"default_rng({_seed(theta)})"
        return ", ".join(f"{name}={value}" for name, value in values.items())

    def last_defined(self, curves: Array) -> int:
        """The last of the model's first curves that is defined, or the very last if none is."""
        defined = np.flatnonzero(defined_rows(curves))
        if not len(defined):
            self.refuse_if_complex()
        return int(defined[-1]) if len(defined) else -1

    def refuse_if_complex(self) -> None:
        """Name complex outputs as the cause, if a model has given only undefined curves so far."""
        if COMPLEX in self.warnings:
            raise ValueError(f"The model returned complex numbers. {COMPLEX_REMEDY}")

    def warn_once(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            if not self.quiet:
                warn([text])

    def _one(self, theta: Array) -> Array:
        given = self.arguments.values(theta.copy())
        if self.random:
            given["rng"] = np.random.default_rng(_seed(theta))
        try:
            output = self._call(given)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(f"The model was running at {self.describe(theta)}")
            raise
        except Exception as error:
            raise self._failure(theta, error) from error
        try:
            values = self._numbers(output)
        except TypeError:
            raise TypeError(
                f"The model must return numbers, but returned {type(output).__name__} "
                f"at {self.describe(theta)}"
            ) from None
        if values.ndim and values.shape != self.shape:
            self._check_shape(theta, values.shape)
        return self._judged(values.reshape(1, -1))[0]

    def _on_own_rows(self, theta: Array, error: Exception) -> Array:
        """Try again without the unjudged rows, since a model may hold an array for each point."""
        layout, self.layout = self.layout, self.layout.alone()
        try:
            values = self._one(theta)
        except (ModelError, ValueError):
            self.layout = layout
            raise error from error.__cause__
        self.warn_once(
            f"The model fails on all {len(layout.inputs)} rows of x, so it runs on only the "
            f"{len(layout.rows)} that are judged. If it steps from row to row, that is wrong: "
            "make it accept them all."
        )
        return values

    def _call(self, given: dict[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            # A copy of x, since a model may well write to it.
            return self.binding.call(self.function, self.layout.inputs.copy(), given)

    def _numbers(self, output: Any) -> Array:
        """The output as an array of its own, with labelled columns in the data's order."""
        if type(output) is not np.ndarray or output.dtype.names:
            output = _unlabelled(output, self.layout.y_names, self.warn_once)
        values = missing_as_nan(np.asarray(output))
        if output is None or values.dtype.kind in "SU":
            raise TypeError
        if values.dtype.kind == "c":
            return values.astype(complex)
        try:
            return values.astype(float)
        except ValueError:
            raise TypeError from None

    def _judged(self, values: Array) -> Array:
        """Curves (runs, values), from (runs, 1), (runs, rows of x) or (runs, rows × outputs)."""
        layout, width = self.layout, values.shape[1]
        if width == 1:
            values = values.repeat(self.size, axis=1)
        elif width < len(layout.inputs) * layout.outputs:
            values = values.take(layout.picks // layout.outputs, axis=1)
        elif layout.has_gaps or layout.has_other_rows:
            values = values.take(layout.picks, axis=1)
        if values.dtype.kind == "c":
            real = nearly_real(values, axis=1)
            if not real.all():
                self.warn_once(COMPLEX)
            values = np.where(real, values.real, np.nan)
        return values

    def _check_shape(self, theta: Array, shape: tuple[int, ...]) -> None:
        rows, outputs = len(self.layout.inputs), self.layout.outputs
        if _squeezed(shape) == _squeezed(self.shape):
            return
        # With few rows one curve looks like a value for each output, unless the fit has told.
        unambiguous = rows not in (1, outputs) or REPLICATES in self.warnings
        if _squeezed(shape) == _squeezed((rows,)) and unambiguous:
            self.warn_once(REPLICATES)
            return
        remedy = ""
        if shape[::-1] == self.shape:
            remedy = ". Each output must be a column: transpose the result with .T"
        elif np.prod(shape) < rows * outputs:
            remedy = (
                ". If a solver such as solve_ivp failed and stopped early, test its .success and "
                "return np.nan"
            )
        raise ValueError(
            f"The model returned shape {shape} at {self.describe(theta)}, "
            f"but the data need shape {self.shape}{remedy}"
        )

    def _failure(self, theta: Array, error: Exception) -> ModelError:
        return ModelError(
            f"The model raised {type(error).__name__} at {self.describe(theta)}: {error}\n"
            + self._advice(error)
        )

    def _advice(self, error: Exception) -> str:
        if isinstance(error, NameError) and error.name in self.layout.x_names:
            return _account_of_x(self.layout, error)
        if isinstance(error, NameError):
            return "Check the name's spelling, and define or import it where the model is written."
        if isinstance(error, ImportError):
            return "Install that package in the environment that runs the model."
        if isinstance(error, MemoryError):
            return "The memory is full. Use fewer points or fewer draws."
        if not self.has_run and isinstance(error, MISUSES_OF_X) and "domain" not in str(error):
            return _account_of_x(self.layout, error)
        if isinstance(error, AttributeError):
            return "That is a fault in the model's code, whatever the parameters."
        return "Return NaN where the model is undefined, or narrow the priors."


def _unlabelled(output: Any, names: Names, report: Reporter) -> Any:
    refuse_units(output, "The model's output")
    if columns := labelled_columns(output):
        ordered = chosen(columns, names, "the model's output", isinstance(output, Mapping), report)
        refuse_units(ordered, "The model's output")
        return np.stack(
            np.broadcast_arrays(*(_unlabelled(c, (), report) for c in ordered)), axis=-1
        )
    if np.ma.isMaskedArray(output):
        return np.where(np.ma.getmaskarray(output), np.nan, output.data)
    try:
        return None if output is None else np.asarray(output)
    except ValueError:  # ragged
        raise TypeError from None


def _account_of_x(layout: Layout, error: Exception) -> str:
    x = layout.inputs
    text = f"Its first argument, x, is a NumPy array of floats with shape {x.shape}"
    if x.ndim == 2:
        names = f" ({', '.join(layout.x_names)})" if layout.x_names else ""
        text += f": a row for each point and a column for each input{names}. Take a column as "
        text += "x[:, 0], or all as `first, second = x.T`"
    else:
        text += ", which holds all the points at once"
    times = "".join(f" Times arrive as {clock}." for clock in layout.clocks if clock)
    if re.search(r"\bindices\b|\bindex\b|\binteger\b", str(error)):
        text += ". To index with it, use x.astype(int)"
    return f"{text}.{times}"


def _seed(theta: Array) -> int:
    """The bits of the last coordinate, so that no two runs share their random numbers."""
    return int(np.float64(theta[-1]).view(np.uint64))


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
