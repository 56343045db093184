"""Keeps one master informed, from its STARTDT until its STOPDT.

Each round sends, in this order, so that an old value never follows a newer one:

1. The journal's events after the master's bookmark, each with its own time.
2. The answers to its interrogations.
3. Measurands that have left their deadband, and indications that have changed with no event to say so.

The bookmark moves only over what the master has acknowledged.
"""

import asyncio
import time
from collections import deque
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

from protocols.host_clock import clock_state
from protocols.iec104 import asdu
from protocols.iec104.asdu import Cause, Reading, Request, TimeTag
from protocols.iec104.link import Link
from relay.service.station import iec104_events, iec104_journal, storage
from relay.service.station.iec104_bookmarks import Bookmark, Bookmarks
from relay.service.station.iec104_points import MEASURAND, Point
from relay.service.station.iec104_values import AlarmKey, Values, present
from relay.service.station.process_image import ProcessImage

POLL_S = 0.1
COMPARE_EVERY_S = 0.5
UNEXPLAINED_S = 2.0  # an event reaches the journal well within this, and brings the exact time
FIRST_SNAPSHOT_S = 5.0
MOST_INTERROGATIONS = 8  # waiting at once


class Reporter:
    """Of one connection, in the server's event loop."""

    def __init__(
        self, link: Link, master: str, image: ProcessImage, points: Mapping[str, Point], bookmarks: Bookmarks
    ) -> None:
        assert image.settings.station.iec104
        self._link, self._master, self._image = link, master, image
        self._points, self._bookmarks, self._settings = points, bookmarks, image.settings.station.iec104
        self._told = Bookmark()
        self._unconfirmed: deque[tuple[list[asyncio.Future[bool]], Bookmark]] = deque()
        self._interrogations: list[Request] = []
        self._asked = asyncio.Event()
        self._measured: Values = {}
        self._differs_since_s: dict[Hashable, float] = {}

    def interrogate(self, request: Request) -> bool:
        """False if too many are waiting."""
        if room := len(self._interrogations) < MOST_INTERROGATIONS:
            self._interrogations.append(request)
            self._asked.set()
        return room

    async def read(self, point: Point, request: Request) -> None:
        values, _ = present(self._image, self._points)
        await self._send(
            self._reports([(point.name, values[point.name])], time.time(), Cause.REQUEST, request)
        )

    async def run(self) -> None:
        """Until it is cancelled. It begins at the bookmark, which another connection of this master may have moved."""
        self._told = self._bookmarks.of(self._master)
        self._unconfirmed.clear()
        self._differs_since_s.clear()
        began_s = compare_s = time.monotonic()
        while self._image.snapshot is None and time.monotonic() < began_s + FIRST_SNAPSHOT_S:
            await asyncio.sleep(POLL_S)  # or a master that is quick after a restart would find all invalid
        while True:
            self._asked.clear()
            await self._send_events()
            if self._interrogations:
                await self._answer(self._interrogations.pop(0))
                continue
            if time.monotonic() >= compare_s:
                compare_s = time.monotonic() + COMPARE_EVERY_S
                await self._compare()
            with suppress(TimeoutError):
                async with asyncio.timeout(POLL_S):
                    await self._asked.wait()

    async def _send_events(self) -> None:
        path = self._image.directory / storage.JOURNAL
        while rows := await asyncio.to_thread(iec104_journal.rows_after, path, self._told.place):
            for row in rows:
                told, changes = iec104_events.advance(self._told, row, self._image.settings, self._points)
                for explained in (*(name for name, _ in changes), *(told.alarms ^ self._told.alarms)):
                    self._differs_since_s.pop(explained, None)
                await self._tell(self._reports(changes, row.wall_s), told)

    async def _answer(self, request: Request) -> None:
        values, alarms = present(self._image, self._points)
        by_type = sorted(values.items(), key=lambda item: self._points[item[0]].type)
        wall_s = time.time() if self._settings.interrogation_time_tags else None
        frames = [
            request.answer(Cause.CONFIRMATION),
            *self._reports(by_type, wall_s, Cause.INTERROGATED, request),
            request.answer(Cause.TERMINATION),
        ]
        self._measured, indications = self._split(values)
        self._differs_since_s.clear()
        await self._tell(frames, replace(self._told, values=indications, alarms=alarms))

    async def _compare(self) -> None:
        """A master learns the first value of each point by interrogation, and only its changes unasked."""
        values, alarms = present(self._image, self._points)
        measured, indications = self._split(values)
        sent = measured | self._measured
        moved = {
            name: now for name, now in measured.items() if _has_moved(self._points[name], sent[name], now)
        }
        self._measured = sent | moved
        await self._send(self._reports(moved.items(), None))
        await self._send_unexplained(indications, alarms)

    async def _send_unexplained(self, indications: Values, alarms: frozenset[AlarmKey]) -> None:
        told, other_alarms = indications | self._told.values, alarms ^ self._told.alarms
        differing = [name for name, value in indications.items() if value != told[name]]
        ages_s = self._lasting([*differing, *other_alarms])
        changed = {name: indications[name] for name in differing if name in ages_s}
        frames: list[bytes] = []
        for age_s, names in groupby(changed, ages_s.__getitem__):
            frames += self._reports([(name, changed[name]) for name in names], time.time() - age_s)
        standing = self._told.alarms ^ {alarm for alarm in other_alarms if alarm in ages_s}
        await self._tell(frames, Bookmark(self._told.place, told | changed, standing))

    def _lasting(self, differences: Iterable[Hashable]) -> dict[Hashable, float]:
        """The ages of those for which no event has come in time. The others are watched further."""
        now_s = time.monotonic()
        since_s = {key: self._differs_since_s.get(key, now_s) for key in differences}
        self._differs_since_s = {key: at_s for key, at_s in since_s.items() if now_s - at_s < UNEXPLAINED_S}
        return {key: now_s - at_s for key, at_s in since_s.items() if key not in self._differs_since_s}

    def _split(self, values: Values) -> tuple[Values, Values]:
        """Into the measurands and the indications."""
        measured = {name: value for name, value in values.items() if self._points[name].type == MEASURAND}
        return measured, {name: value for name, value in values.items() if name not in measured}

    def _reports(
        self,
        changes: Iterable[tuple[str, float | None]],
        wall_s: float | None,
        cause: Cause = Cause.SPONTANEOUS,
        request: Request | None = None,
    ) -> Iterator[bytes]:
        readings = [
            Reading(self._points[name].type, self._points[name].ioa, value) for name, value in changes
        ]
        tag = None if wall_s is None else TimeTag(wall_s, clock_state().synchronised)
        return asdu.reports(readings, self._settings.common_address, tag, cause, request)

    async def _send(self, frames: Iterable[bytes]) -> list[asyncio.Future[bool]]:
        return [await self._link.send(frame) for frame in frames]

    async def _tell(self, frames: Iterable[bytes], told: Bookmark) -> None:
        deliveries = await self._send(frames)
        if told != self._told:
            self._told = told
            self._unconfirmed.append((deliveries, told))
            for delivery in deliveries:
                delivery.add_done_callback(self._confirm)
            self._confirm()

    def _confirm(self, *_: object) -> None:
        """A frame that has failed stays at the head, so the bookmark never passes it."""
        while self._unconfirmed and all(map(_has_arrived, self._unconfirmed[0][0])):
            self._bookmarks.keep(self._master, self._unconfirmed.popleft()[1])


def _has_arrived(delivery: asyncio.Future[bool]) -> bool:
    return delivery.done() and not delivery.cancelled() and delivery.result()


def _has_moved(point: Point, sent: float | None, value: float | None) -> bool:
    if sent is None or value is None:
        return sent is not value
    return abs(value - sent) >= max(point.least_change, point.least_share * abs(sent))
