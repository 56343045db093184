"""Validated copies of a scenario with something changed or added."""

from typing import Any, TypeVar

from settings.base import Table
from sim_ied.scenario import Scenario

Keys = dict[str, Any]
_AnyTable = TypeVar("_AnyTable", bound=Table)


def updated(table: _AnyTable, **changes: Any) -> _AnyTable:
    return type(table).model_validate(dict(table) | changes)


def added(scenario: Scenario, table: str, *items: Keys) -> Scenario:
    """With more entries in `fault`, `event`, `trouble` or `ring`."""
    return scenario.changed(**{table: (*getattr(scenario, table), *items)})


def with_bus(scenario: Scenario, section: str, /, **changes: Any) -> Scenario:
    return scenario.changed(
        bus=[updated(bus, **changes) if bus.name == section else bus for bus in scenario.bus]
    )


def with_feeder(scenario: Scenario, name: str, /, **changes: Any) -> Scenario:
    """A change that is a dict is merged into the feeder's table of that name."""
    bus, feeder = scenario.bus_at(name), scenario.feeders[name]
    merged = {
        key: dict(getattr(feeder, key)) | keys for key, keys in changes.items() if isinstance(keys, dict)
    }
    feeders = [updated(feeder, **changes | merged) if other is feeder else other for other in bus.feeder]
    return with_bus(scenario, bus.name, feeder=feeders)


def with_instruments(scenario: Scenario, **changes: Any) -> Scenario:
    return scenario.changed(instruments=updated(scenario.instruments, **changes))


def outgoing(scenario: Scenario) -> list[str]:
    """The feeders that are closed at the start, without a coil's bay."""
    return [f.name for bus in scenario.bus for f in bus.feeder if f.breaker.closed and f.name != bus.coil_bay]
