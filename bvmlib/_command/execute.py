"""Run one notebook through papermill, and strip what differs between two runs."""

import ast
import json
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import yaml

from bvmlib._workbook.display import PRINTED

from . import processes, run_papermill

KERNEL = "bvm-workbook"
WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Notebook = Any  # nbformat's dict with attribute access


def read(path: Path) -> Notebook:
    try:
        return nbformat.read(path, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise ValueError(f"{path} is not a readable notebook: {error}") from error


def defaults(notebook: Notebook) -> dict[str, object]:
    """The parameters cell's names and values. papermill's own reader fails on a second `=`."""
    found: dict[str, object] = {}
    for cell in notebook.cells:
        if "parameters" not in cell.metadata.get("tags", []):
            continue
        for node in ast.parse(cell.source).body:
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                try:
                    value = ast.literal_eval(node.value)
                except ValueError:
                    value = None
                targets = node.targets if isinstance(node, ast.Assign) else [node.target]
                found |= {target.id: value for target in targets if isinstance(target, ast.Name)}
    return found


def execute(
    notebook: Notebook, parameters: dict[str, object], environment: dict[str, str]
) -> tuple[Notebook, str | None]:
    """The executed notebook, and what went wrong, if anything did."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        source, result, values = (scratch / name for name in ("in.ipynb", "out.ipynb", "p.yaml"))
        nbformat.write(notebook, source)
        values.write_text(yaml.safe_dump(parameters, sort_keys=False), encoding="utf-8")
        # As a script, since running it as a module would import the whole library first.
        command = [sys.executable, "-P", run_papermill.__file__, str(source), str(result)]
        options = ["-k", KERNEL, "--no-progress-bar", "--no-request-save-on-cell-execute"]
        status, log = processes.run(
            [*command, "-f", str(values), *options],
            ONE_THREAD | dict(os.environ) | environment | _private_kernel(scratch),
        )
        executed = read(result) if result.is_file() else notebook
    return normalise(executed), _failure(executed, log) if status else _early_exit(executed)


def printed(notebook: Notebook) -> list[str]:
    """What the command repeats on the console: outputs that ask for it, and every warning."""
    texts = []
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if output.get("metadata", {}).get(PRINTED):
            texts.append(output.data["text/plain"])
        elif output.get("name") == "stderr":
            # Python's file name and line of source say nothing to someone who did not write them.
            texts.append(
                re.sub(r"(?m)^\S.*?:\d+: \w*(Warning: .*)(\n  .*)?", r"\1", output.text).strip()
            )
    return list(dict.fromkeys(filter(None, texts)))


def _private_kernel(scratch: Path) -> dict[str, str]:
    """A kernel for this interpreter, whatever the user has registered as `python3`."""
    folder = scratch / "kernels" / KERNEL
    folder.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "display_name": KERNEL, "language": "python"}
    (folder / "kernel.json").write_text(json.dumps(spec), encoding="utf-8")
    paths = filter(None, [str(scratch), os.environ.get("JUPYTER_PATH")])
    return {"JUPYTER_PATH": os.pathsep.join(paths)}


def _failure(notebook: Notebook, log: str) -> str:
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.output_type == "error":
                return f"cell {cell.execution_count} raised {output.ename}: {output.evalue}"
    return re.sub(r"\x1b\[[0-9;]*m", "", log).strip().rpartition("\n")[2] or "papermill was stopped"


def _early_exit(notebook: Notebook) -> str | None:
    """papermill takes `sys.exit()` for success, though the cells after it never ran."""
    for number, cell in enumerate(cell for cell in notebook.cells if cell.cell_type == "code"):
        exited = any(output.get("ename") == "SystemExit" for output in cell.outputs)
        if exited or (
            cell.source.strip() and cell.execution_count is None and not _is_skipped(cell)
        ):
            return (
                f"it stopped early, at cell {number + 1}. Take sys.exit() out of it and the model."
            )
    return None


def _is_skipped(cell: Any) -> bool:
    return "skip-execution" in cell.metadata.get("tags", [])


def normalise(notebook: Notebook) -> Notebook:
    """Drop timings, paths, versions and random ids."""
    notebook.metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python", "pygments_lexer": "ipython3"},
    }
    for cell in notebook.cells:
        for key in ("papermill", "execution"):
            cell.metadata.pop(key, None)
        if not cell.metadata.get("tags"):
            cell.metadata.pop("tags", None)
        elif "injected-parameters" in cell.metadata.tags and "id" in cell:
            cell.id = "injected-parameters"
        if cell.cell_type == "code":
            cell.outputs = _reproducible_outputs(cell.outputs)
    return notebook


def _reproducible_outputs(outputs: list[Any]) -> list[Any]:
    kept: list[Any] = []
    for output in outputs:
        # A widget's id is random, and means nothing once its kernel has gone. Its text stays.
        output.get("data", {}).pop(WIDGET_VIEW, None)
        # Where printed text is split into messages depends on timing.
        if output.output_type == "stream" and kept and kept[-1].get("name") == output.name:
            kept[-1].text += output.text
        else:
            kept.append(output)
    return kept


def write(notebook: Notebook, path: Path) -> None:
    path.write_bytes((nbformat.writes(notebook) + "\n").encode())
