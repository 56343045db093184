"""One daemon through many random cases with network trouble, watched for wrong trips and growing memory."""

import statistics
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import count
from pathlib import Path
from random import Random
from typing import Any, get_args

import numpy as np

from relay.lab import namespace
from relay.lab.demo import demo_settings
from relay.lab.relay_process import RelayProcess
from sim_ied.cases.catalogue import kind_of, random_case
from sim_ied.devices.live import LiveRun
from sim_ied.devices.trouble import Kind
from sim_ied.devices.wire import ProcessBusWire
from sim_ied.files import load_scenario
from sim_ied.simulation import SimulatedSamples, Simulation
from sim_ied.truth import Truth

CASE_S = 3.0
HANDOVER_S = 1.3  # of invalid samples, after which the relay has let go of the last case
TROUBLED_SHARE = 0.6


class _TroubledWire:
    """One stream is in trouble for part of a case. At the case's end all samples are invalid."""

    def __init__(self, wire: ProcessBusWire, streams: int, rate_hz: int, random: Random) -> None:
        self._wire, self._rate_hz = wire, rate_hz
        self.kind: Kind | None = random.choice(get_args(Kind)) if random.random() < TROUBLED_SHARE else None
        self._stream, self._from_s = random.randrange(streams), random.uniform(0, 1)
        self._until_s = self._from_s + random.uniform(0.01, 1)

    def send(self, first: int, samples: SimulatedSamples) -> None:
        time_s = first / self._rate_hz
        self._wire.trouble.kinds = (
            {self._stream: self.kind} if self.kind and self._from_s <= time_s < self._until_s else {}
        )
        self._wire.send(
            first, samples if time_s < CASE_S else SimulatedSamples(samples.analog * np.nan, samples.status)
        )

    def commands(self) -> Iterable[tuple[str, bool]]:
        return self._wire.commands()


def run(seconds: float, first_seed: int, tell: Callable[[str], None]) -> dict[str, Any]:
    plant = load_scenario("two-faults")
    names = Simulation(plant)
    namespace.enter()
    totals: Counter[str] = Counter(
        dict.fromkeys(("cases", "troubled", "trips", "wrong_trips", "left_burning"), 0)
    )
    memory_mb = []
    with tempfile.TemporaryDirectory(prefix="linesel-soak-") as folder:
        data = demo_settings(plant)
        relay = RelayProcess(data, Path(folder))
        with (
            ProcessBusWire(relay.settings, namespace.PLANT, names.analog_names, names.status_names) as wire,
            relay,
        ):
            until_s = time.monotonic() + seconds
            for seed in count(first_seed):
                if time.monotonic() >= until_s:
                    break
                simulation = Simulation(random_case(seed, plant).changed(duration_s=CASE_S + HANDOVER_S))
                troubled = _TroubledWire(wire, len(data["process_bus"]["sv"]), plant.rate_hz, Random(seed))
                truth = simulation.truth
                for _ in LiveRun(simulation, troubled).happenings():
                    pass
                wrong, left = _wrongly_opened(truth), [name for name in _lasting(truth) if truth.closed[name]]
                totals.update(
                    cases=1,
                    troubled=bool(troubled.kind),
                    trips=len(truth.opened),
                    wrong_trips=len(wrong),
                    left_burning=len(left),
                )
                memory_mb.append(relay.rss_mb())
                case = f"seed {seed} {kind_of(seed, plant)}, {troubled.kind or 'no trouble'}"
                tell(f"{case}: wrong {wrong}, left {left}, {memory_mb[-1]:.0f} MB")
    quarters = (part.tolist() for part in np.array_split(memory_mb, min(4, len(memory_mb))))
    return {
        "seconds": seconds,
        **totals,
        "rss_mb_by_quarter": [round(statistics.median(part), 1) for part in quarters],
    }


def _lasting(truth: Truth) -> list[str]:
    return [
        f.fault.feeder for f in truth.faults if f.fault.feeder and f.fault.lasting and f.began_s is not None
    ]


def _wrongly_opened(truth: Truth) -> list[str]:
    return [name for name in truth.opened if name not in _lasting(truth)]
