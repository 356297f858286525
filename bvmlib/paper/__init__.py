"""What the notebooks share: the paper's data, figure layouts, checked claims and the template.

`bvmlib` itself needs nothing from here. See docs/notebooks.md.
"""

from bvmlib.paper import draw
from bvmlib.paper._bands import interval_score, prediction_band
from bvmlib.paper._claims import claims_table
from bvmlib.paper._folders import data_file
from bvmlib.paper._render import plus_minus
from bvmlib.paper._run import Run
from bvmlib.paper._study import Study

__all__ = [
    "Run",
    "Study",
    "claims_table",
    "data_file",
    "draw",
    "interval_score",
    "plus_minus",
    "prediction_band",
]
