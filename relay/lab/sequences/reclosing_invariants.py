"""The invariants of closing a breaker."""

import math
from collections.abc import Iterator

from relay.lab.as_operated import feeder_in
from relay.lab.close_check import SEEN_WITHIN_S, Outage, forbidden_closes, outages, shots_spent
from relay.lab.sequences import orders, patience
from relay.lab.sequences.history import Breach, History
from relay.lab.sequences.sequence import SETTLED_S, Sequence
from relay.lab.sequences.troubles.plant import ByHand, FalsePosition, Gap, LostPositions
from relay.lab.sequences.troubles.restarts import Restart
from relay.lab.sequences.troubles.service import LinkDown


def no_forbidden_close(sequence: Sequence, history: History) -> Iterator[Breach]:
    for order in history.orders:
        if order.closes and order.forbidden:
            yield Breach(order.time_s, f"{order.feeder} was told to close although {order.forbidden}")
    for time_s, feeder, why in forbidden_closes(
        history.truth, orders.dealings(history), orders.trials(history)
    ):
        if not _was_switched_unseen(sequence, feeder, time_s):
            yield Breach(time_s, f"{feeder} was told to close although {why}")


def _was_switched_unseen(sequence: Sequence, feeder: str, until_s: float) -> bool:
    """The staff closed it while nothing could tell the relay so."""
    closings_s = [
        t.at_s if t.closes else t.end_s
        for t in sequence.trouble
        if isinstance(t, ByHand) and t.feeder == feeder and (t.closes or t.duration_s) and t.at_s < until_s
    ]
    return any(
        t.at_s <= at_s + SEEN_WITHIN_S <= t.end_s
        for t in sequence.trouble
        if isinstance(t, LostPositions | LinkDown) or (isinstance(t, FalsePosition) and t.breaker == feeder)
        for at_s in closings_s
    )


def reclosed_or_locked_out(sequence: Sequence, history: History) -> Iterator[Breach]:
    dealings, tried = orders.dealings(history), {feeder for _, feeder in orders.trials(history)}
    for feeder in sorted(set(sequence.plant.lines) - tried) if sequence.plant.dead_times_s else ():
        spells = outages(history.truth, dealings, feeder)
        for count, outage in enumerate(spells, 1):
            due_s = _shot_due_s(sequence, history, spells[:count])
            if due_s < min([*outage.closes_s, outage.closed_s, history.moments[-1].time_s]):
                yield Breach(due_s, f"nothing stood in the way, and {feeder} was not reclosed in time")
        if spells and _is_forgotten(sequence, history, spells[-1]):
            yield Breach(history.moments[-1].time_s, f"{feeder} is not reclosed, and shows no lockout")


def _shot_due_s(sequence: Sequence, history: History, spells: list[Outage]) -> float:
    """Infinite unless a shot is owed: the fault was plain, and no trouble but a gap in the dead time has come."""
    outage, dealings = spells[-1], orders.dealings(history)
    if outage.tripped_s is None or len(sequence.fault) != 1 or sequence.fault[0].at_s < SETTLED_S:
        return math.inf
    fault, spent = sequence.fault[0], shots_spent(history.truth, dealings, spells)
    dead_s = max(
        max(settings.protection.reclose.dead_times_s) for settings in dealings.settings_between(0, math.inf)
    )
    due_s = outage.opened_s + dead_s + patience.SHOT_S
    for trouble in sorted(sequence.trouble, key=lambda trouble: trouble.at_s):
        if not trouble.hinders(fault.at_s - 2 * SETTLED_S, due_s):
            continue
        if not (isinstance(trouble, Gap) and trouble.at_s > outage.opened_s + SEEN_WITHIN_S):
            return math.inf
        due_s = max(due_s, trouble.end_s + patience.SHOT_AFTER_GAP_S)
    allowed = (
        spent < len(settings.protection.reclose.dead_times_s)
        and feeder_in(settings, outage.feeder).reclose
        and feeder_in(settings, outage.feeder).mode == "trip"
        for settings in dealings.settings_between(fault.at_s, due_s)
    )
    return due_s if all(allowed) else math.inf


def _is_forgotten(sequence: Sequence, history: History, outage: Outage) -> bool:
    """It is set to reclose and stays open after its trip, and nothing tells the operator who waits for it."""
    if outage.tripped_s is None or outage.closed_s < math.inf:
        return False
    if outage.closes_s and not sequence.plant.positions:
        return False  # the shot arrived, and nothing can show that the breaker has ignored it
    since_s = outage.tripped_s - SEEN_WITHIN_S
    feeders = [
        feeder_in(s, outage.feeder) for s in orders.dealings(history).settings_between(since_s, math.inf)
    ]
    lost = any(isinstance(t, Restart) and t.store != "kept" and t.end_s > since_s for t in sequence.trouble)
    if lost or any(at_s >= since_s for at_s in history.reset_s):
        return False
    shown = ("reclose_lockout", outage.feeder) in {alarm[1:] for alarm in history.moments[-1].alarms}
    return not shown and all(feeder.reclose and feeder.mode == "trip" for feeder in feeders)
