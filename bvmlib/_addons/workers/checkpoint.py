"""A journal of model outputs, so that a stopped run can be replayed without them.

A seeded run is deterministic. Given the outputs that it has already paid for, it retraces its steps
in moments, so no sampler state needs saving. SQLite keeps the file whole if the process is killed.

Several calibrations may write to one file in turn. `problem` has a row for each turn, and all but
the first say `after` which row of `calls` they began.
"""

import json
import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bvmlib._checks import Array

APPLICATION_ID = 0x42564D43  # "BVMC"
VERSION = 1
# Runs cannot be reused if these, or the model, have changed.
ESSENTIAL = ("data", "priors", "distribution of the priors")

IN_USE = (
    "The checkpoint {path} is in use by another calibration or program. Wait for that to end, or "
    "give each job a file of its own."
)


class Turn(NamedTuple):
    """One calibration's use of the file."""

    after: int  # the row of `calls` after which it began
    problem: dict[str, Any]


class Lock:
    """Keeps a second job off a checkpoint, while other programs can still read it.

    It is a transaction on an empty file, so it works on any system and ends if the process dies.
    """

    def __init__(self, checkpoint: Path) -> None:
        self.path = Path(f"{checkpoint.resolve()}-lock")
        self.db: sqlite3.Connection | None = None
        try:
            self.db = sqlite3.connect(self.path, timeout=0)
            self.db.execute("PRAGMA journal_mode = MEMORY")
            self.db.execute("BEGIN IMMEDIATE")
        except sqlite3.DatabaseError as error:
            if self.db:
                self.db.close()
            self.db = None  # in a read-only folder no job can write, so none needs a lock
            if _is_locked(error):
                raise ValueError(IN_USE.format(path=checkpoint)) from None

    def release(self) -> None:
        if self.db:
            self.db.close()
            self.db = None
            with suppress(OSError):
                self.path.unlink()


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"The checkpoint's folder {self.path.parent} does not exist")
        self._lock = Lock(self.path)
        try:
            self.db = sqlite3.connect(self.path)
        except sqlite3.DatabaseError as error:
            self._lock.release()
            raise ValueError(f"Cannot open the checkpoint {self.path}: {error}") from error
        try:
            self._turns = self._open()
        except (sqlite3.DatabaseError, ValueError) as error:
            self.close()
            if _is_locked(error):
                raise ValueError(IN_USE.format(path=self.path)) from error
            raise ValueError(f"{self.path} is not a usable checkpoint: {error}") from error
        self.owner = self._turns[0].problem if self._turns else None
        self._new_turn: str | None = None  # written with its first run, so a false start is free
        # Rows of `calls`
        self._inherited = 0  # the last one from before this calibration first began
        self._own = 0  # the last one that it wrote before it stopped
        self._replayed = 0  # the last of its own that it has asked for again
        self._missed = False  # whether it has asked for a run that is not on file

    def claim(
        self,
        problem: dict[str, Any],
        is_same_model: Callable[[Array, Array], bool],
        reuse: bool = False,
    ) -> None:
        """Tie a new file to this problem, or refuse a file that belongs to another.

        The model is known by what it returns, so mending a crash in it keeps the checkpoint.
        """
        problem = json.loads(json.dumps(problem))
        changed = _differences(self.owner or {}, problem)
        refused = [name for name in changed if name in ESSENTIAL or not reuse]
        if not refused and (ends := self._ends()) and not is_same_model(*_arrays(ends)):
            refused = ["model"]
        if refused:
            remedy = "Choose another path, or delete it to start afresh."
            if not {*refused} & {*ESSENTIAL, "model"}:
                remedy = f"Pass reuse=True to let its runs serve this one too. {remedy}"
            raise ValueError(
                f"The checkpoint {self.path} is from another problem, with a different "
                f"{' and '.join(refused)}. {remedy}"
            )
        last = self._rows("SELECT coalesce(max(rowid), 0) FROM calls")[0][0]
        stops = [*(after for after, _ in self._turns), last][1:]
        own = [
            (after, stop)
            for (after, other), stop in zip(self._turns, stops, strict=True)
            if not _differences(other, problem)
        ]
        self._inherited, self._own = (own[0][0], own[-1][1]) if own else (last, 0)
        if not self._turns:
            self._new_turn = json.dumps(problem)
        elif _differences(self._turns[-1].problem, problem):
            self._new_turn = json.dumps(problem | {"after": last})

    def inherited(self) -> tuple[Array, Array] | None:
        """The inputs and outputs that were on file when this calibration first began.

        What it has added since is left out, or it would not retrace its steps when resumed. They
        are sorted, since the order in which workers finish must not change a result.
        """
        query = "SELECT input, output FROM calls WHERE rowid <= ? ORDER BY input"
        rows = self._rows(query, self._inherited)
        return _arrays(rows) if rows else None

    def recall(self, theta: Array, curves: Array) -> Array:
        """Fill in the curves that are on file, and return a mask of their rows."""
        stored = np.zeros(len(theta), dtype=bool)
        query = "SELECT rowid, output FROM calls WHERE input = ?"
        with self._explained("read"):
            for position, key in enumerate(_blobs(theta)):
                if found := self.db.execute(query, key).fetchone():
                    row, output = found
                    stored[position], curves[position] = True, np.frombuffer(output, "<f8")
                    if self._replayed < row <= self._own:
                        self._replayed = row
        self._missed |= not stored.all()
        return stored

    def has_diverged(self) -> bool:
        """After a batch: a true replay needs no new run before the batch in which it stopped."""
        return self._missed and self._replayed < self._own

    def record(self, theta: Array, curves: Array) -> None:
        rows = [key + output for key, output in zip(_blobs(theta), _blobs(curves), strict=True)]
        if not rows:
            return
        with self._explained("write to"), self.db:
            if self._new_turn:
                self.db.execute("INSERT INTO problem VALUES (?)", [self._new_turn])
            self.db.executemany("INSERT OR IGNORE INTO calls VALUES (?, ?)", rows)
        self._new_turn = None

    def forget(self, theta: Array) -> None:
        with self._explained("write to"), self.db:
            self.db.executemany("DELETE FROM calls WHERE input = ?", _blobs(theta))

    def close(self) -> None:
        self.db.close()
        self._lock.release()

    def _open(self) -> list[Turn]:
        """Create the tables or check them, and read the turns."""
        application, version, tables = (
            self.db.execute(query).fetchone()[0]
            for query in ("PRAGMA application_id", "PRAGMA user_version", "PRAGMA schema_version")
        )
        if not tables and self.path.stat().st_size == 0:
            self.db.executescript(f"""
                BEGIN;
                PRAGMA application_id = {APPLICATION_ID};
                PRAGMA user_version = {VERSION};
                CREATE TABLE problem (description TEXT);
                CREATE TABLE calls (input BLOB PRIMARY KEY, output BLOB);
                COMMIT;
            """)
        elif application != APPLICATION_ID:
            raise ValueError("it was written by something else")
        elif version > VERSION:
            raise ValueError(f"its format, {version}, is newer than this one; upgrade bvm-workbook")
        elif self.db.execute("PRAGMA quick_check").fetchone()[0] != "ok":
            raise ValueError("it is damaged")
        found = self.db.execute("SELECT description FROM problem ORDER BY rowid")
        return [Turn(turn.pop("after", 0), turn) for turn in (json.loads(row[0]) for row in found)]

    def _ends(self) -> list[tuple[bytes, bytes]]:
        """The first and last calls: some from all over the prior, some near the posterior."""
        query = "SELECT input, output FROM calls ORDER BY rowid {} LIMIT 3"
        return sorted({row for order in ("ASC", "DESC") for row in self._rows(query.format(order))})

    def _rows(self, query: str, *values: Any) -> list[Any]:
        with self._explained("read"):
            return self.db.execute(query, values).fetchall()

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            cause = "it is in use by another program" if _is_locked(error) else error
            raise OSError(
                f"Cannot {action} the checkpoint {self.path}: {cause}. The runs that it holds are "
                "kept: mend the cause or move the file, and make the same call again."
            ) from error


def _is_locked(error: Exception) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")


def _differences(stored: dict[str, Any], problem: dict[str, Any]) -> list[str]:
    return [name for name, value in stored.items() if problem.get(name) != value]


def _arrays(calls: list[tuple[bytes, bytes]]) -> tuple[Array, Array]:
    inputs, outputs = (
        np.array([np.frombuffer(blob, "<f8") for blob in column])
        for column in zip(*calls, strict=True)
    )
    return inputs, outputs


def _blobs(rows: Array) -> list[tuple[bytes, ...]]:
    return [(row.astype("<f8").tobytes(),) for row in rows]
