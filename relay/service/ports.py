"""The receiving side of the process-bus interfaces."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import chain
from typing import Protocol

import numpy as np

from protocols.ethernet import GOOSE, SV, Frames
from protocols.ring import Ring
from relay.service.process_bus.sorter import Arrivals
from relay.service.process_bus.supervision import AlarmSupervisor
from settings.process_bus import ProcessBus

LEAST_BUFFER_S = 0.3  # several times the longest stall of an ordinary Linux host
BUFFER_AGES = 2  # in max_age_s, so that samples too old to trip on still reach the core
GOOSE_SLOTS = 1024
SAMPLE_SLOTS = 256  # a frame or two of every stream on a busy network


def ring_needs(settings: ProcessBus) -> tuple[tuple[str, ...], int, set[int], set[int]]:
    """All that the rings depend on: the interfaces, the SV slots, and the APPIDs of SV and of GOOSE."""
    buffer_s = max(LEAST_BUFFER_S, BUFFER_AGES * settings.max_age_s)
    slots = math.ceil(buffer_s * len(settings.sv) * settings.rate_hz / settings.asdus_per_frame)
    return (
        settings.interfaces,
        slots,
        {sv.appid for sv in settings.sv},
        {goose.appid for goose in settings.goose},
    )


class Ports(Protocol):
    """What the daemon needs of `ReceivePorts`."""

    def take(self) -> tuple[Arrivals, Arrivals, float]: ...

    def holds(self, frames: int) -> bool: ...

    def release(self) -> None: ...

    def overheard(self) -> AbstractContextManager[tuple[Iterator[bytes], list[bytes]]]: ...

    def review(self, supervisor: AlarmSupervisor, now_s: float) -> None: ...

    def close(self) -> None: ...


class ReceivePorts:
    """The kernel's rings for the subscribed SV and GOOSE, and two small ones that sample all the traffic."""

    def __init__(self, settings: ProcessBus) -> None:
        """Raises LinkError."""
        interfaces, slots, sv_appids, goose_appids = ring_needs(settings)
        self._sv: list[Ring] = []
        self._goose: list[Ring] = []
        self._any_sv: list[Ring] = []
        self._any_goose: list[Ring] = []
        with ExitStack() as undo:
            undo.callback(self.close)
            for name in interfaces:
                self._sv.append(Ring(name, SV, slots, sv_appids))
                self._goose.append(Ring(name, GOOSE, GOOSE_SLOTS, goose_appids))
                self._any_sv.append(Ring(name, SV, SAMPLE_SLOTS))
                self._any_goose.append(Ring(name, GOOSE, SAMPLE_SLOTS))
            undo.pop_all()

    def take(self) -> tuple[Arrivals, Arrivals, float]:
        """The waiting SV and GOOSE, valid until `release`, and the time. Times are monotonic."""
        now_s = time.monotonic()
        offset_s = time.time() - now_s
        sv, goose = _take(self._sv), _take(self._goose)
        latest_s = time.monotonic()
        for _, frames in (*sv, *goose):
            # The kernel stamps by the wall clock, which may have been set since.
            np.minimum(frames.times_s - offset_s, latest_s, out=frames.times_s)
        return sv, goose, now_s

    def holds(self, frames: int) -> bool:
        """Some interface has at least so many SV frames waiting."""
        return any(ring.holds(frames) for ring in self._sv)

    def release(self) -> None:
        for ring in (*self._sv, *self._goose):
            ring.release()

    @contextmanager
    def overheard(self) -> Iterator[tuple[Iterator[bytes], list[bytes]]]:
        """The first SV and GOOSE frames of any APPID since the last call. The SV are copied only if read."""
        sv, goose = ([f for _, f in _take(rings)] for rings in (self._any_sv, self._any_goose))
        yield chain.from_iterable(sv), list(chain.from_iterable(goose))
        for ring in (*self._any_sv, *self._any_goose):
            ring.release()

    def review(self, supervisor: AlarmSupervisor, now_s: float) -> None:
        for ring in (*self._sv, *self._goose):
            if not ring.link_up():
                supervisor.note("link_down", ring.interface, now_s)
            if ring.dropped():
                supervisor.note("frames_dropped", ring.interface, now_s)
        for ring in (*self._any_sv, *self._any_goose):
            ring.link_up()

    def close(self) -> None:
        for ring in (*self._sv, *self._goose, *self._any_sv, *self._any_goose):
            ring.close()


def _take(rings: list[Ring]) -> list[tuple[int, Frames]]:
    return [(interface, frames) for interface, ring in enumerate(rings) for frames in ring.take()]
