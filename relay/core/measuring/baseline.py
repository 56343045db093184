"""Keeps the baselines, and says when the network has left them as only a fault makes it.

A baseline is what U0 and the feeder currents are without a fault. It is held against the source voltage,
so it stays true across a gap in the samples. Two are kept: the last sound one, and one that is minutes old,
against which a slowly growing fault shows. Neither is learned while anything is afoot.
"""

import cmath
import math
from collections import deque
from dataclasses import replace

import numpy as np

from relay.core.block import Floats, Phasors
from relay.core.knowledge.facts import BASELINE_FRESH_S
from relay.core.measuring import bounds, stored_baselines
from relay.core.measuring.doubted_u0 import DoubtedU0, highest_normal_v
from relay.core.measuring.meter import Meter
from relay.core.measuring.stored_baselines import Look
from relay.core.measuring.wiring import Wiring
from relay.core.plugin import Baseline
from relay.core.shared_state import SharedState

LOOK_STEPS = 4  # between two looks while all is quiet
AGED_LOOKS = 4  # a look becomes the baseline after six cycles, by when any start has picked up
SLOW_AGE_S = 300  # the slow baseline is one to two times this old
SETTLING_S = 1.0  # after a sudden change, until the ringing is out of the slow baseline too
EXAMINATION_S = 0.5  # of steady U0, after which a slow change without a fault is the new normal
HIGH_EXAMINATION_S = 10  # the same for a U0 above the start level
STEADY_SHARE = 0.03  # of U0 over a cycle, in which a ring-down loses more
CREEP_SHARE = 0.3  # of its latest change, which U0 also made in the six cycles before
STIRRING_A = 0.1  # given by one feeder: reason enough to look at a slow change
DRIFT_PU = 0.05  # and so is this much U0


class BaselineTracker:
    """One network's baselines, and the core's own measure of whether an earth fault stands."""

    def __init__(self, wiring: Wiring, meter: Meter, shared: SharedState) -> None:
        self.baseline: Baseline | None = None
        self.slow_baseline: Baseline | None = None
        self.earth_fault = False
        """U0 and the currents are where only an earth fault, or a broken conductor, puts them."""
        self.beyond_standing = False
        """That is so even without trust in a baseline. Judged only while there is no trusted one."""
        self.shift_v = 0.0
        """How far U0 is from the baseline."""
        self.doubted = DoubtedU0(wiring, shared)
        self._wiring, self._meter, self._shared = wiring, meter, shared
        self._phase_v = wiring.network.phase_v
        self._last: Look | None = None
        self._slow: Look | None = None
        self._next_slow: Look | None = None
        self._recent: deque[Look] = deque(maxlen=AGED_LOOKS)
        self._earlier_u0: deque[complex] = deque(maxlen=AGED_LOOKS)  # of the last baselines
        self._latest_u0: deque[complex] = deque(maxlen=3)
        self._examined: Look | None = None  # where U0 was last found to be no fault
        self._steady: Look | None = None  # since when it has not moved
        self._frozen = self._sudden = self._examining = self._level_only = False
        self._looked_at = self._settled_at = -(2**40)
        self._resumed = True
        if known := stored_baselines.recall(wiring, shared):
            self._set(*known)
            self._examined = self._last
            self._settled_at = meter.end + round(SETTLING_S * shared.rate_hz)

    @property
    def displaced(self) -> bool:
        return self.earth_fault or self._examining

    @property
    def at_baseline(self) -> bool:
        return (
            not self.earth_fault
            and self._last is not None
            and self._off_last_v < bounds.ANSWER_PU * self._phase_v
        )

    @property
    def far_above(self) -> bool:
        """U0 has not come back to anywhere near the baseline."""
        return self.baseline is not None and abs(self._meter.u0) > highest_normal_v(
            abs(self.baseline.u0), self._phase_v, bounds.ANSWER_PU
        )

    @property
    def standing_percent(self) -> float:
        return 100 * abs(self.baseline.u0) / self._phase_v if self.baseline else 0

    @property
    def trusted(self) -> Baseline | None:
        """The baseline for the present disturbance. One from before this relay began gives no currents."""
        look, baseline = self._trusted_look, self.baseline if self._sudden else self.slow_baseline
        if not (look and baseline):
            return None
        return baseline if look.sample >= 0 else Baseline(baseline.u0, baseline.currents * np.nan)

    @property
    def _trusted_look(self) -> Look | None:
        look = self._last if self._sudden else self._slow
        return None if look is None or look.recalled else look

    def advance(self, explained: bool) -> None:
        """Take a measured step. `explained`: the selectors have found something, or are still looking."""
        meter = self._meter
        if meter.breakers.switched:
            self._forget_feeders(meter.breakers.switched)
            names = (self._wiring.feeders[feeder].name for feeder in meter.breakers.switched)
            if any(self._shared.indications[name].selected_by for name in names):
                self.note_fault(
                    tripped=True
                )  # it may be closed onto its fault, with no baseline to show that by
        if self._frozen and self.baseline:
            self.doubted.keep_watch(abs(self.baseline.u0), in_view=not meter.unmeasured.any())
        busy = self._frozen or self.displaced or self._last is None or self._resumed
        if not busy and meter.end - self._looked_at < LOOK_STEPS * self._shared.step:
            return
        self._looked_at, look = meter.end, self._look()
        self._latest_u0.append(self._u0(look))
        if self._trusted_look is None:
            self.beyond_standing = self._cannot_be_standing(look)
        if self._last and not self.beyond_standing and self._is_outdated(self._last):
            self.forget()
        if self._last is None or self._slow is None:
            self._find_first(look, explained)
        else:
            self._compare(look, self._last if self._sudden else self._slow, explained)
        self._resumed = False

    @property
    def _off_last_v(self) -> float:
        """How far U0 is from the last sound baseline at this very step."""
        meter, standing = self._meter, self._u0(self._last) if self._last else 0
        return (
            abs(meter.u0 - standing * meter.source_pu)
            if meter.source_pu
            else abs(abs(meter.u0) - abs(standing))
        )

    def has_crept(self) -> bool:
        """U0 was already moving this way before its latest change, which therefore has no onset."""
        if len(self._earlier_u0) < AGED_LOOKS:
            return False
        before, latest = (
            self._earlier_u0[-1] - self._earlier_u0[0],
            self._u0(self._look()) - self._earlier_u0[-1],
        )
        return self._examining and (before * latest.conjugate()).real > CREEP_SHARE * abs(latest) ** 2

    def interrupt(self) -> None:
        """The voltages are not sound. What changes meanwhile may have changed suddenly."""
        self._resumed, self._steady = True, None
        if self.baseline:
            self.doubted.go_on_watching(abs(self.baseline.u0))
        else:
            self._recent.clear()

    def freeze(self, onset: int | None) -> None:
        """A disturbance has started, at `onset` if it was sudden."""
        before = [look for look in self._recent if onset is not None and look.sample <= onset]
        if before and (self._last or not self._cannot_be_standing(before[-1])):
            self._set(before[-1], before[-1] if self._slow is None or self._slow.recalled else self._slow)
        self._recent.clear()
        self._frozen, self._sudden = True, onset is not None
        self._examining &= not self._sudden
        self.publish()

    def release(self) -> None:
        """The disturbance has settled."""
        self._frozen = False
        if self._last and not self.earth_fault:
            if self._is_steady():
                self._accept(self._look())
            else:  # a start on the level alone returns while U0 still rings
                self._examining = True

    def thaw(self) -> None:
        """The disturbance was broken off, and may still stand."""
        self._frozen = False

    def forget(self) -> None:
        """Start afresh, as the operator asks with a reset when a lasting change is no fault."""
        if self.earth_fault:  # it may be a fault for all that, and must not become the normal in silence
            self.doubted.doubt(abs(self._meter.u0))
        self._recent.clear()
        self._last = self._slow = self._next_slow = self.baseline = self.slow_baseline = None
        self._examining = self.earth_fault = False

    def note_fault(self, tripped: bool) -> None:
        """One is located, or remembered to be."""
        if self.baseline:
            self.doubted.watch(abs(self.baseline.u0), same_fault=not tripped)

    def refresh(self) -> None:
        """U0 is now taken from another input."""
        if self._last and self._slow:
            self._set(self._last, self._slow)

    # Looking

    def _look(self) -> Look:
        meter = self._meter
        turn = 1 / meter.source_pu if meter.source_pu else cmath.exp(-1j * cmath.phase(meter.u0))
        currents = np.where(meter.whole(), meter.currents * turn, np.nan)
        return Look(meter.end, meter.residual_u0 * turn, meter.summed_u0 * turn, currents)

    def _u0(self, look: Look) -> complex:
        return look.summed_u0 if self._wiring.u0_from_phases else look.residual_u0

    def _is_steady(self) -> bool:
        """Over the last cycle, while every step is looked at."""
        before, now = self._latest_u0[0], self._latest_u0[-1]
        return abs(now - before) <= self._wiring.network.least_change_v / 2 + STEADY_SHARE * abs(now)

    def _is_outdated(self, look: Look) -> bool:
        return look.recalled and abs(self._meter.end - look.sample) > BASELINE_FRESH_S * self._shared.rate_hz

    def _find_first(self, look: Look, explained: bool) -> None:
        """Without a baseline, take the first steady state that a healthy network can be in."""
        self.earth_fault, self.shift_v = self.beyond_standing, abs(self._u0(look))
        self._recent.append(look)
        if len(self._recent) >= 3 and self._is_steady() and not (self.earth_fault or explained):
            first = self._recent[-3]
            self._recent.clear()
            self._set(first, first)
            self._examined, self.shift_v, self.beyond_standing = first, 0, False
            self.publish()

    def _compare(self, look: Look, reference: Look, explained: bool) -> None:
        u0, protection = self._u0(look), self._wiring.network.protection
        self.shift_v = abs(u0 - self._u0(reference))
        start_pu, return_pu = protection.u0_start_percent / 100, protection.u0_return_percent / 100
        level_pu = start_pu if self._sudden or self._resumed else max(start_pu, bounds.STANDING_PU)
        shifted = self.shift_v >= return_pu / 2 * self._phase_v
        high = shifted and abs(u0) >= (return_pu if self.earth_fault else level_pu) * self._phase_v
        low = abs(u0) <= max(start_pu, bounds.STANDING_PU) * self._phase_v
        # A fault has not gone out just because its feeder's samples are lost.
        out_of_sight = self.earth_fault and bool(self._meter.unmeasured.any()) and self.far_above
        fed = (low or not high) and (out_of_sight or self._is_fed(look, reference))
        self.earth_fault, self._level_only = high or fed, high and low and not fed
        if not (self._frozen or self._examining) and self._needs_examining(look, reference):
            self._examining = True
        if self._frozen or self.displaced:
            self._examine(look, explained)
        else:
            self._follow(look)

    def _needs_examining(self, look: Look, reference: Look) -> bool:
        moved_v = abs(self._u0(look) - self._u0(self._examined or reference))
        if moved_v <= self._wiring.network.least_change_v:
            return False
        given_a, _ = self._given(look, reference, bounds.GOOD_CT_ANGLE)
        return moved_v >= DRIFT_PU * self._phase_v or bool(given_a.max(initial=0) >= STIRRING_A)

    def _given(self, look: Look, reference: Look, ct_angle: float) -> tuple[Floats, Phasors]:
        """What each feeder gives to the network beyond a CT's error, and its change of current."""
        network = self._wiring.network
        if self._wiring.has_phases:
            change = look.currents - reference.currents
            change[np.isnan(change)] = 0
            against = change * cmath.exp(-1j * cmath.phase(self._u0(look) - self._u0(reference)))
            slack = np.zeros(len(change))
        else:
            change = against = np.where(np.isnan(look.currents), 0, look.currents)
            slack = bounds.standing_surplus_a(self._as_baseline(reference), self._phase_v)
        given_a = -against.real - ct_angle * np.abs(against)
        if network.earthing != "resonant":  # the faulty feeder supplies the others' capacitive current
            given_a = np.maximum(given_a, -against.imag)
        return given_a - slack, change

    def _is_fed(self, look: Look, reference: Look) -> bool:
        """A feeder gives a fault current, and U0 has answered it."""
        if not len(look.currents):
            return False
        largest = np.fmax(np.abs(look.currents), 0).argmax()
        if cmath.isnan(reference.currents[largest]) and self._cannot_be_standing(look):
            return (
                True  # it has no baseline, and needs none: U0's may have been taken while it was out of sight
            )
        if self.shift_v < bounds.ANSWER_WITH_RESISTOR_PU * self._phase_v:
            return False
        given_a, change = self._given(look, reference, bounds.CT_ANGLE)
        feeder = int(given_a.argmax())
        if given_a[feeder] < max(bounds.LEAST_FAULT_A, self._shared.in_force.protection.min_trip_current_a):
            return False
        if self.shift_v >= bounds.ANSWER_PU * self._phase_v:
            return True
        resistive = given_a[feeder] >= bounds.RESISTIVE_COSINE * abs(change[feeder])
        return bool(resistive and (not self._wiring.has_phases or bounds.follows_a_phase(change[feeder])))

    def _cannot_be_standing(self, look: Look) -> bool:
        return bounds.cannot_be_standing(
            self._wiring.network, self._u0(look), look.currents, self._wiring.has_phases
        )

    # Learning

    def _examine(self, look: Look, explained: bool) -> None:
        """Something is afoot. Once U0 has been steady for long enough without a fault, accept it."""
        self._recent.clear()
        moved_v = abs(self._u0(look) - self._u0(self._steady)) if self._steady else math.inf
        if self._steady is None or moved_v > self._wiring.network.least_change_v / 2:
            self._steady = look
        steady_s = (look.sample - self._steady.sample) / self._shared.rate_hz
        if steady_s < EXAMINATION_S:
            return
        self._examining = False
        protection = self._wiring.network.protection
        if self.earth_fault:
            tuned = self._wiring.network.earthing == "resonant"
            accepted = tuned and self._level_only and steady_s >= HIGH_EXAMINATION_S
        else:  # a start that stands on the level of U0 would otherwise never return
            high = abs(self._u0(look)) >= protection.u0_return_percent / 100 * self._phase_v
            accepted = not self._frozen or (high and not self.at_baseline)
        if accepted and not explained:
            self._accept(look)

    def _accept(self, look: Look) -> None:
        # A slow change stays in view of the slow baseline, as long as it may be a fault that is still growing.
        growing = self._slow and not (self._sudden or self._slow.recalled) and self._stirs(look, self._slow)
        self._note_normal(look)
        self._set(look, self._slow if growing and self._slow else look)
        if self._sudden:
            self._settled_at = look.sample + round(SETTLING_S * self._shared.rate_hz)
        self._earlier_u0.clear()
        self._examined, self._steady, self._next_slow, self.shift_v = look, None, None, 0
        self.earth_fault = self.beyond_standing = self._examining = self._sudden = False
        self.publish()

    def _stirs(self, look: Look, reference: Look) -> bool:
        small = abs(self._u0(look)) < self._wiring.network.protection.u0_return_percent / 100 * self._phase_v
        return small and bool(
            self._given(look, reference, bounds.GOOD_CT_ANGLE)[0].max(initial=0) >= STIRRING_A / 2
        )

    def _follow(self, look: Look) -> None:
        """All is quiet: the oldest recent look becomes the baseline."""
        self._recent.append(look)
        self._steady, self._sudden = None, False
        if len(self._recent) < AGED_LOOKS or self._last is None or self._slow is None:
            return
        aged, slow = self._recent[0], self._slow
        step = aged.currents - self._last.currents
        if aged.sample <= self._settled_at or slow.recalled:
            slow = self._examined = aged
            self.beyond_standing = False
        elif self._next_slow and aged.sample - self._next_slow.sample >= SLOW_AGE_S * self._shared.rate_hz:
            slow, self._examined, self._next_slow = self._next_slow, self._next_slow, None
        elif not (np.abs(step) < STIRRING_A).all():
            if np.isnan(step).any():  # switched, or just measured again: it has no past
                aged = replace(
                    aged, currents=np.where(np.isnan(aged.currents), self._last.currents, aged.currents)
                )
                slow = aged if (np.isnan(slow.currents) & ~np.isnan(aged.currents)).any() else slow
            elif abs(self._u0(aged) - self._u0(self._last)) < bounds.ANSWER_WITH_RESISTOR_PU * self._phase_v:
                # A step that U0 has not answered is load spilling through a CT, and no slow fault.
                slow, self._next_slow = replace(slow, currents=slow.currents + step), None
        self._next_slow = self._next_slow or aged
        self._earlier_u0.append(self._u0(aged))
        self._note_normal(aged)
        self._set(aged, slow)

    def _note_normal(self, look: Look) -> None:
        u0_v = abs(self._u0(look))
        if u0_v < bounds.ANSWER_PU * self._phase_v or self._meter.u0_sustained:  # and not a ring-down
            self.doubted.note_baseline(u0_v, look.sample)

    def _forget_feeders(self, feeders: list[int]) -> None:
        def without(look: Look) -> Look:
            currents = look.currents.copy()
            currents[feeders] = np.nan
            return replace(look, currents=currents)

        self._recent = deque(map(without, self._recent), AGED_LOOKS)
        self._next_slow = None
        if self._last and self._slow:
            self._set(without(self._last), without(self._slow))
            self.publish()

    def _set(self, last: Look, slow: Look) -> None:
        self._last, self._slow = last, slow
        self.baseline, self.slow_baseline = self._as_baseline(last), self._as_baseline(slow)

    def _as_baseline(self, look: Look) -> Baseline:
        return Baseline(self._u0(look), look.currents)

    def publish(self) -> None:
        """Hand the baselines to the station knowledge."""
        stored_baselines.publish(self._wiring, self._shared, self._last, self._slow)
