"""Turn cells into dates or durations. The order of day and month is never guessed."""

import contextlib
import datetime
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bvmlib._checks import Array
from bvmlib._method.data.inputs import SECONDS_IN, Clock, TimeUnit, as_inputs

from .cells import Column, is_missing, name_rows

HOUR, DAY = 3600, 86400
FIRST_SHORT_YEAR = 1969  # as POSIX reads a year of two digits

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {"sept": 9} | {
    form: number for number, name in enumerate(_MONTHS.split(), 1) for form in (name, name[:3])
}
_NAME = rf"(?P<month_name>{'|'.join(_MONTH_NUMBERS)})\.?"
_YEAR, _DAY = r"(?P<year>\d{4})", r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_DATES = (
    rf"{_YEAR}(?:[-/.年] ?)(?P<month>\d\d?)(?:[-/.月] ?)(?P<day>\d\d?)[.日]?",
    r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4}|\d\d)",
    rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?(?P<year>\d{{4}}|\d\d)",
    rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
    rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_FRACTION = r"(?:[.,](?P<fraction>\d{1,12}))?"
_MINUTES = rf":(?P<minute>\d\d)(?::(?P<second>\d\d){_FRACTION})?"
_AM_PM = r"(?:\s?(?P<am_pm>[ap])\.?m\.?)?"
_OFFSET = r"(?P<zone_sign>[+-])(?P<zone_hours>\d\d)(?::?(?P<zone_minutes>\d\d))?"
_ZONE = rf" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?{_OFFSET})?"
_TIME = rf"(?:(?:t|,? +|_)(?P<hour>\d\d?){_MINUTES}{_AM_PM}{_ZONE})?"
_FORMS = [
    re.compile(rf"\s*{form}\s*".replace(r"\d", "[0-9]"), re.IGNORECASE)
    for form in (
        *(_WEEKDAY + date + _TIME for date in _DATES),
        rf"{_YEAR}-(?P<month>\d\d)",
        rf"{_NAME}[-/ ]{_YEAR}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)t(?P<hour>\d\d)(?P<minute>\d\d)"
        rf"(?:(?P<second>\d\d){_FRACTION})?{_ZONE}",
        rf"(?P<minus>-)?(?P<hour>\d{{1,6}}){_MINUTES}{_AM_PM}",
        r"(?P<minute>\d\d?):(?P<second>\d\d)[.,](?P<fraction>\d{1,12})",
        rf"(?P<minus_days>-)?(?P<days>\d{{1,6}}) days?(?:,? \+?(?P<hour>\d\d?){_MINUTES})?",
        r"(?P<iso>p)(?=t?\d)(?:(?P<days>\d{1,6})d)?(?:t(?:(?P<hour>\d{1,6})h)?"
        rf"(?:(?P<minute>\d{{1,6}})m)?(?:(?P<second>\d{{1,9}}){_FRACTION}s)?)?",
    )
]
_ISO = re.compile(r"[01]{4}-[01]{2}-[01]{2}([T ][01]{2}:[01]{2}(:[01]{2}(\.[01]{1,6})?)?Z?)?")
# Which of the numbers in a date like a/b/c are the year, the month and the day
_ORDERS = {"day first": "cba", "month first": "cab", "year first": "abc"}

Fields = dict[str, str]  # the named groups of `_FORMS` that a cell has, in lower case


def is_time(text: str) -> bool:
    return _match(text) is not None


def to_times(column: Column, unit: TimeUnit | None) -> tuple[Array, Clock, list[str]]:
    """A column as elapsed time, with NaN where it is missing; its clock; and any warnings."""
    dated, zoned = _one_kind(column)
    if not dated:
        clock = Clock(unit or "seconds")
        seconds = np.full(len(column.rows), np.nan)
        for index, fields in _parsed(column):
            seconds[index] = _seconds(fields)
        _check_possible(column, seconds)
        return seconds / SECONDS_IN[clock.unit], clock, _warn_of_hours_and_minutes(column)
    stamps = pd.DatetimeIndex(_timestamps(column), tz="UTC" if zoned else None)
    values, (date_clock,) = as_inputs(stamps, unit=unit)
    assert date_clock is not None
    notes = []
    if column.where(_has_short_year).any():
        notes.append(
            f"The years of two digits in column {column.name!r} were read as "
            f"{FIRST_SHORT_YEAR} to {FIRST_SHORT_YEAR + 99}."
        )
    return values, date_clock, notes


def check_midnight(column: Column, seconds: Array, other_inputs: list[Array]) -> list[str]:
    """Times of day that go back may have passed midnight, unless a date or a run changes there."""
    rows = np.flatnonzero(column.present)
    steps = np.diff(seconds[rows])
    back = steps < 0
    if not back.any() or seconds[rows].max() >= DAY or seconds[rows].min() < 0:
        return []
    for other in other_inputs:
        changes = np.diff(other[rows]) != 0
        # A label keeps its value for some rows. A measured input changes with nearly every one.
        if changes[back].all() and changes[~back].sum() < (~back).sum() / 2:
            return []
    remedy = (
        "If midnight has passed, put the date in the same cell, or count on as in 25:30:00. "
        "If not, sort the rows by time."
    )
    if steps.min() < -DAY / 2:  # the next day is then nearer than the same one
        raise ValueError(f"{column.cell(rows[steps.argmin() + 1])} goes back in time. {remedy}")
    where = name_rows(column.rows[rows[1:][back]])
    return [f"{column.name!r} goes back in time in {where}, and was read as one day. {remedy}"]


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)


def _fields(text: str) -> Fields:
    match = _match(text)
    groups = match.groupdict() if match else {}
    return {name: value.lower() for name, value in groups.items() if value}


def _parsed(column: Column) -> Iterator[tuple[int, Fields]]:
    """The position and the fields of each cell that is not missing."""
    for index in np.flatnonzero(column.present).tolist():
        yield index, _fields(column.texts[index])


def _is_dated(fields: Fields) -> bool:
    return "year" in fields or "c" in fields


def _has_short_year(text: str) -> bool:
    fields = _fields(text)
    return len(fields.get("year", fields.get("c", ""))) == 2


def _one_kind(column: Column) -> tuple[bool, bool]:
    """Whether the cells are dates, and whether they have time zones. All must be alike."""
    kinds: dict[str, str] = {}  # a pattern of each kind
    for pattern in column.patterns:
        fields = _fields(pattern)
        if _is_dated(fields):
            kinds.setdefault(f"a date with {'a' if 'zone' in fields else 'no'} time zone", pattern)
        elif not is_missing(pattern):
            kinds.setdefault("a time with no date" if fields else "not a date or time", pattern)
    if len(kinds) > 1:
        first, second = (f"{column.first(kinds[kind])} is {kind}" for kind in list(kinds)[:2])
        raise ValueError(
            f"{first}, but {second}. Write the whole column in one way, such as 2024-01-31 14:30, "
            "or pass a row that is not data in skip_rows."
        )
    return "a time with no date" not in kinds, "a date with a time zone" in kinds


def _seconds(fields: Fields) -> float:
    """The length of a duration, or the time since midnight, in UTC if there is a zone.

    It is NaN if there is no such time.
    """
    hour, minute, second = (int(fields.get(name, 0)) for name in ("hour", "minute", "second"))
    if max(minute, second) > 59 and "iso" not in fields:
        return np.nan
    if "am_pm" in fields:
        if hour > 12:
            return np.nan
        hour = hour % 12 + (12 if fields["am_pm"] == "p" else 0)
    seconds = hour * HOUR + minute * 60 + second + float("0." + fields.get("fraction", "0"))
    if seconds > DAY and _is_dated(fields):
        return np.nan
    if "zone_hours" in fields:
        hours, minutes = int(fields["zone_hours"]), int(fields.get("zone_minutes", 0))
        if hours > 23 or minutes > 59:
            return np.nan
        offset = hours * HOUR + minutes * 60
        seconds += offset if fields["zone_sign"] == "-" else -offset
    seconds += int(fields.get("minus_days", "") + fields.get("days", "0")) * DAY
    return -seconds if "minus" in fields else seconds


def _date(fields: Fields, order: str) -> datetime.date | None:
    """None if there is no such date. `order` matters only where the cell does not show it."""
    if "c" in fields:
        year, month, day = (int(fields[group]) for group in _ORDERS[order])
    else:
        year, day = int(fields["year"]), int(fields.get("day", 1))
        month = int(fields["month"]) if "month" in fields else _MONTH_NUMBERS[fields["month_name"]]
    if len(fields.get("c") or fields["year"]) == 2:
        year = (year - FIRST_SHORT_YEAR) % 100 + FIRST_SHORT_YEAR
    try:
        return datetime.date(year, month, day)
    except ValueError:
        return None


def _timestamps(column: Column) -> Array:
    """A column of dates as datetime64, in UTC if they have zones."""
    if all(map(_ISO.fullmatch, column.patterns)):  # as loggers write a million rows
        with contextlib.suppress(ValueError):  # the slower way names the cell at fault
            stamps = pd.to_datetime(column.texts, format="ISO8601")
            if stamps.year.min() >= datetime.MINYEAR:
                return stamps.tz_localize(None).as_unit("us").to_numpy()
    orders = list(_ORDERS)
    ordered = not any("c" in _fields(pattern) for pattern in column.patterns)
    days = {
        order: np.full(len(column.rows), "NaT", "datetime64[D]")
        for order in (orders[:1] if ordered else orders)
    }
    seconds = np.zeros(len(column.rows))
    for index, fields in _parsed(column):
        seconds[index] = _seconds(fields)
        for order, dates in days.items():
            dates[index] = _date(fields, order)
    _check_possible(column, seconds)
    return _only_order(column, days) + np.round(seconds * 1e6).astype("timedelta64[us]")


def _check_possible(column: Column, seconds: Array) -> None:
    if (impossible := np.isnan(seconds) & column.present).any():
        raise ValueError(f"{column.cell(impossible.argmax())} is not a possible time. Correct it.")


def _only_order(column: Column, days: dict[str, Array]) -> Array:
    """The dates in the one order of day, month and year that makes all of them possible."""
    impossible = {order: np.isnat(dates) & column.present for order, dates in days.items()}
    best = min(days, key=lambda order: impossible[order].sum())
    if impossible[best].any():
        how = f", with the {best} as in the other rows" if len(days) > 1 else ""
        raise ValueError(f"{column.cell(impossible[best].argmax())} is not a possible date{how}.")
    for order, dates in days.items():
        differs = (dates != days[best]) & column.present
        if differs.any() and not impossible[order].any():
            row = differs.argmax()
            raise ValueError(
                f"{column.cell(row)} may be {days[best][row]} or {dates[row]}, and no other cell "
                "settles the order. Write the dates as 2024-01-31, or save the sheet as .xlsx. Or "
                "read them with pd.to_datetime(column, format=...), and pass them to Data."
            )
    return days[best]


def _warn_of_hours_and_minutes(column: Column) -> list[str]:
    """A time of day is hours and minutes, but a count from 0:00 or past 24:00 may not be."""
    pairs = column.where(re.compile(r"\s*\d+:\d\d\s*").fullmatch)
    hours = [int(column.texts[index].partition(":")[0]) for index in np.flatnonzero(pairs)]
    if not hours or (min(hours) > 0 and max(hours) < 24 and len(hours) == column.present.sum()):
        return []
    return [
        f"{column.cell(pairs.argmax())} and its like were read as hours and minutes. Write all "
        "three parts to settle it, as in 0:01:30 for a minute and a half."
    ]
