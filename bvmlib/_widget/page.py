"""The slider as one page that needs no kernel and no network: a ready frame for each position."""

import base64
import io
from html import escape
from importlib import resources
from string import Template

import numpy as np
from PIL import Image

from . import choices, status
from .picture import HEIGHT, WIDTH, Picture

POSITIONS = 40
FRAME_BYTES = 70_000  # so that these frames, and one for the current tolerance, stay under 3 MB
# In the order tried. Only a picture of thousands of points needs one of the lossy settings.
ENCODINGS = [{"lossless": True, "method": 1}, *({"quality": q} for q in (90, 70, 40, 10, 0))]


def as_page(picture: Picture, start: float) -> str:
    """The page opens at the tolerance `start`. The picture is drawn over, so pass a new one."""
    view, span = picture.view, picture.view.range
    tolerances = sorted({start, *map(span.snap, np.linspace(span.low, span.high, POSITIONS))})
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return Template(template).substitute(
        width=WIDTH,
        rule=escape(choices.rule_label(view.rule)),
        uncertainty=escape(view.data.kind),
        last=len(tolerances) - 1,
        start=tolerances.index(start),
        frames="\n".join(_section(picture, eps, eps == start) for eps in tolerances),
    )


def _section(picture: Picture, eps: float, shown: bool) -> str:
    frame = picture.view.frame(eps)
    said = status.describe(frame, picture.view)
    picture.show(frame, said)
    source = _data_url(picture.pixels(), FRAME_BYTES - len(said.html().encode()))
    alt = escape(f"The data, the parameters, and Z against the tolerance. {said.numbers}.")
    image = f'<img src="{source}" width="{WIDTH}" height="{HEIGHT}" alt="{alt}">'
    hidden = "" if shown else " hidden"
    return f'<section data-eps="{eps:.6g}"{hidden}>{image}{said.html()}</section>'


def _data_url(image: Image.Image, most_bytes: int) -> str:
    for encoding in ENCODINGS:
        file = io.BytesIO()
        image.save(file, "webp", **encoding)
        text = base64.b64encode(file.getvalue()).decode()
        if len(text) <= most_bytes:
            break
    return f"data:image/webp;base64,{text}"
