"""Turning users' arguments into numbers, or into an error that names the argument."""

import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None

MAX_VALUES = 2_000_000
MAX_CORRELATED_VALUES = 5_000
MAX_PARAMETERS = 200
BLOCK_VALUES = 2**16  # an array of so many floats stays in the processor's cache

IMAGINARY_ROUNDING = 1e-7  # a repeated eigenvalue leaves the square root of a float's precision
UNIT_LIBRARIES = ("pint", "pint_pandas", "astropy", "unyt", "quantities")
COMPLEX_REMEDY = (
    "Take the magnitude or the real part, or make two outputs with "
    "np.column_stack([y.real, y.imag])."
)
RAGGED = (
    "its rows have unequal lengths. Stack experiments of unequal length in long form: one row "
    "for each measurement, with the experiment's number as a column of x."
)


def as_array(values: Any, name: str) -> Array:
    """A private, read-only float copy. Masked and missing entries become NaN."""
    refuse_units(values, name)
    try:
        raw = np.ma.asarray(values) if np.ma.isMaskedArray(values) else np.asarray(values)
        raw = missing_as_nan(raw)
        if raw.dtype.kind == "c":
            if not nearly_real(raw).all():
                raise TypeError(f"some are complex. {COMPLEX_REMEDY}")
            raw = raw.real
        if raw.dtype.kind in "mMSUV" or (
            raw.dtype.kind == "O" and any(isinstance(item, str) for item in raw.flat)
        ):
            raise TypeError(f"found values of type {raw.dtype}, such as {raw.flat[0]!r}")
        array = np.ma.filled(raw.astype(float), np.nan)
    except (TypeError, ValueError, IndexError) as error:
        cause = RAGGED if "sequence" in str(error) else error
        raise ValueError(f"{name} must hold real numbers: {cause}") from None
    array.flags.writeable = False
    return array


def missing_as_nan(values: Array) -> Array:
    """The array with NaN for `pd.NA`, which `float` refuses."""
    if values.dtype.kind != "O":
        return values
    import pandas as pd

    values = values.copy()
    values[pd.isna(values)] = np.nan
    return values


def nearly_real(values: Array, axis: Any = None) -> Array:
    """Which complex values have only rounding for an imaginary part. NaN and infinity count."""
    finite = np.isfinite(values)
    scale = np.abs(values.real).max(axis, keepdims=True, where=finite, initial=0)
    return ~finite | (np.abs(values.imag) <= IMAGINARY_ROUNDING * scale)


def refuse_units(values: Any, name: str) -> None:
    """NumPy strips a quantity of its unit, so that centimetres would pass for metres."""
    if isinstance(values, list | tuple):
        for item in {type(item): item for item in values}.values():
            refuse_units(item, name)
    elif hasattr(type(values), "iloc"):  # pandas keeps a unit in the type of a column
        refuse_units(np.ravel(values.dtypes).tolist(), name)
    elif type(values).__name__ == "DataArray":
        refuse_units(values.data, name)
    elif type(values).__module__.partition(".")[0] in UNIT_LIBRARIES:
        unit = getattr(values, "units", getattr(values, "unit", None))
        if str(unit) not in ("None", "", "dimensionless"):
            raise ValueError(
                f"{name} has a unit ({unit}), and bvmlib does not convert units. Choose one unit "
                "for y, its uncertainty, the tolerance and the model's output, and pass plain "
                "numbers in it: with pint, value.m_as('m')."
            )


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


def defined_rows(predicted: Array) -> Array:
    finite = np.isfinite(predicted)
    return np.ones(len(finite), dtype=bool) if finite.all() else np.asarray(finite.all(axis=1))


def rows_per_block(width: int, values: int = BLOCK_VALUES) -> int:
    """The rows in a block: a power of two, so that no block splits a group of shared data draws."""
    return 2 ** max(int(np.log2(values / width)), 0)
