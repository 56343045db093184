"""The selection flow's rules: its states, and the tests that move it between them.

`selection.py` and `wheel_cut.py` carry them out.

Theory of operation
-------------------
The flow is that of Wang et al. (2024), section 3 and Figure 10. Their steps, and where each is here:

1. *Start.* A start detector picks up: `idle` to `selecting`.
2. *Select until the delay ends.* The selectors' findings that count (`is_admitted`) join the trip queue Q,
   each with a delay that runs from its own inception. The steady-state method is asked only while Q is
   empty (`steady_is_due`).
3. *Trip Q.* A fault that goes out first leaves Q (`is_out`). When the first delay ends (`due`), every queued
   feeder whose fault burns (`burns`) is tripped: `clearing`.
4. *Check again.* If the earth fault still stands after Δt, `redetect_delay_s`, the next round begins.
5. *Wheel cut.* After i_max, `max_rounds`, feeders are opened on trial (`may_be_tried`), unless something else
   explains U0 (`wheel_cut_obstacle`). When nothing more may be opened the flow is `holding`.

We add four things. Every trip, from step 3 or 5, must also pass the permit. An earth fault that stands
while Q is empty alarms (`not_located_after_s`). A broken conductor alarms, or trips after its own delay. And a
fault that was switched onto, or is large by the trip curve, is tripped sooner, and takes no other with it (`due`).
Reclosing has its own rules, in `reclosing.py`. A shot begins the rounds afresh, as its fault would be a new one.

Invariants
----------
- Nothing is tripped in `idle`, or while the voltages are not sound.
- A selected feeder is tripped only while its mode and its strap are `trip`, only while its fault burns, and once per fault.
- The wheel cut has one feeder on trial at a time, tries none twice, and leaves at most `max_left_open` open.
- A feeder opened on trial is closed again, or is alarmed (`trials.py`).
- Every timer counts samples.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from relay.core.events import State, TripReason
from relay.core.plugin import Finding
from settings.layout import Feeder
from settings.operation import Strap
from settings.protection import CurvePoint, Protection

Cause = Literal[
    "start", "trip", "delay over", "U0 stands", "rounds spent", "cannot cut", "can cut", "shot", "return"
]

TRANSITIONS: dict[tuple[State, Cause], State] = {
    ("idle", "start"): "selecting",
    ("selecting", "trip"): "clearing",
    ("selecting", "delay over"): "clearing",
    ("selecting", "shot"): "selecting",
    ("selecting", "return"): "idle",
    ("clearing", "trip"): "clearing",
    ("clearing", "U0 stands"): "selecting",
    ("clearing", "rounds spent"): "wheel_cut",
    ("clearing", "cannot cut"): "holding",
    ("clearing", "shot"): "selecting",
    ("clearing", "return"): "idle",
    ("wheel_cut", "trip"): "clearing",
    ("wheel_cut", "cannot cut"): "holding",
    ("wheel_cut", "shot"): "selecting",
    ("wheel_cut", "return"): "idle",
    ("holding", "trip"): "clearing",
    ("holding", "can cut"): "selecting",
    ("holding", "shot"): "selecting",
    ("holding", "return"): "idle",
}

# Timers that are not settings.
CONFIRM_CYCLES = 2  # of unbroken fault current before a trip
BREAK_CYCLES = 0.75  # a step without fault current breaks it
GAP_CYCLES = 3  # a shorter pause in the evidence is not the fault going out
RESTRIKING_STRIKES = 3  # fewer are separate flashovers, which do not justify a trip
CLOSING_S = 0.1  # what a breaker takes to close, and its poles may be ahead of its position
SLOW_POLE_S = 0.06  # from a worn breaker's first pole to its last
STEADY_AFTER_S = 0.3  # most of the transient has died away by then
STEADY_REPEAT_S = 0.1
STEADY_REPEAT_HOLDING_S = 5.0  # holding can last for days, and each answer is recorded
NOT_LOCATED_S = 0.5  # at most; the steady-state method has had its turn by then
EARTH_FAULT_CYCLES = 3  # of a driven U0; a switch's pole scatter gives less
ASK_AGAIN_S = 0.04  # after the permit has refused, unless the fault has struck anew
LEAST_PULSE_S = 0.1  # remote I/O and trip relays need a pulse they cannot miss
ABANDON_AFTER_S = 1.0  # without sound voltages; a fault must then show itself again before it is tripped
RECLOSE_WITHIN_S = (
    5.0  # beyond its usual time; any later, and someone may already be acting on the open breaker
)
FORGET_LOCATED_S = 0.3  # of quiet after such a break, and the fault has gone

RAISED_SHARE = 0.5  # of its peak, for a U0 that never reached the return level


@dataclass(slots=True)
class QueuedFault:
    """One entry of Q. Times are in samples."""

    bus: str
    method: str
    rank: int
    """Of the selector that speaks for it; 0 is the strongest."""
    finding: Finding
    began: int
    """From when its delay runs."""
    burning_from: int
    burning_at: int
    bursts: int = 1
    """Separate spells of fault current, however short the pauses."""
    strikes: int = 1
    tripped: bool = False
    refused_at: int | None = None
    refused_by: str | None = None
    carried_over: bool = False
    """Located before a gap, a coupler change or a dead time, and not found again since."""
    unnamed: bool = False
    """Its feeder's strap is off, so it has not been reported. It is queued so that no other is blamed for it."""
    current_a: float = 0
    """As the permit has measured it, while a trip curve is in force."""

    def renew(self, rank: int, finding: Finding) -> None:
        """A selector has found it."""
        self.rank, self.finding, self.carried_over = rank, finding, False

    def note_burning(self, now: int, cycle: float) -> bool:
        """True if it has struck anew."""
        if now - self.burning_at > BREAK_CYCLES * cycle:
            # Until now only a store had vouched for it.
            if self.carried_over and self.bursts == 1 and self.burning_at == self.began:
                self.began = now
            self.burning_from = now
            self.bursts += 1
        paused, before = has_paused(self, now, cycle), self.strikes
        self.strikes, self.burning_at = max(self.finding.strikes, before + paused), now
        return self.strikes > before

    def note_broken(self, now: int) -> None:
        """Its conductor is still reported to be open."""
        self.burning_at = now

    def skip(self, samples: int) -> None:
        self.burning_from = self.burning_at = self.burning_at + samples

    def set_unnamed(self, unnamed: bool) -> None:
        self.unnamed = unnamed

    def note_current(self, current_a: float) -> None:
        self.current_a = current_a

    def note_trip(self) -> None:
        self.tripped = True

    def take_back_trip(self) -> None:
        self.tripped, self.refused_at = False, None

    def note_refusal(self, row: str | None) -> None:
        self.refused_by = row

    def note_alarm(self, now: int) -> None:
        """It has been alarmed as not tripped."""
        self.refused_at = now


def is_admitted(finding: Finding, u0_raised: bool, queued: bool, has_located: bool) -> bool:
    """`has_located`: this disturbance has a queued or a tripped fault."""
    if finding.flowing is not None:
        return finding.flowing or queued
    # U0 is the only witness. And opening a breaker is a transient that every healthy feeder answers alike.
    return u0_raised and not (finding.feeder is None and has_located)


def is_out(fault: QueuedFault, now: int, rate_hz: float, protection: Protection) -> bool:
    return now - fault.burning_at > protection.restrike_hold_s * rate_hz


def has_paused(fault: QueuedFault, now: int, cycle: float) -> bool:
    """It may strike again, but it is not what drives U0 now."""
    return now - fault.burning_at > GAP_CYCLES * cycle


def burns(fault: QueuedFault, now: int, cycle: float, u0_sustained: bool) -> bool:
    """Sure enough to trip at this moment."""
    if fault.burning_at != now or fault.finding.masked:
        return False
    if fault.finding.flowing is None and not u0_sustained:
        return False
    restriking = max(fault.strikes, fault.bursts) >= RESTRIKING_STRIKES
    return restriking or now - fault.burning_from >= CONFIRM_CYCLES * cycle


def due(
    age_s: float, after_closing_s: float, delay_s: float, protection: Protection, current_a: float
) -> TripReason | None:
    """Why a fault of this age is to be tripped. `after_closing_s`: from its breaker's closing to its inception."""
    if age_s >= delay_s:
        return "selected"
    switched_onto = -CLOSING_S <= after_closing_s <= protection.switch_onto_fault_window_s
    if protection.switch_onto_fault and switched_onto and age_s >= protection.switch_onto_fault_delay_s:
        return "switch_onto_fault"
    return "trip_curve" if age_s >= curve_delay_s(protection.trip_curve, current_a) else None


def curve_delay_s(curve: Sequence[CurvePoint], current_a: float) -> float:
    """Straight between the points on logarithmic axes, level after the last, and without end before the first."""
    if not curve or current_a < curve[0].current_a:
        return math.inf
    for low, high in pairwise(curve):
        if current_a < high.current_a:
            share = math.log(current_a / low.current_a, high.current_a / low.current_a)
            return low.delay_s * math.pow(high.delay_s / low.delay_s, share)
    return curve[-1].delay_s


def steady_is_due(round_s: float, asked_s: float, delay_s: float, transient_busy: bool) -> bool:
    """`round_s`: U0 has been raised for this long in this round. `asked_s`: since the last time."""
    if asked_s < (STEADY_REPEAT_S if round_s < 2 * delay_s else STEADY_REPEAT_HOLDING_S):
        return False
    # Late in the round a slow transient method is no longer waited for.
    return round_s >= delay_s - STEADY_REPEAT_S or (round_s >= STEADY_AFTER_S and not transient_busy)


def round_is_over(round_s: float, delay_s: float) -> bool:
    return round_s >= delay_s + STEADY_REPEAT_S


def not_located_after_s(delay_s: float) -> float:
    return min(delay_s, NOT_LOCATED_S)


@dataclass(frozen=True, slots=True)
class Situation:
    """What the wheel cut's guards read."""

    breaker_failed: bool
    located: bool
    """A fault is queued, or one on the bus is remembered, or a conductor is broken."""
    all_measured: bool
    instrument_suspect: bool
    left_open: int
    strapped_off: bool
    """A closed feeder is. Its CT may be out of service, and so hide the fault."""


def first_obstacle(*obstacles: tuple[bool, str]) -> str | None:
    return next((text for applies, text in obstacles if applies), None)


def wheel_cut_obstacle(now: Situation, protection: Protection) -> str | None:
    """Why no feeder at all may be opened on trial."""
    return first_obstacle(
        (now.breaker_failed, "a tripped breaker has not opened"),
        (now.located, "the fault is already located"),
        (not protection.wheel_cut.enabled, "it is switched off"),
        (not now.all_measured, "a feeder's current is not measured"),
        (now.strapped_off, "a feeder's strap is off"),
        (now.instrument_suspect, "an instrument transformer is suspect"),
        (now.left_open >= protection.wheel_cut.max_left_open, "no more feeders may be left open in vain"),
    )


def may_be_tried(feeder: Feeder, mode: Strap, usable: bool, tried: bool, shown_passive: bool) -> bool:
    """`mode`: the one in force."""
    return usable and mode == "trip" and not (feeder.wheel_cut_exempt or tried or shown_passive)


def diagram() -> str:
    """The table as a Mermaid state diagram, for the manual."""
    arrows = (f"    {old} --> {new}: {cause}" for (old, cause), new in TRANSITIONS.items())
    return "\n".join(["stateDiagram-v2", *arrows])
