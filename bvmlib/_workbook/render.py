"""Figures as bytes that are the same on every run."""

import io
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from PIL import Image

SHOWN_DPI, SAVED_DPI = 120, 200
PAGE: dict[str, Any] = {"bbox_inches": "tight", "facecolor": "white"}


def as_png(figure: Figure, *, for_print: bool = False) -> bytes:
    """A PNG with no version stamps. On screen a palette serves, at a third of the size."""
    raw, clean = io.BytesIO(), io.BytesIO()
    dpi = SAVED_DPI if for_print else SHOWN_DPI
    figure.savefig(raw, format="png", dpi=dpi, pil_kwargs={"compress_level": 0}, **PAGE)
    image = Image.open(raw).convert("RGB")
    if not for_print and not any(ax.images for ax in figure.axes):  # it would band a gradient
        # Pillow's other methods tint the white page, or turn a small marker brown.
        image = image.quantize(method=Image.Quantize.MAXCOVERAGE)
    image.save(clean, format="png")
    return clean.getvalue()


def as_pdf(figure: Figure) -> bytes:
    """A vector copy with no date, and with the TrueType fonts that publishers ask for."""
    file, nothing = io.BytesIO(), dict.fromkeys(["CreationDate", "Creator", "Producer"])
    with mpl.rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format="pdf", dpi=SAVED_DPI, metadata=nothing, **PAGE)
    return file.getvalue()
