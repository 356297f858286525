"""The steps from a file to `Data`."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from bvmlib._method.data.data import Data

from .cells import Column
from .files import open_tables
from .header import find_header, find_positions
from .numbers import decimal_mark, to_numbers
from .points import Series, as_data
from .request import Request, as_names, row_numbers
from .rows import collect_columns
from .times import check_midnight, is_time, to_times


def read(
    path: Path,
    request: Request,
    sheet: str | int | None,
    skip_rows: Iterable[int],
    names: Sequence[str] | None,
    decimal: str | None,
    delimiter: str | None,
    encoding: str | None,
) -> tuple[Data, list[str]]:
    """The data, and warnings of what was left out or assumed."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    skip, wanted = row_numbers(skip_rows), request.columns()
    names = None if names is None else as_names(names, "names")
    try:
        tables = open_tables(path, sheet, delimiter, encoding)
        header = find_header(tables, list(wanted), names, skip)
        positions = find_positions(header, wanted)
        columns, notes = collect_columns(header, positions, skip)
        only_x = set(request.x) - set(request.outputs())
        found, assumed = _read(columns, only_x, decimal, header.table.delimiter)
        assumed += _midnights([found[name][0] for name in request.x])
        data, remarks = as_data(request, found, path.name)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error.__cause__
    return data, notes + assumed + remarks


def _read(
    columns: list[Column], may_be_times: set[str], decimal: str | None, delimiter: str | None
) -> tuple[dict[str, list[Series]], list[str]]:
    """The numbers under each name, and warnings of what had to be assumed."""
    timed = [c for c in columns if c.name in may_be_times and any(map(is_time, c.shapes))]
    mark, notes = decimal_mark([c for c in columns if c not in timed], decimal, delimiter)
    found: dict[str, list[Series]] = {column.name: [] for column in columns}
    for column in columns:
        values, clock, more = (
            to_times(column) if column in timed else (to_numbers(column, mark), None, [])
        )
        found[column.name].append(Series(column, values, clock))
        notes += more
    return found, notes


def _midnights(xs: list[Series]) -> list[str]:
    notes = []
    for series in xs:
        if series.clock and not series.clock.origin:
            others = [other.values for other in xs if other is not series]
            notes += check_midnight(series.column, series.values, others)
    return notes
