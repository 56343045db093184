"""A scenario: a substation, and what happens to it."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from settings.base import Table
from sim_ied.devices.instruments import Instruments
from sim_ied.devices.mishaps import FalsePosition, Mishap, UnitTrouble
from sim_ied.incidents.tables import BrokenConductor, CoilStep, Event, Fault, Injection
from sim_ied.network.plant import Breaker, FeederRing, PlantBus, PlantCoupler, PlantFeeder

Harmonics = dict[Annotated[int, Field(ge=2, le=25)], Annotated[float, Field(ge=0, le=20)]]


class Flicker(Table):
    """The amplitude of the source voltage swings."""

    percent: float = Field(gt=0, le=20)
    frequency_hz: float = Field(8.8, ge=0.5, le=30)


class Scenario(Table):
    """One scenario file."""

    version: Literal[1] = 1
    """Version of the file format."""
    name: str = "scenario"
    description: str = ""
    frequency_hz: Literal[50, 60] = 50
    frequency_offset_hz: float = Field(0, ge=-5, le=5)
    harmonics_percent: Harmonics = Field(default_factory=dict)
    """Harmonics of the source voltage, by order."""
    flicker: Flicker | None = None
    rate_hz: int = Field(4000, ge=800, le=100_000)
    duration_s: float = Field(3, gt=0, le=86_400)
    seed: int = Field(0, ge=0)
    """Seeds the noise and the arcs."""
    trip_delay_s: float = Field(0.5, ge=0.1, le=7200)
    """The trip delay in the relay settings made for this scenario."""
    dead_times_s: tuple[Annotated[float, Field(ge=0.2, le=180)], ...] = Field((), max_length=3)
    """With these, those settings reclose each feeder: one for each shot."""
    instruments: Instruments = Instruments()
    bus: tuple[PlantBus, ...] = Field(min_length=1, max_length=4)
    coupler: tuple[PlantCoupler, ...] = ()
    ring: tuple[FeederRing, ...] = ()
    fault: tuple[Fault, ...] = ()
    event: tuple[Event, ...] = ()
    trouble: tuple[Mishap, ...] = ()

    @property
    def actual_hz(self) -> float:
        return self.frequency_hz + self.frequency_offset_hz

    @property
    def feeders(self) -> dict[str, PlantFeeder]:
        return {feeder.name: feeder for bus in self.bus for feeder in bus.feeder}

    @property
    def breakers(self) -> dict[str, Breaker]:
        """Every breaker by name; an incomer has the name of its section."""
        return {
            **{name: feeder.breaker for name, feeder in self.feeders.items()},
            **{s.name: s.breaker for feeder in self.feeders.values() for s in feeder.line_switch},
            **{coupler.name: coupler.breaker for coupler in self.coupler},
            **{bus.name: bus.incomer for bus in self.bus},
        }

    @property
    def reporting_breakers(self) -> tuple[str, ...]:
        """The feeders and couplers whose position is reported."""
        feeders = self.feeders if self.instruments.breaker_status else ()
        return (*feeders, *(coupler.name for coupler in self.coupler))

    @property
    def breaks(self) -> list[BrokenConductor]:
        return [event for event in self.event if isinstance(event, BrokenConductor)]

    def bus_at(self, name: str | None) -> PlantBus:
        """The section of this name, or the one with this feeder."""
        return next(bus for bus in self.bus if bus.name == name or any(f.name == name for f in bus.feeder))

    def bus_of(self, fault: Fault) -> PlantBus:
        return self.bus_at(fault.feeder or fault.bus)

    def ring_of(self, feeder: str) -> tuple[str, ...]:
        """This feeder, and the one whose end is joined to its own."""
        partners = [name for ring in self.ring if feeder in ring.feeders for name in ring.feeders]
        return tuple(dict.fromkeys([feeder, *partners]))

    def sample_at(self, time_s: float) -> int:
        """The first sample at or after this time."""
        return math.ceil(time_s * self.rate_hz - 1e-6)

    def changed(self, **changes: Any) -> "Scenario":
        """A validated copy with other values for some keys."""
        return Scenario.model_validate({**dict(self), **changes})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if problems := [*self._doubled_names(), *self._unknown_names()] or [
            *self._misplaced(),
            *self._misfits(),
        ]:
            raise ValueError("; ".join(problems))
        return self

    def _doubled_names(self) -> Iterator[str]:
        feeders = [feeder for bus in self.bus for feeder in bus.feeder]
        names = [item.name for group in (self.bus, self.coupler, feeders) for item in group]
        names += [switch.name for feeder in feeders for switch in feeder.line_switch]
        names += [f"{feeder.name} {ct.name}" for feeder in feeders for ct in feeder.phase_ct]
        yield from (f"the name {name!r} is used {n} times" for name, n in Counter(names).items() if n > 1)

    def _unknown_names(self) -> Iterator[str]:
        buses = [bus.name for bus in self.bus]
        breakers = list(self.breakers)
        known = {"bus": buses, "feeder": list(self.feeders), "breaker": breakers, "after_opening": breakers}
        uses = [(f"coupler {c.name!r}", "bus", name) for c in self.coupler for name in c.buses]
        uses += [("ring", "feeder", name) for ring in self.ring for name in ring.feeders]
        for number, trouble in enumerate(self.trouble, 1):
            if isinstance(trouble, UnitTrouble):
                uses += [(f"trouble {number}", "unit", name) for name in trouble.units]
            elif isinstance(trouble, FalsePosition):
                uses.append((f"trouble {number}", "reported breaker", trouble.breaker))
        for table, items in (("fault", self.fault), ("event", self.event)):
            for number, item in enumerate(items, 1):
                uses += [(f"{table} {number}", key, getattr(item, key, "")) for key in known]
        known |= {"unit": [*buses, *self.feeders], "reported breaker": list(self.reporting_breakers)}
        for where, key, name in uses:
            if name and name not in known[key]:
                yield f"{where}: {key} {name!r} is not one of {', '.join(map(repr, known[key])) or 'any'}"

    def _misplaced(self) -> Iterator[str]:
        for name, feeder in self.feeders.items():
            places = [switch.distance_km for switch in feeder.line_switch]
            places += [event.distance_km for event in self.breaks if event.feeder == name]
            if any(km > feeder.length_km - 0.01 + 1e-9 for km in places):
                yield f"a line switch or broken conductor of {name!r} is not 10 m short of its end"
        for number, fault in enumerate(self.fault, 1):
            if fault.feeder and (fault.distance_km or 0) > self.feeders[fault.feeder].length_km + 1e-9:
                yield f"fault {number}: distance_km lies beyond the end of {fault.feeder!r}"

    def _misfits(self) -> Iterator[str]:
        buses = {bus.name: bus for bus in self.bus}
        for bus in self.bus:
            if bus.earthing == "resonant" and bus.station_coil_a(self.frequency_hz) <= 0:
                yield f"the feeders' coils on bus {bus.name!r} leave no current for the station's own"
        if len({name for ring in self.ring for name in ring.feeders}) < 2 * len(self.ring):
            yield "a feeder can be in one ring only, and once"
        if any(len({self.bus_at(name).name for name in ring.feeders}) > 1 for ring in self.ring):
            yield "a ring's feeders must be of one section"
        for number, event in enumerate(self.event, 1):
            if isinstance(event, CoilStep | Injection) and buses[event.bus].earthing != "resonant":
                yield f"event {number}: bus {event.bus!r} has no coil"
        for coupler in self.coupler:
            one, other = (buses[name] for name in coupler.buses)
            if one is other or one.rated_kv != other.rated_kv:
                yield f"coupler {coupler.name!r} must join two different sections of the same rated_kv"
