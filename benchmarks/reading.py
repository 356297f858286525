"""What `read_data` costs on large files, against `pandas.read_csv`.

Run it as `python -m benchmarks.reading`.
"""

from __future__ import annotations

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bvmlib as bvm

from .commands import save_results
from .reports.page import replace_block, table
from .reports.records import describe_machine

ROWS = 1_000_000
REPEATS = 3
TOO_LONG_BYTES = 80_000_000
ODD_CELLS = ("", "NA", "−1.5", " 2.5 ", "1 234.5", "<0.05")


def logs() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any], dict[str, Any]]]:
    """A title, a logger's table, how to write it, and what else pandas needs to read it."""
    rng = np.random.default_rng(0)
    load, temperature = rng.normal(20, 5, (2, ROWS))
    log = pd.DataFrame(
        {"time": np.arange(ROWS) / 10, "load": load.round(4), "temperature": temperature.round(2)}
    )
    yield "Plain rows", log, {}, {}
    odd = log.astype({"load": object})
    odd.loc[rng.choice(ROWS, 100 * len(ODD_CELLS), replace=False), "load"] = ODD_CELLS * 100
    yield "600 gaps, limits and odd cells", odd, {}, {}
    yield "Semicolons and decimal commas", log, {"sep": ";", "decimal": ","}, {}
    stamped = log.assign(time=pd.date_range("2024-01-31", periods=ROWS, freq="s"))
    yield "ISO timestamps", stamped, {}, {"parse_dates": ["time"]}


def seconds(action: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    """The least processor time of a few calls."""
    times = []
    for _ in range(REPEATS):
        started = time.process_time()
        action(*arguments, **options)
        times.append(time.process_time() - started)
    return min(times)


def refuse(path: Path) -> None:
    try:
        bvm.read_data(path, "time", "load")
    except ValueError as error:
        if "more rows than the limit" in str(error):
            return
        raise
    raise AssertionError("A file past the limit on points was read")


def measure(path: Path) -> tuple[list[dict[str, Any]], float]:
    rows = []
    for title, log, dialect, options in logs():
        log.to_csv(path, index=False, **dialect)
        ours = seconds(bvm.read_data, path, "time", "load")
        theirs = seconds(pd.read_csv, path, **dialect, **options)
        rows.append(
            {
                "file": title,
                "megabytes": round(path.stat().st_size / 1e6),
                "read_data_seconds": round(ours, 2),
                "pandas_seconds": round(theirs, 2),
                "ratio": round(ours / theirs, 1),
            }
        )
    path.write_bytes(b"time,load\n" + b"1,2\n" * (TOO_LONG_BYTES // 4))
    return rows, round(seconds(refuse, path), 2)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        rows, refusal = measure(Path(folder) / "log.csv")
    hardware = describe_machine()
    hardware += f", pandas {pd.__version__}"
    record = {"hardware": hardware, "rows": ROWS, "files": rows, "refusal_seconds": refusal}
    save_results("reading", record)
    header = ["File", "Size (MB)", "`read_data` (s)", "`pandas.read_csv` (s)", "Ratio"]
    text = f"""\
{table(header, (list(row.values()) for row in rows))}

Each file has {ROWS:,} rows and three columns, of which `read_data` takes two. pandas is told the
delimiter, the decimal mark and the column of dates, and leaves a column with odd cells as text.
{TOO_LONG_BYTES // 10**6} MB of short rows, past the limit on points, is refused in {refusal} s.

`make benchmark-reading`: the least processor time of {REPEATS} calls, on {hardware}."""
    replace_block("reading", text)
    print(text)


if __name__ == "__main__":
    main()
