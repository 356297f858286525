"""What `read_data` is asked for: the columns of x and of each output, and how to read them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

from bvmlib._method.data.distributions import is_distribution
from bvmlib._method.data.inputs import TimeUnit
from bvmlib._method.data.labels import Names, chosen, own_names

Output = str | list[str]  # a column, or the columns of its replicates
Role = Literal["y", "low", "high", "sigma"]

TIME_UNITS: dict[str, TimeUnit] = {"s": "seconds", "min": "minutes", "h": "hours", "d": "days"}


@dataclass
class Options:
    """The arguments of `read_data` that say how to read the file, checked and in standard form."""

    sheet: str | int | None
    skip: Any  # becomes a set of row numbers
    names: Sequence[str] | None
    decimal: str | None
    delimiter: str | None
    encoding: str | None
    missing: Any  # becomes a list of codes
    time_unit: Any  # becomes a `TimeUnit`, if it is given

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.time_unit not in (None, *TIME_UNITS):
            raise ValueError(f"time_unit must be 's', 'min', 'h' or 'd', not {self.time_unit!r}.")
        self.skip, self.missing = _row_numbers(self.skip), _missing_codes(self.missing)
        self.names = None if self.names is None else _as_names(self.names, "names")
        self.time_unit = TIME_UNITS.get(self.time_unit)


@dataclass(frozen=True)
class Request:
    x: list[str]
    roles: dict[Role, list[Any]]  # an `Output` or a number for each output
    priors: list[Any]  # of an unknown σ
    y_names: Names

    def outputs(self) -> dict[str, bool]:
        """The names in `roles`, and whether each may stand over several columns."""
        entries = [entry for role in self.roles.values() for entry in role]
        several = {name: True for entry in entries if isinstance(entry, list) for name in entry}
        return several | {entry: False for entry in entries if isinstance(entry, str)}

    def columns(self) -> dict[str, bool]:
        """As `outputs`, with those of x first."""
        inputs = dict.fromkeys(self.x, False)
        return inputs | self.outputs() | inputs


def as_request(x: Any, y: Any, sigma: Any, low: Any, high: Any) -> Request:
    given: dict[Role, Any] = {"y": y, "low": low, "high": high}
    roles = {role: _outputs(value, role) for role, value in given.items() if value is not None}
    if ("low" in roles) != ("high" in roles):
        raise ValueError("Give both low and high, or neither.")
    if "low" in roles and sigma is not None:
        raise ValueError("Give either sigma, or low and high, not both.")
    if x is None or not roles:
        raise ValueError("Name the columns: x, and either y or both low and high.")
    if len(set(map(len, roles.values()))) > 1:
        raise ValueError("y, low and high must each name one column for every output.")
    names = _output_names(roles.get("y") or roles["low"])
    if "y" not in roles:
        names = own_names(names)
    priors: list[Any] = []
    if sigma is not None:
        entries = _sigmas(sigma, names, len(roles["y"]))
        if any(map(is_distribution, entries)):
            priors = entries
        else:
            roles["sigma"] = entries * (len(roles["y"]) // len(entries))
    return Request(_as_names(x, "x"), roles, priors, names)


def _as_names(value: Any, role: str) -> list[str]:
    names = _as_list(value)
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise TypeError(f"{role} must be a column's name or a list of them, not {value!r}.")
    return names


def _row_numbers(skip_rows: Any) -> set[int]:
    # A lone number is refused because pandas would take it as a count of rows.
    rows = list(skip_rows) if isinstance(skip_rows, Iterable) else [0]
    if not all(isinstance(row, Integral) and int(row) >= 1 for row in rows):
        raise ValueError(f"skip_rows must list row numbers from 1, such as [2], not {skip_rows!r}.")
    return set(rows)


def _missing_codes(missing: Any) -> list[float | str]:
    codes = [] if missing is None else _as_list(missing)
    valid = all(isinstance(code, str | Real) and not isinstance(code, bool) for code in codes)
    if isinstance(missing, Mapping) or not valid:
        raise ValueError(f"missing must list numbers or texts, such as [-9999], not {missing!r}.")
    return codes


def distinct(names: Iterable[str]) -> Names:
    """The names, or none if they repeat, since columns could not be matched by them."""
    stripped = tuple(name.strip() for name in names)
    return stripped if all(stripped) and len(set(stripped)) == len(stripped) else ()


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _output(entry: Any, role: str) -> Output:
    names = _as_names(entry, role)
    return entry if isinstance(entry, str) else list(dict.fromkeys(names))


def _outputs(value: Any, role: str) -> list[Output]:
    return [_output(entry, role) for entry in _as_list(value) or [value]]


def _output_names(outputs: list[Output]) -> Names:
    """Replicates are named after what their names share: "od" for "od_1" and "od_2"."""
    groups = [_as_list(output) for output in outputs]

    def shared(names: list[str]) -> str:
        start = names[0]
        while not all(name.startswith(start) for name in names):
            start = start[:-1]
        # It must end with a word: "left" and "lower" do not share an "l".
        while start[-1:].isalpha() and any(name[len(start) :][:1].isalpha() for name in names):
            start = start[:-1]
        return start.rstrip(" _-.#([") if len(names) > 1 else start

    return distinct(map(shared, groups)) or distinct(map(", ".join, groups))


def _sigmas(sigma: Any, names: Names, outputs: int) -> list[Any]:
    """One entry for all outputs, or one for each."""
    if isinstance(sigma, Mapping):
        sigma = chosen({str(k): v for k, v in sigma.items()}, names, "sigma", strict=True)
    entries = [
        entry if isinstance(entry, Real) or is_distribution(entry) else _output(entry, "sigma")
        for entry in _as_list(sigma)
    ]
    if len(entries) not in (1, outputs):
        raise ValueError(f"sigma has {len(entries)} entries, but y has {outputs}.")
    if any(map(is_distribution, entries)) and any(isinstance(e, str | list) for e in entries):
        raise ValueError(
            "sigma cannot mix priors with columns. Beside a prior, give another prior or a number."
        )
    return entries
