"""Collect the wanted cells below a header, and check the rows that hold them."""

import re
from array import array
from itertools import islice, zip_longest

import numpy as np

from bvmlib._checks import MAX_VALUES, Array

from .cells import SEPARATOR, Block, Column, MergedCopy, is_blank, is_missing, name_rows, plain
from .header import Header
from .numbers import UNSTATED_LIMIT, is_number
from .times import is_time

_NOT_DATA = re.compile(r"#(?!n/a$).*|(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
# A number with a typing error, or a spreadsheet's error. 1/s and 10^6 cells are units.
_MISTYPED = re.compile(r"[-+<>=~≈'($€£ ]*(?!1 ?/ ?[^\W\d]|10[\^⁰¹²³⁴-⁹⁻])\d|.*[.,]\d|#[A-Z]")
_LIKE_DIGITS = str.maketrans("OoIl", "0011")


class _RowFilter:
    """Chooses a table's rows of data. It refuses faulty rows, and notes those it is unsure of."""

    def __init__(self, header: Header, wanted: dict[int, str], skip: set[int]) -> None:
        self.header, self.wanted, self.skip = header, wanted, skip
        self.expects_units = header.row > 0
        self.of_units: list[str] = []  # a warning, if there was such a row
        self.totals: list[int] = []

    def data_rows(self, block: Block) -> Block:
        if self._is_regular(block):
            return block
        kept = {}
        for number, cells in block.filled(self.skip):
            if block.multiline:
                _check_quotes(number, cells, str(self.header.table.delimiter))
            if number < self.header.row:
                _check_title(number, _pick(cells, self.wanted), self.header)
            elif number > self.header.row and self._is_data(number, cells):
                kept[number] = cells
        return Block(list(kept), list(kept.values()))

    def _is_regular(self, block: Block) -> bool:
        """Whether no row needs a closer look, as in most blocks of a large text file."""
        if self.expects_units or block.multiline or self.header.table.sheet:
            return False
        if set(map(len, block.rows)) != {len(self.header.names)}:
            return False
        labels = {cells[0].strip() for cells in block.rows if not cells[0][:1].isdigit()}
        unusual = "" in labels or any(map(_NOT_DATA.fullmatch, labels))
        return not unusual and self.skip.isdisjoint(block.numbers)

    def _is_data(self, number: int, cells: list[str]) -> bool:
        if all(isinstance(cell, MergedCopy) for cell in _pick(cells, self.wanted)):
            return False  # it would count one point twice
        if self.expects_units:
            self.expects_units = False
            self.of_units = _warn_of_units(number, cells, self.header, self.wanted)
            if self.of_units:
                return False
        _check_length(number, cells, self.header)
        if _NOT_DATA.fullmatch(next(cell.strip() for cell in cells if not is_blank(cell))):
            self.totals.append(number)
        return True


def collect_columns(
    header: Header, wanted: dict[int, str], skip: set[int]
) -> tuple[list[Column], list[str]]:
    """The columns at the wanted positions, and warnings about rows that may not be data."""
    row_filter, beside = _RowFilter(header, wanted, skip), _merged_beside(header, wanted)
    parts: dict[int, list[str]] = {position: [] for position in (*wanted, *beside)}
    numbers = array("q")
    lengths: list[int] = []
    for block in map(row_filter.data_rows, header.table.blocks()):
        if not block.rows:
            continue
        numbers.extend(block.numbers)
        lengths += map(len, block.rows)
        if len(numbers) > MAX_VALUES:
            raise ValueError(f"There are more rows than the limit of {MAX_VALUES:,} points.")
        transposed = list(islice(zip_longest(*block.rows, fillvalue=""), max(parts) + 1))
        for position, part in parts.items():
            texts = transposed[position] if position < len(transposed) else [""] * len(block.rows)
            part.append(SEPARATOR.join(texts))
    if not numbers:
        raise ValueError(f"There are no data below the header in row {header.row}.")

    rows, notes = np.array(numbers), row_filter.of_units
    if header.table.delimiter:
        notes += _warn_of_uneven_rows(rows, lengths, header)
    if 0 < len(row_filter.totals) < len(rows):
        notes.append(
            f"The first cell of {name_rows(row_filter.totals)} suggests a comment or a total. "
            "Use skip_rows to leave out what is not data."
        )
    columns = {
        position: Column(name, rows, parts[position])
        for position, name in (wanted | beside).items()
    }
    unread = {name for at, name in beside.items() if any(map(is_number, columns[at].patterns))}
    notes += [
        f"The header {name!r} is merged over several columns, and only the first was read. If they "
        f"are replicates, pass y=[[{name!r}]]. If not, give each column its own name."
        for name in sorted(unread)
    ]
    for position in wanted:
        columns[position].check_calculated()
    return [columns[position] for position in wanted], notes


def _pick(cells: list[str], wanted: dict[int, str]) -> list[str]:
    return [cells[position] if position < len(cells) else "" for position in wanted]


def _merged_beside(header: Header, wanted: dict[int, str]) -> dict[int, str]:
    """The positions that a wanted name is merged over, but that were not asked for."""
    covered = dict(wanted)
    for position in sorted(header.merged - set(wanted)):
        if position - 1 in covered:
            covered[position] = covered[position - 1]
    return {position: name for position, name in covered.items() if position not in wanted}


def _warn_of_units(
    number: int, cells: list[str], header: Header, wanted: dict[int, str]
) -> list[str]:
    """A warning if this row holds units. Nothing in it may look like an attempt at a value."""
    picked = _pick(cells, wanted)
    named = dict(zip(wanted.values(), picked, strict=True))
    units = {name: plain(cell) for name, cell in named.items() if not is_missing(cell)}
    # Under a header that is merged down over this row, numbers label replicates.
    in_header = any(
        isinstance(cell, MergedCopy) and cell.strip() in header.names for cell in picked
    )
    if not in_header and (
        any(_MISTYPED.match(plain(cell)) or is_time(cell) for cell in cells)
        or any(map(UNSTATED_LIMIT.fullmatch, units.values()))
        or all(is_number(unit.translate(_LIKE_DIGITS)) for unit in units.values())
    ):
        return []
    return [
        f"Row {number} was taken for units, {units}, and left out. Nothing is converted. "
        f"Pass skip_rows=[{number}] to confirm it."
    ]


def _check_title(number: int, cells: list[str], header: Header) -> None:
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


def _check_length(number: int, cells: list[str], header: Header) -> None:
    delimiter, width = header.table.delimiter, len(header.names)
    too_long = delimiter is not None and not is_blank("".join(cells[width:]))
    # Between spaces an empty cell leaves no trace, so a short row cannot be lined up.
    if too_long or (delimiter == " " and len(cells) < width):
        message = f"Row {number} has {len(cells)} cells for {width} columns. "
        if delimiter == ",":
            message += "A comma inside a number or a text needs quotation marks around the cell. "
        if delimiter == " " and too_long:
            message += "A cell that holds a space needs quotation marks around it. "
        raise ValueError(message + f"Correct the row, or pass skip_rows=[{number}].")


def _warn_of_uneven_rows(rows: Array, lengths: list[int], header: Header) -> list[str]:
    """Warn of rows whose cells may have shifted. A delimiter that ends every row is harmless."""
    named = max(i for i, name in enumerate(header.names, start=1) if name)
    if len(set(lengths)) == 1 and lengths[0] >= named:
        return []
    width = len(header.names)
    uneven = rows[np.array(lengths) != width]
    return [
        f"The number of cells in {name_rows(uneven)} is not the header's {width}. "
        "They were lined up from the left: check that no cell has shifted."
    ]
