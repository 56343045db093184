"""The invariants of when a trip comes: by the setting group, the trip curve and post-acceleration."""

import math
from collections.abc import Iterator

from relay.lab.close_check import SEEN_WITHIN_S, outages
from relay.lab.sequences import orders, patience
from relay.lab.sequences.history import Breach, History
from relay.lab.sequences.plant import EarthFault
from relay.lab.sequences.sequence import SETTLED_S, Sequence
from relay.lab.sequences.troubles.plant import ByHand, FalsePosition
from relay.lab.trip_check import PICKUP_TOLERANCE, delays_s
from settings.model import Settings

_EARLY_S = 0.04  # a delay runs from an estimate of the onset


def no_premature_trip(sequence: Sequence, history: History) -> Iterator[Breach]:
    """By the keenest settings since the first fault began, whose delay a further one shares."""
    dealings = orders.dealings(history)
    for order in orders.first_trips(history):
        own = [fault for fault in sequence.fault if fault.place == order.feeder]
        if not own or orders.is_trial(history, order):
            continue
        first_s, current_a = min(f.at_s for f in sequence.fault), max(f.current_a for f in own)
        meanwhile = dealings.settings_between(min(first_s, order.time_s - _EARLY_S), order.time_s)
        least_a = min(settings.protection.min_trip_current_a for settings in meanwhile)
        due_s = first_s + min(_delays_s(settings, current_a)[0] for settings in meanwhile)
        if _was_closed_onto(sequence, history, own[0], order.time_s):
            due_s = min(due_s, own[0].at_s + meanwhile[-1].protection.switch_onto_fault_delay_s)
        if current_a < least_a * (1 - PICKUP_TOLERANCE):
            yield Breach(order.time_s, f"{order.feeder} was tripped for {current_a:.2f} A")
        elif order.time_s < due_s - _EARLY_S:
            yield Breach(order.time_s, f"{order.feeder} was tripped {due_s - order.time_s:.2f} s early")


def _was_closed_onto(sequence: Sequence, history: History, fault: EarthFault, until_s: float) -> bool:
    """Or its position said so."""
    closings_s = [e.time_s for e in history.truth.timeline if (e.kind, e.subject) == ("closed", fault.place)]
    lies = (t for t in sequence.trouble if isinstance(t, FalsePosition) and t.breaker == fault.place)
    since_s = fault.at_s - sequence.plant.post_acceleration_s - SEEN_WITHIN_S
    return any(since_s <= at_s <= until_s for at_s in (*closings_s, *(lie.end_s for lie in lies)))


def plain_fault_is_on_time(sequence: Sequence, history: History) -> Iterator[Breach]:
    """Commands and reloads may come meanwhile, but nothing that costs evidence."""
    if len(sequence.fault) != 1 or sequence.plant.undecided:
        return
    (fault,), dealings = sequence.fault, orders.dealings(history)
    if fault.ohm >= patience.HIGH_OHM or fault.place not in sequence.plant.feeders:
        return
    delay_s = max(_delays_s(s, fault.current_a)[1] for s in dealings.settings_between(fault.at_s, math.inf))
    duties = [(fault.at_s, delay_s + patience.PLAIN_TRIP_S)] * (fault.at_s >= SETTLED_S)
    for outage in outages(history.truth, dealings, fault.place):
        shows = fault.at_s >= SETTLED_S or outage.closed_s - outage.opened_s >= patience.RINGING_DOWN_S
        if shows and outage.closed_s > fault.at_s and (sequence.plant.positions or outage.reclosed):
            duties.append((outage.closed_s, patience.TRIP_AGAIN_S))
    for from_s, within_s in duties:
        until_s = from_s + within_s
        tripped = any(name == fault.place and from_s < at_s <= until_s for at_s, name in dealings.trips)
        if not tripped and _was_in_plain_view(sequence, history, from_s, until_s):
            yield Breach(
                until_s, f"{fault.place} has burned in plain view for {within_s:.2f} s, with no trip"
            )


def _was_in_plain_view(sequence: Sequence, history: History, from_s: float, until_s: float) -> bool:
    (fault,) = sequence.fault
    moments = [now for now in history.moments if from_s < now.time_s <= until_s]
    hindrances = (
        t
        for t in sequence.trouble
        if t.hinders(from_s - 2 * SETTLED_S, until_s)
        and not (isinstance(t, ByHand) and t.feeder == fault.place)
    )
    return (
        history.moments[-1].time_s > until_s
        and all(now.burning and fault.place not in {*now.forbidden, *now.misplaced} for now in moments)
        and not any(hindrances)
    )


def _delays_s(settings: Settings, current_a: float) -> tuple[float, float]:
    return delays_s(settings.protection, settings.bus[0].trip_delay_s, current_a)
