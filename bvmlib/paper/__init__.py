"""What the notebooks share: the paper's data and chain, figures, claims and the template.

`bvmlib` itself needs nothing from here. See docs/notebooks.md.
"""

from bvmlib._study.study import Study
from bvmlib._text import plus_minus
from bvmlib._workbook.folders import data_file

from . import draw
from ._bands import interval_score, prediction_band
from ._chain import metropolis
from ._claims import claims_table
from ._run import Run

__all__ = [
    "Run",
    "Study",
    "claims_table",
    "data_file",
    "draw",
    "interval_score",
    "metropolis",
    "plus_minus",
    "prediction_band",
]
