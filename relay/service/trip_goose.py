"""The trip GOOSE, the same on every process-bus interface."""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace

from protocols.ber import FrameError
from protocols.ethernet import INVALID, TEST, FrameHeader
from protocols.goose.codec import Bits, Control, decode, quality
from protocols.goose.publisher import Publisher
from protocols.link import LinkError
from relay.service.host import Claim, Host
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.protection import TEST_MODES, OutputState
from settings.process_bus import TripGoose

LONGEST_TIME_TO_LIVE_S = 60.0  # of our own longest heartbeat
_GOOD, _TEST, _INVALID = quality(), quality(TEST), quality(INVALID)


def dataset(feeders: Sequence[str], commands: OutputState) -> list[bool | Bits]:
    """Each feeder's trip and quality, then each one's close and quality."""
    q = _INVALID if commands.mode == "off" else _TEST if commands.mode in TEST_MODES else _GOOD
    values: list[bool | Bits] = [q] * (4 * len(feeders))
    values[::2] = [name in asserted for asserted in (commands.trips, commands.closes) for name in feeders]
    return values


class TripPublisher:
    """Publishes the trip GOOSE, and sees to it that it leaves and that no one else sends it."""

    def __init__(
        self,
        interfaces: Sequence[str],
        goose: TripGoose,
        feeders: Sequence[str],
        commands: OutputState,
        host: Host | None = None,
        moved: Collection[str] = (),
    ) -> None:
        """Raises LinkError, also if another relay on this host sends this GOOSE. Nothing is asserted for `moved`."""
        vlan_id = goose.vlan_id if goose.tagged else None
        header = FrameHeader(goose.appid, goose.mac, vlan_id=vlan_id, vlan_priority=goose.vlan_priority)
        control = Control(goose.gocb_ref, goose.dataset, header, goose.conf_rev, go_id=goose.go_id)
        self._gocb_ref: str = goose.gocb_ref
        self._host = host = host or Host()
        self._feeders = feeders
        self._indices = {name: 2 * number for number, name in enumerate(feeders)}
        self._shown = commands
        self._moved = moved
        self._unsent: set[str] = set()
        self._claims = ExitStack()
        with ExitStack() as undo:
            undo.push(self._claims)
            self._claims.callback(_claim(host, goose.gocb_ref).close)
            values = dataset(feeders, commands)
            self._publisher = Publisher(
                interfaces, control, values, goose.heartbeat_s, host.transmitter, host.wall, self._prp_address
            )
            undo.pop_all()

    def _prp_address(self, address: bytes) -> bytes:
        """A PRP receiver discards by source and sequence number, so no two senders may share a source.

        The first relay on a host has the interface's. Another makes its own, a locally administered one.
        """
        if claim := self._host.claim("prp-source", address.hex()):
            self._claims.callback(claim.close)
            return address
        return b"\x02" + hashlib.sha256(address + self._gocb_ref.encode()).digest()[:5]

    def take_over(self, old: "TripPublisher") -> None:
        self._publisher.count_on_from(old._publisher)

    @property
    def doubted_trips(self) -> frozenset[str]:
        """Feeders whose trip or shot may not have left, until `lost_trips` has given them."""
        return frozenset(self._unsent)

    def lost_trips(self) -> list[str]:
        """Each is given once."""
        if not self._unsent or self._is_failing():
            return []
        lost, self._unsent = self._unsent - self._shown.trips, self._unsent & self._shown.trips
        return sorted(lost)

    def _is_failing(self) -> bool:
        return all(port.problem for port in self._publisher.ports)

    @property
    def due_s(self) -> float:
        return self._publisher.due_s

    def drive(self, commands: OutputState) -> None:
        if self._moved:
            trips, closes = (names.difference(self._moved) for names in (commands.trips, commands.closes))
            commands = replace(commands, trips=trips, closes=closes)
        shown, self._shown = self._shown, commands
        if commands.mode != shown.mode:
            self._publisher.publish(dataset(self._feeders, commands), self._host.monotonic())
            return
        closes_at = 2 * len(self._feeders)
        changes = {self._indices[name]: name in commands.trips for name in commands.trips ^ shown.trips}
        for name in commands.closes ^ shown.closes:
            changes[closes_at + self._indices[name]] = name in commands.closes
        self._publisher.change(changes, self._host.monotonic())

    def repeat(self, now_s: float) -> None:
        self._publisher.repeat(now_s)
        # A lost carrier is noticed late, so any failure puts a standing trip or shot in doubt.
        if self._is_failing():
            self._unsent |= self._shown.trips | self._shown.shots

    def review(self, supervisor: AlarmSupervisor, overheard: Iterable[bytes], now_s: float) -> None:
        ports = self._publisher.ports
        code = "trip_goose_unsent" if self._is_failing() else "goose_redundancy"
        if self._moved:
            supervisor.note("trip_goose_places", "", now_s, ", ".join(self._moved))
        for port in ports:
            if port.problem:
                supervisor.note(code, port.interface, now_s, port.problem)
        name = self._gocb_ref.encode()
        for frame in (frame for frame in overheard if name in frame):
            with suppress(FrameError):
                message = decode(frame)
                source = message.control.header.source
                same = message.control.gocb_ref == self._gocb_ref and not message.simulated
                if same and source != self._publisher.source:  # our own may come back round a ring
                    until_s = now_s + min(message.time_to_live_s, LONGEST_TIME_TO_LIVE_S)
                    supervisor.note("trip_goose_twin", self._gocb_ref, until_s, source)

    def close(self) -> None:
        self._publisher.close()
        self._claims.close()


def _claim(host: Host, gocb_ref: str) -> Claim:
    if claim := host.claim("trip-goose", gocb_ref):
        return claim
    raise LinkError(
        f"Another relay on this host already sends the trip GOOSE {gocb_ref}: stop it, or give this one "
        "its own process_bus.trip_goose.gocb_ref and appid."
    )
