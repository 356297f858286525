"""A file as rows of text, and a column of its cells."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from operator import indexOf
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array
from bvmlib._text import listed, plural

# `tidy` removes these two control characters from every file, which frees them for these uses.
SEPARATOR = "\x1a"  # joins a column's cells, which is faster than keeping a million strings
STORED = "\x1f"  # starts a workbook's own number, whose decimal mark is known; `strip` removes it

UNCALCULATED = "#UNCALCULATED!"  # the text of a workbook's formula that has no result
MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "nat"})
LONGEST_SHOWN = 40  # characters of a cell in a message

# Only look-alikes are mapped. Unicode normalisation would also turn 10² into 102.
LOOK_ALIKES = str.maketrans(
    "−–－＋．，’\u00a0\u2009\u202f＜＞≤≥⩽⩾≦≧", "---+.,'   <><><><>", "\u200b\u200e\u200f"
)
TO_PATTERN = str.maketrans("23456789", "11111111")


class MergedCopy(str):
    """The text of a workbook's merged cell, at any place in its range but the first."""


class Block(NamedTuple):
    """Consecutive rows."""

    numbers: Sequence[int]  # as an editor or a spreadsheet shows them
    rows: list[list[str]]
    multiline: bool = False  # whether a quoted cell runs over several lines

    def filled(self, skip: set[int]) -> Iterator[tuple[int, list[str]]]:
        """The rows that are neither empty nor to be skipped, with their numbers."""
        for number, cells in zip(self.numbers, self.rows, strict=True):
            if number not in skip and not is_blank("".join(cells)):
                yield number, cells


@dataclass(frozen=True)
class Table:
    """One way to see a file as rows. Text has a delimiter, and a workbook has a sheet."""

    blocks: Callable[[], Iterator[Block]]
    delimiter: str | None = None
    sheet: str | None = None
    guessed_encoding: bool = False

    def rows(self, skip: set[int]) -> Iterator[tuple[int, list[str]]]:
        for block in self.blocks():
            yield from block.filled(skip)


class Cell(NamedTuple):
    row: int
    column: str
    text: str

    def __str__(self) -> str:
        shown = self.text.strip()
        if len(shown) > LONGEST_SHOWN:
            shown = shown[:LONGEST_SHOWN] + "..."
        return f"{shown!r} in row {self.row}, column {self.column!r}"


class Column:
    """The cells under one name, and their patterns.

    A cell's pattern is its text with 1 for every digit but 0, as "-0.11" is for "-0.25". A million
    cells have few patterns, so each question about their spelling is asked once for each pattern.
    """

    def __init__(self, name: str, rows: Array, parts: list[str]) -> None:
        """Each part is a run of cells, joined by `SEPARATOR`."""
        self.name, self.rows, self.parts = name, rows, parts
        self.patterns = list(dict.fromkeys(self._each_pattern()))  # in order of appearance

    @cached_property
    def texts(self) -> list[str]:
        return list(split_cells(self.parts))

    @cached_property
    def present(self) -> Array:
        return ~self.where(is_missing)

    def where(self, test: Callable[[str], object]) -> Array:
        """Which cells have a pattern that passes the test."""
        passing = set(filter(test, self.patterns))
        if len(passing) in (0, len(self.patterns)):
            return np.full(len(self.rows), bool(passing))
        return np.array([pattern in passing for pattern in self._each_pattern()])

    def cell(self, index: int | np.intp) -> Cell:
        text = next(islice(split_cells(self.parts), int(index), None))
        return Cell(int(self.rows[index]), self.name, text)

    def first(self, pattern: str) -> Cell:
        return self.cell(indexOf(self._each_pattern(), pattern))

    def emptied(self, cells: Array) -> "Column":
        texts = ["" if empty else text for text, empty in zip(self.texts, cells, strict=True)]
        return Column(self.name, self.rows, [SEPARATOR.join(texts)])

    def check_calculated(self) -> None:
        if UNCALCULATED in self.patterns:
            raise ValueError(
                f"Row {self.first(UNCALCULATED).row} of column {self.name!r} holds a formula that "
                "was never calculated, as when a script writes the file. Open the workbook in a "
                "spreadsheet program, recalculate it and save it, so that the results are stored."
            )

    def _each_pattern(self) -> Iterator[str]:
        return split_cells(part.translate(TO_PATTERN) for part in self.parts)


def split_cells(parts: Iterable[str]) -> Iterator[str]:
    return chain.from_iterable(part.split(SEPARATOR) for part in parts)


def tidy(text: str) -> str:
    """Files that were joined have byte-order marks inside, and DOS tools end with Ctrl-Z."""
    return text.replace("\ufeff", "").replace(SEPARATOR, " ").replace(STORED, " ")


def plain(text: str) -> str:
    return text.translate(LOOK_ALIKES).strip()


def is_blank(text: str) -> bool:
    return not text.strip()


def is_missing(text: str) -> bool:
    return plain(text).casefold() in MISSING


def name_rows(rows: Iterable[int]) -> str:
    """Row numbers for a message: "row 3", or "rows 3, 4, 5 and 12 more"."""
    rows = list(rows)
    return f"{plural('row', len(rows))} {listed(rows)}"
