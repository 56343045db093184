"""Keeps the verdicts of a folder up to date."""

import threading
import time
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from protocols.comtrade.writer import write_whole
from relay.offline.analysis.draft import bay_file_text
from relay.offline.analysis.run import Analyser, Findings
from relay.offline.merge.gather import MergeError
from relay.offline.merge.output import is_edited, sealed
from relay.offline.workbench.fetching import fetch
from relay.offline.workbench.files import Watcher
from relay.offline.workbench.store import Store, StoreError
from settings.bays import BayFile, load_bays
from settings.load import SettingsError

BAY_FILE = "bays.toml"
SCAN_S = 1
PAUSE_S = 0.5  # between two records from one relay


@dataclass(frozen=True, slots=True)
class State:
    """What the page shows. It is replaced whole, so that no request sees half of a change."""

    findings: Findings = field(default_factory=Findings)
    bay_file: BayFile = field(default_factory=BayFile)
    waiting: tuple[str, ...] = ()
    busy: str = "Looking at the folder"
    problem: str = ""


class Workbench:
    """`refresh` and `visit` each belong to one thread. Everything else only reads."""

    def __init__(
        self, folder: Path, reports: Path, bay_path: Path | None = None, encoding: str | None = None
    ) -> None:
        self.folder, self.reports, self.bay_path = folder, reports, bay_path or folder / BAY_FILE
        self.store = Store(folder)
        self.state = State()
        self.visits: dict[str, str] = {}
        """By bay, how the last visit went."""
        self.stopping = threading.Event()
        self._watcher, self._analyser = Watcher(folder), Analyser(reports, encoding, share_script=True)
        self._analysed: object = None

    def refresh(self, now_s: float) -> None:
        """Analyses the folder if it, or the bay file, has changed."""
        ready = self._watcher.scan(now_s)
        self.state = replace(self.state, waiting=tuple(self._watcher.waiting))
        try:
            is_users = is_edited(self.bay_path)
            bay_file = load_bays(self.bay_path) if is_users else BayFile()
            if (ready, bay_file) != self._analysed:
                self.state = replace(self.state, bay_file=bay_file)
                findings = self._analyser.run(ready, bay_file, self._progress)
                self.state, self._analysed = replace(self.state, findings=findings), (ready, bay_file)
                if findings.outcomes and not is_edited(self.bay_path):
                    write_whole(
                        self.bay_path, sealed(bay_file_text(findings.outcomes).encode(errors="replace"))
                    )
            problem = ""
        except (SettingsError, MergeError, OSError) as error:
            problem = f"The verdicts are not being updated. {error}"
        self.state = replace(self.state, busy="", problem=problem)

    def _progress(self, done: int, total: int) -> None:
        if self.stopping.is_set():
            raise InterruptedError("The workbench is stopping.")
        self.state = replace(self.state, busy=f"Analysed {done} of {total} records")

    def visit(self, pause_s: float = PAUSE_S) -> None:
        """Each bay with an address, one after the other."""
        for bay in (bay for bay in self.state.bay_file.bay if bay.address and not self.stopping.is_set()):
            try:
                outcome = fetch(bay, self.folder, self.store, lambda: self.stopping.wait(pause_s))
            except ImportError:
                outcome = "fetching needs pyiec61850-ng, which is not installed"
            except (OSError, StoreError) as error:
                outcome = str(getattr(error, "strerror", None) or error)
            self.visits = self.visits | {bay.name: f"{datetime.now():%H:%M:%S}: {outcome}"}

    def keep_refreshing(self) -> None:
        while not self.stopping.is_set():
            try:
                self.refresh(time.monotonic())
            except Exception as error:  # a thread that ended would leave old verdicts looking current
                self.state = replace(self.state, busy="", problem=f"The analysis failed with {error!r}.")
            self.stopping.wait(SCAN_S)

    def keep_visiting(self, every_s: float) -> None:
        visited, due_s = None, 0.0
        while not self.stopping.wait(SCAN_S):
            addresses = [(bay.address, bay.port) for bay in self.state.bay_file.bay]
            if addresses != visited or time.monotonic() >= due_s:
                self.visit()
                visited, due_s = addresses, time.monotonic() + every_s
