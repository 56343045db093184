"""From the account that won to a named fault. A source is a fault only if it acts like one."""

import math
from dataclasses import dataclass, field

import numpy as np

from relay.core.block import Flags
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.accounts import Comparison, compare
from relay.selectors.feeder_model.drive import Drive, broken_conductor, fit_source
from relay.selectors.feeder_model.located import LocatedFault, phase_followed
from relay.selectors.feeder_model.observation import Observation


@dataclass(frozen=True, slots=True)
class Named:
    """A source, and the sign by which it was recognised."""

    fault: LocatedFault
    reason: str
    reversed_cts: tuple[int, ...] = ()
    open_phase: Drive | None = None


@dataclass(slots=True)
class _Suspect:
    """A feeder that has won a comparison."""

    onset: int | None
    won_at: int
    comparison: Comparison
    pulses: int = 1
    surged: bool = False
    driven_cycles: float = 0
    fed_cycles: float = 0


@dataclass(slots=True)
class SourceSearch:
    """Finds a source from the shape of the currents alone, with no admittance learned beforehand."""

    comparison: Comparison | None = None
    """The latest."""
    suspects: dict[int, _Suspect] = field(default_factory=dict)

    def look(self, seen: Observation, located: Flags, cleared: Flags, alone: bool) -> Named | None:
        """`cleared` feeders are shown sound by their learned admittance. `alone`: no located fault burns."""
        self.comparison = None
        if alone or (seen.unexplained_a * ~located).any():
            voltages, currents = seen.since_first_onset() or (seen.voltages, seen.currents)
            self.comparison = comparison = compare(seen, voltages, currents, located)
            k = comparison.best.source
            if k is not None and comparison.decided and not cleared[k] and _answered(seen, comparison, k):
                self._suspect(seen, comparison, k)
            elif k is None and comparison.neutral_feeds and seen.strike:
                self.suspects.clear()
        for k, suspect in list(self.suspects.items()):
            out_s = (seen.view.end - suspect.won_at) / seen.network.rate_hz
            suspect.driven_cycles = (suspect.driven_cycles + seen.elapsed) * (seen.sustained and alone)
            if located[k] or (out_s > seen.network.protection.restrike_hold_s) or not seen.view.usable[k]:
                del self.suspects[k]
            elif seen.settled[k] and (named := _recognise(seen, k, suspect, alone)):
                del self.suspects[k]
                return named
        return None

    def _suspect(self, seen: Observation, comparison: Comparison, k: int) -> None:
        now = seen.view.end
        plain = comparison.unexplained_a[k] > b.RINGING_SHARE * comparison.fit.current_a[k]
        plain &= comparison.unexplained_a[k] >= (comparison.unexplained_a * _unflipped(comparison)).max()
        suspect = self.suspects.setdefault(k, _Suspect(seen.recent_onset, now, comparison))
        suspect.surged |= bool(plain or k in comparison.best.reversed_cts) and seen.surged
        if seen.cycles_since(suspect.won_at) > seen.elapsed + 0.25:
            suspect.fed_cycles = 0
            # A small lasting current also comes and goes as U0 beats, but not suddenly.
            suspect.pulses += bool(plain and seen.settled[k] and (seen.strike or seen.age < b.CONFIRM_CYCLES))
        suspect.fed_cycles += seen.elapsed
        suspect.won_at, suspect.comparison = now, comparison


def _unflipped(comparison: Comparison) -> Flags:
    flags = np.ones(len(comparison.unexplained_a), bool)
    flags[list(comparison.best.reversed_cts)] = False
    return flags


def _answered(seen: Observation, comparison: Comparison, k: int) -> bool:
    """Fault current has to return, and the network takes it only as U0 moves. A CT's spill does neither."""
    if seen.peak_v > seen.volts(b.ANSWER_PU):
        return True
    fit, source_a = comparison.fit, float(comparison.unexplained_a[k])
    if seen.network.earthing == "resistor" and fit.given_a[k] > (1 - b.FAULT_MISFIT) * fit.current_a[k]:
        return True
    passive_a = float(fit.current_a @ (comparison.unexplained_a == 0))
    return passive_a > (1 - b.UNMEASURED_SHARE) * source_a


def _recognise(seen: Observation, k: int, suspect: _Suspect, alone: bool) -> Named | None:
    age = seen.cycles_since(suspect.onset)
    if age < b.EARLIEST_CYCLES:
        return None
    fault = LocatedFault(k, suspect.onset, seen.view.end)
    words = suspect.comparison.words(seen.network.feeders)

    def named(sign: str, open_phase: Drive | None = None) -> Named:
        return Named(fault, f"{words}; {sign}", suspect.comparison.best.reversed_cts, open_phase)

    feeding = suspect.won_at == seen.view.end
    fit = fit_source(seen, suspect.onset, k)
    if fit and (drive := broken_conductor(fit)):
        certain = age >= b.SWITCHING_CYCLES and drive.size_s * seen.volts(1) > 2 * b.ASYMMETRY_A
        return named("its current is that of an open phase", drive) if certain else None
    if suspect.surged:
        return named("it moved U0 further than a switch can")
    if suspect.pulses >= b.PULSES - seen.high and feeding:
        return named("it strikes again and again")
    if fit and feeding and _is_resistive(seen, fit.earth_fault(), age):
        return named("its current follows a phase voltage")
    lasting = age >= b.SWITCHING_CYCLES and suspect.driven_cycles >= b.CONFIRM_CYCLES
    if lasting and _holds_u0(seen, k, suspect):
        _size_in_steady_state(seen, fault, k)
        return named("it holds U0 up")
    return None


def _is_resistive(seen: Observation, drive: Drive, age: float) -> bool:
    if drive.off_axis_deg > b.IN_PHASE_DEG or drive.size_s < 1 / b.HIGHEST_FAULT_OHM:
        return False
    if drive.size_s * seen.volts(1) < b.SMALL_FAULT_A:
        return age >= b.SWITCHING_CYCLES and drive.misfit < b.FAULT_MISFIT
    if age > b.CONFIRM_CYCLES + 0.5:
        return drive.misfit < b.ARC_MISFIT and seen.sustained
    # A pulse fits too, but only with a negative capacitance.
    return (drive.shape_misfit < 1 and drive.own[0] > -drive.size_s) or drive.cost < b.MOST_COST


def _holds_u0(seen: Observation, k: int, suspect: _Suspect) -> bool:
    raised = seen.level_v > seen.volts(b.STANDING_PU)
    if (
        suspect.onset is not None
        and raised
        and suspect.comparison.unexplained_a[k] > b.RINGING_SHARE * suspect.comparison.fit.current_a[k]
    ):
        return True  # it was plain at its onset, although a coil may hide it now
    if suspect.won_at != seen.view.end or suspect.fed_cycles < b.CONFIRM_CYCLES + 0.5:
        return False
    fit = seen.fit
    if seen.network.earthing == "resonant" and seen.given_a[k] < b.LEAST_DAMPING * fit.current_a.sum():
        return False
    if seen.signals.baseline_end is None or seen.level_v < seen.volts(b.ANSWER_PU):
        return raised or (seen.network.earthing == "resistor" and seen.given_a[k] > b.SMALL_FAULT_A)
    return raised or max(seen.given_a[k], seen.unexplained_a[k]) > 2 * b.ASYMMETRY_A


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
