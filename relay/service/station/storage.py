"""Where the journal and the records are kept."""

import os
from pathlib import Path

from settings.station import Storage

JOURNAL = "journal.sqlite"
RECORDS = Path("files/COMTRADE")  # IEC 61850 clients see "files" as the root, and look in COMTRADE


def directory(storage: Storage) -> Path:
    if named := storage.directory or os.environ.get("STATE_DIRECTORY", "").split(":")[0]:
        return Path(named).expanduser().absolute()
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "linesel"
