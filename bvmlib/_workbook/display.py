"""Outputs of a notebook's cell."""

import base64

PRINTED = "bvm_workbook_printed"  # marks an output that the command repeats on the console


def show_text(html: str, text: str, *, on_console: bool = False) -> None:
    """Show HTML, with the text for viewers that cannot."""
    from IPython.display import display

    metadata = {PRINTED: True} if on_console else None
    display({"text/html": html, "text/plain": text}, metadata=metadata, raw=True)


def show_png(png: bytes, alt: str) -> None:
    from IPython.display import display

    bundle = {"image/png": base64.b64encode(png).decode(), "text/plain": alt}
    display(bundle, metadata={"image/png": {"alt": alt}}, raw=True)
