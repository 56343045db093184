"""Wang et al. (2024), Tables 3 to 6: the second fault 60 ms after the first, whose feeder opens 60 ms later.

The paper gives the line constants, the arcs, 10 kHz, the losses and a fixed φ_set of 93.5°. We assumed
lengths in the ratios of its currents, 8 % overcompensation, and faults at the feeders' ends. Three rows of
its tables name a feeder that is not the faulty one, and are counted against the paper.
"""

from sim_ied.cases.wang import conditions
from tests.papers.trial import Row, decide, outcome, simulate

# The rows, counted from 0 through the four tables, in which the paper's transient method finds two feeders.
BOTH_BY_TRANSIENT = {9, 14, 15, 16, 21, 22, 25, 26, 27, 30, 31, 32, 36, 37, 39, 40, 42, 43, 44, 45}
LEAKAGE_PERCENT, DAMPING_PERCENT = 3, 5  # β and γ of section 3.2


def with_papers_losses(scenario):
    bus = scenario.bus[0].model_dump()
    feeders = [feeder | {"leakage_percent": LEAKAGE_PERCENT} for feeder in bus["feeder"]]
    return scenario.changed(bus=[bus | {"damping_percent": DAMPING_PERCENT, "feeder": feeders}])


def rows(every=1):
    first, second, steady = [], [], []
    for number, scenario in list(enumerate(map(with_papers_losses, conditions())))[::every]:
        burning = scenario.changed(duration_s=0.55)
        events = decide(burning, simulate(burning)[0], "transient_polarity")
        first.append(outcome(scenario, events))
        second.append(outcome(scenario, events, fault=1))
        if number not in BOTH_BY_TRANSIENT:
            command = {
                "kind": "open",
                "breaker": scenario.fault[0].feeder,
                "at_s": scenario.fault[1].at_s + 0.02,
            }
            opened = scenario.changed(duration_s=1.2, event=[command])
            events = decide(opened, simulate(opened)[0], "active_power", active_power={"adaptive": False})
            steady.append(outcome(scenario, events, fault=1))
    return [
        Row("transient_polarity", "Wang, Tables 3 to 6: the first fault", "45 of 47", first),
        Row("transient_polarity", "The second fault, 60 ms later", "19 of 47", second),
        Row("active_power", "The second faults that the paper leaves to it", "22 of 27", steady),
    ]
