"""Counts, lists and numbers as text, written one way everywhere."""

from collections.abc import Iterable

MOST_LISTED = 10


def plural(noun: str, count: int) -> str:
    """The noun in the form that goes with this count: "point" or "points"."""
    return noun if count == 1 else f"{noun}s"


def listed(items: Iterable[object], most: int = MOST_LISTED) -> str:
    """A list for a message: "3, 4, 5", or "3, 4, 5 and 12 more"."""
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"
