"""The U0 that a healthy section's own asymmetry gives it, in closed form."""

import cmath
import math
from collections.abc import Collection

from sim_ied.network.plant import PlantBus
from sim_ied.scenario import Scenario


def standing_u0_percent(bus: PlantBus, closed: Collection[str], scenario: Scenario) -> float:
    """With these feeders closed and the couplers open. It neglects the lines' series impedance."""
    feeders = [feeder for feeder in bus.feeder if feeder.name in closed]
    rated_hz, speed = scenario.frequency_hz, scenario.actual_hz / scenario.frequency_hz
    amperes_per_uf = math.tau * rated_hz * 1e-6 * bus.phase_v
    drive_a, network_a = 0j, 3j * speed * amperes_per_uf * bus.capacitance_uf
    for feeder in feeders:
        for phase, percent in enumerate(feeder.asymmetry_percent):
            own_a = amperes_per_uf * feeder.earth_uf * (1j * speed * (1 + percent / 100))
            drive_a += own_a * cmath.exp(-1j * math.tau * phase / 3)
            network_a += own_a + amperes_per_uf * feeder.earth_uf * feeder.leakage_percent / 100
        network_a -= 1j * feeder.coil_a / speed
    if bus.earthing == "resistor":
        network_a += bus.phase_v / bus.resistor_ohm
    elif bus.earthing == "resonant":
        level = bus.follow_up.standing_percent / 100 if bus.follow_up else 1
        network_a += level * bus.station_coil_a(rated_hz) / complex(bus.coil_loss_percent / 100, speed)
        network_a += bus.capacitive_a(rated_hz) * bus.damping_percent / 100
    return bus.voltage_percent * abs(drive_a) / max(abs(network_a), 1e-9)
