"""Matching the names of the priors to the arguments of a model."""

import difflib
import dis
import inspect
import numbers
import unicodedata
from collections.abc import Callable, Sequence
from inspect import Parameter
from typing import Any, NamedTuple

STARRED = {Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD}
MAX_WRAPPERS = 5


class Binding(NamedTuple):
    """How to call a model. Whatever is not `positional` goes by name."""

    positional: list[str]
    defaults: dict[str, Any]  # of positional arguments that have no prior
    spelling: dict[str, str]  # the model's own spelling of a name, where the priors' differs
    random: bool  # whether the model takes a generator, `rng`

    def call(self, function: Callable[..., Any], x: Any, values: dict[str, Any]) -> Any:
        if self.spelling or self.defaults:
            values = self.defaults | {self.spelling.get(k, k): v for k, v in values.items()}
        ordered = [values.pop(name) for name in self.positional]
        return function(x, *ordered, **values)


def bind(function: Callable[..., Any], names: Sequence[str]) -> Binding:
    """Check parameter names against a model's signature."""
    if not callable(function):
        raise TypeError(f"model must be a function model(x, ...), not {type(function).__name__}")
    try:
        first, *others = inspect.signature(function).parameters.values()
        outer = inspect.signature(function, follow_wrapped=False).parameters.values()
    except ValueError:  # a compiled function without a signature
        return Binding(list(names), {}, {}, False)
    if first.kind == first.VAR_POSITIONAL:
        others.insert(0, first)
    named = [p for p in others if p.kind not in STARRED]
    known = [p.name for p in named]
    # Python itself reads the micro sign as Greek mu in a signature, but not in a string.
    spelling = {n: _normal(n) for n in names if n not in known and _normal(n) in known}
    names = [spelling.get(name, name) for name in names]
    random = "rng" not in names and any(map(_wants_generator, named))
    if random:
        names.append("rng")
    starred = {p.kind for p in others} & STARRED
    _check(names, named, first.name, open_ended=bool(starred))

    unknown = [name for name in names if name not in known]
    if unknown and Parameter.VAR_KEYWORD not in starred:
        inner = None if named else _wrapped_parameters(function, {*map(_normal, names)})
        if inner is None:
            positional, defaults = _by_position(named, names)
            return Binding(positional + unknown, defaults, spelling, random)
        spelling = {name: _normal(name) for name in names if name != _normal(name)}
        return Binding(*_by_position(inner, [*map(_normal, names)]), spelling, random)
    # A decorator may show the signature of what it wraps, and yet take only *args.
    if {p.kind for p in outer} & STARRED != {Parameter.VAR_POSITIONAL}:
        named = [p for p in named if p.kind == p.POSITIONAL_ONLY]
    return Binding(*_by_position(named, names), spelling, random)


def _wants_generator(parameter: Parameter) -> bool:
    # With a number for its default, rng is more likely a range, or a seed.
    return parameter.name == "rng" and not isinstance(parameter.default, numbers.Real | tuple)


def _check(names: list[str], named: list[Parameter], first: str, open_ended: bool) -> None:
    known = [p.name for p in named]
    unknown = [name for name in names if name not in known]
    if unknown and not open_ended:
        close = difflib.get_close_matches(unknown[0], known, 1, 0.4)
        guess = f" (did you mean {close[0]!r}?)" if close else ""
        takes = ", ".join(known) or "nothing"
        message = (
            f"The model has no parameter {unknown[0]!r}{guess}. After {first} it takes: {takes}"
        )
        if unknown[0] in ("noise", "sigma"):
            message += ". The prior of an unknown σ goes in the data: Data.normal(x, y, prior)"
        raise ValueError(message)
    if missing := [p.name for p in named if p.default is p.empty and p.name not in names]:
        raise ValueError(f"No prior or value is given for the model's {', '.join(missing)}")


def _by_position(parameters: list[Parameter], names: list[str]) -> tuple[list[str], dict[str, Any]]:
    """The names in the signature's order, and the defaults that must fill the places between."""
    listed = [
        p
        for p in parameters
        if p.kind not in (p.KEYWORD_ONLY, *STARRED)
        and (p.name in names or p.default is not p.empty)
    ]
    while listed and listed[-1].name not in names:
        listed.pop()
    return [p.name for p in listed], {p.name: p.default for p in listed if p.name not in names}


def _wrapped_parameters(
    wrapper: Any, names: set[str], depth: int = MAX_WRAPPERS
) -> list[Parameter] | None:
    """The parameters of the one function with these names to which a wrapper passes its *args."""
    own = wrapper if inspect.isfunction(wrapper) else type(wrapper).__call__
    if not depth or not inspect.isfunction(own):
        return None
    # A wrapper that unpacks *args itself, and does not pass them on, may expect any order.
    if not any(step.opname == "CALL_FUNCTION_EX" for step in dis.get_instructions(own)):
        return None
    visible = inspect.getclosurevars(own)
    within = [
        *visible.nonlocals.values(),
        *visible.globals.values(),
        *getattr(wrapper, "__dict__", {}).values(),
    ]
    found = []
    for inner in filter(inspect.isfunction, within):
        parameters = list(inspect.signature(inner).parameters.values())[1:]
        if names <= {p.name for p in parameters}:
            found.append(parameters)
        elif deeper := _wrapped_parameters(inner, names, depth - 1):
            found.append(deeper)
    return found[0] if found and all(other == found[0] for other in found) else None


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name)
