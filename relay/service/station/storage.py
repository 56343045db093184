"""Where the journal and the records are kept, and the lock that gives them to one relay."""

import fcntl
import os
from pathlib import Path

from settings.station import Storage

SERVICE_DIRECTORY = Path("/var/lib/linesel")
JOURNAL = "journal.sqlite"
RECORDS = Path("files/COMTRADE")  # IEC 61850 clients see "files" as the root, and look in COMTRADE


def directory(storage: Storage) -> Path:
    if named := storage.directory or os.environ.get("STATE_DIRECTORY", "").split(":")[0]:
        return Path(named).expanduser().absolute()
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "linesel"


def candidates(storage: Storage) -> list[Path]:
    """Where a command may find them: the service's directory is not in a user's environment."""
    return [directory(storage), *[SERVICE_DIRECTORY] * (storage.directory is None)]


class StorageInUseError(Exception):
    """The text names the directory."""


class StorageLock:
    """Held by the protection process. The kernel lets go of it however that process ends."""

    def __init__(self) -> None:
        self._descriptor: int | None = None

    def hold(self, storage: Storage) -> None:
        """Take this directory in place of the one held so far, or raise StorageInUseError and keep that one."""
        path = directory(storage)
        try:
            path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)  # a lock file could be deleted
        except OSError:
            self.release()
            return  # a broken disk must not stop protection; the station process alarms it
        if self._descriptor is not None and os.path.sameopenfile(descriptor, self._descriptor):
            os.close(descriptor)
            return
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise StorageInUseError(
                f"Another linesel is running with the storage directory {path}. "
                "Stop it, or give this one its own station.storage.directory."
            ) from None
        except OSError:
            pass  # this file system has no locks
        self.release()
        self._descriptor = descriptor

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = None
