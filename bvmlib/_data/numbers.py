"""Turn cells into numbers, whichever decimal mark they use, without guessing."""

import datetime
import math
import re
from typing import Any, NamedTuple

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none"})
OTHER_MARK = {".": ",", ",": "."}
MARK_NAMES = {".": "decimal point", ",": "decimal comma"}

# Only look-alikes are mapped. Unicode normalisation would also turn 10² into 102.
_PLAIN = str.maketrans("−–－＋．，’\u00a0\u2009\u202f", "---+.,'   ", "\u200b\u200e\u200f")
# The usual cell, which only a decimal point can read. A short cut for large files.
_WITH_POINT = re.compile(r"-?\d+\.(?:\d\d?|\d{4,})(?:[eE][+-]?\d+)?")
_NUMBER = {
    mark: re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?\d)"
        rf"(?P<whole>\d*|(?!0)\d{{1,3}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?:[eEdD](?P<exponent>[+-]?\d+))?"
    )
    for mark, other in OTHER_MARK.items()
}


class Cell(NamedTuple):
    row: int
    column: str
    value: Any

    def __str__(self) -> str:
        shown = str(self.value).strip()
        shown = shown if len(shown) <= 40 else shown[:40] + "..."
        return f"{shown!r} in row {self.row}, column {self.column!r}"


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def is_number(value: Any) -> bool:
    return any(not math.isnan(number) for number in _readings(value).values())


def _readings(value: Any) -> dict[str, float]:
    """What a cell means under each decimal mark that it can be read with. Missing is NaN."""
    if isinstance(value, str) and _WITH_POINT.fullmatch(value):
        return {".": float(value)}
    if isinstance(value, int | float) and not isinstance(value, bool):
        return dict.fromkeys(OTHER_MARK, float(value))
    text = "" if value is None else str(value).translate(_PLAIN).strip()
    if text.casefold() in MISSING:
        return dict.fromkeys(OTHER_MARK, math.nan)
    readings = {}
    for mark, pattern in _NUMBER.items():
        match = pattern.fullmatch(text)
        if match and not (match["group"] and match["exponent"]):
            whole = match["whole"].replace(match["group"] or " ", "")
            digits = f"{whole}.{match['fraction'] or 0}e{match['exponent'] or 0}"
            readings[mark] = float(match["sign"] + digits)
    return readings


def to_numbers(
    cells: list[Cell], decimal: str | None, delimiter: str | None
) -> tuple[list[float], list[str]]:
    """The cells' values, NaN where missing, and a warning if anything had to be assumed."""
    values: dict[str, list[float]] = {".": [], ",": []}
    proofs: dict[str, Cell] = {}  # for each mark, a cell that only it can read
    doubts: dict[str, Cell] = {}  # for each mark, a cell like 1,234 that holds it
    grouped = False  # whether some cell, like 1,234.5, proves that thousands are marked
    for cell in cells:
        readings = _readings(cell.value)
        _check(cell, readings, decimal)
        for mark, numbers in values.items():
            numbers.append(readings.get(mark, math.nan))
        if len(readings) == 1:
            (mark,) = readings
            proofs.setdefault(mark, cell)
            grouped = grouped or OTHER_MARK[mark] in cell.value
        elif abs(readings["."] - readings[","]) > 0:
            doubts.setdefault("." if abs(readings["."]) < abs(readings[","]) else ",", cell)
    if decimal is not None:
        return values[decimal], []
    mark, notes = _decimal_mark(proofs, doubts, grouped, delimiter)
    return values[mark], notes


def _decimal_mark(
    proofs: dict[str, Cell], doubts: dict[str, Cell], grouped: bool, delimiter: str | None
) -> tuple[str, list[str]]:
    if len(proofs) == 2:
        raise ValueError(
            f"Decimal marks are mixed: {proofs['.']} needs a point, but {proofs[',']} needs a "
            "comma. Use one of them throughout."
        )
    mark = next(iter(proofs), ".")
    # A slip of the finger must not multiply a value by a thousand.
    if OTHER_MARK[mark] in doubts and not grouped:
        raise ValueError(_ambiguity(doubts[OTHER_MARK[mark]]))
    if not proofs and doubts:  # only cells like 1.234
        if delimiter == ";":  # the delimiter of countries that write a thousand as 1.000
            raise ValueError(_ambiguity(doubts["."]))
        if delimiter not in (",", " "):
            return mark, [_ambiguity(doubts["."]) + " A decimal point was assumed."]
    return mark, []


def _ambiguity(cell: Cell) -> str:
    readings = _readings(cell.value)
    return (
        f"{cell} is ambiguous, because its mark may separate decimals or thousands. "
        f"Pass decimal='.' to read {readings['.']:g}, or decimal=',' to read {readings[',']:g}."
    )


def _check(cell: Cell, readings: dict[str, float], decimal: str | None) -> None:
    if not readings and isinstance(cell.value, datetime.date | datetime.time | datetime.timedelta):
        raise ValueError(f"{cell} is a date or time. Add a column of elapsed time as a number.")
    if not readings or any(map(math.isinf, readings.values())):
        raise ValueError(
            f"{cell} is not a finite number. Correct it or, if the row holds units, a total or a "
            f"remark, pass skip_rows=[{cell.row}]."
        )
    if decimal is not None and decimal not in readings:
        raise ValueError(f"{cell} cannot be read with a {MARK_NAMES[decimal]}, as decimal asks.")
