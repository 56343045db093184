"""What must hold in every sequence. A new invariant is a function and a line in `INVARIANTS`."""

import math
from collections.abc import Callable, Iterator

from relay.core.alarm_codes import CAUGHT
from relay.core.events import Alarm, Started
from relay.core.measuring.bounds import STANDING_PU
from relay.lab.sequences import patience, reclosing_invariants, timing_invariants
from relay.lab.sequences.excuses import excuse, overdue
from relay.lab.sequences.history import BROKEN_CONDUCTOR, REVERSED_CT, Breach, History, Moment
from relay.lab.sequences.orders import dealings, decision, first_trips, is_trial, trials
from relay.lab.sequences.sabotage import SabotageError
from relay.lab.sequences.sequence import SETTLED_S, Sequence
from relay.lab.sequences.settings_file import plant_name
from relay.lab.sequences.troubles.plant import ByHand, Gap
from relay.lab.sequences.troubles.restarts import Reload, Restart
from relay.lab.sequences.troubles.service import Stall

JUST_OUT_S = 0.4  # a fault that went out no longer ago may have been decided on while it burned
ONSET_TOLERANCE_S = 0.03


def _no_exception(sequence: Sequence, history: History) -> Iterator[Breach]:
    if history.exception:
        yield Breach(history.moments[-1].time_s if history.moments else 0, history.exception)
    for time_s, event in history.events:
        if isinstance(event, Alarm) and event.code in CAUGHT and SabotageError.__name__ not in event.text:
            yield Breach(time_s, event.text)


def _no_healthy_feeder_opened(sequence: Sequence, history: History) -> Iterator[Breach]:
    for order in first_trips(history):
        # A coil's device may take a trip long after it was decided.
        decided_s, trip = decision(history, order)
        lately = [m for m in history.moments if decided_s - JUST_OUT_S <= m.time_s <= order.time_s]
        burning = {fault.place for moment in lately for fault in moment.burning}
        wheel_cut = dealings(history).settings_between(order.time_s, math.inf)[0].protection.wheel_cut
        accepted = is_trial(history, order) and wheel_cut.reclose and bool(burning)
        if order.feeder not in burning and not accepted:
            blamed = (order.feeder,) if trip and trip.reason != "wheel_cut" else ()
            yield Breach(order.time_s, f"{order.feeder} is healthy, and was told to open", blamed)


def _no_forbidden_output(sequence: Sequence, history: History) -> Iterator[Breach]:
    for order in history.orders:
        if order.forbidden and not order.closes:
            yield Breach(order.time_s, f"{order.feeder} was told to open although {order.forbidden}")
    for time_s, feeder in trials(history):
        if not dealings(history).settings_between(time_s, math.inf)[0].protection.wheel_cut.enabled:
            yield Breach(time_s, f"{feeder} was opened on trial although the wheel cut's strap is out")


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
    may_close = history.in_force[-1][1].protection.wheel_cut.reclose
    for feeder, at_s in {feeder: at_s for at_s, feeder in trials(history)}.items():
        if feeder not in last.open_feeders or any(fault.place == feeder for fault in sequence.fault):
            continue
        later = [trouble for trouble in sequence.trouble if trouble.end_s > at_s - patience.TRIAL_S]
        if any(isinstance(t, Restart) and t.store in ("none", "damaged", "old") for t in later):
            continue  # only the journal can still know of it
        if any(isinstance(t, ByHand) and t.feeder == feeder for t in later):
            continue
        plainly_stood = all(
            m.burning and m.u0_percent[sequence.plant.section_of(feeder)] > 100 * STANDING_PU
            for m in history.moments
            if m.time_s >= at_s
        )
        # A reload that changes its reclosing stops every close for as long as it waits.
        barred = any(
            isinstance(t, Reload) and (t.edit, t.feeder) == ("reclosing", feeder) for t in sequence.trouble
        )
        if may_close and plainly_stood and not barred and all(isinstance(trouble, Gap) for trouble in later):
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
    "no_forbidden_close": reclosing_invariants.no_forbidden_close,
    "no_premature_trip": timing_invariants.no_premature_trip,
    "plain_fault_is_on_time": timing_invariants.plain_fault_is_on_time,
    "tripped_or_explained": _tripped_or_explained,
    "reclosed_or_locked_out": reclosing_invariants.reclosed_or_locked_out,
    "health_shows_it": _health_shows_it,
    "no_trial_forgotten": _no_trial_forgotten,
    "reload_is_whole": _reload_is_whole,
    "onset_is_seen": _onset_is_seen,
}


def breaches(sequence: Sequence, history: History) -> dict[str, list[Breach]]:
    """By invariant. A sequence that an exception has cut short is judged on that alone."""
    names = ["no_exception"] if history.exception else INVARIANTS
    return {name: found for name in names if (found := list(INVARIANTS[name](sequence, history)))}
