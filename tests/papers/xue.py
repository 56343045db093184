"""Xue et al. (2017), Table IV: a fault at the end of feeder 5, at 8 resistances and 5 angles.

The paper gives the line constants and the overcompensation. We assumed the lengths, 10 kHz, and no loss but
the lines' resistance.
"""

from itertools import product

from sim_ied.scenario import Scenario
from tests.papers.trial import XUE_LINES, Row, decide, feeder, outcome, simulate

RESISTANCES_OHM = (26, 100, 500, 1000, 1500, 2000, 2500, 3000)
ANGLES_DEG = (0, 45, 90, 135, 180)
# Cable and overhead km: 12.7 µF in all, as Tables II and III imply, shared as Table IV's first rows are.
LINES = {"L1": (3.3, 6), "L2": (8.6, 4), "L3": (10.8, 0), "L4": (13.3, 0), "L5": (9.6, 3)}


def scenario(ohm, angle_deg):
    feeders = [
        feeder(name, XUE_LINES, cable=cable, overhead=overhead, leakage_percent=0)
        for name, (cable, overhead) in LINES.items()
    ]
    bus = {"name": "I", "rated_kv": 10.5, "overcompensation_percent": 8, "feeder": feeders}
    return Scenario(
        rate_hz=10_000,
        duration_s=0.42,
        bus=[bus | {"damping_percent": 0, "coil_loss_percent": 0}],
        fault=[{"feeder": "L5", "at_s": 0.25, "angle_deg": angle_deg, "resistance_ohm": ohm}],
    )


def rows(every=1):
    cases = [scenario(*case) for case in product(RESISTANCES_OHM, ANGLES_DEG)][::every]
    outcomes = [outcome(case, decide(case, simulate(case)[0], "projection")) for case in cases]
    return [Row("projection", "Xue, Table IV: 26 Ω to 3 kΩ, at 5 angles", "40 of 40", outcomes)]
