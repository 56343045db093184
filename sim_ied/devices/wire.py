"""The merging units and breaker controllers that a relay's settings expect, on a real interface."""

import queue
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress

import numpy as np

from protocols.ber import FrameError
from protocols.ethernet import GOOSE, FrameHeader
from protocols.goose import codec as goose
from protocols.goose.dataset import Dataset
from protocols.goose.publisher import Publisher
from protocols.goose.subscriber import Subscription
from protocols.link import Sender
from protocols.modbus.server import serve_coils
from protocols.ring import Ring
from protocols.sv.codec import Encoder, Stream, interleave
from settings.model import Settings
from settings.process_bus import GooseSubscription, ProcessBus, SvSubscription
from sim_ied.devices.trouble import Trouble
from sim_ied.engine.circuit import Floats
from sim_ied.simulation import SimulatedSamples

_HEARTBEAT_S = 0.5
_POSITIONS = {0: goose.OPEN, 1: goose.CLOSED, -1: goose.BAD}


def _columns(wanted: Sequence[str], given: Sequence[str]) -> list[int]:
    if missing := [name for name in wanted if name not in given]:
        raise ValueError(f"the settings subscribe to channels that are not there: {', '.join(missing)}")
    return [given.index(name) for name in wanted]


class MergingUnit:
    """Makes the SV frames of one subscription."""

    def __init__(
        self, number: int, subscription: SvSubscription, bus: ProcessBus, names: Sequence[str]
    ) -> None:
        header = FrameHeader(
            subscription.appid, f"01-0C-CD-04-00-{number:02X}", f"02-00-00-00-01-{number:02X}"
        )
        stream = Stream(
            subscription.sv_id,
            header,
            subscription.conf_rev,
            values=subscription.values,
            asdus=bus.asdus_per_frame,
        )
        self.encoder = Encoder(stream, bus.rate_hz)
        self._type = np.float32 if subscription.encoding == "float32" else np.float64
        self._matrix = np.zeros((len(names), subscription.values))
        channels = subscription.channels
        for column, (index, unit) in zip(_columns(list(channels), names), channels.values(), strict=True):
            self._matrix[column, index] = 1 / unit

    def lacks(self, analog: Floats) -> bool:
        """One of its own channels has a lost sample."""
        return not np.isfinite(analog[:, self._matrix.any(axis=1)]).all()

    def counts(self, analog: Floats) -> "np.typing.NDArray[np.floating]":
        return (np.nan_to_num(analog) @ self._matrix).astype(self._type)


class PositionPublisher:
    """Sends the breaker positions of one subscription as GOOSE."""

    def __init__(self, interface: str, subscription: GooseSubscription, names: Sequence[str]) -> None:
        places = subscription.positions
        self._columns = dict(zip(places.values(), _columns(list(places), names), strict=True))
        header = FrameHeader(subscription.appid, "01-0C-CD-01-01-00")
        dataset = subscription.dataset or f"{subscription.gocb_ref.partition('$')[0]}$Positions"
        self._control = goose.Control(subscription.gocb_ref, dataset, header, subscription.conf_rev)
        self._interface = interface
        self._publisher: Publisher | None = None

    def publish(self, status: Sequence[int]) -> None:
        """Each position at its place, and good quality at every other."""
        values = [
            _POSITIONS[status[self._columns[place]]] if place in self._columns else goose.quality()
            for place in range(1, max(self._columns) + 2)
        ]
        self._publisher = self._publisher or Publisher(self._interface, self._control, values, _HEARTBEAT_S)
        self._publisher.publish(values, time.monotonic())
        self._publisher.repeat(time.monotonic())

    def close(self) -> None:
        if self._publisher:
            self._publisher.close()


class ProcessBusWire(ExitStack):
    """Raises LinkError, or ValueError if the settings do not fit the channels."""

    def __init__(
        self, settings: Settings, interface: str, analog: Sequence[str], status: Sequence[str]
    ) -> None:
        super().__init__()
        if (bus := settings.process_bus) is None:
            raise ValueError("the settings have no [process_bus] table")
        self.trouble = Trouble()
        self._feeders = [feeder.name for feeder in settings.feeders]
        self._asdus = bus.asdus_per_frame
        self._units = [MergingUnit(number, sv, bus, analog) for number, sv in enumerate(bus.sv)]
        self._positions = [PositionPublisher(interface, subscription, status) for subscription in bus.goose]
        self._waiting = np.zeros((0, len(analog)))
        self._count = int(time.time() % 1 * bus.rate_hz) // self._asdus * self._asdus
        self._sender = Sender(interface)
        self.callback(self._sender.close)
        for publisher in self._positions:
            self.callback(publisher.close)
        self._asserted: set[tuple[str, bool]] = set()
        self._written: queue.SimpleQueue[tuple[str, bool]] = queue.SimpleQueue()
        self._trips = self._ring = None
        if trip := bus.trip_goose:
            self._trips = Subscription(trip.gocb_ref, trip.appid, trip.conf_rev, trip.dataset)
            self._ring = Ring(interface, GOOSE, 1024, [trip.appid])
            self.callback(self._ring.close)
        self._serve_coils(settings)

    @property
    def next_count(self) -> int:
        """The smpCnt that the next sample will get, before it wraps."""
        return self._count + len(self._waiting)

    def send(self, first: int, samples: SimulatedSamples) -> None:
        """smpCnt runs on by itself, whatever `first` is, so one wire can carry several runs."""
        rows = np.vstack([self._waiting, samples.analog])
        whole = len(rows) // self._asdus * self._asdus
        self._waiting = rows[whole:]
        if whole:
            frames = [
                self.trouble.frames(
                    number, unit.encoder, self._count, unit.counts(rows[:whole]), unit.lacks(rows[:whole])
                )
                for number, unit in enumerate(self._units)
            ]
            self._sender.send(interleave(frames))
            self._count += whole
        for publisher in self._positions:
            publisher.publish(samples.status[-1].tolist())

    def commands(self) -> Iterator[tuple[str, bool]]:
        while not self._written.empty():
            yield self._written.get()
        if not (self._ring and self._trips):
            return
        for time_s, frame in self._ring.copies():
            with suppress(FrameError, LookupError):
                if self._trips.take(message := goose.decode(frame), time_s) and not self._trips.problem(
                    time_s
                ):
                    orders = [(name, close) for close in (False, True) for name in self._feeders]
                    dataset = Dataset(message.values)
                    asserted = [order for n, order in enumerate(orders) if dataset.state(2 * n)]
                    yield from (order for order in asserted if order not in self._asserted)
                    self._asserted = set(asserted)

    def _serve_coils(self, settings: Settings) -> None:
        if (device := settings.station.remote_io) is None:
            return
        coils = {f.trip_coil: (f.name, False) for f in settings.feeders if f.trip_coil is not None}
        coils |= {f.close_coil: (f.name, True) for f in settings.feeders if f.close_coil is not None}
        try:
            server = serve_coils(
                device.address,
                device.port,
                coils,
                lambda coil, on: self._written.put(coils[coil]) if on else None,
            )
        except OSError as error:
            raise ValueError(
                f"the remote I/O cannot listen on {device.address}:{device.port}: {error.strerror}"
            ) from None
        self.callback(server.close)
