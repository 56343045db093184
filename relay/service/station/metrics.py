"""The image as Prometheus metrics."""

from collections.abc import Iterable, Iterator, Sequence

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from relay.core.alarm_codes import BLINDING
from relay.service.messages import Snapshot
from relay.service.station.process_image import ProcessImage
from settings.groups import DEFAULT_GROUP

_Rows = Iterable[tuple[Sequence[str], float | None]]


def _family(name: str, text: str, labels: Sequence[str], rows: _Rows) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"linesel_{name}", text, labels=labels)
    for values, value in rows:
        if value is not None:
            family.add_metric(values, value)
    return family


def _commanded(snapshot: Snapshot) -> Iterator[Metric]:
    operation = snapshot.operation
    yield _family("differences", "From the settings file, by command.", (), [((), len(snapshot.differences))])
    yield _family(
        "setting_group", "The group in force.", ("group",), [((operation.group or DEFAULT_GROUP,), 1)]
    )
    straps = [(("wheel_cut",), operation.wheel_cut), (("reclosing",), operation.reclosing)]
    yield _family("strap_on", "The function's strap allows it.", ("function",), straps)
    feeders = (
        ((bus.name, feeder.name, operation.straps.get(feeder.name, "trip")), 1)
        for bus in snapshot.status.buses
        for feeder in bus.feeders
    )
    yield _family("feeder_strap", "The feeder's strap.", ("bus", "feeder", "strap"), feeders)


class _Metrics(Collector):
    def __init__(self, image: ProcessImage) -> None:
        self._image = image

    def collect(self) -> Iterator[Metric]:
        image = self._image
        yield _family("up", "The protection process is heard.", (), [((), not image.stale)])
        yield _family("healthy", "Every feeder is protected as set.", (), [((), not image.impaired)])
        counts = dict(image.counts).items()
        yield _family("events_total", "Events by kind.", ("kind",), (((kind,), n) for kind, n in counts))
        yield _family("records_total", "Fault records written.", (), [((), image.records_made)])
        alarms = (((alarm.code, alarm.bus, alarm.subject), 1) for alarm in image.alarms)
        yield _family("alarm", "Standing alarms.", ("code", "bus", "subject"), alarms)
        if (snapshot := image.snapshot) is None or image.stale:
            return
        yield _family("armed", "Trips are sent.", (), [((), snapshot.armed)])
        yield _family("mode", "The IEC 61850 mode.", ("mode",), [((snapshot.mode,), 1)])
        yield from _commanded(snapshot)
        buses = [((bus.name,), bus) for bus in snapshot.status.buses]
        feeders = [((bus.name, feeder.name), feeder) for _, bus in buses for feeder in bus.feeders]
        blind = {alarm.bus for alarm in snapshot.alarms if alarm.code in BLINDING}
        yield _family(
            "bus_blind",
            "No earth fault can be seen.",
            ("bus",),
            ((key, bus.name in blind) for key, bus in buses),
        )
        for name, (attribute, label, text) in _WHILE_STANDING.items():
            causes = ((key, getattr(feeder, attribute)) for key, feeder in feeders)
            yield _family(
                name, text, ("bus", "feeder", label), (((*key, cause), 1) for key, cause in causes if cause)
            )
        streams = [((stream.kind, stream.name), stream) for stream in snapshot.streams]
        for labels, items, families in (
            (("bus",), buses, _OF_BUS),
            (("bus", "feeder"), feeders, _OF_FEEDER),
            (("kind", "stream"), streams, _OF_STREAM),
        ):
            for name, (attribute, text) in families.items():
                yield _family(name, text, labels, ((key, getattr(item, attribute)) for key, item in items))


_OF_BUS = {"u0_volts": ("u0_v", "U0, rms."), "frequency_hertz": ("frequency_hz", "Measured frequency.")}
_OF_FEEDER = {
    "residual_current_amperes": ("current_a", "3I0, rms."),
    "breaker_closed": ("closed", "Breaker position, where known."),
    "feeder_faulty": ("queued", "An earth fault is selected on the feeder."),
    "self_clearing_faults": ("self_clearing_faults", "Since the last reset."),
}
_WHILE_STANDING = {
    "open_phase": ("open_phase", "phase", "A broken conductor."),
    "trip_refused": ("refused_by", "row", "The permit refuses the feeder's trip."),
    "reclosing": ("reclosing", "state", "Where the feeder's reclosing cycle stands."),
}
_OF_STREAM = {
    "stream_ok": ("ok", "The subscription is sound."),
    "stream_received_total": ("received", "Samples or messages received."),
    "stream_lost_total": ("lost", "Samples lost."),
}


def exposition(image: ProcessImage) -> bytes:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_Metrics(image))
    return generate_latest(registry)
