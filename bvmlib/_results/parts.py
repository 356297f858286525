"""Priors, rules and data as plain descriptions and arrays, and back.

A description can name only a built-in rule or one of SciPy's distributions, so rebuilding it runs
nobody's code. What a user wrote keeps its name, and explains itself if it is called upon.
"""

from __future__ import annotations

import hashlib
import numbers
import uuid
from typing import Any, NoReturn

import numpy as np

from .._agreement import (
    Agreement,
    All,
    AnyOf,
    Compound,
    Coverage,
    Exact,
    MeanError,
    MostlyWithin,
    Not,
    Rule,
    Within,
)
from .._checks import Array, arguments, is_frozen
from .._data import Correlated, Data, Noise, Normal, Pointwise, Uniform, kept_rows, noise_of

Description = dict[str, Any]

# Each name is part of the file format. The attributes are the constructor's arguments.
RULES: dict[str, tuple[type[Agreement], tuple[str, ...]]] = {
    "Within": (Within, ("eps",)),
    "MostlyWithin": (MostlyWithin, ("eps", "fraction", "factor")),
    "MeanError": (MeanError, ("eps",)),
    "Coverage": (Coverage, ("level", "low", "high")),
    "Exact": (Exact, ()),
}
COMPOUNDS = {"&": All, "|": AnyOf, "~": Not}

# The intervals that plots and `compare` ask for, kept when the distribution itself cannot be.
SAVED_LEVELS = (0.5, 0.95, 0.99)
SAVED_SHARES = [share for p in SAVED_LEVELS for share in ((1 - p) / 2, 1 - (1 - p) / 2)]


def as_floats(value: Any) -> Any:
    """A number or nested list from JSON, where NaN and the infinities are text."""
    return np.array(value, dtype=float) if isinstance(value, list) else float(value)


def _family(name: str) -> Any:
    """One of SciPy's own distributions, or None."""
    from scipy import stats

    family = vars(stats).get(name)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def _is_scipys(dist: Any) -> bool:
    family = _family(dist.dist.name)
    # levy_stable also depends on settings that are not among its arguments.
    return type(family) is type(dist.dist) and dist.dist.name != "levy_stable"


def _freeze(name: str, values: dict[str, Any]) -> Any:
    if (family := _family(name)) is None:
        raise ValueError(f"the installed SciPy has no distribution {name!r}")
    return family(**values)


def describe_prior(prior: Any) -> Description:
    if isinstance(prior, str):
        return {"custom": prior}
    if not is_frozen(prior):
        return {"fixed": int(prior) if isinstance(prior, numbers.Integral) else float(prior)}
    values = {name: float(value) for name, value in arguments(prior).items()}
    if _is_scipys(prior):
        return {"distribution": prior.dist.name, "arguments": values}
    listed = ", ".join(f"{name}={value:.15g}" for name, value in values.items())
    return {"custom": f"{type(prior.dist).__name__}({listed}), which is custom and was not saved"}


def rebuild_prior(description: Description) -> Any:
    if "distribution" in description:
        values = {name: float(value) for name, value in description["arguments"].items()}
        return _freeze(description["distribution"], values)
    return description["fixed"] if "fixed" in description else str(description["custom"])


class SavedFunction:
    """Stands in for the function of a `Rule`, and is equal to the one that was saved."""

    def __init__(self, name: str, digest: str) -> None:
        self.__name__, self.digest = name, digest

    def __call__(self, *arguments: Any) -> NoReturn:
        raise ValueError(
            f"The function of Rule({self.__name__}) was not saved, because a saved result holds "
            "no code. Make the rule again from your function, and pass that."
        )

    def __repr__(self) -> str:
        return f"<function {self.__name__} (not saved)>"

    def __eq__(self, other: object) -> bool:
        return callable(other) and self.digest == _digest(other)

    def __hash__(self) -> int:
        return hash(self.digest)


def _digest(function: Any) -> str:
    """Tells two functions of one name apart. The pickle is only hashed, never stored."""
    import cloudpickle

    if isinstance(function, SavedFunction):
        return function.digest
    try:
        return hashlib.sha256(cloudpickle.dumps(function)).hexdigest()
    except Exception:  # a function that cannot be told apart is equal to no other
        return uuid.uuid4().hex


def describe_rule(rule: Agreement) -> Description:
    if isinstance(rule, Compound):
        return {"rule": rule.symbol, "parts": [describe_rule(part) for part in rule.parts]}
    for name, (kind, fields) in RULES.items():
        if type(rule) is kind:
            return {"rule": name} | {f: np.asarray(getattr(rule, f)).tolist() for f in fields}
    function: Any = getattr(rule, "function", rule)  # a subclass of a rule is a user's code too
    return {
        "rule": "Rule",
        "function": getattr(function, "__name__", type(function).__name__),
        "digest": _digest(function),
        "eps": rule.eps if isinstance(rule, Rule) else None,
    }


def rebuild_rule(description: Description) -> Agreement:
    name = description["rule"]
    if name in COMPOUNDS:
        return COMPOUNDS[name](*map(rebuild_rule, description["parts"]))
    if name == "Rule":
        function = SavedFunction(description["function"], description["digest"])
        return Rule(function, description["eps"])
    kind, fields = RULES[name]
    return kind(*(as_floats(description[field]) for field in fields))


class SavedNoise(Noise):
    """What is left of a custom distribution of the data: its median and a few quantiles."""

    kind = "distribution"

    def __init__(self, name: str, centre: Array, quantiles: Array) -> None:
        self.name, self.centre, self.quantiles = name, centre, quantiles
        self.low, self.high = np.full_like(centre, -np.inf), np.full_like(centre, np.inf)

    def take(self, index: Array) -> Noise:
        return SavedNoise(self.name, self.centre[index], self.quantiles[:, index])

    def quantile(self, share: float) -> Array:
        if share not in SAVED_SHARES:
            self._refuse()
        return self.quantiles[SAVED_SHARES.index(share)]

    def _refuse(self, *arguments: Any, **named: Any) -> NoReturn:
        raise ValueError(
            f"The data's distribution, {self.name}, is custom and was not saved, because a saved "
            "result holds no code. Make the data again with Data.from_distribution."
        )

    sample = log_density = log_within = _refuse


def describe_data(data: Data) -> tuple[Description, dict[str, Array]]:
    """The uncertainty, and the arrays that it needs beside x and y."""
    noise, shape = noise_of(data), data.y.shape
    description: Description = {
        "kind": data.kind,
        "left_out": np.flatnonzero(~kept_rows(data)).tolist(),
    }
    flat: dict[str, Array] = {}
    if isinstance(noise, Correlated):
        return description, {"covariance": noise.covariance}
    if isinstance(noise, Normal):
        flat = {"sigma": noise.sigma}
    elif isinstance(noise, Uniform):
        flat = {"low": noise.low, "high": noise.high}
    elif isinstance(noise, Pointwise) and _is_scipys(noise.dist):
        values = arguments(noise.dist)
        description |= {"distribution": noise.dist.dist.name, "arguments": list(values)}
        flat = {f"argument_{name}": value for name, value in values.items()}
    elif isinstance(noise, Pointwise | SavedNoise):
        name = noise.name if isinstance(noise, SavedNoise) else type(noise.dist.dist).__name__
        description["custom"] = name
        flat = {f"quantile_{share:.3f}": noise.quantile(share) for share in SAVED_SHARES}
    return description, {k: np.reshape(v, shape if np.ndim(v) else ()) for k, v in flat.items()}


def rebuild_data(description: Description, arrays: dict[str, Array]) -> Data:
    x, y = arrays["x"], arrays["y"]
    flat = {name: array.ravel() if array.ndim else array[()] for name, array in arrays.items()}
    noise: Noise
    match description:
        case {"kind": "certain"}:
            noise = Noise(flat["y"])
        case {"kind": "normal"}:
            noise = Normal(flat["y"], flat["sigma"])
        case {"kind": "uniform"}:
            noise = Uniform(flat["low"], flat["high"])
        case {"kind": "correlated"}:
            noise = Correlated(flat["y"], arrays["covariance"])
        case {"kind": "distribution", "custom": name}:
            quantiles = np.array([flat[f"quantile_{share:.3f}"] for share in SAVED_SHARES])
            noise = SavedNoise(name, flat["y"], quantiles)
        case {"kind": "distribution", "distribution": name, "arguments": names}:
            dist = _freeze(name, {key: flat[f"argument_{key}"] for key in names})
            noise = Pointwise(dist, y.size)
        case _:
            raise ValueError("the kind of data is unknown")
    kept = np.ones(len(x) + len(description["left_out"]), dtype=bool)
    kept[description["left_out"]] = False
    return Data(x, noise, kept, y.shape[1:])
