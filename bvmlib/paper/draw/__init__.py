"""How the notebooks' figures are laid out. What they show is computed in the notebooks.

`lines`, `cloud`, `bands` and `gates` serve many figures. Each of the others is one figure.
"""

from ._general import bands, cloud, gates, lines
from ._lessons import booleans, votes
from ._numbered import figure_1, figure_2, figure_3, figure_4, figure_5

__all__ = [
    "bands",
    "booleans",
    "cloud",
    "figure_1",
    "figure_2",
    "figure_3",
    "figure_4",
    "figure_5",
    "gates",
    "lines",
    "votes",
]
