"""Chen et al. (2021), Tables 5 to 7: five faults in phase A of an eight-feeder network with earthed loads.

The paper gives the line constants, eight feeders, five faults and the harmonics. We assumed the lengths,
the CTs' places, and loads in the ratios of its Table 6, in earthed star as its equations need. Its branch
F5 is a feeder here. It has no start, so `u0_change_percent` is as low as it goes.
"""

from relay.core.events import Analysed
from sim_ied.scenario import Scenario
from tests.papers.trial import XUE_LINES, Row, decide, feeder, outcome, simulate

# Cable km, overhead km, kW. The loads are in the ratios of Table 6, and F1 and F2 draw the paper's 450 A peak.
FEEDERS = {
    "F1": (3, 9, 5000),
    "F2": (2, 16, 5000),
    "F3": (5, 0, 700),
    "F4": (0, 8, 400),
    "F5": (2, 6, 800),
    "F6": (4, 4, 6500),
    "F7": (6, 0, 1000),
    "F8": (3, 5, 1100),
}
# Feeder, km, Ω, and the km of the CTs beyond the feeder's head.
CASES = (
    ("F2", 15, 0.1, (10, 16)),
    ("F7", 3, 5, (4, 5)),
    ("F5", 5, 50, (6,)),
    ("F1", 8, 500, (5, 10)),
    ("F2", 15, 1500, (10, 16)),
)
START_PERCENT = 0.05  # the earthed loads hold U0 down, and the paper has no start


def scenario(faulty, km, ohm, cts_km):
    feeders = [
        feeder(
            name,
            XUE_LINES,
            cable=cable,
            overhead=overhead,
            load_kw=kw,
            load_connection="earthed_star",
            phase_ct=[{"name": f"km {at}", "distance_km": at} for at in (0, *cts_km * (name == faulty))],
        )
        for name, (cable, overhead, kw) in FEEDERS.items()
    ]
    return Scenario(
        duration_s=0.5,
        harmonics_percent={5: 5, 7: 3},
        bus=[{"name": "I", "feeder": feeders}],
        fault=[{"feeder": faulty, "distance_km": km, "at_s": 0.25, "resistance_ohm": ohm}],
    )


def trial(faulty, km, ohm, cts_km):
    case = scenario(faulty, km, ohm, cts_km)
    events = decide(case, simulate(case)[0], "fault_distortion", u0_change_percent=START_PERCENT)
    if (found := outcome(case, events)) != "right":
        return found
    answer = next(event for event in events if isinstance(event, Analysed) and event.feeders)
    section = f"km {max(at for at in (0, *cts_km) if at < km)} to km {min(at for at in cts_km if at > km)}"
    if answer.phase != "A" or answer.section not in (section, None):
        return "wrong"
    return "right" if answer.section else "missed"


def rows(every=1):
    outcomes = [trial(*case) for case in CASES[::every]]
    return [Row("fault_distortion", "Chen, Tables 5 to 7: phase, feeder and section", "5 of 5", outcomes)]
