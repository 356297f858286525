"""Read `Data` from a CSV, TSV or Excel file, as people really save them.

The rule throughout: what the file determines is accepted, what is ambiguous is refused with the
argument that resolves it, and whatever is left out is reported.

`files` and `workbooks` give rows, `header` finds the wanted columns, `rows` collects their cells,
`numbers` and `times` parse them, and `points` makes `Data` of what the `request` asks for.
"""

from .read import read
from .request import Options, as_request

__all__ = ["Options", "as_request", "read"]
