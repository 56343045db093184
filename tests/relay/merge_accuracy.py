"""Measures the figures in docs/analyse.md: python -m tests.relay.merge_accuracy"""

from itertools import count, islice
from random import Random

import numpy as np

from relay.cli.sim.export import record_of
from relay.lab.bay_relay import BayRelay
from relay.offline.merge.bay_record import bay_record
from relay.offline.merge.event import one_event
from sim_ied.cases.catalogue import kind_of, random_case

EVENTS = 60
KINDS = ("low", "high", "extreme", "arc", "restrike", "self_clearing", "double", "bus")


def random_relay(random, onset_s, rated_kv):
    phases, residual = random.choice([((), "Uo"), (("UL1", "UL2", "UL3"), "Uo"), (("UL1", "UL2", "UL3"), "")])
    return BayRelay(
        rate_hz=random.choice([1000, 1200, 1600, 2000, 4000]),
        from_s=max(0.03, onset_s - random.uniform(0.08, 0.25)),
        to_s=onset_s + random.uniform(0.45, 0.6),
        clock_s=random.uniform(-3, 3),
        drift_ppm=random.uniform(-50, 50),
        phases=phases,
        residual=residual,
        phase_errors=tuple(random.uniform(0.998, 1.002) for _ in range(3)),
        noise_v=0.2 * rated_kv,
    )


def main():
    cases = (random_case(seed) for seed in count() if kind_of(seed) in KINDS)
    random, errors_deg, references, lost = Random(1), [], [], 0
    for case in islice((case for case in cases if len(case.bus) == 1), EVENTS):
        onset_s, bus = min(fault.at_s for fault in case.fault), case.bus[0]
        instruments = case.instruments.model_copy(update={"voltages": "both"})
        event = record_of(
            case.changed(rate_hz=9600, duration_s=onset_s + 0.7, instruments=instruments), False
        )
        if np.isnan(event.analog).any():  # a bay relay has no process bus to lose samples on
            continue
        relays = {feeder.name: random_relay(random, onset_s, bus.rated_kv) for feeder in bus.feeder[:5]}
        bays = [
            bay_record(r.record(event, name, rated_v=1e3 * bus.rated_kv), name) for name, r in relays.items()
        ]
        (reference, *others), left_out = one_event(bays)
        references.append(reference.bay)
        lost += len(left_out)
        for item in left_out:
            print(f"{case.name}, {item.label}: {item.text}")
        for item in others:
            relay = relays[item.bay.label]
            own_s = onset_s - relay.from_s + np.array([0, 0.4])
            placed_s = relays[reference.bay.label].true_times_s(event, item.fit.reference_time_s(own_s))
            errors_deg.append(
                np.abs(relay.true_times_s(event, own_s) - placed_s).max() * 360 * event.frequency_hz
            )
    pairs = [[one, other] for n, one in enumerate(references) for other in references[n + 1 : n + 9]]
    print(f"Events: {len(references)}. Lined up: {len(errors_deg)}. Left out: {lost}.")
    print(
        f"Error: {np.quantile(errors_deg, 0.95):.2f}° at the 95th percentile, {max(errors_deg):.2f}° at worst."
    )
    print(
        f"Pairs of different events accepted: {sum(len(one_event(pair)[0]) > 1 for pair in pairs)} of {len(pairs)}."
    )


if __name__ == "__main__":
    main()
