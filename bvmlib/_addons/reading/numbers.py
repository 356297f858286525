"""Turn cells into numbers and limits, whichever decimal mark they use, without guessing."""

import io
import re
from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np
import pandas as pd

from bvmlib._checks import Array

from .cells import LOOK_ALIKES, SEPARATOR, STORED, Cell, Column, is_missing, plain, split_cells
from .times import is_time

OTHER_MARK = {".": ",", ",": "."}
MARK_NAMES = {".": "decimal point", ",": "decimal comma"}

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
    """For each cell, "<" or ">" if it is a limit, and "" if not."""
    below = column.where(lambda pattern: _side(pattern) == "<")
    above = column.where(lambda pattern: _side(pattern) == ">")
    return np.select([below, above], ["<", ">"], "")


def has_limits(column: Column) -> bool:
    return any(map(_side, column.patterns))


def decimal_mark(
    columns: list[Column], decimal: str | None, delimiter: str | None
) -> tuple[str, list[str]]:
    """The mark that reads every cell, and a warning if it had to be assumed."""
    decisive: dict[str, Cell] = {}  # for each mark, a cell that only it can read
    ambiguous: dict[str, Cell] = {}  # for each mark, a cell like 1,234 that holds it
    grouped = False  # whether some cell, like 1,234.5, proves that thousands are marked
    for column in columns:
        for pattern in column.patterns:
            if is_missing(pattern) or pattern.startswith(STORED):
                continue
            text = plain(pattern)
            marks = _marks(text)
            if not marks:
                raise ValueError(_no_number(column.first(pattern)))
            if decimal is not None and decimal not in marks:
                raise ValueError(
                    f"{column.first(pattern)} cannot be read with a {MARK_NAMES[decimal]}, "
                    "as decimal asks."
                )
            for mark in marks:
                if len(marks) == 1:
                    grouped = grouped or OTHER_MARK[mark] in text
                    if mark not in decisive:
                        decisive[mark] = column.first(pattern)
                elif mark in text and mark not in ambiguous:
                    ambiguous[mark] = column.first(pattern)
    return (decimal, []) if decimal else _infer_mark(decisive, ambiguous, grouped, delimiter)


def to_numbers(column: Column, mark: str) -> Array:
    """The values of a column that `decimal_mark` has passed, with NaN where one is missing."""
    # pandas is several times faster than `float`, and rounds alike up to 15 digits.
    if all(re.fullmatch(rf"-?[01{mark}]{{1,15}}", pattern) for pattern in column.patterns):
        lines = io.StringIO("\n".join(column.parts).replace(SEPARATOR, "\n"))
        return pd.read_csv(lines, sep=";", decimal=mark, header=None, dtype=float)[0].to_numpy()
    values = np.full(len(column.rows), np.nan)
    stored = column.where(lambda pattern: pattern.startswith(STORED))
    for rows, its_mark in ((stored, "."), (column.present & ~stored, mark)):
        if rows.any():
            texts = compress(_in_python(column.parts, its_mark), rows.tolist())
            values[rows] = np.fromiter(map(float, texts), float)
    if np.isinf(values).any():
        raise ValueError(_no_number(column.cell(np.isinf(values).argmax())))
    return values


def _side(text: str) -> str:
    return plain(text)[0] if plain(text).startswith(("<", ">")) and is_number(text) else ""


def _marks(text: str) -> list[str]:
    """The decimal marks that a text can be read with."""
    return [mark for mark, number in _NUMBER.items() if number.fullmatch(text)]


def _in_python(parts: Iterable[str], mark: str) -> Iterator[str]:
    """Each cell as `float` takes it, without any sign of a limit."""
    return split_cells(part.translate(LOOK_ALIKES).translate(_TO_PYTHON[mark]) for part in parts)


def _infer_mark(
    decisive: dict[str, Cell], ambiguous: dict[str, Cell], grouped: bool, delimiter: str | None
) -> tuple[str, list[str]]:
    if len(decisive) == 2:
        raise ValueError(
            f"Decimal marks are mixed: {decisive['.']} needs a point, but {decisive[',']} needs a "
            "comma. Use one of them throughout."
        )
    mark = next(iter(decisive), ".")
    # A typing error must not multiply a value by a thousand.
    if OTHER_MARK[mark] in ambiguous and not grouped:
        raise ValueError(_ambiguity(ambiguous[OTHER_MARK[mark]]))
    if not decisive and ambiguous:  # only cells like 1.234
        if delimiter == ";":  # the delimiter of countries that write a thousand as 1.000
            raise ValueError(_ambiguity(ambiguous["."]))
        if delimiter not in (",", " "):
            return mark, [_ambiguity(ambiguous["."]) + " A decimal point was assumed."]
    return mark, []


def _ambiguity(cell: Cell) -> str:
    point, comma = (float(next(_in_python([cell.text], mark))) for mark in ".,")
    return (
        f"{cell} is ambiguous, because its mark may separate decimals or thousands. "
        f"Pass decimal='.' to read {point:g}, or decimal=',' to read {comma:g}."
    )


def _no_number(cell: Cell) -> str:
    if is_time(cell.text):
        return f"{cell} is a date or time, which only x can be. Write it as a number."
    if UNSTATED_LIMIT.fullmatch(plain(cell.text)):
        return (
            f"{cell} does not say what the limit is. Write its value, as in '<0.05', or empty "
            "the cell if nothing was measured."
        )
    if re.search(r"\d[-/:.]\w+[-/:.]\d|\d:\d|\b\d{4}\b.*[-/ ]|[-/ ]\d{4}\b", cell.text):
        remedy = "Write a date as 2024-01-31 14:30."
    else:
        remedy = "Correct it, or list it in missing= if it stands for a lost reading."
    return (
        f"{cell} is not a finite number. {remedy} If the row holds units, a total or a remark, "
        f"pass skip_rows=[{cell.row}]."
    )
