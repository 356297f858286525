"""Write a plain record as netCDF in ArviZ's layout, and read it back without running any code.

docs/saved-results.md describes the format. A change that an older `load` would misread needs a new
FORMAT_VERSION, and every earlier version must stay readable: tests/fixtures holds a file of each.
"""

import hashlib
import io
import json
import os
import platform
import traceback
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from bvmlib._checks import Array
from bvmlib._files import write_together

FORMAT_VERSION = 2
VERSION_ATTRIBUTE = "bvm_workbook_format"
LIBRARIES = ("bvm-workbook", "numpy", "scipy", "emcee", "xarray")
EMULATOR_DIMENSIONS = {
    "centre": ("value",),
    "patterns": ("pattern", "value"),
    "amounts": ("draw", "pattern"),
}

# Some damage sends the HDF5 library into an endless loop, so the bytes are checked before it sees
# them. This mark and their SHA-256 follow the end of the HDF5 data, where readers do not look.
SEAL = b"bvm-workbook sha256:"

Rebuilt = TypeVar("Rebuilt")
Description = dict[str, Any]
Groups = dict[str, dict[str, Array]]


class Record(NamedTuple):
    """All that a file holds: what JSON can describe, and the arrays of each of ArviZ's groups."""

    description: Description
    groups: Groups


def write(path: str | os.PathLike[str], record: Record) -> None:
    """A file already there is replaced whole or not at all."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path}: there is no folder {target.parent}")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot save to {path}, which is not a file. Name one, such as fit.nc")

    def write_sealed(draft: Path) -> None:
        _as_tree(record).to_netcdf(draft, engine="h5netcdf")
        with draft.open("rb+") as file:
            file.write(SEAL + hashlib.sha256(file.read()).digest())

    write_together({target: write_sealed})


def read(path: str | os.PathLike[str], rebuild: Callable[[Record, int], Rebuilt]) -> Rebuilt:
    """What `rebuild` makes of a file's record and version. If it cannot, the file is damaged."""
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
        return rebuild(Record(json.loads(attributes["description"]), groups), int(version))
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it has no valid {error}") from error
    except (TypeError, ValueError) as error:
        _check_imports(path, error)
        raise ValueError(f"{path} is damaged: {error}") from error


def _as_tree(record: Record) -> xr.DataTree:
    versions = {"python": platform.python_version()} | {n: _version(n) for n in LIBRARIES}
    description, groups = _as_json(record.description | {"versions": versions}), record.groups
    data = record.description["data"]
    labels = {"input": data["x_names"], "output": data["y_names"]}
    datasets = {group: _as_dataset(group, arrays, labels) for group, arrays in groups.items()}
    datasets["posterior"].attrs = {
        "inference_library": "bvm-workbook",
        "inference_library_version": _version("bvm-workbook"),
        "log_evidence": record.description["log_evidence"],
        "log_evidence_error": record.description["log_evidence_error"],
    }
    attributes = {
        VERSION_ATTRIBUTE: FORMAT_VERSION,
        "description": description,
        "checksum": _checksum(description, groups),
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes)} | datasets)


def _as_dataset(group: str, arrays: dict[str, Array], labels: dict[str, Any]) -> xr.Dataset:
    def dimensions(name: str) -> tuple[str, ...]:
        if group == "posterior":
            return "chain", "draw", f"{name}_dim_0"
        if group == "emulator":
            return EMULATOR_DIMENSIONS[name]
        if name == "model_x":
            return "model_point", "input"
        return "point", {"x": "input", "covariance": "other_point"}.get(name, "output")

    dataset = xr.Dataset({name: (dimensions(name)[: a.ndim], a) for name, a in arrays.items()})
    return dataset.assign_coords(
        {name: list(labels.get(str(name), ())) or np.arange(n) for name, n in dataset.sizes.items()}
    )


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
    for group in ("posterior", "observed_data", "constant_data", "emulator"):
        for name, array in sorted(groups.get(group, {}).items()):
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
        _check_imports(path, error)
        if body.endswith(SEAL):
            raise RuntimeError(
                f"{path} is intact, but xarray cannot open it here: {error}. Upgrade xarray, "
                "h5netcdf and h5py."
            ) from error
        raise ValueError(f"{path} is damaged, or is not a saved calibration") from error


def _check_imports(path: str | os.PathLike[str], error: Exception) -> None:
    """xarray imports whichever array libraries are installed, and a broken one raises anything."""
    importing = [
        frame.f_globals["__name__"].partition(".")[0]
        for frame, _ in traceback.walk_tb(error.__traceback__)
        if frame.f_code.co_name == "<module>"
    ]
    if importing or isinstance(error, ImportError):
        package = importing[0] if importing else getattr(error, "name", None) or "a package"
        raise ImportError(
            f"Cannot load {path}, because importing {package} fails with {type(error).__name__}: "
            f"{error}. The file is not at fault: install or upgrade that package."
        ) from error
