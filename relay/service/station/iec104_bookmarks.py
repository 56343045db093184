"""How far each master has acknowledged the journal, kept as JSON in the storage folder.

A bookmark that is behind costs repeated events, and never a lost one. So it is stored at leisure.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path

import structlog
from pydantic import TypeAdapter, ValidationError

from protocols.comtrade.writer import write_whole
from relay.service.station import iec104_journal, storage
from relay.service.station.iec104_journal import Place
from relay.service.station.iec104_values import AlarmKey, Values

FILE = "iec104-masters.json"
KEPT_MASTERS = 16
_log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Bookmark:
    """What a master has been told."""

    place: Place | None = None
    """The last event; None before the journal's first."""
    values: Values = field(default_factory=dict)
    """Of the indications, as far as they are known."""
    alarms: frozenset[AlarmKey] = frozenset()
    """Those that stood then, since several share a point."""


@dataclass(frozen=True, slots=True)
class _Stored:
    origin: Place | None
    """Where the journal ended when the server was first set up. A master that is not known begins there."""
    masters: dict[str, Bookmark]


_FORM = TypeAdapter(_Stored)


class Bookmarks:
    """One thread may `keep` while another `store`s."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / FILE
        self._on_disk: _Stored | None = None
        self._failing = False
        try:
            self._latest = self._on_disk = _FORM.validate_json(self._path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            self._latest = _Stored(iec104_journal.last_place(directory / storage.JOURNAL), {})
        except (OSError, ValidationError):
            _log.warning(f"{self._path} cannot be read, so each master is sent the whole journal again.")
            self._latest = _Stored(None, {})
        self.store()

    def of(self, master: str) -> Bookmark:
        return self._latest.masters.get(master) or Bookmark(self._latest.origin)

    def keep(self, master: str, bookmark: Bookmark) -> None:
        others = [(name, other) for name, other in self._latest.masters.items() if name != master]
        self._latest = replace(self._latest, masters=dict([*others, (master, bookmark)][-KEPT_MASTERS:]))

    def store(self) -> None:
        """Only if something has changed, or the file has gone."""
        latest = self._latest
        try:
            if latest is not self._on_disk or not self._path.exists():
                write_whole(self._path, _FORM.dump_json(latest))
        except OSError as error:
            if not self._failing:
                _log.warning(f"{self._path} cannot be written: {error.strerror}.")
            self._failing = True
        else:
            self._on_disk, self._failing = latest, False
