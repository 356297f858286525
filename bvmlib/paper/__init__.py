"""What the notebooks share: the paper's data, saved figures and checked claims.

Nothing here is needed to calibrate a model of your own. See docs/notebooks.md.
"""

from bvmlib.paper._claims import claims_table
from bvmlib.paper._folders import data_file
from bvmlib.paper._render import plus_minus
from bvmlib.paper._run import Run

__all__ = ["Run", "claims_table", "data_file", "plus_minus"]
