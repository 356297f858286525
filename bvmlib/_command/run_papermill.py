"""papermill's own command, without a slow import that notebooks have no use for."""

import sys


def skip_iri_grammar() -> None:
    """nbformat imports jsonschema, which spends seconds building this optional parser."""
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]


if __name__ == "__main__":
    skip_iri_grammar()
    from papermill.cli import papermill

    papermill()
