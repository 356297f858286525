"""Sections as text, as HTML that stands alone, and as CSV. Every string is plain text."""

from __future__ import annotations

import base64
import math
import textwrap
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 100  # of text
MOST_ROWS = 40  # on a page; the CSV file has all

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 58em; margin: 2em auto; padding: 0 1em;
       color: #1a1a1a; background: white; overflow-wrap: break-word }
h2 { margin-top: 1.6em; font-size: 1.25em; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; font-size: 0.9em; font-variant-numeric: tabular-nums }
th, td { padding: 0.3em 0.7em; border-bottom: 1px solid #e4e4e4; vertical-align: bottom }
td { white-space: nowrap }
li { margin-bottom: 0.5em }
"""
HEADLINE = "border-left: 5px solid #8c8c8c; padding: 0.4em 0.8em; font-size: 1.1em"
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Section(NamedTuple):
    title: str
    lines: Sequence[str] = ()
    table: pd.DataFrame | None = None
    items: Sequence[str] = ()  # a list, which comes before the lines
    headline: str = ""
    png: bytes = b""


def as_text(section: Section) -> str:
    def wrapped(text: str, first: str = "") -> str:
        # Long words are paths and things to type.
        breaks = {"break_long_words": False, "break_on_hyphens": False}
        return textwrap.fill(first + text, WIDTH, subsequent_indent=" " * len(first), **breaks)  # type: ignore[arg-type]

    parts = [f"{section.title}\n{'-' * len(section.title)}", wrapped(section.headline)]
    parts += [wrapped(item, "- ") for item in section.items]
    if section.table is not None:
        parts.append(_shown(section.table).to_string(index=False))
    return "\n".join(filter(None, [*parts, *map(wrapped, section.lines)]))


def as_html(section: Section) -> str:
    """The section without its title, which a notebook has in its own text."""
    parts = []
    if section.headline:
        parts.append(f'<p style="{HEADLINE}"><b>{escape(section.headline)}</b></p>')
    if section.items:
        parts.append(f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in section.items)}</ul>")
    if section.table is not None:
        parts.append(f'<div style="overflow-x: auto">{_table(section.table)}</div>')
    parts += [f"<p>{escape(line)}</p>" for line in section.lines]
    # The classes keep MathJax from reading dollar signs in a user's names.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def page(title: str, sections: Sequence[Section]) -> bytes:
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{STYLE}</style>\n<h1>{escape(title)}</h1>",
    ]
    for section in sections:
        parts.append(f"<h2>{escape(section.title)}</h2>{as_html(section)}")
        if section.png:
            source = f"data:image/png;base64,{base64.b64encode(section.png).decode()}"
            parts.append(
                f'<img src="{source}" alt="{escape(section.title)}" style="max-width: 100%">'
            )
    return "\n".join([*parts, "</html>\n"]).encode()


def as_csv(table: pd.DataFrame) -> bytes:
    """With the mark by which Excel knows UTF-8, and no text that it would run as a formula."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    text = table.map(inert).rename(columns=inert).to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8-sig")


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return "–" if math.isnan(value) else f"{value:.5g}".replace("-", "−")

    return table.head(MOST_ROWS).map(cell)


def _table(table: pd.DataFrame) -> str:
    sides = ["right" if kind.kind in "fi" else "left" for kind in table.dtypes]

    def row(cells: Sequence[str], tag: str) -> str:
        pairs = zip(cells, sides, strict=True)
        return "<tr>" + "".join(
            f'<{tag} style="text-align: {s}">{escape(c)}</{tag}>' for c, s in pairs
        )

    body = "".join(row(cells, "td") for cells in _shown(table).itertuples(index=False))
    more = len(table) - MOST_ROWS
    rest = f"<p>The CSV file has {more:,} more rows.</p>" * (more > 0)
    return (
        f"<table><thead>{row(list(table.columns), 'th')}</thead><tbody>{body}</tbody></table>{rest}"
    )
