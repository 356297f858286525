"""The `bvm-workbook` command."""

import argparse
import re
import sys
from pathlib import Path

from bvmlib.paper._folders import installed_workbook
from bvmlib.paper._papermill import skip_iri_grammar

NOTEBOOK_TOOLS = ("papermill", "nbformat", "ipykernel", "yaml")


def main(arguments: list[str] | None = None) -> int:
    """Exit with 0 on success, 1 if a notebook failed, and 2 if the request was refused."""
    options = _parser().parse_args(arguments)
    try:
        if options.command == "init":
            _init(options.folder.expanduser())
            return 0
        return 0 if _run(options.notebooks, options.parameter, options.output) else 1
    except (ValueError, OSError, SyntaxError) as error:
        print(f"bvm-workbook: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bvm-workbook: interrupted", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bvm-workbook", description="Run the notebooks, or make a working copy of them."
    )
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser(
        "run",
        help="run notebooks and save their figures",
        description="Run notebooks. With no options, update them and figures/ in place.",
    )
    # argparse would take a value such as -1e-3 for an option.
    run._negative_number_matcher = re.compile(r"^-\.?\d")
    run.add_argument(
        "notebooks", nargs="*", metavar="NOTEBOOK", help="a number, name or path (default: all)"
    )
    run.add_argument(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter; repeat for more. The results go to runs/, not figures/",
    )
    run.add_argument("--output", type=Path, metavar="DIR", help="put all the results here")
    init = commands.add_parser(
        "init",
        help="write a working copy of the notebooks and data",
        description="Write the notebooks and data into DIR. Files already there are kept.",
    )
    init.add_argument("folder", type=Path, metavar="DIR")
    return parser


def _run(names: list[str], settings: list[list[str]], output: Path | None) -> bool:
    from importlib.util import find_spec

    if missing := [name for name in NOTEBOOK_TOOLS if find_spec(name) is None]:
        raise ValueError(
            f"Running notebooks needs {', '.join(missing)}. Install bvm-workbook again with its "
            "`notebooks` extra; in a checkout, pip install '.[notebooks]'."
        )
    skip_iri_grammar()
    from bvmlib.paper import _batch

    return _batch.run(names, settings, output)


def _init(folder: Path) -> None:
    source = installed_workbook()
    files = [
        path.relative_to(source)
        for part in ("notebooks", "data")
        for path in sorted((source / part).iterdir())
        if path.is_file() and not path.name.startswith(".")
    ]
    for needed in (folder, folder / "notebooks", folder / "data"):
        if needed.exists() and not needed.is_dir():
            raise ValueError(f"{needed} is a file, where a folder is needed. Nothing was written.")
    written = 0
    for name in files:
        target, content = folder / name, (source / name).read_bytes()
        if _create(target, content):
            written += 1
        elif not target.is_file() or target.read_bytes() != content:
            print(f"Kept your {target}, which differs from the original.")
    print(f"Wrote {written} of {len(files)} files in {folder}. There, try: bvm-workbook run 05")


def _create(path: Path, content: bytes) -> bool:
    """Write a file unless anything, even a dangling link, already has its name."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        file = path.open("xb")
    except FileExistsError:
        return False
    try:
        with file:
            file.write(content)
    except BaseException:
        path.unlink()  # half a file would pass for the user's own next time
        raise
    return True


if __name__ == "__main__":
    sys.exit(main())
