"""The list of IEC 60870-5-104 points. It follows from the settings alone, so `linesel points` is the server's own.

A point is called OWNER.SIGNAL. Its address is 100 times its owner's number plus the signal's offset; the relay's number
is 0. Offsets and codes are fixed for good. No two tables share a signal, and a feeder's and a section's share no offset.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import get_args

from relay.core.events import Phase, RecloseState
from relay.service.messages import Command, Reset, SetGroup, SetMode, SetReclosing, SetStrap, SetWheelCut
from settings.groups import DEFAULT_GROUP
from settings.iec104 import ADDRESSES_A_NUMBER, Iec104Server
from settings.layout import Bus
from settings.model import Settings
from settings.operation import Strap
from settings.station import Mode

RELAY = "relay"
FLAG, CODE, FIGURE, MEASURAND = "M_SP_TB_1", "M_ME_TE_1", "M_ME_TF_1", "M_ME_NC_1"
SWITCH, CHOICE = "C_SC_NA_1", "C_SE_NB_1"

MODES: dict[int, Mode] = dict(enumerate(get_args(Mode), 1))
STRAPS: dict[int, Strap] = dict(enumerate(get_args(Strap), 1))
PHASES: dict[int, str] = dict(enumerate(("none or unknown", *get_args(Phase))))
RECLOSING: dict[int, RecloseState] = dict(enumerate(get_args(RecloseState)))
HEALTH = {1: "ok", 2: "warning", 3: "impaired"}
_YES_NO, _ON_OFF = {0: "no", 1: "yes"}, {0: "off", 1: "on"}

# The least changes worth sending: about the noise of each measurement in a healthy network.
_LEAST_A, _LEAST_U0_PERCENT, _LEAST_HZ, _LEAST_DEG = 0.05, 0.2, 0.02, 5.0

# By the alarm's code, which is also the signal: its offset and what it means.
FEEDER_ALARMS = {
    "not_tripped": (21, "It is faulty, but alarm-only, or the permit refuses its trip"),
    "open_phase": (22, "A conductor is broken"),
    "insulation_warning": (23, "It has had many self-clearing faults"),
    "breaker_failure": (24, "Its breaker did not open"),
    "reclose_failure": (25, "Its breaker did not close"),
    "reclose_lockout": (26, "It is not reclosed again"),
    "left_open": (27, "It was opened on trial, and has not been seen to close"),
    "breaker_position": (28, "Its breaker reads open, but carries current"),
    "short_circuit": (29, "It carries a short-circuit or starting current"),
    "current_lost": (30, "Its current samples are lost or invalid"),
    "ct_reversed": (31, "Its CT is reversed"),
    "ct_dead": (32, "Its CT gives no current"),
}
BUS_ALARMS = {
    "bus_fault": (71, "An earth fault on none of the measured feeders"),
    "not_located": (72, "An earth fault stands, and is not located"),
    "not_cleared": (73, "An earth fault stands after all rounds"),
    "u0_standing": (74, "The standing U0 is high"),
    "voltage_lost": (75, "The voltage samples are lost or invalid"),
    "bus_dead": (76, "The bus is dead"),
    "vt_failure": (77, "The voltages are unbalanced as by a failed VT"),
    "vt_mismatch": (78, "The voltages contradict each other"),
    "vt_suspect": (79, "U0 is high, but no current has changed"),
    "vt_wiring": (80, "A voltage channel is reversed or wrongly scaled"),
    "phase_order": (81, "Two voltages are swapped"),
    "earthing_mismatch": (82, "The neutral behaves otherwise than it is set"),
}
# By signal: its offset, what it means, and how the codes of its alarms begin.
RELAY_ALARMS = {
    "any_alarm": (20, "Any alarm stands", ("",)),
    "sv_alarm": (
        21,
        "An alarm of the sampled values or their network stands",
        ("sv_", "frames_", "link_down"),
    ),
    "goose_alarm": (22, "An alarm of a GOOSE connection stands", ("goose_",)),
    "output_alarm": (23, "A trip or close may not get out", ("trip_goose_", "remote_io", "stale_command")),
    "station_alarm": (24, "An alarm of the storage or of a server stands", ("station",)),
    "settings_refused": (25, "Changed settings were refused", ("settings_refused",)),
    "commands_lost": (26, "The stored commands could not be read", ("commands_lost",)),
}


@dataclass(frozen=True, slots=True)
class Point:
    """One information object. In the tables below, `ioa` is still the offset and `name` the signal."""

    ioa: int
    name: str
    type: str
    description: str
    values: Mapping[int, str] = field(default_factory=dict)
    """What each value means, unless it is a number with a `unit`."""
    unit: str = ""
    least_change: float = 0
    least_share: float = 0
    """A measurand is sent when it has moved by both of these."""
    commands: Mapping[int, Command] = field(default_factory=dict)
    """By value. Empty for a point that is only read."""


def points(settings: Settings) -> dict[str, Point]:
    """By name: the relay's, then each section's and its feeders'."""
    server = settings.station.iec104 or Iec104Server()
    share = server.deadband_percent / 100
    tables = [(RELAY, 0, _of_relay(settings))]
    for bus in settings.bus:
        tables.append((bus.name, server.number(bus.name), _of_bus(bus, share)))
        tables += [(f.name, server.number(f.name), _of_feeder(f.name, share)) for f in bus.feeder]
    placed = (
        replace(row, ioa=ADDRESSES_A_NUMBER * number + row.ioa, name=f"{owner}.{row.name}")
        for owner, number, rows in tables
        for row in rows
    )
    return {point.name: point for point in placed}


def groups(settings: Settings) -> dict[int, str]:
    """Numbered as in the SGCB."""
    return dict(enumerate((DEFAULT_GROUP, *(group.name for group in settings.group)), 1))


def _of_relay(settings: Settings) -> Iterator[Point]:
    named = groups(settings)
    yield Point(1, "mode", CODE, "The mode; trips are sent in earnest only while it is on", MODES)
    yield Point(
        2, "health", CODE, "Impaired means that some feeder is not protected as it is set to be", HEALTH
    )
    yield Point(3, "armed", FLAG, "The settings allow trips to be sent", _YES_NO)
    yield Point(4, "group", CODE, "The setting group in force", named)
    yield Point(5, "wheel_cut_strap", FLAG, "While on, the wheel cut works as it is set", _ON_OFF)
    yield Point(6, "reclosing_strap", FLAG, "While on, reclosing works as it is set", _ON_OFF)
    yield Point(7, "sim", FLAG, "LPHD.Sim: simulated streams are taken", _ON_OFF)
    yield Point(8, "events_lost", FLAG, "A pulse: the journal no longer reaches back far enough", _YES_NO)
    yield from _alarms(RELAY_ALARMS)
    yield Point(50, "reset", SWITCH, "Clear the latched indications", {1: "reset"}, commands={1: Reset()})
    modes = {code: SetMode(mode) for code, mode in MODES.items()}
    yield Point(51, "set_mode", CHOICE, "Set the mode", MODES, commands=modes)
    switches = {code: SetGroup(None if name == DEFAULT_GROUP else name) for code, name in named.items()}
    yield Point(52, "set_group", CHOICE, "Switch the setting group", named, commands=switches)
    for offset, signal, what, kind in (
        (53, "set_wheel_cut_strap", "the wheel cut's", SetWheelCut),
        (54, "set_reclosing_strap", "the reclosing", SetReclosing),
    ):
        both = {code: kind(bool(code)) for code in _ON_OFF}
        yield Point(offset, signal, SWITCH, f"Set {what} strap", _ON_OFF, commands=both)


def _of_feeder(name: str, share: float) -> Iterator[Point]:
    yield Point(1, "fault", FLAG, "It was selected as faulty; stays until a reset", _YES_NO)
    yield Point(2, "trip", FLAG, "A trip is going out to its breaker", _YES_NO)
    yield Point(3, "operate", FLAG, "The relay has decided to trip it, whether or not that is sent", _YES_NO)
    yield Point(4, "close", FLAG, "A close is going out to its breaker", _YES_NO)
    yield Point(5, "phase", CODE, "The faulty phase; stays until a reset", PHASES)
    yield Point(6, "resistance", FIGURE, "The fault's resistance; invalid without one", unit="ohm")
    yield Point(7, "strap", CODE, "Its strap, or its mode in the settings if that is stricter", STRAPS)
    yield Point(8, "reclosing", CODE, "The state of its reclosing", RECLOSING)
    yield Point(20, "alarm", FLAG, "Any of its alarms stands", _YES_NO)
    yield from _alarms(FEEDER_ALARMS)
    yield Point(45, "current", MEASURAND, "3I0", {}, "A", _LEAST_A, share)
    yield Point(46, "angle", MEASURAND, "Lead of 3I0 over U0; valid in a disturbance", {}, "deg", _LEAST_DEG)
    straps = {code: SetStrap(name, strap) for code, strap in STRAPS.items()}
    yield Point(50, "set_strap", CHOICE, "Set its strap", STRAPS, commands=straps)


def _of_bus(bus: Bus, share: float) -> Iterator[Point]:
    yield Point(60, "started", FLAG, "A disturbance is being handled; it need not be a fault", _YES_NO)
    yield Point(70, "bus_alarm", FLAG, "Any alarm of this section or its feeders stands", _YES_NO)
    yield from _alarms(BUS_ALARMS)
    yield Point(95, "u0", MEASURAND, "U0", {}, "V", bus.phase_v * _LEAST_U0_PERCENT / 100, share)
    yield Point(96, "u0_percent", MEASURAND, "U0 over the phase voltage", {}, "%", _LEAST_U0_PERCENT, share)
    yield Point(97, "frequency", MEASURAND, "Frequency", {}, "Hz", _LEAST_HZ)


def _alarms(table: Mapping[str, tuple[int, str] | tuple[int, str, Sequence[str]]]) -> Iterator[Point]:
    return (Point(row[0], signal, FLAG, row[1], _YES_NO) for signal, row in table.items())
