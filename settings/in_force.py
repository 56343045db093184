"""What holds at this moment: the file, with the chosen group's values, less what the straps take away."""

from settings.groups import DEFAULT_GROUP, SettingGroup
from settings.layout import Bus, Feeder
from settings.model import Settings
from settings.operation import Operation, Strap
from settings.protection import Protection

_STRICTEST_FIRST: tuple[Strap, ...] = ("off", "alarm", "trip")
_OF_PROTECTION = ("trip_curve", "switch_onto_fault_delay_s", "open_phase_trip_delay_s", "min_trip_current_a")


class InForce:
    """It never changes: a command makes a new one. Names that the settings lack are ignored."""

    def __init__(self, settings: Settings, operation: Operation) -> None:
        chosen = (group for group in settings.group if group.name == operation.group)
        self._group = next(chosen, SettingGroup(name=DEFAULT_GROUP))
        self._operation = operation.model_copy(deep=True)
        self.protection: Protection = _overridden(settings.protection, self._group, operation)

    def trip_delay_s(self, bus: Bus) -> float:
        return self._group.trip_delay_s or bus.trip_delay_s

    def mode(self, feeder: Feeder) -> Strap:
        """The stricter of its `mode` and its strap."""
        return min(feeder.mode, self._operation.straps.get(feeder.name, "trip"), key=_STRICTEST_FIRST.index)

    def why_not_tripped(self, feeder: Feeder) -> str | None:
        mode = self.mode(feeder)
        if mode == "trip":
            return None
        return f"it is set to {mode} only" if mode == feeder.mode else f"its strap is at {mode}"

    def why_not_reclosed(self, feeder: Feeder) -> str | None:
        """After a fault's trip."""
        obstacles = (
            (not feeder.reclose, "it is not set to reclose"),
            (not self._operation.reclosing, "the reclosing strap is out"),
            (not self._group.reclose, f"the setting group {self._group.name} forbids it"),
        )
        return next((text for applies, text in obstacles if applies), self.why_not_tripped(feeder))


def _overridden(protection: Protection, group: SettingGroup, operation: Operation) -> Protection:
    values = {key: value for key in _OF_PROTECTION if (value := getattr(group, key)) is not None}
    dead_times = {"dead_times_s": group.dead_times_s or protection.reclose.dead_times_s}
    allowed = {
        "enabled": protection.wheel_cut.enabled and operation.wheel_cut,
        "reclose": protection.wheel_cut.reclose and operation.reclosing and group.reclose,
    }
    tables = {
        "reclose": protection.reclose.model_copy(update=dead_times),
        "wheel_cut": protection.wheel_cut.model_copy(update=allowed),
    }
    return protection.model_copy(update=values | tables)
