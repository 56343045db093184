"""The IEC 60870-5-104 server: gives each connection a `Reporter` and its `Requests`."""

import asyncio
import time

import structlog

from protocols.iec104 import server
from protocols.iec104.link import Link
from protocols.iec104.selections import Selections
from relay.service.station.gate import Gate
from relay.service.station.iec104_bookmarks import Bookmarks
from relay.service.station.iec104_points import points
from relay.service.station.iec104_reporter import Reporter
from relay.service.station.iec104_requests import Requests
from relay.service.station.iec104_values import present
from relay.service.station.peer import Peer
from relay.service.station.process_image import ProcessImage

STORE_EVERY_S = 0.5
_log = structlog.get_logger()


class Iec104Service:
    """Its connections read the image and the journal by themselves, each at its own master's pace."""

    def __init__(self, image: ProcessImage) -> None:
        settings = image.settings.station.iec104
        assert settings
        self._image = image
        self._points = points(image.settings)
        self._addresses = {point.ioa: point for point in self._points.values()}
        self._selections = Selections(settings.select_timeout_s)
        self._bookmarks = Bookmarks(
            image.directory
        )  # first: events are buffered even while the port is taken
        self._store_s = 0.0
        self._crowd = server.Crowd()
        self._gate = Gate(image, "iec104", settings.control_from)
        self._server = server.Server(self._gate.inner, self._attend)
        try:
            self._gate.open()
        except Exception:
            self._server.close()
            raise

    def refresh(self) -> None:
        if time.monotonic() >= self._store_s:
            self._store_s = time.monotonic() + STORE_EVERY_S
            self._bookmarks.store()

    def ask(self, address: str, timeout_s: float) -> None:
        present(self._image, self._points)  # names the cause, where a master only loses its connection
        with self._gate.asking(timeout_s) as source:
            server.probe(self._gate.target, timeout_s, source)

    def close(self) -> None:
        self._gate.close()
        self._server.close()
        self._bookmarks.store()

    async def _attend(self, link: Link) -> None:
        if peer := self._gate.admit(link.source):
            with self._crowd.joined(link, peer.name):
                await self._serve(link, peer)

    async def _serve(self, link: Link, peer: Peer) -> None:
        reporter = Reporter(link, peer.name, self._image, self._points, self._bookmarks)
        requests = Requests(link, peer, self._image, self._addresses, self._selections, reporter)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(requests.run())
                while True:
                    await link.next_switch(started=True)
                    reporting = tasks.create_task(reporter.run())
                    await link.next_switch(started=False)
                    reporting.cancel()
        except* ConnectionError:
            pass
        except* Exception as failures:
            _log.error("a master's connection has failed", who=peer.name, cause=repr(failures.exceptions[0]))
