"""The file in which the standing commands outlive the relay's processes.

It is JSON with a checksum, since one changed letter would move a strap to another feeder. The protection process
reads it as it starts, and the station process keeps it equal to what is in force.
"""

import json
import os
import zlib
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol

from pydantic import TypeAdapter

from protocols.comtrade.writer import write_whole
from relay.service import standing_commands
from relay.service.messages import StandingCommands
from settings.model import Settings

FILE = "commands.json"
FORMAT_VERSION = 1
LARGEST_BYTES = 1_000_000
_FORM = TypeAdapter(StandingCommands)


class UnreadableError(ValueError):
    """The text is the cause, as a clause."""


class StoreFile(Protocol):
    """The store's bytes. Each method may raise OSError."""

    def read(self) -> bytes | None:
        """None if there is no such file."""

    def write(self, content: bytes) -> None:
        """All of it or nothing, and past a power cut."""

    def set_aside(self) -> None:
        """Keep what is there from the next `write`."""


class DiskFile:
    """The `StoreFile` in a storage directory."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / FILE

    def read(self) -> bytes | None:
        with suppress(FileNotFoundError, NotADirectoryError), self._path.open("rb") as file:
            return file.read(LARGEST_BYTES)
        return None

    def write(self, content: bytes) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(self._path, content)
        folder = os.open(self._path.parent, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(folder)  # or a power cut could bring the old file back
        finally:
            os.close(folder)

    def set_aside(self) -> None:
        aside = self._path.with_name(f"{FILE}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S_%fZ}")
        try:
            aside.hardlink_to(self._path)  # a crash must not find the file gone, which means "no commands"
        except OSError:
            self._path.rename(aside)


class CommandStore:
    """Reads and writes the standing commands. A file that cannot be read is never overwritten."""

    def __init__(self, file: StoreFile) -> None:
        self._file = file

    def load(self) -> StandingCommands | None:
        """None if none have been stored. Raises UnreadableError."""
        try:
            content = self._file.read()
        except OSError as error:
            raise UnreadableError(f"{FILE}: {error.strerror}") from None
        return None if content is None else _decode(content)

    def recall(self, settings: Settings) -> StandingCommands:
        """What a relay with these settings starts under."""
        try:
            stored = self.load() or StandingCommands.none(settings.station.mode)
        except UnreadableError as error:
            return standing_commands.after_loss(str(error), settings)
        return standing_commands.under(stored, settings)

    def write(self, standing: StandingCommands) -> None:
        """Raises OSError."""
        try:
            self.load()
        except UnreadableError:
            self._file.set_aside()
        self._file.write(_encode(standing))

    def keep(self, standing: StandingCommands) -> None:
        """Write only if a restart would not otherwise come to the same. Raises OSError."""
        try:
            stored = self.load() or StandingCommands.none(standing.file_mode)
        except UnreadableError:
            if standing.lost:
                return  # until a command replaces it, the file can still be mended or restored
            stored = None
        if stored != standing:
            self.write(standing)


def _encode(standing: StandingCommands) -> bytes:
    commands = _FORM.dump_python(standing, mode="json")
    stored = {"version": FORMAT_VERSION, "commands": commands, "crc32": _checksum(commands)}
    return json.dumps(stored, indent=1).encode() + b"\n"


def _decode(content: bytes) -> StandingCommands:
    cause = "is damaged"
    with suppress(ValueError, RecursionError):
        match json.loads(content):
            case {"version": int(version)} if version > FORMAT_VERSION:
                cause = "is from a newer linesel"
            case {"version": 1, "commands": commands, "crc32": crc} if crc == _checksum(commands):
                return _FORM.validate_python(commands)
    raise UnreadableError(f"{FILE} {cause}")


def _checksum(commands: object) -> int:
    return zlib.crc32(json.dumps(commands, sort_keys=True).encode())
