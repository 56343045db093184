"""The read-only web server: live page, health, metrics, records and their reports."""

import errno
import json
import mimetypes
import subprocess
import sys
import tempfile
import threading
from contextlib import closing
from dataclasses import asdict, replace
from http import HTTPStatus
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socketserver import TCPServer
from typing import Any

from relay.core import alarm_codes
from relay.core.knowledge import StationKnowledge
from relay.service.station import disturbances, journal, metrics, storage
from relay.service.station.process_image import ProcessImage
from relay.service.station.recorder import is_record_file
from relay.station_picture.arming import output_obstacles
from relay.station_picture.picture import as_tables, station_picture

READ_EVENTS = 400
SHOWN_EVENTS = 40
SHOWN_GROUPS = 12
REPORT_TIMEOUT_S = 120
_PAGE = Path(__file__).parent / "page"
_ASSETS = {"/": "index.html", "/live.js": "live.js", "/live.css": "live.css"}
_ASKED = ("/", "/api/status", "/metrics", "/healthz")
_MODE_OFF = "The relay's mode is off: it selects nothing."
_TEXT = "text/plain; charset=utf-8"
_Answer = tuple[HTTPStatus, str, bytes]


class WebPage(ThreadingHTTPServer):
    """Answers each request from the process image and the storage. It changes nothing."""

    def __init__(self, image: ProcessImage) -> None:
        listener = image.settings.station.web
        assert listener
        self._image = image
        self._reporting = threading.Lock()
        self._journal: list[dict[str, Any]] = []
        super().__init__((listener.address, listener.port), _Handler)
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own looks up a host name, which can hang in a substation

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that went away is no error of ours
            super().handle_error(request, client_address)

    def refresh(self) -> None:
        """Each request reads the image itself."""

    def ask(self, address: str, timeout_s: float) -> None:
        for path in _ASKED:
            with closing(HTTPConnection(address, self.server_address[1], timeout_s)) as connection:
                connection.request("GET", path)
                response = connection.getresponse()
                text = response.read().decode(errors="replace")
            if response.status not in (HTTPStatus.OK, HTTPStatus.SERVICE_UNAVAILABLE):
                raise OSError(errno.EPROTO, f"{path} gives status {response.status}, {text}")

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def answer(self, path: str) -> _Answer:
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
            return HTTPStatus.OK, "application/octet-stream", file.read_bytes()
        if folder == "reports" and is_record_file(f"{name}.cfg") and (file := self._record(name)).exists():
            return self._report(file)
        return HTTPStatus.NOT_FOUND, _TEXT, b"There is no such page or record.\n"

    def _record(self, name: str) -> Path:
        return self._image.directory / storage.RECORDS / f"{name}.cfg"

    def _files(self, record: str | None) -> list[str]:
        """The suffixes of those of a record's files that a replay needs."""
        kinds = ("cfg", "dat", "toml", "knowledge")
        return [kind for kind in kinds if record and self._record(record).with_suffix(f".{kind}").exists()]

    def _blocking(self) -> list[str]:
        """All that keeps the relay from selecting or tripping as it is set to."""
        snapshot = self._image.snapshot
        off = snapshot is not None and snapshot.mode == "off"
        return self._image.impairments + [_MODE_OFF] * off

    def _health(self) -> _Answer:
        blocking, silent_servers = self._blocking(), self._image.server_problems
        if not (blocking or silent_servers):
            return HTTPStatus.OK, _TEXT, b"ok\n"
        others = [] if self._image.stale else [alarm.text for alarm in self._image.alarms]
        lines = dict.fromkeys(
            ["impaired" if blocking else "warning", *blocking, *silent_servers, *others, ""]
        )
        return HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, "\n".join(lines).encode()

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
            "snapshot": snapshot and asdict(replace(snapshot, knowledge=None)),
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

    def _report(self, record: Path) -> _Answer:
        # One at a time and in a process of its own, so that the plotting library's memory is given back.
        with self._reporting, tempfile.TemporaryDirectory() as folder:
            output = Path(folder) / "report.html"
            command = [sys.executable, "-P", "-m", "relay", "report", str(record), "-o", str(output)]
            try:
                done = subprocess.run(command, capture_output=True, timeout=REPORT_TIMEOUT_S, check=False)
            except subprocess.TimeoutExpired:
                return HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, b"The report took too long.\n"
            if done.returncode:
                return HTTPStatus.INTERNAL_SERVER_ERROR, _TEXT, done.stderr
            return HTTPStatus.OK, "text/html; charset=utf-8", output.read_bytes()


class _Handler(BaseHTTPRequestHandler):
    server: WebPage
    timeout = 10
    server_version, sys_version = "linesel", ""

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        try:
            status, content_type, body = self.server.answer(path)
        except Exception as error:  # a traceback for each poll would drown the log
            cause = f"{type(error).__name__}: {error}\n"
            status, content_type, body = (
                HTTPStatus.INTERNAL_SERVER_ERROR,
                _TEXT,
                cause.encode(errors="replace"),
            )
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        if not path.startswith("/reports/"):  # a report carries its own
            self.send_header("Content-Security-Policy", "default-src 'self'; img-src data:")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """The page polls twice a second, which would drown the log."""
