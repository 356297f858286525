"""One parameter's label, range and summary, for the corner plot and the slider alike."""

from collections.abc import Mapping, Sequence

import numpy as np

from bvmlib._checks import Array
from bvmlib._text import plus_minus

from . import style

BINS = 30
OPACITY = 0.35

Labels = Mapping[str, str] | Sequence[str] | None


def plot_range(values: Array) -> tuple[float, float]:
    """A range for an axis, which the far draws of a heavy tail do not stretch."""
    low, high = np.quantile(values, [0.02, 0.98])
    if low == high:
        low, high = values.min(), values.max()
    half_width = (high - low) / 2
    low, high = max(values.min(), low - half_width), min(values.max(), high + half_width)
    margin = max(0.03 * (high - low), 1e-12 * abs(low)) if high > low else 0.05 * abs(low) or 1.0
    return float(low - margin), float(high + margin)


def mean_and_sd(values: Array) -> str:
    if np.ptp(values) == 0:
        return f"{values[0]:.6g}"
    return plus_minus(float(np.mean(values)), float(np.std(values)))


def parameter_labels(names: list[str], labels: Labels) -> dict[str, str]:
    """Names are plain text. Labels are matplotlib's text, so they may hold maths."""
    if labels is not None and not isinstance(labels, Mapping):
        if isinstance(labels, str) or len(labels) != len(names):
            raise ValueError(f"labels must be a dict, or a list with one label for each of {names}")
        labels = dict(zip(names, labels, strict=True))
    if unknown := [name for name in labels or {} if name not in names]:
        raise ValueError(f"labels names {unknown}, but the parameters are {names}")
    return {name: str((labels or {}).get(name, style.plain(name))) for name in names}
