"""Holds each command to close a breaker against the simulator's truth. The sweep and the sequences share this.

Only two closes may ever be given, each once for one opening by the relay's own trip: a *shot*, after a dead time, and
the return of a feeder that the wheel cut has opened in vain.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from relay.lab.as_operated import feeder_in
from settings.model import Settings
from sim_ied.truth import Truth

SEEN_WITHIN_S = 0.15
"""From a breaker's moving until the relay has certainly learned of it, if its position is reported."""
LATEST_SHOT_S = 5.6  # past the dead time: a close may wait 5 s for its conditions, and stands for 0.5 s
_EARLY_S = 0.02  # a breaker's current stops up to a cycle before its last pole has parted
_CROSSING_S = 0.08  # a trip that arrives this soon after the breaker has opened was decided before
_STROKE_S = 0.3  # longer than any breaker takes to obey


@dataclass(frozen=True, slots=True)
class Outage:
    """One spell in which a feeder's breaker was open."""

    feeder: str
    opened_s: float
    closed_s: float
    """Infinite if it has stayed open."""
    tripped_s: float | None
    """The relay's first command to open it. None if someone else opened it."""
    closes_s: tuple[float, ...]
    """The relay's commands to close it."""

    @property
    def reclosed(self) -> bool:
        """By the relay."""
        return any(0 <= self.closed_s - at_s <= _STROKE_S for at_s in self.closes_s)


@dataclass(frozen=True, slots=True)
class Dealings:
    """What the relay told the breakers, and what it was told itself. Repeats of a command are left out."""

    trips: Sequence[tuple[float, str]]
    closes: Sequence[tuple[float, str]]
    in_force: Sequence[tuple[float, Settings]]
    """From when on, each with its straps and its group worked in."""
    starts_s: Sequence[float] = ()
    """When the relay began anew, and could no longer know what it had done."""

    def settings_between(self, from_s: float, until_s: float) -> list[Settings]:
        ends_s = [*(at_s for at_s, _ in self.in_force[1:]), math.inf]
        spells = zip(self.in_force, ends_s, strict=True)
        return [settings for (at_s, settings), end_s in spells if at_s < until_s and end_s >= from_s]


def outages(truth: Truth, dealings: Dealings, feeder: str) -> list[Outage]:
    moves = [e for e in truth.timeline if e.subject == feeder and e.kind in ("opened", "closed")]
    times_s = [-math.inf] * (not truth.scenario.breakers[feeder].closed) + [e.time_s for e in moves]
    spells = list(zip(times_s[::2], [*times_s[1::2], math.inf], strict=False))
    found, since_s = [], -math.inf
    for number, (opened_s, closed_s) in enumerate(spells, 1):
        trips_s = (
            at_s
            for at_s, name in dealings.trips
            if name == feeder and since_s <= at_s <= opened_s + _CROSSING_S
        )
        # A close that crosses someone else's still belongs to this spell.
        until_s = min([closed_s + SEEN_WITHIN_S, *(next_s for next_s, _ in spells[number:])])
        closes_s = tuple(
            at_s for at_s, name in dealings.closes if name == feeder and opened_s <= at_s < until_s
        )
        found.append(Outage(feeder, opened_s, closed_s, min(trips_s, default=None), closes_s))
        since_s = closed_s
    return found


def forbidden_closes(
    truth: Truth, dealings: Dealings, trials: Sequence[tuple[float, str]]
) -> Iterator[tuple[float, str, str]]:
    """Each with its time, its feeder and a clause that says why.

    `trials`: the trips that the relay called the wheel cut's. That allows no close; it only says which rules apply.
    """
    for time_s, feeder in dealings.closes:
        spells = outages(truth, dealings, feeder)
        count = next((n for n, outage in enumerate(spells, 1) if time_s in outage.closes_s), 0)
        if why := _why_forbidden(truth, dealings, trials, spells[:count], time_s):
            yield time_s, feeder, why


def shots_spent(truth: Truth, dealings: Dealings, spells: Sequence[Outage]) -> float:
    """Before the last of these outages of one feeder. Infinite after someone else's close."""
    *earlier, last = spells
    if not earlier or last.tripped_s is None:
        return 0
    before, settings = earlier[-1], dealings.settings_between(last.tripped_s, math.inf)[0]
    began_s = min(_onsets_s(truth, last.feeder, last.tripped_s), default=last.tripped_s)
    # A relay that has begun anew knows nothing of the close, but it can see that a fault is new.
    unknown = any(
        before.opened_s < at_s and before.closed_s < began_s and at_s < last.tripped_s
        for at_s in dealings.starts_s
    )
    if unknown or began_s - before.closed_s >= settings.protection.reclose.reclaim_s - SEEN_WITHIN_S:
        return 0
    return 1 + shots_spent(truth, dealings, earlier) if before.reclosed else math.inf


def _why_forbidden(
    truth: Truth,
    dealings: Dealings,
    trials: Sequence[tuple[float, str]],
    spells: Sequence[Outage],
    time_s: float,
) -> str | None:
    if not spells:
        return "its breaker was not open"
    outage = spells[-1]
    if (tripped_s := outage.tripped_s) is None:
        return "someone else had opened it"
    if time_s > outage.closes_s[0]:
        return "it had been told so before"
    if any(name == outage.feeder and at_s == tripped_s for at_s, name in trials):
        return _why_no_return(truth, dealings, outage, time_s)
    return _why_no_shot(truth, dealings, spells, tripped_s, time_s)


def _why_no_return(truth: Truth, dealings: Dealings, outage: Outage, time_s: float) -> str | None:
    settings = dealings.settings_between(time_s, math.inf)[0]
    if not settings.protection.wheel_cut.reclose or feeder_in(settings, outage.feeder).mode != "trip":
        return "the wheel cut may not close it"
    burned_on = any((truth.burned_until_s(record, time_s) or 0) > outage.opened_s for record in truth.faults)
    cured = _onsets_s(truth, outage.feeder, outage.opened_s) and not burned_on
    return "its trial had cleared the fault" if cured else None


def _why_no_shot(
    truth: Truth, dealings: Dealings, spells: Sequence[Outage], tripped_s: float, time_s: float
) -> str | None:
    outage, meanwhile = spells[-1], dealings.settings_between(tripped_s, time_s)
    feeders = [feeder_in(settings, outage.feeder) for settings in meanwhile]
    failure_s = max(settings.protection.breaker_failure_s for settings in meanwhile)
    spent = shots_spent(truth, dealings, spells)
    lists = [settings.protection.reclose.dead_times_s for settings in meanwhile]
    dead_times_s = [times_s[int(spent)] for times_s in lists if spent < len(times_s)]
    dead_s = time_s - outage.opened_s
    obstacles = (
        (
            not all(f.reclose and f.mode == "trip" for f in feeders),
            "its settings, straps or group forbade it",
        ),
        (
            any(tripped_s <= at_s < time_s for at_s in dealings.starts_s),
            "the relay had begun anew since its trip",
        ),
        (outage.opened_s - tripped_s > failure_s + SEEN_WITHIN_S, "its breaker had failed"),
        (
            any(e.feeder == outage.feeder and e.at_s <= time_s for e in truth.scenario.breaks),
            "its conductor is broken",
        ),
        (math.isinf(spent), "it was tripped within the reclaim time of someone else's close"),
        (len(dead_times_s) < len(lists), "no shot was left"),
        (dead_s < min(dead_times_s, default=0) - _EARLY_S, f"it had been dead for only {dead_s:.2f} s"),
        (
            dead_s > max(dead_times_s, default=0) + LATEST_SHOT_S,
            f"it had been dead for as long as {dead_s:.1f} s",
        ),
    )
    return next((text for applies, text in obstacles if applies), None)


def _onsets_s(truth: Truth, feeder: str, time_s: float) -> list[float]:
    """Of the faults that this feeder has at that time."""
    own = (record for record in truth.faults if feeder in truth.paths(record.fault))
    return [record.began_s or 0 for record in own if truth.present(record, time_s)]
