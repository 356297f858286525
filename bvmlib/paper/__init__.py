"""What the notebooks share: the paper's data, saved figures, checked claims and the template.

`bvmlib` itself needs nothing from here. See docs/notebooks.md.
"""

from bvmlib.paper._claims import claims_table
from bvmlib.paper._folders import data_file
from bvmlib.paper._render import plus_minus
from bvmlib.paper._run import Run
from bvmlib.paper._study import Study

__all__ = ["Run", "Study", "claims_table", "data_file", "plus_minus"]
