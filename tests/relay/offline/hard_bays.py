"""Measures the accuracy in docs/analyse.md: python -m tests.relay.offline.hard_bays [FIRST_SEED [EVENTS]]"""

import sys
import tempfile
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import count, islice
from pathlib import Path
from random import Random

import numpy as np

from protocols import comtrade
from relay.cli.sim.export import record_of
from relay.lab.bay_relay import unlike_relays
from relay.offline.analysis import heap, verdicts
from relay.offline.analysis.memory import SectionMemory
from relay.offline.analysis.sorting import events_in
from relay.offline.merge.gather import Gatherer
from settings.bays import BayFile
from sim_ied.cases.catalogue import kind_of, random_case

KINDS = ("low", "high", "arc", "restrike", "self_clearing")


def events(first_seed):
    """Single faults on a feeder of one section with three or more."""
    for case in (random_case(seed) for seed in count(first_seed) if kind_of(seed) in KINDS):
        bus = case.bus[0]
        if len(case.bus) == len(case.fault) == 1 and len(bus.feeder) >= 3 and case.fault[0].at_s > 0.25:
            instruments = case.instruments.model_copy(update={"voltages": "both"})
            case = case.changed(rate_hz=9600, duration_s=case.fault[0].at_s + 0.55, instruments=instruments)
            if not np.isnan((event := record_of(case, with_relay=False)).analog).any():
                yield case, event


def variants(relays, faulty, onset_s, random):
    reversed_one = random.choice([name for name in relays if name != faulty])
    yield "as recorded", relays
    yield "all currents reversed", {name: replace(relay, current_gain=-1) for name, relay in relays.items()}
    yield (
        "faulty bay missing, a healthy one reversed",
        {
            n: replace(r, current_gain=-1 if n == reversed_one else 1)
            for n, r in relays.items()
            if n != faulty
        },
    )
    yield (
        "40 ms before the trigger",
        {
            name: replace(
                relay, from_s=relay.from_s + relay.trigger_s - 0.04, trigger_s=0.04, to_s=onset_s + 0.2
            )
            for name, relay in relays.items()
        },
    )


def analysed(case, event, relays):
    bus = case.bus[0]
    bay_file = BayFile(rated_kv=bus.rated_kv)
    with tempfile.TemporaryDirectory() as name:
        for feeder, relay in relays.items():
            record = replace(relay, noise_v=0.2 * bus.rated_kv).record(
                event, feeder, rated_v=1e3 * bus.rated_kv
            )
            comtrade.write(record, Path(name, f"{feeder}.cfg"))
        (batch,), _ = heap.batches(Gatherer(Path(name)).gather([Path(name)]), bay_file, None)
        found = events_in(batch, bay_file, None)
    return [verdicts.decide(each, "event", bay_file, SectionMemory())[0].result for each in found]


def judged(results, faulty):
    named = {selection["feeder"] for result in results for selection in result["selections"]}
    if named:
        return "right" if named == {faulty} else "wrong"
    return "no fault" if any(result["verdict"] == "no_fault" for result in results) else "not located"


def main(first_seed=0, number=40):
    counts = defaultdict(Counter)
    for case, event in islice(events(first_seed), number):
        random, fault, bus = Random(case.name), case.fault[0], case.bus[0]
        relays = unlike_relays([feeder.name for feeder in bus.feeder], fault.at_s, event.duration_s, random)
        for variant, changed in variants(relays, fault.feeder, fault.at_s, random):
            results = analysed(case, event, changed)
            counts[variant][mark := judged(results, fault.feeder)] += 1
            if mark != ("right" if fault.feeder in changed else "not located"):
                said = [
                    (result["summary"], result["warnings"], result["guessed"], len(result["left_out"]))
                    for result in results
                ]
                print(
                    f"{case.name}, {bus.earthing}, {len(relays)} bays, {fault.feeder}, {variant}: {mark}. {said[:2]}",
                    flush=True,
                )
    for variant, marks in counts.items():
        print(f"{variant}: {dict(marks)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
