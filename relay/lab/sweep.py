"""Many seeded random cases in closed loop, on all cores."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field
from itertools import count, islice

from relay.core.events import Selected
from relay.lab import accuser, closed_loop
from relay.lab.earth_alarms import HealthyAlarm
from relay.lab.lateness import TripTiming
from relay.lab.sweep_judge import Outcome, is_true, judge
from relay.lab.sweep_reclosing import with_reclosing
from relay.lab.trip_check import ErrorKind
from relay.lab.workers import in_order
from settings.protection import Protection, WheelCut
from sim_ied.cases import catalogue
from sim_ied.scenario import Scenario

_SMALL_FEEDERS = 3


@dataclass(frozen=True, slots=True)
class Job:
    """One case, and how the relay is set for it."""

    seed: int
    protection: Protection = field(default_factory=Protection)
    plant: Scenario | None = None
    """The user's own network; without it the seed draws one."""
    alone: str | None = None
    """Run this selector with no other, and no wheel cut."""
    trip_delay_s: float | None = None
    permit: bool = True
    """False shows what the selectors would do by themselves."""
    accuse: bool = False
    """The selector that runs `alone` is the accuser."""
    reclosing: bool = False
    """Reclosing, straps and the like are drawn on top of the case."""

    def case(self) -> catalogue.DrawnCase:
        return catalogue.draw_case(
            catalogue.kind_of(self.seed, self.plant), self.seed, self.plant, self.trip_delay_s
        )


@dataclass(frozen=True, slots=True)
class Result:
    """One row of a sweep."""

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
    errors: tuple[ErrorKind, ...] = ()
    wrong_phases: tuple[str, ...] = ()
    features: tuple[str, ...] = ()
    trouble: str | None = None
    small_isolated: bool = False
    """An isolated neutral, and no more than three feeders."""
    timings: tuple[TripTiming, ...] = ()
    healthy_alarms: tuple[HealthyAlarm, ...] = ()
    closes: int = 0
    """That the relay gave."""

    def to_json(self) -> str:
        return json.dumps(asdict(self))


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


def run_case(scenario: Scenario, protection: Protection, permit: bool, reclosing: bool) -> closed_loop.Run:
    if not reclosing:
        return closed_loop.run(scenario, closed_loop.settings_for(scenario, protection), permit=permit)
    scenario, settings, operation = with_reclosing(scenario, protection)
    return closed_loop.run(scenario, settings, permit=permit, operation=operation)


def run_job(job: Job) -> Result:
    try:
        return _result(job)
    except Exception as error:  # one case must not end a long sweep; `linesel-sim loop` shows the traceback
        kind = catalogue.kind_of(job.seed, job.plant)
        return Result(
            job.seed, kind, job.alone, "wrong", f"crashed: {error!r}", "", None, (), None, ("crash",)
        )


def _result(job: Job) -> Result:
    case = job.case()
    scenario, earthing = case.scenario, case.scenario.bus[0].earthing
    protection = alone(job.protection, job.alone) if job.alone else job.protection
    with accuser.accusing(scenario) if job.accuse else nullcontext():
        run = run_case(scenario, protection, job.permit, job.reclosing)
    judgement = judge(run)
    selections = [event for event in run.events if isinstance(event, Selected)]
    began_s = min((record.began_s for record in run.truth.faults if record.began_s is not None), default=0)
    timed = judgement.outcome == "right" and selections and 0 < began_s <= selections[0].time_s
    return Result(
        job.seed,
        case.kind,
        job.alone,
        judgement.outcome,
        judgement.why,
        earthing,
        scenario.fault[0].resistance_ohm if case.kind in ("low", "high", "extreme") else None,
        tuple((event.method, is_true(run, event)) for event in selections),
        round(1e3 * (selections[0].time_s - began_s), 1) if timed else None,
        judgement.errors,
        judgement.wrong_phases,
        case.features,
        case.trouble,
        small_isolated=earthing == "isolated" and len(scenario.feeders) <= _SMALL_FEEDERS,
        timings=judgement.timings,
        healthy_alarms=judgement.healthy_alarms,
        closes=len(run.truth.closes),
    )


def sweep(jobs: Sequence[Job], workers: int | None = None) -> Iterator[Result]:
    """The results, in the order of the jobs."""
    yield from in_order(run_job, jobs, workers)
