"""Wei et al. (2020), section V: 28 arcs on L2 of a four-feeder 10 kV network, with three neutrals.

The paper gives four feeders and their kinds, three neutrals, 6.4 kHz, and 28 real arcs on L2, of which
three are under 1 A and six carry impulses. We assumed 24 km of cable, three sizes of L2, 2 to 10 %
overcompensation, Wang's three arcs with more resistance for the weak ones, the harmonics, the CTs' errors
and the noise.
"""

import numpy as np

from relay.lab.closed_loop import settings_for
from sim_ied.scenario import Scenario
from tests.papers.trial import Row, decide, feeder, outcome, simulate

FAULTS = 28
EARTHINGS = ("resonant", "isolated", "resistor")
SURFACES = ("dry_grass", "wet_grass", "cement")
# By the paper's numbers: three arcs under 6 A and three under 1 A. The ohms are ours.
WEAK_OHM = {2: 1500, 24: 1500, 26: 1500, 15: 6000, 17: 6000, 22: 6000}
WITH_IMPULSES = (4, 8, 12, 16, 20, 27)  # six, as in the paper
IMPULSES_PER_CYCLE = 0.5
SHARES = {"a twentieth": 1 / 20, "a fifth": 1 / 5, "a third": 1 / 3}
"""L2's share of the capacitance, on which the method depends most and which the paper does not give."""
CABLE_KM = 24


def scenario(number, share):
    random = np.random.default_rng(number)
    rest_km = (1 - share) * CABLE_KM
    lines = {
        "L1": {"overhead": 10},
        "L2": {"cable": share * CABLE_KM, "overhead": 0.5},
        "L3": {"cable": 0.45 * rest_km},
        "L4": {"cable": 0.55 * rest_km},
    }
    feeders = [
        feeder(name, **km, ct={"angle_error_deg": random.uniform(0, 2)}, asymmetry_percent=(0.1, 0, 0))
        for name, km in lines.items()
    ]
    fault = {
        "feeder": "L2",
        "distance_km": share * CABLE_KM + 0.08,
        "phase": "ABC"[random.integers(3)],
        "at_s": random.uniform(0.25, 0.27),
        "arc": SURFACES[number // 3 % 3],
        "arc_ohm": WEAK_OHM.get(number),
    }
    bus = {"name": "I", "earthing": EARTHINGS[number % 3], "resistor_ohm": 10, "feeder": feeders}
    return Scenario(
        rate_hz=6400,
        duration_s=1.2,
        seed=number,
        harmonics_percent={5: 1.5, 7: 0.75},
        instruments={"current_noise_a": 0.01, "voltage_noise_percent": 0.01},
        bus=[bus | {"overcompensation_percent": random.uniform(2, 10)}],
        fault=[fault],
    )


def samples(case):
    block, truth = simulate(case)
    if case.seed in WITH_IMPULSES:
        random = np.random.default_rng(case.seed)
        current = block.analog[
            round(truth.began_s * case.rate_hz) :, settings_for(case).analog_channels.index("L2 3I0")
        ]
        hit = random.random(len(current)) < IMPULSES_PER_CYCLE * case.frequency_hz / case.rate_hz
        current[hit] += random.uniform(-1, 1, hit.sum()) * np.abs(current).max()
    return block


def trial(case):
    return outcome(case, decide(case, samples(case), "waveform_distortion", starts=("arc_distortion",)))


def rows(every=1):
    return [
        Row(
            "waveform_distortion",
            f"Wei's 28 arcs, L2 with {words} of the capacitance",
            "28 of 28",
            [trial(scenario(number, share)) for number in range(1, FAULTS + 1, every)],
        )
        for words, share in SHARES.items()
    ]
