"""The settings file that would say what a file, its straps and its setting group say together.

The judges hold the relay against this. It shares no code with the relay's own reading of the same rules.
"""

from typing import Any

from settings.layout import Feeder
from settings.model import Settings
from settings.operation import Operation
from sim_ied.cases.editing import updated

_SET_BY_A_GROUP = ("trip_curve", "switch_onto_fault_delay_s", "open_phase_trip_delay_s", "min_trip_current_a")


def as_operated(settings: Settings, operation: Operation) -> Settings:
    if operation == Operation():
        return settings
    chosen = (dict(group) for group in settings.group if group.name == operation.group)
    group = {key: value for key, value in next(chosen, {}).items() if value is not None}
    closes = operation.reclosing and group.get("reclose", True)
    protection, wheel_cut = settings.protection, settings.protection.wheel_cut
    protection = updated(
        protection,
        **_picked(group, *_SET_BY_A_GROUP),
        reclose=updated(protection.reclose, **_picked(group, "dead_times_s")),
        wheel_cut=updated(
            wheel_cut, enabled=wheel_cut.enabled and operation.wheel_cut, reclose=wheel_cut.reclose and closes
        ),
    )
    buses = [
        updated(
            bus,
            **_picked(group, "trip_delay_s"),
            feeder=[_strapped(feeder, operation, closes) for feeder in bus.feeder],
        )
        for bus in settings.bus
    ]
    return updated(settings, protection=protection, bus=buses)


def feeder_in(settings: Settings, name: str) -> Feeder:
    return next(feeder for feeder in settings.feeders if feeder.name == name)


def _strapped(feeder: Feeder, operation: Operation, closes: bool) -> Feeder:
    strap = operation.straps.get(feeder.name, "trip")
    mode = strap if strap == "off" or feeder.mode == "trip" else feeder.mode
    return updated(feeder, mode=mode, reclose=feeder.reclose and closes)


def _picked(table: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: table[key] for key in keys if key in table}
