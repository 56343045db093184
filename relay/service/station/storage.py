"""Where the journal and the records are kept."""

import os
from pathlib import Path

from settings.station import Storage

JOURNAL = "journal.sqlite"
RECORDS = "COMTRADE"  # the folder that IEC 61850 clients look in


def directory(storage: Storage) -> Path:
    if named := storage.directory or os.environ.get("STATE_DIRECTORY", "").split(":")[0]:
        return Path(named).expanduser().absolute()
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "linesel"
