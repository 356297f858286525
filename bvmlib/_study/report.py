"""Sections as text, as HTML that stands alone, and as CSV. Every string is plain text."""

from __future__ import annotations

import base64
import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from bvmlib._tables import Table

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
        wrapper = textwrap.TextWrapper(WIDTH, break_long_words=False, break_on_hyphens=False)
        wrapper.subsequent_indent = " " * len(first)
        return wrapper.fill(first + text)

    parts = [f"{section.title}\n{'-' * len(section.title)}", wrapped(section.headline)]
    parts += [wrapped(item, "- ") for item in section.items]
    if section.table is not None:
        parts.append(_shown(section.table).text())
    return "\n".join(filter(None, [*parts, *map(wrapped, section.lines)]))


def as_html(section: Section) -> str:
    """The section without its title, which a notebook has in its own text."""
    parts = []
    if section.headline:
        parts.append(f'<p style="{HEADLINE}"><b>{escape(section.headline)}</b></p>')
    if section.items:
        parts.append(f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in section.items)}</ul>")
    if section.table is not None:
        parts.append(f'<div style="overflow-x: auto">{_shown(section.table).html()}</div>')
        if (more := len(section.table) - MOST_ROWS) > 0:
            parts.append(f"<p>The CSV file has {more:,} more rows.</p>")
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


def as_csv(frame: pd.DataFrame) -> bytes:
    """With the mark by which Excel knows UTF-8, and no text that it would run as a formula."""

    def inert(value: object) -> str:
        if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")):
            return f"'{value}"
        return "" if isinstance(value, float) and math.isnan(value) else str(value)

    return Table.from_frame(frame, inert).csv().encode("utf-8-sig")


def _shown(frame: pd.DataFrame) -> Table:
    def rounded(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return "–" if math.isnan(value) else f"{value:.5g}".replace("-", "−")

    numeric = [column for column, dtype in enumerate(frame.dtypes) if dtype.kind in "fi"]
    return replace(Table.from_frame(frame.head(MOST_ROWS), rounded), right_aligned=numeric)
