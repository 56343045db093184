"""Names of the channels that a scenario's instruments give."""

from typing import Literal, NamedTuple

from sim_ied.devices.instruments import LineCts
from sim_ied.network.plant import PlantBus, PlantFeeder
from sim_ied.scenario import Scenario


class Analog(NamedTuple):
    """One measured voltage or current."""

    name: str
    unit: Literal["V", "A"]
    phase: str
    bus: PlantBus
    merging_unit: str
    """The section, for a voltage; the feeder, for a current."""


def phase_voltages(scenario: Scenario, bus: PlantBus) -> tuple[str, ...]:
    return tuple(f"{_prefix(scenario, bus)}U{phase}" for phase in "abc")


def residual_voltage(scenario: Scenario, bus: PlantBus) -> str:
    return f"{_prefix(scenario, bus)}3U0"


def residual_current(feeder: PlantFeeder) -> str:
    return f"{feeder.name} 3I0"


def bay_currents(feeder: PlantFeeder) -> tuple[str, ...]:
    return tuple(f"{feeder.name} I{phase}" for phase in "abc")


def phase_currents(feeder: PlantFeeder, ct: LineCts) -> tuple[str, ...]:
    return tuple(f"{feeder.name} {ct.name} I{phase}" for phase in "abc")


def position(breaker: str) -> str:
    return f"{breaker} CB"


def analog(scenario: Scenario) -> tuple[Analog, ...]:
    """Section by section: the voltages, then each feeder's 3I0 and phase currents."""
    found: list[Analog] = []
    for bus in scenario.bus:
        if scenario.instruments.voltages != "residual":
            found += [
                Analog(name, "V", name[-1].upper(), bus, bus.name) for name in phase_voltages(scenario, bus)
            ]
        if scenario.instruments.voltages != "phases":
            found.append(Analog(residual_voltage(scenario, bus), "V", "N", bus, bus.name))
        for feeder in bus.feeder:
            if feeder.measured_by != "phases":
                found.append(Analog(residual_current(feeder), "A", "N", bus, feeder.name))
            phases = [*bay_currents(feeder)] if feeder.gives_phase_currents else []
            phases += [name for ct in feeder.phase_ct for name in phase_currents(feeder, ct)]
            found += [Analog(name, "A", name[-1].upper(), bus, feeder.name) for name in phases]
    return tuple(found)


def secondaries(scenario: Scenario) -> tuple[str, ...]:
    """What the circuit must give: the channels, but a summed 3I0 as its three parts."""
    parts = {
        residual_current(f): bay_currents(f) for f in scenario.feeders.values() if f.measured_by == "summed"
    }
    return tuple(name for channel in analog(scenario) for name in parts.get(channel.name, [channel.name]))


def _prefix(scenario: Scenario, bus: PlantBus) -> str:
    return f"{bus.name} " if len(scenario.bus) > 1 else ""
