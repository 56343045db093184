"""Many seeded random cases in closed loop, on all cores."""

import os
import signal
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from itertools import count, islice
from multiprocessing import get_context

from relay.core.events import Selected
from relay.lab import closed_loop
from relay.lab.sweep_judge import Outcome, is_true, judge
from settings.protection import Protection, WheelCut
from sim_ied.cases import catalogue
from sim_ied.scenario import Scenario

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True, slots=True)
class Job:
    seed: int
    protection: Protection = field(default_factory=Protection)
    plant: Scenario | None = None
    """The user's own network; without it the seed draws one."""
    alone: str | None = None
    """Run this selector with no other, and no wheel cut."""
    trip_delay_s: float | None = None

    def scenario(self) -> Scenario:
        return catalogue.random_case(self.seed, self.plant, self.trip_delay_s)


@dataclass(frozen=True, slots=True)
class Result:
    seed: int
    kind: str
    alone: str | None
    outcome: Outcome
    why: str
    earthing: str
    resistance_ohm: float | None
    """Of a single, lasting, plainly resistive fault."""
    selections: tuple[tuple[str, bool], ...]
    """Each selection's method, and whether it was true."""
    select_ms: float | None
    """From the first fault's inception to the first selection, in a right case."""


def alone(protection: Protection, selector: str) -> Protection:
    changes = {"selectors": (selector,), "advisory": (), "wheel_cut": WheelCut(enabled=False)}
    return protection.model_copy(update=changes)


def seeds(first: int, number: int, kinds: Iterable[str] = (), plant: Scenario | None = None) -> list[int]:
    """The first seeds from `first` on whose case is of one of these kinds, or of any."""
    possible = catalogue.kinds_for(plant)
    wanted = set(kinds) or set(possible)
    if impossible := wanted - set(possible):
        raise ValueError(f"this network cannot have cases of kind {', '.join(sorted(impossible))}")
    return list(islice((seed for seed in count(first) if catalogue.kind_of(seed, plant) in wanted), number))


def run_job(job: Job) -> Result:
    scenario, kind = job.scenario(), catalogue.kind_of(job.seed, job.plant)
    protection = alone(job.protection, job.alone) if job.alone else job.protection
    run = closed_loop.run(scenario, closed_loop.settings_for(scenario, protection))
    judgement = judge(run)
    selections = [event for event in run.events if isinstance(event, Selected)]
    began_s = run.truth.faults[0].began_s if run.truth.faults else None
    timed = judgement.outcome == "right" and selections
    return Result(
        job.seed,
        kind,
        job.alone,
        judgement.outcome,
        judgement.why,
        scenario.bus[0].earthing,
        scenario.fault[0].resistance_ohm if kind in ("low", "high", "extreme") else None,
        tuple((event.method, is_true(run, event)) for event in selections),
        round(1e3 * (selections[0].time_s - began_s), 1) if timed and began_s else None,
    )


def sweep(jobs: Sequence[Job], workers: int | None = None) -> Iterator[Result]:
    """The results, in the order of the jobs."""
    # Each worker has a core to itself: BLAS threads on top of that only get in each other's way.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    workers = min(workers or len(os.sched_getaffinity(0)), len(jobs))
    pool = ProcessPoolExecutor(workers, get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN))
    try:
        yield from pool.map(run_job, jobs)
    finally:
        pool.shutdown(cancel_futures=True)
