"""What `sweep --reclosing` adds to a case: reclosing, post-acceleration, a trip curve, straps and a setting group.

It has a generator of its own, so the seed's plant and faults stay what they are without it.
"""

from random import Random
from typing import Any

from relay.lab import closed_loop
from settings.model import Settings
from settings.operation import Operation
from settings.protection import Protection
from sim_ied.cases.editing import outgoing, updated, with_feeder
from sim_ied.scenario import Scenario

_DEAD_TIMES_S = ((0.3,), (0.5,), (1.5,), (0.3, 1.0), (0.4, 0.6, 0.8))
_CLEARS_WHEN_DEAD_S = (None, None, 0.1, 0.2, 0.2, 0.7)
_CURVE = ({"current_a": 3, "delay_s": 0.4}, {"current_a": 30, "delay_s": 0.2})
_STORM = {"name": "storm", "trip_delay_s": 0.9, "min_trip_current_a": 3, "dead_times_s": (0.6, 0.9)}
_FIRE_DANGER: dict[str, Any] = {"name": "fire danger", "trip_delay_s": 0.3, "reclose": False}
_SHOTS_S = 8  # room for every shot and its trip


def with_reclosing(case: Scenario, protection: Protection) -> tuple[Scenario, Settings, Operation]:
    random = Random(f"reclosing {case.seed}")
    by_bays = case.instruments.breaker_status and random.random() < 0.2
    case = _plant(random, case, by_bays)
    # A fault that passes was drawn to end well within the case's own delay. A shorter one would race with it.
    passes = any(not fault.lasting for fault in case.fault) or any(
        f.line_switch for f in case.feeders.values()
    )
    changes: dict[str, Any] = {
        "reclose": {"dead_times_s": random.choice(_DEAD_TIMES_S)},
        "switch_onto_fault_window_s": random.choice((0.1, 3)),
        "trip_curve": _CURVE * (random.random() < 0.3 and not passes),
    }
    groups = [_STORM, _FIRE_DANGER | {"trip_delay_s": None} if passes else _FIRE_DANGER]
    data = closed_loop.settings_data(case) | {"armed": True, "group": groups}
    for feeder in (feeder for bus in data["bus"] for feeder in bus["feeder"]):
        feeder["reclose"] = not by_bays and random.random() < 0.9
    settings = Settings.model_validate(data | {"protection": updated(protection, **changes)})
    return case, settings, _operation(random, case)


def _plant(random: Random, case: Scenario, by_bays: bool) -> Scenario:
    faults = [
        updated(fault, clears_when_dead_s=random.choice(_CLEARS_WHEN_DEAD_S) if fault.feeder else None)
        for fault in case.fault
    ]
    for name in dict.fromkeys(fault.feeder for fault in faults if fault.feeder):
        breaker: dict[str, Any] = {"recloses_after_s": random.choice(_DEAD_TIMES_S) * by_bays}
        if random.random() < 0.2:  # a close with slow poles must not be taken for the fault's return
            breaker["pole_scatter_s"] = random.sample((0, 0.02, 0.05), 3)
        case = with_feeder(case, name, breaker=breaker)
    return case.changed(fault=faults, duration_s=case.duration_s + _SHOTS_S)


def _operation(random: Random, case: Scenario) -> Operation:
    feeders = [fault.feeder for fault in case.fault if fault.feeder] * 3 + outgoing(case)
    strapped = {
        name: random.choice(("alarm", "off")) for name in random.sample(feeders, min(1, len(feeders)))
    }
    keys = {
        "straps": strapped if random.random() < 0.12 else {},
        "wheel_cut": random.random() > 0.1,
        "reclosing": random.random() > 0.1,
        "group": random.choice((None,) * 6 + (_STORM["name"], _FIRE_DANGER["name"])),
    }
    return Operation.model_validate(keys)
