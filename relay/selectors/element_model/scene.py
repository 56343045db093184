"""One step of the whole network, fitted. The neutral is the last column: it carries what no feeder takes back."""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from relay.core.block import Flags, Floats, Phasors
from relay.core.measuring.change import CYCLE, STEP, Change
from relay.core.measuring.harmonics import Spectrum, measure_spectrum
from relay.core.plugin import Network, View
from relay.selectors.element_model import tolerance
from relay.selectors.element_model.feeder import Feeder
from relay.selectors.element_model.harmonics import Harmonics, compare_harmonics
from relay.selectors.element_model.passive import PassiveFit

LONG_CYCLES, SHORT_CYCLES = 6, 1.5  # the windows that hold a change, and the present
RUN_UP_CYCLES = 0.5  # before the onset
FIRST_RINGING_CYCLES = 1  # of a located fault's onset, which the long window drops as soon as it can
DRIVEN_SHARE = 0.97  # of the highest U0 in two cycles, in which a ring-down loses 6 % or more
STRIKE_PU = 0.25  # by which a strike pulls U0 off its sinusoid; a ring-down departs by its detuning only
SCATTER_CYCLES = 0.9  # longer than a sound breaker's poles are apart
SMALLEST_COIL_A = 2  # saturating VTs draw less


@cache
def _trend(rows: int) -> Floats:
    """The slowly decaying offset that coils and CTs carry on from earlier."""
    return np.linalg.qr(np.vander(np.arange(rows), 2)).Q


class Scene:
    """What the elements may read of the network. Nothing in it changes. Arrays have a value a column."""

    def __init__(self, network: Network, view: View, change: Change, feeders: Sequence[Feeder]) -> None:
        self.network, self.view, self.change, self.feeders = network, view, change, tuple(feeders)
        self.bus = len(feeders) - 1
        self.located: Flags = np.array([feeder.located for feeder in feeders])
        self.sources = [k for k, feeder in enumerate(feeders) if feeder.state in ("burning", "unbalanced")]
        """The columns that are known to drive U0."""
        self.polarity: Floats = np.array([feeder.polarity for feeder in feeders[:-1]], float)
        outgoing = np.array([feeder.state != "neutral" for feeder in feeders])
        self.usable: Flags = np.array([*view.usable.tolist(), view.complete]) & outgoing
        currents = change.currents * self.polarity
        self._rows = np.concatenate([change.voltages, currents, -(currents @ outgoing[:-1, None])], axis=1)
        self.currents = self._rows[:, 3:]
        self.phasors: Phasors = change.phasors(self.currents)
        self.u0 = complex(change.phasors(change.voltages[:, 1]))
        self.u0_percent = 100 * abs(self.u0) / network.phase_v
        self.given_a: Floats = (self.phasors * (-self.u0.conjugate() / (abs(self.u0) + 1e-9))).real
        """The power that each gives in the last cycle, over U0."""
        self.trigger = None if view.trigger is None else view.end - len(view.u0) + view.trigger
        self.age = change.cycles_since(change.onset)
        longest = FIRST_RINGING_CYCLES + SHORT_CYCLES if self.sources else LONG_CYCLES - RUN_UP_CYCLES
        self.from_rest = self.age < longest
        """The long window holds the first onset."""
        dropped = -RUN_UP_CYCLES if self.from_rest else FIRST_RINGING_CYCLES * bool(self.sources)
        long_cycles = min(LONG_CYCLES, self.age - dropped)
        self._long_rows = len(self._rows[-round(long_cycles * CYCLE) :])
        self.long, self.short = self.fit(long_cycles), self.fit(SHORT_CYCLES)
        self.floor_a = tolerance.floor_a(change, self.short.current_a[:-1], self.u0_percent)
        peak_v = self.peak_percent(SHORT_CYCLES) / 100 * network.phase_v
        self._saturation_a = tolerance.saturation_a(view, change.period, self.short, peak_v)
        self.floor_a += self._saturation_a
        stray_a = np.array([feeder.stray_a for feeder in feeders], float)
        self.feeding_a = tolerance.beyond(self._left_a() - stray_a, self.short, self.floor_a) * self.usable
        """What it draws now that no healthy feeder could."""
        self.changed_a = self._changed_a(stray_a)
        """The same over the long window, in which a change of admittance shows too."""
        self.excess_a: Floats = np.maximum(self.changed_a, self.feeding_a) * ~self.located

    def fit(self, cycles: float, with_source: bool = False) -> PassiveFit:
        """Over the last cycles. `with_source`: a steady source is no misfit."""
        rows = self._rows[-round(cycles * CYCLE) :]
        ignored, source = _trend(len(rows)), self.change.source[-len(rows) :]
        if with_source:
            ignored = np.linalg.qr(np.column_stack([ignored, source.real, source.imag])).Q
        return PassiveFit(rows - rows.T.dot(ignored).dot(ignored.T).T)

    def _left_a(self) -> Floats:
        """What the short window leaves of the circuit that each may be."""
        long, short = self.long, self.short
        if self.tuned if self.located.any() else self.network.earthing == "resonant":
            return short.beyond_coil_a
        if not self.from_rest:
            return short.beyond_line_a
        # From rest a coil shows itself, whatever the settings say.
        shown = long.beyond_coil_a < tolerance.CT_LEAD * long.current_a
        return np.where(shown, short.beyond_coil_a, short.beyond_line_a)

    def _changed_a(self, stray_a: Floats) -> Floats:
        changed_a = tolerance.beyond(self.long.beyond_coil_a, self.long, self.floor_a)
        if self.sources:
            changed_a = np.maximum(changed_a, tolerance.beside_a_source(self.long, self.change, self.floor_a))
        changed_a -= stray_a
        for k, feeder in enumerate(self.feeders):
            if feeder.state == "unbalanced":
                fit = self.fit(
                    min(LONG_CYCLES, self.change.cycles_since(feeder.unbalanced_at)), with_source=True
                )
                changed_a[k] = tolerance.beyond(fit.beyond_coil_a, fit, self.floor_a)[k]
        if self.view.measured_for is not None:
            whole = self.view.measured_for >= min(
                self._long_rows * self.change.period / CYCLE, len(self.view.u0)
            )
            if not whole.all():
                changed_a *= [*whole, False]
        if self.view.closed_for is not None and not self.from_rest:  # it drew nothing while it was open
            changed_a[:-1] *= (
                self.view.closed_for > (self._long_rows / CYCLE + SCATTER_CYCLES) * self.change.period
            )
        return np.maximum(changed_a, 0) * self.usable

    def peak_percent(self, cycles: float) -> float:
        """The highest U0 of the last cycles, as if it were a sinusoid's."""
        peak_v = float(np.abs(self.change.voltages[-round(cycles * CYCLE) :, 1]).max())
        return 100 * peak_v / math.sqrt(2) / self.network.phase_v + 1e-9

    @cached_property
    def tuned(self) -> bool:
        """The neutral, or a feeder without a fault, draws more as a coil than the CTs' errors could feign."""
        capacitive_a, _, inductive_a = self.long.parts.T * self.network.phase_v
        coils_a = (inductive_a - capacitive_a).clip(min=0) @ [*~self.located[:-1], True]
        return bool(coils_a > SMALLEST_COIL_A + tolerance.SUM_SHARE * capacitive_a[:-1].sum())

    @cached_property
    def driven_cycles(self) -> float:
        """For how long U0 has not been ringing down."""
        levels_v = self.change.levels_v.tolist()
        while levels_v and levels_v[-1] >= DRIVEN_SHARE * max(levels_v[-5:]):
            levels_v.pop()
        return (len(self.change.levels_v) - len(levels_v)) / 2

    @cached_property
    def strike(self) -> bool:
        """U0 has just been pulled off its sinusoid: u''/ω² + u is large then, and otherwise near zero."""
        slope, u0, _ = self.change.voltages[-4 * STEP - 2 :].T
        jerk = (slope[2:] - slope[:-2]) / (2 * math.sin(2 * math.pi / CYCLE)) + u0[1:-1]
        steps = jerk[len(jerk) % STEP :].reshape(-1, STEP).tolist()
        *before, now = ((max(step) - min(step)) / 2 for step in steps)
        return bool(now > max(math.sqrt(2) * STRIKE_PU * self.network.phase_v, 2 * min(before)))

    @cached_property
    def phases(self) -> Phasors:
        return self.change.phases()

    @cached_property
    def whole_a(self) -> Floats:
        """Each feeder's current in the last cycle, with its baseline."""
        return np.abs(self.change.phasors(self.change.currents + self.change.standing))

    @cached_property
    def spectrum(self) -> Spectrum:
        return measure_spectrum(self.network, self.view)

    @cached_property
    def harmonics(self) -> Harmonics:
        admittances_s = self.phasors[:-1] / (self.u0 + 1e-9)
        gains = self.polarity * (self._saturation_a[:-1] == 0)  # a saturating CT makes harmonics of its own
        return compare_harmonics(self.spectrum, admittances_s, gains, self.network.phase_v)
