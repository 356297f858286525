"""Read `Data` from a CSV, TSV or Excel file, as people really save them.

The rule throughout: what the file settles is accepted, what it leaves open is refused with the
argument that settles it, and whatever is left out is reported.

`files` and `workbooks` give rows, `header` finds the wanted columns, `rows` collects their cells,
`numbers` and `times` read them, and `points` makes `Data` of what the `request` asks for.
"""

from .read import read
from .request import as_request

__all__ = ["as_request", "read"]
