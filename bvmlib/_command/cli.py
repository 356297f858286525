"""The `bvm-workbook` command."""

import argparse
import codecs
import io
import re
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bvmlib._workbook.folders import installed_workbook, version

from .run_papermill import skip_iri_grammar

NOTEBOOK_TOOLS = ("papermill", "nbformat", "ipykernel", "psutil", "yaml")

OWN_MODEL = """\
bvm-workbook run 11 --output results \\
    -p data_file decay.xlsx -p x_column time -p y_column level \\
    -p model_file decay.py -p model_name decay \\
    -p priors '{"start": [1, 100], "rate": [0.001, 1]}' -p tolerance 0.5"""
HELP = f"""\
To calibrate your own model, make a working copy with `bvm-workbook init DIR`.
Put a spreadsheet in it, and a Python file with a function such as
`def decay(time, start, rate)`. In that folder, run:

{OWN_MODEL}

Then open results/report.html. notebooks/11_your_own_model.ipynb explains each
parameter.
"""
README = f"""\
# A working copy of bvm-workbook

The notebooks reproduce *A Generalized Bayesian Approach to Model Calibration* (Tohme, Vanslette and
Youcef-Toumi, arXiv:1911.11715). They are yours to change. Run these commands in this folder.

```text
jupyter lab notebooks/00_overview.ipynb    # read them
bvm-workbook run 05 -p tolerance 0.02      # run one with other values, into runs/
```

To calibrate your own model, put a spreadsheet here, and a Python file with a function such as
`def decay(time, start, rate)`. Then open `results/report.html` after:

```text
{OWN_MODEL}
```

`notebooks/11_your_own_model.ipynb` explains each parameter, and takes the same paths.
"""
# For a console that lacks these characters, such as one in code page 1252.
SPELT_OUT = {
    "ε": "eps",
    "σ": "sigma",
    "α": "alpha",
    "−": "-",
    "≈": "~",
    "≤": "<=",
    "±": "+/-",
    "…": "...",
}


def main(arguments: list[str] | None = None) -> int:
    """Exit with 0 on success, 1 on a failure or NOT MET, and 2 if the request was refused."""
    _spell_out_on_console()
    options = _parser().parse_args(arguments)
    try:
        if options.command == "init":
            _init(options.folder.expanduser())
            return 0
        with _signals_interrupting():
            return 0 if _run(options) else 1
    except (ValueError, OSError, SyntaxError) as error:
        print(f"bvm-workbook: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interrupt:
        print("bvm-workbook: interrupted", file=sys.stderr)
        return 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)


def _spell_out_on_console() -> None:
    """Write a character that the console lacks in ASCII, rather than fail on it."""

    def spell(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        lacking = error.object[error.start : error.end]
        return "".join(SPELT_OUT.get(c) or ascii(c)[1:-1] for c in lacking), error.end

    codecs.register_error("bvm-spell", spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bvm-spell")


@contextmanager
def _signals_interrupting() -> Iterator[None]:
    """In this block SIGTERM and SIGHUP act as Ctrl+C does, unless ignored, as under nohup."""

    def interrupt(number: int, _: object) -> None:
        raise KeyboardInterrupt(number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bvm-workbook",
        description="Run the notebooks, calibrate your own model, or make a working copy.",
        epilog=HELP,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"bvm-workbook {version()}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser(
        "run",
        help="run notebooks; number 11 calibrates your own model",
        epilog=HELP,
        formatter_class=argparse.RawDescriptionHelpFormatter,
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
    run.add_argument(
        "-f",
        "--parameters-file",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="read parameters from YAML, in lines such as `tolerance: 5%%`; -p overrides them",
    )
    run.add_argument("--output", type=Path, metavar="DIR", help="put all the results here")
    init = commands.add_parser(
        "init",
        help="write a working copy of the notebooks and data",
        description="Write the notebooks and data into DIR. Files already there are kept.",
    )
    init.add_argument("folder", type=Path, metavar="DIR")
    return parser


def _run(options: argparse.Namespace) -> bool:
    from importlib.util import find_spec

    if missing := [name for name in NOTEBOOK_TOOLS if find_spec(name) is None]:
        raise ValueError(
            f"Running notebooks needs {', '.join(missing)}. Install bvm-workbook again with its "
            "`notebooks` extra; in a checkout, pip install '.[notebooks]'."
        )
    skip_iri_grammar()
    from . import batch

    settings = [pair for path in options.parameters_file for pair in batch.read_settings(path)]
    return batch.run(options.notebooks, settings + options.parameter, options.output)


def _init(folder: Path) -> None:
    source = installed_workbook()
    # The overview opens with that picture, before any cell has run.
    parts = "notebooks/*", "data/*", "figures/idea.png"
    files = {Path("README.md"): README.encode()} | {
        path.relative_to(source): path.read_bytes()
        for part in parts
        for path in sorted(source.glob(part))
        if path.is_file() and not path.name.startswith(".")
    }
    for needed in (folder, folder / "notebooks", folder / "data", folder / "figures"):
        if needed.exists() and not needed.is_dir():
            raise ValueError(f"{needed} is a file, where a folder is needed. Nothing was written.")
    written = 0
    for name, content in files.items():
        target = folder / name
        if _create(target, content):
            written += 1
        elif not target.is_file() or target.read_bytes() != content:
            print(f"Kept your {target}, which differs from the original.")
    print(f"Wrote {written} of {len(files)} files in {folder}. Start with its README.md.")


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
