"""Answers one master's requests, in the order in which they come."""

import asyncio
import time
from collections.abc import Mapping
from dataclasses import replace

import structlog

from protocols.iec104 import asdu
from protocols.iec104.asdu import Cause, Request, Subject
from protocols.iec104.link import Link
from protocols.iec104.selections import Selections
from relay.service.station.iec104_points import Point
from relay.service.station.iec104_reporter import Reporter
from relay.service.station.peer import Peer
from relay.service.station.process_image import ProcessImage

_ON_AND_OFF = (Cause.ACTIVATION, Cause.DEACTIVATION)
_CAUSES: dict[int, tuple[Cause, ...]] = {
    asdu.INTERROGATION: _ON_AND_OFF,
    asdu.READ: (Cause.REQUEST,),
    asdu.CLOCK_SYNC: (Cause.ACTIVATION,),
    asdu.TEST: (Cause.ACTIVATION,),
} | dict.fromkeys(asdu.COMMANDS, _ON_AND_OFF)
"""The types that are served, and the causes with which each may come."""
_MAY_BE_BROADCAST = (asdu.INTERROGATION, asdu.CLOCK_SYNC)
_log = structlog.get_logger()


class Requests:
    """Of one connection, in the server's event loop."""

    def __init__(
        self,
        link: Link,
        peer: Peer,
        image: ProcessImage,
        points: Mapping[int, Point],
        selections: Selections,
        reporter: Reporter,
    ) -> None:
        """`points`: by address."""
        assert image.settings.station.iec104
        self._link, self._peer, self._image = link, peer, image
        self._points, self._selections, self._reporter = points, selections, reporter
        self._common_address = image.settings.station.iec104.common_address

    async def run(self) -> None:
        """Until the connection ends, which raises ConnectionError."""
        try:
            while True:
                await self._answer(await self._link.receive())
        finally:
            self._selections.release(self)

    async def _answer(self, request: Request) -> None:
        if request.common_address == asdu.BROADCAST and request.type in _MAY_BE_BROADCAST:
            request = request.to(self._common_address)
        if unknown := self._unknown(request):
            await self._link.send(request.answer(unknown, positive=False))
            return
        subject = request.subject()
        if request.cause == Cause.DEACTIVATION:  # an interrogation is not broken off
            cancelled = self._selections.cancel(self, subject.ioa)
            await self._link.send(request.answer(Cause.DEACTIVATION_CONFIRMATION, cancelled))
        elif request.type in asdu.COMMANDS:
            await self._command(request, subject)
        elif request.type == asdu.READ:
            await self._reporter.read(self._points[subject.ioa], request)
        elif request.type == asdu.INTERROGATION:
            if subject.value != asdu.STATION_QUALIFIER or not self._reporter.interrogate(request):
                await self._link.send(request.answer(Cause.CONFIRMATION, positive=False))
        else:  # The host's clock is kept by NTP or PTP, so a master is told that it has not set it.
            await self._link.send(request.answer(Cause.CONFIRMATION, positive=request.type == asdu.TEST))

    def _unknown(self, request: Request) -> Cause | None:
        if request.type not in _CAUSES:
            return Cause.UNKNOWN_TYPE
        if request.cause not in _CAUSES[request.type]:
            return Cause.UNKNOWN_CAUSE
        if request.common_address != self._common_address:
            return Cause.UNKNOWN_COMMON_ADDRESS
        ioa = request.subject().ioa
        point = self._points.get(ioa)
        if request.type in asdu.COMMANDS:
            known = point is not None and point.type == asdu.COMMANDS[request.type]
        elif request.type == asdu.READ:
            known = point is not None and not point.commands
        else:
            known = ioa == 0
        return None if known else Cause.UNKNOWN_ADDRESS

    async def _command(self, request: Request, subject: Subject) -> None:
        point = self._points[subject.ioa]
        command = point.commands.get(subject.value)
        if command is None:
            self._selections.release(self)
            _log.warning(
                "refused", command=point.name, who=self._peer.name, reason=f"it has no value {subject.value}"
            )
            accepted = False
        elif (obstacle := self._obstacle(request, subject)) or not subject.select:
            # A barred peer's command is only journalled.
            peer = replace(self._peer, barred=obstacle)
            accepted = await asyncio.to_thread(self._image.control, command, peer) is None
        else:
            accepted = True
        await self._link.send(request.answer(Cause.CONFIRMATION, accepted))
        if accepted and not subject.select:
            await self._link.send(request.answer(Cause.TERMINATION))

    def _obstacle(self, request: Request, subject: Subject) -> str | None:
        """Takes the step of select before operate, unless something forbids the command as such."""
        if forbidden := self._peer.barred or ("its test bit is set" if request.test else None):
            self._selections.release(self)
            return forbidden
        step = self._selections.select if subject.select else self._selections.use
        return step(self, subject.ioa, subject.value, time.monotonic())
