"""Priors as the user states them: a dict, perhaps under a constraint."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bvmlib._checks import MAX_PARAMETERS, Array
from bvmlib._method.data.distributions import (
    arguments,
    describe,
    is_distribution,
    is_fixed,
    is_frozen,
    is_joint_normal,
    shape_of,
)

Key = str | tuple[str, ...]
# From a `Key` to a number or any kind of SciPy distribution, which share no base class. A type
# checker would refuse a dict[str, ...] for a Mapping[Key, ...], so the keys are left open too.
PriorMap = Mapping[Any, Any]

HIERARCHICAL = (
    "A prior cannot depend on another parameter, so write the dependence in the model: for b ~ "
    "N(mu, tau), calibrate mu, tau and z with the prior stats.norm(0, 1), and use b = mu + tau * z."
)


class Priors(PriorMap):
    """Priors under a constraint. Accepted wherever a dict of priors is.

    They are normalised over what the constraint allows, so Z is right. The model is never run
    outside it.

    Args:
        priors: A dict of priors, as for `calibrate`.
        where: A function of some of the parameters, by name, that returns True or False.

    Returns:
        A read-only mapping. `|` changes entries and keeps the constraint.

    Examples:
        >>> unit = stats.uniform(0, 1)
        >>> priors = bvm.Priors({"a": unit, "b": unit}, where=lambda a, b: a < b)
        >>> pair = bvm.Data.certain([0, 1], [0.2, 0.7])
        >>> fit = bvm.calibrate(lambda x, a, b: [a, b], pair, priors, bvm.Within(0.1), seed=0)
        >>> print(f"Z = {np.exp(fit.log_evidence):.2f}")
        Z = 0.08
    """

    def __init__(self, priors: PriorMap, *, where: Callable[..., Any] | None = None) -> None:
        names = parameter_names(priors)
        self._priors, self._constraints = dict(priors), constraints_of(priors)
        if where is not None:
            self._constraints += (Constraint(where, _asked_for(where, names)),)

    def __getitem__(self, key: Key) -> Any:
        return self._priors[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __or__(self, other: PriorMap) -> PriorMap:
        return constrained({**self, **other}, self._constraints + constraints_of(other))

    def __ror__(self, other: PriorMap) -> PriorMap:
        return constrained({**other, **self}, self._constraints)

    def __repr__(self) -> str:
        entries = ", ".join(f"{key!r}: {describe(prior)}" for key, prior in self.items())
        return f"Priors({{{entries}}}{''.join(f', where={c}' for c in self._constraints)})"


class Constraint(NamedTuple):
    """A function of the parameters that it `names`."""

    function: Callable[..., Any]
    names: tuple[str, ...]

    def __str__(self) -> str:
        return f"{getattr(self.function, '__name__', 'function')}({', '.join(self.names)})"

    def holds(self, values: Mapping[str, Any]) -> bool:
        given = {name: values[name] for name in self.names}
        try:
            answer = self.function(**given)
        except Exception as error:
            error.add_note(f"The priors' constraint was called at {given}")
            raise
        if not isinstance(answer, bool | np.bool_):
            raise TypeError(
                f"where must return one True or False, not {answer!r}. Reduce an array with np.all."
            )
        return bool(answer)


class Arguments(NamedTuple):
    """What a model is given. Its free parameters lie side by side in a row called theta."""

    names: list[str]  # in the order of the priors
    places: dict[str, int | slice]  # in theta; a slice for a vector
    fixed: dict[str, Any]

    @property
    def free(self) -> list[str]:
        """The name of each column of theta."""
        return [column for name in self.places for column in self.columns(name)]

    def columns(self, name: str) -> list[str]:
        place = self.places.get(name)
        if isinstance(place, slice):
            return [f"{name}[{i}]" for i in range(place.stop - place.start)]
        return [name]

    def values(self, theta: Array) -> dict[str, Any]:
        """Every parameter by name, from an array whose first axis runs along theta."""
        return {name: theta[place] for name, place in self.places.items()} | self.fixed


def arguments_of(priors: PriorMap, columns: Mapping[str, Any] | None = None) -> Arguments:
    """A loaded prior may be only text. The result's `columns` then give the vector's length."""
    names, places, fixed, width = parameter_names(priors), {}, {}, 0
    place: int | slice
    for key, prior in priors.items():
        if is_fixed(prior) and isinstance(key, str):
            if not np.isfinite(float(prior)):
                raise ValueError(f"priors[{key!r}] is fixed at {prior}, which is not finite")
            fixed[key] = prior
            continue
        if columns is None or not isinstance(prior, str):
            shape = _checked_shape(key, prior)
        else:
            shape = () if key in columns else (sum(c.startswith(f"{key}[") for c in columns),)
        for name in key if isinstance(key, tuple) else [key]:
            length = shape[0] if shape and isinstance(key, str) else 0
            place = slice(width, width + length) if length else width
            places[name], width = place, width + max(length, 1)
    if width + len(fixed) > MAX_PARAMETERS:
        raise ValueError(
            f"priors has {width + len(fixed)} parameters; the limit is {MAX_PARAMETERS}"
        )
    return Arguments(names, places, fixed)


def parameter_names(priors: PriorMap) -> list[str]:
    keys = list(priors) if isinstance(priors, Mapping) else [None]
    names: list[Any] = [name for key in keys for name in (key if isinstance(key, tuple) else [key])]
    if not all(isinstance(name, str) for name in names):
        raise TypeError("priors must be a dict from parameter name to distribution or number")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"priors names {repeated[0]!r} twice")
    return names


def constraints_of(priors: PriorMap) -> tuple[Constraint, ...]:
    return priors._constraints if isinstance(priors, Priors) else ()


def constrained(priors: PriorMap, constraints: tuple[Constraint, ...]) -> PriorMap:
    """A copy of the priors under just these constraints: a plain dict if there are none."""
    if not constraints:
        return dict(priors)
    result = Priors(dict(priors))
    result._constraints = constraints
    return result


def _asked_for(where: object, names: list[str]) -> tuple[str, ...]:
    if not callable(where):
        raise TypeError(f"where must be a function, such as lambda a, b: a < b, not {where!r}")
    asked = inspect.signature(where).parameters.values()
    if any(p.kind == p.VAR_KEYWORD for p in asked):
        return tuple(names)
    if unknown := [p.name for p in asked if p.name not in names and p.default is p.empty]:
        raise ValueError(f"where takes {unknown[0]!r}, but the parameters are {', '.join(names)}")
    return tuple(p.name for p in asked if p.name in names)


def _shown(prior: Any) -> str:
    return type(prior).__name__ if " at 0x" in repr(prior) else repr(prior)


def _remedy(key: Key, prior: Any) -> str:
    """How to write what the user seems to mean by something that is no prior."""
    kind = type(prior).__name__
    if kind.startswith("dirichlet"):
        return (
            ". For a Dirichlet prior, calibrate a vector g with the prior stats.gamma(alpha), and "
            "use g / g.sum() in the model."
        )
    if kind.endswith("_frozen"):
        return (
            ". The only joint prior is stats.multivariate_normal. Build any other in the model, "
            "from parameters that are independent."
        )
    if kind.endswith("_gen"):
        return ". Call it with its arguments."
    if inspect.isfunction(prior):
        return f". {HIERARCHICAL}"
    if isinstance(prior, str | np.ndarray | list | dict) or prior is None:
        return (
            ". To hand the model anything else as it is, leave it out of the priors and use "
            f"functools.partial(model, {key}=...)"
        )
    return ""


def _checked_shape(key: Key, prior: Any) -> tuple[int, ...]:
    if not (is_distribution(prior) or is_joint_normal(prior)):
        raise TypeError(
            f"priors[{key!r}] must be a number or a frozen SciPy distribution, "
            f"such as stats.norm(0, 1), not {_shown(prior)}{_remedy(key, prior)}"
        )
    for name, value in (arguments(prior) if is_frozen(prior) else {}).items():
        if np.asarray(value).dtype.kind in "OU" and not all(map(is_fixed, np.ravel(value))):
            raise TypeError(f"The {name} of priors[{key!r}] must be a number. {HIERARCHICAL}")
    shape = shape_of(prior)
    if isinstance(key, tuple) and shape != (len(key),):
        raise ValueError(
            f"priors[{key!r}] must describe {len(key)} numbers together, as "
            "stats.multivariate_normal(mean, covariance) does"
        )
    if len(shape) > 1 or 0 in shape:
        raise ValueError(
            f"priors[{key!r}] must describe a number or a vector, but has shape {shape}. "
            "Give a flat vector, and reshape it in the model."
        )
    return shape
