"""Where a workbook is: a folder that holds notebooks/ and data/."""

import os
from importlib import metadata
from pathlib import Path

# A kernel is not told which file it runs, so the command line passes these on.
ROOT_VARIABLE = "_BVM_WORKBOOK_ROOT"
OUTPUT_VARIABLE = "BVM_WORKBOOK_OUTPUT"


def is_workbook(folder: Path) -> bool:
    """Many projects have notebooks/ and data/, so look for a table of the paper too."""
    return (folder / "notebooks").is_dir() and (folder / "data" / "bacterial_growth.csv").is_file()


def installed_workbook() -> Path:
    """The copy inside the wheel, or the checkout of an editable install."""
    package = Path(__file__).resolve().parent
    for folder in (package / "files", package.parents[1]):
        if is_workbook(folder):
            return folder
    raise FileNotFoundError("This installation has no notebooks or data. Reinstall bvm-workbook.")


def enclosing_workbook(start: Path) -> Path | None:
    start = start.resolve()
    return next((folder for folder in (start, *start.parents) if is_workbook(folder)), None)


def current_workbook() -> Path | None:
    """The workbook that this run belongs to, and may write into."""
    return enclosing_workbook(Path(os.environ.get(ROOT_VARIABLE) or Path.cwd()))


def by_command() -> bool:
    """Whether this kernel was started by `bvm-workbook run`."""
    return ROOT_VARIABLE in os.environ


def version() -> str:
    return metadata.version("bvm-workbook")


def chosen_output() -> Path | None:
    chosen = os.environ.get(OUTPUT_VARIABLE)
    return Path(chosen).expanduser().resolve() if chosen else None


def results_folder() -> Path:
    """Where a notebook saves the results that are not the paper's figures."""
    return chosen_output() or (current_workbook() or Path.cwd()) / "runs"


def data_file(name: str) -> Path:
    """The path of a file in data/, from any working directory.

    Args:
        name: The file's name.

    Returns:
        Its path, in the enclosing workbook or else in the installed one.

    Examples:
        >>> from bvmlib import paper
        >>> paper.data_file("bacterial_growth.csv").is_file()
        True
    """
    folder = (current_workbook() or installed_workbook()) / "data"
    if not (folder / name).is_file():
        known = ", ".join(sorted(path.name for path in folder.iterdir()))
        raise FileNotFoundError(f"There is no {name!r} in {folder}. It holds: {known}.")
    return folder / name
