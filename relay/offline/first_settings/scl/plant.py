"""The bus sections and feeders that an SCL file's streams measure."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from protocols.scl.description import NodeInstance, NodeName, PlantPlace, Publication, SystemDescription
from protocols.scl.reader import MULTIPLIERS, number
from relay.offline.first_settings.ratings import COMMON_KV, OTHER_KV, RATING_TOLERANCE
from relay.offline.first_settings.scl import phases
from relay.offline.first_settings.scl.channels import StreamValue, TransformerSet, transformer_sets
from settings.text import significant

_RATED_KV = (*COMMON_KV[50], *OTHER_KV)
_LONGEST_NAME = 100


@dataclass(slots=True)
class FoundFeeder:
    """A bay's currents: a set of CTs, or else the values that could not be told apart."""

    name: str
    cts: TransformerSet | None
    values: list[StreamValue]
    breaker: tuple[Publication, int] | None = None


@dataclass(slots=True)
class FoundLevel:
    """What is measured at one voltage level."""

    feeders: list[FoundFeeder] = field(default_factory=list)
    vts: list[TransformerSet] = field(default_factory=list)
    """Those of units without currents, or else of one bay. Several are likely of several bus sections."""
    voltages: list[StreamValue] = field(default_factory=list)


def is_medium(volts: float | None) -> bool:
    return volts is not None and 1e3 <= volts <= 72.5e3


def find_levels(system: SystemDescription, values: Iterable[StreamValue]) -> dict[str, FoundLevel]:
    """By the level's name, which is empty for what the Substation section does not place."""
    by_level: dict[str, dict[str, list[StreamValue]]] = defaultdict(lambda: defaultdict(list))
    placed = _levels_of_ieds(system)
    for value in values:
        level = value.plant.level if value.plant else placed.get(value.stream.ied, "")
        by_level[level][value.stream.ied].append(value)
    medium = {level.level for level in system.levels if is_medium(level.level_v) or level.level_v is None}
    if medium & by_level.keys():
        by_level = {level: ieds for level, ieds in by_level.items() if level in medium or not level}
    if len(by_level) == 2 and "" in by_level:  # there is only one level that the rest can be on
        rest = by_level.pop("")
        for ied, own in rest.items():
            next(iter(by_level.values()))[ied] += own
    levels = {level: _level(ieds) for level, ieds in by_level.items()}
    feeders = [feeder for level in levels.values() for feeder in level.feeders]
    _number_namesakes(feeders)
    _find_breakers(system, feeders)
    return levels


def _levels_of_ieds(system: SystemDescription) -> dict[str, str]:
    levels: dict[str, set[str]] = defaultdict(set)
    for name, place in system.places.items():
        levels[name.ied].add(place.level)
    return {ied: names.pop() for ied, names in levels.items() if len(names) == 1}


def _once_each(values: Iterable[StreamValue]) -> Iterator[StreamValue]:
    """A transformer may be in several streams, and twice in one where it has two converters."""
    seen = set()
    for value in values:
        key = value.entry.node.name, value.quantity, value.role or value.entry.path
        if key not in seen:
            seen.add(key)
            yield value


def _level(ieds: dict[str, list[StreamValue]]) -> FoundLevel:
    level, of_feeders = FoundLevel(), list[list[TransformerSet]]()
    for ied, values in ieds.items():
        distinct = list(_once_each(values))
        currents, voltages = ([v for v in distinct if v.quantity == kind] for kind in ("current", "voltage"))
        sets, complete = transformer_sets(currents)
        for cts in sets:
            bay = cts.first.plant.bay if cts.first.plant else ""
            level.feeders.append(FoundFeeder((bay or ied)[:_LONGEST_NAME], cts, currents))
        named = {value.stream.reference for value in currents if value.role}
        unexplained = [value for value in currents if value.stream.reference not in named]
        if currents and (unexplained or not sets or not complete):
            level.feeders.append(
                FoundFeeder(ied[:_LONGEST_NAME], None, unexplained if sets and complete else currents)
            )
        level.voltages += voltages
        vts = transformer_sets(voltages)[0]
        if not currents:
            level.vts += vts
        elif vts:
            of_feeders.append(vts)
    level.vts = level.vts or min(of_feeders, key=lambda vts: (not vts[0].phases, len(vts)), default=[])
    return level


def _number_namesakes(feeders: Sequence[FoundFeeder]) -> None:
    counts, taken = Counter(feeder.name for feeder in feeders), Counter[str]()
    for feeder in feeders:
        if counts[feeder.name] > 1:
            taken[feeder.name] += 1
            feeder.name = f"{feeder.name} {taken[feeder.name]}"


def _find_breakers(system: SystemDescription, feeders: Sequence[FoundFeeder]) -> None:
    """Only where one feeder and one breaker share a bay, a logical device or an IED: a wrong position blinds."""
    breakers: dict[NodeName, tuple[Publication, int]] = {}
    for message in system.goose:
        for place, entry in enumerate(message.entries, 1):
            is_position = entry.node.name.ln_class == "XCBR" and entry.path in ("Pos", "Pos.stVal")
            if is_position and message.address.appid is not None and not _is_one_pole(entry.node):
                breakers.setdefault(entry.node.name, (message, place))

    def bay_of(place: PlantPlace | None) -> list[object]:
        return [("bay", place.level, place.bay)] if place and place.bay else []

    def holders_of(name: NodeName) -> list[object]:
        return [("device", name.ied, name.device), ("ied", name.ied)]

    sharing: dict[object, tuple[list[FoundFeeder], list[NodeName]]] = defaultdict(lambda: ([], []))
    for feeder in feeders:
        current = feeder.cts.first if feeder.cts else feeder.values[0]
        for scope in bay_of(current.plant) + holders_of(current.entry.node.name):
            sharing[scope][0].append(feeder)
    for name in breakers:
        for scope in bay_of(system.places.get(name)) or holders_of(name):
            sharing[scope][1].append(name)
    for own_feeders, own_breakers in sharing.values():
        if len(own_feeders) == len(own_breakers) == 1 and not own_feeders[0].breaker:
            own_feeders[0].breaker = breakers.pop(own_breakers[0], None)


def _is_one_pole(breaker: NodeInstance) -> bool:
    naming = phases.in_description(breaker.description)
    return bool(naming and naming.role in "ABC")


def rated_kv(system: SystemDescription, level: str, vt: StreamValue | None) -> tuple[float | None, str]:
    """With its reason; None unless the file establishes a medium voltage."""
    volts = next((place.level_v for place in system.levels if place.level == level), None)
    source = f"the voltage level {level}"
    if not volts and vt and (rating_v := _rating_v(system, vt.entry.node)):
        # Makers give it to earth or between phases. Only one of the two is a usual voltage.
        readings_kv = rating_v * math.sqrt(3) / 1e3, rating_v / 1e3
        usual = (kv for read in readings_kv for kv in _RATED_KV if abs(read / kv - 1) < RATING_TOLERANCE)
        if found := next(usual, None):
            return found, "the VT's rating"
        return (
            None,
            f"the VT is rated {significant(rating_v / 1e3, 4)} kV, no usual medium voltage; give that between phases",
        )
    if not volts:
        medium = {place.level_v for place in system.levels if is_medium(place.level_v)}
        if len(medium) != 1:
            return None, "the file does not say; give the voltage between phases"
        volts, source = medium.pop(), "the file's only medium-voltage level"
    assert volts
    if not is_medium(volts):
        return None, f"{source} has {volts / 1e3:g} kV, which is no medium voltage"
    kv = round(volts / 1e3, 3)
    return int(kv) if kv == int(kv) else kv, source


def setting(system: SystemDescription, node: NodeInstance, name: str) -> float | None:
    return next(filter(None, (number(system.value(node, f"{name}.setMag.{kind}")) for kind in "fi")), None)


def _rating_v(system: SystemDescription, node: NodeInstance) -> float | None:
    rating = setting(system, node, "VRtg")
    return rating and rating * MULTIPLIERS.get(system.value(node, "VRtg.units.multiplier"), 1)
