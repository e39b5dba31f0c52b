"""Answers on disk as they arrive, so that a study survives a kill and memory stays flat."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ..scenario.errors import ScenarioError
from .job import Answer

JOURNAL = "unfinished.sqlite"

_SETUP = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
BEGIN EXCLUSIVE;
CREATE TABLE IF NOT EXISTS study (identity TEXT);
CREATE TABLE IF NOT EXISTS answers (key TEXT PRIMARY KEY, rows TEXT, trace BLOB);
COMMIT;
"""


class RunJournal:
    """The answers so far, by their jobs' keys."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._execute = connection.execute

    def __contains__(self, key: str) -> bool:
        return self._execute("SELECT 1 FROM answers WHERE key = ?", [key]).fetchone() is not None

    def __len__(self) -> int:
        return int(self._execute("SELECT count(*) FROM answers").fetchone()[0])

    @property
    def identity(self) -> dict[str, Any] | None:
        """What the answers belong to."""
        found = self._execute("SELECT identity FROM study ORDER BY rowid DESC").fetchone()
        return json.loads(found[0]) if found else None

    def begin(self, identity: dict[str, Any]) -> None:
        """Say what the answers will belong to."""
        self._execute("INSERT INTO study VALUES (?)", [json.dumps(identity)])

    def add(self, answer: Answer) -> None:
        """Keep an answer, whole or not at all."""
        record = answer.key, json.dumps(answer.rows), answer.trace
        self._execute("INSERT OR IGNORE INTO answers VALUES (?, ?, ?)", record)

    def rows(self, key: str) -> list[dict[str, Any]]:
        """The metrics of one job."""
        (text,) = self._execute("SELECT rows FROM answers WHERE key = ?", [key]).fetchone()
        return list(json.loads(text))

    def trace_pieces(self, start: int, length: int) -> Iterator[bytes]:
        """The same bytes of every trace."""
        query = "SELECT substr(trace, ?, ?) FROM answers WHERE length(trace) > 0"
        return (piece for (piece,) in self._execute(query, [start + 1, length]))


@contextmanager
def open_journal(folder: Path | None) -> Iterator[RunJournal]:
    """The journal of a folder, for this process alone. Without a folder it is temporary."""
    file = folder / JOURNAL if folder else ""
    try:
        with closing(sqlite3.connect(file, timeout=0, isolation_level=None)) as connection:
            if folder and not _is_ours(connection):
                raise ScenarioError(f"{file} is not part of a study. Choose another folder.")
            connection.executescript(_SETUP)
            yield RunJournal(connection)
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith("SQLITE_BUSY"):
            raise ScenarioError(f"a study is running in {folder}. Choose another folder.") from None
        if code.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
            raise ScenarioError(f"{file} is damaged. Delete it, and start again.") from None
        raise OSError(f"the finished runs cannot be saved: {error}") from error


def _is_ours(connection: sqlite3.Connection) -> bool:
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    tables = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
    return {name for (name,) in tables} <= {"study", "answers"}
