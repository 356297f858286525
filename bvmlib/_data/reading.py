"""Read `Data` from a CSV, TSV or Excel file, as people really save them.

The rule throughout: what the file settles is accepted, what it leaves open is refused with the
argument that settles it, and whatever is left out is reported.
"""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import MAX_VALUES
from .columns import collect_cells, find_header, list_rows
from .data import Data, layout_of, noise_of
from .files import open_tables
from .numbers import Cell, to_numbers

Columns = str | Sequence[str]


def read_data(
    path: str | os.PathLike[str],
    x: Columns,
    y: Columns | None = None,
    *,
    sigma: Columns | float | Sequence[float] | None = None,
    low: Columns | None = None,
    high: Columns | None = None,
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
        x, y: A column's name, or a list of names for several inputs or outputs. Letter case and
            spacing do not matter.
        sigma: Normal uncertainty: a column or a number for each output.
        low, high: Uniform uncertainty: the columns of the bounds. `y` is then not needed.
        sheet: A workbook's sheet, by name or by position from 0. Needed only if several have
            these columns.
        skip_rows: Rows to leave out, such as units or totals, numbered from 1 as in an editor.
        names: A name for every column of a file that has no header.
        decimal, delimiter, encoding: Detected from the file unless given.

    A row with a missing x or y is left out, with a warning. Any other cell that is not a number
    raises a `ValueError` that names its row and column.

    Returns:
        The `Data`.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("rig.csv").write_text("Time;Load\\n0,5;20,1\\n1,0;38,7\\n")
        >>> bvm.read_data("rig.csv", x="time", y="load").y
        array([20.1, 38.7])
    """
    path = Path(path).expanduser()
    constant = sigma if _is_constant(sigma) else None
    roles = _roles(x=x, y=y, sigma=sigma if constant is None else None, low=low, high=high)
    _check_roles(roles, has_sigma=sigma is not None)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    skip = _row_numbers(skip_rows)
    names = _roles(names=names).get("names")
    wanted = list(dict.fromkeys(name for columns in roles.values() for name in columns))
    try:
        header = find_header(open_tables(path, sheet, delimiter, encoding), wanted, names, skip)
        cells, notes = collect_cells(header, wanted, skip, MAX_VALUES)
        numbers, assumed = to_numbers(cells, decimal, header.table.delimiter)
        columns, kept, remarks = _complete_rows(cells, numbers, wanted, roles)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error.__cause__
    for note in notes + assumed + remarks:
        warnings.warn(f"{path.name}: {note}", stacklevel=2)
    data = _as_data(columns, constant)
    # So that a tolerance for each row of the file still lines up.
    return Data(replace(layout_of(data), kept=kept), noise_of(data))


def _as_data(columns: dict[str, np.ndarray], constant_sigma: Any) -> Data:
    outputs = columns["low" if "low" in columns else "y"]
    shape = outputs.shape if outputs.shape[1] > 1 else outputs.shape[:1]
    inputs = columns["x"] if columns["x"].shape[1] > 1 else columns["x"][:, 0]
    if "low" in columns:
        return Data.uniform(inputs, outputs.reshape(shape), columns["high"].reshape(shape))
    if "sigma" not in columns and constant_sigma is None:
        return Data.certain(inputs, outputs.reshape(shape))
    spread = np.asarray(columns.get("sigma", constant_sigma), dtype=float)
    if spread.ndim and spread.shape[-1] not in (1, outputs.shape[1]):
        raise ValueError(f"sigma has {spread.shape[-1]} entries, but y has {outputs.shape[1]}.")
    spread = np.broadcast_to(spread, outputs.shape)
    return Data.normal(inputs, outputs.reshape(shape), spread.reshape(shape))


def _is_constant(sigma: Any) -> bool:
    entries = sigma if isinstance(sigma, list | tuple | np.ndarray) else [sigma]
    return all(isinstance(entry, Real) for entry in entries)


def _roles(**arguments: Any) -> dict[str, list[str]]:
    """The arguments that were given, each as a list of column names."""
    roles = {}
    for role, value in arguments.items():
        if value is not None:
            several = isinstance(value, Iterable) and not isinstance(value, str)
            roles[role] = list(value) if several else [value]
            if not roles[role] or not all(isinstance(n, str) and n.strip() for n in roles[role]):
                raise TypeError(f"{role} must be a column's name or a list of them, not {value!r}.")
    return roles


def _check_roles(roles: dict[str, list[str]], has_sigma: bool) -> None:
    if ("low" in roles) != ("high" in roles):
        raise ValueError("Give both low and high, or neither.")
    if "low" in roles and has_sigma:
        raise ValueError("Give either sigma, or low and high, not both.")
    if "x" not in roles or not roles.keys() & {"y", "low"}:
        raise ValueError("Name the columns: x, and either y or both low and high.")
    if len({len(roles[role]) for role in roles.keys() & {"y", "low", "high"}}) > 1:
        raise ValueError("y, low and high must each name one column for every output.")


def _row_numbers(skip_rows: Any) -> set[int]:
    # A lone number is refused because pandas would take it as a count of rows.
    rows = list(skip_rows) if isinstance(skip_rows, Iterable) else [0]
    if not all(isinstance(row, Integral) and int(row) >= 1 for row in rows):
        raise ValueError(f"skip_rows must list row numbers from 1, such as [2], not {skip_rows!r}.")
    return set(rows)


def _complete_rows(
    cells: list[Cell], numbers: list[float], wanted: list[str], roles: dict[str, list[str]]
) -> tuple[dict[str, np.ndarray], np.ndarray, list[str]]:
    """Each role's columns without incomplete rows, the mask of rows kept, and warnings."""
    values = np.array(numbers)
    grid = np.arange(len(cells)).reshape(-1, len(wanted))
    where = {role: grid[:, [wanted.index(name) for name in roles[role]]] for role in roles}
    observed = ["x", "y"] if "y" in roles else ["x", "low", "high"]
    needed = np.hstack([where[role] for role in observed])
    missing = np.isnan(values[needed])
    keep = ~missing.any(axis=1)
    notes = []
    if not keep.all():
        rows = [cells[i].row for i in grid[~keep, 0]]
        empty = list(dict.fromkeys(cells[i].column for i in needed[missing]))
        if not keep.any():
            raise ValueError(
                f"Every row misses a value in {empty}. If the cells hold formulas, open and save "
                "the workbook so that their results are stored."
            )
        notes.append(f"Left out {list_rows(rows)}, for a missing value in {empty}.")
    where = {role: positions[keep] for role, positions in where.items()}
    columns = {role: values[positions] for role, positions in where.items()}

    def refuse(role: str, wrong: np.ndarray, reason: str) -> None:
        if wrong.any():
            raise ValueError(f"{cells[where[role][wrong][0]]} {reason}.")

    for role in roles:
        refuse(role, np.isnan(columns[role]), "is missing: every point needs its uncertainty")
    if "sigma" in roles:
        refuse("sigma", columns["sigma"] <= 0, "is a sigma, and must be above zero")
    if "low" in roles:
        low, high = columns["low"], columns["high"]
        refuse("low", low >= high, "is a low bound, and must be below its high bound")
        if "y" in roles:
            refuse("y", (columns["y"] < low) | (columns["y"] > high), "is outside its bounds")
            if (abs(columns["y"] - (low + high) / 2) > 0.01 * (high - low)).any():
                notes.append(
                    "y is not midway between low and high. Uniform data are their bounds alone, "
                    "so the midpoints take the place of y."
                )
    return columns, keep, notes
