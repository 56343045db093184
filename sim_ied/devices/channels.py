"""Names of the channels that a scenario's instruments give."""

from typing import Literal, NamedTuple

from sim_ied.network.plant import Bus, Feeder, PhaseCt
from sim_ied.scenario import Scenario


class Analog(NamedTuple):
    name: str
    unit: Literal["V", "A"]
    phase: str
    bus: Bus


def phase_voltages(scenario: Scenario, bus: Bus) -> tuple[str, ...]:
    return tuple(f"{_prefix(scenario, bus)}U{phase}" for phase in "abc")


def residual_voltage(scenario: Scenario, bus: Bus) -> str:
    return f"{_prefix(scenario, bus)}3U0"


def residual_current(feeder: Feeder) -> str:
    return f"{feeder.name} 3I0"


def phase_currents(feeder: Feeder, ct: PhaseCt) -> tuple[str, ...]:
    return tuple(f"{feeder.name} {ct.name} I{phase}" for phase in "abc")


def position(breaker: str) -> str:
    return f"{breaker} CB"


def analog(scenario: Scenario) -> tuple[Analog, ...]:
    """Section by section: the voltages, then each feeder's 3I0 and phase currents."""
    found: list[Analog] = []
    for bus in scenario.bus:
        if scenario.instruments.voltages != "residual":
            found += [Analog(name, "V", name[-1].upper(), bus) for name in phase_voltages(scenario, bus)]
        if scenario.instruments.voltages != "phases":
            found.append(Analog(residual_voltage(scenario, bus), "V", "N", bus))
        for feeder in bus.feeder:
            found.append(Analog(residual_current(feeder), "A", "N", bus))
            for ct in feeder.phase_ct:
                found += [Analog(name, "A", name[-1].upper(), bus) for name in phase_currents(feeder, ct)]
    return tuple(found)


def reporting_breakers(scenario: Scenario) -> tuple[str, ...]:
    """The feeders and couplers whose position is reported."""
    feeders = scenario.feeders if scenario.instruments.breaker_status else ()
    return (*feeders, *(coupler.name for coupler in scenario.coupler))


def _prefix(scenario: Scenario, bus: Bus) -> str:
    return f"{bus.name} " if len(scenario.bus) > 1 else ""
