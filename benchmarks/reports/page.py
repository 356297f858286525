"""The generated blocks of two pages: the manual's headlines, and the full tables."""

from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGE = ROOT / "docs" / "benchmarks.md"
RESULTS = ROOT / "benchmarks" / "results"
FULL_TABLES = RESULTS / "README.md"
PAGES = PAGE, FULL_TABLES


def replace_block(name: str, markdown: str, pages: Sequence[Path] = PAGES) -> None:
    """Put `markdown` between `<!-- begin NAME -->` and `<!-- end NAME -->`, on whichever page."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    for page in pages:
        before, _, rest = page.read_text(encoding="utf-8").partition(begin)
        _, found, after = rest.partition(end)
        if found:
            text = f"{before}{begin}\n\n{markdown.strip()}\n\n{end}{after}"
            page.write_text(text, encoding="utf-8")
            return
    raise ValueError(f"There is no block between {begin} and {end}.")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
