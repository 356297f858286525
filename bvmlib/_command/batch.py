"""`bvm-workbook run`: choose notebooks, check their parameters, run them and file the results."""

import ast
import difflib
import json
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import yaml

from bvmlib._files import write_together
from bvmlib._study import results
from bvmlib._workbook import folders

from . import execute, processes

AT_ONCE = 2
OVERVIEW = "00_overview"


def run(names: list[str], settings: list[list[str]], output: Path | None) -> bool:
    """Run the notebooks, and say whether all of them succeeded."""
    paths = choose(names)
    notebooks = {path: execute.read(path) for path in paths}
    values = assign(settings, {path: execute.defaults(notebooks[path]) for path in paths})
    if output is None:
        output = folders.chosen_output()
    targets = {path: _destination(path, output, bool(settings)) for path in paths}

    def run_one(path: Path) -> bool:
        return _run_one(path, notebooks[path], values[path], targets[path])

    # The overview gathers the claims of the others, so it goes last, and only if they passed.
    processes.stopping.clear()
    with ThreadPoolExecutor(AT_ONCE) as pool:
        try:
            passed = list(pool.map(run_one, [path for path in paths if path.stem != OVERVIEW]))
            overviews = [path for path in paths if path.stem == OVERVIEW]
            succeeded = all(passed) and all(pool.map(run_one, overviews))
        except BaseException:
            processes.stop_all()
            raise
    for path in overviews:
        if succeeded and targets[path] is None:
            _update_readme(_home(path))
    return succeeded


def _update_readme(root: Path) -> None:
    """Keep the README's rows equal to the table of claims. One without the markers is left."""
    from bvmlib.paper import _claims  # it loads pandas and matplotlib, which most runs do not need

    path = root / "README.md"
    if path.is_file() and b"<!-- claims -->" in path.read_bytes():
        text = _claims.with_current_rows(path.read_text(encoding="utf-8"), root)
        write_together({path: partial(Path.write_bytes, data=text.encode())})


def choose(names: list[str]) -> list[Path]:
    """Notebooks by number, name or path. No names means all."""
    root = folders.current_workbook()
    known = sorted((root / "notebooks").glob("[0-9]*.ipynb")) if root else []

    def find(name: str) -> Path:
        if name.endswith(".ipynb") and Path(name).is_file():
            return Path(name).resolve()
        if root is None:
            raise _outside()
        for path in (root / "notebooks").glob("*.ipynb"):
            if name in (path.name, path.stem):
                return path
        matches = [path for path in known if path.stem.partition("_")[0] == name.zfill(2)]
        if len(matches) == 1:
            return matches[0]
        problem = "More than one notebook is" if matches else "No notebook is"
        choices = ", ".join(path.stem for path in matches or known)
        raise ValueError(f"{problem} called {name!r}. Choose from: {choices}.")

    if not names and not known:
        raise _outside() if root is None else ValueError(f"{root} has no numbered notebooks.")
    return list(dict.fromkeys(map(find, names))) or known


def _outside() -> ValueError:
    return ValueError(
        "This folder is not inside a workbook. Change to one, give a notebook's path, "
        "or make one with `bvm-workbook init DIR`."
    )


def read_settings(path: Path) -> list[list[str]]:
    """The names and values in a YAML file, each as it would be typed after -p."""
    try:
        found = yaml.safe_load(path.expanduser().read_bytes())
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {error}") from None
    if not isinstance(found, dict):
        raise ValueError(f"{path} must hold a line for each parameter, such as `tolerance: 0.5`.")
    return [
        [str(name), value if isinstance(value, str) else json.dumps(value, default=str)]
        for name, value in found.items()
    ]


def assign(
    settings: list[list[str]], defaults: dict[Path, dict[str, object]]
) -> dict[Path, dict[str, object]]:
    """Give each notebook the parameters that it has. One that none has stops the run."""
    valid = {name for known in defaults.values() for name in known}
    for name, _ in settings:
        if name not in valid:
            close = difflib.get_close_matches(name, sorted(valid), n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            lines = (f"  {path.stem}: {', '.join(known)}" for path, known in defaults.items())
            raise ValueError(
                f"Unknown parameter {name!r}.{hint} The valid ones are:\n" + "\n".join(lines)
            )
    return {
        path: {name: parse(name, text, known[name]) for name, text in settings if name in known}
        for path, known in defaults.items()
    }


def parse(name: str, text: str, default: object) -> object:
    """Read a value as a Python or JSON literal. It stays text where the default is text."""
    value: object = text
    for reader in (ast.literal_eval, json.loads):
        try:
            # Through JSON, so that tuples become lists: papermill would turn them into text.
            value = json.loads(json.dumps(reader(text.strip())))
            break
        except (ValueError, SyntaxError, TypeError):
            continue
    if isinstance(default, str) and not text.startswith(("[", "{")):
        return text
    decimal_comma = isinstance(value, list) and text.strip()[0] not in "[("  # 1,5 is no list
    if (isinstance(value, str) and isinstance(default, int | float | list | tuple)) or (
        decimal_comma and isinstance(default, int | float)
    ):
        raise ValueError(f"Parameter {name!r} needs a value like {default!r}, not {text!r}.")
    if name == "seed" and not (value is None or (type(value) is int and value >= 0)):
        raise ValueError(f"Parameter 'seed' needs a whole number from 0 up, not {text!r}.")
    return value


def _home(path: Path) -> Path:
    return folders.enclosing_workbook(path.parent) or Path.cwd()


def _destination(path: Path, output: Path | None, has_parameters: bool) -> Path | None:
    """The folder for everything that the run writes. None means in place."""
    home = _home(path)
    if output is None:
        return home / "runs" if has_parameters else None
    output = output.expanduser().resolve()
    if output in (path.parent, (home / "figures").resolve(), (home / "notebooks").resolve()):
        raise ValueError(f"--output {output} holds the originals. Choose another folder.")
    if any(folder.exists() and not folder.is_dir() for folder in (output, *output.parents)):
        raise ValueError(f"--output {output} is a file, or inside one. It must be a folder.")
    return output


def _run_one(
    path: Path, notebook: execute.Notebook, values: dict[str, object], folder: Path | None
) -> bool:
    environment = {
        folders.ROOT_VARIABLE: str(_home(path)),
        folders.OUTPUT_VARIABLE: str(folder or ""),
        "TQDM_DISABLE": "1",  # nobody would see a progress bar, and it would be saved
    }
    start, before = time.perf_counter(), path.read_bytes()
    aside = folder or _home(path) / "runs"
    is_study = any("paper.Study(" in cell.source for cell in notebook.cells)
    if is_study:  # before the run, which may be killed
        results.set_aside(aside, path)
    executed, failure = execute.execute(notebook, values, environment)
    seconds = time.perf_counter() - start
    not_met = failure is not None and results.NOT_MET in failure
    if not_met:
        target = aside / f"{path.stem}.failed.ipynb"
        message = f"NOT MET, so the exit status is 1. The report is {aside / results.REPORT}"
    elif failure:
        target = aside / f"{path.stem}.failed.ipynb"
        message = f"FAILED: {failure}\n  The notebook so far is in {target}"
        if is_study and (aside / results.EARLIER).is_dir():
            message += f"\n  The results of an earlier run were moved to {aside / results.EARLIER}"
    elif folder or path.read_bytes() != before:  # never undo an edit saved during the run
        target = aside / path.name
        message = f"done in {seconds:.0f} s, saved in {aside}"
    else:
        target, message = path, f"done in {seconds:.0f} s"
    if not failure:  # an earlier run's failure would be taken for this run's
        (aside / f"{path.stem}.failed.ipynb").unlink(missing_ok=True)
    if is_study and (not_met or not failure):
        results.discard_earlier(aside, path)
    write_together({target: partial(execute.write, executed)})
    print("\n\n".join([*execute.printed(executed), f"{path.stem}: {message}"]), flush=True)
    return failure is None
