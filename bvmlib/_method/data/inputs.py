"""Inputs as numbers. Dates become days since the earliest, and durations become seconds.

The units are fixed, so that adding a row to the data cannot change what a rate means.
"""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bvmlib._checks import Array, as_array

from .labels import Names, as_columns, chosen, labelled_columns

TIMES = datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64


class Clock(NamedTuple):
    """How a column of times was turned into numbers."""

    unit: str
    origin: str = ""  # in ISO form; durations have none

    def __str__(self) -> str:
        return f"{self.unit} since {self.origin}" if self.origin else self.unit


Clocks = tuple[Clock | None, ...]  # one for each column of x


def as_inputs(x: Any, names: Names = (), clocks: Clocks = ()) -> tuple[Array, Clocks]:
    """x as numbers, and its clocks. Given those of some data, x is read as theirs was."""
    labelled = labelled_columns(x)
    if labelled is not None:
        names = names if clocks else tuple(labelled)
        columns, flat = chosen(labelled, names, "x", isinstance(x, Mapping)), False
    else:
        columns, flat = _columns_with_times(x, clocks)
    if not columns:
        values = np.atleast_1d(as_array(x, "x"))
        return values, clocks or (None,) * int(np.prod(values.shape[1:]))
    if clocks and len(clocks) != len(columns):
        raise ValueError(f"x has {len(columns)} columns, but the data's has {len(clocks)}")
    pairs = [_elapsed(column, clocks[i : i + 1]) for i, column in enumerate(columns)]
    values = np.atleast_2d(as_columns([numbers for numbers, _ in pairs], "x"))
    return values[:, 0] if flat else values, tuple(clock for _, clock in pairs)


def lag(clock: Clock | None, reference: Clock | None) -> float:
    """What to add to times on one clock, to have them on another. Numbers are on any clock."""
    if clock is None or clock == reference:
        return 0.0
    if reference is None or clock.unit != reference.unit:
        raise ValueError(
            f"x holds times, in {clock}, but the fit's x is in {reference or 'plain numbers'}. "
            "Give x in the form that the fit's data had."
        )
    return float(_elapsed([clock.origin], (reference,))[0][0])


def _columns_with_times(x: Any, clocks: Clocks) -> tuple[list[Any], bool]:
    """The columns of x unless it is just numbers, and whether it is one flat column."""
    try:
        raw = np.atleast_1d(np.asarray(x)) if _may_hold_times(x) else np.zeros(0)
    except ValueError:  # ragged, as `as_array` will explain
        return [], False
    if raw.ndim > 2 or raw.dtype.kind not in "mMOU":
        return [], False
    columns = list(raw.reshape(len(raw), -1).T) if raw.size else []
    timed = any(clocks) or any(map(_holds_times, columns))
    return columns if timed else [], raw.ndim == 1


def _may_hold_times(x: Any) -> bool:
    return getattr(getattr(x, "dtype", None), "kind", "O") in "mMOU"


def _holds_times(column: Array) -> bool:
    if column.dtype.kind != "O":
        return column.dtype.kind in "mM"
    return any(isinstance(item, TIMES) or hasattr(item, "start_time") for item in column)


def _elapsed(column: Any, known: Clocks) -> tuple[Any, Clock | None]:
    """A column as numbers, on the one `known` clock if there is one."""
    clock = known[0] if known else None
    raw = np.atleast_1d(np.asarray(column)) if _may_hold_times(column) else np.zeros(0)
    text = raw.size > 0 and isinstance(raw.flat[0], str)
    if text and clock is None:
        raise ValueError(
            f"x must hold real numbers or times, but holds text such as {str(raw.flat[0])!r}. "
            "Turn dates into times with pd.to_datetime, and names into numbers with pd.factorize."
        )
    if not (text or _holds_times(raw)):
        return column, clock

    import pandas as pd

    times = _as_times(raw)
    dated = isinstance(times, pd.DatetimeIndex)
    own = Clock("days", _iso(times.min())) if dated else Clock("seconds")
    if known and (clock is None or clock.unit != own.unit):
        lag(own, clock)  # refuses, and says why
    clock = clock or own
    if dated:
        origin = pd.Timestamp(clock.origin)
        if (origin.tz is None) != (times.tz is None):
            raise ValueError(
                "Of x and the data's x, only one has a time zone. Give both, or neither."
            )
        times = times - origin
    return (times / pd.Timedelta(**{clock.unit: 1})).to_numpy(float), clock


def _as_times(raw: Array) -> Any:
    """An index of dates, or of durations. A time of day is the duration since midnight."""
    import pandas as pd

    present = raw[~pd.isna(raw)]
    if not len(present):
        raise ValueError("Every time in x is missing")
    first = present[0]
    if raw.dtype.kind == "O" and not all(
        isinstance(item, TIMES | str | pd.Period) for item in present
    ):
        raise ValueError("A column of x mixes times with numbers")
    try:
        if isinstance(first, datetime.time):
            return pd.to_timedelta([None if pd.isna(time) else str(time) for time in raw])
        if isinstance(first, datetime.timedelta | np.timedelta64):
            return pd.to_timedelta(raw)
        if isinstance(first, pd.Period):
            return pd.PeriodIndex(raw).to_timestamp()
        if isinstance(first, str):
            return pd.to_datetime(raw, format="ISO8601")
        objects = present if raw.dtype.kind == "O" else []
        zoned = {getattr(item, "tzinfo", None) is not None for item in objects}
        if len(zoned) > 1:
            raise ValueError("some have a time zone, and some have none")
        return pd.to_datetime(raw, utc=True in zoned)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The times in x cannot be read: {error}") from None


def _iso(moment: Any) -> str:
    return str(moment.isoformat(" ").removesuffix(" 00:00:00"))
