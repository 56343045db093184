"""Shows the image through the MMS server, and passes its controls on."""

import threading
import time
from collections.abc import Iterator
from dataclasses import replace

import structlog

from protocols.host_clock import clock_state
from protocols.mms.classes import RECLOSING
from protocols.mms.controls import Control
from protocols.mms.model import IedModel
from protocols.mms.server import IedServer, Value
from relay.core.events import RecloseState
from relay.core.status import BusStatus, FeederStatus
from relay.service.messages import Snapshot
from relay.service.station import ied_model, mms_controls, storage
from relay.service.station.gate import Gate
from relay.service.station.mms_controls import MODES
from relay.service.station.process_image import ProcessImage
from relay.service.station.recorder import is_record_file

HIGH_IMPEDANCE_OHM = 1000
MEASURES_EVERY_S = 1.0
_INVALID, _TEST = 2, 1 << 11  # the library's quality flags
_RECLOSING: dict[RecloseState, str] = {
    "off": "NotReady",
    "ready": "Ready",
    "dead_time": "InProgress",
    "reclaim": "WaitToComplete",
    "lockout": "Unsuccessful",
}
_Objects = Iterator[tuple[str, dict[str, Value]]]
_log = structlog.get_logger()


class MmsService:
    """Keeps the IEC 61850 model's values current, and turns each control into a command."""

    def __init__(self, image: ProcessImage) -> None:
        assert image.settings.station.mms
        self._image = image
        self._gate = Gate(image, "mms", image.settings.station.mms.control_from)
        self._ied = ied_model.build(image.settings)
        self._commands = mms_controls.commands(image.settings)
        self._measured_s = float("-inf")
        self._shown: dict[str, dict[str, Value]] = {}
        self._refreshing = threading.Lock()
        self._server = IedServer(
            self._ied, (image.directory / storage.RECORDS).parent, _is_record, self._operate
        )
        try:
            self._show({name: {"q": _INVALID} for name in _stamped(self._ied)}, time.time())
            self.refresh()
            self._server.start(self._gate.inner, self._gate.admit)
            self._gate.open()
        except Exception:
            self._server.close()
            raise

    def refresh(self) -> None:
        with self._refreshing:
            self._refresh()

    def _refresh(self) -> None:
        image = self._image
        if (snapshot := image.snapshot) is None:
            return
        if image.stale:
            self._show({name: values | {"q": _INVALID} for name, values in self._shown.items()}, time.time())
            return
        objects = dict(_states(image, snapshot))
        if time.monotonic() - self._measured_s >= MEASURES_EVERY_S:
            self._measured_s = time.monotonic()
            objects |= _measures(snapshot)
        quality = _INVALID * (snapshot.mode == "off") | _TEST * snapshot.mode.startswith("test")
        for values in objects.values():
            values["q"] = int(values.get("q", 0)) | quality
        objects |= _behaviour(self._ied, image, snapshot)
        self._shown |= objects
        self._show(objects | dict(mms_controls.active_group(image.settings, snapshot)), snapshot.wall_s)

    def ask(self, address: str, timeout_s: float) -> None:
        with self._gate.asking(timeout_s) as source:
            self._server.ask(self._gate.target, timeout_s, source)

    def close(self) -> None:
        self._gate.close()
        self._server.close()

    def _show(self, objects: dict[str, dict[str, Value]], wall_s: float) -> None:
        self._server.show(objects, wall_s, clock_state())

    def _operate(self, control: Control) -> bool:
        """Called in a thread of the control's own."""
        if (peer := self._gate.admit(control.source)) is None:
            return False
        if (command := self._commands.get((control.reference, control.value))) is None:
            _log.warning("no such value", control=control.reference, value=control.value, client=peer.name)
            return False
        if snapshot := self._image.snapshot:
            peer = replace(peer, barred=peer.barred or mms_controls.misfit(command, control, snapshot.mode))
        if self._image.control(command, peer) is not None:
            return False
        self.refresh()  # the client may read as soon as it has its confirmation
        return True


def _is_record(name: str) -> bool:
    folder, _, file = name.partition("/")
    return folder == storage.RECORDS.name and is_record_file(file)


def _stamped(ied: IedModel) -> Iterator[str]:
    for node in ied.nodes:
        for name, data_class in node.objects.items():
            for part, inner in (
                ((f".{part}", inner) for part, inner in data_class.parts)
                if data_class.parts
                else [("", data_class)]
            ):
                if any(attribute.name == "q" for attribute in inner.attributes):
                    yield f"{node.name}.{name}{part}"


def _behaviour(ied: IedModel, image: ProcessImage, snapshot: Snapshot) -> _Objects:
    """These keep good quality in every mode, since they are how a client learns the mode."""
    own = mms_controls.own_modes(image.settings, snapshot)
    health = 3 if image.impaired else 2 if image.own_alarms else 1
    values: dict[str, Value] = {"LLN0.Mod": MODES[snapshot.mode], "LLN0.Health": health, "LLN0.LEDRs": False}
    values |= {"LPHD1.PhyHealth": health, "LPHD1.Proxy": False, "LPHD1.Sim": snapshot.simulation}
    values |= {f"{node}.Mod": MODES[mode] for node, mode in own.items()}
    values |= {
        f"{node.name}.Beh": MODES[mms_controls.behaviour(snapshot.mode, own.get(node.name, "on"))]
        for node in ied.nodes
        if "Beh" in node.objects
    }
    for name, value in values.items():
        yield name, {"stVal": value, "q": 0}


def _states(image: ProcessImage, snapshot: Snapshot) -> _Objects:
    faulty = {alarm.bus for alarm in snapshot.alarms if alarm.code == "bus_fault"}
    for n, bus in enumerate(snapshot.status.buses, 1):
        yield f"PTOV{n}.Str", {"general": bus.state != "idle"}
        yield f"PTOV{n}.Op", {"general": bus.name in faulty}
    recloses = any(feeder.reclose for feeder in image.settings.feeders)
    for n, feeder in enumerate(_feeders(snapshot), 1):
        yield from _feeder_states(n, feeder, snapshot)
        yield f"RREC{n}.AutoRecSt", {"stVal": RECLOSING.ordinal(_reclosing(feeder, snapshot, recloses))}
    for ln_class, kind in (("LSVS", "sv"), ("LGOS", "goose")):
        for n, stream in enumerate((stream for stream in snapshot.streams if stream.kind == kind), 1):
            yield f"{ln_class}{n}.St", {"stVal": stream.ok}
            yield f"{ln_class}{n}.SimSt", {"stVal": stream.simulated}
            yield f"{ln_class}{n}.RxConfRevNum", _measure({"stVal": stream.conf_rev}, 0)
    if process_bus := image.settings.process_bus:
        for n, sv in enumerate(process_bus.sv, 1):
            yield f"LSVS{n}.ConfRevNum", {"stVal": sv.conf_rev}
        for n, goose in enumerate(process_bus.goose, 1):
            yield f"LGOS{n}.ConfRevNum", {"stVal": goose.conf_rev}
    yield (
        "RDRE1.RcdMade",
        {"stVal": image.records_made > 0 and all(b.state == "idle" for b in snapshot.status.buses)},
    )
    yield "RDRE1.FltNum", {"stVal": image.records_made}
    yield "CALH1.GrAlm", {"stVal": bool(image.alarms)}


def _feeders(snapshot: Snapshot) -> Iterator[FeederStatus]:
    return (feeder for bus in snapshot.status.buses for feeder in bus.feeders)


def _feeder_states(n: int, feeder: FeederStatus, snapshot: Snapshot) -> _Objects:
    method = feeder.selected_by if feeder.queued or feeder.tripping else None
    high = (feeder.resistance_ohm or 0) >= HIGH_IMPEDANCE_OHM or method == "waveform_distortion"
    applies = {"PTEF": method != "active_power", "PSDE": method == "active_power", "PHIZ": high, "PTRC": True}
    for ln_class, applying in applies.items():
        started = applying and method is not None
        yield f"{ln_class}{n}.Str", {"general": started, "dirGeneral": int(started)}
        yield f"{ln_class}{n}.Op", {"general": feeder.tripping and (started or ln_class == "PTRC")}
    phases: dict[str, Value] = {f"phs{phase}": feeder.open_phase == phase for phase in "ABC"}
    broken = feeder.open_phase is not None
    yield f"OPNPTOC{n}.Str", {"general": broken, **phases}
    yield f"OPNPTOC{n}.Op", {"general": broken and feeder.tripping and method is None}
    yield f"PTRC{n}.Blk", {"stVal": feeder.refused_by is not None}
    yield f"PTRC{n}.Tr", {"general": feeder.name in snapshot.tripping}
    yield f"RREC{n}.OpCls", {"general": feeder.name in snapshot.closing}


def _reclosing(feeder: FeederStatus, snapshot: Snapshot, station_recloses: bool) -> str:
    """Where no feeder is set to reclose, the node stands only for the wheel cut's closing, which is always ready."""
    if feeder.name in snapshot.closing:
        return "InProgress"
    return _RECLOSING[feeder.reclosing] if station_recloses else "Ready"


def _measures(snapshot: Snapshot) -> _Objects:
    bus: BusStatus
    for n, bus in enumerate(snapshot.status.buses, 1):
        yield f"BUSMMXU{n}.PhV.res", _measure({"cVal.mag.f": None if bus.u0_v is None else 3 * bus.u0_v}, 0)
        yield f"BUSMMXU{n}.Hz", _measure({"mag.f": None if bus.u0_v is None else bus.frequency_hz}, 2)
    for n, feeder in enumerate(_feeders(snapshot), 1):
        angle = feeder.angle_deg or 0
        yield (
            f"FDRMMXU{n}.A.res",
            _measure({"cVal.mag.f": feeder.current_a, "cVal.ang.f": round((angle + 180) % 360 - 180)}, 2),
        )


def _measure(values: dict[str, float | None], digits: int) -> dict[str, Value]:
    known: dict[str, Value] = {
        name: round(value, digits) for name, value in values.items() if value is not None
    }
    return known if len(known) == len(values) else {"q": _INVALID}
