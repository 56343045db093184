"""What the model measures at each look, and how far each feeder's current may be trusted."""

import math
from collections import deque

import numpy as np

from relay.core.block import Counts, Flags, Floats
from relay.core.plugin import Network, View
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.harmonics import Harmonics, saturation_a
from relay.selectors.feeder_model.passive import PassiveFit, detrended, fit_passive
from relay.selectors.feeder_model.signals import CYCLE, Signals

WINDOW_STEPS = 3  # half cycles


class Observation:
    """The last cycle and a half of one disturbance. Voltages and currents are changes against the baseline."""

    def __init__(self, network: Network, view: View) -> None:
        self.network = network
        self.signals = Signals(network, view)
        self.period = self.signals.period
        self.began = view.end
        self.view = view
        self.first_onset: int | None = None
        """The sudden change that ended the baseline, if its samples were seen."""
        self.has_located = False
        """Some source has been named in this disturbance."""
        self.has_suspected = False
        """Or has won a comparison."""
        self.polarity: Floats = np.ones(len(network.feeders))
        """-1 for a CT that is held to be reversed. `currents` and `fit` are corrected for it."""
        self.polarity[[feeder for feeder, defect in view.doubted_cts.items() if defect == "reversed"]] = -1
        self._lead = _known_leads(view, self.polarity)
        self.own_coils: Flags = np.zeros(len(network.feeders), bool)
        """Feeders that have shown a coil."""
        if view.admittances is not None:
            self.own_coils |= view.admittances.imag * self.polarity < 0
        self.coil_bays: Flags = np.zeros(len(network.feeders), bool)
        """Those of them that hold the station's coil, and so stand for the neutral."""
        self.circling_a: Floats = np.zeros(len(network.feeders))
        """Spill and ring currents that have appeared since the baseline."""
        self._levels: deque[float] = deque([0.0], maxlen=5)
        self._peaks: deque[float] = deque(maxlen=5)
        self._jerks: deque[float] = deque([math.inf], maxlen=3)
        self._measure(view)

    def look(self, view: View) -> None:
        self.signals.take(view)
        self._measure(view)

    def _measure(self, view: View) -> None:
        self.elapsed = max(1, round(2 * (view.end - self.view.end) / self.period)) / 2
        """Cycles since the last look."""
        self.view = view
        self._harmonics: Harmonics | None = None
        self.onset = None if view.trigger is None else view.end - len(view.u0) + view.trigger
        self.age = self.cycles_since(self.onset)
        """Cycles since the latest sudden change."""
        self._find_baseline()
        self._lead[list(view.located_before)] = b.CT_LAG
        self.window = window = self.signals.window(WINDOW_STEPS * CYCLE // 2)
        self.cycle = self.signals.last_cycle(window, view.frequency_hz)
        self.voltages, self.currents = detrended(window.voltages), detrended(window.currents) * self.polarity
        self.fit = fit_passive(self.voltages, self.currents)
        self.level_v = abs(self.cycle.u0)
        self.given_a: Floats = (
            -(self.cycle.currents * self.cycle.u0.conjugate()).real * self.polarity / (self.level_v + 1e-9)
        )
        """The power that each feeder gives in the last cycle, over U0."""
        steps = min(WINDOW_STEPS, round(2 * self.elapsed))
        self._levels.extend([self.level_v] * steps)
        self.sustained = self.level_v >= b.SUSTAINED_SHARE * max(self._levels)
        """U0 is being driven, not ringing down."""
        start_v = self.network.protection.u0_start_percent / 100 * self.network.phase_v
        if self.signals.baseline_end is None:
            start_v = max(start_v, self.volts(b.STANDING_PU))
        self.high = min(self.level_v, abs(view.u0_phasor)) >= start_v
        self.peak_v = float(np.abs(window.u0).max()) / math.sqrt(2)
        self._peaks.extend([self.peak_v] * (steps if self._peaks else 1))
        self.surged = self.peak_v > max(self.volts(b.SWITCHED_PU), self._peaks[0] + self.volts(b.STRIKE_PU))
        """U0 has just risen, and further than a switch could have moved it."""
        self._take_stock_of_feeders()
        self._look_for_strike()
        self.unexplained_a = self.beyond_own_kind(self.fit)
        """What no healthy feeder could have drawn."""

    def _find_baseline(self) -> None:
        signals, view = self.signals, self.view
        if signals.baseline_end is not None:
            return
        # A baseline with a fault in it would make the healthy network look faulty once that has gone.
        standing_v = self.volts(b.ANSWER_PU if self.network.earthing == "resistor" else b.STANDING_PU)
        fresh = self.onset is not None and (view.end == self.began or self.age < b.CONFIRM_CYCLES)
        if view.baseline:
            standing_v = min(standing_v, abs(view.baseline.u0) + self.volts(b.ANSWER_PU))
        fresh &= not self.has_suspected
        if self.onset is not None and fresh and signals.learn_baseline(self.onset, standing_v):
            self.first_onset = self.onset
            self._peaks.append(0)
        elif remembered := view.slow_baseline or view.baseline:
            signals.adopt_baseline(remembered)

    def _take_stock_of_feeders(self) -> None:
        view, signals = self.view, self.signals
        self._whole_for: Counts = np.full(len(view.usable), 2**40)
        self.settled: Flags = view.usable
        """Usable, and not just closed."""
        if view.closed_for is not None and view.measured_for is not None:
            self._whole_for = np.minimum(view.closed_for, view.measured_for)
            self.settled = view.usable & (view.closed_for >= b.SWITCHING_CYCLES * self.period)
            if signals.baseline_end is not None:
                signals.based &= view.closed_for >= view.end - signals.baseline_end + self.period
            if self.first_onset is not None and view.end == self.began:
                signals.based &= view.measured_for >= min(
                    len(view.u0), view.end - self.first_onset + 3 * self.period
                )
        self.floor_a: Floats = b.NOISE_SIGMAS * signals.noise_a + self.circling_a + signals.unsubtracted_a
        """Doubt about each feeder's current that does not grow with it."""
        self.saturation_a: Floats | float = 0.0
        if self.fit.current_a.max(initial=0) > b.CT_KNEE_A:
            charging = self.fit.as_line_a < (1 - b.RINGING_SHARE) * self.fit.current_a
            charging &= self.fit.current_a > b.CT_KNEE_A
            whole_s = float(self.fit.current_a.sum()) / (self.peak_v + 1e-9)
            self.saturation_a = saturation_a(view, self.network.rate_hz, whole_s) * charging
            self.floor_a += self.saturation_a
        doubtful = ~signals.based
        if view.phases is None or doubtful.any():
            standing_a = np.abs(self.window.standing).max(axis=0, initial=0)
            drift = 2 * math.pi * b.DRIFT_HZ * (view.end - self.began) / self.network.rate_hz
            full_a = self.fit.current_a * self.volts(1) / max(self.peak_v, self.volts(b.ANSWER_PU))
            self.floor_a += standing_a * np.maximum(doubtful, min(drift, 2) * (view.phases is None))
            self.floor_a += doubtful * (
                np.minimum(b.ASYMMETRY_A, b.LINE_ASYMMETRY_SHARE * full_a) + b.CABLE_ASYMMETRY_SHARE * full_a
            )

    def _look_for_strike(self) -> None:
        """A strike pulls U0 off its sinusoid: u0''/ω² + u0 is then large, and otherwise near zero."""
        slope, u0 = self.window.voltages[-CYCLE // 2 - 2 :, 0], self.window.u0[-CYCLE // 2 - 1 : -1]
        jerk = (slope[2:] - slope[:-2]) / (2 * math.sin(2 * math.pi / CYCLE)) + u0
        peak = float(jerk.max() - jerk.min()) / 2  # trapped charge adds a constant
        self.jagged = peak > math.sqrt(2) * self.volts(b.STRIKE_PU)
        """Also true of a fault that strikes every half cycle."""
        self.strike = self.jagged and peak > 2 * min(self._jerks)
        self._jerks.append(peak)

    def beyond_tolerance(self, misfit_a: Floats, fit: PassiveFit) -> Floats:
        """The part of each feeder's misfit that its instruments and its line cannot have caused."""
        error_a = b.LINE_SHARE * fit.current_a + np.minimum(b.CT_ERROR_A, b.CT_ERROR_SHARE * fit.current_a)
        beyond: Floats = np.maximum(misfit_a - self.floor_a - error_a, 0) * self.view.usable
        return beyond

    def beyond_any_passive(self, fit: PassiveFit, steady: bool) -> Floats:
        """The same if the feeder had a coil. In the steady state, whatever gives power is not passive."""
        misfit_a = fit.with_coil_a
        if steady and self.sustained and self.age > b.CONFIRM_CYCLES:
            misfit_a = np.maximum(
                misfit_a, self.given_a + (b.LINE_SHARE + b.CT_LEAD - self._lead) * fit.current_a
            )
        return self.beyond_tolerance(misfit_a - b.CT_LEAD * fit.current_a, fit)

    def beyond_own_kind(self, fit: PassiveFit, beyond_coil_a: Floats | None = None) -> Floats:
        beyond_coil_a = self.beyond_any_passive(fit, steady=True) if beyond_coil_a is None else beyond_coil_a
        return np.maximum(beyond_coil_a, self.beyond_tolerance(fit.as_line_a, fit) * ~self.own_coils)

    def tunes_the_others(self) -> Flags:
        """A passive feeder that takes the others' capacitive current. With a coil elsewhere, no faulty one does."""
        capacitive_a = (self.cycle.currents * self.polarity / (1j * self.cycle.u0 + 1e-9)).real * self.level_v
        tunes: Flags = -capacitive_a > max(
            b.MATCH_SHARE * capacitive_a.clip(min=0).sum(), self.floor_a.max(initial=0)
        )
        tunes &= self.fit.with_coil_a < b.CT_LEAD * self.fit.current_a
        return tunes & (self.level_v > self.volts(b.ANSWER_PU))

    def is_plain(self, feeder: int) -> bool:
        """More of its current is unexplained than a line's ringing leaves."""
        return bool(self.unexplained_a[feeder] > b.RINGING_SHARE * self.fit.current_a[feeder])

    def may_be_spill(self, feeder: int) -> bool:
        """It has no baseline, and gives no more than load can spill."""
        return bool(not self.signals.based[feeder] and self.given_a[feeder] < b.CIRCLING_A)

    def has_answered(self, feeder: int, fit: PassiveFit, source_a: float) -> bool:
        """Fault current has to return, and the network takes it only as U0 moves. A CT's spill does neither."""
        # Only a coil lets a change of load move U0 by more than the VTs' errors.
        if self.peak_v > self.volts(b.ANSWER_PU if self.network.earthing == "resonant" else b.VT_ERROR_PU):
            return True
        if self.peak_v < self.volts(b.LEAST_U0_PU) / 2:
            return False
        lines = fit.as_line_a < b.RINGING_SHARE * fit.current_a
        lines[feeder] = False
        returned_a = float(fit.current_a @ lines)
        # A resistor shows itself, whatever the settings say, in a sizable current of just U0's shape.
        # Once it is steady, spill can have that shape by chance.
        least_a = b.SMALL_FAULT_A if self.cycles_since(self.first_onset) < b.SETTLING_CYCLES else b.CIRCLING_A
        resistive = fit.given_a[feeder] > max((1 - b.CT_RATIO_SHARE) * fit.current_a.max(), least_a)
        if self.network.earthing == "resistor" or resistive:
            returned_a += max(float(fit.given_a[feeder]), 0)
        elif self.age > b.CONFIRM_CYCLES:
            returned_a = min(returned_a, b.MOST_RESIDUAL_A * self.peak_v / self.volts(1))
        return returned_a > (1 - b.UNMEASURED_SHARE) * source_a > 0

    def since_first_onset(self) -> tuple[Floats, Floats] | None:
        """Voltages and currents from the first onset on, while it is recent. They start from rest."""
        rows = None if self.first_onset is None else self.signals.rows_since(self.first_onset)
        if rows is None or rows > b.SETTLING_CYCLES * CYCLE:
            return None
        window = self.signals.window(rows + 2)
        return window.voltages, window.currents * self.polarity

    def cycles_since(self, sample: int | None) -> float:
        return math.inf if sample is None else (self.view.end - sample) / self.period

    def volts(self, per_unit: float) -> float:
        return per_unit * self.network.phase_v

    @property
    def harmonics(self) -> Harmonics:
        if self._harmonics is None:
            admittances_s = self.cycle.currents / (self.cycle.u0 + 1e-9)
            self._harmonics = Harmonics(self.view, self.network.rate_hz, self.network.phase_v, admittances_s)
        return self._harmonics

    @property
    def recent_onset(self) -> int | None:
        """A fault found later than this after a sudden change did not begin with it."""
        return self.onset if self.age < b.RECENT_CYCLES else None

    @property
    def collapsed(self) -> bool:
        """A fault holds its phase so low that the angle of that voltage is not known."""
        if self.cycle.phases is None:
            return self.level_v > self.volts(1 - 2 * b.COLLAPSED_PU)
        return float(np.abs(self.cycle.phases).min()) < self.volts(2 * b.COLLAPSED_PU)


def _known_leads(view: View, polarity: Floats) -> Floats:
    """By how much each healthy feeder may seem to give power. Less, where the relay knows it."""
    leads = np.full(len(polarity), b.CT_LEAD)
    if view.admittances is not None:
        shown = -view.admittances.real * polarity / (np.abs(view.admittances) + 1e-12)
        leads = np.fmin(leads, np.maximum(shown, 0) + b.CT_LAG + b.LINE_SHARE)

    return leads
