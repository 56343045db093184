"""What the read-only web server shows: live page, health, metrics, records and their reports."""

import json
import mimetypes
import subprocess
import sys
import tempfile
import threading
from dataclasses import asdict, replace
from http import HTTPStatus
from pathlib import Path
from typing import Any

from relay.core import alarm_codes
from relay.core.knowledge import StationKnowledge
from relay.service.station import disturbances, journal, metrics, storage
from relay.service.station.gate import Gate
from relay.service.station.http_server import TEXT, Answer, HttpServer
from relay.service.station.process_image import ProcessImage
from relay.service.station.recorder import is_record_file
from relay.station_picture.arming import output_obstacles
from relay.station_picture.picture import as_tables, station_picture

READ_EVENTS = 400
SHOWN_EVENTS = 40
SHOWN_GROUPS = 12
REPORT_TIMEOUT_S = 120
MOST_REPORTS_WAITING = 8
_PAGE = Path(__file__).parent / "page"
_ASSETS = {"/": "index.html", "/live.js": "live.js", "/live.css": "live.css"}
_ASKED = ("/", "/api/status", "/metrics", "/healthz")
_MODE_OFF = "The relay's mode is off: it selects nothing."


class WebPage:
    """Answers each request from the process image and the storage. It changes nothing."""

    def __init__(self, image: ProcessImage) -> None:
        listener = image.settings.station.web
        assert listener
        self._image = image
        self._reporting = threading.Lock()
        self._journal: list[dict[str, Any]] = []
        self._waiting = threading.Semaphore(MOST_REPORTS_WAITING)
        self._server = HttpServer(Gate(image, "web"), listener.host_names, self.answer)

    def refresh(self) -> None:
        """Each request reads the image itself."""

    def ask(self, address: str, timeout_s: float) -> None:
        for path in _ASKED:
            self._server.ask(path, timeout_s)

    def close(self) -> None:
        self._server.close()

    def answer(self, path: str) -> Answer:
        image = self._image
        folder, _, name = path.removeprefix("/").partition("/")
        if path in _ASSETS:
            return (
                HTTPStatus.OK,
                f"{mimetypes.guess_type(_ASSETS[path])[0]}; charset=utf-8",
                (_PAGE / _ASSETS[path]).read_bytes(),
            )
        if path == "/api/status":
            return HTTPStatus.OK, "application/json", json.dumps(self._status()).encode()
        if path == "/api/station":
            return HTTPStatus.OK, "application/json", json.dumps(self._picture()).encode()
        if path == "/metrics":
            return HTTPStatus.OK, "text/plain; version=0.0.4; charset=utf-8", metrics.exposition(image)
        if path == "/healthz":
            return self._health()
        if (
            folder == "records"
            and is_record_file(name)
            and (file := image.directory / storage.RECORDS / name).exists()
        ):
            return HTTPStatus.OK, "application/octet-stream", file
        if folder == "reports" and is_record_file(f"{name}.cfg") and (file := self._record(name)).exists():
            return self._report_in_turn(file)
        return HTTPStatus.NOT_FOUND, TEXT, b"There is no such page or record.\n"

    def _record(self, name: str) -> Path:
        return self._image.directory / storage.RECORDS / f"{name}.cfg"

    def _files(self, record: str | None) -> list[str]:
        """The suffixes of those of a record's files that a replay needs."""
        kinds = ("cfg", "dat", "toml", "knowledge", "commands")
        return [kind for kind in kinds if record and self._record(record).with_suffix(f".{kind}").exists()]

    def _blocking(self) -> list[str]:
        """All that keeps the relay from selecting or tripping as it is set to."""
        snapshot = self._image.snapshot
        off = snapshot is not None and snapshot.mode == "off"
        return self._image.impairments + [_MODE_OFF] * off

    def _health(self) -> Answer:
        blocking, silent_servers = self._blocking(), self._image.server_problems
        if not (blocking or silent_servers):
            return HTTPStatus.OK, TEXT, b"ok\n"
        others = [] if self._image.stale else [alarm.text for alarm in self._image.alarms]
        lines = dict.fromkeys(
            ["impaired" if blocking else "warning", *blocking, *silent_servers, *others, ""]
        )
        return HTTPStatus.SERVICE_UNAVAILABLE, TEXT, "\n".join(lines).encode()

    def _events(self) -> list[dict[str, Any]]:
        """The journal's newest, with details. The page polls, so they are read again only after a new one."""
        path, events = self._image.directory / storage.JOURNAL, self._journal
        try:
            if journal.read(path, 1, details=True) != events[-1:]:
                events = self._journal = journal.read(path, READ_EVENTS, details=True)
        except journal.JournalError:
            return []  # nothing has happened yet, or the journal's alarm says what is wrong
        stored = {
            name for name in {event["record"] for event in events} if name and self._record(name).exists()
        }
        return [event if event["record"] in stored else event | {"record": None} for event in events]

    def _status(self) -> dict[str, Any]:
        image, snapshot, events = self._image, self._image.snapshot, self._events()
        status = snapshot.status if snapshot else None
        blinding = {_MODE_OFF, *(alarm.text for alarm in image.alarms if alarm.code in alarm_codes.BLINDING)}
        listed = [event for event in events if event["event"] not in journal.DETAIL_KINDS][-SHOWN_EVENTS:]
        return {
            "name": image.settings.station.ied_name,
            "station": image.settings.station.name,
            "stale": image.stale,
            "blocking": [{"text": text, "blind": text in blinding} for text in self._blocking()],
            "snapshot": snapshot
            and asdict(replace(snapshot, knowledge=None)) | {"operation": snapshot.operation.model_dump()},
            "alarms": [asdict(alarm) for alarm in image.alarms],
            "couplers": [
                {"name": coupler.name, "buses": coupler.buses} for coupler in image.settings.coupler
            ],
            "events": [
                {key: event[key] for key in ("id", "time", "event", "text", "record")}
                for event in listed[::-1]
            ],
            "disturbances": [
                group | {"files": self._files(group["record"])}
                for group in disturbances.grouped(events, status)[:SHOWN_GROUPS]
            ],
            "refusals": disturbances.standing_refusals(events, status),
        }

    def _picture(self) -> dict[str, Any]:
        settings, snapshot = self._image.settings, self._image.snapshot
        knowledge = (snapshot and snapshot.knowledge) or StationKnowledge()
        # A CT's defect is in the knowledge too, where it comes with its remedy.
        ct_alarms = {alarm.text for alarm in self._image.alarms if alarm.code in ("ct_reversed", "ct_dead")}
        standing = [text for text in self._blocking() if text not in ct_alarms]
        picture = station_picture(settings, knowledge, [*standing, *output_obstacles(settings)])
        return picture | {"shown": as_tables(picture)}

    def _report_in_turn(self, record: Path) -> Answer:
        if not self._waiting.acquire(blocking=False):
            return (
                HTTPStatus.SERVICE_UNAVAILABLE,
                TEXT,
                b"Too many reports are being made. Try again later.\n",
            )
        try:
            return self._report(record)
        finally:
            self._waiting.release()

    def _report(self, record: Path) -> Answer:
        # One at a time and in a process of its own, so that the plotting library's memory is given back.
        with self._reporting, tempfile.TemporaryDirectory() as folder:
            output = Path(folder) / "report.html"
            command = [sys.executable, "-P", "-m", "relay", "report", str(record), "-o", str(output)]
            try:
                done = subprocess.run(command, capture_output=True, timeout=REPORT_TIMEOUT_S, check=False)
            except subprocess.TimeoutExpired:
                return HTTPStatus.SERVICE_UNAVAILABLE, TEXT, b"The report took too long.\n"
            if done.returncode:
                return HTTPStatus.INTERNAL_SERVER_ERROR, TEXT, done.stderr
            return HTTPStatus.OK, "text/html; charset=utf-8", output.read_bytes()
