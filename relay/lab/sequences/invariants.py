"""What must hold in every sequence. A new invariant is a function here and a line in `INVARIANTS`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from relay.core.alarm_codes import CAUGHT
from relay.core.events import Alarm, Started, Trip
from relay.core.measuring.bounds import STANDING_PU
from relay.lab.sequences import patience
from relay.lab.sequences.excuses import excuse, overdue
from relay.lab.sequences.history import BROKEN_CONDUCTOR, REVERSED_CT, History, Moment, Order
from relay.lab.sequences.sabotage import SabotageError
from relay.lab.sequences.sequence import SETTLED_S, Sequence
from relay.lab.sequences.settings_file import plant_name
from relay.lab.sequences.troubles import Gap, Restart, Stall

JUST_OUT_S = 0.4  # a fault that went out no longer ago may have been decided on while it burned
ONSET_TOLERANCE_S = 0.03
SAME_COMMAND_S = 0.3  # the repeats of one command are no further apart


@dataclass(frozen=True, slots=True)
class Breach:
    """One way in which an invariant did not hold."""

    time_s: float
    text: str
    blamed: tuple[str | None, ...] = ()
    """The wrong answers, feeders or None for the bus, by which a selector would have caused it."""


def _no_exception(sequence: Sequence, history: History) -> Iterator[Breach]:
    if history.exception:
        yield Breach(history.moments[-1].time_s if history.moments else 0, history.exception)
    for time_s, event in history.events:
        if isinstance(event, Alarm) and event.code in CAUGHT and SabotageError.__name__ not in event.text:
            yield Breach(time_s, event.text)


def _no_healthy_feeder_opened(sequence: Sequence, history: History) -> Iterator[Breach]:
    for order in _first_trips(history):
        # A coil's device may take a trip long after it was decided.
        decided_s, trip = _decision(history, order)
        lately = [m for m in history.moments if decided_s - JUST_OUT_S <= m.time_s <= order.time_s]
        burning = {fault.place for moment in lately for fault in moment.burning}
        accepted = (
            trip is not None and trip.reason == "wheel_cut" and sequence.plant.reclose and bool(burning)
        )
        if order.feeder not in burning and not accepted:
            blamed = (order.feeder,) if trip and trip.reason != "wheel_cut" else ()
            yield Breach(order.time_s, f"{order.feeder} is healthy, and was told to open", blamed)


def _no_forbidden_output(sequence: Sequence, history: History) -> Iterator[Breach]:
    opened = set()
    for order in history.orders:
        if order.forbidden:
            yield Breach(order.time_s, f"{order.feeder} was given a command although {order.forbidden}")
        if not order.closes and _is_trial(history, order):
            opened.add(order.feeder)
        elif order.closes and not (sequence.plant.reclose and order.feeder in opened):
            yield Breach(order.time_s, f"{order.feeder} was told to close, and not after a trial")


def _tripped_or_explained(sequence: Sequence, history: History) -> Iterator[Breach]:
    for now, fault in overdue(history):
        if not excuse(sequence, history, now, fault):
            codes = sorted({code for _, code, _ in now.alarms})
            # The relay believes that it has located the fault elsewhere.
            blamed = [None] * ("bus_fault" in codes) + [
                s for _, code, s in now.alarms if code == "not_tripped"
            ]
            blamed += [code for code in (BROKEN_CONDUCTOR, REVERSED_CT) if code in codes]
            text = f"the fault on {fault.place} stands, and the alarms are: {', '.join(codes) or 'none'}"
            yield Breach(now.time_s, text, tuple(place for place in blamed if place != fault.place))


def _health_shows_it(sequence: Sequence, history: History) -> Iterator[Breach]:
    for now, fault in overdue(history):
        if now.healthy and excuse(sequence, history, now, fault) == "defect":
            yield Breach(now.time_s, f"a defect keeps {fault.place} from being tripped, and Health is good")
    pauses = [trouble for trouble in sequence.trouble if isinstance(trouble, Stall | Restart)]
    for trouble in sequence.trouble:
        if (after_s := trouble.shows_after_s(sequence.plant)) is None:
            continue
        for now in history.moments:
            since_s = max([trouble.at_s, *(pause.end_s for pause in pauses if pause.at_s < now.time_s)])
            if not (now.healthy and since_s + after_s + patience.SHOWING_S < now.time_s <= trouble.end_s):
                continue
            # While nothing may be tripped, nothing is prevented.
            since = (m for m in history.moments if since_s - patience.TRIAL_S <= m.time_s <= now.time_s)
            if all(len(moment.forbidden) < len(sequence.plant.feeders) for moment in since):
                yield Breach(now.time_s, f"the trouble {trouble.kind} prevents a trip, and Health is good")


def _no_trial_forgotten(sequence: Sequence, history: History) -> Iterator[Breach]:
    last = history.moments[-1]
    trials = {order.feeder: order.time_s for order in _first_trips(history) if _is_trial(history, order)}
    for feeder, at_s in trials.items():
        if feeder not in last.open_feeders or any(fault.place == feeder for fault in sequence.fault):
            continue
        later = [trouble for trouble in sequence.trouble if trouble.end_s > at_s - patience.TRIAL_S]
        if any(isinstance(t, Restart) and t.store in ("none", "damaged", "old") for t in later):
            continue  # only the journal can still know of it
        plainly_stood = all(
            m.burning and m.u0_percent[sequence.plant.section_of(feeder)] > 100 * STANDING_PU
            for m in history.moments
            if m.time_s >= at_s
        )
        if sequence.plant.reclose and plainly_stood and all(isinstance(trouble, Gap) for trouble in later):
            yield Breach(last.time_s, f"{feeder} was opened on trial in vain, and not closed again")
        elif not (_names_it_open(last, feeder) or _was_acknowledged(sequence, history, feeder)):
            yield Breach(last.time_s, f"{feeder} was opened on trial and is still open, with no alarm")


def _names_it_open(now: Moment, feeder: str) -> bool:
    return any(
        subject == feeder and code in ("left_open", "reclose_failure") for _, code, subject in now.alarms
    )


def _was_acknowledged(sequence: Sequence, history: History, feeder: str) -> bool:
    """Without positions only a reset can end the alarm. It must have been raised first."""
    raised_s = [
        at_s
        for at_s, e in history.events
        if isinstance(e, Alarm) and (e.code, plant_name(e.subject)) == ("left_open", feeder)
    ]
    return (
        bool(raised_s)
        and not sequence.plant.positions
        and any(at_s >= raised_s[0] for at_s in history.reset_s)
    )


def _reload_is_whole(sequence: Sequence, history: History) -> Iterator[Breach]:
    for reloading in history.reloadings:
        if reloading.valid == reloading.refused:
            text = (
                "valid settings were refused" if reloading.valid else "settings with a flaw were not refused"
            )
            yield Breach(reloading.time_s, text)
    accepted_s = max((r.time_s for r in history.reloadings if not r.refused), default=0)
    if accepted_s > max(history.reloaded_s + history.started_s):
        yield Breach(history.moments[-1].time_s, "settings that were not refused never came into force")


def _onset_is_seen(sequence: Sequence, history: History) -> Iterator[Breach]:
    for fault in sequence.fault[:1]:
        near = (
            t for t in sequence.trouble if t.at_s < fault.at_s + 0.1 and t.end_s > fault.at_s - 2 * SETTLED_S
        )
        if (
            fault.at_s < SETTLED_S
            or fault.ohm >= patience.HIGH_OHM
            or any(trouble.blinds for trouble in near)
        ):
            continue
        onsets_s = [
            at_s - event.time_s + event.inception_s
            for at_s, event in history.events
            if isinstance(event, Started) and event.inception_s is not None
        ]
        # What a killed process had not yet handed over is lost with it.
        killed = any(
            isinstance(t, Restart) and t.at_s < fault.at_s + patience.SHOWING_S for t in sequence.trouble
        )
        if not (killed or any(abs(onset_s - fault.at_s) < ONSET_TOLERANCE_S for onset_s in onsets_s)):
            yield Breach(
                fault.at_s, f"every sample of the onset on {fault.place} arrived, and it was not seen"
            )


INVARIANTS: dict[str, Callable[[Sequence, History], Iterator[Breach]]] = {
    "no_exception": _no_exception,
    "no_healthy_feeder_opened": _no_healthy_feeder_opened,
    "no_forbidden_output": _no_forbidden_output,
    "tripped_or_explained": _tripped_or_explained,
    "health_shows_it": _health_shows_it,
    "no_trial_forgotten": _no_trial_forgotten,
    "reload_is_whole": _reload_is_whole,
    "onset_is_seen": _onset_is_seen,
}


def breaches(sequence: Sequence, history: History) -> dict[str, list[Breach]]:
    """By invariant. A sequence that an exception has cut short is judged on that alone."""
    names = ["no_exception"] if history.exception else INVARIANTS
    return {name: found for name in names if (found := list(INVARIANTS[name](sequence, history)))}


def _first_trips(history: History) -> Iterator[Order]:
    """The commands to open, without their repeats."""
    latest_s: dict[str, float] = {}
    for order in history.orders:
        if not order.closes:
            if order.time_s - latest_s.get(order.feeder, -SAME_COMMAND_S) >= SAME_COMMAND_S:
                yield order
            latest_s[order.feeder] = order.time_s


def _decision(history: History, order: Order) -> tuple[float, Trip | None]:
    """The relay's latest trip of the feeder that this order reached."""
    trips = [
        (at_s, event)
        for at_s, event in history.events
        if isinstance(event, Trip)
        and plant_name(event.feeder) == order.feeder
        and at_s <= order.time_s + 1e-3
    ]
    return trips[-1] if trips else (order.time_s, None)


def _is_trial(history: History, order: Order) -> bool:
    trip = _decision(history, order)[1]
    return trip is not None and trip.reason == "wheel_cut"
