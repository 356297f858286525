"""A journal of model outputs, so that a stopped run can be replayed without them.

A seeded run is deterministic. Given the outputs that it has already paid for, it retraces its steps
in moments, so no sampler state needs saving. SQLite keeps the file whole if the process is killed.
"""

from __future__ import annotations

import json
import os
import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array

APPLICATION_ID = 0x42564D43  # "BVMC"
VERSION = 1


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"The checkpoint's folder {self.path.parent} does not exist")
        try:
            self.db = sqlite3.connect(self.path)
        except sqlite3.DatabaseError as error:
            raise ValueError(f"Cannot open the checkpoint {self.path}: {error}") from error
        try:
            self.problem = self._open()
        except (sqlite3.DatabaseError, ValueError) as error:
            self.close()
            raise ValueError(f"{self.path} is not a usable checkpoint: {error}") from error

    def claim(self, problem: dict[str, Any], agrees: Callable[[Array, Array], bool]) -> None:
        """Tie a new file to this problem, or refuse a file that belongs to another.

        The model is known by what it returns, so mending a crash in it keeps the checkpoint.
        """
        problem = json.loads(json.dumps(problem))
        if self.problem is None:
            with self.db:
                self.db.execute("INSERT INTO problem VALUES (?)", [json.dumps(problem)])
            return
        changed = [name for name, value in self.problem.items() if problem.get(name) != value]
        if not changed and not all(agrees(*map(np.frombuffer, row)) for row in self._ends()):
            changed = ["model"]
        if changed:
            raise ValueError(
                f"The checkpoint {self.path} is from another problem, with a different "
                f"{' and '.join(changed)}. Choose another path, or delete it to start afresh."
            )

    def recall(self, theta: Array, predicted: Array) -> Array:
        """Fill in the rows that are on file, and return the positions of the others."""
        todo = []
        for position, key in enumerate(_blobs(theta)):
            found = self.db.execute("SELECT output FROM calls WHERE input = ?", key).fetchone()
            if found:
                predicted[position] = np.frombuffer(found[0], "<f8")
            else:
                todo.append(position)
        return np.array(todo, dtype=int)

    def record(self, theta: Array, predicted: Array) -> None:
        rows = [key + output for key, output in zip(_blobs(theta), _blobs(predicted), strict=True)]
        with self.db:
            self.db.executemany("INSERT OR REPLACE INTO calls VALUES (?, ?)", rows)

    def forget(self, theta: Array) -> None:
        with self.db:
            self.db.executemany("DELETE FROM calls WHERE input = ?", _blobs(theta))

    def close(self) -> None:
        self.db.close()

    def _open(self) -> dict[str, Any] | None:
        owner, version, tables = (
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
        elif owner != APPLICATION_ID:
            raise ValueError("it was written by something else")
        elif version > VERSION:
            raise ValueError(f"its format, {version}, is newer than this one; upgrade bvm-workbook")
        elif self.db.execute("PRAGMA quick_check").fetchone()[0] != "ok":
            raise ValueError("it is damaged")
        found = self.db.execute("SELECT description FROM problem").fetchone()
        return json.loads(found[0]) if found else None

    def _ends(self) -> set[tuple[bytes, bytes]]:
        """The first and last calls: some from all over the prior, some near the posterior."""
        query = "SELECT input, output FROM calls ORDER BY rowid {} LIMIT 3"
        return {row for order in ("ASC", "DESC") for row in self.db.execute(query.format(order))}


def _blobs(rows: Array) -> list[tuple[bytes, ...]]:
    return [(row.astype("<f8").tobytes(),) for row in rows]
