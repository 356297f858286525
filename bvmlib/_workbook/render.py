"""Numbers, tables and figures as text and bytes that are the same on every run."""

from __future__ import annotations

import csv
import html
import io
import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SHOWN_DPI, SAVED_DPI = 120, 200
PAGE: dict[str, Any] = {"bbox_inches": "tight", "facecolor": "white"}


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


def _cells(frame: pd.DataFrame) -> list[list[str]]:
    """The header and the rows as text. An index that only counts the rows is left out."""
    if frame.index.name is not None or frame.index.dtype.kind != "i":
        frame = frame.reset_index(names=[name or "" for name in frame.index.names])
    rows = [frame.columns, *frame.itertuples(index=False)]
    return [[f"{v:.7g}" if isinstance(v, float) else str(v) for v in row] for row in rows]


def as_markdown(frame: pd.DataFrame) -> str:
    head, *body = _cells(frame)
    rows = [[cell.replace("|", r"\|") for cell in row] for row in (head, *body)]
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(head), *lines[1:]]) + "\n"


def as_html(frame: pd.DataFrame) -> str:
    def line(row: list[str], tag: str) -> str:
        cells = (f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in row)
        return f"<tr>{''.join(cells)}</tr>\n"

    head, *body = _cells(frame)
    rows = "".join(line(row, "td") for row in body)
    return f"<table>\n<thead>{line(head, 'th')}</thead>\n<tbody>\n{rows}</tbody>\n</table>"


def as_csv(frame: pd.DataFrame) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(_cells(frame))
    return text.getvalue().encode()


def as_png(figure: Figure, *, for_print: bool = False) -> bytes:
    """A PNG with no version stamps. On screen a palette serves, at a third of the size."""
    from PIL import Image

    raw, clean = io.BytesIO(), io.BytesIO()
    dpi = SAVED_DPI if for_print else SHOWN_DPI
    figure.savefig(raw, format="png", dpi=dpi, pil_kwargs={"compress_level": 0}, **PAGE)
    pixels = np.asarray(Image.open(raw).convert("RGB"))
    if for_print or any(ax.images for ax in figure.axes):  # a palette would band a gradient
        image = Image.fromarray(pixels)
    else:
        palette, indices = _reduce_colours(pixels)
        image = Image.fromarray(indices)
        image.putpalette(palette.tobytes())
    image.save(clean, format="png")
    return clean.getvalue()


def as_pdf(figure: Figure) -> bytes:
    """A vector copy with no date, and with the TrueType fonts that publishers ask for."""
    import matplotlib as mpl

    file, nothing = io.BytesIO(), dict.fromkeys(["CreationDate", "Creator", "Producer"])
    with mpl.rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format="pdf", dpi=SAVED_DPI, metadata=nothing, **PAGE)
    return file.getvalue()


def _reduce_colours(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """256 colours, and each pixel's index among them.

    The commonest colours stay exact, and each further one is the worst served so far. Pillow's
    own methods either tint the white page or turn a small marker brown.
    """
    packed = pixels.astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], dtype=np.int32)
    codes, counts = np.unique(packed, return_counts=True)
    colours = (codes[:, None] >> np.array([16, 8, 0])) & 255
    commonest = np.argsort(-counts, kind="stable")[:32]
    gaps, nearest, chosen = np.full(len(codes), np.inf), np.zeros(len(codes), np.uint8), []
    for index in range(min(256, len(codes))):
        chosen.append(commonest[index] if index < len(commonest) else gaps.argmax())
        distances = ((colours - colours[chosen[-1]]) ** 2).sum(axis=1)
        nearest[distances < gaps] = index
        gaps = np.minimum(gaps, distances)
    return colours[chosen].astype(np.uint8), nearest[np.searchsorted(codes, packed)]
