"""Reads the journal onwards from a place, which is how events are buffered for a master."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

ROWS_A_READ = 200
# One statement, so that pruning cannot come between finding the place and reading on from it.
_AFTER = """
WITH place(id) AS (SELECT (SELECT id FROM events WHERE run = ? AND number = ?))
SELECT run, number, wall_s, data, (SELECT id FROM place) IS NULL, id FROM events
WHERE id > coalesce((SELECT id FROM place), 0) ORDER BY id LIMIT ?
"""


class Place(NamedTuple):
    """Names one event for good. A row's id would not: a journal that is begun again counts from 1."""

    run: str
    number: int


class Row(NamedTuple):
    """One event of the journal."""

    place: Place
    wall_s: float
    data: str
    after_gap: bool = False
    """Events may be missing before it."""


def rows_after(path: Path, place: Place | None) -> list[Row]:
    """The next few. If the place has gone, by pruning or with its journal, every row that is left is newer."""
    found = _query(path, _AFTER, *(place or (None, None)), ROWS_A_READ)
    rows = [Row(Place(run, number), wall_s, data) for run, number, wall_s, data, *_ in found]
    if rows:
        *_, place_gone, first_id = found[0]
        rows[0] = rows[0]._replace(after_gap=bool(place_gone) if place else first_id > 1)
    return rows


def last_place(path: Path) -> Place | None:
    found = _query(path, "SELECT run, number FROM events ORDER BY id DESC LIMIT 1")
    return Place(*found[0]) if found else None


def _query(path: Path, statement: str, *arguments: object) -> list[Any]:
    """Opened each time, since the file may have been replaced. Its writer alarms one that is missing or damaged."""
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            return database.execute(statement, arguments).fetchall()
    except sqlite3.Error:
        return []
