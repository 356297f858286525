"""Columns that carry names, and matching them by name and not by position."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bvmlib._checks import Array, as_array
from bvmlib._errors import warn

Names = tuple[str, ...]
Reporter = Callable[[str], None]  # is told of an assumption that had to be made


def _warn(message: str) -> None:
    warn([message], UserWarning)


def labelled_columns(values: Any) -> dict[str, Any] | None:
    """The columns of a dict, a DataFrame or a record array. None for anything else."""
    if isinstance(values, np.ndarray):
        return {name: values[name] for name in values.dtype.names or ()} or None
    if isinstance(values, Mapping):
        return {str(name): column for name, column in values.items()}
    names = list(values.columns) if hasattr(type(values), "columns") else []
    if names and all(isinstance(name, str) for name in names) and len(set(names)) == len(names):
        return {name: values[name] for name in names}
    return None


def labelled_outputs(values: Any, names: Names) -> dict[str, Any] | None:
    """As `labelled_columns`, and also a Series with an entry for each output, like `y.std()`."""
    labels = index_labels(values)
    return dict(values.items()) if labels_outputs(labels, names) else labelled_columns(values)


def index_labels(values: Any) -> Names:
    """The labels of a Series, if they are text."""
    series = hasattr(type(values), "iloc") and values.ndim == 1
    named = series and values.index.is_unique and all(isinstance(i, str) for i in values.index)
    return tuple(values.index) if named else ()


def labels_outputs(labels: Names, names: Names) -> bool:
    """Whether the labels of a Series stand for outputs, and not for points."""
    return len(names) > 1 and (len(labels) == len(names) or set(names) <= set(labels))


def names_of(values: Any) -> Names:
    """The names of a table's columns or of a Series, if it has any."""
    if columns := labelled_columns(values):
        return tuple(columns)
    name = getattr(values, "name", None)
    return (name,) if isinstance(name, str) else ()


def as_columns(columns: Sequence[Any], name: str) -> Array:
    """Columns side by side. A number among them is repeated."""
    arrays = [as_array(column, name) for column in columns]
    try:
        return np.stack(np.broadcast_arrays(*arrays), axis=-1)
    except ValueError:
        raise ValueError(
            f"The columns of {name} must have one length, but have {[a.size for a in arrays]}. "
            "Put NaN where a value is missing."
        ) from None


def in_order(values: Any, names: Names, name: str) -> Array:
    """Values as an array, with any labelled columns in the order of `names`."""
    columns = labelled_outputs(values, names)
    if columns is None:
        return as_array(values, name)
    return as_columns(chosen(columns, names, name, isinstance(values, Mapping)), name)


def chosen(
    columns: dict[str, Any], names: Names, what: str, strict: bool = False, report: Reporter = _warn
) -> list[Any]:
    """The column for each of `names`."""
    given = list(columns.values())
    return [given[position] for position in match(tuple(columns), names, what, strict, report)]


def match(
    labels: Names, names: Names, what: str, strict: bool = False, report: Reporter = _warn
) -> list[int]:
    """Where each of `names` is among `labels`.

    Labels that have nothing to do with the names are taken in order, and that is reported. If
    `strict`, they are refused, since the order of a dict says nothing.
    """
    if strict and not names and len(labels) > 1:
        raise ValueError(
            f"The labels of {what} cannot be matched, since the data's columns have no names. Make "
            "the data from a DataFrame or a dict, or use an array with columns in the data's order."
        )
    if not names or len(names) == len(labels) == 1:
        return list(range(len(labels)))
    found: list[list[int]] = []
    for alike in NAME_MATCHERS:
        found = [[i for i, label in enumerate(labels) if alike(label, name)] for name in names]
        if all(len(hits) == 1 for hits in found) and len({i for (i,) in found}) == len(names):
            return [i for (i,) in found]
    misplaced = any(hits and position not in hits for position, hits in enumerate(found))
    if strict or misplaced or len(labels) != len(names):
        raise ValueError(
            f"The labels of {what}, {list(labels)}, do not match the data's, {list(names)}. "
            "Use the same names, or an array with its columns in the data's order."
        )
    report(
        f"The labels of {what}, {list(labels)}, do not match the data's, {list(names)}, so the "
        "columns are taken in that order. Use the same names, or an array."
    )
    return list(range(len(labels)))


def own_names(labels: Names) -> Names:
    """Labels without the words that all share: "fast" and "slow" of "fast_min" and "slow_min"."""
    shared = set.intersection(*map(_words, labels)) if labels else set()
    own = [
        " ".join(word for word in re.findall(r"[^\W_]+", label) if not _words(word) <= shared)
        for label in labels
    ]
    return tuple(own) if all(own) and len(set(own)) == len(own) else ()


def _words(label: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", label).casefold()))


# From the strictest on. The last pairs "fast" with "sd_fast", and with "Fast (mg/L)".
NAME_MATCHERS: tuple[Callable[[str, str], bool], ...] = (
    lambda a, b: a == b,
    lambda a, b: _words(a) == _words(b),
    lambda a, b: _words(a) <= _words(b) or _words(b) <= _words(a),
)
