"""`read_data`, which joins the steps."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bvmlib._method.data.data import Data

from .cells import Column
from .files import open_tables
from .header import find_header, find_positions
from .numbers import decimal_mark, to_numbers
from .points import Series, as_data
from .request import as_names, as_request, row_numbers
from .rows import collect_columns
from .times import check_midnight, is_time, to_times

Columns = str | Sequence[str]
Outputs = str | Sequence[Columns]


def read_data(
    path: str | os.PathLike[str],
    x: Columns,
    y: Outputs | None = None,
    *,
    sigma: Any = None,
    low: Outputs | None = None,
    high: Outputs | None = None,
    sheet: str | int | None = None,
    skip_rows: Iterable[int] = (),
    names: Sequence[str] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read observations from the named columns of a CSV, TSV or Excel file.

    Args:
        path: The file.
        x: A column's name, or a list of names for several inputs. Letter case and spacing do not
            matter. Dates become days since the earliest, and times or durations seconds.
        y: A column's name, or a list for several outputs. A list inside the list holds the
            replicates of one output, as in `[["a1", "a2"]]`. A cell like "<0.05" is censored.
        sigma: Normal uncertainty: a column, a number or, if it is unknown, its prior. A list or a
            dict gives one for each output.
        low, high: Uniform uncertainty: the columns of the bounds. `y` is then not needed.
        sheet: A workbook's sheet, by name or by position from 0. Needed only if several have
            these columns.
        skip_rows: Rows to leave out, such as totals, numbered from 1 as in an editor.
        names: A name for every column of a file that has no header.
        decimal, delimiter, encoding: Detected from the file unless given.

    A missing y is a gap: the model still runs on its row. A row with no x is left out, and so is a
    row of units under the header. Each gives a warning. Any other cell that cannot be read raises
    a `ValueError` that names its row and column.

    Returns:
        The `Data`. They remember the columns' names, and the row of each point.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("rig.csv").write_text("Day;Load\\n30.01.2024;<0,5\\n01.02.2024;38,7\\n")
        >>> data = bvm.read_data("rig.csv", x="day", y="load")
        >>> data
        Data(2 points, 1 censored, certain; x in days since 2024-01-30)
        >>> data.x, data.y
        (array([0., 2.]), array([ 0.5, 38.7]))
    """
    path = Path(path).expanduser()
    request = as_request(x, y, sigma, low, high)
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
    for note in notes + assumed + remarks:
        warnings.warn(f"{path.name}: {note}", stacklevel=2)
    return data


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
