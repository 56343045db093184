"""Tells a capacitance from an earth fault: an open phase, a pole that has closed alone, or a coupled circuit."""

import math
from dataclasses import dataclass

import numpy as np

from relay.core.measuring.change import Change
from relay.core.measuring.check import AMPERES, CYCLES, DEGREES, PERCENT, Checks, over, percent, under
from relay.core.measuring.harmonics import WINDOW_CYCLES, Spectrum
from relay.core.measuring.source import RECENT_CYCLES, Source
from relay.core.plugin import Network, View

SMALLEST_A, LARGEST_A = 0.1, 30  # one phase of some kilometres of overhead line, and of a long cable
FIRST_CYCLE_U0_PERCENT = 40  # a sixth of a network's capacitance moves U0 less far in a cycle
LOWEST_PHASE_PERCENT = 40  # a resistance that pulls its phase lower cannot be sized in the steady state
# What the fit of a linear element leaves, in the steady state and across its onset. An arc's harmonics leave more.
LINEAR_PERCENT, ONSET_PERCENT = 4, 9
PURE_PERCENT = 1  # no arc fits so well, so its third harmonic is the supply's
RINGING_PERCENT, RINGING_CYCLES = 20, 3  # and while the load beyond it still rings
ARC_THIRD_SHARE = 0.025  # of its current: an arc makes more of a third harmonic

OFF_AXIS_DEGREES = 12  # a CT's error and the line's reactance turn a resistance's current by less
# A resistance on one phase adds 100 % to its feeder's conductance. One that lies 15° off a phase adds 140 %.
LEAK_PERCENT, LEAK_WITHOUT_PHASES_PERCENT = 120, 60
# The fifth harmonic drives 100 % through a resistance and 500 % through a capacitance, less the feeder's share.
CAPACITIVE_FIFTH_PERCENT, RESISTIVE_FIFTH_PERCENT = 200, 25
STEADY_FIFTH_PERCENT = 250  # without its onset, a resistance may be sized at under half
MOST_FIFTH_PERCENT = 600  # with a line's resonance; beyond this a steady source has been sized wrongly
INRUSH_RATIO = 1.8  # over the steady peak, which the harmonics and a merging unit's filter raise by less
RESONANCE_PERCENT = 125  # of the source voltage; a long cable lifts a solid fault's U0 by less
SMALL_FIFTH_PERCENT = 0.5  # of the supply: what that drives through a small source is lost in the noise
POLE_LEAK_PERCENT = 150  # a fit beside an earlier source is rougher; a conductor's fallen load end adds 200 %
POLE_GAIN_PERCENT = 60  # of leak, beyond its feeder's own: a resistance adds 100 %
POLE_RATIO = 2.5  # over the source so far: a switch's poles carry alike, but a load joins the open phases


@dataclass(frozen=True, slots=True)
class FittedSource:
    """A feeder's source, and what it was measured in."""

    network: Network
    change: Change
    spectrum: Spectrum | None
    """None while the source is younger than the harmonics' window."""
    feeder: int
    source: Source
    age: float
    """Cycles since its onset; infinite if that is not known."""
    view: View

    @property
    def size_a(self) -> float:
        return abs(self.source.admittance) * self.network.phase_v

    @property
    def fifth_percent(self) -> float:
        return (
            percent(self.spectrum.fifth_s[self.feeder], abs(self.source.admittance)) if self.spectrum else 0
        )


def _small_and_linear(s: FittedSource) -> Checks:
    phase_v = s.network.phase_v
    if s.age < min(RECENT_CYCLES, len(s.change.levels_v) / 2 + 1):  # a gap may have cost the first cycle
        first_v = s.change.levels_v[-max(1, round(2 * s.age) - 1) :][0]
        yield under("U0 after a cycle", percent(first_v, phase_v), FIRST_CYCLE_U0_PERCENT, PERCENT)
    else:
        yield over(
            "lowest phase", percent(np.abs(s.change.phases()).min(), phase_v), LOWEST_PHASE_PERCENT, PERCENT
        )
    yield over("source", s.size_a, SMALLEST_A, AMPERES)
    yield under("source", s.size_a, LARGEST_A, AMPERES)
    settled = ONSET_PERCENT if s.age < RECENT_CYCLES else LINEAR_PERCENT
    yield under(
        "misfit", s.source.misfit_percent, RINGING_PERCENT if s.age < RINGING_CYCLES else settled, PERCENT
    )
    if s.spectrum and s.source.misfit_percent > PURE_PERCENT:
        third_a, fifth_a, _ = np.abs(s.spectrum.currents[:, s.feeder])
        own_a = 3 * s.source.own[0] * abs(s.spectrum.u0[0])  # the supply's own third charges every feeder
        yield under(
            "third harmonic", third_a - own_a / 2, max(fifth_a / 2, ARC_THIRD_SHARE * s.size_a), AMPERES
        )


def capacitive_fifth(s: FittedSource) -> Checks:
    yield over("age", min(s.age, RECENT_CYCLES), WINDOW_CYCLES, CYCLES)
    least = CAPACITIVE_FIFTH_PERCENT if s.age < RECENT_CYCLES else STEADY_FIFTH_PERCENT
    yield over("fifth harmonic", s.fifth_percent, least, PERCENT)
    if s.age >= RECENT_CYCLES and s.network.earthing != "resistor":  # which leaves no doubt of the size
        yield under("fifth harmonic", s.fifth_percent, MOST_FIFTH_PERCENT, PERCENT)
    # An arc makes a fifth of its own. And where the build-up gives the angle, that is the better witness.
    builds_up = s.network.earthing == "resonant" and s.age < RECENT_CYCLES
    if s.change.has_phases and (builds_up or s.source.misfit_percent > LINEAR_PERCENT):
        yield over("from the nearest phase", s.source.degrees, OFF_AXIS_DEGREES, DEGREES)
    yield from _small_and_linear(s)


def inrush(s: FittedSource) -> Checks:
    """A capacitance that is switched in charges with a surge. A resistance never draws more than its peak."""
    yield under("age", s.age, RECENT_CYCLES, CYCLES)
    yield under("from the first onset", s.change.cycles_since(s.change.onset) - s.age, 1, CYCLES)
    # A whole feeder that is switched in has an inrush too, and brings its small asymmetry or its fault.
    if s.change.has_phases:
        yield over("from the nearest phase", s.source.degrees, OFF_AXIS_DEGREES, DEGREES)
    elif s.view.closed_for is not None:
        yield over("closed for", s.view.closed_for[s.feeder] / s.change.period, s.age + 1, CYCLES)
    yield over("source", s.size_a, s.network.protection.min_trip_current_a, AMPERES)
    period = round(s.change.period)
    onset = len(s.view.u0) - round(s.age * s.change.period) - period // 4
    around = s.view.currents[max(0, onset - period) :, s.feeder][: 2 * period]
    peak_a = np.abs(around[period:] - around[:period]).max() if len(around) == 2 * period else 0
    yield over("inrush", peak_a, INRUSH_RATIO * math.sqrt(2) * s.size_a, AMPERES)
    yield under("leak", s.source.leak_percent, LEAK_PERCENT, PERCENT)
    yield from _small_and_linear(s)


def off_every_phase(s: FittedSource) -> Checks:
    """A fault in a winding or on two phases is off them too, but leaks more. Only a coil lets that be measured."""
    yield over("from the nearest phase", s.source.degrees * s.change.has_phases, OFF_AXIS_DEGREES, DEGREES)
    yield under("leak", s.source.leak_percent, LEAK_PERCENT, PERCENT)
    if s.network.earthing == "resonant":
        yield under("age", s.age, RECENT_CYCLES, CYCLES)
    else:
        yield under("fifth harmonic", s.fifth_percent, RESISTIVE_FIFTH_PERCENT, PERCENT)
        if s.age >= RECENT_CYCLES:  # the angle is rough then, so it decides only where the fifth cannot
            measured = s.spectrum and len(s.view.u0) >= WINDOW_CYCLES * s.change.period + 2
            fifth_v = s.spectrum.sources_v[1] if s.spectrum and measured else math.inf
            yield under(
                "the supply's fifth", percent(fifth_v, s.network.phase_v), SMALL_FIFTH_PERCENT, PERCENT
            )
    yield from _small_and_linear(s)


def no_leak(s: FittedSource) -> Checks:
    """All that is left to go by without phase voltages."""
    if s.network.earthing == "resonant" and not s.change.has_phases:
        yield under("age", s.age, RECENT_CYCLES, CYCLES)
        yield under("leak", s.source.leak_percent, LEAK_WITHOUT_PHASES_PERCENT, PERCENT)
        yield from _small_and_linear(s)


def resonance(s: FittedSource) -> Checks:
    """A capacitance can resonate with the coil. A resistance never lifts U0 above its phase's voltage."""
    source_v = abs(complex(s.change.phasors(s.change.source))) / 2
    held_v = s.change.levels_v[-2 * WINDOW_CYCLES :].min()
    yield over("U0", percent(held_v, source_v), RESONANCE_PERCENT, PERCENT)
    yield under("misfit", s.source.misfit_percent, LINEAR_PERCENT, PERCENT)


def further_pole(s: FittedSource, earlier_a: float, earlier_leak_percent: float) -> Checks:
    """A further source on a feeder that is unbalanced by `earlier_a`, and like the first: the next pole has moved."""
    yield under("age", s.age, RECENT_CYCLES, CYCLES)
    yield under("source", s.size_a, POLE_RATIO * earlier_a, AMPERES)
    # Without a coil neither its angle nor its leak can be trusted, and in doubt it is a pole if it is as large.
    alike = s.network.earthing != "resonant" and s.size_a > earlier_a / POLE_RATIO
    if s.change.has_phases and s.source.leak_percent > LEAK_WITHOUT_PHASES_PERCENT and not alike:
        yield over("from the nearest phase", s.source.degrees, OFF_AXIS_DEGREES, DEGREES)
    if s.age > RINGING_CYCLES:
        own_percent = earlier_leak_percent * earlier_a / (s.size_a + 1e-9)  # a long feeder leaks by itself
        most_percent = max(POLE_LEAK_PERCENT, own_percent + POLE_GAIN_PERCENT)
        yield under("leak", s.source.leak_percent, most_percent, PERCENT)
