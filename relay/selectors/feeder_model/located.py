"""One located fault: its phase and size, and whether it still burns."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from relay.core.block import Floats
from relay.core.events import Phase
from relay.core.plugin import Finding
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.drive import Drive, fit_source
from relay.selectors.feeder_model.observation import Observation
from relay.selectors.feeder_model.passive import fit_passive
from relay.selectors.feeder_model.signals import CYCLE

PHASES: tuple[Phase, ...] = ("A", "B", "C")


def phase_followed(seen: Observation, current: complex) -> tuple[int, float] | None:
    """The phase whose voltage could drive this current, and through what conductance."""
    if seen.cycle.phases is None:
        return None
    angle_deg, phase, voltage = min(
        (abs(math.degrees(cmath.phase(current * voltage.conjugate()))), phase, abs(voltage))
        for phase, voltage in enumerate(seen.cycle.phases.tolist())
    )
    follows = angle_deg < b.IN_PHASE_DEG and voltage >= seen.volts(b.COLLAPSED_PU)
    return (phase, abs(current) / voltage) if follows else None


@dataclass(slots=True)
class FollowedFault:
    feeder: int | None
    inception: int | None
    flowed_at: int
    phase: int | None = None
    conductance_s: float | None = None
    own: tuple[float, float] | None = None
    """The feeder's own B and G."""
    misfit: float = math.inf
    masked: bool = False
    flowing: bool = True
    strikes: int = 1
    has_restruck: bool = False
    """Its current has just come back after a pause."""
    _struck_at: int = 0
    _phase_is_plain: bool = False
    _impulsive: bool = False
    _level_v: float = 0
    """U0 when its current was last seen."""
    _harmonics_v: Floats | float = 0
    """Each harmonic of U0 when the feeder was last seen to feed it."""
    _driven_cycles: float = 0
    """For how long U0 has been driven with no other fault to do it."""

    def describe(self, seen: Observation, own_s: float | None) -> None:
        """Improve the phase and size, while the inception is recent enough to show them."""
        phases = seen.cycle.phases
        if phases is not None and not self._phase_is_plain and self.flowing:
            levels = np.abs(phases)
            # No other phase gets this low: that takes a U0 more than 80° from the faulty phase's axis.
            if levels.min() < seen.volts(b.PLAINLY_FAULTY_PU) and (self.phase is None or self.misfit):
                self.phase, self._phase_is_plain = int(levels.argmin()), True
        recent = seen.cycles_since(self.inception) < b.SWITCHING_CYCLES or self.conductance_s is None
        if recent and self.misfit and (fit := fit_source(seen, self.inception, self.feeder, own_s)):
            self._adopt(fit.earth_fault(), phases is not None)
        self._impulsive |= (seen.high or self.strikes > 1) and b.ARC_MISFIT < self.misfit < math.inf

    def _adopt(self, drive: Drive, has_phases: bool) -> None:
        """Keep the best fit: a fault that goes out spoils the later ones."""
        if drive.misfit > self.misfit * (1 + b.RINGING_SHARE):
            return
        self.misfit, self.conductance_s, self._impulsive = min(self.misfit, drive.misfit), drive.size_s, False
        susceptance = max(drive.own[0], 0)
        self.own = susceptance, min(max(drive.own[1], -b.CT_LEAD * susceptance), b.MOST_LOSS * susceptance)
        if has_phases and not self._phase_is_plain:
            self.phase = drive.phase

    def follow(self, seen: Observation, others_burn: bool, coil: bool) -> None:
        """Decide between "still burning" and "gone"."""
        now = seen.view.end
        feeds = self._feeds(seen, coil or others_burn)
        self.has_restruck = feeds and not self.flowing and self._is_largest(seen)
        if seen.strike and (feeds or self.feeder is None) and self._is_largest(seen):
            self.strikes += seen.cycles_since(self._struck_at or self.flowed_at) > b.STRIKE_CYCLES and bool(
                self._struck_at
            )
            self._struck_at = now
        self._struck_at = self._struck_at or now
        held = seen.sustained and seen.level_v > seen.volts(b.VT_ERROR_PU)
        self._driven_cycles = (self._driven_cycles + seen.elapsed) * (held and not others_burn)
        # A steady U0 vouches for the fault if it has not fallen since, or has outlasted any ring-down.
        unbroken = held and seen.cycles_since(self.flowed_at) <= b.LASTING_CYCLES
        unbroken &= seen.level_v > b.KEPT_SHARE * self._level_v
        kept = seen.level_v > max(seen.volts(b.STANDING_PU), b.KEPT_SHARE * self._level_v)
        outlasted = kept and self._driven_cycles > b.SETTLING_CYCLES
        if self.feeder is None:
            self.flowing = unbroken or now == self._struck_at or (seen.high and seen.sustained)
        else:
            ohmic = self._obeys_ohm(seen)
            self.masked &= not (feeds or ohmic or outlasted)
            # Only a coil or another fault can hide a fault's current. Else a steady U0 may be ferroresonance.
            hidden = coil or others_burn or self.masked
            # Whatever holds U0 up alone supplies the network's losses.
            least_a = -(b.CT_LAG + b.LINE_SHARE) * seen.fit.current_a[self.feeder] - seen.floor_a[self.feeder]
            hidden &= not (self._driven_cycles >= 1 and seen.given_a[self.feeder] < least_a)
            if hidden and seen.sustained and not (others_burn or seen.strike):
                hidden = not self._has_lost_its_harmonics(seen, self.feeder)
            self.flowing = feeds or (hidden and (outlasted or (unbroken if ohmic is None else ohmic)))
            if outlasted and not self.flowing:
                self.flowing = bool(seen.harmonics.feeding[self.feeder])
        if self.flowing:
            self.flowed_at = now
            self._level_v = max(seen.level_v, b.SUSTAINED_SHARE * self._level_v)

    def _has_lost_its_harmonics(self, seen: Observation, k: int) -> bool:
        """A coil's inverter can hold U0 up after the fault has gone, but only at the rated frequency."""
        harmonics = seen.harmonics
        kept_v = np.maximum(harmonics.levels_v, b.SUSTAINED_SHARE * self._harmonics_v)
        self._harmonics_v = np.where(harmonics.fed[:, k], kept_v, self._harmonics_v)
        lost = (harmonics.levels_v < b.RIVAL_SHARE * self._harmonics_v).any()
        return bool(lost and not harmonics.feeding[k])

    def _is_largest(self, seen: Observation) -> bool:
        return self.feeder is None or bool(seen.unexplained_a[self.feeder] >= seen.unexplained_a.max())

    def _feeds(self, seen: Observation, hidden: bool) -> bool:
        k, fit = self.feeder, seen.fit
        if k is None or not seen.unexplained_a[k] or seen.peak_v < seen.volts(b.LEAST_U0_PU):
            return False
        # A switch along the feeder that clears the fault leaves a change of asymmetry.
        full_a = seen.volts(1) * self.conductance_s if self.conductance_s else math.inf
        fallen = not seen.high and (hidden or seen.level_v < b.KEPT_SHARE * self._level_v)
        if fallen and seen.unexplained_a[k] < min(b.SWITCHED_ASYMMETRY_A, b.RIVAL_SHARE * full_a):
            return False
        # What is far less than its resistance would draw from any phase is spill.
        phases = seen.cycle.phases
        least_v = (
            seen.volts(1 - b.COLLAPSED_PU) - seen.peak_v if phases is None else float(np.abs(phases).min())
        )
        quiet = seen.age > b.CONFIRM_CYCLES and not seen.jagged and least_v > seen.volts(b.SWITCHED_PU)
        if (
            quiet
            and hidden
            and fit.current_a[k] < min(b.CIRCLING_A, b.CT_RATIO_SHARE * (self.conductance_s or 0) * least_v)
        ):
            return False
        # With nothing to hide it, the fault makes its feeder carry the others' current, against them.
        if not hidden and not (seen.is_plain(k) and self._is_largest(seen)):
            return False
        if (
            hidden
            and fit.with_coil_a[k] < b.CT_LEAD * fit.current_a[k] + seen.floor_a[k]
            and not seen.sustained
        ):
            return False
        # The window may only remember a fault that has just gone.
        if not (seen.sustained or seen.strike):
            last = fit_passive(
                seen.window.voltages[-CYCLE // 2 :], seen.window.currents[-CYCLE // 2 :] * seen.polarity
            )
            if not seen.beyond_tolerance(last.as_line_a, last)[k]:
                return False
        # The fault draws at least this, so it would at full voltage too.
        if self.conductance_s:
            self.conductance_s = max(
                self.conductance_s, (1 - b.RINGING_SHARE) * float(seen.unexplained_a[k]) / seen.volts(1)
            )
        return True

    def _obeys_ohm(self, seen: Observation) -> bool | None:
        """Whether the fault current is what the phase voltage should drive; None when that cannot be told."""
        cycle = seen.cycle
        if self.feeder is None or self.own is None:
            return None
        current = complex(
            cycle.currents[self.feeder] * seen.polarity[self.feeder] - cycle.voltages[:2] @ self.own
        )
        if not self.conductance_s:  # it was masked, and its phase may have recovered
            self.phase, self.conductance_s = phase_followed(seen, current) or (self.phase, None)
            return None
        if cycle.phases is None or self.phase is None:
            enough = abs(current) > b.MATCH_SHARE * self.conductance_s * seen.volts(1)
            return True if enough and not seen.collapsed else None
        voltage = complex(cycle.phases[self.phase])
        if abs(voltage) < seen.volts(b.COLLAPSED_PU):
            return None
        share = current / voltage / self.conductance_s
        if share.real < b.MATCH_SHARE or abs(cmath.phase(share)) > math.radians(b.IN_PHASE_DEG):
            return False if share.real < b.CROSSTALK_SHARE else None
        if share.real > 1 + b.RINGING_SHARE:
            self.conductance_s *= share.real
        return True

    def finding(self) -> Finding:
        return Finding(
            self.feeder,
            phase=None if self.phase is None else PHASES[self.phase],
            resistance_ohm=1 / self.conductance_s if self.conductance_s and not self._impulsive else None,
            flowing=self.flowing,
            masked=self.masked,
            strikes=self.strikes,
            inception=self.inception,
        )
