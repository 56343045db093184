"""What stands in for the station process: it keeps what it is told, and passes on the operator's commands."""

from collections.abc import Callable
from dataclasses import replace

from relay.core.block import Block
from relay.core.events import Event
from relay.core.knowledge import StationKnowledge
from relay.lab.sequences.settings_file import plant_name
from relay.service.command_store import CommandStore
from relay.service.messages import Command, Reset, SetStrap, Snapshot, StandingCommands
from settings.model import Settings

EPOCH_S = 1.8e9
"""The wall clock as a sequence begins."""
_SPOILED = b'{"version": 1, "comm'


class CommandFile:
    """The file of the standing commands, in memory."""

    def __init__(self) -> None:
        self._content: bytes | None = None

    @property
    def is_spoiled(self) -> bool:
        return self._content == _SPOILED

    def spoil(self) -> None:
        self._content = _SPOILED

    def read(self) -> bytes | None:
        return self._content

    def write(self, content: bytes) -> None:
        self._content = content

    def set_aside(self) -> None:
        """Nobody would look at it."""


class SimulatedStation:
    """It outlives the daemon. A command counts as confirmed from the moment that the daemon takes it."""

    def __init__(self, delivered: Callable[[Command], None]) -> None:
        self.problem: str | None = None
        self.settings: Settings | None = None
        self.events: list[tuple[float, Event]] = []
        """Each with its time in the sequence."""
        self.snapshots: list[Snapshot] = []
        self.command_file = CommandFile()
        self._commands: list[Command] = []
        self._delivered = delivered
        self._kept: StandingCommands | None = None
        self._confirming = False

    def command(self, command: Command) -> None:
        """A feeder goes by the plant's name for it."""
        self._commands.append(command)

    def restart(self, settings: Settings, rate_hz: float, step_samples: int) -> None:
        self.settings, self._kept = settings, None

    def samples(self, block: Block) -> None:
        """No record is made."""

    def event(self, event: Event, wall_s: float, sent: bool, knowledge: StationKnowledge | None) -> None:
        self.events.append((wall_s - EPOCH_S, event))

    def snapshot(self, snapshot: Snapshot) -> None:
        self.snapshots.append(snapshot)
        if self._confirming or snapshot.standing != self._kept:
            store = CommandStore(self.command_file)
            (store.write if self._confirming else store.keep)(snapshot.standing)
            self._kept, self._confirming = snapshot.standing, False

    def poll(self, now_s: float) -> list[Command]:
        commands, self._commands = self._commands, []
        for command in commands:
            self._delivered(command)
            self._confirming |= not isinstance(command, Reset)
        return list(map(self._as_named, commands))

    def close(self) -> None:
        """What it was told stays."""

    def _as_named(self, command: Command) -> Command:
        if not (isinstance(command, SetStrap) and self.settings):
            return command
        names = {plant_name(feeder.name): feeder.name for feeder in self.settings.feeders}
        return replace(command, feeder=names[command.feeder])
