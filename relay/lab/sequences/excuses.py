"""When a fault that is overdue may stand: only under an alarm that is true, and that says why."""

from collections.abc import Iterator
from typing import Literal

from relay.core.events import Selected
from relay.core.measuring.bounds import STANDING_PU
from relay.core.measuring.doubted_u0 import UNEXPLAINED_PU
from relay.lab.sequences import patience
from relay.lab.sequences.history import History, Moment
from relay.lab.sequences.plant import EarthFault
from relay.lab.sequences.sequence import SETTLED_S, Sequence
from relay.lab.sequences.settings_file import plant_name
from relay.lab.sequences.troubles.plant import StuckBreaker
from relay.lab.sequences.troubles.restarts import Restart
from relay.lab.sequences.troubles.service import FailingPlugIn
from settings.protection import Protection

Excuse = Literal["as set", "defect", "doubt", "masked", "unseen"]
"""
as set   The settings or the operator forbid the trip, or the fault is on the bus and alarmed as such.
defect   An alarm names a defect that stands in the way. Health has to be bad.
doubt    An alarm says that the fault stands and the relay is not sure enough, and it has had cause.
masked   A stronger fault holds its voltage down. That one needs an excuse of its own.
unseen   The manual's limit: a low U0 cannot be told from asymmetry without a true baseline. Or no selector
         has made out a fault that is very faint.
"""
_DOUBTS = ("not_located", "u0_standing")


def overdue(history: History) -> Iterator[tuple[Moment, EarthFault]]:
    """Each moment at which a fault has burned for longer than the relay is given."""
    changed_s, before = 0.0, None
    for now in history.moments:
        if (now.burning, now.open_feeders) != before:  # one fault may hide another until it is switched off
            changed_s, before = now.time_s, (now.burning, now.open_feeders)
        for fault in now.burning:
            if min(now.calm_s, now.time_s - changed_s) > patience.trip_s(fault, now.trip_delay_s):
                yield now, fault


def excuse(sequence: Sequence, history: History, now: Moment, fault: EarthFault) -> Excuse | None:
    if alarmed := _alarmed(sequence, history, now, fault):
        return alarmed
    own = sequence.plant.section_of(fault.place)
    for other in now.burning:
        if other is fault or not (now.joined or sequence.plant.section_of(other.place) == own):
            continue
        # Of two equal faults, the one that the relay has made out hides the other.
        equal = other.ohm == fault.ohm and (
            other.at_s < fault.at_s or _alarmed(sequence, history, now, other)
        )
        if other.ohm < fault.ohm or equal:
            return "masked"
    if now.u0_percent[own] < 100 * STANDING_PU and _has_no_true_baseline(sequence, now, fault):
        return "unseen"
    if _is_too_faint(sequence, history, fault, now.u0_percent[own]):
        return "unseen"
    return None


def _alarmed(sequence: Sequence, history: History, now: Moment, fault: EarthFault) -> Excuse | None:
    own = sequence.plant.section_of(fault.place)
    network = {"", *(sequence.plant.sections if now.joined else [own])}
    alarms = {(code, subject) for bus, code, subject in now.alarms if bus in network}
    if fault.place in now.forbidden or (fault.place == own and ("bus_fault", "") in alarms):
        return "as set"
    if _names_a_defect(sequence, now, fault.place, alarms):
        return "defect"
    doubts = ("not_tripped", fault.place) in alarms or any((code, "") in alarms for code in _DOUBTS)
    return "doubt" if doubts and _has_cause_for_doubt(sequence, history, now, fault) else None


def _names_a_defect(sequence: Sequence, now: Moment, feeder: str, alarms: set[tuple[str, str]]) -> bool:
    past = [trouble for trouble in sequence.trouble if trouble.at_s < now.time_s]
    codes = {code for code, _ in alarms}
    was_stuck = any(isinstance(trouble, StuckBreaker) and trouble.feeder == feeder for trouble in past)
    accused = bool({("ct_reversed", feeder), ("ct_dead", feeder)} & alarms)
    # A selector that could not be made is missing for the rest of its disturbance.
    lacks_selector = any(isinstance(t, FailingPlugIn) and t.part == "selector_constructor" for t in past)
    return (
        (was_stuck and ("breaker_failure", feeder) in alarms)
        or (accused and feeder not in now.wrongly_accused)
        or (feeder in now.misplaced and "trip_goose_places" in codes)
        or (lacks_selector and "selector_failed" in codes)
    )


def _has_cause_for_doubt(sequence: Sequence, history: History, now: Moment, fault: EarthFault) -> bool:
    """A plain fault whose onset the relay saw, and whose evidence nothing has cost it since, leaves no doubt."""
    blinded = any(
        t.blinds and t.at_s < now.time_s and t.end_s > fault.at_s - SETTLED_S for t in sequence.trouble
    )
    foreign = any(isinstance(t, Restart) and t.store != "kept" for t in sequence.trouble)
    # New settings that could wait no longer were taken up in the fault.
    reloaded = any(fault.at_s + now.trip_delay_s < at_s <= now.time_s for at_s in history.reloaded_s)
    hard = fault.ohm >= patience.HIGH_OHM or fault.at_s < SETTLED_S or len(sequence.fault) > 1
    # Two isolated feeders carry the same currents for a fault on the bus as for one behind a reversed CT.
    plant = sequence.plant
    ambiguous = (
        plant.earthing == "isolated" and not now.joined and len(plant.sections.get(fault.place, ())) == 2
    )
    return blinded or foreign or reloaded or hard or ambiguous or plant.undecided


def _has_no_true_baseline(sequence: Sequence, now: Moment, fault: EarthFault) -> bool:
    """It lost its store with the fault on, or had not seen the healthy network since it last had none."""
    lost_s = [
        t.end_s
        for t in sequence.trouble
        if isinstance(t, Restart) and t.store in ("none", "damaged", "old", "foreign")
    ]
    watched_from_s = max([0, *(at_s for at_s in lost_s if at_s < now.time_s)])
    for trouble in sorted(sequence.trouble, key=lambda trouble: trouble.at_s):
        if trouble.blinds and trouble.at_s < watched_from_s + SETTLED_S:
            watched_from_s = max(watched_from_s, trouble.end_s)
    return fault.at_s < watched_from_s + SETTLED_S


def _is_too_faint(sequence: Sequence, history: History, fault: EarthFault, u0_percent: float) -> bool:
    """It has never been selected, and is either too small to trip, or hardly moves U0 and had no plain onset."""
    if fault.ohm < patience.HIGH_OHM or any(
        isinstance(e, Selected) and plant_name(e.feeder or "") == fault.place for _, e in history.events
    ):
        return False
    rising_until_s = fault.at_s + patience.BUILDING_UP_S
    blinded = any(
        t.blinds and t.at_s < rising_until_s and t.end_s > fault.at_s - SETTLED_S for t in sequence.trouble
    )
    if fault.current_a < Protection().min_trip_current_a and not blinded:
        return u0_percent < Protection().u0_start_percent
    return u0_percent < 100 * UNEXPLAINED_PU and (
        blinded or len(sequence.fault) > 1 or sequence.plant.undecided
    )
