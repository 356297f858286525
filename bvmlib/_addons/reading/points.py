"""Make `Data` of a file's columns.

Arrays here have the axes (row, replicate, output). Each replicate of a row that has a value
becomes a point, and the model runs once on each row that has an x.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.data.data import Data, layout_of, noise_of
from bvmlib._method.data.inputs import Clock
from bvmlib._method.data.layout import note_on_gaps
from bvmlib._text import plural

from .cells import Column, name_rows
from .numbers import has_limits, sides
from .request import Request, Role, distinct

OFF_CENTRE = 0.01  # of the distance between the bounds: more than their rounding explains


class Parsed(NamedTuple):
    """A column and its numbers, with NaN where one is missing."""

    column: Column
    values: Array
    clock: Clock | None = None


class Grid:
    """The values of one role, such as y or sigma, and the columns that they came from."""

    def __init__(self, outputs: list[list[Parsed] | float], shape: tuple[int, ...]) -> None:
        self.values = np.full(shape, np.nan)
        self.sources: dict[tuple[int, int], Column] = {}
        for output, entry in enumerate(outputs):
            if not isinstance(entry, list):
                self.values[:, :, output] = entry
                continue
            for replicate, parsed in enumerate(entry):
                self.values[:, replicate, output] = parsed.values
                self.sources[replicate, output] = parsed.column

    def refuse(self, wrong: Array, reason: str) -> None:
        for (replicate, output), column in self.sources.items():
            if (rows := wrong[:, replicate, output]).any():
                raise ValueError(f"{column.cell(rows.argmax())} {reason}.")

    def sides(self) -> Array:
        signs = np.zeros(self.values.shape, dtype="U1")
        for (replicate, output), column in self.sources.items():
            signs[:, replicate, output] = sides(column)
        return signs


def as_data(request: Request, found: dict[str, list[Parsed]], file: str) -> tuple[Data, list[str]]:
    """The data, and warnings of what they leave out."""
    xs = [found[name][0] for name in request.x]
    grids = _grids(request, found, len(xs[0].values))
    _check_limits(xs, grids)
    observed = [grids["y"]] if "y" in grids else [grids["low"], grids["high"]]
    x = np.column_stack([parsed.values for parsed in xs])
    has_x = np.asarray(~np.isnan(x).any(axis=1))
    judged = ~np.isnan(sum(grid.values for grid in observed)) & has_x[:, None, None]
    notes = _gaps(xs, observed, has_x, judged) + _check_uncertainty(grids, judged)

    kept = np.asarray(judged.any(axis=2))
    rows = np.nonzero(kept)[0]
    x = x if len(xs) > 1 else x[:, 0]

    def points(table: Array, gap: Any = np.nan) -> Array:
        table = np.where(judged, table, gap).reshape(kept.size, -1).compress(kept.ravel(), axis=0)
        return table if table.shape[1] > 1 else table[:, 0]

    tables = {role: points(grid.values) for role, grid in grids.items()}
    if "low" in grids:
        data = Data.uniform(x[rows], tables["low"], tables["high"])
    else:
        censored = None
        if any(map(has_limits, grids["y"].sources.values())):
            signs = points(grids["y"].sides(), "")
            censored = signs if (signs != "").any() else None
        sigma = tables.get("sigma", request.priors or None)
        if sigma is None:
            data = Data.certain(x[rows], tables["y"], censored=censored)
        else:
            data = Data.normal(x[rows], tables["y"], sigma, censored=censored)
    layout = replace(
        layout_of(data),
        inputs=x[has_x],
        rows=(np.cumsum(has_x) - 1)[rows],
        kept=kept.ravel(),  # so that a tolerance for each row of the file lines up
        x_names=distinct(request.x),
        y_names=request.y_names,
        clocks=tuple(parsed.clock for parsed in xs),
        file=file,
        file_rows=xs[0].column.rows[rows],
    )
    return Data(layout, noise_of(data)), notes


def _grids(request: Request, found: dict[str, list[Parsed]], rows: int) -> dict[Role, Grid]:
    def columns(entry: Any) -> Any:
        names = [entry] if isinstance(entry, str) else entry
        return (
            [parsed for name in names for parsed in found[name]]
            if isinstance(names, list)
            else entry
        )

    roles = {role: list(map(columns, entries)) for role, entries in request.roles.items()}
    counts = list(map(len, roles.get("y") or roles["low"]))
    for role, outputs in roles.items():
        for output, (entry, count) in enumerate(zip(outputs, counts, strict=True)):
            if role == "sigma" and isinstance(entry, list) and len(entry) == 1:
                outputs[output] = entry * count
            elif isinstance(entry, list) and len(entry) != count:
                raise ValueError(
                    f"{role} names {[parsed.column.name for parsed in entry]} for an output "
                    f"with {count} {plural('replicate', count)}. Name a column for each."
                )
    shape = (rows, max(counts), len(counts))
    return {role: Grid(outputs, shape) for role, outputs in roles.items()}


def _check_limits(xs: list[Parsed], grids: dict[Role, Grid]) -> None:
    """Refuse a limit anywhere but in y."""
    exact = {"x": [parsed.column for parsed in xs]}
    exact |= {role: list(grid.sources.values()) for role, grid in grids.items()}
    if "low" not in grids:
        del exact["y"]
    for role, columns in exact.items():
        for column in columns:
            if has_limits(column):
                reason = f"Only y can be censored: {role} needs a number."
                if role in ("y", "low", "high"):
                    reason = (
                        "Uniform data need both bounds as numbers. Write them, as 0 and 0.05 for "
                        "'<0.05', or read y without low and high."
                    )
                cell = column.cell(np.argmax(sides(column) != ""))
                raise ValueError(f"{cell} is a limit. {reason}")


def _gaps(xs: list[Parsed], observed: list[Grid], has_x: Array, judged: Array) -> list[str]:
    """Warnings of the rows and the values that are missing."""
    columns = [column for grid in observed for column in grid.sources.values()]
    everything = [*(parsed.column for parsed in xs), *columns]
    numbers, used = xs[0].column.rows, np.asarray(judged.any(axis=(1, 2)))

    def empty(rows: Array) -> list[str]:
        """The columns that miss a value in these rows, the earliest first."""
        gappy = [column for column in everything if (~column.present & rows).any()]
        gappy.sort(key=lambda column: (~column.present & rows).argmax())
        return list(dict.fromkeys(column.name for column in gappy))

    if not used.any():
        raise ValueError(
            f"Every row misses a value in {empty(~used)}. If the cells hold formulas, open and "
            "save the workbook so that their results are stored."
        )
    notes = []
    if not used.all():
        notes.append(
            f"Left out {name_rows(numbers[~used])}, for a missing value in {empty(~used)}. "
            + note_on_gaps(has_x)
        )
    partly = used & ~np.all([column.present for column in columns], axis=0)
    if partly.any():
        notes.append(
            f"A value of {empty(partly)} is missing in {name_rows(numbers[partly])}. "
            "The other values there are kept."
        )
    return notes


def _check_uncertainty(grids: dict[Role, Grid], judged: Array) -> list[str]:
    for grid in grids.values():
        grid.refuse(judged & np.isnan(grid.values), "is missing: every point needs its uncertainty")
    if sigma := grids.get("sigma"):
        sigma.refuse(judged & (sigma.values <= 0), "is a sigma, and must be above zero")
    if "low" not in grids:
        return []
    low, high = grids["low"].values, grids["high"].values
    grids["low"].refuse(judged & (low >= high), "is a low bound, and must be below its high bound")
    if "y" in grids:
        y = grids["y"].values
        grids["y"].refuse(judged & ((y < low) | (y > high)), "is outside its bounds")
        if (judged & (abs(y - (low + high) / 2) > OFF_CENTRE * (high - low))).any():
            return [
                "y is not midway between low and high. Uniform data are their bounds alone, "
                "so the midpoints take the place of y."
            ]
    return []
