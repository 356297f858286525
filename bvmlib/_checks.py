"""Turning users' arguments into numbers, or into an error that names the argument."""

from __future__ import annotations

import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None

MAX_VALUES = 2_000_000
MAX_CORRELATED_VALUES = 5_000
MAX_PARAMETERS = 200


def as_array(values: Any, name: str) -> Array:
    """A private, read-only float copy. Masked and missing entries become NaN."""
    if hasattr(values, "to_numpy") and hasattr(values, "isna") and np.any(values.isna()):
        values = values.astype(object).where(~values.isna(), np.nan)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        raw = np.asarray(values)
        if raw.dtype.kind in "cmMSUV" or (
            raw.dtype.kind == "O" and any(isinstance(item, str) for item in raw.flat)
        ):
            raise TypeError(f"found values of type {raw.dtype}, such as {raw.flat[0]!r}")
        array = np.array(raw, dtype=float)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    array.flags.writeable = False
    return array


def as_count(value: Any, name: str, least: int = 1, most: float = np.inf) -> int:
    """A whole number in a range. 1e4 is welcome."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not least <= value <= most or value == np.inf or value != int(value):
        span = f"of at least {least:,}" if most == np.inf else f"from {least:,} to {int(most):,}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def as_share(value: Any, name: str, *, ends: bool = True) -> float:
    """A number from 0 to 1, with or without the two ends."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not (0 <= value <= 1 if ends else 0 < value < 1):
        raise ValueError(f"{name} must be a fraction between 0 and 1, not {value!r}")
    return float(value)


def as_seed(seed: Seed) -> int:
    """One integer that stands for the seed, so that it can be saved and used again."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a non-negative integer, a Generator or None, not {seed!r}")
    return int(seed)


def per_point(values: Array, shape: tuple[int, ...], name: str) -> Array:
    """Spread a number, or one value per output, per point or per entry, over the data's shape."""
    if values.shape[1:] == (1,) and len(shape) == 1:
        values = values[:, 0]
    elif len(shape) == 2 and values.shape == shape[:1] != shape[1:]:
        values = values[:, None]
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {values.shape}, which does not fit y of shape {shape}"
        ) from None


def arguments(dist: Any) -> dict[str, Any]:
    """A frozen SciPy distribution's arguments by name."""
    shapes = (dist.dist.shapes or "").replace(",", " ").split()
    return dict(zip([*shapes, "loc", "scale"], dist.args, strict=False)) | dist.kwds


def is_frozen(dist: Any) -> bool:
    """Whether this is a frozen SciPy distribution of one variable."""
    return hasattr(dist, "dist") and hasattr(dist, "ppf") and hasattr(dist, "kwds")


def defined_rows(predicted: Array) -> Array:
    finite = np.isfinite(predicted)
    return np.ones(len(finite), dtype=bool) if finite.all() else np.asarray(finite.all(axis=1))


def rows_per_block(width: int, values: int = 2**16) -> int:
    """Rows that keep a block in cache: a power of two, so that blocks never straddle a GROUP."""
    return 2 ** max(int(np.log2(values / width)), 0)
