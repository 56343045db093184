"""The fault current that each feeder has been measured to carry in one disturbance: what the permit reads.

A solid fault in a well-tuned network carries little once it has settled, and a restriking one comes in pulses.
So the signs of `fault_signs.py` are kept from whenever they showed, for as long as U0 stays up. If U0 was not
seen to rise, there may be none, and the faulty feeder is the one that supplies the network's losses.

The samples are worked through in batches, only when a trip is near or they would leave the history.
"""

from dataclasses import dataclass, replace

import numpy as np

from relay.core.block import Counts, Flags, Floats
from relay.core.knowledge.facts import FeederKnowledge
from relay.core.measuring.baseline import BaselineTracker
from relay.core.measuring.bounds import LARGEST_SPILL_A
from relay.core.measuring.meter import Meter
from relay.core.measuring.wiring import Wiring
from relay.core.permit.fault_signs import COMPARABLE_SHARE, LAG_STEPS, FaultSigns, step_phasors
from relay.core.plugin import View
from relay.core.shared_state import SharedState

BATCH_STEPS = 32
LASTING_STEPS = 3  # no pulse shorter than a half cycle is in two windows this far apart
RUN_UP_STEPS = 4  # before the onset
WINDOW_STEPS = 3  # a phasor's window, rounded up

STRIKE_PU = 0.3  # U0 rises by this in a cycle only through an earth fault, so one pulse is enough
STRIKE_PEAK = 4  # a strike's peak over its size: √2, at up to 2.8 times the voltage with trapped charge
FAST_SWING = 0.1  # a fault that raised U0 as fast as this has shown as a surplus
LOW_U0_PU = 0.05  # VT errors and switching stay below this
WANDERING_SWING = 0.15
RINGING_SHARE = 0.6  # of U0 when the fault current last showed; below this and falling, the fault is out
FALLING_SHARE = 0.95  # over two cycles
LAPSED_SHARE = 0.3  # and below this it is out in any case


@dataclass(frozen=True, slots=True)
class FaultReading:
    """What was measured of one feeder. Currents are at the full phase voltage; zero is "none shown"."""

    seen_a: float = 0
    answered_a: float = 0
    """The part that U0 has answered."""
    returned_a: float = 0
    """The part of that which returned through the network."""
    u0_percent: float = 0
    """How far U0 is from its baseline."""
    u0_stays: bool = False
    steady_only: bool = False
    """It rests on steady power alone, which a CT's error can imitate."""


class FaultCurrentMeter:
    """Gathers the signs of fault current over one disturbance."""

    def __init__(self, wiring: Wiring, meter: Meter, baselines: BaselineTracker, shared: SharedState) -> None:
        count = len(wiring.feeders)
        self.hidden = FaultReading()
        """The least that the network's fault draws, if it may be on a feeder that shows nothing."""
        self._wiring, self._meter, self._baselines, self._step = wiring, meter, baselines, shared.step
        self._notes: list[tuple[int, Flags, bool]] = []
        self._done = 0
        # The middle axis of the next two is seen, answered and returned.
        self._peaks_a = np.zeros((LAG_STEPS, 3, count))
        self._lasting_a = np.zeros((3, count))
        self._unreturned: Flags = np.zeros(count, bool)
        self._clean_steps: Counts = np.zeros(count, int)
        self._no_coil: Flags = np.full(count, wiring.network.earthing != "resonant")
        known = (shared.knowledge.feeders[name] for name in wiring.network.feeders)
        self._own_a: Floats = np.array(
            [_own_a(feeder, wiring.network.phase_v, shared.start_s) for feeder in known]
        )
        self._shown_at_pu: Floats = np.zeros(count)
        self._unshown_steps: Counts = np.zeros(count, int)
        self._fast_rise_pu = 0.0
        self._was_proven = False  # then a second fault may hold U0 lower, if it is too large for asymmetry
        self._signs: FaultSigns | None = None
        self._surplus: Flags = np.zeros((0, count), bool)
        self._readings: list[FaultReading] | None = None

    @property
    def steps_behind(self) -> int:
        """How old the readings are."""
        return len(self._notes) - self._done if self._readings else BATCH_STEPS

    def reading(self, feeder: int) -> FaultReading:
        return self._readings[feeder] if self._readings else FaultReading()

    def note(self, view: View, onset: int | None) -> None:
        """Take a step with sound voltages. The first also takes the steps since just before `onset`."""
        if not self._wiring.feeders:
            return
        # Without a trusted baseline U0 has answered only if no healthy network could stand there.
        proven, window = (
            self._baselines.is_trusted or self._baselines.beyond_standing,
            WINDOW_STEPS * self._step,
        )
        if not self._notes and onset is not None and view.measured_for is not None:
            first = max(view.end - len(view.u0) + window - 1, onset - RUN_UP_STEPS * self._step)
            for end in reversed(range(view.end - self._step, first, -self._step)):
                self._notes.append(
                    (end, view.usable & (view.measured_for >= view.end - end + window), proven)
                )
        self._notes.append((view.end, view.usable, proven))

    def keep_up(self) -> None:
        """Work through a batch if one is full, before its samples leave the history."""
        waiting = self._notes[self._done :]
        # By the time that they span, as a gap makes a few steps old too.
        if waiting and waiting[-1][0] - waiting[0][0] >= (BATCH_STEPS - 1) * self._step:
            self._update()

    def prepare(self) -> None:
        """Bring the readings up to date."""
        if len(self._notes) > self._done:
            self._update()
        if self._readings is None and self._signs:
            self._readings = self._read(self._signs, proven=self._notes[-1][2])

    def _update(self) -> None:
        """The batch begins with steps that are done already, for the steps in admittance to compare with."""
        self._drop_lost_steps()
        ends, usable, proven = (np.array(column) for column in zip(*self._notes, strict=True))
        phasors = step_phasors(self._wiring, self._meter, ends)
        signs = FaultSigns(self._wiring, phasors, self._baselines.trusted, usable)
        new = slice(self._done, None)
        mirrors, coils = signs.mirror_or_coil()
        self._no_coil = mirrors | (self._no_coil & ~(coils & (self._lasting_a[0] == 0)))
        surplus_a, leading = signs.surplus(self._no_coil, self._own_a)
        sound = ~surplus_a.any(axis=0) & (self._peaks_a[-1, 0] == 0)
        self._own_a = np.where(self._own_a > 0, self._own_a, signs.own_capacitive_a() * sound)
        struck = leading & _is_strike(signs.shift_pu)[:, None]
        surplus_a[struck] = np.maximum(
            surplus_a[struck], np.abs(phasors.current_samples[struck]).max(axis=1) / STRIKE_PEAK
        )
        known_a = surplus_a.copy()
        known_a[: self._done] = self._peaks_a[LAG_STEPS - self._done :, 0]
        unbroken = ends[LAG_STEPS:] - ends[:-LAG_STEPS] == LAG_STEPS * self._step
        step_a, stepped, unreturned = signs.steps(unbroken, known_a, self._no_coil)
        seen_a = np.maximum(surplus_a, step_a)[new]
        self._was_proven |= bool(proven.any())
        proven = proven[:, None] | (self._was_proven & (np.maximum(surplus_a, step_a) > signs.asymmetry_a))
        answered_a = seen_a * (signs.answered & proven)[new]
        returned_a = answered_a * ~self._latch(unreturned[new], stepped[new])
        self._gather(np.stack([seen_a, answered_a, returned_a], axis=1), struck[new])
        self._follow_u0(signs.shift_pu[new], signs.swing[new, 0], (seen_a > 0) | stepped[new])
        self._signs, self._surplus, self._readings = signs, surplus_a > 0, None
        self._notes = self._notes[-LAG_STEPS:]
        self._done = len(self._notes)

    def _drop_lost_steps(self) -> None:
        """Across gaps, the samples of a step may have left the history."""
        kept_from = self._meter.end - len(self._wiring.recent(self._meter.end)) + WINDOW_STEPS * self._step
        lost = sum(end < kept_from for end, _, _ in self._notes[:-1])
        self._notes, self._done = self._notes[lost:], max(0, self._done - lost)

    def _latch(self, unreturned: Flags, stepped: Flags) -> Flags:
        """After a step that did not return, what a feeder carries is no fault's, until a step that does."""
        if not (unreturned.any() or self._unreturned.any()):
            return unreturned
        latched = np.empty_like(unreturned)
        for row, (lost, step) in enumerate(zip(unreturned, stepped, strict=True)):
            self._clean_steps = (self._clean_steps + 1) * (step & ~lost)
            latched[row] = self._unreturned = lost | (self._unreturned & (self._clean_steps < LASTING_STEPS))
        return latched

    def _gather(self, size_a: Floats, struck: Flags) -> None:
        """Keep each feeder's largest size, and the largest that was there twice or came as a strike."""
        peaks_a = np.maximum.accumulate(np.concatenate([self._peaks_a, size_a]))
        twice_a = np.minimum(size_a, peaks_a[LAG_STEPS - LASTING_STEPS : -LASTING_STEPS])
        self._lasting_a = np.maximum(self._lasting_a, np.where(struck[:, None], size_a, twice_a).max(axis=0))
        self._peaks_a = peaks_a[-LAG_STEPS:]

    def _follow_u0(self, shift_pu: Floats, swing: Floats, shown: Flags) -> None:
        last = len(shown) - 1 - shown[::-1].argmax(axis=0)
        self._shown_at_pu = np.where(shown.any(axis=0), shift_pu[last], self._shown_at_pu)
        self._unshown_steps = np.where(shown.any(axis=0), -1 - last, self._unshown_steps) + len(shown)
        self._fast_rise_pu = float(shift_pu[swing > FAST_SWING].max(initial=self._fast_rise_pu))

    def _read(self, signs: FaultSigns, proven: bool) -> list[FaultReading]:
        shift_pu = float(signs.shift_pu[-2:].max())
        falling = bool(signs.shift_pu[-1] < FALLING_SHARE * signs.shift_pu[-5:].max())
        stays = shift_pu >= (RINGING_SHARE if falling else LAPSED_SHARE) * self._shown_at_pu
        # Fault current can hide only in a steady U0. One that swings without it does so by itself.
        stays &= (self._unshown_steps <= WINDOW_STEPS) | (signs.swing[-WINDOW_STEPS:, 0].max() <= FAST_SWING)
        stays &= signs.answered[-WINDOW_STEPS:].any(axis=0)
        # Spill and the VTs' errors can pass for a small fault at a low U0, but only by moments.
        lately = slice(-LASTING_STEPS - 1, None)
        holds = signs.answered & (signs.supplies_losses | self._surplus) & (signs.swing < WANDERING_SWING)
        doubtful = (shift_pu < LOW_U0_PU) & (self._lasting_a[2] < LARGEST_SPILL_A)
        stays &= ~doubtful | holds[lately].all(axis=0)
        # A current is halved in the window in which it begins.
        sizes_a = np.minimum(self._peaks_a[-1], 2 * self._lasting_a).T.tolist()
        readings = [
            FaultReading(seen_a, answered_a, returned_a, 100 * shift_pu, stay)
            for (seen_a, answered_a, returned_a), stay in zip(sizes_a, stays.tolist(), strict=True)
        ]
        self.hidden = FaultReading(u0_percent=100 * shift_pu, u0_stays=not falling, steady_only=True)
        if self._fast_rise_pu <= COMPARABLE_SHARE * shift_pu and len(signs.shift_pu) > LASTING_STEPS:
            self._read_steady_power(signs, proven, readings)
        return readings

    def _read_steady_power(self, signs: FaultSigns, proven: bool, readings: list[FaultReading]) -> None:
        """U0 was not seen to rise. Some fault supplies the losses, and the feeder that gives most may have it."""
        lately = slice(-LASTING_STEPS - 1, None)
        feeder = int((signs.given_a[-1] * signs.usable[-1]).argmax())
        answered = proven and bool(signs.answered[-1, feeder])
        least_a = float(signs.size_a(signs.losses_a, signs.losses_a)[-1, feeder])
        self.hidden = replace(
            self.hidden, seen_a=least_a, answered_a=least_a * answered, returned_a=least_a * answered
        )
        size_a, before = (
            float(signs.size_a(signs.given_a, signs.given_a)[lately, feeder].min()),
            readings[feeder],
        )
        if signs.supplies_losses[lately, feeder].all() and size_a > before.returned_a:
            readings[feeder] = replace(
                self.hidden,
                seen_a=max(before.seen_a, size_a),
                answered_a=max(before.answered_a, size_a * answered),
                returned_a=max(before.returned_a, size_a * (answered and not self._unreturned[feeder])),
                steady_only=not before.returned_a,
            )


def _is_strike(shift_pu: Floats) -> Flags:
    """The steps in which U0 leapt, or was about to."""
    struck = np.zeros(len(shift_pu), bool)
    struck[2:] = shift_pu[2:] - shift_pu[:-2] >= STRIKE_PU
    struck[:-1] |= struck[1:]
    return struck


def _own_a(feeder: FeederKnowledge, phase_v: float, since_s: float) -> float:
    """Its capacitive current, if this very relay has measured that. It adds to a fault's size and proves none."""
    recent = feeder.admittance_origin and feeder.admittance_origin.at_s >= since_s
    return max(feeder.capacitive_current_a(phase_v) or 0, 0) if recent else 0.0
