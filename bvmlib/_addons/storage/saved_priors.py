"""Priors as plain descriptions, and back.

A description can name only SciPy's own distributions, so rebuilding it runs nobody's code. Any
other prior is kept as a line of text.
"""

import contextlib
import numbers
from typing import Any

import numpy as np
from scipy import stats

from bvmlib._checks import Array
from bvmlib._method.data.distributions import (
    arguments,
    describe,
    frozen,
    is_fixed,
    is_frozen,
    is_joint_normal,
    is_scipys,
    scipy_family,
)
from bvmlib._method.model.priors import Constraint, PriorMap, constrained, constraints_of

from .netcdf import Description
from .saved_rules import SavedFunction, as_floats

# SciPy's newer classes, with their arguments. Each name is part of the file format.
CLASSES = {
    "Normal": ("mu", "sigma"),
    "StandardNormal": (),
    "Uniform": ("a", "b"),
    "Logistic": (),
    "Binomial": ("n", "p"),
}
CHECKED_SHARES = (0.03, 0.4, 0.9)


def describe_priors(priors: PriorMap) -> Description:
    return {
        "priors": [{"name": key} | describe_prior(prior) for key, prior in priors.items()],
        "constraints": [
            {"function": getattr(function, "__name__", "function"), "names": names}
            for function, names in constraints_of(priors)
        ],
    }


def rebuild_priors(description: Description) -> PriorMap:
    priors = {}
    for entry in description["priors"]:
        name = entry["name"]
        priors[tuple(name) if isinstance(name, list) else name] = rebuild_prior(entry)
    refusal = (
        "The priors' constraint was not saved, because a saved result holds no code. State it "
        "again, as in Priors(dict(fit.priors), where=...)."
    )
    constraints = [
        Constraint(SavedFunction(entry["function"], "", refusal), tuple(entry["names"]))
        for entry in description["constraints"]
    ]
    return constrained(priors, tuple(constraints))


def describe_prior(prior: Any) -> Description:
    prior = frozen(prior)
    if isinstance(prior, str):
        return {"custom": prior}
    if is_fixed(prior):
        return {"fixed": int(prior) if isinstance(prior, numbers.Integral) else float(prior)}
    if is_joint_normal(prior):
        return {"mean": prior.mean.tolist(), "covariance": prior.cov.tolist()}
    if is_frozen(prior) and is_scipys(prior):
        return {"distribution": prior.dist.name, "arguments": _plain(arguments(prior))}
    # SciPy does not publish what these are made of, so test a description by rebuilding it.
    with contextlib.suppress(AttributeError, KeyError, TypeError, ValueError):
        description = _taken_apart(prior)
        if np.allclose(_quantiles(rebuild_prior(description)), _quantiles(prior), 1e-9, 0):
            return description
    text = describe(prior)
    if is_frozen(prior):
        text = type(prior.dist).__name__ + text.removeprefix(prior.dist.name)
    return {"custom": f"{text}, which is custom and was not saved"}


def rebuild_prior(description: Description) -> Any:
    values = {name: as_floats(value) for name, value in description.get("arguments", {}).items()}
    match description:
        case {"fixed": value}:
            return value
        case {"distribution": name}:
            return freeze(name, values)
        case {"mean": mean, "covariance": covariance}:
            return stats.multivariate_normal(mean, covariance)
        case {"densities": densities, "edges": edges}:
            return stats.rv_histogram((densities, edges), density=True)(**values)
        case {"values": points, "probabilities": probabilities}:
            return stats.rv_discrete(values=(points, probabilities))(**values)
        case {"class": name} if name in CLASSES:
            return getattr(stats, name.removeprefix("Standard"))(**values)
        case {"truncated": inner}:
            return stats.truncate(rebuild_prior(inner), **values)
        case {"scaled": inner}:
            return rebuild_prior(inner) * values["scale"] + values["loc"]
        case {"mixture": parts}:
            return stats.Mixture([rebuild_prior(part) for part in parts], **values)
    return str(description["custom"])


def _taken_apart(prior: Any) -> Description:
    def attributes(*names: str) -> Description:
        return {"arguments": _plain({name: getattr(prior, name) for name in names})}

    kind = type(prior.dist if is_frozen(prior) else prior).__name__
    match kind:
        case "rv_histogram":
            parts = {"densities": prior.dist._hpdf[1:-1], "edges": prior.dist._hbins}
            return _plain(parts) | {"arguments": _plain(arguments(prior))}
        case "rv_sample":
            parts = {"values": prior.dist.xk, "probabilities": prior.dist.pk}
            return _plain(parts) | {"arguments": _plain(arguments(prior))}
        case "TruncatedDistribution":
            return {"truncated": _taken_apart(prior._dist)} | attributes("lb", "ub")
        case "ShiftedScaledDistribution":
            return {"scaled": _taken_apart(prior._dist)} | attributes("loc", "scale")
        case "Mixture":
            return {"mixture": list(map(_taken_apart, prior.components))} | attributes("weights")
    return {"class": kind} | attributes(*CLASSES[kind])


def _quantiles(prior: Any) -> Array:
    quantile = prior.ppf if is_frozen(prior) else prior.icdf
    return np.array([quantile(share) for share in CHECKED_SHARES])


def _plain(values: dict[str, Any]) -> Description:
    return {name: np.asarray(value, dtype=float).tolist() for name, value in values.items()}


def freeze(name: str, values: dict[str, Any]) -> Any:
    if (family := scipy_family(name)) is None:
        raise ValueError(f"the installed SciPy has no distribution {name!r}")
    return family(**values)
