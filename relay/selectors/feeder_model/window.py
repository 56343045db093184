"""Smoothed samples at a fixed low rate, less what flowed before the disturbance."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from relay.core.block import Floats, Phasors
from relay.core.phasor import phasor
from relay.core.plugin import Network, View

CYCLE = 20  # rows a rated cycle
LONGEST = 5 * CYCLE
# A Hann kernel this long nulls the fifth harmonic and all above, where a feeder is no longer one capacitor.
KERNEL_CYCLES = 0.4
BASELINE_ROWS = 3 * CYCLE
ONSET_MARGIN_CYCLES = 0.25
_CLARKE = np.array([2 / 3, complex(-1 / 3, 3**-0.5), complex(-1 / 3, -(3**-0.5))])
PHASE_AXES = 1.5 * _CLARKE
"""Phase p's source voltage is the real part of `source` times the conjugate of `PHASE_AXES[p]`."""


@dataclass(frozen=True, slots=True)
class Window:
    u0: Floats
    """Change of U0 against the baseline."""
    slope: Floats
    """Its derivative, divided by the rated ω."""
    currents: Floats
    """Change of each 3I0 against the baseline."""
    phases: Floats | None
    """The phase voltages, whole."""
    standing: Floats
    """The baseline itself: U0, its slope and each 3I0."""


@dataclass(frozen=True, slots=True)
class Cycle:
    """Rms phasors of a window's last cycle."""

    u0: complex
    slope: complex
    currents: Phasors
    phases: Phasors | None


@lru_cache(maxsize=16)
def _kernels(period: float) -> tuple[Floats, Floats]:
    """Matrices that give LONGEST smoothed rows, and their slopes, from the newest samples."""
    width = KERNEL_CYCLES * period
    ends = np.arange(1 - LONGEST, 1) * period / CYCLE
    age = (ends[:, None] - np.arange(math.floor(ends[0] - width), 1)) / width
    inside = (age > 0) & (age < 1)
    smooth = np.sin(np.pi * age) ** 2 * inside
    slope = np.sin(2 * np.pi * age) * inside / (2 * KERNEL_CYCLES)
    slope -= smooth * (slope.sum(axis=1) / smooth.sum(axis=1))[:, None]  # a constant has no slope
    gain = smooth.sum(axis=1)[:, None] * np.sinc(KERNEL_CYCLES) / (1 - KERNEL_CYCLES**2)
    return smooth / gain, slope / gain


class Increments:
    """Learns the baseline as a function of the source voltage, so it follows dips and frequency drift."""

    def __init__(self, network: Network, view: View, onset_row: int | None) -> None:
        self._network = network
        self.period = network.rate_hz / network.rated_hz
        self._smooth, self._slope = _kernels(self.period)
        self._radians = 2 * np.pi * view.frequency_hz / network.rate_hz
        columns = 2 + view.currents.shape[1]
        self._weights = np.zeros((5, columns))
        self.noise_a: Floats = np.zeros(columns - 2)
        self.first_sample: int | None = None
        """Where the baseline begins; None without one."""
        if onset_row is None:
            return
        stop = onset_row - round(ONSET_MARGIN_CYCLES * self.period)
        rows = min(BASELINE_ROWS, self.rows_within(stop))
        if rows < CYCLE:
            return
        values, _, basis = self._smoothed(view, rows, stop)
        # A baseline with a fault in it would make the healthy network look faulty once that has gone.
        if values[:, 0].std() < network.protection.u0_start_percent / 100 * network.phase_v:
            self._weights = np.linalg.solve(basis.T @ basis + 1e-9 * np.eye(5), basis.T @ values)
            self.noise_a = (values - basis @ self._weights)[:, 2:].std(axis=0)
            self.first_sample = view.end - len(view.u0) + stop - self._span(rows)

    def rows_within(self, samples: float) -> int:
        return min(LONGEST, math.floor(((samples - 2) / self.period - KERNEL_CYCLES) * CYCLE) + 1)

    def _span(self, rows: int) -> int:
        return math.ceil(((rows - 1) / CYCLE + KERNEL_CYCLES) * self.period) + 1

    def _source(self, view: View, start: int, stop: int) -> Phasors:
        """The space vector of the source voltages, per unit; a free-running one without phase voltages."""
        if view.phases is not None:
            return np.asarray(view.phases[start:stop] @ _CLARKE / (math.sqrt(2) * self._network.phase_v))
        first = view.end - len(view.u0)
        return np.asarray(np.exp(1j * self._radians * np.arange(first + start, first + stop)))

    def _smoothed(self, view: View, rows: int, stop: int) -> tuple[Floats, Floats | None, Floats]:
        span = min(self._span(rows), self._smooth.shape[1])
        smooth, start = self._smooth[-rows:, -span:], stop - span
        values = np.empty((rows, self._weights.shape[1]))
        values[:, 0] = smooth @ view.u0[start:stop]
        values[:, 1] = self._slope[-rows:, -span:] @ view.u0[start:stop]
        values[:, 2:] = smooth @ view.currents[start:stop]
        terms = np.empty((rows, 3), complex)
        if view.phases is None:
            phases = None
            terms[:, 0] = smooth @ self._source(view, start, stop)
        else:
            phases = smooth @ view.phases[start:stop]
            terms[:, 0] = phases @ _CLARKE / (math.sqrt(2) * self._network.phase_v)
        terms[:, 1] = terms[:, 0] * terms[:, 0] * terms[:, 0]
        terms[:, 2] = 1
        return values, phases, terms.view(float)[:, :5]

    def window(self, view: View, rows: int) -> Window:
        values, phases, basis = self._smoothed(view, rows, len(view.u0))
        standing = basis @ self._weights
        values -= standing
        return Window(values[:, 0], values[:, 1], values[:, 2:], phases, standing)

    def source_from(self, view: View, rows: int, onset_row: int) -> Floats:
        """The smoothed source voltage in two axes, in volts, as if switched on at the onset."""
        span = min(self._span(rows), self._smooth.shape[1], len(view.u0) - onset_row)
        source = self._source(view, len(view.u0) - span, len(view.u0)) * math.sqrt(2) * self._network.phase_v
        return self._smooth[-rows:, -span:] @ source.view(np.float64).reshape(-1, 2)

    def last_cycle(self, window: Window, frequency_hz: float) -> Cycle:
        parts = [window.u0, window.slope, window.currents]
        rows = np.column_stack(parts if window.phases is None else [*parts, window.phases])
        values = phasor(rows, CYCLE * self._network.rated_hz, frequency_hz)
        end = 2 + window.currents.shape[1]
        phases = None if window.phases is None else values[end:]
        return Cycle(complex(values[0]), complex(values[1]), values[2:end], phases)
