"""Turn cells into dates or durations. The order of day and month is never guessed.

Cells of one shape have their fields in the same places, so one match serves them all.
"""

import datetime
import re
from collections import defaultdict

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.data.inputs import Clock, as_inputs

from .cells import Column, is_missing, list_rows, whole_numbers

HOUR, DAY = 3600, 86400
FIRST_SHORT_YEAR = 1969  # as POSIX reads a year of two digits

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {"sept": 9} | {
    form: number for number, name in enumerate(_MONTHS.split(), 1) for form in (name, name[:3])
}
_NAME = rf"(?P<name>{'|'.join(_MONTH_NUMBERS)})\.?"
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
_HALF = r"(?:\s?(?P<half>[ap])\.?m\.?)?"
_ZONE = r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<west>[+-])(?P<zh>\d\d)(?::?(?P<zm>\d\d))?)?"
_TIME = rf"(?:(?:t|,? +|_)(?P<hour>\d\d?){_MINUTES}{_HALF}{_ZONE})?"
_FORMS = [
    re.compile(rf"\s*{form}\s*".replace(r"\d", "[0-9]"), re.IGNORECASE)
    for form in (
        *(_WEEKDAY + date + _TIME for date in _DATES),
        rf"{_YEAR}-(?P<month>\d\d)",
        rf"{_NAME}[-/ ]{_YEAR}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)t(?P<hour>\d\d)(?P<minute>\d\d)"
        rf"(?:(?P<second>\d\d){_FRACTION})?{_ZONE}",
        rf"(?P<minus>-)?(?P<hour>\d{{1,6}}){_MINUTES}{_HALF}",
        r"(?P<minute>\d\d?):(?P<second>\d\d)[.,](?P<fraction>\d{1,12})",
        rf"(?P<ago>-)?(?P<days>\d{{1,6}}) days?(?:,? \+?(?P<hour>\d\d?){_MINUTES})?",
        r"(?P<iso>p)(?=t?\d)(?:(?P<days>\d{1,6})d)?(?:t(?:(?P<hour>\d{1,6})h)?"
        rf"(?:(?P<minute>\d{{1,6}})m)?(?:(?P<second>\d{{1,9}}){_FRACTION}s)?)?",
    )
]
_ORDERS = {"day first": "cba", "month first": "cab", "year first": "abc"}  # year, month, day

Fields = dict[str, Array]


def is_time(text: str) -> bool:
    return _match(text) is not None


def to_times(column: Column) -> tuple[Array, Clock, list[str]]:
    """A column as days or seconds, with NaN where one is missing, its clock, and warnings."""
    matches = {shape: match for shape in column.shapes if (match := _match(shape))}
    dated, zoned = _one_kind(column, matches)
    fields = _fields(column, matches)
    seconds, notes = _seconds(column, fields, dated), []
    if not dated:
        return np.where(column.present, seconds, np.nan), Clock("seconds"), _stopwatch(column)
    days = _days(column, fields)
    if fields["short"].any():
        notes.append(
            f"The years of two digits in column {column.name!r} were read as "
            f"{FIRST_SHORT_YEAR} to {FIRST_SHORT_YEAR + 99}."
        )
    moments = days + np.round(seconds * 1e6).astype("timedelta64[us]")
    values, (clock,) = as_inputs(np.where(column.present, moments, np.datetime64("NaT", "us")))
    assert clock is not None
    if zoned:
        origin = datetime.datetime.fromisoformat(clock.origin).replace(tzinfo=datetime.UTC)
        clock = clock._replace(origin=origin.isoformat(" "))
    return values, clock, notes


def check_midnight(column: Column, seconds: Array, others: list[Array]) -> list[str]:
    """Times of day that go back may have passed midnight, unless a date or a run changes there."""
    rows = np.flatnonzero(column.present)
    steps = np.diff(seconds[rows])
    back = steps < 0
    if not back.any() or seconds[rows].max() >= DAY or seconds[rows].min() < 0:
        return []
    for other in others:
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
    where = list_rows(column.rows[rows[1:][back]])
    return [f"{column.name!r} goes back in time in {where}, and was read as one day. {remedy}"]


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)


def _one_kind(column: Column, matches: dict[str, re.Match[str]]) -> tuple[bool, bool]:
    """Whether the cells are dates, and whether they have time zones. All must be alike."""
    kinds: dict[str, str] = {}
    for shape in column.shapes:
        match = matches.get(shape)
        if match and match.re.groupindex.keys() & {"year", "c"}:
            zone = "a" if match.groupdict().get("zone") else "no"
            kinds.setdefault(f"a date with {zone} time zone", shape)
        elif not is_missing(shape):
            kinds.setdefault("a time with no date" if match else "not a date or time", shape)
    if len(kinds) > 1:
        first, second = (f"{column.first(kinds[kind])} is {kind}" for kind in list(kinds)[:2])
        raise ValueError(
            f"{first}, but {second}. Write the whole column in one way, such as 2024-01-31 14:30, "
            "or pass a row that is not data in skip_rows."
        )
    return "a time with no date" not in kinds, "a date with a time zone" in kinds


def _fields(column: Column, matches: dict[str, re.Match[str]]) -> Fields:
    """Each field's number in every cell. It is 0 where a cell lacks the field."""
    fields: Fields = defaultdict(lambda: np.zeros(len(column.codes), dtype=np.int32))
    for shape, rows in column.groups():
        match, letters = matches[shape], column.texts.alike(rows)
        found = {name: text.lower() for name, text in match.groupdict().items() if text}
        for name, text in found.items():
            if text.isdigit():
                start, size = len(shape[: match.start(name)].encode()), min(len(text), 9)
                scale = 10 ** (9 - size) if name == "fraction" else 1  # to nanoseconds
                fields[name][rows] = whole_numbers(letters, range(start, start + size)) * scale
        for name, value in _implied(found).items():
            if value:
                fields[name][rows] = value
    return fields


def _implied(found: dict[str, str]) -> dict[str, int]:
    """The fields that a shape gives by itself."""
    return {
        "month": _MONTH_NUMBERS.get(found.get("name", ""), 0),
        "day": "year" in found and "day" not in found,
        "short": len(found.get("year", found.get("c", ""))) == 2,
        "unordered": "a" in found,
        "half": {"a": 1, "p": 2}.get(found.get("half", ""), 0),
        "west": found.get("west") == "-",
        **{flag: flag in found for flag in ("minus", "ago", "iso")},
    }


def _seconds(column: Column, fields: Fields, dated: bool) -> Array:
    """Since midnight, in UTC if there is a zone. For a duration, its length."""
    # Fields that no cell has are skipped, since each costs a pass over the column.
    hour, minute, second, half = (fields[name] for name in ("hour", "minute", "second", "half"))
    wrong = (np.maximum(minute, second) > 59) & (fields["iso"] == 0)
    if half.any():
        wrong |= (half > 0) & (hour > 12)
        hour = np.where(half > 0, hour % 12 + 12 * (half - 1), hour)
    seconds = hour * float(HOUR) + minute * 60 + second
    if "fraction" in fields:
        seconds += fields["fraction"] / 1e9
    if dated:
        wrong |= seconds > DAY
    if "zh" in fields:
        wrong |= (fields["zh"] > 23) | (fields["zm"] > 59)
        seconds -= (fields["zh"] * HOUR + fields["zm"] * 60) * (1 - 2 * fields["west"])
    if wrong.any():
        raise ValueError(f"{column.cell(wrong.argmax())} is not a possible time. Correct it.")
    if "days" in fields:
        seconds += fields["days"] * float(DAY) * (1 - 2 * fields["ago"])
    return seconds * (1 - 2 * fields["minus"]) if "minus" in fields else seconds


def _days(column: Column, fields: Fields) -> Array:
    """The dates, in the one order of day, month and year that makes all of them possible."""
    unordered, short = fields["unordered"] > 0, fields["short"] > 0
    readings: Fields = {}
    for order, letters in _ORDERS.items():
        parts = [fields[name] for name in ("year", "month", "day")]
        if unordered.any():
            parts = [part + fields[letter] for part, letter in zip(parts, letters, strict=True)]
        elif readings:
            break
        year, month, day = parts
        if short.any():
            year = np.where(short, (year - FIRST_SHORT_YEAR) % 100 + FIRST_SHORT_YEAR, year)
        readings[order] = _calendar(year, month, day)
    wrong = {order: np.isnat(days) & column.present for order, days in readings.items()}
    possible = [order for order in readings if not wrong[order].any()]
    if not possible:
        order = min(wrong, key=lambda order: wrong[order].sum())
        how = f", with the {order} as in the other rows" * bool(unordered.any())
        raise ValueError(f"{column.cell(wrong[order].argmax())} is not a possible date{how}.")
    days = readings[possible[0]]
    for other in (readings[order] for order in possible[1:]):
        if (differs := (days != other) & column.present).any():
            row = differs.argmax()
            raise ValueError(
                f"{column.cell(row)} may be {days[row]} or {other[row]}, and no other cell settles "
                "the order. Write the dates as 2024-01-31, or save the sheet as .xlsx. Or read "
                "them with pd.to_datetime(column, format=...), and pass them to Data."
            )
    return days


def _calendar(year: Array, month: Array, day: Array) -> Array:
    """Dates, with NaT for those that do not exist."""
    months = (year - 1970) * 12 + month - 1
    starts = np.arange(months.min(), months.max() + 2).astype("M8[M]").astype("M8[D]")
    months = months - months.min()
    days = starts[months] + (day - 1)
    exists = (year > 0) & (month > 0) & (month <= 12) & (day > 0) & (days < starts[months + 1])
    return np.where(exists, days, np.datetime64("NaT", "D"))


def _stopwatch(column: Column) -> list[str]:
    """A time of day is hours and minutes, but a count from 0:00 or past 24:00 may not be."""
    pairs = column.each([bool(re.fullmatch(r"\s*\d+:\d\d\s*", shape)) for shape in column.shapes])
    if not pairs.any():
        return []
    hours = [int(text.partition(":")[0]) for text in set(column.texts.take(pairs).tolist())]
    if min(hours) > 0 and max(hours) < 24 and pairs.sum() == column.present.sum():
        return []
    return [
        f"{column.cell(pairs.argmax())} and its like were read as hours and minutes. Write all "
        "three parts to settle it, as in 0:01:30 for a minute and a half."
    ]
