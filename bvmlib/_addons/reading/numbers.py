"""Turn cells into numbers and limits, whichever decimal mark they use, without guessing."""

import re

import numpy as np

from bvmlib._checks import Array

from .cells import PLAIN, SEPARATOR, STORED, Cell, Column, is_missing, plain, whole_numbers
from .times import is_time

OTHER_MARK = {".": ",", ",": "."}
MARK_NAMES = {".": "decimal point", ",": "decimal comma"}
EXACT_DIGITS = 15  # a float holds such a whole number, so one division rounds as `float` would

# What laboratories write for a value beyond a limit that they do not state.
UNSTATED_LIMIT = re.compile(
    r"[<>]=?\s*[a-z][a-z. ]*|n\.?[dq]\.?|n/d|b\.?[dq]\.?l\.?|b?[lu]?lo[dq]|blq"
    r"|not detected|non-?detect|undetect(ed|able)",
    re.IGNORECASE,
)
_NUMBER = {
    mark: re.compile(
        rf"(?:[<>]=?\s*)?[+-]?(?=[{mark}]?\d)"
        rf"(?:\d*(?:[{mark}]\d*)?(?:[eEdD][+-]?\d+)?"
        rf"|(?!0)\d{{1,3}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*(?:[{mark}]\d*)?)"
    )
    for mark, other in OTHER_MARK.items()
}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}dDE", ".eee", f"{other} '<>={STORED}")
    for mark, other in OTHER_MARK.items()
}


def is_number(text: str) -> bool:
    return bool(_marks(plain(text)))


def sides(column: Column) -> Array:
    """The sign, < or >, of each cell that is a limit. The others have an empty text."""
    return column.each(list(map(_side, column.shapes)))


def has_limits(column: Column) -> bool:
    return any(map(_side, column.shapes))


def decimal_mark(
    columns: list[Column], decimal: str | None, delimiter: str | None
) -> tuple[str, list[str]]:
    """The mark that reads every cell, and a warning if it had to be assumed."""
    proofs: dict[str, Cell] = {}  # for each mark, a cell that only it can read
    doubts: dict[str, Cell] = {}  # for each mark, a cell like 1,234 that holds it
    grouped = False  # whether some cell, like 1,234.5, proves that thousands are marked
    for column in columns:
        for shape in column.shapes:
            if is_missing(shape) or shape.startswith(STORED):
                continue
            text = plain(shape)
            marks = _marks(text)
            if not marks:
                raise ValueError(_no_number(column.first(shape)))
            if decimal is not None and decimal not in marks:
                raise ValueError(
                    f"{column.first(shape)} cannot be read with a {MARK_NAMES[decimal]}, "
                    "as decimal asks."
                )
            if len(marks) == 1:
                grouped = grouped or OTHER_MARK[marks[0]] in text
            found = proofs if len(marks) == 1 else doubts
            for mark in marks:
                if mark not in found and (found is proofs or mark in text):
                    found[mark] = column.first(shape)
    return (decimal, []) if decimal else _settle(proofs, doubts, grouped, delimiter)


def to_numbers(column: Column, mark: str) -> Array:
    """The values of a column that `decimal_mark` has passed, with NaN where one is missing."""
    values = np.full(len(column.codes), np.nan)
    for shape, rows in column.groups():
        its_mark = "." if shape.startswith(STORED) else mark
        text = _as_python(shape, its_mark)
        places = [place for place, letter in enumerate(shape.encode()) if letter in b"01"]
        if 0 < len(places) <= EXACT_DIGITS and text.isascii() and "e" not in text:
            scale = 10 ** len(text.partition(".")[2]) * (-1.0 if "-" in text else 1.0)
            values[rows] = whole_numbers(column.texts.alike(rows), places) / scale
        else:
            joined = _as_python(SEPARATOR.join(column.texts.take(rows).tolist()), its_mark)
            values[rows] = list(map(float, joined.split(SEPARATOR)))
    if np.isinf(values).any():
        raise ValueError(_no_number(column.cell(np.isinf(values).argmax())))
    return values


def _side(text: str) -> str:
    return plain(text)[0] if plain(text).startswith(("<", ">")) and is_number(text) else ""


def _marks(text: str) -> list[str]:
    """The decimal marks that a text can be read with."""
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]


def _as_python(text: str, mark: str) -> str:
    return text.translate(PLAIN).translate(_TO_PYTHON[mark]).strip()


def _settle(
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
    point, comma = (float(_as_python(cell.value, mark)) for mark in ".,")
    return (
        f"{cell} is ambiguous, because its mark may separate decimals or thousands. "
        f"Pass decimal='.' to read {point:g}, or decimal=',' to read {comma:g}."
    )


def _no_number(cell: Cell) -> str:
    if is_time(cell.value):
        return f"{cell} is a date or time, which only x can be. Write it as a number."
    if UNSTATED_LIMIT.fullmatch(plain(cell.value)):
        return (
            f"{cell} does not say what the limit is. Write its value, as in '<0.05', or empty "
            "the cell if nothing was measured."
        )
    dated = re.search(r"\d[-/:.]\w+[-/:.]\d|\d:\d|\b\d{4}\b.*[-/ ]|[-/ ]\d{4}\b", cell.value)
    return (
        f"{cell} is not a finite number. {'Write a date as 2024-01-31 14:30. ' * bool(dated)}"
        f"Correct it or, if the row holds units, a total or a remark, pass skip_rows=[{cell.row}]."
    )
