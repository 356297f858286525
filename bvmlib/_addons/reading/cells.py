"""A column of cells, grouped by shape.

A cell's shape is its text with 1 for every digit but a leading zero: "-0.25" has the shape "-0.11".
A million cells have few shapes. So each shape is examined with care, once, and its cells are then
converted together.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bvmlib._checks import Array

# Both are taken out of every file, so that they can have these meanings.
SEPARATOR = "\x1a"  # ends each cell
STORED = "\x1f"  # starts a workbook's own number, whose decimal mark is not in doubt
BLOCK = 2**13  # cells or rows that are handled at once, few enough to stay in cache
MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "nat"})

# Only look-alikes are mapped. Unicode normalisation would also turn 10² into 102.
PLAIN = str.maketrans(
    "−–－＋．，’\u00a0\u2009\u202f＜＞≤≥⩽⩾≦≧", "---+.,'   <><><><>", "\u200b\u200e\u200f"
)


class Cell(NamedTuple):
    row: int
    column: str
    value: str

    def __str__(self) -> str:
        shown = self.value.strip()
        shown = shown if len(shown) <= 40 else shown[:40] + "..."
        return f"{shown!r} in row {self.row}, column {self.column!r}"


@dataclass(frozen=True)
class Texts:
    """Cells as one array of UTF-8. A string for each would take most of the time."""

    letters: Array
    ends: Array  # where each cell's separator is
    sizes: Array  # in bytes, with the separator

    @classmethod
    def split(cls, letters: Array) -> Self:
        ends = np.flatnonzero(letters == ord(SEPARATOR))
        return cls(letters, ends, np.diff(ends, prepend=-1))

    def take(self, index: Any) -> Self:
        sizes = self.sizes[index]
        ends = np.cumsum(sizes) - 1
        places = np.repeat(self.ends[index] - ends, sizes)
        places += np.arange(len(places))
        return type(self)(self.letters.take(places), ends, sizes)

    def alike(self, index: Array) -> Array:
        """Cells of one size, as the rows of a matrix."""
        size = self.sizes[index[0]]
        return sliding_window_view(self.letters, size)[self.ends[index] - size + 1]

    def initials(self, index: Array) -> Array:
        return self.letters[self.ends[index] - self.sizes[index] + 1]

    def tolist(self) -> list[str]:
        return str(self.letters.tobytes(), "utf-8").split(SEPARATOR)[:-1]


class Column:
    """`shapes` are in order of appearance, and `codes` gives each cell's."""

    def __init__(self, name: str, rows: Array, parts: list[Array]) -> None:
        self.name, self.rows, self.texts = name, rows, Texts.split(np.concatenate(parts))
        known: dict[bytes, int] = defaultdict(count().__next__)
        codes = [np.fromiter(map(known.__getitem__, _shapes(part)), np.int32) for part in parts]
        self.codes = np.concatenate(codes).astype(np.min_scalar_type(len(known)))
        self.shapes = [shape.decode() for shape in known]

    @cached_property
    def present(self) -> Array:
        return self.each([not is_missing(shape) for shape in self.shapes])

    def groups(self) -> Iterator[tuple[str, Array]]:
        """Each shape that is not a missing value, and the positions of its cells."""
        order = np.argsort(self.codes, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(self.codes))[:-1])
        return (pair for pair in zip(self.shapes, groups, strict=True) if not is_missing(pair[0]))

    def cell(self, index: Any) -> Cell:
        return Cell(int(self.rows[index]), self.name, self.texts.take([index]).tolist()[0])

    def first(self, shape: str) -> Cell:
        return self.cell(np.argmax(self.codes == self.shapes.index(shape)))

    def each(self, by_shape: Sequence[Any]) -> Array:
        """Something known of each shape, for each cell."""
        return np.asarray(by_shape).take(self.codes)


def _shapes(letters: Array) -> list[bytes]:
    digit = letters - ord("0") < 10  # what is below "0" wraps around
    hidden = digit & (np.roll(digit, 1) | (letters != ord("0")))
    shaped = letters - hidden * (letters - ord("1"))
    return bytes(shaped[:-1].tobytes()).split(SEPARATOR.encode())


def whole_numbers(letters: Array, places: Iterable[int]) -> Array:
    """The number that the digits in these places spell, in each row of `Texts.alike`."""
    numbers = np.zeros(len(letters), dtype=np.int64)
    for place in places:
        numbers *= 10
        numbers += letters[:, place] - ord("0")
    return numbers


def tidy(text: str) -> str:
    """Files that were joined have byte-order marks inside, and DOS tools end with Ctrl-Z."""
    return text.replace("\ufeff", "").replace(SEPARATOR, " ").replace(STORED, " ")


def plain(text: str) -> str:
    return text.translate(PLAIN).strip()


def is_blank(text: str) -> bool:
    return not text.strip()


def is_missing(text: str) -> bool:
    return plain(text).casefold() in MISSING


def list_rows(rows: Any) -> str:
    """Row numbers for a message: 'row 3', or 'rows 3, 4, 5 and 12 more'."""
    more = f" and {len(rows) - 10} more" if len(rows) > 10 else ""
    return f"row{'s' if len(rows) > 1 else ''} {', '.join(map(str, rows[:10]))}{more}"
