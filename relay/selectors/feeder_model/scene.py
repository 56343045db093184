"""What the model sees in one step: the measurements that every one of its rules draws on."""

import math
from collections import deque

import numpy as np

from relay.core.block import Flags, Floats
from relay.core.plugin import Network, View
from relay.selectors.feeder_model.inception_fit import (
    InceptionFit,
    fit_feeder,
    fit_feeder_without_coil,
    fit_network,
)
from relay.selectors.feeder_model.passive import fit_passive
from relay.selectors.feeder_model.window import CYCLE, KERNEL_CYCLES, LONGEST, Increments, Window
from relay.starts.incremental import least_change_v

MOST_STEPS = 3
WINDOW_ROWS = MOST_STEPS * CYCLE // 2
LATELY_ROWS = 3 * CYCLE
MODEL_ERROR_SHARE = 0.02  # of a healthy feeder's current while U0 swings near rated frequency
HIGHEST_FAULT_OHM = 40e3  # beyond, the current is no more than a switched feeder's own asymmetry
NOISE_SIGMAS = 4
ASYMMETRY_PU = 0.03  # of a feeder's capacitive current: what flows unexplained without a baseline
ASYMMETRY_A = 0.2
DRIFT_HZ = 0.05  # of a free-running baseline
SUSTAINED_SHARE = 0.97  # of the highest U0 in two cycles, in which a ring-down loses 6 % or more
STRIKE_PU = 0.25  # of the peak phase voltage; a ring-down departs from a sinusoid by its detuning only
RECENT_CYCLES = 5  # a fault found later than this after a sudden change did not begin with it
FULL_SHIFT_PU = 0.7  # more than the pole scatter of a breaker can give
SWITCHING_CYCLES = 3.5  # pole scatter and a late auxiliary contact, then the window's length


class Scene:
    def __init__(self, network: Network, view: View) -> None:
        self.network = network
        self.increments = Increments(network, view, view.trigger)
        self.has_baseline = self.increments.first_sample is not None
        self.began = view.end
        self.least_u0_v = least_change_v(network) / 2
        self._floor_a = np.maximum(
            NOISE_SIGMAS * self.increments.noise_a, network.phase_v / HIGHEST_FAULT_OHM / 2
        )
        self._levels: deque[float] = deque([0.0], maxlen=5)
        self._jerks: deque[float] = deque([math.inf], maxlen=3)
        self.view = view
        self.look(view)

    def look(self, view: View) -> None:
        self.steps = min(MOST_STEPS, max(1, round(2 * (view.end - self.view.end) / self.increments.period)))
        """Half cycles since the last look."""
        self.view = view
        self.window = window = self.increments.window(view, WINDOW_ROWS)
        self.cycle = self.increments.last_cycle(window, view.frequency_hz)
        self.fit = fit_passive(window.slope, window.u0, window.currents)
        self.level_v = abs(self.cycle.u0)
        self._levels.extend([self.level_v] * self.steps)
        self.sustained = self.level_v >= SUSTAINED_SHARE * max(self._levels)
        """U0 is being driven, not ringing down."""
        start_v = self.network.protection.u0_start_percent / 100 * self.network.phase_v
        self.high = min(self.level_v, abs(view.u0_phasor)) >= start_v
        self.onset = None if view.trigger is None else view.end - len(view.u0) + view.trigger
        self.age = math.inf if self.onset is None else (view.end - self.onset) / self.increments.period
        """Cycles since the latest sudden change."""
        self._take_stock_of_feeders(view)
        self._look_for_strike()

    def _take_stock_of_feeders(self, view: View) -> None:
        unbroken = np.full(len(view.usable), 2**40)
        closed_for = unbroken if view.closed_for is None else view.closed_for
        measured_for = unbroken if view.measured_for is None else view.measured_for
        period = self.increments.period
        self.measured: Flags = measured_for >= 2 * period
        self.settled: Flags = view.usable & (closed_for >= SWITCHING_CYCLES * period)
        """Usable, and not just closed."""
        first = self.increments.first_sample
        self.based: Flags = np.minimum(closed_for, measured_for) >= (view.end - first if first else 2**41)
        """The baseline still describes the feeder."""
        self.floor_a: Floats = self._floor_a
        if view.phases is None:
            drift = 2 * math.pi * DRIFT_HZ * (view.end - self.began) / self.network.rate_hz
            self.floor_a = self.floor_a + ASYMMETRY_A * min(drift, 2)
        if not self.based.all():
            # The missing baseline held the feeder's asymmetry and its share of the standing U0.
            standing_v = math.sqrt(float(np.mean(self.window.standing[:, 0] ** 2)))
            unknown_v = ASYMMETRY_PU * self.network.phase_v + standing_v
            own_a = np.abs(self.window.standing[:, 2:]).max(axis=0)
            extra_a = ASYMMETRY_A + own_a + np.maximum(self.fit.susceptance_s, 0) * unknown_v
            self.floor_a = self.floor_a + extra_a * ~self.based

    def _look_for_strike(self) -> None:
        """A strike pulls U0 off its sinusoid: u0''/ω² + u0 is then large, and otherwise near zero."""
        slope, u0 = self.window.slope[-CYCLE // 2 - 2 :], self.window.u0[-CYCLE // 2 - 1 : -1]
        jerk = (slope[2:] - slope[:-2]) / (2 * math.sin(2 * math.pi / CYCLE)) + u0
        peak = float(jerk.max() - jerk.min()) / 2  # trapped charge adds a constant
        self.jagged = peak > STRIKE_PU * math.sqrt(2) * self.network.phase_v
        """Also true of a fault that strikes every half cycle. Its ringing aliases into the currents."""
        self.strike = self.jagged and peak > 2 * min(self._jerks)
        self._jerks.append(peak)

    @property
    def recent_onset(self) -> int | None:
        return self.onset if self.age < RECENT_CYCLES else None

    @property
    def fully_shifted(self) -> bool:
        """The neutral has moved by most of a phase voltage, which only an earth fault does."""
        return float(np.abs(self.window.u0).max()) > FULL_SHIFT_PU * math.sqrt(2) * self.network.phase_v

    @property
    def surged(self) -> bool:
        """U0 has just risen to near the phase voltage, by more than a switch could have moved it."""
        phase_v = self.network.phase_v
        return self.level_v > max(FULL_SHIFT_PU * phase_v, min(self._levels) + STRIKE_PU * phase_v)

    def fit_lately(self) -> tuple[int, InceptionFit] | None:
        """The feeder that has been the least passive over the last cycles, and its linear-fault fit."""
        view = self.view
        if self.increments.rows_within(len(view.u0)) < LATELY_ROWS or not self.settled.any():
            return None
        window = self.increments.window(view, LATELY_ROWS)
        fit = fit_passive(window.slope, window.u0, window.currents)
        excess_a = (fit.unexplained_a - self.floor_a - MODEL_ERROR_SHARE * fit.current_a) * self.settled
        feeder = int(excess_a.argmax())
        if excess_a[feeder] <= 0:
            return None
        return feeder, fit_feeder(window, self.increments.source_from(view, LATELY_ROWS, 0), feeder)

    def fit_inception(
        self, onset: int | None, feeder: int | None, own_s: float | None = None
    ) -> InceptionFit | None:
        """The linear-fault fit since a recent `onset`: of one feeder, or else of the whole network.

        `own_s` is the feeder's susceptance, if an earlier fault has shown it.
        """
        view = self.view
        if onset is None:
            return None
        rows = math.ceil((view.end - onset) / self.increments.period * CYCLE)
        if not KERNEL_CYCLES * CYCLE < rows <= min(LONGEST, self.increments.rows_within(len(view.u0))):
            return None
        window: Window = self.increments.window(view, rows)
        source = self.increments.source_from(view, rows, onset - (view.end - len(view.u0)))
        sizes = np.abs(self.fit.susceptance_s) * view.usable
        if feeder is None:
            return fit_network(window, source, float(sizes.sum()))
        if self.network.earthing == "resonant":
            return fit_feeder(window, source, feeder)
        return fit_feeder_without_coil(window, source, feeder, own_s or self._guess_own_s(sizes, feeder))

    def _guess_own_s(self, sizes: Floats, feeder: int) -> float:
        network = self.network
        if network.capacitive_a is None or network.earthing != "isolated":
            return float((sizes.sum() - sizes[feeder]) / max(1, np.count_nonzero(sizes) - 1))
        # The faulty feeder shows the size of all the rest, measured or not.
        return max(0, network.capacitive_a / network.phase_v - float(sizes[feeder]))
