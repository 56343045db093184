"""The fault current that each feeder has been measured to carry in one disturbance: what the permit reads.

A solid fault in a well-tuned network carries little once it has settled, and a restriking one comes in pulses.
So the signs of `signs.py` are kept from whenever they showed, for as long as U0 stays up. If U0 was not
seen to rise, there may be none, and the faulty feeder is the one that supplies the network's losses.

The steps are worked through in batches: soon after a sudden change, when a trip is near, and otherwise only
before they leave the rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from relay.core.block import Counts, Flags, Floats
from relay.core.measuring.bounds import LARGEST_SPILL_A
from relay.core.measuring.change import STEP, change_of
from relay.core.measuring.harmonics import WINDOW_CYCLES
from relay.core.measuring.positions import NEVER
from relay.core.permit.nature import SourceNatures
from relay.core.permit.signs import COMPARABLE_SHARE, FALLING_SHARE, LAG_STEPS, STRADDLING_STEPS, FaultSigns
from relay.core.plugin import Baseline, Network, View

BATCH_STEPS, FIRST_BATCH_STEPS = 12, 5  # a gap in the voltages loses what has not been worked through
OVERLAP_STEPS = LAG_STEPS + STRADDLING_STEPS  # of a batch with the last
LASTING_STEPS = 3  # no pulse shorter than a half cycle is in two windows this far apart
WINDOW_STEPS = 3  # a phasor's window, rounded up

STRIKE_PEAK = 4  # a strike's peak over its size: √2, at up to 2.8 times the voltage with trapped charge
STRUCK_SHARE = 0.2  # of a feeder's current, which is surplus in a strike at least
PEAK_SHARE = 0.75  # of the largest peak: a strike charges all the others, of which one may ring higher
FAST_SWING = 0.1  # a fault that raised U0 as fast as this has shown as a surplus
LOW_U0_PU = 0.05  # VT errors and switching stay below this
WANDERING_SWING = 0.15
RINGING_SHARE = 0.6  # of U0 when the fault current last showed; below this and falling, the fault is out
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
    reversed: bool = False
    """It is a capacitor backwards, beside a source elsewhere."""
    capacitance: str = ""
    """What shows that its source is a capacitance, if anything does."""


class FaultCurrentMeter:
    """Gathers the signs of fault current over one disturbance."""

    def __init__(self, network: Network, own_a: dict[str, float], natures: SourceNatures) -> None:
        """`own_a`: the feeders' capacitive currents, as earlier disturbances showed them here. It is added to."""
        count = len(network.feeders)
        self.hidden = FaultReading()
        """The least that the network's fault draws, if it may be on a feeder that shows nothing."""
        self._network, self._known_a = network, own_a
        self._step = round(network.rate_hz / network.rated_hz / 2)
        self._natures = natures
        self._latest: tuple[View, Baseline | None, bool] | None = None
        self._done_at: int | None = None
        self._changed_at = NEVER
        # The middle axis of the next two is seen, answered and returned.
        self._peaks_a = np.zeros((OVERLAP_STEPS, 3, count))
        self._lasting_a = np.zeros((3, count))
        self._unreturned: Flags = np.zeros(count, bool)
        self._clean_steps: Counts = np.zeros(count, int)
        self._no_coil: Flags = np.full(count, network.earthing != "resonant")
        self._own_a: Floats = np.array([own_a.get(name, 0.0) for name in network.feeders])
        self._shown_at_pu: Floats = np.zeros(count)
        self._unshown_steps: Counts = np.zeros(count, int)
        self._lapsed: Flags = np.zeros(count, bool)
        self._fast_rise_pu = 0.0
        self._was_proven = False  # then a second fault may hold U0 lower, if it is too large for asymmetry
        self._proven = False
        self._since_gap: Flags = np.zeros(count, bool)  # has shown a fault since the voltages came back
        self._signs: FaultSigns | None = None
        self._surplus: Flags = np.zeros((0, count), bool)
        self._readings: list[FaultReading] | None = None

    @property
    def steps_behind(self) -> int:
        """How old the readings are."""
        return self._waiting if self._readings else BATCH_STEPS

    @property
    def _waiting(self) -> int:
        if self._latest is None:
            return 0
        return BATCH_STEPS if self._done_at is None else (self._latest[0].end - self._done_at) // self._step

    def reading(self, feeder: int) -> FaultReading:
        if not (self._readings and self._latest):
            return FaultReading()
        reading, view = self._readings[feeder], self._latest[0]
        if not reading.seen_a:
            return reading
        return replace(reading, capacitance=self._natures.capacitance(view, feeder))

    def note(
        self, view: View, changed_at: int | None, trusted: Baseline | None, beyond_standing: bool
    ) -> None:
        """Take a step with sound voltages.

        `changed_at`: the latest sudden change. `beyond_standing`: no healthy network could look like this.
        """
        if self._network.feeders:
            self._latest = view, trusted, beyond_standing
            self._changed_at = NEVER if changed_at is None else changed_at

    def keep_up(self) -> None:
        """Work through a batch if one is full."""
        recent = self._changed_at > (self._done_at or 0) - 2 * WINDOW_CYCLES * self._step
        if self._waiting >= (FIRST_BATCH_STEPS if recent else BATCH_STEPS):
            self._update()

    def prepare(self) -> None:
        """Bring the readings up to date."""
        if self._waiting:
            self._update()
        if self._readings is None and self._signs:
            self._readings = self._read(self._signs, self._proven)

    def _update(self) -> None:
        """The batch begins with steps that are done already, for the steps in admittance to compare with."""
        assert self._latest
        view, trusted, beyond_standing = self._latest
        change = change_of(view)
        count = min((len(change.source) - len(change.weights)) // STEP + 1, self._waiting + OVERLAP_STEPS)
        done = 0 if self._done_at is None else max(0, count - self._waiting)
        new, self._done_at, shown_before = slice(done, None), view.end, self._lasting_a[0] > 0
        signs = FaultSigns(self._network, change, trusted, self._usable(view, count))
        surplus_a, struck = self._surplus_a(view, signs)
        known_a = np.concatenate([self._peaks_a[OVERLAP_STEPS - done :, 0], surplus_a[new]])
        step_a, stepped, unreturned = signs.steps(known_a, self._no_coil)
        seen_a = np.maximum(surplus_a, step_a)
        # Without a trusted baseline U0 has answered only if no healthy network could stand there.
        self._proven = trusted is not None or beyond_standing or change.onset is not None
        self._was_proven |= self._proven
        answered_a = seen_a * (
            signs.answered & (self._proven | (self._was_proven & (seen_a > signs.asymmetry_a)))
        )
        returned_a = answered_a[new] * ~self._latch(unreturned[new], stepped[new], struck[new])
        self._gather(np.stack([seen_a[new], answered_a[new], returned_a], axis=1), struck[new])
        # The end of a fault is a step too, so only a feeder's first one counts as its fault showing.
        shown = (surplus_a > 0) | (stepped & ~shown_before)
        self._follow_u0(signs.shift_pu[new], signs.swing[new, 0], shown[new])
        self._since_gap = (self._since_gap & bool(done)) | seen_a[new].any(axis=0)
        self._signs, self._surplus, self._readings = signs, surplus_a > 0, None
        self._natures.follow(view, change, self._changed_at, seen_a[new].max(axis=0), self._own_a)

    def _usable(self, view: View, count: int) -> Flags:
        """For each of the last steps, the feeders that have been measured since its window began."""
        needed = np.minimum((WINDOW_STEPS + np.arange(count)[::-1, None]) * self._step, len(view.u0))
        return np.asarray(
            view.usable & (needed <= (np.inf if view.measured_for is None else view.measured_for))
        )

    def _surplus_a(self, view: View, signs: FaultSigns) -> tuple[Floats, Flags]:
        """The size of each surplus, and where it came as a strike. That counts by its peak."""
        mirrors, coils = signs.mirror_or_coil()
        self._no_coil = mirrors | (self._no_coil & ~(coils & (self._lasting_a[0] == 0)))
        surplus_a, leading = signs.surplus(self._no_coil, self._own_a)
        sound = ~surplus_a.any(axis=0) & (self._peaks_a[-1, 0] == 0)
        self._own_a = np.where(self._own_a > 0, self._own_a, signs.own_capacitive_a() * sound)
        self._known_a.update(zip(self._network.feeders, self._own_a.tolist(), strict=True))
        # A switch makes U0 leap too, but then a faint fault's feeder carries mostly its own charging current.
        struck = leading & signs.leapt[:, None] & (surplus_a > STRUCK_SHARE * signs.current_a)
        for row, feeder in np.argwhere(struck).tolist():
            end = len(view.u0) - (len(struck) - 1 - row) * self._step
            peaks_a = np.abs(view.currents[:end][-WINDOW_STEPS * self._step :]).max(axis=0)
            if peaks_a[feeder] > PEAK_SHARE * peaks_a.max():  # and not just charged by another's strike
                surplus_a[row, feeder] = max(surplus_a[row, feeder], peaks_a[feeder] / STRIKE_PEAK)
        return surplus_a, struck

    def _latch(self, unreturned: Flags, stepped: Flags, struck: Flags) -> Flags:
        """After a step that did not return, what a feeder carries is no fault's, until a step that does or a strike."""
        if not (unreturned.any() or self._unreturned.any()):
            return unreturned
        latched = np.empty_like(unreturned)
        for row, (lost, step) in enumerate(zip(unreturned, stepped, strict=True)):
            self._clean_steps = (self._clean_steps + 1) * (step & ~lost)
            latched[row] = self._unreturned = (
                lost | (self._unreturned & (self._clean_steps < LASTING_STEPS))
            ) & ~struck[row]
        return latched

    def _gather(self, size_a: Floats, struck: Flags) -> None:
        """Keep each feeder's largest size, and the largest that was there twice or came as a strike."""
        peaks_a = np.maximum.accumulate(np.concatenate([self._peaks_a, size_a]))
        twice_a = np.minimum(size_a, peaks_a[OVERLAP_STEPS - LASTING_STEPS : -LASTING_STEPS])
        self._lasting_a = np.maximum(self._lasting_a, np.where(struck[:, None], size_a, twice_a).max(axis=0))
        self._peaks_a = peaks_a[-OVERLAP_STEPS:]

    def _follow_u0(self, shift_pu: Floats, swing: Floats, shown: Flags) -> None:
        showed, last = shown.any(axis=0), len(shown) - 1 - shown[::-1].argmax(axis=0)
        self._shown_at_pu = np.where(showed, shift_pu[last], self._shown_at_pu)
        # Once U0 has gone, whatever raises it again has to show itself anew.
        later = np.arange(len(shown))[:, None] > np.where(showed, last, -1)
        gone = later & (shift_pu[:, None] < LAPSED_SHARE * self._shown_at_pu)
        self._lapsed = (self._lapsed & ~showed) | gone.any(axis=0)
        self._unshown_steps = np.where(showed, -1 - last, self._unshown_steps) + len(shown)
        self._fast_rise_pu = float(shift_pu[swing > FAST_SWING].max(initial=self._fast_rise_pu))

    def _read(self, signs: FaultSigns, proven: bool) -> list[FaultReading]:
        shift_pu = float(signs.shift_pu[-2:].max())
        falling = bool(signs.shift_pu[-1] < FALLING_SHARE * signs.shift_pu[-5:].max())
        stays = shift_pu >= (RINGING_SHARE if falling else LAPSED_SHARE) * self._shown_at_pu
        stays &= ~self._lapsed | signs.supplies_losses[-1]
        # Fault current can hide only in a steady U0. One that swings without it does so by itself.
        shows = (self._unshown_steps <= WINDOW_STEPS) | signs.exchanges[-WINDOW_STEPS:].any(axis=0)
        stays &= shows | (signs.swing[-WINDOW_STEPS:, 0].max() <= FAST_SWING)
        stays &= signs.answered[-WINDOW_STEPS:].any(axis=0)
        # In a gap one fault may have gone out and another begun, which then holds U0 up.
        present = self._since_gap | signs.supplies_losses[-1]
        stays &= present | ~present.any()
        # Spill and the VTs' errors can pass for a small fault at a low U0, but only by moments.
        lately = slice(-LASTING_STEPS - 1, None)
        holds = signs.answered & (signs.supplies_losses | self._surplus) & (signs.swing < WANDERING_SWING)
        doubtful = (shift_pu < LOW_U0_PU) & (self._lasting_a[2] < LARGEST_SPILL_A)
        stays &= ~doubtful | holds[lately].all(axis=0)
        # A current is halved in the window in which it begins.
        sizes_a = np.minimum(self._peaks_a[-1], 2 * self._lasting_a).T.tolist()
        readings = [
            FaultReading(seen_a, answered_a, returned_a, 100 * shift_pu, stay, reversed=turned and not seen_a)
            for (seen_a, answered_a, returned_a), stay, turned in zip(
                sizes_a, stays.tolist(), (signs.reversed[-1] & self._no_coil).tolist(), strict=True
            )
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
