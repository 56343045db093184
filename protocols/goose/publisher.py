"""Publishes a GOOSE on one interface, or on two as a PRP node.

Not libiec61850's publisher: that cannot add a PRP trailer or the clock's state, hides a failed send, and stays
bound to an interface that has gone.
"""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace

from protocols import ethernet, prp
from protocols.goose.codec import Bits, Control, MessageEncoder, UtcTime, encode_member
from protocols.host_clock import clock_state
from protocols.link import LinkError, Port, Transmitter

FIRST_REPEAT_S = 0.002
RETRY_S = 0.016  # the longest interval while no frame can leave, so that a link that returns carries it soon
TIME_TO_LIVE_INTERVALS = 3
_LAST_COUNT = 2**32 - 1
_LONGEST_PAYLOAD = 1500


class Publisher:
    """Sends nothing until `repeat` is first called. Times are of any one monotonic clock."""

    def __init__(
        self,
        interface: str | Sequence[str],
        control: Control,
        values: Sequence[bool | Bits],
        heartbeat_s: float = 1,
        open_port: Callable[[str], Port] = Transmitter,
        wall: Callable[[], float] = time.time,
        prp_address: Callable[[bytes], bytes] = bytes,
    ) -> None:
        """The source address is the first interface's, not the header's. Raises LinkError.

        With two interfaces, `prp_address` may turn it into another.
        """
        self._heartbeat_s, self._wall = heartbeat_s, wall
        self._interval_s = FIRST_REPEAT_S
        self._values = list(values)
        self._members = [encode_member(value) for value in values]
        self._time_quality = clock_state().time_quality
        self._changed = UtcTime.of(self._wall(), self._time_quality)
        self._st_num, self._sq_num = 1, 0
        self._prp_sequence = self._life_checks = 0
        self._repeat_s = -math.inf
        self.ports: list[Port] = []
        with ExitStack() as undo:
            undo.callback(self.close)
            for name in [interface] if isinstance(interface, str) else interface:
                self.ports.append(open_port(name))
            self._address = (
                self.ports[0].address if len(self.ports) < 2 else prp_address(self.ports[0].address)
            )
            self.source = ethernet.mac_text(self._address)
            self._encoder = MessageEncoder(
                replace(control, header=replace(control.header, source=self.source))
            )
            self._check_size()
            undo.pop_all()
        self._life_check_s = -math.inf if len(self.ports) > 1 else math.inf

    @property
    def due_s(self) -> float:
        """When `repeat` next has something to send."""
        return min(self._repeat_s, self._life_check_s)

    def count_on_from(self, old: "Publisher") -> None:
        """In its place. Receivers would take numbers that begin again for old frames."""
        self._st_num, self._sq_num = old._st_num % _LAST_COUNT + 1, 0
        self._prp_sequence, self._life_checks = old._prp_sequence, old._life_checks

    def publish(self, values: Sequence[bool | Bits], now_s: float) -> None:
        """If any value has changed, send a new state at once."""
        self.change(dict(enumerate(values)), now_s)

    def change(self, values: Mapping[int, bool | Bits], now_s: float) -> None:
        """The same for some of the values, by index."""
        if changed := [at for at, value in values.items() if value != self._values[at]]:
            for at in changed:
                self._values[at], self._members[at] = values[at], encode_member(values[at])
            self._changed = UtcTime.of(self._wall(), self._time_quality)
            self._st_num, self._sq_num = self._st_num % _LAST_COUNT + 1, 0
            self._interval_s = FIRST_REPEAT_S
            self._send_state(now_s)

    def repeat(self, now_s: float) -> None:
        """Send the present state again if that is due."""
        if now_s >= self._repeat_s:
            self._send_state(now_s)
            self._time_quality = clock_state().time_quality  # read here, to keep it out of a trip's way
        if now_s >= self._life_check_s:
            self._life_check_s = now_s + prp.LIFE_CHECK_S
            self._life_checks += 1
            self._send(prp.supervision(self._address, self._life_checks))

    def close(self) -> None:
        for port in self.ports:
            port.close()
        self.ports, self._repeat_s, self._life_check_s = [], math.inf, math.inf

    def _send_state(self, now_s: float) -> None:
        time_to_live_s = TIME_TO_LIVE_INTERVALS * self._interval_s
        frame = self._encoder.frame(self._members, self._changed, self._st_num, self._sq_num, time_to_live_s)
        if not self._send(frame):
            self._interval_s = min(self._interval_s, RETRY_S)
        self._sq_num = self._sq_num % _LAST_COUNT + 1
        self._repeat_s = now_s + self._interval_s
        self._interval_s = min(2 * self._interval_s, self._heartbeat_s)

    def _send(self, frame: bytes) -> bool:
        """True if it left on any interface."""
        if len(self.ports) < 2:
            return any(port.send(frame) for port in self.ports)
        self._prp_sequence += 1
        copies = zip(self.ports, prp.copies(frame, self._prp_sequence), strict=True)
        return sum(port.send(copy) for port, copy in copies) > 0

    def _check_size(self) -> None:
        time_to_live_s = TIME_TO_LIVE_INTERVALS * self._heartbeat_s
        longest = self._encoder.frame(self._members, self._changed, _LAST_COUNT, _LAST_COUNT, time_to_live_s)
        if len(longest) - ethernet.type_offset(longest) - 2 + prp.TRAILER_BYTES > _LONGEST_PAYLOAD:
            raise LinkError("The GOOSE does not fit into one frame: shorten its names or its dataset.")
