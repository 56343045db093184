"""The signs of fault current in a run of steps. They are of phasors, and share no fit with the selectors.

A feeder's 3I0 is not its fault current: it is that plus the feeder's own capacitive current. Fault current is
what a feeder carries that a healthy one cannot. In one-cycle phasors, less the baseline, it shows in two ways:

- As a surplus. A healthy feeder's current follows dU0/dt, as a capacitor's does, or lags it. A faulty one's
  leads it, giving power, or opposes it.
- As a step. A healthy feeder keeps its admittance, so a change of that is a further fault.

A *size* is the least that such a fault would draw at the full phase voltage.
"""

import math
from functools import cache, cached_property

import numpy as np

from relay.core.block import Counts, Flags, Floats, Phasors
from relay.core.measuring.bounds import (
    ANSWER_PU,
    ANSWER_WITH_RESISTOR_PU,
    CT_ANGLE,
    LARGEST_SPILL_A,
    LEAST_FAULT_A,
    RESISTIVE_COSINE,
    STANDING_CURRENT_A,
    STANDING_PU,
    follows_a_phase,
)
from relay.core.measuring.change import STEP, Change
from relay.core.plugin import Baseline, Network

LAG_STEPS = 6  # between the two admittances that make a step
STRADDLING_STEPS = 2  # whose windows hold a part of a change, and so turn it

# The instruments' errors.
CT_FLOOR_A = 0.1  # magnetising current and noise
NOISE_A = 0.03
OWN_SHOWS_PU = 0.05  # a U0 at which a feeder's capacitance is measured well
ASYMMETRY_A = 0.2  # of a feeder that has no baseline
USUAL_CT_ANGLE = math.radians(4)  # taken off a size, so that it errs low
STEP_SHARE = 0.02  # of a feeder's current: how well its CT repeats itself
RIVAL_SHARE = 0.2  # of the largest surplus: less may be that fault's ringing, aliased
COMPARABLE_SHARE = 0.3  # of U0 now: an admittance measured at less is too rough to compare with
VT_ERROR_PU = 0.03
SERVICE_VOLTAGE_PU = 0.1  # how far the source may be from rated, when it is not measured

# What networks can do.
ASYMMETRY_SHARE = 0.02  # of the capacitive current: 20 % of standing U0 against 10 % of damping
LEAST_LOSSES = 0.015  # of all feeders' capacitive current: what the rest of a network takes at least
MOST_LOSS = 0.25  # of a feeder's current, which a long cable takes
LARGEST_NETWORK_A = 500  # |Y|·E with a coil or an isolated neutral
LARGEST_RESISTOR_A = 3000
FALLING_SHARE = 0.95  # of U0 a cycle before
LINE_SINE = 0.2  # 12° from dU0/dt: what a switched length of line draws
STRIKE_PU = 0.3  # of the phase voltage's peak: when U0 leaps so far in a cycle, one pulse is evidence enough
UNRETURNED_SHARE = 0.5  # of a step, left in the sum of all feeders: a true fault leaves under 15 %, spill all
RETURNED_SHARE = 0.85  # of the other feeders' capacitive current, which a lone fault carries at least
PARTNER_SHARE = 0.7  # of a step, mirrored in another feeder
U0_UNMOVED = 0.25  # spill cannot move U0; a step that comes with a larger change of it is none
U0_HELD = 0.05  # with less, U0 is no witness for the step at all, and the sum must be
NEUTRAL_RESISTOR_COSINE = 0.97
COIL_SWING = 4  # a coil is off a negative capacitor by twice the swing, and its cable hides up to half of it


@cache
def _windows(steps: int, rows: int) -> Counts:
    """The rows of each of the last steps' cycles, counted from the end."""
    return STEP * np.arange(1 - steps, 1)[:, None] + np.arange(-rows, 0)


class FaultSigns:
    """A run of steps with the baseline subtracted. Arrays have a row a step and a column a feeder."""

    def __init__(self, network: Network, change: Change, trusted: Baseline | None, usable: Flags) -> None:
        """For the last steps, as many as `usable` has rows. `trusted`: a baseline that the relay has itself seen."""
        traces = np.concatenate(
            [
                change.voltages.T,
                change.neutral.T[1:],
                [change.source / 2],
                change.currents.T,
                change.standing.T,
            ]
        )
        windows = traces.take(_windows(len(usable), len(change.weights)), axis=1)
        slope, shift, integral, u0, source, *_ = columns = (windows @ change.weights)[:, :, None]
        currents, standing = columns[5:, :, 0].reshape(2, -1, len(usable)).mT
        seen = change.onset is not None or (trusted is not None and change.has_phases)
        known = change.onset is not None or (trusted is not None and np.isfinite(trusted.currents))
        unbased = ~(change.based & known)
        # A baseline from a store, or from before a feeder was switched, is put back in.
        currents, restored = currents + standing * unbased, (u0 - shift) * unbased
        self._slope, self._integral = slope + 1j * restored, integral - 1j * restored
        # That of a restart still shows how little asymmetry there is, and can mislead by no more than that.
        stood_a = np.where(
            change.based & (trusted is not None), np.abs(standing[-1]) + change.doubt_a, np.inf
        )
        self._slack_a: Floats = np.where(unbased, np.minimum(ASYMMETRY_A, stood_a), change.doubt_a)
        self._network, self.usable, self._currents = network, usable, currents
        self._source_pu = source / network.phase_v
        shift_v = np.abs(shift) if seen else np.abs(np.abs(u0) - (abs(trusted.u0) if trusted else 0))
        self.shift_pu: Floats = shift_v[:, 0] / network.phase_v
        """How far U0 is from its baseline, a value a step."""
        spans_pu = np.ptp(windows[1].real, axis=1) / (math.sqrt(2) * network.phase_v)
        self.leapt: Flags = np.zeros(len(usable), bool)
        """The steps in which U0 leapt as only a strike makes it, or was about to."""
        self.leapt[2:] = spans_pu[2:] - spans_pu[:-2] >= STRIKE_PU
        self.leapt[:-1] |= self.leapt[1:]
        source_v = np.maximum(np.abs(source), VT_ERROR_PU * network.phase_v)
        self._u0_pu = (np.abs(u0) / source_v).repeat(usable.shape[1], axis=1)
        self._phases_pu = (source * change.axes.conj() + u0) / source_v if change.has_phases else None
        self.current_a: Floats = np.abs(currents)
        against_slope = currents * _unit(self._slope).conj()
        self._capacitive_a = against_slope.real
        self._given_a = against_slope.imag
        off_sinusoid = np.abs(slope - 1j * shift)
        self.swing: Floats = off_sinusoid / (np.abs(self._slope) + 1e-12)
        """How fast U0's phasor changes, as a share of itself in a radian. Zero when it is steady."""

    @property
    def given_a(self) -> Floats:
        """The current with which each feeder gives power, with no allowance for its CT's angle."""
        return self._given_a - self._slack_a

    @cached_property
    def losses_a(self) -> Floats:
        """The least that the network's losses take."""
        losses_a: Floats = LEAST_LOSSES * (self.current_a * self.usable).sum(axis=1, keepdims=True)
        return losses_a

    @property
    def supplies_losses(self) -> Flags:
        """In each step, the feeder that gives the most, if that is enough."""
        given_a = self.given_a * self.usable
        most = given_a == given_a.max(axis=1, keepdims=True)
        supplies: Flags = most & (given_a > np.maximum(self.losses_a, CT_FLOOR_A))
        return supplies

    @property
    def asymmetry_a(self) -> Floats:
        """The largest size that a healthy network of this capacitive current can seem to have."""
        capacitive_a = (self.current_a * self.usable).sum(axis=1) / np.maximum(self.shift_pu, ANSWER_PU)
        size_a: Floats = STANDING_CURRENT_A + ASYMMETRY_SHARE * capacitive_a[:, None]
        return size_a

    @cached_property
    def _phase_voltage_pu(self) -> tuple[Floats, Floats]:
        """The most that a faulty phase's voltage can be: against U0, and in all."""
        if self._phases_pu is None:
            against_pu, least_pu = 1 - self._u0_pu, SERVICE_VOLTAGE_PU
        else:
            turned = self._phases_pu.T[:, :, None] * (1j * _unit(self._slope)).conj()
            against_pu, least_pu = turned.real.max(axis=0), VT_ERROR_PU
        return np.maximum(against_pu, least_pu), np.sqrt(np.maximum(1 - self._u0_pu**2, 2 * least_pu))

    def size_a(self, given_a: Floats, whole_a: Floats) -> Floats:
        """The size of a fault that carries `whole_a`, and `given_a` of that against U0."""
        against_pu, whole_pu = self._phase_voltage_pu
        return np.maximum(given_a / against_pu, whole_a / whole_pu)

    @cached_property
    def _error_a(self) -> Floats:
        return CT_FLOOR_A + self._slack_a + CT_ANGLE * self.current_a

    @property
    def exchanges(self) -> Flags:
        """It gives or takes more power than any line does, as a fault beside another one may by turns."""
        return np.asarray(self.usable & (np.abs(self._given_a) > self._error_a + MOST_LOSS * self.current_a))

    def mirror_or_coil(self) -> tuple[Flags, Flags]:
        """Feeders that have mirrored dU0/dt while U0 swung, and those that have followed its integral instead.

        In a steady state the faulty feeder of an isolated network and a coil's bay look alike.
        """
        counted = self.usable & (self._capacitive_a < -self._error_a) & (self.swing > CT_ANGLE / 2)
        off_mirror_a = np.abs(self._given_a) * counted
        off_coil_a = np.abs((self._currents * _unit(self._integral).conj()).imag) * counted
        mirrors, coils = (
            (own_a.sum(axis=0) < other_a.sum(axis=0) / 2) & (other_a > 2 * self._error_a).any(axis=0)
            for own_a, other_a in ((off_mirror_a, off_coil_a), (off_coil_a, off_mirror_a))
        )
        return np.asarray(mirrors), np.asarray(coils)

    @cached_property
    def reversed(self) -> Flags:
        """A capacitor backwards. So is a fault without a coil, but the other feeders' current returns through that."""
        capacitive_a = self._capacitive_a * self.usable
        opposed_a = np.maximum(-capacitive_a, 0)
        needed_a = RETURNED_SHARE * np.maximum(capacitive_a, 0).sum(axis=1, keepdims=True)
        largest_a, all_a = opposed_a.max(axis=1, keepdims=True), opposed_a.sum(axis=1, keepdims=True)
        superfluous = (all_a < needed_a) | ((opposed_a < largest_a) & (largest_a > needed_a / RETURNED_SHARE))
        return np.asarray(superfluous & (opposed_a > self._error_a) & (self._given_a < self._error_a))

    def own_capacitive_a(self) -> Floats:
        """At full U0, of the feeders that were plainly capacitors in a high and steady U0; zero for the others."""
        plain = self.usable & (self.swing < U0_HELD) & (np.abs(self._given_a) < self._error_a)
        plain &= (self.shift_pu > OWN_SHOWS_PU)[:, None] & (self._capacitive_a > self._error_a)
        own_a = np.where(plain, self._capacitive_a / np.maximum(self.shift_pu, OWN_SHOWS_PU)[:, None], np.inf)
        return np.where(plain.any(axis=0), own_a.min(axis=0), 0)

    def surplus(self, no_coil: Flags, own_a: Floats) -> tuple[Floats, Flags]:
        """The size of each surplus that is beyond a CT's error, and whether it is the step's largest.

        `own_a`: each feeder's capacitive current at full U0, as far as that has been measured.
        """
        # No CT error turns a current round, so one that opposes dU0/dt need only be clear of the noise.
        opposes = (self._capacitive_a < -NOISE_A - self._slack_a) & (self._given_a > -self.current_a / 2)
        gives = self._given_a > self._error_a
        opposes &= gives | (no_coil & ~self.reversed)
        surplus_a = np.where(opposes, self.current_a, self._given_a * gives) * self.usable
        # While U0 falls, a feeder's own coil gives power too, and U0 answers for any spill.
        surplus_a[2:] *= (self.shift_pu[2:] >= FALLING_SHARE * self.shift_pu[:-2])[:, None]
        largest_a = surplus_a.max(axis=1, keepdims=True)
        shown = surplus_a > RIVAL_SHARE * largest_a
        given_a = self.given_a - USUAL_CT_ANGLE * np.abs(self._capacitive_a)
        # The fault also carries its own feeder's capacitive current, which no CT sees.
        whole_a = np.hypot(own_a * self.shift_pu[:, None] - self._capacitive_a, self._given_a) - self._slack_a
        if self._network.earthing == "isolated" and self._network.capacitive_a:
            whole_a = np.maximum(whole_a, self._network.capacitive_a * self.shift_pu[:, None])
        whole_a = np.where(opposes, whole_a, given_a)
        # Only the source that holds a phase down can be known to be driven by what is left of it.
        size_a = np.where(surplus_a == largest_a, self.size_a(given_a, whole_a), whole_a)
        # In a small network the onset is soon over, so a surplus that is fading is followed a little further.
        fading = np.zeros_like(shown)
        fading[1:] = shown[:-1] & (given_a[1:] > CT_FLOOR_A) & self.usable[1:]
        return size_a * (shown | fading), shown & (surplus_a == largest_a)

    def steps(self, known_a: Floats, no_coil: Flags) -> tuple[Floats, Flags, Flags]:
        """The size of each step in a feeder's admittance, where there is one, and whether it failed to return.

        `known_a`: the sizes that have shown otherwise.
        """
        step_a, unreturned = np.zeros(self.usable.shape), np.zeros(self.usable.shape, bool)
        now, then = slice(LAG_STEPS, None), slice(None, -LAG_STEPS)
        valid = self.usable[now] & self.usable[then]
        valid &= (self.shift_pu[then] > ANSWER_WITH_RESISTOR_PU)[:, None]
        valid &= np.abs(self._slope[then]) > COMPARABLE_SHARE * np.abs(self._slope[now])
        growth = np.divide(
            self._slope[now], self._slope[then], out=np.zeros(valid.shape, complex), where=valid
        )
        step = (self._currents[now] - self._currents[then] * growth) * valid
        share = STEP_SHARE + CT_ANGLE * (self.swing[now] + self.swing[then])
        # A feeder with a coil of its own changes its admittance while U0 swings.
        coil_share = COIL_SWING * self.swing * ((self._capacitive_a < 0) & ~no_coil)
        share += coil_share[now] + coil_share[then]
        error_a = CT_FLOOR_A + self._slack_a + share * np.maximum(self.current_a[now], self.current_a[then])
        step *= np.abs(step) > error_a
        if not step.any():
            return step_a, unreturned, unreturned
        moved = np.abs(growth * _unit(self._source_pu[then] / self._source_pu[now]) - 1)
        line = self._is_a_switched_line(step) & (moved < U0_UNMOVED)
        step *= ~line
        for later in range(1, STRADDLING_STEPS + 1):
            step[later:] *= ~line[:-later]
        step_a[now] = np.abs(step)
        size_a = step_a.copy()
        # A current that takes power is that of a fault on another phase, which stands at up to √3.
        u0 = _unit(-1j * self._slope[now])
        takes = (step * u0.conj()).real > step_a[now] / 2
        size_a[now] = np.where(takes, step_a[now] / (1 + (math.sqrt(3) - 1) * self._u0_pu[now]), size_a[now])
        # The current of a fault that was already there changes with U0, and is not to be counted again.
        before_a = np.maximum.accumulate(np.maximum(known_a, size_a))[then]
        size_a[now] = np.maximum(size_a[now] - np.maximum(np.abs(growth), 1) * before_a, 0)
        # Neither spill nor a ring's current can move U0.
        moved = np.maximum(moved, self.swing[now] + self.swing[then])
        sound = (before_a < np.minimum(RIVAL_SHARE * step_a[now], LEAST_FAULT_A)) & ~self.supplies_losses[
            then
        ]
        circles = _is_mirrored(step, sound) & (moved < U0_UNMOVED)
        unreturned[now] = (size_a[now] > 0) & (self._is_spill(step, moved, u0) | circles)
        return size_a, step_a > 0, unreturned

    def _is_a_switched_line(self, step: Phasors) -> Flags:
        """It changes the feeder's capacitance alone: by less than it had, or than the whole network has."""
        turned = step * _unit(self._slope[LAG_STEPS:]).conj()
        had_a = self._capacitive_a[:-LAG_STEPS].clip(min=0)
        possible = (turned.real > -had_a) & (turned.real < had_a.sum(axis=1, keepdims=True))
        # When another feeder is switched whole, as on trial, it is the faulty one that seems to change so.
        least_a, most_a = np.sort([self.current_a[:-LAG_STEPS], self.current_a[LAG_STEPS:]], axis=0)
        whole = least_a + CT_FLOOR_A < most_a / 2
        possible &= whole | ~whole.any(axis=1, keepdims=True)
        return np.asarray(possible & (np.abs(turned.imag) < LINE_SINE * np.abs(step)))

    def _is_spill(self, step: Phasors, moved: Floats, u0: Phasors) -> Flags:
        """The sum of all feeders has left what the neutral draws at that U0, by enough to hold the step."""
        now, then = slice(LAG_STEPS, None), slice(None, -LAG_STEPS)
        total = self._currents.sum(axis=1, keepdims=True)
        # A coil follows U0's integral. The other neutrals leave no slow transient, in which that would differ.
        left = total[now] - total[then] * self._integral[now] / (self._integral[then] + 1e-12)
        resistor_switched_in = -(left * u0.conj()).real > NEUTRAL_RESISTOR_COSINE * np.abs(left)
        holds_step = np.abs(left - step) < UNRETURNED_SHARE * np.abs(step)
        may_hold_step = np.abs(left) > UNRETURNED_SHARE * np.abs(step)
        spill: Flags = ~resistor_switched_in & np.where(
            moved < U0_HELD, may_hold_step, holds_step & (moved < U0_UNMOVED)
        )
        return spill

    @cached_property
    def answered(self) -> Flags:
        """U0 has moved as far as the feeder's current must move it."""
        shift_pu = self.shift_pu[:, None]
        moved = shift_pu >= (np.abs(self._given_a) / LARGEST_NETWORK_A).clip(ANSWER_PU, STANDING_PU)
        # A neutral resistor holds U0 down. The current is then against U0, and in phase with its source.
        resistive = self._given_a >= RESISTIVE_COSINE * self.current_a
        if self._network.earthing != "resistor":  # then only the largest current can show one
            resistive &= self.current_a == (self.current_a * self.usable).max(axis=1, keepdims=True)
        if self._phases_pu is not None:
            in_phase = follows_a_phase(self._currents * self._source_pu.conj())
            resistive &= in_phase | (shift_pu >= ANSWER_PU)
        elif self._network.earthing != "resistor":
            resistive &= self.current_a >= LARGEST_SPILL_A
        resistive &= shift_pu >= np.maximum(ANSWER_WITH_RESISTOR_PU, self.current_a / LARGEST_RESISTOR_A)
        answered: Flags = moved | resistive
        return answered


def _is_mirrored(step: Phasors, sound: Flags) -> Flags:
    """A step that a feeder without a fault mirrors goes round a ring."""
    partners = (step * sound)[:, None, (step * sound).any(axis=0)]
    mirrored = -(step[:, :, None].conj() * partners).real > PARTNER_SHARE * np.abs(step[:, :, None]) ** 2
    return np.asarray(mirrored.any(axis=2))


def _unit(phasors: Phasors) -> Phasors:
    return phasors / (np.abs(phasors) + 1e-12)
