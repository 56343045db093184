"""One daemon through random cases, network trouble, commands and polls, watched for wrong trips and growth."""

import math
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from random import Random
from typing import Any, get_args

import numpy as np

from relay.lab import namespace, soak_operator
from relay.lab.as_operated import as_operated
from relay.lab.bench import clients
from relay.lab.closed_loop import wheel_cut_within_s
from relay.lab.demo import demo_settings
from relay.lab.footprint import footprint, trends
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
from sim_ied.scenario import Scenario
from sim_ied.simulation import SimulatedSamples, Simulation
from sim_ied.truth import Truth

WATCHED_S = 1.2  # a healthy network runs on this long, which is past the check that follows a trip
HANDOVER_S = 1.3  # of invalid samples, which end the disturbance; a located fault outlives them
TROUBLED_SHARE = 0.6
POLL_S = 0.5
_WRONG_TRIPS = ("healthy_opened", "early_trip", "under_least_current", "forbidden_trip")
_COUNTED = ("cases", "troubled", "trips", "wrong_trips", *_WRONG_TRIPS, "left_burning", "late_trips")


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
    truth: Truth, settings: Settings, excuses: Sequence[Excuse] = (), burned_before: Collection[str] = ()
) -> tuple[Counter[str], list[str]]:
    """What one case adds to the totals, and a sentence for each failure.

    `burned_before`: feeders whose fault stood as the case before ended. To the relay a new one there is the same
    fault after a gap, so its delay has already run.
    """
    checked = [(feeder, check_trip(truth, settings, at_s, feeder)) for at_s, feeder in truth.trips]
    errors = [
        error
        for feeder, error in checked
        if error and not (error.kind == "early_trip" and feeder in burned_before)
    ]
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
    totals = Counter(dict.fromkeys(_COUNTED, 0))
    footprints, station_pids, burning = [], set(), set[str]()
    polling = clients.PollingClients(
        clients.EVERY_SERVER, POLL_S, idle=False
    )  # it shares the plant's process
    data = demo_settings(plant) | {"station": clients.EVERY_SERVER, "group": [soak_operator.GROUP]}
    with tempfile.TemporaryDirectory(prefix="linesel-soak-") as folder:
        relay, store = RelayProcess(data, Path(folder)), Path(folder) / knowledge_store.FILE
        wire = ProcessBusWire(relay.settings, namespace.PLANT, names.analog_names, names.status_names)
        with wire, relay, polling:
            until_s = time.monotonic() + seconds
            for seed in count(first_seed):
                counts, story, burning = _play_case(seed, plant, relay, wire, burning)
                totals.update(counts)
                station_pids.update((pids := relay.pids())[1:])
                stored_kb = store.stat().st_size / 1e3 if store.exists() else 0
                footprints.append({**footprint(*pids[:2]), "stored_knowledge_kb": stored_kb})
                tell(f"seed {seed}, {story}, {footprints[-1]['rss_mb']:.0f} MB")
                if time.monotonic() >= until_s:
                    break
    totals["station_restarts"] = max(0, len(station_pids) - 1)
    result = {"seconds": seconds, **totals, **polling.figures, **trends(footprints)}
    return result | {"failures": list(failures(result))}


def _play_case(
    seed: int, plant: Scenario, relay: RelayProcess, wire: ProcessBusWire, burned_before: set[str]
) -> tuple[Counter[str], str, set[str]]:
    """What it adds to the totals, its story in a line, and the feeders whose fault stands at its end."""
    case = draw_case(kind_of(seed, plant), seed, plant)
    simulation = Simulation(case.scenario)
    before, after, operation = soak_operator.draw_intervention(
        Random(f"operator {seed}"), list(plant.feeders)
    )
    settings = as_operated(relay.settings, operation)
    soaking = SoakCase(simulation, wire, settings, Random(seed))
    refused = soak_operator.unconfirmed(relay.path, relay.path.parent, before)
    for _ in LiveRun(simulation, soaking).happenings(soaking.done):
        pass
    refused += soak_operator.unconfirmed(relay.path, relay.path.parent, after)
    truth = simulation.truth
    counts, errors = count_case(truth, settings, soaking.excuses, burned_before)
    burning = {name for r in truth.faults if truth.burning(r, math.inf) for name in truth.paths(r.fault)}
    counts.update(
        troubled=bool(soaking.kind or case.trouble),
        commands=len(before) + len(after),
        commands_unconfirmed=len(refused),
    )
    what = ", ".join(filter(None, [case.kind, case.trouble, soaking.kind, *before]))
    return counts, f"{what}: {'; '.join(errors + refused) or 'no trip wrong, late or lacking'}", burning


def failures(figures: Mapping[str, Any]) -> Iterator[str]:
    """Why a soak fails. Growth is left to the reader, as a short run cannot tell it from caches that fill."""
    if figures["wrong_trips"]:
        yield f"{figures['wrong_trips']} trips were wrong."
    if figures["commands_unconfirmed"]:
        yield f"{figures['commands_unconfirmed']} of {figures['commands']} commands were not confirmed."
    if figures["station_restarts"]:
        yield "The station process did not last, so its memory shows nothing."
    yield from clients.failures(figures)
