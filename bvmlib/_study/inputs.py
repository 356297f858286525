"""The template's parameters as data, a model and priors. Each error says what to type next."""

import ast
import inspect
import json
import re
import runpy
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from bvmlib._checks import Array
from bvmlib._method.data.data import Data, layout_of, noise_of
from bvmlib._method.data.noise import UnknownNormal
from bvmlib._method.model.binding import bind
from bvmlib._method.model.priors import PriorMap, arguments_of, constrained, constraints_of
from bvmlib._tasks.read_data import read_data
from bvmlib._text import listed, plural
from bvmlib._workbook.folders import current_workbook

RANGE = re.compile(r"\s*(\S+)\s+to\s+(\S+)\s*")
READ_OPTION = re.compile(
    r"\b(skip_rows|missing|decimal|delimiter|encoding|time_unit)=(\[[-+\d.e, ]+\]|'[^'\\]+')"
)
UNIT_IN_NAME = re.compile(r"(?:\((.+)\)|\[(.+)\])\s*$")
ROW_OF_UNITS = re.compile(r"taken for units, (\{.*\}), and left out")
READING = (
    "Name the columns with: -p x_column NAME -p y_column NAME. Other options of the reader go in "
    """read_options, as in: -p read_options '{"sheet": "Run 2"}'"""
)
PRIOR_FORMS = (
    'Give a range such as [0.01, 0.2], a SciPy distribution such as ["norm", 10, 2], or a number '
    "to fix it."
)


@contextmanager
def advice(text: str) -> Iterator[None]:
    """Add a next step to an error of the library, which knows nothing of the notebook."""
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        raise ValueError(f"{str(error).rstrip('.')}.\n{text}") from None


def from_text(name: str, value: Any, example: str) -> Any:
    """papermill's -p passes a list or a dict as text."""
    if not (isinstance(value, str) and value.lstrip().startswith(("[", "{"))):
        return value
    with advice(f"{name} is not valid JSON. Write it as in: -p {name} '{example}'"):
        return json.loads(value)


def find_file(name: str, given: str | Path) -> Path:
    """JupyterLab starts in notebooks/ and the command anywhere, so look in both, and between."""
    path, root = Path(given).expanduser(), current_workbook()
    folders = [Path.cwd(), *([root, root / "notebooks"] if root else [])]
    found = list(dict.fromkeys((f / path).resolve() for f in folders if (f / path).is_file()))
    if not found:
        places = " or ".join(dict.fromkeys(str((folder / path).parent) for folder in folders))
        raise FileNotFoundError(
            f"There is no file {path.name} in {places}. Give its path with: -p {name} PATH"
        )
    if len(found) > 1:
        warnings.warn(
            f"{given} could mean {found[0]} or {found[1]}, and the first is used. Give the whole "
            "path, so that it means the same wherever the notebook is run.",
            stacklevel=2,
        )
    return found[0]


def as_typed(message: str, read_options: dict[str, Any]) -> str:
    """A message of the library, with any option of the reader as it is typed for the notebook."""

    def typed(found: re.Match[str]) -> str:
        value = ast.literal_eval(found[2])
        if isinstance(earlier := read_options.get(found[1]), list):
            value = list(dict.fromkeys([*earlier, *value]))
        options = json.dumps(read_options | {found[1]: value}, default=str, ensure_ascii=False)
        return f"-p read_options {shlex.quote(options)}"

    return READ_OPTION.sub(typed, message)


def load_data(path: Path, x: Any, y: Any, options: Any, noise: Any) -> Data:
    try:
        data = read_data(path, x=x, y=y, **options)
    except (ValueError, TypeError) as error:
        message = as_typed(str(error), options)
        raise ValueError(f"{message}\n{READING}" if message == str(error) else message) from None
    if noise is None:
        return data
    if noise != "unknown" or data.kind != "certain":
        raise ValueError(
            "Use -p noise unknown only if the data state no uncertainty. A known one goes in "
            """read_options, as in: -p read_options '{"sigma": 0.1}'"""
        )
    # No model should miss the data by much more than a constant does.
    priors = [stats.halfnorm(0, spread) for spread in np.ravel(spread_of(data))]
    layout, values = layout_of(data), noise_of(data)
    return Data(layout, UnknownNormal(values.recorded, priors, layout.output_of, values.side))


def output_columns(y_column: Any, data: Data) -> list[str]:
    """A column's name for each output. The label of some replicates would lack their unit."""
    labels = layout_of(data).y_labels
    entries = y_column if isinstance(y_column, list | tuple) else labels
    return [name if isinstance(e, str) else e[0] for name, e in zip(labels, entries, strict=True)]


def with_unit(label: str, unit: str) -> str:
    return label if not unit or label.endswith((")", "]")) else f"{label} ({unit})"


def units_of(labels: list[str], messages: list[str]) -> list[str]:
    """Each column's unit, or "": from a row of units that the reader reports, or as in "F (kN)"."""
    row: dict[str, str] = {}
    for found in filter(None, map(ROW_OF_UNITS.search, messages)):
        row = ast.literal_eval(found[1])
    units = []
    for label in labels:
        text = row.get(label, label)
        bracketed = UNIT_IN_NAME.search(text)
        units.append(bracketed[1] or bracketed[2] if bracketed else row.get(label, ""))
    return units


def as_read(data: Data, units: list[str], read_options: dict[str, Any]) -> str:
    """What x and y were read as: their count, and each column's range and unit."""
    layout = layout_of(data)
    labels, ranges = layout.x_labels + layout.y_labels, []
    columns = np.column_stack([data.x, data.y]).T
    for label, unit, values in zip(labels, units, columns, strict=True):
        span = f"{label} from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
        ranges.append(span if not unit or label.endswith((")", "]")) else f"{span} {unit}")
    text = f"Read {len(data):,} {plural('point', len(data))}: {'; '.join(ranges)}."
    if (side := noise_of(data).side) is not None:
        text += f" Of the {len(side):,} values, {np.count_nonzero(side):,} are only limits."
    if skipped := list(read_options.get("skip_rows", [])):
        text += f" Left out on request: {plural('row', len(skipped))} {listed(skipped)}."
    if "time_unit" not in read_options and any(clock and clock.origin for clock in layout.clocks):
        text += as_typed(" The model gets days. For seconds, add time_unit='s'.", read_options)
    return text


def spread_of(data: Data) -> Array:
    spread = np.nanstd(data.y, axis=0)
    return np.where(spread > 0, spread, 1.0)


def load_model(path: Path, name: str) -> Callable[..., Any]:
    sys.path.append(str(path.parent))  # so that the file can import its neighbours
    try:
        defined = runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        raise RuntimeError(
            f"{path.name} stopped as it was loaded, with {type(error).__name__}: {error}\nMend it "
            f"until `python {path.name}` runs, and keep any script in it under "
            "`if __name__ == '__main__':`."
        ) from error
    if callable(defined.get(name)):
        return defined[name]
    own = [k for k, v in defined.items() if getattr(v, "__module__", "") == defined["__name__"]]
    remedy = f"Choose one with: -p model_name {own[0]}" if own else "Write one: def model(x, a, b):"
    raise ValueError(
        f"{path.name} has no function {name!r}. It defines {', '.join(own) or 'none'}. {remedy}"
    )


def source_of(model: Callable[..., Any]) -> str:
    try:
        return inspect.getsource(model).rstrip()
    except (OSError, TypeError):  # a compiled function, or an object that can be called
        return ""


def load_priors(given: Any, model: Callable[..., Any]) -> PriorMap:
    try:
        names = list(inspect.signature(model).parameters)[1:]
    except ValueError:  # a compiled function
        names = ["a", "b"]
    form = "{" + ", ".join(f'"{name}": [LOW, HIGH]' for name in names if name != "rng") + "}"
    given = from_text("priors", given, form)
    with advice(f"Give each parameter a range, with numbers filled in: -p priors '{form}'"):
        if not isinstance(given, Mapping):
            raise TypeError(f"priors must name each parameter, but is {given!r}")
        priors = {name: _prior(name, prior) for name, prior in given.items()}
        bind(model, arguments_of(priors).names)
    return constrained(priors, constraints_of(given))


def _prior(name: str, given: Any) -> Any:
    if isinstance(given, str) and (ends := RANGE.fullmatch(given)):
        given = ends.groups()
    if not isinstance(given, list | tuple):
        return _number(name, given) if isinstance(given, str) else given
    family = getattr(stats, str(given[0]), None) if given else None
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return family(*(_number(name, value) for value in given[1:]))
    values = [_number(name, value) for value in given]
    if len(values) != 2 or not values[0] < values[1]:
        raise ValueError(f"The range of {name} must be a low end and then a high one, not {given}")
    return stats.uniform(values[0], values[1] - values[0])


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ValueError(
            f"The prior of {name} cannot be read at {value!r}. {PRIOR_FORMS}"
        ) from None
