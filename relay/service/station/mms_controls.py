"""Which command each MMS control stands for, and how the straps and the setting group are shown in turn."""

from collections.abc import Iterator
from typing import get_args

from protocols.mms.controls import SETTING_GROUPS, Control
from protocols.mms.server import Value
from relay.service.messages import (
    Command,
    Reset,
    SetGroup,
    SetMode,
    SetReclosing,
    SetSimulation,
    SetStrap,
    SetWheelCut,
    Snapshot,
)
from relay.service.station.ied_model import RECLOSING_STRAP, WHEEL_CUT_STRAP
from settings.model import Settings
from settings.operation import Strap
from settings.station import Mode

MODES: dict[Mode, int] = {mode: number for number, mode in enumerate(get_args(Mode), 1)}
"""The values of Mod and Beh."""
_STRAP_MODES: dict[Strap, Mode] = {"trip": "on", "alarm": "blocked", "off": "off"}
_IN_OR_OUT = {True: MODES["on"], False: MODES["off"]}


def commands(settings: Settings) -> dict[tuple[str, int], Command]:
    """By data object and value. Any other value is refused."""
    table: dict[tuple[str, int], Command] = {("LLN0.LEDRs", 1): Reset()}
    table |= {("LLN0.Mod", value): SetMode(mode) for mode, value in MODES.items()}
    for on, value in _IN_OR_OUT.items():
        table["LPHD1.Sim", int(on)] = SetSimulation(on)
        table[f"{WHEEL_CUT_STRAP}1.Mod", value] = SetWheelCut(on)
        table[f"{RECLOSING_STRAP}1.Mod", value] = SetReclosing(on)
    for n, feeder in enumerate(settings.feeders, 1):
        for strap, mode in _STRAP_MODES.items():
            table[f"PTRC{n}.Mod", MODES[mode]] = SetStrap(feeder.name, strap)
    for name, number in _group_numbers(settings).items():
        table[SETTING_GROUPS, number] = SetGroup(name)
    return table


def misfit(command: Command, control: Control, mode: Mode) -> str | None:
    """Why the control's test flag forbids the command in this mode of the relay."""
    testing = mode.startswith("test")
    if isinstance(command, SetMode | SetSimulation):  # they are how a test is entered and left
        fits = True
    elif isinstance(command, Reset):
        fits = mode != "off" and control.test == testing
    else:  # a strap is real in every mode, so it needs no flag; but a test must not move one in service
        fits = testing or not control.test
    return None if fits else "its test flag does not fit the mode"


def own_modes(settings: Settings, snapshot: Snapshot) -> dict[str, Mode]:
    """The Mod of each node that is a strap."""
    operation = snapshot.operation
    modes = {
        f"PTRC{n}": _STRAP_MODES[operation.straps.get(feeder.name, "trip")]
        for n, feeder in enumerate(settings.feeders, 1)
    }
    for node, on in ((WHEEL_CUT_STRAP, operation.wheel_cut), (RECLOSING_STRAP, operation.reclosing)):
        modes[f"{node}1"] = "on" if on else "off"
    return modes


def behaviour(device: Mode, own: Mode) -> Mode:
    """A node's Beh: every restriction of the device's Mod and of its own."""
    if "off" in (device, own):
        return "off"
    if own == "blocked":
        return "test/blocked" if device.startswith("test") else "blocked"
    return device


def active_group(settings: Settings, snapshot: Snapshot) -> Iterator[tuple[str, dict[str, Value]]]:
    if settings.group:
        yield SETTING_GROUPS, {"ActSG": _group_numbers(settings).get(snapshot.operation.group, 1)}


def _group_numbers(settings: Settings) -> dict[str | None, int]:
    return {None: 1} | {group.name: number for number, group in enumerate(settings.group, 2)}
