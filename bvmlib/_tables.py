"""A table as plain text, Markdown, HTML or CSV. Every cell is text, and is never read as markup."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def _seven_digits(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    right_aligned: Container[int] = ()  # column numbers

    @classmethod
    def from_frame(
        cls, frame: pd.DataFrame, format_cell: Callable[[object], str] = _seven_digits
    ) -> Table:
        """Each level of the index becomes a column, and the levels of a heading are joined."""
        headings = []
        for label in frame.columns:
            parts = label if isinstance(label, tuple) else [label]
            headings.append(", ".join(format_cell(part) for part in parts if part != ""))
        rows = frame.itertuples(index=False, name=None)
        if not _only_numbers_rows(frame.index):
            levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
            headings[:0] = ["" if level.name is None else str(level.name) for level in levels]
            rows = ((*labels, *row) for *labels, row in zip(*levels, rows, strict=True))
        return cls(headings, [[format_cell(value) for value in row] for row in rows])

    def text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]

        def line(cells: Sequence[str]) -> str:
            parts = []
            for column, cell in enumerate(cells):
                justify = str.rjust if column in self.right_aligned else str.ljust
                parts.append(justify(cell, widths[column]))
            return "  ".join(parts).rstrip()

        return "\n".join(map(line, lines))

    def markdown(self) -> str:
        def line(cells: Sequence[str]) -> str:
            return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n"

        rule = "|" + "---|" * len(self.header) + "\n"
        return line(self.header) + rule + "".join(map(line, self.rows))

    def html(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            parts = []
            for column, cell in enumerate(cells):
                side = "right" if column in self.right_aligned else "left"
                parts.append(f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>')
            return f"<tr>{''.join(parts)}</tr>\n"

        head, body = line(self.header, "th"), "".join(line(row, "td") for row in self.rows)
        return f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}</tbody>\n</table>"

    def csv(self) -> str:
        file = io.StringIO()
        csv.writer(file, lineterminator="\n").writerows([self.header, *self.rows])
        return file.getvalue()


def _only_numbers_rows(index: pd.Index) -> bool:
    """Whether this is pandas' default index, 0, 1, 2 and so on, even if the rows were sorted."""
    return index.name is None and index.dtype.kind == "i" and set(index) == set(range(len(index)))
