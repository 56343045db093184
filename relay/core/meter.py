"""Measures a network step by step, and judges whether its voltages can be trusted."""

import cmath
import math
import statistics
from collections import deque
from typing import Literal

import numpy as np

from relay.core.block import CLOSED, OPEN, UNKNOWN, Flags
from relay.core.inputs import Inputs
from relay.core.phasor import phasor
from relay.core.plugin import View
from relay.core.wiring import Wiring

Condition = Literal["sound", "lost", "dead", "unbalanced", "contradictory"]

DEAD_BELOW_PU = 0.4
# An earth fault leaves the line voltages alone. A blown fuse gives as much negative sequence as U0,
# so this lies below the usual U0 start and above what a resistor-earthed fault causes.
UNBALANCED_ABOVE_PU = 0.12
# Residual and summed phase voltages may differ by a wrong ratio, but not in sign or by a factor of three.
COMPARED_ABOVE_PU = 0.1
LEAST_AGREEMENT = 0.3
FREQUENCY_RANGE_PU = 0.1
LEAST_U0_FOR_FREQUENCY_PU = 0.002
STEADY_U0_PER_CYCLE = 0.01  # a free ring-down loses at least 3 % a cycle
CLEAN_CYCLES = 2.5  # the longest window a half-cycle decision looks back on
SUSTAINED_SHARE = 0.95  # of the highest U0 in five cycles, in which a ring-down loses 14 % or more
_TURN = cmath.exp(2j * math.pi / 3)


class Meter:
    def __init__(self, wiring: Wiring, step: int, end: int) -> None:
        self._wiring = wiring
        self._step = step
        network = wiring.network
        self.end = end
        self.frequency_hz = network.rated_hz
        self.condition: Condition = "sound"
        self.u0 = 0j
        self.positions = [UNKNOWN] * len(wiring.feeders)
        self.closed_at: dict[int, int] = {}
        """Sample at which each breaker was last seen to close."""
        self.unmeasured: Flags = np.zeros(len(wiring.feeders), bool)
        """Feeders whose current was lost in the last step."""
        self._cycle = network.rate_hz / network.rated_hz
        self._clean = math.ceil(CLEAN_CYCLES * self._cycle)
        self._sound_from = end
        self._whole_from = end
        self._lost_at = np.full(len(wiring.feeders), end)
        self._open_at = np.full(len(wiring.feeders), -(2**40))
        self._was_open: set[int] = set()
        self._status = b"?"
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
        # Ferroresonance swings at a half or a third of the frequency, so two cycles do not agree.
        rows, network = self._wiring.recent(self._clean)[:, 0], self._wiring.network
        lag = round(network.rate_hz / self.frequency_hz)
        return network.earthing != "isolated" or float(rows[lag:] @ rows[:-lag]) > 0

    def advance(self, inputs: Inputs) -> None:
        lost = self._wiring.append(inputs)
        self.end += self._step
        self._read_breakers(inputs)
        if lost is None:
            self.unmeasured[:] = False
        else:
            self.unmeasured[:] = lost[self._wiring.currents]
            self._lost_at[self.unmeasured] = self.end
        if lost is not None and lost[:4].any():
            self.condition = "lost"
            self._whole_from = self.end
        elif self.end - self._whole_from >= self._cycle * (1 + 2 * FREQUENCY_RANGE_PU):
            self._measure()
        if self.condition != "sound":
            self._sound_from = self.end
            self._references.clear()

    def _read_breakers(self, inputs: Inputs) -> None:
        status = inputs.positions.tobytes()
        if status != self._status:
            self._status = status
            self.positions = self._wiring.breakers.read(inputs)
            for feeder, position in enumerate(self.positions):
                if position == OPEN:
                    self._was_open.add(feeder)
                elif position == CLOSED and feeder in self._was_open:
                    self._was_open.remove(feeder)
                    self.closed_at[feeder] = self.end
        for feeder in self._was_open:
            if self.positions[feeder] == OPEN:
                self._open_at[feeder] = self.end

    def _measure(self) -> None:
        network = self._wiring.network
        rows = self._wiring.recent(self._clean)[:, :4]
        self.u0, a, b, c = phasor(rows, network.rate_hz, self.frequency_hz).tolist()
        self._levels.append(abs(self.u0))
        if not self._wiring.has_phases:
            self.condition = "sound"
            self._track_frequency(self.u0, LEAST_U0_FOR_FREQUENCY_PU * network.phase_v)
            return
        # Either phase order is accepted.
        forward, backward = a + _TURN * b + _TURN**2 * c, a + _TURN**2 * b + _TURN * c
        weak, strong = sorted((forward / 3, backward / 3), key=abs)
        summed = (a + b + c) / 3
        larger = max(abs(summed), abs(self.u0))
        if abs(strong) < DEAD_BELOW_PU * network.phase_v:
            self.condition = "dead"
        elif abs(weak) > UNBALANCED_ABOVE_PU * network.phase_v:
            self.condition = "unbalanced"
        elif (
            larger > COMPARED_ABOVE_PU * network.phase_v
            and (summed * self.u0.conjugate()).real < LEAST_AGREEMENT * larger**2
        ):
            self.condition = "contradictory"
        else:
            self.condition = "sound"
            self._track_frequency(strong, 0)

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

    def view(
        self, known: tuple[int, ...] = (), opened: tuple[int, ...] = (), before_trip: bool = False
    ) -> View:
        """What the plug-ins see. `opened` are feeders known to be open without a position."""
        rows = self._wiring.recent(self.end - self._sound_from)
        currents = self._wiring.currents
        for feeder in opened:
            self._open_at[feeder] = self.end
        measured_for, closed_for = self.end - self._lost_at, self.end - self._open_at
        closed = closed_for > 0
        usable = closed & (measured_for >= self._clean)
        return View(
            end=self.end,
            frequency_hz=self.frequency_hz,
            u0=rows[:, 0],
            phases=rows[:, 1:4] if self._wiring.has_phases else None,
            currents=rows[:, currents],
            phase_currents=rows[:, currents.stop :],
            usable=usable,
            complete=usable.tobytes() == closed.tobytes(),
            known=known,
            measured_for=measured_for,
            closed_for=closed_for,
            u0_phasor=self.u0,
            before_trip=before_trip,
        )

    def currents(self) -> list[complex]:
        """The feeders' present phasors."""
        rows = self._wiring.recent(self._clean)[:, self._wiring.currents]
        if len(rows) < self._clean:
            return [0j] * rows.shape[1]
        phasors: list[complex] = phasor(rows, self._wiring.network.rate_hz, self.frequency_hz).tolist()
        return phasors
