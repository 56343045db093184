"""What obeys the relay: the bays' GOOSE subscribers, and the Modbus device with their coils."""

import errno
import os
import struct
from collections.abc import Callable

from protocols.goose import codec
from relay.lab.sequences.conditions import Conditions
from relay.lab.sequences.plant import Plant

Obey = Callable[[str, bool], None]
"""Takes a feeder, and whether it is told to close."""
_BUSY = 6  # the Modbus exception


class TripSubscribers:
    """As real bays, they know no names: each is bound to two places of the dataset under a confRev."""

    def __init__(self, obey: Obey) -> None:
        self._obey = obey
        self._bindings: dict[int, tuple[str, ...]] = {}

    def bind(self, conf_rev: int, feeders: tuple[str, ...]) -> None:
        """The bays are engineered once for each confRev."""
        self._bindings.setdefault(conf_rev, feeders)

    def unbind(self, conf_rev: int) -> None:
        del self._bindings[conf_rev]

    def bound(self, conf_rev: int) -> tuple[str, ...]:
        return self._bindings.get(conf_rev, ())

    def hear(self, frame: bytes) -> None:
        message = codec.decode(frame)
        feeders, values = self.bound(message.control.conf_rev), message.values
        for place, feeder in enumerate(feeders * 2):
            if values[2 * place] and values[2 * place + 1] == codec.quality():
                self._obey(feeder, place >= len(feeders))


class CoilConnection:
    """To the Modbus device. Feeder n, from 0, is opened by coil 2n and closed by the next."""

    def __init__(self, plant: Plant, conditions: Conditions, obey: Obey) -> None:
        self._feeders, self._conditions, self._obey = plant.feeders, conditions, obey
        self._answer = b""
        self.held_open: set[str] = set()
        """Feeders whose trip coil is on. A contact that stands opens the breaker again if someone closes it."""

    def is_established(self) -> bool:
        return not self._conditions.holds("coils_away")

    def send(self, request: bytes) -> None:
        unit, function, coil, on = struct.unpack(">BBHH", request[6:])
        if self._conditions.holds("coils_busy"):
            self._answer = request[:4] + bytes([0, 3, unit, function | 0x80, _BUSY])
        elif not self._conditions.holds("coils_away"):
            self._answer = request
            feeder, closes = self._feeders[coil // 2], bool(coil % 2)
            if on:
                self._obey(feeder, closes)
            if not closes:
                (self.held_open.add if on else self.held_open.discard)(feeder)

    def receive(self) -> bytes:
        if not self._answer:
            raise BlockingIOError(errno.EAGAIN, os.strerror(errno.EAGAIN))
        answer, self._answer = self._answer, b""
        return answer

    def close(self) -> None:
        self._answer, self.held_open = b"", set()
