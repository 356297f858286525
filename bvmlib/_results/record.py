"""A calibration's fields as a plain record, and back."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from . import parts
from .storage import Record

NON_FINITE = ("NaN", "Infinity", "-Infinity")


def to_record(fields: dict[str, Any]) -> Record:
    fit, columns = SimpleNamespace(**fields), fields["_columns"]
    variables = _variable_names(columns)
    uncertainty, constants = parts.describe_data(fit.data)
    description = {
        "model": getattr(fit.model, "__name__", None),
        "parameters": [
            {"name": name, "variable": variable} | parts.describe_prior(fit.priors[name])
            for name, variable in variables.items()
        ],
        "agreement": parts.describe_rule(fit.agreement),
        "data": uncertainty,
        "seed": str(fit.seed),  # as text, since it may be wider than any integer type
        "sampler": fit.sampler,
        "log_evidence": fit.log_evidence,
        "log_evidence_error": fit.log_evidence_error,
        "evaluations": fit.evaluations,
        "effective_draws": fit.effective_draws,
        "diagnostics": fit.diagnostics,
        "warnings": fit.warnings,
    }
    groups = {
        "posterior": {variables[name]: draws[None] for name, draws in columns.items()},
        "observed_data": {"y": fit.data.y},
        "constant_data": {"x": fit.data.x} | constants,
    }
    return Record(description, groups)


def from_record(record: Record) -> dict[str, Any]:
    description, groups = record
    parameters, diagnostics = description["parameters"], description["diagnostics"]
    arrays = groups["observed_data"] | groups["constant_data"]
    return {
        "data": parts.rebuild_data(description["data"], arrays),
        "priors": {entry["name"]: parts.rebuild_prior(entry) for entry in parameters},
        "agreement": parts.rebuild_rule(description["agreement"]),
        "seed": int(description["seed"]),
        "sampler": description["sampler"],
        "log_evidence": float(description["log_evidence"]),
        "log_evidence_error": float(description["log_evidence_error"]),
        "evaluations": description["evaluations"],
        "effective_draws": float(description["effective_draws"]),
        "diagnostics": {k: float(v) if v in NON_FINITE else v for k, v in diagnostics.items()},
        "warnings": tuple(description["warnings"]),
        "_columns": {
            entry["name"]: groups["posterior"][entry["variable"]][0] for entry in parameters
        },
    }


def _variable_names(names: Iterable[str]) -> dict[str, str]:
    """Each parameter's own name, unless netCDF or ArviZ cannot take it."""

    def usable(name: str) -> bool:
        plain = name.isidentifier() and name[0] != "_" and unicodedata.is_normalized("NFC", name)
        return plain and name not in ("chain", "draw", "sample")

    variables = {name: name if usable(name) else "" for name in names}
    for name in [name for name, variable in variables.items() if not variable]:
        variable = "parameter_" + re.sub(r"\W", "_", name, flags=re.ASCII)
        while variable in variables.values():
            variable += "_"
        variables[name] = variable
    return variables
