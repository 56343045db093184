"""Shows the image through the MMS server, and passes its controls on."""

import time
from collections.abc import Iterator
from typing import get_args

import structlog

from protocols.host_clock import clock_state
from protocols.mms.model import IedModel
from protocols.mms.server import IedServer, Value
from relay.core.status import BusStatus, FeederStatus
from relay.service.messages import Command, Reset, SetMode, SetSimulation, Snapshot
from relay.service.station import ied_model, storage
from relay.service.station.peer import Peer
from relay.service.station.process_image import ProcessImage
from relay.service.station.recorder import is_record_file
from settings.station import Mode

HIGH_IMPEDANCE_OHM = 1000
MEASURES_EVERY_S = 1.0
_INVALID, _TEST = 2, 1 << 11  # the library's quality flags
_MODES: tuple[Mode, ...] = get_args(Mode)
_Objects = Iterator[tuple[str, dict[str, Value]]]
_log = structlog.get_logger()


class MmsService:
    """Keeps the IEC 61850 model's values current, and checks each control before protection gets it."""

    def __init__(self, image: ProcessImage) -> None:
        assert image.settings.station.mms
        self._image, self._settings = image, image.settings.station.mms
        self._ied = ied_model.build(image.settings)
        self._measured_s = float("-inf")
        self._shown: dict[str, dict[str, Value]] = {}
        self._server = IedServer(
            self._ied, (image.directory / storage.RECORDS).parent, _is_record, self._operate
        )
        try:
            self._show({name: {"q": _INVALID} for name in _stamped(self._ied)}, time.time())
            self.refresh()
            self._server.start(self._settings.port)
        except Exception:
            self._server.close()
            raise

    def refresh(self) -> None:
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
        self._show(objects, snapshot.wall_s)

    def ask(self, address: str, timeout_s: float) -> None:
        self._server.ask(address, timeout_s)

    def close(self) -> None:
        self._server.close()

    def _show(self, objects: dict[str, dict[str, Value]], wall_s: float) -> None:
        self._server.show(objects, wall_s, clock_state())

    def _operate(self, reference: str, value: int, test: bool, client: str) -> bool:
        snapshot, command = self._image.snapshot, _command(reference, value)
        if client not in self._settings.control_from:
            refusal = "the client is not in station.mms.control_from"
        elif command is None:
            refusal = "there is no such value"
        elif snapshot is None or self._image.stale:
            refusal = "the protection process is silent"
        elif reference == "LLN0.LEDRs" and (
            snapshot.mode == "off" or test != snapshot.mode.startswith("test")
        ):
            refusal = "its test flag does not fit the mode"  # Mod and Sim are how a test is entered and left
        else:
            return self._image.control(command, Peer("mms", client)) is None
        _log.warning("remote control refused", control=reference, client=client, reason=refusal)
        return False


def _command(reference: str, value: int) -> Command | None:
    if reference == "LLN0.Mod":
        return SetMode(_MODES[value - 1]) if 1 <= value <= len(_MODES) else None
    if reference == "LPHD1.Sim":
        return SetSimulation(bool(value))
    return Reset() if value else None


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
    mode = 1 + _MODES.index(snapshot.mode)
    health = 3 if image.impaired else 2 if image.own_alarms else 1
    values: dict[str, Value] = {"LLN0.Mod": mode, "LLN0.Health": health, "LLN0.LEDRs": False}
    values |= {"LPHD1.PhyHealth": health, "LPHD1.Proxy": False, "LPHD1.Sim": snapshot.simulation}
    values |= {f"{node.name}.Beh": mode for node in ied.nodes if "Beh" in node.objects}
    for name, value in values.items():
        yield name, {"stVal": value, "q": 0}


def _states(image: ProcessImage, snapshot: Snapshot) -> _Objects:
    faulty = {alarm.bus for alarm in snapshot.alarms if alarm.code == "bus_fault"}
    for n, bus in enumerate(snapshot.status.buses, 1):
        yield f"PTOV{n}.Str", {"general": bus.state != "idle"}
        yield f"PTOV{n}.Op", {"general": bus.name in faulty}
    for n, feeder in enumerate(_feeders(snapshot), 1):
        yield from _feeder_states(n, feeder, snapshot)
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
    yield f"RREC{n}.AutoRecSt", {"stVal": 2 if feeder.name in snapshot.closing else 1}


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
