"""A study's files. Those of an earlier study must never pass for the latest one's."""

import contextlib
from pathlib import Path

REPORT = "report.html"
FILES = (
    REPORT,
    "parameters.csv",
    "predictions.csv",
    "envelopes.png",
    "posterior.png",
    "fit.nc",
    "fit_all_points.nc",
)
EARLIER = "earlier"  # the folder that keeps a study's files until the next one has been saved
SIGNATURE = "Made with bvm-workbook"  # in every report
NOT_MET = "The tolerance is not met."  # by which the command tells this verdict from a fault


def holds_study(folder: Path) -> bool:
    """Whether the files are a study's, and not a user's own that have the same names."""
    return (folder / REPORT).is_file() and SIGNATURE.encode() in (folder / REPORT).read_bytes()


def set_aside(folder: Path, notebook: Path) -> None:
    if holds_study(folder):
        discard_earlier(folder, notebook)
        (folder / EARLIER).mkdir(exist_ok=True)
        for path in _paths(folder, notebook):
            path.replace(folder / EARLIER / path.name)


def discard_earlier(folder: Path, notebook: Path) -> None:
    if holds_study(folder / EARLIER):
        for path in _paths(folder / EARLIER, notebook):
            path.unlink()
        with contextlib.suppress(OSError):  # a user has put something else there
            (folder / EARLIER).rmdir()


def _paths(folder: Path, notebook: Path) -> list[Path]:
    """The files that exist, with the executed notebook unless that is the one being run."""
    paths = [folder / name for name in (*FILES, notebook.name, f"{notebook.stem}.failed.ipynb")]
    return [path for path in paths if path.is_file() and not path.samefile(notebook)]
