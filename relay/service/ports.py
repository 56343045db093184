"""The receiving side of the process-bus interfaces."""

import math
import time
from contextlib import ExitStack

import numpy as np

from protocols.ethernet import GOOSE, SV, Frames
from protocols.ring import Ring
from relay.service.process_bus.sorter import Arrivals
from relay.service.process_bus.supervision import AlarmSupervisor
from settings.process_bus import ProcessBus

LEAST_BUFFER_S = 0.3  # several times the longest stall of an ordinary Linux host
BUFFER_AGES = 2  # in max_age_s, so that samples too old to trip on still reach the core
GOOSE_SLOTS = 1024


class ReceivePorts:
    def __init__(self, bus: ProcessBus) -> None:
        """Raises LinkError."""
        buffer_s = max(LEAST_BUFFER_S, BUFFER_AGES * bus.max_age_s)
        slots = math.ceil(buffer_s * len(bus.sv) * bus.rate_hz / bus.asdus_per_frame)
        self._sv: list[Ring] = []
        self._goose: list[Ring] = []
        with ExitStack() as undo:
            undo.callback(self.close)
            for name in bus.interfaces:
                self._sv.append(Ring(name, SV, slots, [sv.appid for sv in bus.sv]))
                self._goose.append(Ring(name, GOOSE, GOOSE_SLOTS, [goose.appid for goose in bus.goose]))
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

    def release(self) -> None:
        for ring in (*self._sv, *self._goose):
            ring.release()

    def review(self, supervisor: AlarmSupervisor, now_s: float) -> None:
        for ring in (*self._sv, *self._goose):
            if not ring.link_up():
                supervisor.note("link_down", ring.interface, now_s)
            if ring.dropped():
                supervisor.note("frames_dropped", ring.interface, now_s)

    def close(self) -> None:
        for ring in (*self._sv, *self._goose):
            ring.close()


def _take(rings: list[Ring]) -> list[tuple[int, Frames]]:
    return [(interface, frames) for interface, ring in enumerate(rings) for frames in ring.take()]
