"""The steps from a file to `Data`."""

from pathlib import Path

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.data.data import Data
from bvmlib._method.data.inputs import SECONDS_IN

from .cells import Column, plain
from .files import open_tables
from .header import find_header, find_positions
from .numbers import decimal_mark, sides, to_numbers
from .points import Parsed, as_data
from .request import Options, Request
from .rows import collect_columns
from .times import check_midnight, is_time, to_times


def read(path: Path, request: Request, options: Options) -> tuple[Data, list[str]]:
    """The data, and warnings of what was left out or assumed."""
    wanted = request.columns()
    try:
        tables = open_tables(path, options.sheet, options.delimiter, options.encoding)
        header = find_header(tables, list(wanted), options.names, options.skip)
        columns, of_rows = collect_columns(header, find_positions(header, wanted), options.skip)
        found, of_cells = _parse(columns, request, options, header.table.delimiter)
        of_times = _check_times([found[name][0] for name in request.x], options)
        data, of_points = as_data(request, found, path.name)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error.__cause__
    return data, of_rows + of_cells + of_times + of_points


def _parse(
    columns: list[Column], request: Request, options: Options, delimiter: str | None
) -> tuple[dict[str, list[Parsed]], list[str]]:
    """The numbers under each name, and warnings of what had to be assumed."""
    if options.missing:
        columns = [column.emptied(_spells_code(column, options.missing)) for column in columns]
    only_x = set(request.x) - set(request.outputs())
    timed = [c for c in columns if c.name in only_x and any(map(is_time, c.patterns))]
    mark, notes = decimal_mark([c for c in columns if c not in timed], options.decimal, delimiter)
    codes = [code for code in options.missing if not isinstance(code, str)]
    found: dict[str, list[Parsed]] = {column.name: [] for column in columns}
    for column in columns:
        if column in timed:
            values, clock, assumed = to_times(column, options.time_unit)
            found[column.name].append(Parsed(column, values, clock))
            notes += assumed
            continue
        values = to_numbers(column, mark)
        if codes:  # however they are spelled, as -9999,00 is
            lost = np.isin(values, codes) & (sides(column) == "")
            column, values = column.emptied(lost), np.where(lost, np.nan, values)
        found[column.name].append(Parsed(column, values))
    return found, notes


def _spells_code(column: Column, codes: list[float | str]) -> Array:
    """Which cells are a code for a lost reading, as text. This also serves a column of dates."""
    spellings = {plain(str(code)).casefold() for code in codes}
    spellings |= {str(code).removesuffix(".0") for code in codes if not isinstance(code, str)}
    return np.array([plain(text).casefold() in spellings for text in column.texts])


def _check_times(xs: list[Parsed], options: Options) -> list[str]:
    if options.time_unit and not any(x.clock for x in xs):
        return ["time_unit has no effect, since x holds plain numbers and no dates or times."]
    notes = []
    for x in xs:
        if x.clock and not x.clock.origin:
            others = [other.values for other in xs if other is not x]
            notes += check_midnight(x.column, x.values * SECONDS_IN[x.clock.unit], others)
    return notes
