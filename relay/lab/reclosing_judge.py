"""Holds a closed-loop run's reclosing against the truth: no close that is forbidden, and each that is owed."""

import math
from collections.abc import Iterator, Sequence

from relay.core.events import Alarm, Trip
from relay.lab.close_check import Dealings, Outage, forbidden_closes, outages, shots_spent
from relay.lab.closed_loop import Run
from relay.lab.trip_check import RelayError
from sim_ied.devices.mishaps import FalsePosition, LostSamples, Restart

_PLAIN_ONSET_S = 0.1  # of samples before a fault, for its onset to be seen


def wrong_closes(run: Run) -> list[RelayError]:
    found = forbidden_closes(run.truth, _dealings(run), _trials(run))
    return [RelayError("forbidden_close", f"closed {feeder} although {why}") for _, feeder, why in found]


def missed_closes(run: Run) -> Iterator[str]:
    """A feeder that is set to reclose and has been tripped ends closed, or in a lockout that has a cause."""
    dealings, tried = _dealings(run), {feeder for _, feeder in _trials(run)}
    locked = {e.subject for e in run.events if isinstance(e, Alarm) and e.code == "reclose_lockout"}
    restarts = any(isinstance(trouble, Restart) for trouble in run.scenario.trouble)
    for feeder in run.settings.feeders:
        spells = outages(run.truth, dealings, feeder.name) if feeder.reclose else []
        if not spells or spells[-1].tripped_s is None or spells[-1].closed_s < math.inf:
            continue
        if feeder.name in tried or restarts:
            continue
        if feeder.name not in locked:
            yield f"{feeder.name} left open without a lockout"
        elif _is_owed_a_shot(run, dealings, spells):
            yield f"{feeder.name} not reclosed"


def _is_owed_a_shot(run: Run, dealings: Dealings, spells: Sequence[Outage]) -> bool:
    """One is left, and nothing in the truth gives a relay cause for doubt."""
    truth, scenario, name = run.truth, run.scenario, spells[-1].feeder
    own = [record for record in truth.faults if name in truth.paths(record.fault)]
    doubts = (
        any(isinstance(trouble, FalsePosition | LostSamples) for trouble in scenario.trouble),
        any(event.feeder == name for event in scenario.breaks),
        any(record.fault.initial_ohm or (record.began_s or 0) < _PLAIN_ONSET_S for record in own),
        len({record.fault.phase for record in truth.faults}) > 1,  # which is a short circuit
        any(
            entry.kind in ("opened", "closed") and entry.subject not in scenario.feeders
            for entry in truth.timeline
        ),
        not truth.cleared,  # another earth fault stands
    )
    shots = len(run.settings.protection.reclose.dead_times_s)
    return shots_spent(truth, dealings, spells) < shots and not any(doubts)


def _dealings(run: Run) -> Dealings:
    starts_s = [trouble.until_s for trouble in run.scenario.trouble if isinstance(trouble, Restart)]
    return Dealings(run.truth.trips, run.truth.closes, [(0, run.settings)], starts_s)


def _trials(run: Run) -> list[tuple[float, str]]:
    return [(e.time_s, e.feeder) for e in run.events if isinstance(e, Trip) and e.reason == "wheel_cut"]
