"""The event journal: one SQLite table, durable at each commit, bounded in length."""

import json
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from relay.core.events import Reclose, Trip
from relay.core.summary import describe
from relay.service.messages import Notice

FORMAT_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    run TEXT NOT NULL,
    number INTEGER NOT NULL,
    wall_s REAL NOT NULL,
    kind TEXT NOT NULL,
    text TEXT NOT NULL,
    record TEXT,
    data TEXT NOT NULL,
    UNIQUE (run, number)
);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
DETAIL_KINDS = ("Analysed", "StateChanged", "Released", "Assessed")


class JournalError(Exception):
    """The text names the file and the cause."""


class Journal:
    def __init__(self, path: Path, max_events: int) -> None:
        self._path, self._max_events = path, max_events
        self._database: sqlite3.Connection | None = None

    def append(self, run: str, entries: Sequence[tuple[Notice, str | None]]) -> None:
        """Store notices with their records' names, all or none. One that is already there is skipped."""
        try:
            self._database = self._database or self._open()
            with self._database as database:
                database.executemany(
                    "INSERT INTO events (run, number, wall_s, kind, text, record, data) "
                    "SELECT ?1, ?2, ?3, ?4, ?5, ?6, ?7 "
                    "WHERE NOT EXISTS (SELECT 1 FROM events WHERE run = ?1 AND number = ?2)",
                    [(run, *_row(notice, record)) for notice, record in entries],
                )
                database.execute(
                    "DELETE FROM events WHERE id <= (SELECT max(id) FROM events) - ?", (self._max_events,)
                )
        except (sqlite3.Error, OSError) as error:
            self.close()
            raise JournalError(f"{self._path} cannot be written: {error}") from None

    def close(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _open(self) -> sqlite3.Connection:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(self._path)
        try:
            version = _version(database, self._path)
            database.execute("PRAGMA journal_mode = WAL")  # a reader never holds up a commit
            database.execute("PRAGMA synchronous = FULL")
            if version == 0:
                database.executescript(_SCHEMA)
        except BaseException:
            database.close()
            raise
        return database


def _version(database: sqlite3.Connection, path: Path) -> int:
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT_VERSION:
        raise JournalError(f"{path} is of format {version}, from a newer linesel; it is left as it is")
    return version


def _row(notice: Notice, record: str | None) -> tuple[Any, ...]:
    data, text = notice.event.as_dict(), describe(notice.event)
    if isinstance(notice.event, Trip | Reclose):
        data["sent"] = notice.sent
        text += "" if notice.sent else " Not sent to the breaker."
    return notice.number, notice.wall_s, data["event"], text, record, json.dumps(data)


def read(path: Path, last: int, details: bool = False) -> list[dict[str, Any]]:
    """The newest events, oldest first. `details` adds the selectors' answers and the state changes."""
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            if _version(database, path) == 0:
                return []
            rows = database.execute(
                "SELECT id, wall_s, text, record, data FROM events "
                "WHERE ? OR kind NOT IN (SELECT value FROM json_each(?)) ORDER BY id DESC LIMIT ?",
                (details, json.dumps(DETAIL_KINDS), last),
            ).fetchall()
        return [
            json.loads(data) | {"id": id_, "time": _iso(wall_s), "text": text, "record": record}
            for id_, wall_s, text, record, data in reversed(rows)
        ]
    except (sqlite3.Error, ValueError) as error:
        raise JournalError(f"{path} cannot be read: {error}") from None


def _iso(wall_s: float) -> str:
    return datetime.fromtimestamp(wall_s, UTC).isoformat(timespec="milliseconds")
