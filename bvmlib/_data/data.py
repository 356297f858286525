"""Observations and their uncertainty."""

from __future__ import annotations

import hashlib
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import (
    MAX_CORRELATED_VALUES,
    MAX_VALUES,
    Array,
    Seed,
    arguments,
    as_array,
    as_count,
    as_seed,
    as_share,
    is_frozen,
    per_point,
)
from .noise import Correlated, Noise, Normal, Pointwise, Uniform


class Data:
    """Inputs `x`, recorded outputs `y`, and how uncertain each output is.

    Make one with `Data.certain`, `.normal`, `.uniform` or `.from_distribution`.
    """

    def __init__(self, x: Array, noise: Noise, kept: Array, outputs: tuple[int, ...]) -> None:
        if not isinstance(noise, Noise):
            raise TypeError("Make data with Data.certain, .normal, .uniform or .from_distribution")
        self._noise = noise
        self._kept = kept  # which of the rows as given remain, to line up per-point tolerances
        self.x = as_array(x, "x")
        self.y = as_array(noise.centre.reshape(len(x), *outputs), "y")

    @classmethod
    def certain(cls, x: ArrayLike, y: ArrayLike) -> Data:
        """Data with no uncertainty."""
        x, y, kept = _rows(x, y, "y")
        return cls(x[kept], Noise(y[kept].ravel()), kept, y.shape[1:])

    @classmethod
    def normal(cls, x: ArrayLike, y: ArrayLike, sigma: ArrayLike) -> Data:
        """Data with independent normal uncertainty of standard deviation `sigma`."""
        x, y, kept = _rows(x, y, "y")
        sigma = per_point(as_array(sigma, "sigma"), y.shape, "sigma")
        _require((sigma > 0) & (sigma < np.inf), kept, "sigma must be positive and finite")
        return cls(x[kept], Normal(y[kept].ravel(), sigma[kept].ravel()), kept, y.shape[1:])

    @classmethod
    def uniform(cls, x: ArrayLike, low: ArrayLike, high: ArrayLike) -> Data:
        """Data that lie anywhere between `low` and `high`."""
        low, high = _table(low, "low"), _table(high, "high")
        if low.shape != high.shape and min(low.size, high.size) > 1:
            raise ValueError(f"low has shape {low.shape} but high has shape {high.shape}")
        low, high = np.broadcast_arrays(low, high)
        x, middle, kept = _rows(x, (low + high) / 2, "low and high")
        _require(low < high, kept, "low must be below high (for equal bounds use Data.certain)")
        return cls(x[kept], Uniform(low[kept].ravel(), high[kept].ravel()), kept, middle.shape[1:])

    @classmethod
    def from_distribution(cls, x: ArrayLike, dist: Any) -> Data:
        """Data that follow a frozen SciPy distribution: pointwise, or a multivariate normal."""
        if type(dist).__name__ == "multivariate_normal_frozen":
            return _correlated(x, dist)
        if not is_frozen(dist):
            raise TypeError(
                "dist must be a frozen SciPy distribution, such as stats.t(4, loc=y, scale=0.1) "
                f"or stats.multivariate_normal(y, covariance), not {type(dist).__name__}"
            )
        given = {k: as_array(v, f"dist's {k}") for k, v in arguments(dist).items()}
        missing = sum(given.values(), np.zeros(())) * 0  # NaN wherever an argument is
        if missing.ndim == 0:
            missing = np.broadcast_to(missing, np.shape(x)[:1])
        located = np.ndim(given.get("loc", 0.0)) > 0  # then a NaN elsewhere is a mistake
        x, y, kept = _rows(
            x, np.broadcast_to(given["loc"], missing.shape) if located else missing, "dist"
        )
        full = {k: np.broadcast_to(v, missing.shape) for k, v in given.items()}
        flat = {k: full[k][kept].ravel() if v.ndim else v.item() for k, v in given.items()}
        with np.errstate(all="ignore"):
            noise = Pointwise(dist.dist(**flat), y[kept].size)
        if not np.isfinite(noise.centre).all():
            raise ValueError("dist has invalid arguments, such as a scale that is not positive")
        return cls(x[kept], noise, kept, y.shape[1:])

    @property
    def kind(self) -> str:
        """The kind of uncertainty: certain, normal, uniform, distribution or correlated."""
        return self._noise.kind

    def sample(self, draws: int, *, seed: Seed = None) -> Array:
        """Data sets drawn from the uncertainty, stacked along a first axis."""
        rng = np.random.default_rng(as_seed(seed))
        return self._noise.sample(rng, as_count(draws, "draws")).reshape(-1, *self.y.shape)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The low and high end of each point's central interval."""
        tail = (1 - as_share(level, "level")) / 2
        low, high = (self._noise.quantile(p).reshape(self.y.shape) for p in (tail, 1 - tail))
        return low.copy(), high.copy()

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> Data:
        rows = np.atleast_1d(np.arange(len(self))[rows])
        if rows.ndim != 1 or not rows.size:
            raise ValueError("Choose at least one row, by a slice, a list of positions or a mask")
        index = np.arange(self.y.size).reshape(self.y.shape)[rows].ravel()
        kept = np.ones(len(rows), dtype=bool)
        return Data(self.x[rows], self._noise.take(index), kept, self.y.shape[1:])

    def __repr__(self) -> str:
        outputs = f" × {self.y.shape[1]} outputs" if self.y.ndim == 2 else ""
        return f"Data({len(self)} point{'s' * (len(self) != 1)}{outputs}, {self.kind})"


def noise_of(data: Data) -> Noise:
    return data._noise


def kept_rows(data: Data) -> Array:
    return data._kept


def lined_up(data: Data, kept: Array) -> Data:
    """The data, as those rows of a longer table, so that a per-point eps can have its length."""
    data._kept = kept
    return data


def fingerprint(data: Data) -> str:
    """Equal for equal observations with equal uncertainty, however they were built."""
    parts = [data.x, data.y, *data.interval(0.5), *data.interval(0.99)]
    if isinstance(data._noise, Correlated):
        parts.append(data._noise.covariance)
    digest = hashlib.sha256(repr(data.y.shape).encode())
    for part in parts:
        digest.update((part + 0.0).tobytes())
    return digest.hexdigest()


def check_data(data: Any) -> None:
    if not isinstance(data, Data):
        raise TypeError(f"data must be Data, such as Data.certain(x, y), not {type(data).__name__}")


def _table(values: ArrayLike, name: str) -> Array:
    table = np.atleast_1d(as_array(values, name))
    if table.ndim > 2:
        raise ValueError(f"{name} must have one row per point, but has shape {table.shape}")
    if table.size > MAX_VALUES:
        raise ValueError(f"{name} holds {table.size:,} values; the limit is {MAX_VALUES:,}")
    if np.isinf(table).any():
        raise ValueError(f"{name} is infinite at position {np.argwhere(np.isinf(table))[0, 0]}")
    return table


def _rows(x: ArrayLike, y: ArrayLike, name: str) -> tuple[Array, Array, Array]:
    """x and y as arrays of equal length, and a mask of the complete rows."""
    x, y = _table(x, "x"), _table(y, name)
    if y.shape[1:] == (1,):
        y = y[:, 0]
    if len(x) != len(y):
        raise ValueError(f"x has {len(x)} rows but {name} has {len(y)}: lengths must be equal")
    if not (x.size and y.size):
        raise ValueError(f"x and {name} have no rows: there is nothing to agree with")
    kept = ~np.isnan(np.column_stack([x, y])).any(axis=1)
    if not kept.any():
        raise ValueError(f"Every row has a NaN in x or {name}: there is nothing to agree with")
    if not kept.all():
        lost = np.flatnonzero(~kept)
        warnings.warn(
            f"Left out {len(lost)} of {len(kept)} rows with a missing value (NaN) in x or {name}, "
            f"at positions {', '.join(map(str, lost[:10]))}{', …' * (len(lost) > 10)}",
            stacklevel=3,
        )
    return x, y, kept


def _require(good: Array, kept: Array, message: str) -> None:
    bad = np.flatnonzero(~good.reshape(len(kept), -1).all(axis=1) & kept)
    if bad.size:
        raise ValueError(f"{message}, and is not at position {bad[0]}")


def _correlated(x: ArrayLike, dist: Any) -> Data:
    if dist.dim > MAX_CORRELATED_VALUES:
        raise ValueError(f"dist has {dist.dim:,} values; the limit is {MAX_CORRELATED_VALUES:,}")
    x, y, kept = _rows(x, dist.mean, "dist")
    try:
        noise = Correlated(y[kept], as_array(dist.cov, "dist")[np.ix_(kept, kept)])
    except np.linalg.LinAlgError:
        raise ValueError("dist must have a positive definite covariance") from None
    return Data(x[kept], noise, kept, ())
