"""Model selection by the BVM factor K(B) and the BVM ratio R(B)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bvmlib._checks import Array, as_array
from bvmlib._errors import NoAgreementError
from bvmlib._method.agreement.clauses import leaves, same_question
from bvmlib._method.agreement.rules import Exact
from bvmlib._method.data.data import Data, noise_of, same_observations
from bvmlib._method.data.noise import Counts
from bvmlib._numerics.weights import normalise

from .calibration import Calibration

if TYPE_CHECKING:
    import pandas as pd

Fits = Mapping[str, Calibration | NoAgreementError]


def compare(
    fits: Fits,
    priors: Mapping[str, float] | None = None,
    *,
    reference: str | None = None,
) -> pd.DataFrame:
    """Each model's evidence, K(B), R(B) and posterior probability, with their errors.

    The errors assume independent runs, so give each its own seed.

    Args:
        fits: A dict from name to calibration, or to the `NoAgreementError` that the model raised.
            All must share their data and their rule. Under `Exact()` the errors may differ, as
            normal and Student errors on the same y do.
        priors: A dict of the models' prior weights, which are equal by default.
        reference: The model that K and R are relative to; by default, the most probable.

    Returns:
        A DataFrame with a row for each model. `log_evidence`, `K`, `R` and `probability` are each
        followed by their `_error`. It also has each model's `prior` and `status`.

    Examples:
        >>> data = bvm.Data.certain([1, 2, 3], [0.5, 1.1, 1.4])
        >>> problem = data, {"a": stats.uniform(0, 1)}, bvm.Within(0.25)
        >>> line = bvm.calibrate(lambda x, a: a * x, *problem, seed=0)
        >>> root = bvm.calibrate(lambda x, a: a * x**0.5, *problem, seed=1)
        >>> bvm.compare({"line": line, "root": root})["probability"].round(1).to_dict()
        {'line': 0.6, 'root': 0.4}
    """
    import pandas as pd

    _check_comparable(fits)
    names, prior = list(fits), _model_priors(fits, priors)
    log_z = np.array([getattr(fit, "log_evidence", -np.inf) for fit in fits.values()])
    error = np.array([getattr(fit, "log_evidence_error", 0.0) for fit in fits.values()])
    probability = normalise(log_z + np.log(prior))[0]
    if not probability.any():
        raise NoAgreementError("None of the models agrees with the data; loosen the tolerance.")
    if reference is not None and not isinstance(fits.get(reference), Calibration):
        raise ValueError(f"reference must name one of the models that agree, not {reference!r}")
    base = int(probability.argmax()) if reference is None else names.index(reference)

    with np.errstate(over="ignore", invalid="ignore"):
        factor = np.exp(log_z - log_z[base])
        ratio = factor * prior / prior[base]
        relative = np.where(np.arange(len(names)) == base, 0.0, np.hypot(error, error[base]))
        jacobian = np.diag(probability) - np.outer(probability, probability)
        columns = {
            "log_evidence": log_z,
            "log_evidence_error": error,
            "K": factor,
            "K_error": factor * relative,
            "prior": prior,
            "R": ratio,
            "R_error": ratio * relative,
            "probability": probability,
            "probability_error": np.sqrt(jacobian**2 @ error**2),
            "status": [_status(fit) for fit in fits.values()],
        }
    return pd.DataFrame(columns, index=pd.Index(names, name="model"))


def _status(fit: Calibration | NoAgreementError) -> str:
    if isinstance(fit, NoAgreementError):
        found = "budget spent" if fit.budget_spent else "no agreement"
        return found if fit.tolerance is None else f"{found} below {fit.tolerance:.3g}"
    # A loaded result has no model to judge its Coverage clause with, unless it was judged before.
    holds = fit.coverage_holds if fit.model else fit.diagnostics.get("coverage_holds")
    if holds is False:
        return "coverage fails"
    return "unreliable" if fit.warnings else "agrees"


def _check_comparable(fits: Fits) -> None:
    if not isinstance(fits, Mapping) or not fits:
        raise ValueError("fits must be a dict from model name to calibration, and not empty")
    asked = {}
    for name, fit in fits.items():
        if not isinstance(fit, Calibration | NoAgreementError):
            raise TypeError(f"fits[{name!r}] must be a Calibration or a NoAgreementError")
        if np.isnan(getattr(fit, "log_evidence", 0.0)):
            raise ValueError(f"{name!r} has no evidence: its max_evaluations was too small")
        if isinstance(fit, Calibration):
            asked[name] = fit.data, fit.agreement
        elif fit._question is not None:
            asked[name] = fit._question
    first = next(iter(asked), "")
    for name, (data, rule) in asked.items():
        same_data, same_rule = same_question(data, rule, *asked[first])
        other, _ = asked[first]
        if not same_data and not same_observations(data, other):
            raise ValueError(
                f"{name!r} and {first!r} were calibrated on different data, so their evidences "
                "cannot be compared"
            )
        if not same_data and not (
            leaves(rule, Exact) and all(map(_is_density_of_y, (data, other)))
        ):
            raise ValueError(
                f"{name!r} and {first!r} were calibrated with different uncertainty, so their "
                "evidences cannot be compared. That takes Exact(), with errors that add to y, as "
                "those of stats.t(4, loc=y) do, or with counts."
            )
        if not same_rule:
            raise ValueError(
                f"{name!r} used {rule!r} but {first!r} used {asked[first][1]!r}. Evidences from "
                "different rules cannot be compared; give every model the same rule object, "
                "and the data's columns in one order."
            )


def _is_density_of_y(data: Data) -> bool:
    """Whether the evidence under `Exact()` is a density of the recorded values."""
    return noise_of(data).additive or isinstance(noise_of(data), Counts)


def _model_priors(fits: Fits, priors: Mapping[str, float] | None) -> Array:
    if priors is None:
        return np.full(len(fits), 1 / len(fits))
    if not isinstance(priors, Mapping) or set(priors) != set(fits):
        raise ValueError(f"priors must give a weight to each of {list(fits)}, and to no other")
    weights = as_array([priors[name] for name in fits], "priors")
    if not np.all((weights > 0) & (weights < np.inf)):
        raise ValueError(f"priors must be positive weights, not {dict(priors)}")
    return weights / weights.sum()
