"""Observations, their uncertainty, and reading files (step 1 of Algorithm 1).

`Data` is what the user holds. Behind it, a `Layout` tells the rows that the model runs on from the
values that are judged, and a `Noise` gives those values' uncertainty.
"""

from .data import Data, check_data, fingerprint, layout_of, noise_of
from .distributions import (
    Map,
    arguments,
    describe,
    elements,
    from_normal,
    frozen,
    is_distribution,
    is_fixed,
    is_frozen,
    is_joint_normal,
    shape_of,
)
from .inputs import Clock
from .labels import (
    Names,
    chosen,
    in_order,
    index_labels,
    labelled_columns,
    labels_outputs,
    match,
    names_of,
)
from .layout import Layout
from .noise import Correlated, Noise, Normal, Pointwise, Uniform, UnknownNormal
from .reading import read_data

__all__ = [
    "Clock",
    "Correlated",
    "Data",
    "Layout",
    "Map",
    "Names",
    "Noise",
    "Normal",
    "Pointwise",
    "Uniform",
    "UnknownNormal",
    "arguments",
    "check_data",
    "chosen",
    "describe",
    "elements",
    "fingerprint",
    "from_normal",
    "frozen",
    "in_order",
    "index_labels",
    "is_distribution",
    "is_fixed",
    "is_frozen",
    "is_joint_normal",
    "labelled_columns",
    "labels_outputs",
    "layout_of",
    "match",
    "names_of",
    "noise_of",
    "read_data",
    "shape_of",
]
