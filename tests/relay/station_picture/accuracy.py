"""The station picture against the simulator's truth: python -m tests.relay.station_picture.accuracy [FIRST [COUNT]]"""

import sys
from collections import Counter, defaultdict
from random import Random

from relay.core.knowledge import StationKnowledge
from relay.lab.closed_loop import settings_for
from relay.offline import replay
from relay.station_picture.picture import station_picture
from sim_ied.cases.random_incidents import Draw
from sim_ied.cases.random_plant import random_plant
from tests.papers.trial import simulate

FAULTS = 3
KINDS = (Draw.low, Draw.high, Draw.arc, Draw.restrike, Draw.self_clearing)
AT_S, RECORD_S = 0.3, 0.8
CURRENT_SHARE, DETUNING_POINTS = 0.05, 2


def faults(seed):
    """A random one-section station's first faults, each on any feeder and of any kind."""
    random = Random(seed)
    while (plant := random_plant(random, least_feeders=3)).coupler:
        pass
    return [
        random.choice(KINDS)(Draw(random, plant, AT_S)).changed(duration_s=RECORD_S, seed=seed + n)
        for n in range(FAULTS)
    ]


def pictures(cases):
    """After each record in turn."""
    knowledge, settings = StationKnowledge(), settings_for(cases[0])
    for case in cases:
        replay.decide(replay.Recording(settings, simulate(case)[0], case.rate_hz, None, []), knowledge)
        knowledge.resume(86_400)  # the next fault comes on another day
        yield station_picture(settings, knowledge)


def outcomes(case, picture):
    """Each figure's name, and whether it is right, off or unknown."""
    (bus,), (network,) = case.bus, picture["networks"]
    total_a = bus.capacitive_a(case.frequency_hz)

    def judged(figure, truth, tolerance):
        return (
            "unknown" if figure is None else "right" if abs(figure["value"] - truth) <= tolerance else "off"
        )

    for feeder in picture["feeders"]:
        true_a = total_a * case.feeders[feeder["name"]].earth_uf / bus.earth_uf
        yield "A feeder's current", judged(feeder["capacitive_current_a"], true_a, CURRENT_SHARE * true_a)
    yield f"Total, {bus.earthing}", judged(network["capacitive_current_a"], total_a, CURRENT_SHARE * total_a)
    if bus.earthing == "resonant":
        yield "Detuning", judged(network["detuning_percent"], bus.overcompensation_percent, DETUNING_POINTS)


def main(first=0, count=200):
    tallies = defaultdict(lambda: [Counter() for _ in range(FAULTS)])
    for seed in range(first, first + count):
        cases = faults(seed)
        for n, picture in enumerate(pictures(cases)):
            for figure, outcome in outcomes(cases[0], picture):
                tallies[figure][n][outcome] += 1
    print("| Figure | Cases |", *(f"After {n + 1}: right / off / not known |" for n in range(FAULTS)))
    print("|---" * (2 + FAULTS) + "|")
    for figure, after in sorted(tallies.items()):
        cells = (" / ".join(str(tally[key]) for key in ("right", "off", "unknown")) for tally in after)
        print(f"| {figure} | {after[0].total()} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
