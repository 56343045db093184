"""What real neutrals, lines and instruments have that a plain random plant lacks.

Each function gives a plant one feature. `at_s` is when the case's fault or event will come.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from sim_ied.cases.editing import Keys, added, outgoing, with_bus, with_feeder, with_instruments
from sim_ied.cases.random_plant import EARTHINGS, log_uniform, three, uniform
from sim_ied.devices import channels
from sim_ied.network.plant import PlantBus
from sim_ied.scenario import Scenario


def long_cables(random: Random, plant: Scenario, _: float) -> Scenario:
    for name in random.sample(outgoing(plant), 2):
        line = [{"kind": "cable", "length_km": uniform(random, 25, 55)}]
        load_kw = min(plant.feeders[name].load_kw, 3 * plant.bus[0].rated_kv ** 2)  # for 5 % of voltage drop
        plant = with_feeder(
            plant, name, line=line, load_kw=load_kw, asymmetry_percent=three(random, -0.5, 0.5)
        )
    return plant


def feeder_coil(random: Random, plant: Scenario, _: float) -> Scenario:
    """Some feeders compensate 40 to 130 % of their own current, and leave the station's coil at least a tenth."""
    for bus in plant.bus:
        total_a, spare_a = bus.capacitive_a(plant.frequency_hz), 0.9 * bus.station_coil_a(plant.frequency_hz)
        largest = sorted(bus.feeder, key=lambda feeder: -feeder.earth_uf)[:4]
        for feeder in random.sample(largest, random.randint(1, min(len(largest), 3))):
            coil_a = min(total_a * feeder.earth_uf / bus.earth_uf * random.uniform(0.4, 1.3), spare_a)
            plant, spare_a = with_feeder(plant, feeder.name, coil_a=round(coil_a, 3)), spare_a - coil_a
    return plant


def ring(random: Random, plant: Scenario, at_s: float) -> Scenario:
    """Two feeders in parallel, and a motor that starts on them."""
    pair = random.sample([feeder.name for feeder in plant.bus[0].feeder], 2)
    for name in pair:
        plant = with_feeder(plant, name, impedance_unbalance_percent=three(random, -2.5, 2.5))
    return added(
        added(plant, "ring", {"feeders": pair}), "event", motor(random, plant, pair[0], _near(random, at_s))
    )


def standing_u0(random: Random, plant: Scenario, _: float) -> Scenario:
    """One phase has so much more capacitance that U0 stands at 5 to 20 %."""
    return with_asymmetry(plant, random.randrange(3), random.uniform(5, 20), at_resonance=False)


def with_asymmetry(plant: Scenario, phase: int, u0_percent: float, at_resonance: bool) -> Scenario:
    """With what gives this U0, at the coil's present tuning or at resonance."""
    for bus in plant.bus:
        measured = 1 - bus.capacitance_uf / bus.earth_uf
        admittance = _admittance(bus).real if at_resonance else abs(_admittance(bus))
        percent = round(min(3 * u0_percent * admittance / measured, 20), 4)
        for feeder in bus.feeder:
            plant = with_feeder(
                plant, feeder.name, asymmetry_percent=[percent * (k == phase) for k in range(3)]
            )
        # The extra capacitance would otherwise take the network nearer to resonance, or further from it.
        tuning = bus.overcompensation_percent + percent * measured / 3
        plant = with_bus(plant, bus.name, overcompensation_percent=round(min(tuning, 200), 4))
    return plant


def follow_up_coil(random: Random, plant: Scenario, _: float) -> Scenario:
    for bus in plant.bus:
        keys = _control(random, bus, 0.02, 0.08) | {"standing_percent": uniform(random, 10, 40)}
        plant = with_bus(plant, bus.name, follow_up=keys)
    return plant


def parallel_resistor(random: Random, plant: Scenario, _: float) -> Scenario:
    for bus in plant.bus:
        keys = {"ohm": log_uniform(random, 10, 130), "duration_s": uniform(random, 0.2, 1)}
        plant = with_bus(plant, bus.name, parallel_resistor=_control(random, bus, 0.1, 0.4) | keys)
    return plant


def active_coil(random: Random, plant: Scenario, _: float) -> Scenario:
    for bus in plant.bus:
        keys = _control(random, bus, 0.05, 0.15) | {"hold_s": uniform(random, 0.3, 1.5)}
        plant = with_bus(plant, bus.name, inverter=keys)
    return plant


def coil_bay(random: Random, plant: Scenario, _: float) -> Scenario:
    for bus in plant.bus:
        bay = {"name": f"Coil {bus.name}", "line": [{"kind": "cable", "length_km": 0.05}], "load_kw": 0}
        feeders: list[object] = [*bus.feeder]
        feeders.insert(random.randint(0, len(feeders)), bay | {"ct": random.choice(bus.feeder).ct})
        plant = with_bus(plant, bus.name, feeder=feeders, coil_bay=bay["name"])
    return plant


def other_earthing(random: Random, plant: Scenario, _: float) -> Scenario:
    told = random.choice([earthing for earthing in EARTHINGS if earthing != plant.bus[0].earthing])
    for bus in plant.bus:
        plant = with_bus(plant, bus.name, earthing_in_settings=told)
    return plant


def grid_swing(random: Random, plant: Scenario, at_s: float) -> Scenario:
    ramp = {
        "hz_per_s": uniform(random, 0.3, 1) * random.choice((-1, 1)),
        "duration_s": uniform(random, 0.6, 1.2),
    }
    return added(
        plant.changed(flicker={"percent": uniform(random, 0.5, 3), "frequency_hz": uniform(random, 2, 15)}),
        "event",
        {"kind": "frequency_ramp", "at_s": uniform(random, at_s / 3, at_s)} | ramp,
        {"kind": "phase_jump", "at_s": _near(random, at_s), "degrees": uniform(random, -12, 12)},
    )


def saturating_ct(random: Random, plant: Scenario, _: float) -> Scenario:
    for name in plant.feeders:
        plant = _with_iron(plant, name, {"knee_a": uniform(random, 25, 120)})
    return plant


def poor_ct(random: Random, plant: Scenario, _: float) -> Scenario:
    """Large angle errors at small currents, and merging units that sample up to 0.15 ms apart."""
    for name in plant.feeders:
        iron = {"small_angle_deg": uniform(random, 3, 12), "small_a": log_uniform(random, 0.3, 3)}
        plant = _with_iron(plant, name, iron)
    units = [*plant.feeders, *(bus.name for bus in plant.bus)]
    skews = (
        {"kind": "clock_offset", "units": [u], "late_s": log_uniform(random, 1e-5, 1.5e-4)} for u in units
    )
    return added(plant, "trouble", *skews)


def summed_ct(random: Random, plant: Scenario, at_s: float) -> Scenario:
    """3I0 is the sum of three CTs up to 0.8 % apart, and a motor starts."""
    return _bay_cts(random, plant, at_s, "summed")


def phase_cts(random: Random, plant: Scenario, at_s: float) -> Scenario:
    """The same CTs, but the relay gets their phase currents."""
    return _bay_cts(random, plant, at_s, "phases")


def miswired(random: Random, plant: Scenario, _: float) -> Scenario:
    """3U0 is reversed, two CTs are, two have wrong ratios, or two phases are swapped."""
    plant, bus = with_instruments(plant, voltages="both"), plant.bus[0]
    error, two = random.randrange(4), random.sample(bus.feeder, 2)
    if error == 0:
        return added(
            plant,
            "trouble",
            {"kind": "wrong_gain", "channel": channels.residual_voltage(plant, bus), "gain": -1},
        )
    if error == 1:
        swapped = random.sample(channels.phase_voltages(plant, bus), 2)
        return added(plant, "trouble", {"kind": "swapped", "channels": swapped})
    for feeder in two:
        if error == 2:
            plant = with_feeder(plant, feeder.name, ct={"condition": "reversed"})
        else:
            gain = random.choice((0.25, 0.5, 2 / 3, 1.5, 2, 4))
            plant = added(
                plant,
                "trouble",
                {"kind": "wrong_gain", "channel": channels.residual_current(feeder), "gain": gain},
            )
    return plant


def spikes(random: Random, plant: Scenario, _: float) -> Scenario:
    keys = {"per_s": uniform(random, 3, 15), "current_a": log_uniform(random, 10, 200)}
    return added(plant, "trouble", {"kind": "spikes"} | keys)


def motor(random: Random, plant: Scenario, feeder: str, at_s: float) -> Keys:
    """A start that draws one to four times the feeder's load."""
    kva = max(plant.feeders[feeder].load_kw, 20 * plant.bus[0].rated_kv) * random.uniform(1, 4)
    keys = {"starting_kva": round(kva), "duration_s": uniform(random, 0.4, 1.2)}
    return {"kind": "motor_start", "feeder": feeder, "at_s": at_s} | keys


def _bay_cts(random: Random, plant: Scenario, at_s: float, measured_by: str) -> Scenario:
    for name in plant.feeders:
        ratio, angle, apart = random.uniform(-1, 1), random.uniform(0.3, 1), random.uniform(0.3, 0.8)
        errors = [round(ratio + apart * share, 4) for share in random.sample((0, random.random(), 1), 3)]
        cts = {"ratio_error_percent": errors, "angle_error_deg": three(random, angle - 0.25, angle + 0.25)}
        plant = with_feeder(plant, name, measured_by=measured_by, bay_cts=cts)
    return added(plant, "event", motor(random, plant, random.choice(outgoing(plant)), _near(random, at_s)))


def _with_iron(plant: Scenario, name: str, keys: Keys) -> Scenario:
    return with_feeder(plant, name, ct={"iron": dict(plant.feeders[name].ct.iron or {}) | keys})


def _near(random: Random, at_s: float) -> float:
    return uniform(random, at_s - 0.15, at_s + 0.4)


def _control(random: Random, bus: PlantBus, soonest_s: float, latest_s: float) -> Keys:
    """A coil's controller is set to start well above the standing U0."""
    unbalance = sum(
        feeder.earth_uf * percent / 3 * cmath.exp(1j * math.tau * k / 3)
        for feeder in bus.feeder
        for k, percent in enumerate(feeder.asymmetry_percent)
    )
    standing_percent = abs(unbalance / bus.earth_uf / _admittance(bus))
    start_percent = min(max(log_uniform(random, 1, 15), round(1.5 * standing_percent, 2)), 40)
    return {"start_percent": start_percent, "delay_s": uniform(random, soonest_s, latest_s)}


def _admittance(bus: PlantBus) -> complex:
    """Of a tuned network to earth, as a share of its capacitive susceptance."""
    leakage = sum(feeder.leakage_percent * feeder.earth_uf for feeder in bus.feeder) / bus.earth_uf
    return complex(bus.damping_percent + bus.coil_loss_percent + leakage, bus.overcompensation_percent) / 100


@dataclass(frozen=True, slots=True)
class Feature:
    """A function of this module, and the plant that it needs."""

    add: Callable[[Random, Scenario, float], Scenario]
    needs_coil: bool = False
    least_feeders: int = 2
    group: str = ""
    """Features of one group exclude each other."""


# They are added in this order, since the later ones are sized by what the earlier ones have made.
FEATURES = {
    feature.add.__name__: feature
    for feature in (
        Feature(long_cables, needs_coil=True, least_feeders=3),
        Feature(feeder_coil, needs_coil=True, least_feeders=3),
        Feature(ring, least_feeders=3),
        Feature(standing_u0, needs_coil=True),
        Feature(follow_up_coil, needs_coil=True, group="coil"),
        Feature(parallel_resistor, needs_coil=True, group="coil"),
        Feature(active_coil, needs_coil=True, group="coil"),
        Feature(coil_bay, needs_coil=True),
        Feature(other_earthing),
        Feature(grid_swing),
        Feature(saturating_ct, group="ct"),
        Feature(poor_ct, group="ct"),
        Feature(summed_ct, group="ct"),
        Feature(phase_cts, group="ct"),
        Feature(miswired, least_feeders=5, group="ct"),
        Feature(spikes),
    )
}
