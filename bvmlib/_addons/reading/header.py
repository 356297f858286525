"""Find the wanted columns among a file's possible tables."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from .cells import MergedCopy, Table, is_blank
from .numbers import is_number

HEADER_SEARCH_ROWS = 1000
MOST_NAMES_SHOWN = 30


class Header(NamedTuple):
    table: Table
    row: int  # 0 when the caller supplied the names
    names: list[str]
    merged: frozenset[int] = frozenset()  # the positions whose name extends from the left


def _as_header(table: Table, row: int, cells: list[str]) -> Header:
    merged = frozenset(
        position
        for position in range(1, len(cells))
        if isinstance(cells[position], MergedCopy) and cells[position] == cells[position - 1]
    )
    return Header(table, row, [cell.strip() for cell in cells], merged)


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
        for number, cells in islice(table.rows(skip), HEADER_SEARCH_ROWS):
            header = _as_header(table, number, cells)
            matches = len(keys & set(map(_key, set(cells))))
            if matches == len(keys):
                found.append(header)
                break
            # Splitting at spaces makes any title look like many names, so it ranks last.
            words = 0 if table.delimiter == " " else sum(map(_is_word, set(cells)))
            if (matches, words) > best:
                nearest, best = header, (matches, words)
    if not found:
        raise ValueError(_not_found(nearest, wanted))
    return _only_sheet(found)


def _is_word(cell: str) -> bool:
    return not is_blank(cell) and not is_number(cell)


def _headless(
    tables: list[Table], names: list[str], wanted: list[str], skip: set[int]
) -> list[Header]:
    for name in wanted:
        if _key(name) not in map(_key, names):
            raise ValueError(f"The column {name!r} is not among names={names}.")
    found = []
    for table in tables:
        _, cells = next(table.rows(skip), (0, []))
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
    shown = [name[:60] for name in nearest.names if name][:MOST_NAMES_SHOWN]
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


def find_positions(header: Header, wanted: dict[str, bool]) -> dict[int, str]:
    """The name that is wanted at each position. `wanted` says which names may repeat.

    An exact name wins, so that t and T can be told apart.
    """
    positions: dict[int, str] = {}
    keys = list(map(_key, header.names))
    for name, may_repeat in wanted.items():
        alike = [position for position, key in enumerate(keys) if key == _key(name)]
        if not may_repeat:
            alike = [position for position in alike if position not in header.merged]
        exact = [i for i in alike if header.names[i].lstrip("# ") == name.strip()]
        if len(exact or alike) > 1 and not may_repeat:
            raise ValueError(
                f"{name!r} matches several columns: {[header.names[i] for i in alike]}. If they "
                f"are replicates, pass y=[[{name!r}]]. If not, rename them, or pass names= with "
                f"skip_rows=[{header.row}]."
            )
        # Replicates headed "OD" and "od" are all meant, unless the others are asked for by name.
        told_apart = sum(_key(other) == _key(name) for other in wanted) > 1
        for position in alike if may_repeat and not told_apart else exact or alike:
            if position in positions:
                raise ValueError(f"{positions[position]!r} and {name!r} match the same column.")
            positions[position] = name
    return positions
