"""What the station's servers show: the latest snapshot, and the station process's own alarms."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from relay.core.events import Alarm
from relay.service.messages import Command, Snapshot
from relay.service.station.peer import Peer
from settings.model import Settings

STALE_AFTER_S = 2.0


@dataclass(slots=True)
class ProcessImage:
    """The relay's latest condition, from which MMS, Modbus and the web page all answer.

    Written by the main thread alone, a whole value at a time, so the servers' threads need no lock.
    """

    settings: Settings
    directory: Path
    control: Callable[[Command, Peer], str | None] = lambda command, peer: "this relay takes no commands"
    """`CommandDesk.control`: None once the command is in force and stored, or else why not. It may take seconds."""
    snapshot: Snapshot | None = None
    heard_s: float = float("-inf")
    own_alarms: tuple[Alarm, ...] = ()
    server_problems: tuple[str, ...] = ()
    """A sentence for each server that does not answer."""
    counts: Counter[str] = field(default_factory=Counter)
    """Events since the station process began, by kind."""
    records_made: int = 0
    turned_away: Callable[[Peer, str], None] = lambda peer, why: None
    """Journals that a client was not let in, and why."""

    @property
    def stale(self) -> bool:
        return time.monotonic() - self.heard_s > STALE_AFTER_S

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        return (self.snapshot.alarms if self.snapshot else ()) + self.own_alarms

    @property
    def impaired(self) -> bool:
        """Some feeder is not protected as it is set to be."""
        return bool(self.impairments)

    @property
    def impairments(self) -> list[str]:
        """The causes of that, a sentence each."""
        snapshot = self.snapshot
        if snapshot is None or self.stale:
            return ["The protection process is silent."]
        alarms = [*snapshot.status.blocking, *(a for a in snapshot.alarms if a.code.startswith(_IMPAIRING))]
        causes = [alarm.text for alarm in alarms] + [
            f"The {stream.kind.upper()} stream {stream.name} is not usable: {stream.problem.replace('_', ' ')}."
            for stream in snapshot.streams
            if not stream.ok
        ]
        return list(dict.fromkeys(causes))


_IMPAIRING = ("remote_io", "trip_goose_", "commands_lost")  # beside the core's own


class Server(Protocol):
    """Made with the image; raises OSError if it cannot listen."""

    def refresh(self) -> None:
        """The image has changed."""

    def ask(self, address: str, timeout_s: float) -> None:
        """Read from it as a client does, and raise if that fails. Called in another thread."""

    def close(self) -> None: ...
