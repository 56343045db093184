"""Checks across keys, on the file's raw tables, so that they are reported beside any other error."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from settings.groups import DEFAULT_GROUP
from settings.layout import Bus
from settings.protection import Protection
from settings.text import one_line

Raw = dict[str, Any]


def layout_problems(data: Raw) -> Iterator[str]:
    buses, couplers = _tables(data, "bus"), _tables(data, "coupler")
    feeders = [feeder for bus in buses for feeder in _tables(bus, "feeder")]
    yield from _repeated("bus.name", (bus.get("name") for bus in buses))
    yield from _repeated("bus.feeder.name", (item.get("name") for item in feeders + couplers))
    yield from _repeated("coil", (f.get(key) for f in feeders for key in ("trip_coil", "close_coil")))
    yield from _repeated(
        "breaker_closed", (_channel(item.get("breaker_closed")) for item in feeders + couplers)
    )
    currents = [_channel(feeder.get("residual_current")) for feeder in feeders]
    yield from _repeated("residual_current", currents)
    phase_currents = [name for feeder in feeders for name in _channels(feeder.get("phase_currents"))]
    shared = [c for c in currents if _as_read(c) in map(_as_read, phase_currents)]
    yield from _repeated("phase_currents", phase_currents + shared)
    for feeder in feeders:
        if not feeder.keys() & {"residual_current", "phase_currents"}:
            yield f'bus.feeder["{feeder.get("name")}"] needs residual_current, phase_currents or both.'
    for bus in buses:
        yield from _bus_problems(bus, currents + phase_currents)
    for coupler in couplers:
        yield from _coupler_problems(coupler, buses)
    if len(feeders) > 60:
        yield f"bus.feeder: there are {len(feeders)} feeders. Allowed: at most 60."
    yield from _protection_problems(data.get("protection"))
    yield from _group_problems(_tables(data, "group"))
    yield from _curve_problems(data, buses)
    yield from _output_problems(data, feeders)


def _output_problems(data: Raw, feeders: list[Raw]) -> Iterator[str]:
    station, process_bus = (
        t if isinstance(t := data.get(key), dict) else {} for key in ("station", "process_bus")
    )
    for feeder in feeders if process_bus else ():
        place = f'bus.feeder["{feeder.get("name")}"]'
        if feeder.keys() & {"trip_coil", "close_coil"} and "remote_io" not in station:
            yield f"{place} has a coil, but there is no [station.remote_io] to write it to."
        trips = data.get("armed") is True and str(feeder.get("mode", "trip")).casefold() == "trip"
        if trips and "trip_coil" not in feeder and "trip_goose" not in process_bus:
            yield f"{place} is to be tripped, but has no trip_coil, and there is no [process_bus.trip_goose]."
        recloses = trips and feeder.get("reclose") is True
        if recloses and "close_coil" not in feeder and "trip_goose" not in process_bus:
            yield f"{place} is to be reclosed, but has no close_coil, and there is no [process_bus.trip_goose]."
    listeners = [t for key in ("modbus", "mms", "iec104", "web") if isinstance(t := station.get(key), dict)]
    yield from _repeated("station: port", (table.get("port") for table in listeners))


def _bus_problems(bus: Raw, currents: list[Any]) -> Iterator[str]:
    place = f'bus["{bus.get("name")}"]'
    if not bus.keys() & {"phase_voltages", "residual_voltage"}:
        yield f"{place} needs phase_voltages, residual_voltage or both."
    voltages = [*_channels(bus.get("phase_voltages")), _channel(bus.get("residual_voltage"))]
    yield from _repeated(f"{place}: the voltage channel", voltages)
    for name in voltages:
        if name is not None and _as_read(name) in map(_as_read, currents):
            yield f'{place}: the channel "{name}" is used as a voltage and as a current.'


def _coupler_problems(coupler: Raw, buses: list[Raw]) -> Iterator[str]:
    place, ends = f'coupler["{coupler.get("name")}"].buses', coupler.get("buses")
    if not isinstance(ends, list) or len(ends) != 2:
        return
    names = [bus.get("name") for bus in buses]
    if unknown := [end for end in ends if end not in names]:
        yield f'{place}: there is no bus "{unknown[0]}". Allowed: {", ".join(map(str, names))}.'
    elif ends[0] == ends[1]:
        yield f"{place}: a coupler joins two different buses."
    elif buses[names.index(ends[0])].get("rated_kv") != buses[names.index(ends[1])].get("rated_kv"):
        yield f"{place}: the two buses differ in rated_kv."


def _protection_problems(table: Any) -> Iterator[str]:
    if not isinstance(table, dict):
        return
    start, back = (
        table.get(k, Protection.model_fields[k].default) for k in ("u0_start_percent", "u0_return_percent")
    )
    if isinstance(start, int | float) and isinstance(back, int | float) and back >= start:
        yield f"protection.u0_return_percent = {back:g}: not allowed. Allowed: below u0_start_percent, {start:g}."
    for key in ("starts", "selectors", "advisory"):
        if isinstance(table.get(key), list):
            yield from _repeated(f"protection.{key}", table[key])


def _group_problems(groups: list[Raw]) -> Iterator[str]:
    yield from _repeated("group.name", (_stripped(group.get("name")) for group in groups))
    for group in groups:
        place = f'group["{group.get("name")}"]'
        if str(_stripped(group.get("name"))).casefold() == DEFAULT_GROUP:
            yield f"{place}: that is the name of the file's own values. Choose another."
        if group.get("reclose") is False and "dead_times_s" in group:
            yield f"{place} has dead_times_s, but reclose = false. Leave one of them out."


def _curve_problems(data: Raw, buses: list[Raw]) -> Iterator[str]:
    """A curve only shortens `trip_delay_s`, so a point above that would be without effect."""
    default_s = Bus.model_fields["trip_delay_s"].default
    of_buses = [bus.get("trip_delay_s", default_s) for bus in buses]
    curves = [(f'group["{g.get("name")}"]', g, g.get("trip_delay_s")) for g in _tables(data, "group")]
    if isinstance(protection := data.get("protection"), dict):
        curves.insert(0, ("protection", protection, None))
    for place, table, own_s in curves:
        longest_s = _largest(point.get("delay_s") for point in _tables(table, "trip_curve"))
        delay_s = _largest([own_s]) or _largest(of_buses)
        if longest_s > delay_s > 0:
            yield (
                f"{place}.trip_curve has delay_s = {longest_s}, but no fault may last longer than "
                f"trip_delay_s, {delay_s}. Raise that, or shorten the curve."
            )


def _largest(values: Iterable[Any]) -> float:
    return max((value for value in values if isinstance(value, int | float)), default=0)


def _stripped(value: Any) -> Any:
    return value.strip() if isinstance(value, str) else value


def _tables(table: Raw, key: str) -> list[Raw]:
    items = table.get(key)
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []


def _channel(value: Any) -> Any:
    return value.get("channel") if isinstance(value, dict) else value


def _channels(values: Any) -> list[Any]:
    return [_channel(value) for value in values] if isinstance(values, list) else []


def _as_read(value: Any) -> Any:
    return one_line(value) if isinstance(value, str) else value


def _repeated(key: str, values: Iterable[Any]) -> Iterator[str]:
    for value, count in Counter(_as_read(v) for v in values if isinstance(v, str | int)).items():
        if count > 1:
            shown = f'"{value}"' if isinstance(value, str) else value
            yield f"{key} {shown} is used {count} times; each must be unique."
