"""What the workbench must not lose: the crew's findings, and which remote files it has fetched."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

FILE = "workbench.sqlite"
VERSION = 1
_TABLES = (
    """CREATE TABLE finding (
        id INTEGER PRIMARY KEY, entered TEXT NOT NULL, records TEXT NOT NULL, event_time TEXT NOT NULL,
        verdict TEXT NOT NULL, places TEXT NOT NULL, note TEXT NOT NULL)""",
    "CREATE TABLE fetched (bay TEXT NOT NULL, listing TEXT NOT NULL, PRIMARY KEY (bay, listing))",
)


class StoreError(Exception):
    """The text names the file and the cause."""


@dataclass(frozen=True, slots=True)
class Finding:
    """One entry by the engineer. A later one for the same event replaces it, and both stay stored."""

    entered: str
    records: tuple[str, ...]
    """The keys of the event's records. Any one of them finds the event again after a revision."""
    event_time: str
    verdict: str
    """As it stood when this was entered."""
    places: tuple[str, ...]
    """Empty if nothing is known yet."""
    note: str


class Store:
    """Each call is one transaction, and is on the disk when it returns."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE
        with self._transaction() as database:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > VERSION:
                raise StoreError(f"{self._path} has version {version}, which needs a newer linesel.")
            if version == 0:
                database.execute("BEGIN IMMEDIATE")
                for table in _TABLES:
                    database.execute(table)
                database.execute(f"PRAGMA user_version = {VERSION}")

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self._path)) as database:
                database.execute("PRAGMA synchronous = EXTRA")
                with database:
                    yield database
        except sqlite3.Error as error:
            raise StoreError(f"{self._path} cannot be used: {error}.") from None

    def enter(
        self, records: Sequence[str], event_time: str, verdict: str, places: Sequence[str], note: str
    ) -> None:
        entered = datetime.now(UTC).isoformat(timespec="seconds")
        with self._transaction() as database:
            database.execute(
                "INSERT INTO finding VALUES (NULL, ?, ?, ?, ?, ?, ?)",
                (entered, json.dumps(records), event_time, verdict, json.dumps(places), note),
            )

    def findings(self) -> list[Finding]:
        """Oldest first."""
        with self._transaction() as database:
            rows = database.execute("SELECT * FROM finding ORDER BY id").fetchall()
        return [
            Finding(entered, tuple(json.loads(records)), time, verdict, tuple(json.loads(places)), note)
            for _, entered, records, time, verdict, places, note in rows
        ]

    def fetched(self, bay: str) -> set[str]:
        with self._transaction() as database:
            return {row[0] for row in database.execute("SELECT listing FROM fetched WHERE bay = ?", (bay,))}

    def note_fetched(self, bay: str, listing: str) -> None:
        with self._transaction() as database:
            database.execute("INSERT OR IGNORE INTO fetched VALUES (?, ?)", (bay, listing))
