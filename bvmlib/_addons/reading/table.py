"""A file as numbered rows of cells, a block at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bvmlib._checks import Array

from .cells import SEPARATOR, Texts


class Block(NamedTuple):
    """Rows, with their cells end to end. One more cell, an empty one, comes last."""

    cells: Texts
    numbers: Array  # of each row, as an editor or a spreadsheet shows it
    starts: Array
    lengths: Array
    breaks: Array  # how many line breaks each row has inside quoted cells

    def take(self, rows: Any) -> "Block":
        return Block(self.cells, *(part[rows] for part in self[1:]))

    def row(self, index: int) -> list[str]:
        return self.cells.take(self.starts[index] + np.arange(self.lengths[index])).tolist()

    def column(self, position: int) -> Texts:
        """A row that is too short has an empty cell there."""
        return self.cells.take(np.where(self.lengths > position, self.starts + position, -1))


@dataclass(frozen=True)
class Table:
    """One way to see a file as rows. Text has a delimiter, and a workbook has a sheet."""

    blocks: Callable[[int], Iterator[Block]]  # of roughly so many rows
    delimiter: str | None = None
    sheet: str | None = None
    guessed_encoding: bool = False


def block_of(rows: Iterable[list[str]], first: int, by_line: bool) -> Block:
    """Rows that are numbered from `first`: `by_line` as an editor does, or as a spreadsheet."""
    cells: list[str] = []
    # Keeping no list for each row spares the garbage collector most of the time.
    edges = np.array([0, *map(len, map(cells.__iadd__, rows))])
    joined = SEPARATOR.join([*cells, "", ""])
    breaks = np.zeros(len(edges), dtype=int)  # before each row
    if by_line and "\n" in joined:
        breaks = np.cumsum([0, *(cell.count("\n") for cell in cells)])[edges]
    numbers = first + np.arange(len(edges)) + breaks
    texts = Texts.split(np.frombuffer(joined.encode(errors="replace"), np.uint8))
    return Block(texts, numbers[:-1], edges[:-1], np.diff(edges), np.diff(breaks))


def split_lines(lines: str, delimiter: str, first: int) -> Block:
    """The rows of lines that have no quoted cell, so that every delimiter ends one."""
    lines = lines.removesuffix("\n").replace(delimiter, SEPARATOR) + "\n" + SEPARATOR
    content = lines.encode(errors="replace")
    texts = Texts.split(np.frombuffer(content.replace(b"\n", SEPARATOR.encode()), np.uint8))
    ends = np.flatnonzero(np.frombuffer(content, np.uint8)[texts.ends] == ord("\n")) + 1
    lengths = np.diff(ends, prepend=0)
    return Block(texts, first + np.arange(len(ends)), ends - lengths, lengths, np.zeros_like(ends))
