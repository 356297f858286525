"""Find the wanted columns among a file's possible tables, and collect their cells."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from .files import Row, Table
from .numbers import Cell, is_blank, is_number

HEADER_SEARCH_ROWS = 1000

_NOT_DATA = re.compile(r"#.*|(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


class Header(NamedTuple):
    table: Table
    row: int  # 0 when the caller supplied the names
    names: list[str]


def list_rows(rows: Sequence[int]) -> str:
    """Row numbers for a message: 'row 3', or 'rows 3, 4, 5 and 12 more'."""
    more = f" and {len(rows) - 10} more" if len(rows) > 10 else ""
    return f"row{'s' if len(rows) > 1 else ''} {', '.join(map(str, rows[:10]))}{more}"


def _rows(table: Table, skip: set[int]) -> Iterator[Row]:
    for number, cells in table.rows():
        if number not in skip and not all(map(is_blank, cells)):
            yield number, cells


def _name(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell).strip()


def _key(name: str) -> str:
    """A name without case, spacing, or the # that numpy.savetxt puts before a header."""
    key = re.sub(r"[\s\u200b]", "", unicodedata.normalize("NFKC", name).casefold())
    return key.removeprefix("#") or key


def find_header(
    tables: list[Table], wanted: list[str], names: Sequence[str] | None, skip: set[int]
) -> Header:
    """The first row that holds every wanted name. Rows above it are a title."""
    if names is not None:
        return _only_sheet(_headless(tables, list(names), wanted, skip))
    keys = {_key(name) for name in wanted}
    found: list[Header] = []
    nearest, best = None, (-1, 0)
    for table in tables:
        if found and table.sheet is None:
            break
        for number, cells in islice(_rows(table, skip), HEADER_SEARCH_ROWS):
            header = Header(table, number, [_name(cell) for cell in cells])
            matches = len(keys & {_key(name) for name in header.names})
            if matches == len(keys):
                found.append(header)
                break
            # Splitting at spaces makes any title look like many names, so it ranks last.
            words = 0 if table.delimiter == " " else sum(map(_is_word, cells))
            if (matches, words) > best:
                nearest, best = header, (matches, words)
    if not found:
        raise ValueError(_not_found(nearest, wanted))
    return _only_sheet(found)


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str) and not is_blank(cell) and not is_number(cell)


def _headless(
    tables: list[Table], names: list[str], wanted: list[str], skip: set[int]
) -> list[Header]:
    for name in wanted:
        if _key(name) not in map(_key, names):
            raise ValueError(f"The column {name!r} is not among names={names}.")
    found = []
    for table in tables:
        _, cells = next(_rows(table, skip), (0, []))
        if len(cells) >= len(names) and all(map(is_blank, cells[len(names) :])):
            found.append(Header(table, 0, names))
    if not found:
        raise ValueError(
            f"names has {len(names)} entries, but the first row does not have as many cells. "
            "Name every column, and pass any title in skip_rows."
        )
    return found


def _only_sheet(found: list[Header]) -> Header:
    sheets = [header.table.sheet for header in found if header.table.sheet is not None]
    if len(sheets) > 1:
        raise ValueError(f"The sheets {sheets} all have these columns. Pass sheet= to choose one.")
    return found[0]


def _not_found(nearest: Header | None, wanted: list[str]) -> str:
    if nearest is None:
        return "The file is empty."
    present = {_key(name): name for name in nearest.names if name}
    missing = next(name for name in wanted if _key(name) not in present)
    sheet = f" of sheet {nearest.table.sheet!r}" if nearest.table.sheet else ""
    shown = [name[:60] for name in nearest.names if name][:30]
    message = f"There is no column {missing!r}. The likeliest header, row {nearest.row}{sheet}, "
    message += f"has {shown}."
    if close := difflib.get_close_matches(_key(missing), present, n=1):
        message += f" Did you mean {present[close[0]]!r}?"
    if nearest.table.guessed_encoding:
        message += " The file is not UTF-8: if its names look garbled, pass encoding=."
    if len(shown) == 1 and nearest.table.delimiter:
        message += " If that is several columns, pass delimiter=."
    if all(re.fullmatch(r"[-+\d.,;eE\s]+", name) for name in shown):
        message += " If the file has no header, pass names=."
    return message


def _positions(header: Header, wanted: list[str]) -> list[int]:
    """Where each wanted column is. An exact name wins, so that t and T can be told apart."""
    positions: dict[int, str] = {}
    for name in wanted:
        alike = [i for i, other in enumerate(header.names) if _key(other) == _key(name)]
        exact = [i for i in alike if header.names[i].lstrip("# ") == name.strip()]
        if len(exact or alike) > 1:
            raise ValueError(
                f"{name!r} matches several columns: {[header.names[i] for i in alike]}. Rename "
                f"them, or pass names= with skip_rows=[{header.row}]."
            )
        (position,) = exact or alike
        if position in positions:
            raise ValueError(f"{positions[position]!r} and {name!r} match the same column.")
        positions[position] = name
    return list(positions)


def collect_cells(
    header: Header, wanted: list[str], skip: set[int], max_rows: int
) -> tuple[list[Cell], list[str]]:
    """The wanted cells below the header, row by row, and warnings about doubtful rows."""
    positions = _positions(header, wanted)
    collected: list[Cell] = []
    rows_by_length = defaultdict(list)
    doubtful = []
    for number, cells in _rows(header.table, skip):
        values = [cells[i] if i < len(cells) else None for i in positions]
        if header.table.delimiter:
            _check_quotes(number, cells, header.table.delimiter)
        if number < header.row and all(map(is_number, values)):
            raise ValueError(
                f"Row {number} looks like data, but is above the header in row {header.row}. "
                f"Move it, or pass skip_rows=[{number}]."
            )
        if number <= header.row:
            continue
        if header.table.delimiter:
            _check_length(number, cells, header)
            rows_by_length[len(cells)].append(number)
        label = next(cell for cell in cells if not is_blank(cell))
        if isinstance(label, str) and _NOT_DATA.fullmatch(label.strip()):
            doubtful.append(number)
        collected += [Cell(number, name, value) for name, value in zip(wanted, values, strict=True)]
        if len(collected) > max_rows * len(wanted):
            raise ValueError(f"There are more rows than the limit of {max_rows:,} points.")
    if not collected:
        raise ValueError(f"There are no data below the header in row {header.row}.")
    notes = _uneven_rows(rows_by_length, header)
    if 0 < len(doubtful) < len(collected) / len(wanted):
        notes.append(
            f"The first cell of {list_rows(doubtful)} suggests a comment or a total. "
            "Use skip_rows to leave out what is not data."
        )
    return collected, notes


def _check_quotes(number: int, cells: list[str], delimiter: str) -> None:
    """Refuse a stray quotation mark, which would swallow the following rows into one cell."""
    for cell in cells:
        if "\n" in cell:
            pieces = cell.replace("\n", delimiter).split(delimiter)
            if delimiter in cell and sum(map(is_number, pieces)) > 1:
                raise ValueError(
                    f"A quotation mark in row {number} is not closed there, and hides the rows "
                    "after it. Close or remove it."
                )


def _check_length(number: int, cells: list[str], header: Header) -> None:
    width = len(header.names)
    # Between spaces an empty cell leaves no trace, so a short row cannot be lined up.
    too_short = header.table.delimiter == " " and len(cells) < width
    if too_short or not all(map(is_blank, cells[width:])):
        message = f"Row {number} has {len(cells)} cells for {width} columns. "
        if header.table.delimiter == ",":
            message += "A comma inside a number or a text needs quotation marks around the cell. "
        raise ValueError(message + f"Correct the row, or pass skip_rows=[{number}].")


def _uneven_rows(rows_by_length: dict[int, list[int]], header: Header) -> list[str]:
    """Warn of rows whose cells may have shifted. A delimiter that ends every row is harmless."""
    named = max(i for i, name in enumerate(header.names, start=1) if name)
    if len(rows_by_length) <= 1 and min(rows_by_length, default=named) >= named:
        return []
    width = len(header.names)
    uneven = sorted(row for n, rows in rows_by_length.items() if n != width for row in rows)
    return [
        f"The number of cells in {list_rows(uneven)} is not the header's {width}. "
        "They were lined up from the left: check that no cell has shifted."
    ]
