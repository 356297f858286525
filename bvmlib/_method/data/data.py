"""Observations and their uncertainty."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from bvmlib._checks import Array, Seed, as_array, as_count, as_seed, as_share
from bvmlib._text import plural

from .distributions import arguments, is_distribution, is_frozen, is_joint_normal
from .inputs import as_inputs
from .labels import in_order, names_of, own_names
from .layout import Layout, as_table, lay_out
from .noise import Correlated, Kind, Noise, Normal, Uniform, UnknownNormal, pointwise
from .pairing import pair_rows
from .uncertainty import as_correlated, as_noise_priors, as_sides, judged_values, require


class Data:
    """Inputs `x`, recorded outputs `y`, and how uncertain each output is.

    Make one with `Data.certain`, `.normal`, `.uniform` or `.from_distribution`, or `read_data`.
    They take arrays, pandas objects or dicts of columns, and remember the columns' names. Rows
    with a pandas index are paired by label. Dates in x become days since the earliest, and
    durations seconds. NaN in y is a gap: the model still runs on its row, but is not judged there.

    `data[rows]` chooses points by a slice, positions or a mask. The model still runs on all rows.

    Attributes:
        x, y: Read-only arrays, with a row for each point that has a value.
        kind: "certain", "normal", "uniform", "distribution" or "correlated".

    Examples:
        >>> data = bvm.Data.certain([1, 2, 3], [0.5, 1.1, 1.4])
        >>> data[1:]
        Data(2 points, certain)
    """

    def __init__(self, layout: Layout, noise: Noise) -> None:
        if not isinstance(noise, Noise):
            raise TypeError("Make data with Data.certain, .normal, .uniform or .from_distribution")
        self._layout, self._noise = layout, noise
        self.x = layout.x
        self.y = as_array(layout.table(noise.recorded), "y")

    @classmethod
    def certain(cls, x: Any, y: Any, *, censored: Any = None) -> Data:
        """Data with no uncertainty.

        Args:
            x: The inputs, with a row for each point and a column for each input.
            y: The recorded values, with a column for each output.
            censored: "<", ">" or "" for each value. y is then a limit, which any value on that
                side meets.

        Returns:
            The data.

        Examples:
            >>> bvm.Data.certain([1, 2, 3], [0.6, 1.1, 1.4], censored=["<", "", ""])
            Data(3 points, 1 censored, certain)
        """
        labels, (x, y, censored) = pair_rows({"x": x, "y": y, "censored": censored})
        layout, values = lay_out(x, y, "y", labels)
        return cls(layout, Noise(values, as_sides(censored, layout)))

    @classmethod
    def normal(cls, x: Any, y: Any, sigma: Any, *, censored: Any = None) -> Data:
        """Data with independent normal uncertainty.

        Args:
            x: The inputs, with a row for each point and a column for each input.
            y: The recorded values, with a column for each output.
            sigma: The standard deviation: a number, or one for each output, point or value. If it
                is unknown, give its prior, or a list with one for each output. It is then
                calibrated too, as `noise`, or `noise[0]`, `noise[1]`, ...
            censored: "<", ">" or "" for each value, as for `Data.certain`.

        Returns:
            The data.

        Examples:
            >>> bvm.Data.normal([1, 2, 3], [0.5, 1.1, 1.4], stats.halfnorm(0, 0.5))
            Data(3 points, normal with unknown σ)
        """
        given = {"x": x, "y": y, "sigma": sigma, "censored": censored}
        labels, (x, y, sigma, censored) = pair_rows(given)
        layout, values = lay_out(x, y, "y", labels)
        side = as_sides(censored, layout)
        if priors := as_noise_priors(sigma, layout):
            which = layout.output_of % len(priors)
            return cls(layout, UnknownNormal(values, priors, which, side))
        sigma = layout.spread(in_order(sigma, layout.y_names, "sigma"), "sigma")
        require((sigma > 0) & (sigma < np.inf), layout, "sigma must be positive and finite")
        return cls(layout, Normal(values, sigma, side))

    @classmethod
    def uniform(cls, x: Any, low: Any, high: Any) -> Data:
        """Data that lie anywhere between two bounds.

        Args:
            x: The inputs, with a row for each point and a column for each input.
            low, high: The bounds, with a column for each output.

        Returns:
            The data. `.y` is the midpoint.

        Examples:
            >>> bvm.Data.uniform([1, 2], low=[0, 1], high=[1, 3]).y
            array([0.5, 2. ])
        """
        labels, (x, low, high) = pair_rows({"x": x, "low": low, "high": high})
        alike = set(names_of(low)) == set(names_of(high))
        names = names_of(low) if alike else own_names(names_of(low))
        high = as_table(in_order(high, names, "high"), "high")
        low = as_table(in_order(low, names_of(low), "low"), "low")
        if low.shape != high.shape and min(low.size, high.size) > 1:
            raise ValueError(f"low has shape {low.shape} but high has shape {high.shape}")
        low, high = np.broadcast_arrays(low, high)
        layout, _ = lay_out(x, (low + high) / 2, "low and high", labels)
        layout = replace(layout, y_names=names)
        low, high = (judged_values(bound, layout) for bound in (low, high))
        require(low < high, layout, "low must be below high (for equal bounds use Data.certain)")
        return cls(layout, Uniform(low, high))

    @classmethod
    def from_distribution(cls, x: Any, dist: Any) -> Data:
        """Data whose true values follow any distribution.

        Args:
            x: The inputs, with a row for each point and a column for each input.
            dist: A frozen SciPy distribution whose arguments hold a value for each point, or a
                `multivariate_normal` for correlated data.

        Returns:
            The data. `.y` is the median, or n for counts given as `stats.gamma(n + 1)`.

        Examples:
            >>> bvm.Data.from_distribution([1, 2], stats.t(4, loc=[0.5, 1.1], scale=0.1))
            Data(2 points, distribution)
        """
        if is_joint_normal(dist):
            return cls(*as_correlated(x, dist))
        if not is_frozen(dist):
            raise TypeError(
                "dist must be a frozen SciPy distribution, such as stats.t(4, loc=y, scale=0.1) "
                f"or stats.multivariate_normal(y, covariance), not {type(dist).__name__}"
            )
        stated = arguments(dist)
        if unknown := [name for name, value in stated.items() if is_distribution(value)]:
            raise TypeError(
                f"dist's {unknown[0]} must be known: only a normal's σ can be calibrated, by "
                "Data.normal(x, y, prior). To choose among some values of it, calibrate with each "
                "under Exact(), and compare the fits."
            )
        labels, (x, *paired) = pair_rows({"x": x} | stated)
        stated = dict(zip(stated, paired, strict=True))
        names = names_of(stated.get("loc")) or max(
            map(names_of, stated.values()), default=(), key=len
        )
        given = {k: in_order(v, names, f"dist's {k}") for k, v in stated.items()}
        missing = sum(given.values(), np.zeros(())) * 0  # NaN wherever an argument is
        if missing.ndim == 0:
            missing = np.broadcast_to(missing, len(as_inputs(x)[0]))
        located = np.ndim(given.get("loc", 0.0)) > 0  # then a NaN elsewhere is a mistake
        y = np.broadcast_to(given["loc"], missing.shape) if located else missing
        layout, values = lay_out(x, y, "dist", labels)
        flat = {
            k: judged_values(np.broadcast_to(v, y.shape), layout) if v.ndim else v.item()
            for k, v in given.items()
        }
        with np.errstate(all="ignore"):
            noise = pointwise(dist.dist(**flat), len(values))
        if not np.isfinite(noise.centre).all():
            raise ValueError("dist has invalid arguments, such as a scale that is not positive")
        return cls(replace(layout, y_names=names if len(names) == layout.outputs else ()), noise)

    @property
    def kind(self) -> Kind:
        """The kind of uncertainty: certain, normal, uniform, distribution or correlated."""
        return self._noise.kind

    def sample(self, draws: int, *, seed: Seed = None) -> Array:
        """Draw data sets from the uncertainty. An unknown σ is drawn from its prior.

        Args:
            draws: How many.
            seed: An integer or a `Generator`.

        Returns:
            Arrays in the shape of y, stacked along a first axis.

        Examples:
            >>> bvm.Data.normal([1, 2, 3], [0.5, 1.1, 1.4], 0.1).sample(10, seed=0).shape
            (10, 3)
        """
        rng = np.random.default_rng(as_seed(seed))
        return self._layout.table(self._noise.sample(rng, as_count(draws, "draws")))

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Each value's central interval. An unknown σ is averaged over its prior.

        Args:
            level: The probability inside.

        Returns:
            The low and the high ends, in the shape of y.

        Examples:
            >>> bvm.Data.uniform([1], low=[0], high=[4]).interval(0.5)
            (array([1.]), array([3.]))
        """
        tail = (1 - as_share(level, "level")) / 2
        low, high = (self._layout.table(self._noise.quantile(p)) for p in (tail, 1 - tail))
        return low.copy(), high.copy()

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> Data:
        rows = np.atleast_1d(np.arange(len(self))[rows])
        if rows.ndim != 1 or not rows.size:
            raise ValueError("Choose at least one row, by a slice, a list of positions or a mask")
        index = self._layout.table(np.arange(len(self._noise.centre)), gap=-1)[rows].ravel()
        return Data(self._layout.take(rows), self._noise.take(index[index >= 0]))

    def __repr__(self) -> str:
        layout, noise = self._layout, self._noise
        outputs = f" × {self.y.shape[1]} outputs" if self.y.ndim == 2 else ""
        facts = [f"{len(self)} {plural('point', len(self))}{outputs}"]
        if layout.has_gaps:
            facts.append(f"{np.sum(~layout.judged)} missing")
        if noise.side is not None:
            facts.append(f"{np.count_nonzero(noise.side)} censored")
        facts.append(f"{self.kind} with unknown σ" if noise.unknowns else self.kind)
        times = [
            f"; {'x' if self.x.ndim == 1 else f'x[:, {column}]'} in {clock}"
            for column, clock in enumerate(layout.clocks)
            if clock
        ]
        return f"Data({', '.join(facts)}{''.join(times)})"


def noise_of(data: Data) -> Noise:
    return data._noise


def layout_of(data: Data) -> Layout:
    return data._layout


def without_uncertainty(data: Data) -> Data:
    """The recorded values and limits, as certain data."""
    return Data(data._layout, Noise(data._noise.recorded, data._noise.side))


def check_data(data: Any) -> None:
    if not isinstance(data, Data):
        raise TypeError(f"data must be Data, such as Data.certain(x, y), not {type(data).__name__}")


def same_observations(data: Data, other: Data) -> bool:
    """Whether two data sets hold the same points and limits, whatever their uncertainty."""
    if data.y.shape != other.y.shape or not np.array_equal(data.x, other.x):
        return False
    # A midpoint or a median may differ by rounding from the y that it was made from.
    low, high = data.interval(0.5)
    close = np.allclose(data.y, other.y, 1e-14, 1e-9 * np.nanmin(high - low), equal_nan=True)
    side, other_side = (0 if d._noise.side is None else d._noise.side for d in (data, other))
    return close and np.array_equal(side, other_side)


def fingerprint(data: Data, *, by_name: bool = False) -> str:
    """Equal for equal observations with equal uncertainty, however they were built.

    Checkpoints store this text, so it must not change. `by_name` disregards the order of named
    columns.
    """
    layout, noise = data._layout, data._noise
    x, tables = data.x, [layout.table(noise.centre), *data.interval(0.5), *data.interval(0.99)]
    if noise.side is not None:
        tables.append(layout.table(noise.side.astype(float)))
    if noise.unknowns:  # which tells it from a known σ of the same size
        tables.append(np.full(data.y.shape, len(noise.unknowns), dtype=float))
    if by_name and len(layout.x_names) > 1:
        x = x[:, np.argsort(layout.x_names)]
    if by_name and len(layout.y_names) > 1:
        tables = [table[:, np.argsort(layout.y_names)] for table in tables]
    if isinstance(noise, Correlated):
        tables.append(noise.covariance)
    digest = hashlib.sha256(repr(data.y.shape).encode())
    for part in (x, *tables):
        digest.update((part + 0.0).tobytes())  # adding 0 turns −0 into 0
    return digest.hexdigest()
