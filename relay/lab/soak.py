"""One daemon through many random cases with network trouble, watched for wrong trips and growing memory."""

import math
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from pathlib import Path
from random import Random
from typing import Any, get_args

import numpy as np

from relay.lab import namespace
from relay.lab.closed_loop import wheel_cut_within_s
from relay.lab.demo import demo_settings
from relay.lab.lateness import Excuse, trip_timings
from relay.lab.relay_process import RelayProcess
from relay.lab.trip_check import check_trip, must_trip
from relay.service import knowledge_store
from settings.model import Settings
from sim_ied.cases.catalogue import draw_case, kind_of
from sim_ied.devices.live import LiveRun
from sim_ied.devices.trouble import Kind
from sim_ied.devices.wire import ProcessBusWire
from sim_ied.files import load_scenario
from sim_ied.simulation import SimulatedSamples, Simulation
from sim_ied.truth import Truth

WATCHED_S = 1.2  # a healthy network runs on this long, which is past the check that follows a trip
HANDOVER_S = 1.3  # of invalid samples, which end the disturbance; a located fault outlives them
TROUBLED_SHARE = 0.6
_WRONG_TRIPS = ("healthy_opened", "early_trip", "under_least_current")


class SoakCase:
    """The wire for one case. One stream is in trouble for part of it, and at its end all samples are invalid."""

    def __init__(
        self, simulation: Simulation, wire: ProcessBusWire, settings: Settings, random: Random
    ) -> None:
        assert settings.process_bus
        self._simulation, self._wire = simulation, wire
        self._standing_s = wheel_cut_within_s(settings)
        self.kind: Kind | None = random.choice(get_args(Kind)) if random.random() < TROUBLED_SHARE else None
        self._stream, self._from_s = random.randrange(len(settings.process_bus.sv)), random.uniform(0, 1)
        self._until_s = self._from_s + random.uniform(0.01, 1)
        self._ended_s = math.inf

    def send(self, first: int, samples: SimulatedSamples) -> None:
        time_s = first / self._simulation.scenario.rate_hz
        troubled = self._from_s <= time_s < self._until_s
        self._wire.trouble.kinds = {self._stream: self.kind} if self.kind and troubled else {}
        if time_s < self._ended_s and self._settled(time_s):
            self._ended_s = time_s
        ended = time_s >= self._ended_s
        self._wire.send(
            first, SimulatedSamples(samples.analog * np.nan, samples.status) if ended else samples
        )

    @property
    def excuses(self) -> list[Excuse]:
        return [Excuse(self._from_s, self._until_s, self.kind)] if self.kind else []

    def commands(self) -> Iterable[tuple[str, bool]]:
        return self._wire.commands()

    def done(self) -> bool:
        return self._simulation.time_s >= self._ended_s + HANDOVER_S

    def _settled(self, time_s: float) -> bool:
        """Whatever still stands is left standing until the wheel cut has had its chance."""
        simulation, truth = self._simulation, self._simulation.truth
        unchanged_s = time_s - max(simulation.last_change_s, self._until_s)
        if unchanged_s <= WATCHED_S or not simulation.played_out:
            return False
        return unchanged_s > self._standing_s or truth.at_rest(time_s)


def count_case(
    truth: Truth, settings: Settings, excuses: Sequence[Excuse] = ()
) -> tuple[Counter[str], list[str]]:
    """What one case adds to the totals, and a sentence for each failure."""
    errors = [error for trip in truth.trips if (error := check_trip(truth, settings, *trip))]
    left = [record.fault.feeder for record in truth.faults if must_trip(truth, settings, record)]
    late = [str(timing) for timing in trip_timings(truth, settings, excuses) if timing.overdue]
    counts = Counter[str](error.kind for error in errors)
    counts.update(late_trips=len(late))
    counts.update(cases=1, trips=len(truth.trips), wrong_trips=len(errors), left_burning=len(left))
    return counts, [*(error.text for error in errors), *(f"left {name} burning" for name in left), *late]


def run(seconds: float, first_seed: int, tell: Callable[[str], None]) -> dict[str, Any]:
    plant = load_scenario("two-sections")
    names = Simulation(plant)
    namespace.enter()
    totals = Counter(
        dict.fromkeys(
            ("cases", "troubled", "trips", "wrong_trips", *_WRONG_TRIPS, "left_burning", "late_trips"), 0
        )
    )
    memory_mb, knowledge_kb = [], []
    with tempfile.TemporaryDirectory(prefix="linesel-soak-") as folder:
        relay = RelayProcess(demo_settings(plant), Path(folder))
        settings, store = relay.settings, Path(folder) / knowledge_store.FILE
        with ProcessBusWire(settings, namespace.PLANT, names.analog_names, names.status_names) as wire, relay:
            until_s = time.monotonic() + seconds
            for seed in count(first_seed):
                case = draw_case(kind_of(seed, plant), seed, plant)
                simulation = Simulation(case.scenario)
                soaking = SoakCase(simulation, wire, settings, Random(seed))
                for _ in LiveRun(simulation, soaking).happenings(soaking.done):
                    pass
                counts, failures = count_case(simulation.truth, settings, soaking.excuses)
                totals.update(counts, troubled=bool(soaking.kind or case.trouble))
                memory_mb.append(relay.rss_mb())
                knowledge_kb.append(store.stat().st_size / 1e3 if store.exists() else 0)
                what = ", ".join(filter(None, [case.kind, case.trouble, soaking.kind]))
                tell(
                    f"seed {seed}, {what}: {'; '.join(failures) or 'no trip wrong, late or lacking'}, {memory_mb[-1]:.0f} MB"
                )
                if time.monotonic() >= until_s:
                    break
    return {
        "seconds": seconds,
        **totals,
        "rss_mb_by_quarter": _by_quarter(memory_mb),
        "stored_knowledge_kb_by_quarter": _by_quarter(knowledge_kb),
    }


def _by_quarter(values: list[float]) -> list[float]:
    return [round(float(np.median(part)), 1) for part in np.array_split(values, min(4, len(values)))]
