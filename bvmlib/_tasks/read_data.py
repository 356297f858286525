"""The front of `read_data`. The reader itself is an add-on, loaded on first use."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

from bvmlib._errors import warn
from bvmlib._method.data.data import Data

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
    missing: float | str | Iterable[float | str] | None = None,
    time_unit: Literal["s", "min", "h", "d"] | None = None,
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
        missing: Codes that stand for a lost reading, such as `[-9999, "lost"]`. In any of the
            named columns, they count as empty cells.
        time_unit: The unit of the dates and times in x, in place of days and seconds.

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
    from bvmlib._addons import reading

    file = Path(path).expanduser()
    request = reading.as_request(x, y, sigma, low, high)
    options = sheet, skip_rows, names, decimal, delimiter, encoding, missing, time_unit
    data, notes = reading.read(file, request, reading.Options(*options))
    warn((f"{file.name}: {note}" for note in notes), UserWarning)
    return data
