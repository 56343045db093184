"""A scenario: a substation, and what happens to it."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from settings.base import Table
from sim_ied.incidents.tables import CoilStep, Event, Fault
from sim_ied.network.plant import Breaker, Bus, Coupler, Feeder, Instruments

Harmonics = dict[Annotated[int, Field(ge=2, le=25)], Annotated[float, Field(ge=0, le=20)]]


class Scenario(Table):
    version: Literal[1] = 1
    """Version of the file format."""
    name: str = "scenario"
    description: str = ""
    frequency_hz: Literal[50, 60] = 50
    frequency_offset_hz: float = Field(0, ge=-5, le=5)
    harmonics_percent: Harmonics = Field(default_factory=dict)
    """Harmonics of the source voltage, by order."""
    rate_hz: int = Field(4000, ge=1000, le=100_000)
    duration_s: float = Field(3, gt=0, le=86_400)
    seed: int = Field(0, ge=0)
    """Seeds the noise and the arcs."""
    trip_delay_s: float = Field(0.5, ge=0.1, le=7200)
    """The trip delay in the relay settings made for this scenario."""
    instruments: Instruments = Instruments()
    bus: tuple[Bus, ...] = Field(min_length=1, max_length=4)
    coupler: tuple[Coupler, ...] = ()
    fault: tuple[Fault, ...] = ()
    event: tuple[Event, ...] = ()

    @property
    def actual_hz(self) -> float:
        return self.frequency_hz + self.frequency_offset_hz

    @property
    def feeders(self) -> dict[str, Feeder]:
        return {feeder.name: feeder for bus in self.bus for feeder in bus.feeder}

    @property
    def breakers(self) -> dict[str, Breaker]:
        """Every breaker by name; an incomer has the name of its section."""
        return {
            **{name: feeder.breaker for name, feeder in self.feeders.items()},
            **{coupler.name: coupler.breaker for coupler in self.coupler},
            **{bus.name: bus.incomer for bus in self.bus},
        }

    def bus_of(self, fault: Fault) -> Bus:
        return next(
            bus
            for bus in self.bus
            if bus.name == fault.bus or any(feeder.name == fault.feeder for feeder in bus.feeder)
        )

    def changed(self, **changes: Any) -> "Scenario":
        """A validated copy with other values for some keys."""
        return Scenario.model_validate({**dict(self), **changes})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if problems := [*self._doubled_names(), *self._unknown_names()] or [*self._misfits()]:
            raise ValueError("; ".join(problems))
        return self

    def _doubled_names(self) -> Iterator[str]:
        feeders = [feeder for bus in self.bus for feeder in bus.feeder]
        names = [item.name for group in (self.bus, self.coupler, feeders) for item in group]
        names += [f"{feeder.name} {ct.name}" for feeder in feeders for ct in feeder.phase_ct]
        yield from (f"the name {name!r} is used {n} times" for name, n in Counter(names).items() if n > 1)

    def _unknown_names(self) -> Iterator[str]:
        buses = [bus.name for bus in self.bus]
        breakers = list(self.breakers)
        known = {"bus": buses, "feeder": list(self.feeders), "breaker": breakers, "after_opening": breakers}
        uses = [(f"coupler {c.name!r}", "bus", name) for c in self.coupler for name in c.buses]
        for table, items in (("fault", self.fault), ("event", self.event)):
            for number, item in enumerate(items, 1):
                uses += [(f"{table} {number}", key, getattr(item, key, "")) for key in known]
        for where, key, name in uses:
            if name and name not in known[key]:
                yield f"{where}: {key} {name!r} is not one of {', '.join(map(repr, known[key])) or 'any'}"

    def _misfits(self) -> Iterator[str]:
        buses = {bus.name: bus for bus in self.bus}
        for number, fault in enumerate(self.fault, 1):
            if fault.feeder and (fault.distance_km or 0) > self.feeders[fault.feeder].length_km + 1e-9:
                yield f"fault {number}: distance_km lies beyond the end of {fault.feeder!r}"
        for number, event in enumerate(self.event, 1):
            if isinstance(event, CoilStep) and buses[event.bus].earthing != "resonant":
                yield f"event {number}: bus {event.bus!r} has no coil"
        for coupler in self.coupler:
            one, other = (buses[name] for name in coupler.buses)
            if one is other or one.rated_kv != other.rated_kv:
                yield f"coupler {coupler.name!r} must join two different sections of the same rated_kv"
