"""A calibration's fields as a plain record, and back. See docs/saved-results.md."""

import os
import re
import unicodedata
from functools import partial
from typing import TypeVar

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.result import (
    EmulatedCurves,
    Result,
    columns_of,
    count_draws,
    emulated_curves_of,
)

from . import netcdf
from .netcdf import Groups, Record
from .saved_data import describe_data, rebuild_data
from .saved_priors import describe_priors, rebuild_priors
from .saved_rules import describe_rule, rebuild_rule

EMULATOR_VARIABLES = "centre", "patterns", "amounts"  # the file's names for `EmulatedCurves`
NON_FINITE = ("NaN", "Infinity", "-Infinity")
# Names that netCDF, ArviZ or the data's own arrays have a use for.
OF_POSTERIOR = re.compile(r"chain|draw|sample|.*_dim_0")
OF_DATA = re.compile(
    r"x|y|sigma|low|high|covariance|censored|(model|file|argument|quantile)_.*"
    r"|(other_)?point|input|output"
)


AnyResult = TypeVar("AnyResult", bound=Result)


def save(result: Result, path: str | os.PathLike[str]) -> None:
    netcdf.write(path, _to_record(result))


def load(path: str | os.PathLike[str], kind: type[AnyResult]) -> AnyResult:
    """The saved result as an object of this class, with no model."""
    return netcdf.read(path, partial(_from_record, kind))


def _to_record(fit: Result) -> Record:
    columns = columns_of(fit)
    data, constants = describe_data(fit.data)
    groups: Groups = {
        "posterior": {},
        "observed_data": {"y": fit.data.y},
        "constant_data": constants,
    }
    if (emulated := emulated_curves_of(fit)) is not None:
        groups["emulator"] = dict(zip(EMULATOR_VARIABLES, emulated, strict=True))
    parameters = []
    for name, values in _variables(columns).items():
        # ArviZ cannot plot a posterior that holds a constant.
        constant = _is_constant(values)
        group = groups["constant_data" if constant else "posterior"]
        variable = _variable_name(name, OF_DATA if constant else OF_POSTERIOR, {*group, *columns})
        group[variable] = np.asarray(values[0]) if constant else values[None]
        parameters.append({"name": name, "variable": variable, "constant": constant})
    description = {
        "model": getattr(fit.model, "__name__", None),
        "parameters": parameters,
        "draws": count_draws(fit),
        **describe_priors(fit.priors),
        "agreement": describe_rule(fit.agreement),
        "data": data,
        "seed": str(fit.seed),  # as text, since it may be wider than any integer type
        "sampler": fit.sampler,
        "log_evidence": fit.log_evidence,
        "log_evidence_error": fit.log_evidence_error,
        "evaluations": fit.evaluations,
        "effective_draws": fit.effective_draws,
        "diagnostics": fit.diagnostics,
        "warnings": fit.warnings,
    }
    return Record(description, groups)


def _from_record(kind: type[AnyResult], record: Record, version: int) -> AnyResult:
    description, groups = record
    if version == 1:  # each parameter's entry held its prior, and the layout's parts had no names
        description = description | {"priors": description["parameters"], "constraints": []}
    columns = {}
    for entry in description["parameters"]:
        name, variable = entry["name"], entry["variable"]
        if entry.get("constant"):
            columns[name] = np.full(description["draws"], groups["constant_data"][variable])
        elif (draws := groups["posterior"][variable][0]).ndim == 1:
            columns[name] = draws
        else:
            columns |= {f"{name}[{i}]": column for i, column in enumerate(draws.T)}
    diagnostics = description["diagnostics"]
    emulated = None
    if "emulator" in groups:
        emulated = EmulatedCurves(*(groups["emulator"][name] for name in EMULATOR_VARIABLES))
    return kind(
        model=None,
        data=rebuild_data(description["data"], groups["observed_data"] | groups["constant_data"]),
        priors=rebuild_priors(description),
        agreement=rebuild_rule(description["agreement"]),
        seed=int(description["seed"]),
        sampler=description["sampler"],
        log_evidence=float(description["log_evidence"]),
        log_evidence_error=float(description["log_evidence_error"]),
        evaluations=description["evaluations"],
        effective_draws=float(description["effective_draws"]),
        diagnostics={k: float(v) if v in NON_FINITE else v for k, v in diagnostics.items()},
        warnings=tuple(description["warnings"]),
        _columns=columns,
        _emulated=emulated,
    )


def _variables(columns: dict[str, Array]) -> dict[str, Array]:
    """The columns, with a run such as z[0], z[1], ... joined into a vector if it all varies."""
    variables, names = {}, list(columns)
    while names:
        stem = names[0].removesuffix("[0]")
        run = [name for i, name in enumerate(names) if name == f"{stem}[{i}]"]
        whole = run and run == names[: len(run)] and stem not in columns
        if whole and not any(_is_constant(columns[name]) for name in run):
            variables[stem] = np.column_stack([columns[name] for name in run])
            del names[: len(run)]
        else:
            name = names.pop(0)
            variables[name] = columns[name]
    return variables


def _is_constant(values: Array) -> bool:
    return values.ndim == 1 and bool(np.all(values == values[0]))


def _variable_name(name: str, reserved: re.Pattern[str], taken: set[str]) -> str:
    """A parameter's own name, unless the file cannot take it."""
    plain = name.isidentifier() and name[0] != "_" and unicodedata.is_normalized("NFC", name)
    if plain and not reserved.fullmatch(name):
        return name
    variable = "parameter_" + re.sub(r"\W", "_", name, flags=re.ASCII)
    while variable in taken or reserved.fullmatch(variable):
        variable += "_"
    return variable
