"""The settings file as an engineer edits it. Here a feeder always goes by the plant's name for it."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import tomli_w

from relay.lab.sequences.plant import COUPLER, Plant
from settings.station import Mode

INTERFACE = "bus0"
POSITIONS_GOCB, POSITIONS_APPID = "BAYS/LLN0$GO$gcbPos", 0x0101
VALUES, ASDUS = 4, 4
USUAL_INPUT, SPARE_INPUT = 4, 1
"""A feeder's unit has a sound CT at each of these places."""

Edit = Literal[
    "nothing",
    "delay",
    "rename",
    "reorder",
    "reorder_with_conf_rev",
    "move_input",
    "disarm",
    "arm",
    "alarm_only",
    "block",
    "test",
    "unblock",
    "receiver",
    "reclosing",
]
Flaw = Literal["syntax", "interface", "plug_in"]
Group = Literal["storm", "fire danger"]
_GROUPS = (
    {"name": "storm", "trip_delay_s": 0.6, "min_trip_current_a": 5, "dead_times_s": [0.6]},
    {"name": "fire danger", "trip_delay_s": 0.1, "reclose": False},
)
_CURVE = ({"current_a": 2, "delay_s": 0.5}, {"current_a": 6, "delay_s": 0.2})


@dataclass(frozen=True, slots=True)
class SettingsFile:
    """What differs from the plant's first settings."""

    plant: Plant
    order: tuple[str, ...]
    conf_rev: int = 1
    armed: bool = True
    mode: Mode = "on"
    added_delay_s: float = 0
    max_delay_s: float = 0.005
    renamed: frozenset[str] = frozenset()
    on_spare_input: frozenset[str] = frozenset()
    alarm_only: frozenset[str] = frozenset()
    not_reclosed: frozenset[str] = frozenset()

    @property
    def trip_delay_s(self) -> float:
        return self.plant.trip_delay_s + self.added_delay_s

    def edited(self, edit: Edit, feeder: str) -> Self:
        neighbours = self.plant.sections[self.plant.section_of(feeder)]
        other = neighbours[neighbours.index(feeder) - 1]
        order = tuple({feeder: other, other: feeder}.get(name, name) for name in self.order)
        changes: dict[Edit, dict[str, Any]] = {
            "nothing": {},
            "delay": {"added_delay_s": 0 if self.added_delay_s else 0.1},
            "rename": {"renamed": self.renamed ^ {feeder}},
            "reorder": {"order": order},
            "reorder_with_conf_rev": {"order": order, "conf_rev": self.conf_rev + 1},
            "move_input": {"on_spare_input": self.on_spare_input ^ {feeder}},
            "disarm": {"armed": False},
            "arm": {"armed": True, "alarm_only": frozenset()},
            "alarm_only": {"alarm_only": self.alarm_only | {feeder}},
            "block": {"mode": "blocked"},
            "test": {"mode": "test"},
            "unblock": {"mode": "on"},
            "receiver": {"max_delay_s": self.max_delay_s + 0.001},
            "reclosing": {"not_reclosed": self.not_reclosed ^ {feeder}},
        }
        return replace(self, **changes[edit])

    def name(self, feeder: str) -> str:
        return f"{feeder} Mill Road" if feeder in self.renamed else feeder

    def text(self, directory: str, flaw: Flaw | None = None) -> str:
        data = self.core_tables()
        if flaw == "plug_in":
            data["protection"]["advisory"] = ["not_installed"]
        data["process_bus"] = self._process_bus("missing0" if flaw == "interface" else INTERFACE)
        data["station"] = {"mode": self.mode, "storage": {"directory": directory}}
        if self.plant.outputs != "goose":
            data["station"]["remote_io"] = {"address": "127.0.0.1", "timeout_s": 0.2}
        return tomli_w.dumps(data) + "[[" * (flaw == "syntax")

    def core_tables(self) -> dict[str, Any]:
        """Those that the core reads."""
        plant = self.plant
        protection = {
            "max_rounds": 1,
            "wheel_cut": {"reclose": plant.reclose},
            "reclose": {"dead_times_s": plant.dead_times_s} if plant.dead_times_s else {},
            "switch_onto_fault_window_s": plant.post_acceleration_s,
            "trip_curve": _CURVE * plant.trip_curve,
        }
        coupler = {"name": COUPLER, "buses": ["I", "II"], "breaker_closed": f"{COUPLER} CB"}
        return {
            "frequency_hz": 50,
            "armed": self.armed,
            "bus": [self._bus(name) for name in plant.sections],
            "coupler": [coupler] * (len(plant.sections) - 1),
            "protection": protection,
            "group": _GROUPS,
        }

    def _bus(self, name: str) -> dict[str, Any]:
        *phases, residual = voltage_channels(self.plant, name)
        return {
            "name": name,
            "rated_kv": 10,
            "earthing": self.plant.earthing,
            "trip_delay_s": self.trip_delay_s,
            "phase_voltages": phases,
            "residual_voltage": residual,
            "feeder": [self._feeder(feeder) for feeder in self.order if feeder in self.plant.sections[name]],
        }

    def _feeder(self, feeder: str) -> dict[str, Any]:
        table: dict[str, Any] = {"name": self.name(feeder), "residual_current": f"{feeder} 3I0"}
        if feeder in self.alarm_only:
            table["mode"] = "alarm"
        if self.plant.dead_times_s and feeder in self.plant.lines and feeder not in self.not_reclosed:
            table["reclose"] = True
        if self.plant.positions:
            table["breaker_closed"] = f"{feeder} CB"
        if self.plant.outputs != "goose":
            number = self.plant.feeders.index(feeder)
            table |= {"trip_coil": 2 * number, "close_coil": 2 * number + 1}
        return table

    def _process_bus(self, interface: str) -> dict[str, Any]:
        plant = self.plant
        streams: list[dict[str, Any]] = [
            {"sv_id": sv_id(bus), "voltages": {v: at for at, v in enumerate(voltage_channels(plant, bus), 1)}}
            for bus in plant.sections
        ]
        for feeder in plant.feeders:
            place = SPARE_INPUT if feeder in self.on_spare_input else USUAL_INPUT
            streams.append({"sv_id": sv_id(feeder), "currents": {f"{feeder} 3I0": place}})
        positions = {f"{name} CB": 1 + 2 * n for n, name in enumerate(reporting_breakers(plant))}
        table = {
            "interfaces": [interface],
            "rate_hz": plant.rate_hz,
            "max_delay_s": self.max_delay_s,
            "sv": [stream | {"values": VALUES} for stream in streams],
            "goose": [{"gocb_ref": POSITIONS_GOCB, "appid": POSITIONS_APPID, "positions": positions}]
            * bool(positions),
        }
        return table if plant.outputs == "coils" else table | {"trip_goose": {"conf_rev": self.conf_rev}}


def plant_name(name: str) -> str:
    """Of a feeder as the relay calls it."""
    return name.partition(" ")[0]


def sv_id(unit: str) -> str:
    """All of one length, so that the frames are."""
    return f"MU{unit:_>3}"


def voltage_channels(plant: Plant, section: str) -> list[str]:
    prefix = f"{section} " * (len(plant.sections) > 1)
    return [prefix + name for name in ("Ua", "Ub", "Uc", "3U0")]


def reporting_breakers(plant: Plant) -> tuple[str, ...]:
    return plant.feeders * plant.positions + (COUPLER,) * (len(plant.sections) - 1)
