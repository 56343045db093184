"""Trouble that is mixed into cases of any kind. Each function adds one sort to a case whose incident is at `at_s`."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from sim_ied.cases.editing import Keys, added, outgoing, with_instruments
from sim_ied.cases.random_features import summed_ct
from sim_ied.cases.random_plant import log_uniform, uniform
from sim_ied.incidents.tables import PHASES
from sim_ied.scenario import Scenario

LEARNING_S = 1.6
"""Room before the incident for an earlier fault to come, go and die away."""
_WITNESSED_S = 0.1  # a fault that goes out by itself is left in view for this long


def lost_samples(random: Random, case: Scenario, at_s: float) -> Scenario:
    units = random.choice(([], [], [random.choice(case.bus).name], [random.choice(list(case.feeders))]))
    spell = _blind(random, case, at_s, log_uniform(random, 0.002, 1.2))
    return added(case, "trouble", {"kind": "lost_samples", "units": units} | spell)


def lost_onset(random: Random, case: Scenario, at_s: float) -> Scenario:
    """Every sample is lost from just before the incident."""
    before_s = log_uniform(random, 0.002, 0.06)
    spell = {"at_s": round(at_s - before_s, 6), "duration_s": round(before_s + uniform(random, 0, 0.1), 6)}
    return added(case, "trouble", {"kind": "lost_samples"} | spell)


def restart(random: Random, case: Scenario, at_s: float) -> Scenario:
    return added(
        case, "trouble", {"kind": "restart"} | _blind(random, case, at_s, uniform(random, 0.05, 0.5))
    )


def late_start(random: Random, case: Scenario, at_s: float) -> Scenario:
    """The relay's first sample comes when the incident is under way."""
    return added(
        case, "trouble", {"kind": "restart", "duration_s": round(at_s + uniform(random, 0.01, 0.5), 4)}
    )


def earlier_fault(random: Random, case: Scenario, _: float) -> Scenario:
    """A fault that went out by itself, from which the relay may have learned."""
    feeder = random.choice(outgoing(case))
    path = {"resistance_ohm": log_uniform(random, 5, 500), "phase": random.choice(PHASES)}
    duration_s = round(uniform(random, 0.3, 0.6) * min(case.trip_delay_s, 0.5), 4)
    return added(
        case, "fault", {"feeder": feeder, "at_s": uniform(random, 0.3, 0.4), "duration_s": duration_s} | path
    )


def restart_after_learning(random: Random, case: Scenario, at_s: float) -> Scenario:
    return earlier_fault(random, restart(random, case, at_s), at_s)


def coupler_switching(random: Random, case: Scenario, at_s: float) -> Scenario:
    coupler = random.choice(case.coupler)
    keys = {"breaker": coupler.name, "at_s": uniform(random, at_s - 0.2, at_s + 1)}
    return added(case, "event", {"kind": "open" if coupler.breaker.closed else "close"} | keys)


def false_position(random: Random, case: Scenario, at_s: float) -> Scenario:
    """A closed breaker reads open or unknown; as often as not, the faulty feeder's."""
    faulty = [fault.feeder for fault in case.fault if fault.feeder]
    breaker = random.choice(faulty if faulty and random.random() < 0.5 else outgoing(case))
    keys = {
        "at_s": random.choice((0, uniform(random, 0, at_s + 0.4))),
        "reads": random.choice(("open",) * 3 + ("unknown",)),
    }
    return added(
        with_instruments(case, breaker_status=True),
        "trouble",
        {"kind": "false_position", "breaker": breaker} | keys,
    )


def ct_spill(random: Random, case: Scenario, at_s: float) -> Scenario:
    return summed_ct(random, case, at_s)


def clock_offset(random: Random, case: Scenario, at_s: float) -> Scenario:
    """One merging unit's clock is out by up to a millisecond, from the start or all of a sudden."""
    units = [*case.feeders, *(bus.name for bus in case.bus)]
    odd = random.choice(units)
    late = random.choice(([odd], [unit for unit in units if unit != odd]))
    keys = {
        "late_s": log_uniform(random, 2e-5, 1e-3),
        "at_s": random.choice((0, uniform(random, 0, at_s + 0.4))),
    }
    return added(case, "trouble", {"kind": "clock_offset", "units": late} | keys)


def passing_faults(case: Scenario) -> list[float]:
    """When each fault begins that may go out, or be switched off, without the relay."""
    opened = any(event.kind == "open" for event in case.event)
    return [fault.at_s for fault in case.fault if opened or not fault.lasting]


def _blind(random: Random, case: Scenario, at_s: float, duration_s: float) -> Keys:
    """A spell that ends just before the incident, covers its onset, or comes after it."""
    if brief := passing_faults(case):
        from_s = max(brief) + _WITNESSED_S + random.uniform(0, 0.3)
    else:
        before, across = -duration_s - random.uniform(0, 0.1), -duration_s * random.random()
        from_s = at_s + random.choice((before, across, random.uniform(0, 0.7)))
    return {"at_s": round(max(from_s, 0), 4), "duration_s": duration_s}


@dataclass(frozen=True, slots=True)
class TroubleSort:
    """A function of this module, and the case that it needs."""

    add: Callable[[Random, Scenario, float], Scenario]
    weight: int = 1
    lead_s: float = 0
    """How much later than usual the incident must come."""
    needs_coupler: bool = False
    changes_cts: bool = False
    hides_onset: bool = False
    """Not for a fault that goes out by itself, of which nothing might be left to see."""


TROUBLE = {
    sort.add.__name__: sort
    for sort in (
        TroubleSort(lost_samples, 2),
        TroubleSort(lost_onset, hides_onset=True),
        TroubleSort(restart),
        TroubleSort(late_start, hides_onset=True),
        TroubleSort(earlier_fault, lead_s=LEARNING_S),
        TroubleSort(restart_after_learning, lead_s=LEARNING_S),
        TroubleSort(coupler_switching, 2, needs_coupler=True),
        TroubleSort(false_position),
        TroubleSort(ct_spill, changes_cts=True),
        TroubleSort(clock_offset),
    )
}
