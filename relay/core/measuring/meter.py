"""Measures a network step by step: its phasors and frequency, and which of its inputs can be trusted."""

import cmath
import math
import statistics
from collections import deque
from collections.abc import Collection
from typing import Any

import numpy as np

from relay.core.block import Flags, Floats, Phasors
from relay.core.measuring.inputs import Inputs
from relay.core.measuring.phase_currents import PhaseCurrents
from relay.core.measuring.phasor import phasor
from relay.core.measuring.positions import PositionSupervision
from relay.core.measuring.voltage_supervision import Condition, VoltageSupervision
from relay.core.measuring.wiring import Wiring
from relay.core.plugin import View
from relay.core.shared_state import SharedState

FREQUENCY_RANGE_PU = 0.1
LEAST_U0_FOR_FREQUENCY_PU = 0.002
STEADY_U0_PER_CYCLE = 0.01  # a free ring-down loses at least 3 % a cycle
CLEAN_CYCLES = 2.5  # the longest window a half-cycle decision looks back on
SUSTAINED_SHARE = 0.95  # of the highest U0 in five cycles, in which a ring-down loses 14 % or more
CROSS_COUNTRY_A = 100  # it takes more to unbalance the line voltages, but a CT may saturate
CROSS_COUNTRY_SHARE = 0.8  # of all residual current, in the two largest; capacitive current is spread out
CROSS_COUNTRY_RISE = 2  # over the largest residual current while the voltages were balanced
SETTLING_STEPS = 4


class Meter:
    """The measurements of one network, as of the newest step."""

    def __init__(self, wiring: Wiring, shared: SharedState) -> None:
        self._wiring = wiring
        self._step = shared.step
        network, count = wiring.network, len(wiring.feeders)
        self.end = end = shared.events.end - shared.step
        self.frequency_hz = network.rated_hz
        self.condition: Condition = "sound"
        self.measured = False
        """The phasors below are of the last cycle."""
        self.u0 = self.residual_u0 = self.summed_u0 = 0j
        """U0 in use, by the residual channel, and by the phase voltages."""
        self.source_pu = 0j
        """Phase A's source voltage, Ua - U0; zero without phase voltages."""
        self.currents: Phasors = np.zeros(count, complex)
        self._currents_before = self.currents
        self.unmeasured: Flags = np.zeros(count, bool)
        """Feeders whose current was lost in the last step."""
        self.breakers = PositionSupervision(wiring, shared, end)
        self.voltages = VoltageSupervision(wiring, shared) if wiring.has_phases else None
        self.phase_currents = PhaseCurrents(wiring, shared) if wiring.loaded else None
        self._cycle = network.rate_hz / network.rated_hz
        self._clean = math.ceil(CLEAN_CYCLES * self._cycle)
        self._sound_from = self._whole_from = self._gap_at = end
        self._lost_at = np.full(count, end)
        self._references: deque[complex] = deque(maxlen=3)
        self._frequencies: deque[float] = deque(maxlen=15)
        self._levels: deque[float] = deque([0.0], maxlen=11)

    @property
    def ready(self) -> bool:
        """The voltages have been sound for long enough to decide on."""
        return self.end - self._sound_from >= self._clean

    @property
    def u0_percent(self) -> float:
        return 100 * abs(self.u0) / self._wiring.network.phase_v

    @property
    def u0_sustained(self) -> bool:
        """U0 is being driven by the source, not ringing down or swinging by itself."""
        if self._levels[-1] < SUSTAINED_SHARE * max(self._levels):
            return False
        network = self._wiring.network
        if network.earthing != "isolated":
            return True
        # Ferroresonance swings at a half or a third of the frequency, so two cycles do not agree.
        rows, lag = self._wiring.recent(self._clean)[:, 0], round(network.rate_hz / self.frequency_hz)
        return float(rows[lag:] @ rows[:-lag]) > 0

    @property
    def short_circuited(self) -> list[int]:
        """Feeders whose phase currents show a short circuit between phases, or a start as heavy."""
        if self.phase_currents is None:
            return []
        return [self._wiring.loaded[i] for i in self.phase_currents.short_circuit.nonzero()[0]]

    def alternating_a(self, feeder: int) -> float:
        """A feeder's current without its CT's decaying tail, whose phasor does not turn from step to step."""
        return float(abs(self.currents[feeder] - self._currents_before[feeder])) / 2

    def whole(self) -> Flags:
        """Feeders whose phasor has no lost sample in it."""
        return self.end - self._lost_at > self._cycle * (1 + FREQUENCY_RANGE_PU)

    def advance(self, inputs: Inputs) -> None:
        written, lost = self._wiring.append(inputs)
        self.end += self._step
        self._currents_before = self.currents
        if lost is None:
            self.unmeasured.fill(False)
        else:
            self.unmeasured[:] = lost[self._wiring.currents]
            self._lost_at[self.unmeasured] = self._gap_at = self.end
            if lost[:4].any():
                self.condition = "lost"
                self._whole_from = self.end
        self.measured = self.end - self._whole_from >= self._cycle * (1 + 2 * FREQUENCY_RANGE_PU)
        phasors = self._measure(written) if self.measured else None
        if phasors is None:
            self._measure_currents(written)
        self.breakers.advance(inputs, phasors, self.end)
        if self.condition != "sound":
            self._sound_from = self.end
            self._references.clear()

    def _phasors(self, back: int = 0) -> Phasors:
        rows = self._wiring.recent(self._clean + back)
        return phasor(rows[: len(rows) - back], self._wiring.network.rate_hz, self.frequency_hz)

    def _measure(self, written: Floats) -> Phasors:
        wiring, phase_v = self._wiring, self._wiring.network.phase_v
        phasors = self._phasors()
        self.u0, *phases = phasors[:4].tolist()
        self.residual_u0 = self.summed_u0 = complex(phasors[wiring.residual])
        self.currents = phasors[wiring.currents]
        if self.voltages is None:
            self.condition = "sound"
            self._track_frequency(self.u0, LEAST_U0_FOR_FREQUENCY_PU * phase_v)
        else:
            self.summed_u0 = sum(phases) / 3
            self.source_pu = (phases[0] - self.summed_u0) / phase_v
            self.condition = self.voltages.judge(self.residual_u0, phases, self._is_cross_country)
            self.u0 = self.summed_u0 if wiring.u0_from_phases else self.residual_u0
            if self.condition == "sound" and not self.voltages.cross_country:
                self._track_frequency(self.voltages.source, 0)
        self._levels.append(abs(self.u0))
        if self.phase_currents:
            self._use_phase_currents(self.phase_currents, phasors, written)
        return phasors

    def _measure_currents(self, written: Floats) -> None:
        """Without the voltages, for the breakers' sake and for display."""
        if self.phase_currents and self.phase_currents.removing:
            self.phase_currents.remove(written, 0, self.frequency_hz)
        if len(self._wiring.recent(self._clean)) == self._clean:
            self.currents = self._phasors()[self._wiring.currents]

    def _use_phase_currents(self, bays: PhaseCurrents, phasors: Phasors, written: Floats) -> None:
        bays.watch(phasors)
        for feeder in self.short_circuited:
            if not self._wiring.feeders[feeder].residual_current:  # the sum of saturating CTs means nothing
                self._lost_at[feeder] = self.end
        if self.source_pu:
            whole = self.end - self._gap_at > self._cycle * (1 + FREQUENCY_RANGE_PU)
            bays.learn(phasors, self.source_pu, whole and self.condition == "sound")
        if bays.removing:
            bays.remove(written, self.source_pu, self.frequency_hz)
            rows = self._wiring.recent(self._clean)[:, self._wiring.currents]
            self.currents = phasor(rows, self._wiring.network.rate_hz, self.frequency_hz)

    def _is_cross_country(self, begun: bool) -> bool:
        """The line voltages have collapsed through earth: one or two feeders carry a short-circuit 3I0."""
        sizes = np.sort(np.abs(self.currents))
        if (
            not len(sizes)
            or sizes[-1] < CROSS_COUNTRY_A
            or sizes[-2:].sum() < CROSS_COUNTRY_SHARE * sizes.sum()
        ):
            return False
        back = SETTLING_STEPS * self._step
        if begun or self.end - self._whole_from < self._clean + back:
            return True
        # A fuse that blows during an earth fault changes no current.
        return bool(sizes[-1] > CROSS_COUNTRY_RISE * np.abs(self._phasors(back)[self._wiring.currents]).max())

    def _track_frequency(self, reference: complex, least_v: float) -> None:
        network = self._wiring.network
        self._references.append(reference)
        before = self._references[0]
        if len(self._references) < 3 or abs(before) <= least_v:
            return
        if abs(abs(reference / before) - 1) > STEADY_U0_PER_CYCLE:
            return
        span_s = 2 * self._step / network.rate_hz
        slip = cmath.phase(reference / before * cmath.exp(-2j * math.pi * network.rated_hz * span_s))
        offset_hz = slip / (2 * math.pi * span_s)
        if abs(offset_hz) <= FREQUENCY_RANGE_PU * network.rated_hz:
            self._frequencies.append(network.rated_hz + offset_hz)
            self.frequency_hz = statistics.median(self._frequencies)

    def view(self, opened: Collection[int], **context: Any) -> View:
        """What the plug-ins see. `opened` are feeders known to be open without a position."""
        wiring = self._wiring
        rows = wiring.recent(self.end - self._sound_from)
        for feeder in opened:
            self.breakers.open_at[feeder] = self.end
        measured_for, closed_for = self.end - self._lost_at, self.end - self.breakers.open_at
        closed = closed_for > 0
        usable = closed & (measured_for >= self._clean)
        return View(
            end=self.end,
            frequency_hz=self.frequency_hz,
            u0=rows[:, 0],
            phases=rows[:, 1:4] if wiring.has_phases else None,
            currents=rows[:, wiring.currents],
            phase_currents=rows[:, wiring.phase_cts],
            usable=usable,
            complete=usable.tobytes() == closed.tobytes() and not self.breakers.in_doubt(self.end),
            measured_for=measured_for,
            closed_for=closed_for,
            u0_phasor=self.u0,
            **context,
        )
