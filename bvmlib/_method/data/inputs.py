"""Inputs as numbers. Dates become days since the earliest, and durations become seconds.

The units do not depend on the values, so that adding a row cannot change what a rate means.
"""

import datetime
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from bvmlib._checks import Array, as_array

from .labels import Names, as_columns, chosen, labelled_columns

TIMES = datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64
TimeUnit = Literal["seconds", "minutes", "hours", "days"]
SECONDS_IN: dict[TimeUnit, int] = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
NANOSECOND_YEARS = 290  # the longest span that a 64-bit count of nanoseconds holds


class Clock(NamedTuple):
    """How a column of times was turned into numbers."""

    unit: TimeUnit
    origin: str = ""  # in ISO form; durations have none

    def __str__(self) -> str:
        return f"{self.unit} since {self.origin}" if self.origin else self.unit


Clocks = tuple[Clock | None, ...]  # one for each column of x


def as_inputs(
    x: Any, names: Names = (), clocks: Clocks = (), unit: TimeUnit | None = None
) -> tuple[Array, Clocks]:
    """x as numbers, and its clocks. Given the names and clocks of some data, x is read by those.

    `unit` replaces days and seconds as the unit of new clocks.
    """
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
    pairs = [_elapsed(column, clocks[i : i + 1], unit) for i, column in enumerate(columns)]
    values = np.atleast_2d(as_columns([numbers for numbers, _ in pairs], "x"))
    return values[:, 0] if flat else values, tuple(clock for _, clock in pairs)


def on_clock(values: Array, clock: Clock | None, reference: Clock | None) -> Array:
    """Times on one clock, as they read on another. Plain numbers are on any clock."""
    if clock is None or clock == reference:
        return values
    reference = _check_same_kind(clock, reference)
    lag = _elapsed([clock.origin], (reference,))[0][0] if clock.origin else 0.0
    return values * (SECONDS_IN[clock.unit] / SECONDS_IN[reference.unit]) + lag


def _check_same_kind(clock: Clock, reference: Clock | None) -> Clock:
    """Dates go only with dates, and durations with durations."""
    if reference is None or bool(clock.origin) != bool(reference.origin):
        raise ValueError(
            f"x holds times, in {clock}, but the fit's x is in {reference or 'plain numbers'}. "
            "Give x in the form that the fit's data had."
        )
    return reference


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


def _elapsed(column: Any, known: Clocks, unit: TimeUnit | None = None) -> tuple[Any, Clock | None]:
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
    clock = Clock(unit or "days", _iso(times.min())) if dated else Clock(unit or "seconds")
    if known:
        clock = _check_same_kind(clock, known[0])
    if dated:
        times = _since(times, pd.Timestamp(clock.origin))
    return times.to_numpy() / np.timedelta64(SECONDS_IN[clock.unit], "s"), clock


def _since(dates: Any, origin: Any) -> Any:
    """An index of dates as durations since a Timestamp."""
    if (origin.tz is None) != (dates.tz is None):
        raise ValueError("Of x and the data's x, only one has a time zone. Give both, or neither.")
    years = (origin.year, dates.min().year, dates.max().year)
    if max(years) - min(years) > NANOSECOND_YEARS or min(years) < 1970 - NANOSECOND_YEARS:
        dates, origin = dates.as_unit("us"), origin.as_unit("us")
    return dates - origin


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
        try:
            return pd.to_datetime(raw, utc=True in zoned)
        except pd.errors.OutOfBoundsDatetime:  # pandas 2 tries nanoseconds, which start in 1677
            dates = [None if pd.isna(item) else item for item in raw]
            return pd.DatetimeIndex(np.array(dates, dtype="datetime64[us]"))
    except (TypeError, ValueError) as error:
        raise ValueError(f"The times in x cannot be read: {error}") from None


def _iso(moment: Any) -> str:
    return str(moment.isoformat(" ").removesuffix(" 00:00:00"))
