"""Two seconds of a large station's frames, made beforehand and sent round and round.

In each round every section has one fault, which the relay trips; the sections take turns.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocols.ethernet import Frames
from protocols.sv.codec import interleave
from relay.core.block import CLOSED, Floats
from relay.lab import closed_loop, namespace
from relay.lab.live_settings import process_bus
from settings.model import Settings
from sim_ied.devices.wire import MergingUnit
from sim_ied.scenario import Scenario
from sim_ied.simulation import SimulatedSamples

RATE_HZ, ASDUS = 4800, 2
ROUND_S = 2
STREAMS_A_SECTION = 12
ONE_NETWORK_STREAMS = 64
_LONG_DELAY_S = 1.1  # so that the fault burns for most of the round
_ONSET_S = 0.305
_DELAY_S = 0.5
_RESTRIKE = {"resistance_ohm": 20, "restrike_percent": 50, "burn_s": 0.002, "pause_s": 0.05}


@dataclass(frozen=True, slots=True)
class RecurringFault:
    """It comes in every round, `onset_s` being its first, and is to be tripped `delay_s` later."""

    feeder: str
    onset_s: float
    delay_s: float


@dataclass(frozen=True, slots=True)
class BenchLoad:
    """What the sender sends, and the settings that subscribe to it."""

    data: dict[str, Any]
    """The relay's settings."""
    frames: Frames
    """One frame of every stream for each instant in turn."""
    positions: SimulatedSamples
    faults: tuple[RecurringFault, ...]


def make(streams: int, restriking: bool) -> BenchLoad:
    """One stream a section carries its voltages, and every other a feeder's current."""
    sections = min(4, -(-streams // STREAMS_A_SECTION))
    sizes = [len(part) - 1 for part in np.array_split(range(streams), sections)]
    one = _one_section(sizes[0], restriking)
    shifts = [number * ROUND_S * RATE_HZ // sections + 7 * number for number in range(sections)]
    analog = np.hstack([np.roll(one.analog[:, : 4 + n], by, 0) for n, by in zip(sizes, shifts, strict=True)])
    status = np.hstack([np.roll(one.status[:, :n], by, 0) for n, by in zip(sizes, shifts, strict=True)])
    buses = [_bus(f"S{number}", feeders) for number, feeders in enumerate(sizes, 1)]
    faults = [RecurringFault(f"S{n}L1", _ONSET_S + by / RATE_HZ, _DELAY_S) for n, by in enumerate(shifts, 1)]
    return _load({"bus": buses}, analog, status, faults)


def make_one_network() -> BenchLoad:
    """The largest station there can be: 60 feeders with phase currents, every coupler closed, a restriking fault."""
    sections, each = 4, ONE_NETWORK_STREAMS // 4 - 1
    one = _one_section(sections * each, restriking=True, measured_by="both", trip_delay_s=_LONG_DELAY_S)
    voltages, currents = one.analog[:, :4], np.hsplit(one.analog[:, 4:], sections)
    analog = np.hstack([part for own in currents for part in (voltages, own)])
    status = np.hstack([one.status, np.full((len(analog), sections - 1), CLOSED, np.int8)])
    buses = [_bus(f"S{n}", each) | {"trip_delay_s": _LONG_DELAY_S} for n in range(1, sections + 1)]
    for feeder in (feeder for bus in buses for feeder in bus["feeder"]):
        feeder["phase_currents"] = [f"{feeder['name']} I{phase}" for phase in "abc"]
    couplers = [
        {"name": f"K{n}", "buses": [f"S{n}", f"S{n + 1}"], "breaker_closed": f"K{n} CB"}
        for n in range(1, sections)
    ]
    faults = [RecurringFault("S1L1", _ONSET_S, _LONG_DELAY_S)]
    return _load({"bus": buses, "coupler": couplers}, analog, status, faults)


def _load(
    layout: dict[str, Any], analog: Floats, status: NDArray[np.int8], faults: list[RecurringFault]
) -> BenchLoad:
    data = {"frequency_hz": 50, "armed": True, **layout}
    data["process_bus"] = process_bus(data, namespace.RELAY, RATE_HZ)
    settings = Settings.model_validate(data)
    assert settings.process_bus
    units = [
        MergingUnit(n, sv, settings.process_bus, settings.analog_channels)
        for n, sv in enumerate(settings.process_bus.sv)
    ]
    frames = interleave([unit.encoder.encode(0, unit.counts(analog)) for unit in units])
    return BenchLoad(data, frames, SimulatedSamples(analog[:, :0], status), tuple(faults))


def _one_section(
    feeders: int, restriking: bool, measured_by: str = "core_balance", trip_delay_s: float = _DELAY_S
) -> SimulatedSamples:
    # Symmetrical and well damped, so that U0 is zero at both ends of the round and the ends meet.
    shrink = min(1, STREAMS_A_SECTION / feeders)  # the network's capacitive current stays a usual one
    lines = [
        {
            "name": f"L{n}",
            "line": [{"kind": "cable", "length_km": shrink * (2 + n % 4)}],
            "load_kw": shrink * 500,
            "measured_by": measured_by,
        }
        for n in range(feeders)
    ]
    bus = {
        "name": "I",
        "rated_kv": 10,
        "earthing": "resonant",
        "damping_percent": 8,
        "capacitance_uf": 1,
        "feeder": lines,
    }
    fault = {"feeder": "L0", "phase": "A", "at_s": _ONSET_S} | (
        _RESTRIKE if restriking else {"resistance_ohm": 200}
    )
    scenario = Scenario.model_validate(
        {
            "rate_hz": RATE_HZ,
            "duration_s": ROUND_S,
            "trip_delay_s": trip_delay_s,
            "bus": [bus],
            "fault": [fault],
        }
    )
    samples = closed_loop.run(scenario, stop_early=False, keep_samples=True).samples
    assert samples
    return samples


def _bus(name: str, feeders: int) -> dict[str, Any]:
    names = [f"{name}L{n}" for n in range(1, feeders + 1)]
    return {
        "name": name,
        "rated_kv": 10,
        "earthing": "resonant",
        "trip_delay_s": _DELAY_S,
        "phase_voltages": [f"{name} U{phase}" for phase in "abc"],
        "residual_voltage": f"{name} 3U0",
        "feeder": [{"name": n, "residual_current": f"{n} 3I0", "breaker_closed": f"{n} CB"} for n in names],
    }
