"""Data as a plain description and arrays, and back."""

from typing import Any, NoReturn

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.data.data import Data, layout_of, noise_of
from bvmlib._method.data.distributions import arguments, is_scipys
from bvmlib._method.data.inputs import Clock
from bvmlib._method.data.layout import Layout
from bvmlib._method.data.noise import (
    Correlated,
    Noise,
    Normal,
    Pointwise,
    Uniform,
    UnknownNormal,
    pointwise,
)

from .netcdf import Description
from .saved_priors import describe_prior, freeze, rebuild_prior

# The intervals that plots and `compare` ask for, kept when the distribution itself cannot be.
SAVED_LEVELS = (0.5, 0.95, 0.99)
SAVED_SHARES = [share for p in SAVED_LEVELS for share in ((1 - p) / 2, 1 - (1 - p) / 2)]


class SavedNoise(Noise):
    """What is left of a custom distribution of the data: its median and a few quantiles."""

    kind = "distribution"
    additive = False

    def __init__(self, name: str, centre: Array, quantiles: Array) -> None:
        self.name, self.centre, self.quantiles = name, centre, quantiles
        self.low, self.high = np.full_like(centre, -np.inf), np.full_like(centre, np.inf)

    def take(self, index: Array) -> Noise:
        return SavedNoise(self.name, self.centre[index], self.quantiles[:, index])

    def quantile(self, probability: float | Array) -> Array:
        if isinstance(probability, np.ndarray) or probability not in SAVED_SHARES:
            self._refuse()
        return self.quantiles[SAVED_SHARES.index(probability)]

    def _refuse(self, *arguments: Any, **named: Any) -> NoReturn:
        raise ValueError(
            f"The data's distribution, {self.name}, is custom and was not saved, because a saved "
            "result holds no code. Make the data again with Data.from_distribution."
        )

    sample = log_density = log_within = _refuse


class SavedUnknownNormal(UnknownNormal):
    """Data whose unknown σ had a custom prior. The intervals that the prior implied are kept."""

    def __init__(self, noise: UnknownNormal, quantiles: Array) -> None:
        super().__init__(noise.centre, noise.priors, noise.which, noise.side)
        self.saved = SavedNoise("the prior of σ", noise.centre, quantiles)

    def take(self, index: Array) -> UnknownNormal:
        return SavedUnknownNormal(super().take(index), self.saved.quantiles[:, index])

    def quantile(self, probability: float | Array) -> Array:
        return self.saved.quantile(probability)

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        return self.saved.sample(rng, draws)


def describe_data(data: Data) -> tuple[Description, dict[str, Array]]:
    """What there is to say of the data, and the arrays that they need beside y."""
    layout = layout_of(data)
    description, flat = _describe_noise(noise_of(data))
    description |= {
        "left_out": np.flatnonzero(~layout.kept).tolist(),
        "x_names": layout.x_names,
        "y_names": layout.y_names,
        "clocks": [clock and clock._asdict() for clock in layout.clocks],
        "file": layout.file,
    }
    arrays = {"x": data.x}
    for name, values in flat.items():
        arrays[name] = layout.table(values) if np.ndim(values) == 1 else np.asarray(values)
    if layout.has_other_rows:
        arrays |= {"model_x": layout.inputs, "model_row": layout.rows}
    if layout.file_rows is not None:
        arrays["file_row"] = layout.file_rows
    return description, arrays


def rebuild_data(description: Description, arrays: dict[str, Array]) -> Data:
    x, y = arrays["x"], arrays["y"]
    rows = arrays.get("model_row", np.arange(len(x)))
    kept = np.ones(len(x) + len(description["left_out"]), dtype=bool)
    kept[description["left_out"]] = False
    clocks = description.get("clocks", [None] * (x.size // len(x)))
    layout = Layout(
        inputs=arrays.get("model_x", x),
        rows=rows,
        judged=~np.isnan(y),
        kept=kept,
        x_names=tuple(description.get("x_names", ())),
        y_names=tuple(description.get("y_names", ())),
        clocks=tuple(clock and Clock(**clock) for clock in clocks),
        file=description.get("file", ""),
        file_rows=arrays.get("file_row"),
    )

    def flat(name: str) -> Any:
        return layout.flat(arrays[name]) if arrays[name].ndim else arrays[name][()]

    def quantiles() -> Array:
        return np.array([flat(f"quantile_{share:.3f}") for share in SAVED_SHARES])

    side = flat("censored") if "censored" in arrays else None
    noise: Noise
    match description:
        case {"kind": "certain"}:
            noise = Noise(flat("y"), side)
        case {"kind": "normal", "sigma": entries}:
            priors = list(map(rebuild_prior, entries))
            noise = UnknownNormal(flat("y"), priors, layout.output_of % len(priors), side)
            if any(isinstance(prior, str) for prior in priors):
                noise = SavedUnknownNormal(noise, quantiles())
        case {"kind": "normal"}:
            noise = Normal(flat("y"), flat("sigma"), side)
        case {"kind": "uniform"}:
            noise = Uniform(flat("low"), flat("high"))
        case {"kind": "correlated"}:
            noise = Correlated(flat("y"), arrays["covariance"])
        case {"kind": "distribution", "custom": name}:
            noise = SavedNoise(name, flat("y"), quantiles())
        case {"kind": "distribution", "distribution": name, "arguments": names}:
            dist = freeze(name, {key: flat(f"argument_{key}") for key in names})
            noise = pointwise(dist, len(flat("y")))
        case _:
            raise ValueError("the kind of data is unknown")
    return Data(layout, noise)


def _describe_noise(noise: Noise) -> tuple[Description, dict[str, Array]]:
    description: Description = {"kind": noise.kind}
    flat = {} if noise.side is None else {"censored": noise.side.astype(float)}
    custom = False
    if isinstance(noise, Correlated):
        flat["covariance"] = noise.covariance
    elif isinstance(noise, Normal):
        flat["sigma"] = noise.sigma
    elif isinstance(noise, UnknownNormal):
        description["sigma"] = list(map(describe_prior, noise.priors))
        custom = any("custom" in entry for entry in description["sigma"])
    elif isinstance(noise, Uniform):
        flat |= {"low": noise.low, "high": noise.high}
    elif isinstance(noise, Pointwise) and is_scipys(noise.dist):
        values = arguments(noise.dist)
        description |= {"distribution": noise.dist.dist.name, "arguments": list(values)}
        flat |= {f"argument_{name}": value for name, value in values.items()}
    elif isinstance(noise, Pointwise | SavedNoise):
        name = noise.name if isinstance(noise, SavedNoise) else type(noise.dist.dist).__name__
        description["custom"], custom = name, True
    if custom:
        flat |= {f"quantile_{share:.3f}": noise.quantile(share) for share in SAVED_SHARES}
    return description, flat
