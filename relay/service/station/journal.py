"""The event journal: one SQLite table, durable at each commit, bounded in length."""

import json
import sqlite3
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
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
_COLUMNS = ["id", "run", "number", "wall_s", "kind", "text", "record", "data"]
_COMPANIONS = ("-wal", "-shm")
DAMAGED_KEPT = 5
LONGEST_CHECK_S = 1.0  # the servers wait meanwhile; damage further into a huge journal shows when it is met
DETAIL_KINDS = ("Analysed", "StateChanged", "Released", "Assessed")


class JournalError(Exception):
    """The text names the file and the cause."""


class _DamagedError(sqlite3.DatabaseError):
    """SQLite opens the file, but it is not a whole journal."""


class Journal:
    """Writes the journal. One that is deleted or damaged is begun again, and `on_loss` is told why."""

    def __init__(self, path: Path, max_events: int, on_loss: Callable[[str], None]) -> None:
        self._path, self._max_events, self._on_loss = path, max_events, on_loss
        self._database: sqlite3.Connection | None = None
        self._left: tuple[int, ...] | None = None  # the files as we left them

    def append(self, run: str, entries: Sequence[tuple[Notice, str | None]]) -> None:
        """Store notices with their records' names, all or none. One that is already there is skipped.

        With no entries it only makes sure that the journal is still there and sound.
        """
        rows = [(run, *_row(notice, record)) for notice, record in entries]
        try:
            try:
                self._insert(rows)
            except sqlite3.DatabaseError as error:
                if not _is_damage(error):
                    raise
                self._set_aside(error)
                self._insert(rows)
        except (sqlite3.Error, OSError) as error:
            self.close()
            raise JournalError(f"{self._path} cannot be written: {error}") from None

    def close(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _insert(self, rows: list[tuple[Any, ...]]) -> None:
        # An open database goes on writing into a deleted file, and reading its own cache of a ruined one.
        if self._left and (found := _fingerprint(self._path)) != self._left:
            self.close()
            if not found:
                self._on_loss("The journal was deleted or emptied, and is begun again.")
                self._left = None
        self._database = self._database or self._open()
        if rows:
            with self._database as database:
                database.executemany(
                    "INSERT INTO events (run, number, wall_s, kind, text, record, data) "
                    "SELECT ?1, ?2, ?3, ?4, ?5, ?6, ?7 "
                    "WHERE NOT EXISTS (SELECT 1 FROM events WHERE run = ?1 AND number = ?2)",
                    rows,
                )
                database.execute(
                    "DELETE FROM events WHERE id <= (SELECT max(id) FROM events) - ?", (self._max_events,)
                )
        self._left = _fingerprint(self._path)

    def _open(self) -> sqlite3.Connection:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if not _fingerprint(self._path):
            for suffix in _COMPANIONS:  # of a deleted journal; a reader may still hold them
                Path(f"{self._path}{suffix}").unlink(missing_ok=True)
        database = sqlite3.connect(self._path)
        try:
            version = _version(database, self._path)
            _verify(database, version)
            database.execute("PRAGMA journal_mode = WAL")  # a reader never holds up a commit
            database.execute("PRAGMA synchronous = FULL")
            database.execute("PRAGMA cache_size = 64")  # pages; it works only at the journal's two ends
            if version == 0:
                database.executescript(_SCHEMA)
                # Until then the file itself is empty, and its loss could not be told from a fresh start.
                database.execute("PRAGMA wal_checkpoint")
        except BaseException:
            database.close()
            raise
        return database

    def _set_aside(self, cause: Exception) -> None:
        self.close()
        self._left = None
        aside = self._path.with_name(f"{self._path.name}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S_%fZ}")
        for suffix in (*_COMPANIONS, ""):
            with suppress(FileNotFoundError):
                Path(f"{self._path}{suffix}").rename(f"{aside}{suffix}")
        self._on_loss(f"The journal is damaged ({cause}). It is set aside as {aside.name}, and begun again.")
        for old in sorted(self._path.parent.glob(f"{self._path.name}.damaged-*Z"))[:-DAMAGED_KEPT]:
            for suffix in (*_COMPANIONS, ""):
                Path(f"{old}{suffix}").unlink(missing_ok=True)


def _fingerprint(path: Path) -> tuple[int, ...] | None:
    """What changes when anyone touches the journal or its log; None if it is gone or empty."""
    marks: list[int] = []
    for file in (path, Path(f"{path}-wal")):
        with suppress(FileNotFoundError):
            found = file.stat()
            marks += found.st_size, found.st_ino, found.st_mtime_ns
        if not marks or not marks[0]:
            return None
    return tuple(marks)


def _verify(database: sqlite3.Connection, version: int) -> None:
    columns = [row[1] for row in database.execute("PRAGMA table_info(events)")]
    if columns != (_COLUMNS if version else []):
        raise _DamagedError("its table of events is missing or altered")
    until_s = time.monotonic() + LONGEST_CHECK_S
    database.set_progress_handler(lambda: time.monotonic() > until_s, 10_000)
    try:
        if database.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            raise _DamagedError("it fails SQLite's integrity check")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_INTERRUPT:
            raise
    finally:
        database.set_progress_handler(None, 0)


def _is_damage(error: sqlite3.DatabaseError) -> bool:
    """A full disk, a missing permission or a lock is none: such a journal is sound, and is kept."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, _DamagedError) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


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
