"""Figures as bytes that are the same on every run."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_DPI, SAVED_DPI = 120, 200
PAGE: dict[str, Any] = {"bbox_inches": "tight", "facecolor": "white"}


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
