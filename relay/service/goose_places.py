"""Which feeder has which place in the trip GOOSE under each confRev.

A bay is bound to a place under a confRev, and knows no names. So once a confRev has been sent its places are
fixed, also across a restart. They are kept as JSON in the storage folder.
"""

from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from protocols.comtrade.writer import write_whole
from relay.core.knowledge.fingerprints import Fingerprint, feeder_fingerprints, renamings
from settings.model import Settings

FILE = "trip-goose-places.json"
KEPT_REVISIONS = 32

_Revisions = dict[str, dict[str, Fingerprint]]
"""By control block and confRev, the feeders in their order."""
_STORED = TypeAdapter(_Revisions)


class GoosePlaces:
    """The places that this relay has sent."""

    def __init__(self, directory: Path) -> None:
        self.problem: str | None = None
        """Why the places cannot be checked across a restart."""
        self._revisions: _Revisions = {}
        self._stored_in: Path | None = None
        try:
            self._revisions, self._stored_in = (
                _STORED.validate_json((directory / FILE).read_bytes()),
                directory,
            )
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValidationError):
            self.problem = (
                f"{directory / FILE} cannot be read, so the feeders' places are taken as they are set"
            )

    def moved(self, settings: Settings) -> list[str]:
        """The feeders whose trip or close these settings would send at another place than before."""
        if (key := _revision(settings)) is None or key not in self._revisions:
            return []
        sent, now = self._revisions[key], feeder_fingerprints(settings)
        if len(sent) != len(now):  # the closes follow the last trip
            return list(now)
        renamed = renamings(sent, now)
        return [name for name, before in zip(now, sent, strict=True) if name != renamed.get(before, before)]

    def check(self, settings: Settings) -> None:
        """Raises ValueError with a sentence if a place would move."""
        if moved := self.moved(settings):
            raise ValueError(
                f"{', '.join(moved)} would change places in the trip GOOSE under a confRev that has been sent. Keep "
                "the feeders and their order, or raise process_bus.trip_goose.conf_rev and bind the bays anew."
            )

    def remember(self, settings: Settings, directory: Path) -> None:
        """Unless they move a place. The file is written only when something has changed."""
        if (key := _revision(settings)) is None or self.moved(settings):
            return
        now = feeder_fingerprints(settings)
        if (self._revisions.get(key), self._stored_in) == (now, directory):
            return
        others = [(revision, places) for revision, places in self._revisions.items() if revision != key]
        self._revisions = dict([*others, (key, now)][-KEPT_REVISIONS:])
        try:
            write_whole(directory / FILE, _STORED.dump_json(self._revisions, indent=1))
            self._stored_in = directory
        except OSError as error:
            self.problem = f"{directory / FILE} cannot be written ({error.strerror})"


def _revision(settings: Settings) -> str | None:
    goose = settings.process_bus.trip_goose if settings.process_bus else None
    return f"{goose.gocb_ref} {goose.conf_rev}" if goose else None
