"""Rows that carry labels, as a Series' do, are paired by label and not by position."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bvmlib._checks import Array
from bvmlib._errors import warn

from .labels import index_labels, labelled_columns

if TYPE_CHECKING:
    from pandas import Index


def row_labels(values: Any) -> Index | None:
    """The index of a pandas or xarray object, or the first that a dict of columns has."""
    if isinstance(values, Mapping):
        return _reference(list(map(row_labels, values.values())))
    if hasattr(type(values), "iloc"):
        return values.index
    if type(values).__name__ == "DataArray" and values.ndim:
        return values.indexes.get(values.dims[0])
    return None


def pair_rows(arguments: Mapping[str, Any]) -> tuple[Index | None, list[Any]]:
    """The labels of the rows, and the arguments with their rows in the order of x."""
    rows = _length(arguments["x"])
    names = {name for values in arguments.values() for name in labelled_columns(values) or ()}
    by_row = {
        name: values
        for name, values in arguments.items()
        if _length(values) == rows and names.isdisjoint(index_labels(values))  # unlike y.std()
    }
    labels = _reference(list(map(row_labels, by_row.values())))
    if labels is None:
        return None, list(arguments.values())
    paired = {name: in_row_order(values, labels, name) for name, values in by_row.items()}
    unlabelled = [name for name, values in by_row.items() if row_labels(values) is None]
    if unlabelled and any(paired[name] is not by_row[name] for name in by_row):
        leader = next(name for name in by_row if name not in unlabelled)
        message = (
            f"Rows were paired by label, but {' and '.join(unlabelled)} had none, and went by "
            f"position in the order of {leader}. To be sure, give every column as a Series."
        )
        warn([message], UserWarning)
    return labels, [paired.get(name, values) for name, values in arguments.items()]


def in_row_order(values: Any, labels: Index | None, name: str) -> Any:
    """Values with any labelled rows in the order of `labels`. The same object if they are in it."""
    if isinstance(values, Mapping):
        columns = {key: in_row_order(column, labels, name) for key, column in values.items()}
        return values if all(columns[key] is values[key] for key in values) else columns
    order = row_order(row_labels(values), labels, name)
    if order is None:
        return values
    return values.iloc[order] if hasattr(type(values), "iloc") else values[order]


def row_order(own: Index | None, labels: Index | None, name: str) -> Array | None:
    """Where each of `labels` is among `own`. None if the rows are to stay as they are."""
    if own is None or labels is None or len(own) != len(labels) or own.equals(labels):
        return None  # a wrong length is refused later, by whoever knows the right one
    if _is_default(own) or _is_default(labels):
        cause = "one of the indexes is only the default 0, 1, 2, …"
    elif not (own.is_unique and labels.is_unique):
        cause = "some labels repeat"
    elif own.nlevels != labels.nlevels or not own.isin(labels).all():
        cause = "not all of the labels are shared"
    else:
        return own.get_indexer(labels)
    message = (
        f"The index of {name} differs from that of the other data, and {cause}. So the rows are "
        "paired by position. If that is meant, pass .to_numpy(). If not, put the columns in one "
        "DataFrame first, or use .loc[labels]."
    )
    warn([message], UserWarning)
    return None


def _reference(indexes: list[Index | None]) -> Index | None:
    """The first index that is more than a numbering, or else the first."""
    present = [index for index in indexes if index is not None]
    return min(present, key=_is_default, default=None)


def _is_default(index: Index) -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def _length(values: Any) -> int:
    if isinstance(values, Mapping):
        return max(map(_length, values.values()), default=0)
    sized = isinstance(values, list | tuple | range) or getattr(values, "shape", ()) != ()
    return len(values) if sized else 0
