"""Collect the wanted cells below a header, and check the rows that hold them."""

import re

import numpy as np

from bvmlib._checks import MAX_VALUES, Array

from .cells import BLOCK, Column, is_missing, list_rows, plain
from .header import Header
from .numbers import UNSTATED_LIMIT, is_number
from .table import Block
from .times import is_time

BLANK, DATA, DOUBTFUL = range(3)

_NOT_DATA = re.compile(r"#(?!n/a$).*|(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
# A number with a slip in it, or a spreadsheet's error. 1/s and 10^6 cells are units.
_MISTYPED = re.compile(r"[-+<>=~≈'($€£ ]*(?!1 ?/ ?[^\W\d]|10[\^⁰¹²³⁴-⁹⁻])\d|.*[.,]\d|#[A-Z]")
_LIKE_DIGITS = str.maketrans("OoIl", "0011")


def collect_columns(
    header: Header, wanted: dict[int, str], skip: set[int]
) -> tuple[list[Column], list[str]]:
    """The columns at the wanted positions, and warnings about doubtful rows."""
    parts: list[list[Array]] = []
    notes: list[str] = []
    count, at_header = 0, header.row > 0
    for block in header.table.blocks(BLOCK):
        block = block.take(~np.isin(block.numbers, list(skip))) if skip else block
        kinds = _kinds(block, 0)
        block, kinds = block.take(kinds != BLANK), kinds[kinds != BLANK]
        _check_rows(block, header, list(wanted))
        start = int(np.searchsorted(block.numbers, header.row, side="right"))
        if at_header and start < len(kinds):
            at_header = False
            notes = _units(block.take([start]), wanted)
            start += len(notes)
        block, kinds = block.take(slice(start, None)), kinds[start:]
        if header.table.delimiter:
            _check_lengths(block, header)
        count += len(kinds)
        if count > MAX_VALUES:
            raise ValueError(f"There are more rows than the limit of {MAX_VALUES:,} points.")
        if len(kinds):
            cells = [block.column(position).letters for position in wanted]
            parts.append([block.numbers, block.lengths, kinds, *cells])
    if not count:
        raise ValueError(f"There are no data below the header in row {header.row}.")
    gathered = list(map(list, zip(*parts, strict=True)))
    rows, lengths, kinds = map(np.concatenate, gathered[:3])
    if header.table.delimiter:
        notes += _uneven_rows(rows, lengths, header)
    if 0 < np.sum(kinds == DOUBTFUL) < count:
        notes.append(
            f"The first cell of {list_rows(rows[kinds == DOUBTFUL])} suggests a comment or a "
            "total. Use skip_rows to leave out what is not data."
        )
    named = zip(wanted.values(), gathered[3:], strict=True)
    return [Column(name, rows, cells) for name, cells in named], notes


def _kinds(block: Block, position: int) -> Array:
    """What each row seems to be, by its first cell from `position` on that is not blank."""
    kinds = np.full(len(block.numbers), BLANK, dtype=np.int8)
    rows = np.flatnonzero(block.lengths > position)
    while len(rows):
        kinds[rows] = DATA
        rows = rows[block.cells.initials(block.starts[rows] + position) - ord("0") > 9]  # no digit
        labels = block.cells.take(block.starts[rows] + position).tolist()
        known = {label: _kind(label) for label in set(labels)}
        kinds[rows] = list(map(known.__getitem__, labels))
        position += 1
        rows = rows[(kinds[rows] == BLANK) & (block.lengths[rows] > position)]
    return kinds


def _kind(label: str) -> int:
    text = label.strip()
    return BLANK if not text else DOUBTFUL if _NOT_DATA.fullmatch(text) else DATA


def _units(row: Block, wanted: dict[int, str]) -> list[str]:
    """A warning if this row holds units. Nothing in it may look like an attempt at a value."""
    cells = {name: row.column(position).tolist()[0] for position, name in wanted.items()}
    units = {name: plain(cell) for name, cell in cells.items() if not is_missing(cell)}
    if (
        any(_MISTYPED.match(plain(cell)) or is_time(cell) for cell in row.row(0))
        or any(map(UNSTATED_LIMIT.fullmatch, units.values()))
        or all(is_number(unit.translate(_LIKE_DIGITS)) for unit in units.values())
    ):
        return []
    number = row.numbers[0]
    return [
        f"Row {number} was taken for units, {units}, and left out. Nothing is converted. "
        f"Pass skip_rows=[{number}] to confirm it."
    ]


def _check_rows(block: Block, header: Header, positions: list[int]) -> None:
    for index in np.flatnonzero(block.breaks).tolist():
        _check_quotes(block.numbers[index], block.row(index), str(header.table.delimiter))
    above = block.take(block.numbers < header.row)
    columns = [above.column(position).tolist() for position in positions]
    for number, *cells in zip(above.numbers, *columns, strict=True):
        if all(is_number(cell) or is_time(cell) for cell in cells) and any(map(is_number, cells)):
            raise ValueError(
                f"Row {number} looks like data, but is above the header in row {header.row}. "
                f"Move it, or pass skip_rows=[{number}]."
            )


def _check_quotes(number: int, cells: list[str], delimiter: str) -> None:
    """Refuse a stray quotation mark, which would swallow the following rows into one cell."""
    for cell in cells:
        if "\n" in cell and delimiter in cell:
            pieces = cell.replace("\n", delimiter).split(delimiter)
            if sum(is_number(piece) or is_time(piece) for piece in pieces) > 1:
                raise ValueError(
                    f"A quotation mark in row {number} is not closed there, and hides the rows "
                    "after it. Close or remove it."
                )


def _check_lengths(block: Block, header: Header) -> None:
    width = len(header.names)
    wrong = _kinds(block, width) != BLANK
    if header.table.delimiter == " ":  # an empty cell leaves no trace, so nothing can be lined up
        wrong |= block.lengths < width
    if wrong.any():
        number, length = block.numbers[wrong][0], block.lengths[wrong][0]
        message = f"Row {number} has {length} cells for {width} columns. "
        if header.table.delimiter == ",":
            message += "A comma inside a number or a text needs quotation marks around the cell. "
        if header.table.delimiter == " " and length > width:
            message += "A cell that holds a space needs quotation marks around it. "
        raise ValueError(message + f"Correct the row, or pass skip_rows=[{number}].")


def _uneven_rows(rows: Array, lengths: Array, header: Header) -> list[str]:
    """Warn of rows whose cells may have shifted. A delimiter that ends every row is harmless."""
    named = max(i for i, name in enumerate(header.names, start=1) if name)
    if lengths.min() == lengths.max() >= named:
        return []
    width = len(header.names)
    return [
        f"The number of cells in {list_rows(rows[lengths != width])} is not the header's {width}. "
        "They were lined up from the left: check that no cell has shifted."
    ]
