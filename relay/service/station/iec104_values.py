"""The points' values: as the process image has them now, and as an alarm or a command sets them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from relay.core.status import BusStatus, FeederStatus
from relay.service.messages import (
    Command,
    SetGroup,
    SetMode,
    SetReclosing,
    SetSimulation,
    SetStrap,
    SetWheelCut,
    Snapshot,
)
from relay.service.station import iec104_points as listed
from relay.service.station.iec104_points import RELAY, Point
from relay.service.station.process_image import ProcessImage
from settings.groups import DEFAULT_GROUP
from settings.model import Settings
from settings.text import significant

Values = dict[str, float | None]
"""By the point's name. None is invalid."""
EVENTS_LOST = f"{RELAY}.events_lost"
ANGLE_FROM_A = 0.1  # below this a current's angle is noise


class AlarmKey(NamedTuple):
    """What tells one alarm from another."""

    bus: str
    code: str
    subject: str

    @property
    def points(self) -> list[str]:
        """Those that are set while it stands, the most telling first."""
        names = []
        if self.code in listed.FEEDER_ALARMS:
            names += [f"{self.subject}.{self.code}", f"{self.subject}.alarm"]
        if self.code in listed.BUS_ALARMS:
            names.append(f"{self.bus}.{self.code}")
        if self.bus:
            names.append(f"{self.bus}.bus_alarm")
        shared = reversed(listed.RELAY_ALARMS.items())
        return names + [f"{RELAY}.{signal}" for signal, (*_, codes) in shared if self.code.startswith(codes)]


def present(image: ProcessImage, points: Mapping[str, Point]) -> tuple[Values, frozenset[AlarmKey]]:
    """Every point that is read, and the standing alarms. While protection is silent, only its health is known."""
    snapshot = None if image.stale else image.snapshot
    values: Values = {name: 0 if snapshot else None for name, point in points.items() if not point.commands}
    health = "impaired" if image.impaired else "warning" if image.own_alarms else "ok"
    values |= {f"{RELAY}.health": code_of(listed.HEALTH, health), EVENTS_LOST: 0}
    alarms = frozenset(AlarmKey(alarm.bus, alarm.code, alarm.subject) for alarm in image.alarms)
    if snapshot:
        values[f"{RELAY}.armed"] = int(snapshot.armed)
        for command in _in_force(snapshot, image.settings):
            values |= commanded(command, image.settings)
        for bus in snapshot.status.buses:
            values |= _of_bus(bus, snapshot)
        values |= {name: 1 for alarm in alarms for name in alarm.points if name in points}
    return values, alarms


def commanded(command: Command, settings: Settings) -> Values:
    """What a strap, the mode or a group shows once this command is in force."""
    match command:
        case SetMode():
            return {f"{RELAY}.mode": code_of(listed.MODES, command.mode)}
        case SetGroup():
            return {f"{RELAY}.group": code_of(listed.groups(settings), command.name or DEFAULT_GROUP)}
        case SetWheelCut():
            return {f"{RELAY}.wheel_cut_strap": int(command.on)}
        case SetReclosing():
            return {f"{RELAY}.reclosing_strap": int(command.on)}
        case SetSimulation():
            return {f"{RELAY}.sim": int(command.on)}
        case SetStrap():
            limits = {command.strap, *(f.mode for f in settings.feeders if f.name == command.feeder)}
            strictest = max(code for code, strap in listed.STRAPS.items() if strap in limits)
            return {f"{command.feeder}.strap": strictest}
    return {}


def finding(feeder: str, phase: str | None, resistance_ohm: float | None) -> Values:
    """The resistance is rounded as the journal has it."""
    return {
        f"{feeder}.phase": code_of(listed.PHASES, phase) or 0,
        f"{feeder}.resistance": None if resistance_ohm is None else float(significant(resistance_ohm)),
    }


def code_of(codes: Mapping[int, str], meaning: str | None) -> int | None:
    return next((code for code, text in codes.items() if text == meaning), None)


def _in_force(snapshot: Snapshot, settings: Settings) -> Iterator[Command]:
    operation = snapshot.operation
    yield from (SetMode(snapshot.mode), SetSimulation(snapshot.simulation), SetGroup(operation.group))
    yield from (SetWheelCut(operation.wheel_cut), SetReclosing(operation.reclosing))
    yield from (
        SetStrap(feeder.name, operation.straps.get(feeder.name, "trip")) for feeder in settings.feeders
    )


def _of_bus(bus: BusStatus, snapshot: Snapshot) -> Values:
    values: Values = {
        f"{bus.name}.started": int(bus.state != "idle"),
        f"{bus.name}.u0": bus.u0_v,
        f"{bus.name}.u0_percent": bus.u0_percent,
        f"{bus.name}.frequency": None if bus.u0_v is None else bus.frequency_hz,
    }
    for feeder in bus.feeders:
        values |= _of_feeder(feeder, bus, snapshot)
    return values


def _of_feeder(feeder: FeederStatus, bus: BusStatus, snapshot: Snapshot) -> Values:
    name, in_earnest = feeder.name, snapshot.mode == "on"  # a test sends commands too, marked as such
    has_angle = bus.state != "idle" and (feeder.current_a or 0) >= ANGLE_FROM_A
    return finding(name, feeder.phase, feeder.resistance_ohm) | {
        f"{name}.fault": int(feeder.selected_by is not None),
        f"{name}.trip": int(in_earnest and name in snapshot.tripping),
        f"{name}.operate": int(feeder.tripping),
        f"{name}.close": int(in_earnest and name in snapshot.closing),
        f"{name}.reclosing": code_of(listed.RECLOSING, feeder.reclosing),
        f"{name}.current": feeder.current_a,
        f"{name}.angle": feeder.angle_deg if has_angle else None,
    }
