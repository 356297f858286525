"""Counts, lists and numbers as text, written one way everywhere."""

import math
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


def without_maths(html: str) -> str:
    """HTML in which a notebook's MathJax leaves the dollar signs of a user's names alone."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def rounded_up(value: float) -> float:
    """A positive bound to three significant digits, such that it remains a bound."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.ceil(value / step) * step


def plus_minus(value: float, error: float) -> str:
    """`value ± error`, both rounded to the error's second significant digit.

    Args:
        value, error: An estimate and its standard error.

    Returns:
        The text.

    Examples:
        >>> from bvmlib import paper
        >>> paper.plus_minus(-0.88571, 0.00793)
        '-0.8857 ± 0.0079'
    """
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return f"{value:.6g} ± {error:.2g}"
    last = math.floor(math.log10(error)) - 1
    size = math.floor(math.log10(max(abs(value), error)))
    if -5 < size < 7:
        decimals = min(max(-last, 0), 15)
        return f"{round(value, -last) + 0.0:.{decimals}f} ± {round(error, -last):.{decimals}f}"
    return f"{value:.{min(size - last, 15)}e} ± {error:.1e}"


def from_log(log_value: float) -> str:
    """e^log_value to three digits, such as Z from ln Z, even beyond the range of a float."""
    if not math.isfinite(log_value) or math.log(1e-4) <= log_value < math.log(999.5):
        return f"{math.exp(log_value):.3g}"
    power, fraction = divmod(log_value / math.log(10), 1)
    digits, carry = f"{10**fraction:.2e}".split("e")  # 9.996 rounds up to the next power
    return f"{float(digits):g}e{int(power) + int(carry)}"
