"""Small plants and measurements that the simulator's tests share."""

import numpy as np

from sim_ied.scenario import Scenario
from sim_ied.simulation import Simulation

OMEGA, PHASE_V, RATE_HZ = 100 * np.pi, 10_000 / np.sqrt(3), 4000


def feeder(name, km, **keys):
    return {"name": name, "line": [{"kind": "cable", "length_km": km}], **keys}


def scenario(bus=None, l1=None, **keys):
    """Three cables on a 10 kV bus, measured without noise. `bus` and `l1` change keys of those tables."""
    feeders = [feeder("L1", 2, **(l1 or {})), feeder("L2", 3), feeder("L3", 4)]
    quiet = {"voltage_noise_percent": 0, "current_noise_a": 0}
    return Scenario(**{"instruments": quiet, "bus": [{"name": "I", "feeder": feeders} | (bus or {})]} | keys)


def record(case, seconds):
    """The channels by name, and the truth."""
    simulation = Simulation(case)
    samples = simulation.advance(round(seconds * case.rate_hz))
    names = simulation.analog_names + simulation.status_names
    return dict(zip(names, [*samples.analog.T, *samples.status.T], strict=True)), simulation.truth


def phasor(values, end_s=None, order=1):
    """Rms, over the 50 Hz cycle that ends then."""
    end = len(values) if end_s is None else round(end_s * RATE_HZ)
    rows = np.arange(end - RATE_HZ // 50, end)
    return np.sqrt(2) * np.mean(values[rows] * np.exp(-1j * order * OMEGA * rows / RATE_HZ))


def times(truth, kind):
    return [entry.time_s for entry in truth.timeline if entry.kind == kind]
