"""From the account that won to a named fault. A source is a fault only if it acts like one."""

import math
from dataclasses import dataclass

import numpy as np

from relay.core.block import Flags
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.accounts import Comparison
from relay.selectors.feeder_model.drive import Drive, SourceFit, broken_conductor, fit_source
from relay.selectors.feeder_model.located import LocatedFault, phase_followed
from relay.selectors.feeder_model.observation import Observation


@dataclass(frozen=True, slots=True)
class Named:
    """A source, and the sign by which it was recognised."""

    fault: LocatedFault
    reason: str
    comparison: Comparison | None = None
    open_phase: Drive | None = None
    steady: bool = False
    """It was recognised in the steady state."""


@dataclass(slots=True)
class _Suspect:
    """A feeder that has won a comparison."""

    onset: int | None
    first_won_at: int
    won_at: int
    comparison: Comparison
    pulses: int = 1
    plain: bool = False
    surged: bool = False
    sudden: bool = False
    """It threw U0 above the start level at a stroke."""
    fed_cycles: float = 0
    driven_cycles: float = 0
    """For how long U0 has stood with no located fault to hold it up."""


class SourceSearch:
    """Finds a source from the shape of the currents alone, with no admittance learned beforehand."""

    def __init__(self) -> None:
        self.comparison: Comparison | None = None
        """The latest; None while located faults leave nothing to explain."""
        self.suspects: dict[int, _Suspect] = {}

    def look(self, seen: Observation, located: Flags, cleared: Flags, alone: bool) -> Named | None:
        """`cleared` feeders are shown sound by their learned admittance. `alone`: no located fault burns."""
        self.comparison = None
        if alone or (seen.unexplained_a * ~located).any():
            self.comparison = comparison = Comparison(seen, located)
            k = comparison.best.source
            own = k is not None and (
                (alone and not located.any()) or (comparison.returns and _stands_out(seen, k, located))
            )
            if (
                k is not None
                and own
                and comparison.decided
                and not cleared[k]
                and _answered(seen, comparison, k)
            ):
                self._suspect(seen, comparison, k)
            elif k is None and comparison.neutral_feeds and seen.strike:
                self.suspects.clear()
        held = seen.network.protection.restrike_hold_s * seen.network.rate_hz
        for k, suspect in list(self.suspects.items()):
            suspect.driven_cycles = (suspect.driven_cycles + seen.elapsed) * (seen.sustained and alone)
            if located[k] or seen.view.end - suspect.won_at > held or not seen.view.usable[k]:
                del self.suspects[k]
            elif seen.settled[k] and (named := _recognise(seen, k, suspect, alone)):
                del self.suspects[k]
                return named
        return None

    def _suspect(self, seen: Observation, comparison: Comparison, k: int) -> None:
        now, plain, sizes_a = seen.view.end, comparison.is_plain(k), comparison.fit.current_a
        suspect = self.suspects.setdefault(k, _Suspect(seen.recent_onset, now, now, comparison))
        # Whatever makes U0 jump has to charge the other feeders.
        charges = sizes_a[k] > b.UNMEASURED_SHARE * (sizes_a * (comparison.unexplained_a == 0)).sum()
        suspect.surged |= bool(plain and charges and seen.surged)
        thrown = seen.peak_v > seen.volts(seen.network.protection.u0_start_percent / 100)
        suspect.sudden |= bool(plain and charges and thrown and comparison.from_rest and seen.settled[k])
        if comparison.from_rest:  # a longer view of the same onset overrules a shorter one
            for other in self.suspects.values():
                other.surged &= other is suspect
                other.sudden &= other is suspect
        suspect.plain |= bool(plain and charges and seen.age < b.CONFIRM_CYCLES)
        if seen.cycles_since(suspect.won_at) > seen.elapsed + 0.25:
            suspect.fed_cycles = 0
            # A small lasting current also comes and goes as U0 beats, but not suddenly.
            suspect.pulses += bool(
                plain and charges and seen.settled[k] and (seen.strike or seen.age < b.CONFIRM_CYCLES)
            )
        suspect.fed_cycles += seen.elapsed
        suspect.won_at = now
        if comparison.from_rest or not suspect.comparison.from_rest:
            suspect.comparison = comparison


def _stands_out(seen: Observation, k: int, located: Flags) -> bool:
    """Beside another fault, which leaves a misfit in the other feeders too, and hides a ring's current."""
    taken_a = -(seen.given_a * ~located).min()
    circles = (
        seen.unexplained_a[k] < b.RINGING_SHARE * seen.fit.current_a[k]
        and taken_a > b.ARC_MISFIT * seen.given_a[k]
    )
    return bool(seen.unexplained_a[k] > b.CT_ERROR_SHARE * seen.unexplained_a.max() and not circles)


def _answered(seen: Observation, comparison: Comparison, k: int) -> bool:
    fit, unexplained_a = comparison.fit, comparison.unexplained_a
    return seen.has_answered(unexplained_a[k], fit.current_a @ (unexplained_a == 0), fit.given_a[k])


def _recognise(seen: Observation, k: int, suspect: _Suspect, alone: bool) -> Named | None:
    """The signs of a fault, none of which a switch gives."""
    age = seen.cycles_since(suspect.onset)
    if age < b.EARLIEST_CYCLES:
        return None
    fault, comparison = LocatedFault(k, suspect.onset, seen.view.end), suspect.comparison
    flipped, steady = k in comparison.best.reversed_cts, False
    feeding = suspect.won_at == seen.view.end and (
        age < b.CONFIRM_CYCLES or flipped or seen.unexplained_a[k] > 0
    )
    fit = fit_source(seen, suspect.onset, k, flipped=flipped, alone=alone)
    if broken := broken_conductor(fit) if fit and alone and not seen.has_located else None:
        if age < b.SWITCHING_CYCLES or broken.size_s < 1 / b.HIGHEST_FAULT_OHM / 2:
            return None
        sign = "its current is that of an open phase"
    elif suspect.surged:
        sign = "it moved U0 further than a switch can"
    elif (
        suspect.sudden
        and alone
        and fit
        and age < b.SWITCHING_CYCLES
        and _is_a_flashover(seen, k, fit, suspect)
    ):
        sign = "it discharged one phase"
    elif feeding and suspect.pulses >= b.PULSES - seen.high:
        sign = "it strikes again and again"
    elif feeding and fit and _is_resistive(seen, fit.earth_fault(), age, alone):
        sign = "its current follows a phase voltage"
    elif (
        age >= b.SWITCHING_CYCLES
        and suspect.driven_cycles >= b.CONFIRM_CYCLES
        and _holds_u0(seen, k, suspect)
    ):
        sign, steady = "it holds U0 up", True
        if not suspect.plain and suspect.onset is not None:  # the sudden change may have been something else
            fault.inception = max(suspect.onset, suspect.first_won_at - round(seen.period))
        _size_in_steady_state(seen, fault, k)
    else:
        return None
    return Named(fault, f"{comparison.words()}; {sign}", comparison, broken, steady)


def _is_a_flashover(seen: Observation, k: int, fit: SourceFit, suspect: _Suspect) -> bool:
    """A breaker that opens traps a charge too, but leaves its feeder without a current."""
    closed = seen.view.reads_closed is not None and seen.view.reads_closed[k]
    if not closed and seen.network.earthing != "resistor":
        tail_a = b.CT_RATIO_SHARE * suspect.comparison.fit.current_a[k] + seen.floor_a[k]
        if seen.cycles_since(suspect.onset) < b.CONFIRM_CYCLES + 0.5 or abs(seen.cycle.currents[k]) < tail_a:
            return False
    return fit.is_one_discharge()


def _is_resistive(seen: Observation, drive: Drive, age: float, alone: bool) -> bool:
    # A pulse fits too, but only with a negative capacitance.
    if (
        drive.off_axis_deg > b.IN_PHASE_DEG
        or drive.size_s < 1 / b.HIGHEST_FAULT_OHM
        or drive.own[0] < -drive.size_s
    ):
        return False
    if drive.size_s * seen.volts(1) < b.SMALL_FAULT_A:
        return age >= b.SWITCHING_CYCLES and drive.misfit < b.FAULT_MISFIT
    # An arc fits worse, so it has to outlast a pulse.
    return drive.shape_misfit < 1 or drive.cost < b.MOST_COST or (alone and age > b.CONFIRM_CYCLES + 0.5)


def _holds_u0(seen: Observation, k: int, suspect: _Suspect) -> bool:
    raised = seen.level_v > seen.volts(b.STANDING_PU)
    if raised and suspect.plain:
        return True  # although a coil may hide it now
    flipped = k in suspect.comparison.best.reversed_cts
    if suspect.won_at != seen.view.end or suspect.fed_cycles < b.CONFIRM_CYCLES + 0.5 or flipped:
        return False
    if seen.network.earthing == "resonant" and seen.given_a[k] < b.LEAST_DAMPING * seen.fit.current_a.sum():
        return False
    if (
        not seen.signals.based[k]
        and np.count_nonzero(seen.unexplained_a > b.RINGING_SHARE * seen.unexplained_a[k]) > 1
    ):
        return False  # without a baseline, either may be a CT's spill
    # Without a coil, asymmetry cannot raise U0 far.
    untuned = (
        seen.network.earthing != "resonant"
        and seen.unexplained_a[k] > b.RINGING_SHARE * seen.fit.current_a[k]
    )
    if (seen.signals.baseline_end is None and not untuned) or seen.level_v < seen.volts(b.ANSWER_PU):
        ohmic = seen.cycle.phases is None or phase_followed(
            seen, complex(seen.cycle.currents[k] * seen.polarity[k])
        )
        least_a = b.SMALL_FAULT_A / (2 if ohmic and seen.signals.based[k] else 1)
        return raised or (seen.network.earthing == "resistor" and bool(seen.given_a[k] > least_a))
    return raised or bool(max(seen.given_a[k], seen.unexplained_a[k]) > 2 * b.ASYMMETRY_A)


def _size_in_steady_state(seen: Observation, fault: LocatedFault, k: int) -> None:
    """Without its onset, a fault's current is known only as far as the feeder's own can be guessed."""
    cycle = seen.cycle
    if fault.inception is not None or cycle.phases is None:
        return
    current, u0 = complex(cycle.currents[k] * seen.polarity[k]), cycle.u0
    remembered = complex(math.nan if seen.view.admittances is None else seen.view.admittances[k])
    own = (
        remembered * seen.polarity[k] if math.isfinite(remembered.real) else 1j * max((current / u0).imag, 0)
    )
    if followed := phase_followed(seen, current - own * u0):
        fault.phase, fault.conductance_s = followed
