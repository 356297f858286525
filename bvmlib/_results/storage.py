"""Save a calibration as netCDF in ArviZ's layout, and load it back without running any code.

docs/saved-results.md describes the format. A change that an older `load` would misread needs a new
FORMAT_VERSION, and every earlier version must stay readable: tests/fixtures holds a file of each.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
import platform
import re
import shutil
import unicodedata
import uuid
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._checks import Array
from .._model.model import bind
from . import storage_parts as parts
from .calibration import Calibration

FORMAT_VERSION = 1
VERSION_ATTRIBUTE = "bvm_workbook_format"
LIBRARIES = ("bvm-workbook", "numpy", "scipy", "emcee", "xarray")
NON_FINITE = ("NaN", "Infinity", "-Infinity")

# Some damage sends the HDF5 library into an endless loop, so the bytes are checked before it sees
# them. This mark and their SHA-256 follow the end of the HDF5 data, where readers do not look.
SEAL = b"bvm-workbook sha256:"

Groups = dict[str, dict[str, Array]]


def save(fit: Calibration, path: str | os.PathLike[str]) -> None:
    """Write `fit` to `path`. A file already there is replaced whole or not at all."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path}: there is no folder {target.parent}")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot save to {path}, which is not a file. Name one, such as fit.nc")
    tree = _as_tree(fit)
    draft = target.with_name(f".{uuid.uuid4().hex}.nc")
    try:
        tree.to_netcdf(draft, engine="h5netcdf")
        with draft.open("rb+") as file:
            file.write(SEAL + hashlib.sha256(file.read()).digest())
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str], model: Callable[..., Any] | None = None) -> Calibration:
    """Read a result that `Calibration.save` wrote.

    The file holds no code, so pass the `model` again to predict, plot envelopes or validate.
    """
    attributes, groups = _read(Path(path).expanduser())
    version = attributes.get(VERSION_ATTRIBUTE)
    if not isinstance(version, int | np.integer):
        raise ValueError(f"{path} is a netCDF file, but not one that Calibration.save wrote")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this bvm-workbook reads up to "
            f"{FORMAT_VERSION}. Upgrade it to load the file."
        )
    try:
        if attributes["checksum"] != _checksum(attributes["description"], groups):
            raise ValueError("its contents have changed since it was saved")
        fit = _rebuild(json.loads(attributes["description"]), groups)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it has no valid {error}") from error
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error
    if model is not None:
        bind(model, list(fit.priors))
        fit.model = model
    return fit


def _as_tree(fit: Calibration) -> xr.DataTree:
    variables = _variable_names(fit._columns)
    uncertainty, constants = parts.describe_data(fit.data)
    description = _as_json(
        {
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
            "versions": {"python": platform.python_version()} | {n: _version(n) for n in LIBRARIES},
        }
    )
    groups = {
        "posterior": {variables[name]: draws[None] for name, draws in fit._columns.items()},
        "observed_data": {"y": fit.data.y},
        "constant_data": {"x": fit.data.x} | constants,
    }
    datasets = {group: _as_dataset(group, arrays) for group, arrays in groups.items()}
    datasets["posterior"].attrs = {
        "inference_library": "bvm-workbook",
        "inference_library_version": _version("bvm-workbook"),
        "log_evidence": fit.log_evidence,
        "log_evidence_error": fit.log_evidence_error,
    }
    attributes = {
        VERSION_ATTRIBUTE: FORMAT_VERSION,
        "description": description,
        "checksum": _checksum(description, groups),
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes)} | datasets)


def _as_dataset(group: str, arrays: dict[str, Array]) -> xr.Dataset:
    def dimensions(name: str) -> tuple[str, ...]:
        if group == "posterior":
            return "chain", "draw"
        return "point", {"x": "input", "covariance": "other_point"}.get(name, "output")

    dataset = xr.Dataset({name: (dimensions(name)[: a.ndim], a) for name, a in arrays.items()})
    return dataset.assign_coords({name: np.arange(size) for name, size in dataset.sizes.items()})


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


def _as_json(description: dict[str, Any]) -> str:
    """Strict JSON, which has no NaN or infinity: those become text."""
    loose = json.dumps(
        description, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v)
    )
    return json.dumps(json.loads(loose, parse_constant=str))


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "unknown"


def _checksum(description: str, groups: Groups) -> str:
    """Guards the contents, also in a copy that another program wrote without the seal."""
    digest = hashlib.sha256(description.encode())
    for group in ("posterior", "observed_data", "constant_data"):
        for name, array in sorted(groups[group].items()):
            digest.update(f"{group}/{name}{array.shape}".encode())
            digest.update(array.astype("<f8").tobytes())
    return digest.hexdigest()


def _read(path: Path) -> tuple[dict[Any, Any], Groups]:
    content = path.read_bytes()
    body, digest = content[:-32], content[-32:]
    if body.endswith(SEAL) and hashlib.sha256(body.removesuffix(SEAL)).digest() != digest:
        raise ValueError(f"{path} is damaged: its bytes have changed since it was saved")
    try:
        with xr.open_datatree(io.BytesIO(content), engine="h5netcdf", decode_cf=False) as tree:
            groups = {
                group: {str(name): array.to_numpy() for name, array in node.data_vars.items()}
                for group, node in tree.children.items()
            }
            return dict(tree.attrs), groups
    except Exception as error:  # HDF5 reports damage through many kinds of exception
        raise ValueError(f"{path} is damaged, or is not a saved calibration") from error


def _rebuild(description: dict[str, Any], groups: Groups) -> Calibration:
    parameters, diagnostics = description["parameters"], description["diagnostics"]
    arrays = groups["observed_data"] | groups["constant_data"]
    return Calibration(
        model=None,
        data=parts.rebuild_data(description["data"], arrays),
        priors={entry["name"]: parts.rebuild_prior(entry) for entry in parameters},
        agreement=parts.rebuild_rule(description["agreement"]),
        seed=int(description["seed"]),
        sampler=description["sampler"],
        log_evidence=float(description["log_evidence"]),
        log_evidence_error=float(description["log_evidence_error"]),
        evaluations=description["evaluations"],
        effective_draws=float(description["effective_draws"]),
        diagnostics={k: float(v) if v in NON_FINITE else v for k, v in diagnostics.items()},
        warnings=tuple(description["warnings"]),
        _columns={entry["name"]: groups["posterior"][entry["variable"]][0] for entry in parameters},
    )
