"""Finds a source from the shape of the currents alone, with no admittance learned beforehand."""

from dataclasses import dataclass

import numpy as np

from relay.core.block import Flags
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.accounts import Comparison
from relay.selectors.feeder_model.drive import Drive
from relay.selectors.feeder_model.located import FollowedFault
from relay.selectors.feeder_model.observation import Observation
from relay.selectors.feeder_model.signals import CYCLE, KERNEL_CYCLES
from relay.selectors.feeder_model.signs import SIGNS, Hearing, Suspect, holds_u0_up, size_in_steady_state


@dataclass(frozen=True, slots=True)
class Named:
    """A source that has been recognised, and why."""

    fault: FollowedFault
    reason: str
    comparison: Comparison | None = None
    open_phase: Drive | None = None
    hidden: bool = False
    """Most of its feeder's current is explained, as only a coil allows for a lone fault."""


class SourceSearch:
    """Keeps each feeder that wins a comparison as a suspect, until it gives a sign of a fault or falls quiet."""

    def __init__(self) -> None:
        self.comparison: Comparison | None = None
        """The latest; None while located faults leave nothing to explain."""
        self.suspects: dict[int, Suspect] = {}

    def look(self, seen: Observation, located: Flags, cleared: Flags, alone: bool) -> Named | None:
        """`cleared` feeders are shown sound by their learned admittance. `alone`: no located fault burns."""
        self.comparison = None
        if alone or (seen.unexplained_a * ~located).any():
            self.comparison = comparison = Comparison(seen, located)
            k = comparison.best.source
            if k is None and comparison.neutral_feeds and seen.strike:
                self.suspects.clear()
            elif k is not None and not cleared[k] and _has_won(seen, comparison, k, located, alone):
                self._suspect(seen, comparison, k)
        held = seen.network.protection.restrike_hold_s * seen.network.rate_hz
        for k, suspect in list(self.suspects.items()):
            suspect.driven_cycles = (suspect.driven_cycles + seen.elapsed) * (seen.sustained and alone)
            if alone and _changes_unanswered(seen, suspect):
                seen.circling_a[k] = b.CIRCLING_A
                del self.suspects[k]
            elif located[k] or seen.view.end - suspect.won_at > held or not seen.view.usable[k]:
                del self.suspects[k]
            elif seen.settled[k] and (named := _recognise(Hearing(seen, suspect, alone))):
                del self.suspects[k]
                return named
        return None

    def _suspect(self, seen: Observation, comparison: Comparison, k: int) -> None:
        now, sizes_a = seen.view.end, comparison.fit.current_a
        seen.has_suspected = True
        suspect = self.suspects.setdefault(
            k, Suspect(k, seen.recent_onset, now, now, comparison, pulsed_at=now)
        )
        # Whatever makes U0 jump has to charge the other feeders.
        passive_a = sizes_a @ (comparison.unexplained_a == 0)
        plain = comparison.is_plain(k) and bool(sizes_a[k] > b.RIVAL_SHARE * passive_a)
        sudden = plain and seen.age < b.CONFIRM_CYCLES
        thrown = seen.peak_v > seen.volts(seen.network.protection.u0_start_percent / 100)
        suspect.plain |= sudden
        suspect.surged |= plain and seen.surged
        suspect.sudden |= plain and thrown and comparison.from_rest and bool(seen.settled[k])
        if comparison.from_rest:  # a longer view of the same onset overrules a shorter one
            for other in self.suspects.values():
                other.surged &= other is suspect
                other.sudden &= other is suspect
        if round(2 * seen.cycles_since(suspect.won_at)) > 2 * seen.elapsed:
            # After a pause. A small lasting current also comes and goes as U0 beats, but not suddenly.
            pulse, suspect.fed_cycles = sudden or (plain and seen.strike), 0
        else:
            pulse = (
                plain
                and seen.strike
                and comparison.source_a() > b.SMALL_FAULT_A / 2
                and seen.cycles_since(suspect.pulsed_at) > b.CONFIRM_CYCLES
            )
        if pulse and seen.settled[k]:
            suspect.pulses, suspect.pulsed_at = suspect.pulses + 1, now
        suspect.fed_cycles += seen.elapsed
        suspect.won_at = now
        if comparison.from_rest or not suspect.comparison.from_rest:
            suspect.comparison = comparison


def _changes_unanswered(seen: Observation, suspect: Suspect) -> bool:
    """Its current has changed while a low U0 stood still. So it is spill, and that U0 has another cause."""
    u0, current = seen.cycle.u0, complex(seen.cycle.currents[suspect.feeder])
    if suspect.steady is None or abs(u0 - suspect.steady[0]) > seen.volts(b.LEAST_U0_PU):
        suspect.steady = u0, current, seen.view.end
    _, before, since = suspect.steady
    stood = seen.cycles_since(since) > b.SETTLING_CYCLES and seen.level_v < seen.volts(b.STANDING_PU)
    changed = abs(current - before) > max(b.ASYMMETRY_A, b.MATCH_SHARE * abs(before))
    return stood and changed and seen.network.earthing == "resonant" and seen.view.phases is not None


def _has_won(seen: Observation, comparison: Comparison, k: int, located: Flags, alone: bool) -> bool:
    if not (comparison.decided and seen.has_answered(k, comparison.fit, comparison.source_a())):
        return False
    if alone and not (located & ~seen.coil_bays).any():
        return True
    # Another fault leaves a misfit in the healthy feeders too, and its U0 answers for a ring's current.
    stands_out = seen.unexplained_a[k] > b.CROSSTALK_SHARE * seen.unexplained_a.max()
    circles = not seen.is_plain(k) and -(seen.given_a * ~located).min() > b.MATCH_SHARE * seen.given_a[k]
    return comparison.returns and bool(stands_out) and not circles


def _recognise(hearing: Hearing) -> Named | None:
    seen, suspect, k = hearing.seen, hearing.suspect, hearing.k
    if hearing.age < b.EARLIEST_CYCLES:
        return None
    fault, comparison = FollowedFault(k, suspect.onset, seen.view.end), suspect.comparison
    if drive := hearing.open_phase():
        certain = hearing.age >= b.SWITCHING_CYCLES and drive.size_s > 1 / b.HIGHEST_OPEN_PHASE_OHM
        certain &= seen.has_answered(k, seen.fit, drive.size_s * seen.volts(1))
        reason = f"{comparison.words()}; its current is that of an open phase"
        return Named(fault, reason, comparison, drive) if certain else None
    sign = next((words for words, shows in SIGNS.items() if shows(hearing)), None)
    if sign is None:
        return None
    steady = SIGNS[sign] is holds_u0_up
    # The sudden change may have been something else.
    later = steady or suspect.surged or suspect.onset != seen.first_onset
    if suspect.onset is not None and not suspect.plain and later:
        fault.inception = max(
            suspect.onset, suspect.first_won_at - round(seen.period * (1 if steady else b.STRIKE_CYCLES))
        )
    elif suspect.onset is not None:
        fault.inception = _when_u0_answered(seen, suspect.onset)
    if steady:
        size_in_steady_state(seen, fault, k)
    return Named(fault, f"{comparison.words()}; {sign}", comparison, hidden=steady and not seen.is_plain(k))


def _when_u0_answered(seen: Observation, onset: int) -> int:
    """A change that U0 took cycles to answer was the load's, and the fault came later."""
    if not (rows := seen.signals.rows_since(onset)):
        return onset
    u0 = np.abs(seen.signals.window(rows).u0)
    quiet_cycles = int(np.argmax(u0 > b.CT_RATIO_SHARE * u0.max())) / CYCLE
    late = quiet_cycles > b.CONFIRM_CYCLES
    return onset + round((quiet_cycles - KERNEL_CYCLES) * seen.period) * late
