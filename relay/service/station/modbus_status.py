"""The Modbus status map. Addresses are fixed: adding a feeder at the end moves nothing."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar, get_args

from protocols.modbus.server import serve_registers
from relay.core.alarm_codes import BLINDING
from relay.core.events import RecloseState, State
from relay.core.status import BusStatus, FeederStatus
from relay.service.messages import Snapshot
from relay.service.station.process_image import ProcessImage
from settings.operation import Strap
from settings.station import Mode

MAP_VERSION = 1
UNKNOWN = 0xFFFF
_OPEN_PHASES = ("none", "A", "B", "C", "unknown")
PERMIT_ROWS = (
    "none",
    "instruments",
    "source",
    "current",
    "voltage",
    "return",
    "resistance",
)  # a new row goes at the end
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class _RegisterGroup(Generic[_Item]):
    """Ten addresses for each relay, bus or feeder: what each register means, and how it is read."""

    title: str
    first: int
    registers: Sequence[tuple[str, Callable[[_Item], float | None]]]

    def fill(self, values: list[int], items: Sequence[_Item]) -> None:
        for index, item in enumerate(items):
            for offset, (_, read) in enumerate(self.registers):
                values[self.first + 10 * index + offset] = _register(read(item))


def _register(value: float | None) -> int:
    return UNKNOWN if value is None or math.isnan(value) else round(min(max(value, 0), UNKNOWN - 1))


def _times(factor: float, value: float | None) -> float | None:
    return None if value is None else factor * value


def _code(names: Sequence[str], name: str | None) -> int | None:
    return 0 if name is None else names.index(name) if name in names else None


def _listed(names: Sequence[str], first: int = 0) -> str:
    return ", ".join(f"{number} {name}" for number, name in enumerate(names, first))


def _group_number(image: ProcessImage, snapshot: Snapshot) -> int:
    return 1 + [None, *(group.name for group in image.settings.group)].index(snapshot.operation.group)


_RELAY = _RegisterGroup[tuple[ProcessImage, Snapshot]](
    "The relay",
    2,
    [
        (f"Mode: {_listed(get_args(Mode), 1)}", lambda at: 1 + get_args(Mode).index(at[1].mode)),
        ("1 armed, 0 alarm-only", lambda at: at[1].armed),
        ("1 while protection is impaired", lambda at: at[0].impaired),
        ("Standing alarms", lambda at: len(at[0].alarms)),
        ("Unsound subscriptions", lambda at: sum(not stream.ok for stream in at[1].streams)),
        ("Bus sections", lambda at: len(at[1].status.buses)),
        ("Feeders", lambda at: len(at[0].settings.feeders)),
        ("Heartbeat: Unix seconds modulo 60000", lambda at: int(at[1].wall_s) % 60_000),
        ("Setting group: 1 the file's own values, then its groups in order", lambda at: _group_number(*at)),
        ("The wheel cut's strap: 1 on", lambda at: at[1].operation.wheel_cut),
        ("The reclosing strap: 1 on", lambda at: at[1].operation.reclosing),
        ("Differences from the settings file", lambda at: len(at[1].differences)),
    ],
)
_BUS = _RegisterGroup[tuple[BusStatus, set[str]]](
    "Bus section n, from 0: add 10·n",
    100,
    [
        (f"State: {_listed(get_args(State))}", lambda at: get_args(State).index(at[0].state)),
        ("U0 in 0.1 %", lambda at: _times(10, at[0].u0_percent)),
        ("U0 in V", lambda at: at[0].u0_v),
        ("Frequency in 0.01 Hz", lambda at: 100 * at[0].frequency_hz),
        ("1 during an earth fault on none of the feeders", lambda at: "bus_fault" in at[1]),
        (
            "1 while no earth fault can be seen: its voltages are lost, dead or wrong",
            lambda at: bool(BLINDING & at[1]),
        ),
    ],
)
_FEEDER = _RegisterGroup[FeederStatus](
    "Feeder n, from 0 in the order of the settings: add 10·n",
    200,
    [
        ("1 selected as faulty, until reset", lambda feeder: feeder.selected_by is not None),
        ("1 while its trip stands, sent or not", lambda feeder: feeder.tripping),
        ("Breaker: 0 open, 1 closed", lambda feeder: feeder.closed),
        ("3I0 in 0.01 A", lambda feeder: _times(100, feeder.current_a)),
        ("Lead of 3I0 over U0 in 0.1°", lambda feeder: _times(10, feeder.angle_deg)),
        (
            "Faulty phase: 1 A, 2 B, 3 C",
            lambda feeder: 1 + "ABC".index(feeder.phase) if feeder.phase else None,
        ),
        ("Fault resistance in Ω", lambda feeder: feeder.resistance_ohm),
        ("Self-clearing faults since the reset", lambda feeder: feeder.self_clearing_faults),
        (f"Broken conductor: {_listed(_OPEN_PHASES)}", lambda feeder: _code(_OPEN_PHASES, feeder.open_phase)),
        (
            f"The permit's row that refuses its trip: {_listed(PERMIT_ROWS)}",
            lambda feeder: _code(PERMIT_ROWS, feeder.refused_by),
        ),
    ],
)
_OPERATED = _RegisterGroup[tuple[FeederStatus, Strap]](
    "Feeder n, continued: add 10·n",
    800,
    [
        (f"Strap: {_listed(get_args(Strap))}", lambda at: get_args(Strap).index(at[1])),
        (
            f"Reclosing: {_listed(get_args(RecloseState))}",
            lambda at: get_args(RecloseState).index(at[0].reclosing),
        ),
    ],
)
COUNT = _OPERATED.first + 10 * 60


def registers(image: ProcessImage) -> list[int]:
    values = [MAP_VERSION, 0, *[UNKNOWN] * (COUNT - 2)]
    if (snapshot := image.snapshot) and not image.stale:
        values[1] = 1
        alarms = snapshot.alarms
        _RELAY.fill(values, [(image, snapshot)])
        _BUS.fill(
            values, [(bus, {a.code for a in alarms if a.bus == bus.name}) for bus in snapshot.status.buses]
        )
        feeders = [feeder for bus in snapshot.status.buses for feeder in bus.feeders]
        _FEEDER.fill(values, feeders)
        _OPERATED.fill(values, [(f, snapshot.operation.straps.get(f.name, "trip")) for f in feeders])
    return values


def manual() -> str:
    """The map as Markdown."""
    lines = ["| Address | Meaning |", "|---|---|", f"| 0 | Version of this map: {MAP_VERSION} |"]
    lines.append(
        "| 1 | 1 while the values are live; 0, with all that follow unknown, if protection is silent |"
    )
    for group in (_RELAY, _BUS, _FEEDER, _OPERATED):
        lines.append(f"| | **{group.title}** |")
        lines += [f"| {address} | {text} |" for address, (text, _) in enumerate(group.registers, group.first)]
    return "\n".join(lines)


class ModbusStatus:
    """Serves the map, which is worked out only when a client asks for it."""

    def __init__(self, image: ProcessImage) -> None:
        listener = image.settings.station.modbus
        assert listener
        self._image = image
        self._values: list[int] | None = None
        self._server = serve_registers(listener.address, listener.port, self._current)

    def _current(self) -> list[int]:
        self._values = values = self._values or registers(self._image)
        return values

    def refresh(self) -> None:
        self._values = None

    def ask(self, address: str, timeout_s: float) -> None:
        self._current()  # names the cause, where the wire has only an exception code
        self._server.ask(address, timeout_s)

    def close(self) -> None:
        self._server.close()
