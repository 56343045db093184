"""Recognises an earth fault on none of the measured feeders: they are all acquitted, yet U0 is a fault's."""

import math
from collections.abc import Collection

import numpy as np

from relay.core.block import Flags
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.accounts import Comparison
from relay.selectors.feeder_model.drive import fit_source
from relay.selectors.feeder_model.located import FollowedFault
from relay.selectors.feeder_model.observation import Observation
from relay.selectors.feeder_model.search import Named
from relay.selectors.feeder_model.signals import CYCLE
from relay.selectors.feeder_model.signs import Suspect


class BusFaultSearch:
    """Collects the signs of a fault that no feeder accounts for."""

    def __init__(self) -> None:
        self.acquittal: Comparison | None = None
        """The comparison in which a source outside the feeders showed itself."""
        self._driven_cycles = 0.0
        self._strikes: list[int] = []
        self._after_a_fault = self._lingering = self._doubted = False

    def stand_down(self, fault_located: bool) -> None:
        """A feeder may explain U0. A ring-down or ferroresonance may follow its fault."""
        self.acquittal, self._driven_cycles, self._strikes = None, 0, []
        self._after_a_fault |= fault_located
        self._lingering |= fault_located

    def look(self, seen: Observation, comparison: Comparison, suspects: Collection[Suspect]) -> Named | None:
        self._doubted |= comparison.from_rest and not comparison.decided and seen.age > b.EARLIEST_CYCLES
        # A coil's inverter makes a feeder's fault look like the bus's, once it has started.
        if seen.first_onset is None and seen.high:
            fed = any(suspect.fed_cycles > b.EARLIEST_CYCLES for suspect in suspects)
            self._doubted |= fed or bool(seen.view.located_before)
        won = comparison.best.source is None and comparison.decided and not self._doubted
        blind = seen.floor_a > np.maximum(b.RIVAL_SHARE * seen.fit.current_a, b.SWITCHED_ASYMMETRY_A)
        shown = won and comparison.neutral_feeds and not (blind & seen.view.usable & seen.high).any()
        shown &= not (comparison.from_rest and (seen.view.usable & ~seen.signals.based).any())
        if shown and (comparison.from_rest or not _gives_in_steady_state(seen, comparison)):
            self.acquittal = comparison
        # A coil's inverter, or ferroresonance, can keep up the U0 of a fault that has been switched off.
        self._lingering &= seen.peak_v > seen.volts(b.COLLAPSED_PU)
        raised = seen.high and abs(seen.view.u0_phasor) > seen.volts(b.STANDING_PU)
        if seen.network.earthing == "resistor" and seen.signals.baseline_end is not None:
            raised = min(seen.level_v, abs(seen.view.u0_phasor)) > seen.volts(b.VT_ERROR_PU)
        plausible = raised and not self._lingering and looks_like_an_earth_fault(seen)
        self._driven_cycles = (self._driven_cycles + seen.elapsed) * (plausible and seen.sustained)
        if seen.strike and seen.cycles_since(max(self._strikes, default=None)) > b.CONFIRM_CYCLES:
            held = seen.network.protection.restrike_hold_s * seen.network.rate_hz
            self._strikes = [at for at in self._strikes if seen.view.end - at < 2 * held] + [seen.view.end]
        if not (won and (sign := self._sign(seen, plausible))):
            return None
        if not (self.acquittal and self.acquittal.from_rest) and _is_held_by_an_inverter(seen):
            return None
        if not self.acquittal:
            harmonics, as_wired = seen.harmonics, seen.polarity > 0
            doubtful = (could_feed(seen) | blind) & ~(harmonics.charging & as_wired)
            if (seen.view.usable & (doubtful | ((harmonics.feeding | harmonics.foreign) & as_wired))).any():
                return None
        proof = self.acquittal or comparison
        return Named(FollowedFault(None, seen.recent_onset, seen.view.end), f"{proof.words()}; {sign}", proof)

    def _sign(self, seen: Observation, plausible: bool) -> str | None:
        age = seen.cycles_since(seen.first_onset)
        whole_a = seen.fit.current_a.sum() * seen.volts(1) / (seen.peak_v + 1e-9)
        if (
            (seen.first_onset is None or self._after_a_fault)
            and seen.view.usable.any()
            and whole_a < b.FERRORESONANT_A
        ):
            return None  # so small a network may be in ferroresonance
        if self._after_a_fault and seen.level_v < seen.volts(b.SWITCHED_PU):
            return None  # with a feeder less the coil may be in resonance, and raise the asymmetry
        if len(self._strikes) >= b.PULSES and plausible and not self._after_a_fault:
            return "it strikes again and again"
        # Without its onset: longer than a bus is energised on trial.
        if self._driven_cycles >= (b.CONFIRM_CYCLES if age < b.RECENT_CYCLES else b.SWITCHING_CYCLES):
            return "U0 is held up"
        if not 1.5 * b.EARLIEST_CYCLES <= age < b.RECENT_CYCLES or self._after_a_fault:
            return None
        # Energising a dead bus pole by pole shifts it as far, and only the phase voltages tell the two apart.
        if plausible and seen.level_v > seen.volts(b.SWITCHED_PU) and seen.view.phases is not None:
            return "U0 has moved further than a switch can move it"
        return (
            "its current follows a phase voltage" if age >= b.CONFIRM_CYCLES and _is_resistive(seen) else None
        )


def _is_held_by_an_inverter(seen: Observation) -> bool:
    """A phase stands at no voltage, but keeps its harmonics. A solid fault would pass them on to U0."""
    phases = seen.cycle.phases
    if phases is None or np.abs(phases).min() > seen.volts(b.ANSWER_PU):
        return False
    harmonics = seen.harmonics
    least_v = np.maximum(seen.volts(b.LEAST_U0_PU), harmonics.levels_v / b.CROSSTALK_SHARE)
    return bool((harmonics.sources_v > least_v).any())


def _gives_in_steady_state(seen: Observation, comparison: Comparison) -> bool:
    """Some feeder does. Then it is rather the neutral that is not as set."""
    if not seen.high:
        return False
    gives = (seen.beyond_any_passive(seen.fit, steady=True) > 0) & (seen.given_a > 0) | seen.harmonics.feeding
    gives[list(comparison.best.reversed_cts)] = False
    return bool((gives & (seen.polarity > 0)).any())


def _is_resistive(seen: Observation) -> bool:
    # Without a coil U0 overshoots as it builds up, but it cannot ring on either.
    building = (seen.sustained or seen.network.earthing != "resonant") and seen.level_v > seen.volts(
        b.ANSWER_PU
    )
    if not (building and seen.view.usable.any() and (fit := fit_source(seen, seen.first_onset, None))):
        return False
    drive = fit.earth_fault()
    # An unmeasured feeder's asymmetry drives less, and so does a change of the neutral at a standing U0.
    least_a = (
        b.SWITCHED_ASYMMETRY_A + b.ASYMMETRY_A + float(np.abs(seen.window.standing @ seen.polarity).max())
    )
    return (
        drive.size_s * seen.volts(1) > least_a
        and drive.misfit < b.FAULT_MISFIT
        and drive.off_axis_deg < b.IN_PHASE_DEG
    )


def could_feed(seen: Observation) -> Flags:
    """In the steady state a faulty feeder supplies the network's losses, or without a coil all its current."""
    fit, usable = seen.fit, seen.view.usable
    if seen.network.earthing != "resonant":
        return seen.unexplained_a > 0
    # Where a CT's own angle is remembered, the feeder is held to that.
    remembered = np.full(len(usable), np.nan) if seen.view.admittances is None else seen.view.admittances
    loss = np.nan_to_num(remembered.real / (np.abs(remembered) + 1e-12) * seen.polarity, nan=b.CT_LAG)
    capacitive_a = fit.current_a @ ~seen.coil_bays  # a coil's bay carries the same current once more
    supplies = seen.given_a + loss * fit.current_a >= b.LEAST_DAMPING * capacitive_a
    could: Flags = usable & (supplies | (seen.unexplained_a > 0))
    return could


def looks_like_an_earth_fault(seen: Observation) -> bool:
    # Ferroresonance mostly swings at another frequency.
    if seen.level_v < (1 - b.FAULT_MISFIT) * math.sqrt(float(seen.window.u0[-CYCLE:].var())):
        return False
    phases, tolerance_v = seen.cycle.phases, seen.volts(b.CT_LEAD)
    if phases is None:
        return seen.level_v < seen.volts(1) + 2 * tolerance_v
    # A resistance to earth keeps the neutral within the circle on that phase's voltage.
    neutral = phases.mean()
    sources = phases - neutral
    return bool((np.abs(neutral + sources / 2) < np.abs(sources) / 2 + tolerance_v).any())
