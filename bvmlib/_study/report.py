"""Sections as text, as HTML that stands alone, and as CSV. Every string is plain text."""

import base64
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import Enum
from html import escape
from typing import NamedTuple

import pandas as pd

from bvmlib._tables import Table
from bvmlib._text import without_maths

WIDTH = 100  # of text
MOST_ROWS = 40  # on a page; the CSV file has all

STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; max-width: 84em; margin: 1em auto; padding: 0 1em;
       color: #1a1a1a; background: white; overflow-wrap: anywhere }
h1 { font-size: 1.5em; margin: 0 }
h2 { margin: 1.4em 0 0.4em; font-size: 1.2em; border-bottom: 1px solid #ccc }
p, li, pre { margin: 0.45em 0 }
pre { white-space: pre-wrap; background: #f4f4f4; padding: 0.5em; font-size: 0.85em }
img { max-width: 100% }
table { border-collapse: collapse; font-size: 0.87em; font-variant-numeric: tabular-nums }
th, td { padding: 0.2em 0.5em; border-bottom: 1px solid #e4e4e4; min-width: 4.5em }
th { vertical-align: bottom }
td[style*="right"] { white-space: nowrap; min-width: 0 }
main p, main li { max-width: 60em }
.glance { display: flex; flex-wrap: wrap; gap: 0 2em }
.glance h2 { margin-top: 0.4em }
.glance p { font-size: 0.9em; color: #444 }
#fit { flex: 2 1 38em }
#fit h2 { display: none }
#fit img { max-height: 26em }
#values { flex: 1 1 22em }
#values > div { display: flex; flex-wrap: wrap; gap: 0 1.5em }
#values p { flex: 1 1 16em }
"""
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
SHORT_SOURCE = 6  # lines; a longer model is folded away


class Verdict(Enum):
    MET = "MET"
    NOT_MET = "NOT MET"
    NOT_SHOWN = "NOT SHOWN"
    NONE = "NO VERDICT"


BANNERS = {
    Verdict.MET: "border: 3px solid #00694d; background: #00694d; color: white",
    Verdict.NOT_MET: "border: 3px solid #a82a00; background: #a82a00; color: white",
    Verdict.NOT_SHOWN: "border: 3px solid #b87d00; background: #ffd666; color: #1a1a1a",
    Verdict.NONE: "border: 3px solid #8c8c8c; background: #eee; color: #1a1a1a",
}
QUALIFIED_MET = "border: 3px dashed #00694d; background: #fff8e1; color: #1a1a1a"


class Answer(NamedTuple):
    question: str
    text: str


class Section(NamedTuple):
    """Its parts are shown in the order: opening, headline, answers, items, table, lines."""

    title: str
    lines: Sequence[str] = ()
    table: pd.DataFrame | None = None
    items: Sequence[str] = ()
    opening: str = ""
    headline: str = ""
    verdict: Verdict = Verdict.NONE
    qualified: bool = False  # whether the headline adds a reservation to the verdict
    answers: Sequence[Answer] = ()
    png: bytes = b""
    csv: pd.DataFrame | None = None


def as_text(section: Section) -> str:
    def wrapped(text: str, first: str = "") -> str:
        # Long words are paths and things to type.
        wrapper = textwrap.TextWrapper(WIDTH, break_long_words=False, break_on_hyphens=False)
        wrapper.subsequent_indent = " " * len(first)
        return wrapper.fill(first + text)

    parts = [f"{section.title}\n{'-' * len(section.title)}"]
    parts += [wrapped(section.opening), wrapped(section.headline)]
    parts += [wrapped(item, "- ") for item in (*map(" ".join, section.answers), *section.items)]
    if section.table is not None:
        parts.append(_shown(section.table).text())
    return "\n".join(filter(None, [*parts, *map(wrapped, section.lines)]))


def as_html(section: Section) -> str:
    """The section without its title, which a notebook has in its own text."""
    parts = [f"<p>{escape(section.opening)}</p>"] if section.opening else []
    if section.headline:
        qualified = section.verdict is Verdict.MET and section.qualified
        look = QUALIFIED_MET if qualified else BANNERS[section.verdict]
        parts.append(
            f'<p style="{look}; padding: 0.4em 0.7em; font-size: 1.15em">'
            f"<b>{escape(section.headline)}</b></p>"
        )
    parts += [f"<p><b>{escape(a.question)}</b> {escape(a.text)}</p>" for a in section.answers]
    if section.items:
        parts.append(f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in section.items)}</ul>")
    if section.table is not None:
        parts.append(f'<div style="overflow-x: auto">{_shown(section.table).html()}</div>')
        if (more := len(section.table) - MOST_ROWS) > 0:
            parts.append(f"<p>The CSV file has {more:,} more rows.</p>")
    parts += [f"<p>{escape(line)}</p>" for line in section.lines]
    return without_maths("".join(parts))


def page(title: str, byline: str, source: str, sections: Mapping[str, Section]) -> bytes:
    """The first screen holds the answer, the fit, the values to quote and the model's `source`."""

    def titled(name: str, extra: str = "") -> str:
        section, image = sections[name], ""
        if section.png:
            content = base64.b64encode(section.png).decode()
            image = f'<img src="data:image/png;base64,{content}" alt="{escape(section.title)}">'
        body = f"<h2>{escape(section.title)}</h2>{image}{as_html(section)}{extra}"
        return f'<section id="{name.replace(" ", "-")}">{body}</section>'

    if source:
        tag = "details open" if source.count("\n") < SHORT_SOURCE else "details"
        source = f"<{tag}><summary>The model</summary><pre>{escape(source)}</pre></details>"
    detail = [titled(name) for name in sections if name not in ("answer", "fit", "values")]
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{STYLE}</style>",
        f"<header><h1>{escape(title)}</h1><p>{escape(byline)}</p>{as_html(sections['answer'])}",
        f'<div class="glance">{titled("fit")}{titled("values", source)}</div></header>',
        f"<main>{''.join(detail)}</main>\n</html>\n",
    ]
    return "\n".join(parts).encode()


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
        text = f"{value:.0f}" if 1e5 <= abs(value) < 1e9 else f"{value:.5g}"
        return "–" if math.isnan(value) else text.replace("-", "−")

    numeric = [column for column, dtype in enumerate(frame.dtypes) if dtype.kind in "fi"]
    return replace(Table.from_frame(frame.head(MOST_ROWS), rounded), right_aligned=numeric)
