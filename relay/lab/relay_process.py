"""The real daemon as a child process, watched from outside."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import tomli_w

from relay.lab.footprint import footprint
from settings.load import parse_settings

PATIENCE_S = 60
_SET_PARENT_DEATH_SIGNAL = 1
Line = dict[str, Any]


class RelayFailedError(Exception):
    """The text is the daemon's own last words."""


class RelayProcess:
    """`linesel run` as a child process, with settings made for it."""

    def __init__(
        self,
        data: dict[str, Any],
        folder: Path,
        on_line: Callable[[Line], None] = lambda _: None,
        real_time: bool = True,
    ) -> None:
        """Runs with these settings, which are written to `folder`, and keeps its journal and records there."""
        data = data | {"station": data.get("station", {}) | {"storage": {"directory": str(folder)}}}
        text = tomli_w.dumps(data)
        self.settings = parse_settings(text)
        self.path = folder / "relay.toml"
        self.path.write_text(text, encoding="utf-8")
        self.log: list[Line] = []
        self._on_line = on_line
        self._options = ["--log-json", "--real-time" if real_time else "--no-real-time"]

    def __enter__(self) -> Self:
        prctl = ctypes.CDLL(None).prctl
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "relay", "run", *self._options, str(self.path)],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            preexec_fn=lambda: prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGTERM),  # never outlive the caller
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        try:
            self.wait_for("running")
        except BaseException:
            self.process.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(PATIENCE_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
        self._reader.join(PATIENCE_S)

    def lines(self, kind: str) -> list[Line]:
        """Those of a kind of event, or with this text."""
        return [line for line in self.log if kind in (line.get("kind"), line["event"])]

    def wait_for(self, kind: str) -> Line:
        until_s = time.monotonic() + PATIENCE_S
        while not (found := self.lines(kind)):
            if time.monotonic() > until_s or not self._reader.is_alive():
                last = " ".join(line["event"] for line in self.log[-3:])
                raise RelayFailedError(f"The relay never reported {kind!r}. {last}")
            time.sleep(0.01)
        return found[-1]

    @property
    def real_time(self) -> bool:
        """Protection has real-time priority."""
        return os.sched_getscheduler(self.process.pid) & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO

    def pids(self) -> list[int]:
        """The protection process first."""
        pid = self.process.pid
        return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]

    def rss_mb(self) -> float:
        """Of both processes; what they share counts twice."""
        return footprint(*self.pids()[:2])["rss_mb"]

    def cpu_s(self) -> float:
        """Of the protection process."""
        return int(Path(f"/proc/{self.process.pid}/schedstat").read_text().split()[0]) / 1e9

    def _read(self) -> None:
        assert self.process.stderr
        with self.process.stderr as lines:
            for raw in lines:
                text = raw.decode(errors="replace").strip()
                line = {"event": text}
                with suppress(ValueError):
                    line = json.loads(text) if text.startswith("{") else line
                self.log.append(line)
                self._on_line(line)
