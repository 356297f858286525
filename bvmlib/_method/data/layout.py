"""The rows that a model runs on, and which of its values are judged.

A model may step through its rows, as a catchment does through days of rain. So it runs on every
row that has an x, even where y is missing or a subset has left the row out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bvmlib._checks import MAX_VALUES, Array, per_point
from bvmlib._errors import warn
from bvmlib._text import listed, plural

from .inputs import Clocks, as_inputs, on_clock
from .labels import Names, in_order, match, names_of
from .pairing import in_row_order, row_labels

if TYPE_CHECKING:
    from pandas import Index


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the observed values lie among the rows and columns that the user gave.

    A *point* is a row of y with at least one value. A *table* has the shape of y: (points,) or
    (points, outputs). A *flat* array, in shape (values,), holds only the judged values.
    """

    inputs: Array  # (rows,) or (rows, inputs): every row that has an x
    rows: Array  # (points,): each point's row of `inputs`
    judged: Array  # a table: False at a gap
    kept: Array  # (rows as given,): which are points, to line up a tolerance for each row
    x_names: Names = ()
    y_names: Names = ()
    clocks: Clocks = ()
    file: str = ""
    file_rows: Array | None = None  # for each point, its row as a spreadsheet numbers it
    row_labels: Index | None = None  # (rows as given,): their pandas index, if they had one

    @cached_property
    def x(self) -> Array:
        """The points' own inputs."""
        x = self.inputs[self.rows]
        x.flags.writeable = False
        return x

    @property
    def outputs(self) -> int:
        return self.judged.size // len(self.judged)

    @property
    def x_labels(self) -> list[str]:
        """A label for each input: its column's name, with the unit and origin of a time."""
        numbered = (
            ["x"] if len(self.clocks) == 1 else [f"x[:, {i}]" for i in range(len(self.clocks))]
        )
        pairs = zip(self.x_names or numbered, self.clocks, strict=True)
        return [f"{name} ({clock})" if clock else name for name, clock in pairs]

    @property
    def y_labels(self) -> list[str]:
        """A label for each output: its column's name, if it has one."""
        numbered = ["y"] if self.outputs == 1 else [f"y[:, {i}]" for i in range(self.outputs)]
        return list(self.y_names) or numbered

    @cached_property
    def has_gaps(self) -> bool:
        return not self.judged.all()

    @cached_property
    def has_other_rows(self) -> bool:
        """Whether the model's rows differ from the points."""
        return not np.array_equal(self.rows, np.arange(len(self.inputs)))

    @cached_property
    def picks(self) -> Array:
        """Where each judged value is in the model's flattened output."""
        cells = self.rows[:, None] * self.outputs + np.arange(self.outputs)
        return cells[self.judged.reshape(cells.shape)]

    @cached_property
    def output_of(self) -> Array:
        """The output that each judged value belongs to."""
        return self.picks % self.outputs

    @cached_property
    def point_of(self) -> Array:
        """The point that each judged value belongs to."""
        return np.nonzero(self.judged)[0]

    def flat(self, tables: Array) -> Array:
        """The judged values (..., values) of a table, or of each in a stack."""
        values = tables.reshape(*tables.shape[: tables.ndim - self.judged.ndim], -1)
        return values.compress(self.judged.ravel(), axis=-1) if self.has_gaps else values

    def table(self, values: Array, gap: Any = np.nan) -> Array:
        """The inverse of `flat`."""
        shape = (*values.shape[:-1], *self.judged.shape)
        if not self.has_gaps:
            return values.reshape(shape)
        tables = np.full(shape, gap, dtype=values.dtype)
        tables[..., self.judged] = values
        return tables

    def for_user(self, values: Array) -> Array:
        """A copy of `table(values)` that a user's function may write to, with any gaps masked."""
        tables = self.table(np.array(values))
        return np.ma.masked_invalid(tables) if self.has_gaps else tables

    def spread(self, values: Array, name: str) -> Array:
        """A number, or one for each output, point or cell, as one for each judged value."""
        shape = self.judged.shape
        if values.ndim and len(values) == len(self.kept) and values.shape != shape[1:]:
            values = values.reshape(len(values), -1)[self.kept]  # a column stays one per point
        return self.flat(per_point(values, shape, name))

    def labels_for(self, rows: int) -> Index | None:
        """The labels that an argument with so many rows goes by: those as given, or the points'."""
        if self.row_labels is None or rows == len(self.kept):
            return self.row_labels
        return self.row_labels[self.kept]

    def in_row_order(self, values: Any, name: str) -> Any:
        """An argument with a row for each point, paired with the points by any labels."""
        labels = row_labels(values)
        return (
            values if labels is None else in_row_order(values, self.labels_for(len(labels)), name)
        )

    def take(self, points: Array) -> Layout:
        return replace(
            self,
            rows=self.rows[points],
            judged=self.judged[points],
            kept=np.ones(len(points), dtype=bool),
            file_rows=None if self.file_rows is None else self.file_rows[points],
            row_labels=None if self.row_labels is None else self.row_labels[self.kept][points],
        )

    def alone(self) -> Layout:
        """The points, with no other rows around them."""
        return replace(self, inputs=self.x, rows=np.arange(len(self.rows)))

    def whole(self) -> Layout:
        """The points, with every output wanted."""
        return replace(self, judged=np.ones_like(self.judged))

    def at(self, x: Any) -> Layout:
        """Every output at other inputs, which are read as these were. None for the points' own."""
        if x is None:
            return self.whole()
        x = in_row_order(x, row_labels(x), "x")  # the columns of a dict
        inputs = self._checked(as_inputs(x, self.x_names, self.clocks)[0])
        return self.whole() if np.array_equal(inputs, self.x) else self.fresh(inputs)

    def fresh(self, inputs: Array) -> Layout:
        """Every output at these inputs, with no other rows around them."""
        judged = np.ones((len(inputs), *self.judged.shape[1:]), dtype=bool)
        rows, kept = np.arange(len(inputs)), np.ones(len(inputs), dtype=bool)
        return Layout(inputs, rows, judged, kept, self.x_names, self.y_names, self.clocks)

    def adopt(self, other: Layout) -> tuple[Layout, list[int]]:
        """Other data's points in these columns and on these clocks, and its outputs' order."""
        if other.judged.shape[1:] != self.judged.shape[1:]:
            raise ValueError(
                f"data has y of shape {other.judged.shape}, but the fit's has {self.judged.shape}"
            )
        inputs = self._checked(other.inputs).reshape(len(other.inputs), -1)
        columns = _order(other.x_names, self.x_names, inputs.shape[1], "data's x")
        converted = [
            on_clock(inputs[:, column], other.clocks[column], clock)
            for column, clock in zip(columns, self.clocks, strict=True)
        ]
        inputs = self._checked(np.column_stack(converted))
        judged, kept = np.ones_like(other.judged), other.kept
        adopted = Layout(inputs, other.rows, judged, kept, self.x_names, self.y_names, self.clocks)
        outputs = np.argsort(_order(other.y_names, self.y_names, self.outputs, "data's y"))
        return adopted, outputs.tolist()

    def name_points(self, points: Sequence[int]) -> str:
        """Points for a message: by their rows in the file, if they came from one."""
        if self.file_rows is None:
            return f"{plural('position', len(points))} {listed(points)}"
        rows = list(dict.fromkeys(self.file_rows[list(points)].tolist()))
        return f"{plural('row', len(rows))} {listed(rows)} of {self.file}"

    def _checked(self, inputs: Array) -> Array:
        if inputs.size == len(inputs) > 0 and len(self.clocks) == 1:
            return inputs.reshape(-1, *self.inputs.shape[1:])
        if inputs.shape[1:] != self.inputs.shape[1:] or not len(inputs):
            raise ValueError(f"x has shape {inputs.shape}, but the data's has {self.x.shape}")
        return inputs


def lay_out(x: Any, y: Any, name: str, labels: Index | None) -> tuple[Layout, Array]:
    """The layout of x and y, whose rows are paired and have `labels`, and the judged values."""
    x_names, y_names = names_of(x), names_of(y)
    inputs, clocks = as_inputs(x)
    if len(x_names) == 1 and not hasattr(x, "iloc"):  # a dict of one column is that column
        inputs = inputs.ravel()
    inputs, table = as_table(inputs, "x"), as_table(in_order(y, y_names, name), name)
    if table.shape[1:] == (1,):
        table = table[:, 0]
    _check_lengths(inputs, table, name)

    has_x = np.asarray(~np.isnan(inputs.reshape(len(inputs), -1)).any(axis=1))
    kept: Array = has_x & ~np.isnan(table.reshape(len(table), -1)).all(axis=1)
    if not kept.any():
        raise ValueError(f"Every row has a NaN in x or {name}: there is nothing to agree with")
    if not kept.all():
        message = (
            f"Left out {np.sum(~kept)} of {len(kept)} rows with a missing value (NaN) in x or "
            f"{name}, at positions {listed(np.flatnonzero(~kept))}. {note_on_gaps(has_x)}"
        )
        warn([message], UserWarning)
    rows, judged = np.flatnonzero(kept[has_x]), ~np.isnan(table[kept])
    layout = Layout(inputs[has_x], rows, judged, kept, x_names, y_names, clocks, row_labels=labels)
    return layout, layout.flat(table[kept])


def note_on_gaps(has_x: Array) -> str:
    """A sentence on whether the model runs on the rows that are left out."""
    if has_x.all():
        return "The model still runs on them."
    return "The model skips a row that has no x, so fill those in if it steps from row to row."


def as_table(values: Array, name: str) -> Array:
    table = np.atleast_1d(values)
    if table.ndim > 2:
        raise ValueError(f"{name} must have one row per point, but has shape {table.shape}")
    if table.size > MAX_VALUES:
        raise ValueError(f"{name} holds {table.size:,} values; the limit is {MAX_VALUES:,}")
    if np.isinf(table).any():
        raise ValueError(f"{name} is infinite at position {np.argwhere(np.isinf(table))[0, 0]}")
    return table


def _check_lengths(x: Array, y: Array, name: str) -> None:
    if len(x) != len(y):
        remedy = "lengths must be equal"
        if x.shape[1:] == y.shape[:1]:
            remedy = (
                "each input must be a column. For x=(T, p), as curve_fit takes it, pass "
                "np.column_stack([T, p]), and write T, p = x.T in the model"
            )
        elif y.shape[1:] == x.shape[:1]:
            remedy = "each output must be a column, as in np.column_stack([first, second])"
        raise ValueError(f"x has {len(x)} rows but {name} has {len(y)}: {remedy}")
    if not (x.size and y.size):
        raise ValueError(f"x and {name} have no rows: there is nothing to agree with")


def _order(labels: Names, names: Names, count: int, what: str) -> list[int]:
    return match(labels, names, what) if labels else list(range(count))
