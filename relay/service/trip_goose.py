"""The trip GOOSE, the same on every process-bus interface."""

import time
from collections.abc import Sequence

from protocols.ethernet import INVALID, TEST, Header
from protocols.goose.codec import Bits, Control, quality
from protocols.goose.publisher import Publisher
from relay.service.protection import TEST_MODES, OutputState
from settings.process_bus import TripGoose

_GOOD, _TEST, _INVALID = quality(), quality(TEST), quality(INVALID)


def dataset(feeders: Sequence[str], commands: OutputState) -> list[bool | Bits]:
    """Each feeder's trip and quality, then each one's close and quality."""
    q = _INVALID if commands.mode == "off" else _TEST if commands.mode in TEST_MODES else _GOOD
    values: list[bool | Bits] = [q] * (4 * len(feeders))
    values[::2] = [name in asserted for asserted in (commands.trips, commands.closes) for name in feeders]
    return values


class TripPublisher:
    def __init__(
        self, interfaces: Sequence[str], goose: TripGoose, feeders: Sequence[str], commands: OutputState
    ) -> None:
        """Raises LinkError."""
        header = Header(goose.appid, goose.mac, vlan_id=goose.vlan_id, vlan_priority=goose.vlan_priority)
        control = Control(goose.gocb_ref, goose.dataset, header, goose.conf_rev, go_id=goose.go_id)
        self._feeders = feeders
        values = dataset(feeders, commands)
        self._publishers = [Publisher(name, control, values, goose.heartbeat_s) for name in interfaces]

    @property
    def due_s(self) -> float:
        return self._publishers[0].due_s

    def drive(self, commands: OutputState) -> None:
        values, now_s = dataset(self._feeders, commands), time.monotonic()
        for publisher in self._publishers:
            publisher.publish(values, now_s)

    def repeat(self, now_s: float) -> None:
        for publisher in self._publishers:
            publisher.repeat(now_s)

    def close(self) -> None:
        for publisher in self._publishers:
            publisher.close()
