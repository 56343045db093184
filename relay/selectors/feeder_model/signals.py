"""The model's signals: smoothed samples at a fixed low rate, less what flowed before the disturbance."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from relay.core.block import Flags, Floats, Phasors
from relay.core.measuring.phasor import phasor
from relay.core.plugin import Baseline, Network, View
from relay.selectors.feeder_model.bounds import DEAD_CT_A, NOISE_SIGMAS

CYCLE = 20  # rows
_STEP = CYCLE // 2
_KEPT = 12 * CYCLE
# A Hann kernel this long nulls the fifth harmonic and all above, where a feeder is no longer one capacitor.
KERNEL_CYCLES = 0.4
PHASE_AXES = np.exp(2j * np.pi / 3 * np.arange(3))
"""Phase p's source voltage is the projection of the source's space vector on `PHASE_AXES[p]`."""
_CLARKE = 2 / 3 * np.column_stack([PHASE_AXES.real, PHASE_AXES.imag])


@dataclass(frozen=True, slots=True)
class Window:
    """Changes against the baseline, a row each twentieth of a cycle."""

    voltages: Floats
    """Three columns: du/dt over ω, u, and ω times the integral of u, for u the change of U0."""
    currents: Floats
    """A column a feeder."""
    standing: Floats
    """The feeders' baseline currents, which were subtracted."""
    phases: Floats
    """The whole phase voltages; without them, the two axes of a free-running source and a zero."""

    @property
    def u0(self) -> Floats:
        return self.voltages[:, 1]


@dataclass(frozen=True, slots=True)
class Cycle:
    """Rms phasors of a window's last cycle, with their angles against the source voltage."""

    voltages: Phasors
    currents: Phasors
    phases: Phasors | None
    rough_v: float
    """What the voltage's slope holds beside its phasor."""

    @property
    def u0(self) -> complex:
        return complex(self.voltages[1])


@lru_cache(maxsize=16)
def _kernels(period: float) -> tuple[Floats, Floats]:
    """Matrices that give a half cycle's smoothed rows, and their slopes, from the samples up to its end."""
    width = KERNEL_CYCLES * period
    ends = np.arange(1 - _STEP, 1) * round(period / 2) / _STEP
    age = (ends[:, None] - np.arange(math.floor(ends[0] - width), 1)) / width
    inside = (age > 0) & (age < 1)
    smooth = np.sin(np.pi * age) ** 2 * inside
    slope = np.sin(2 * np.pi * age) * inside / (2 * KERNEL_CYCLES)
    slope -= smooth * (slope.sum(axis=1) / smooth.sum(axis=1))[:, None]  # a constant has no slope
    gain = smooth.sum(axis=1)[:, None] * np.sinc(KERNEL_CYCLES) / (1 - KERNEL_CYCLES**2)
    return smooth / gain, slope / gain


class Signals:
    """Keeps the last cycles of smoothed rows, and the baseline as a function of the source voltage.

    The baseline therefore follows dips and frequency drift, and holds across a gap.
    """

    def __init__(self, network: Network, view: View) -> None:
        self._network = network
        self.period = network.rate_hz / network.rated_hz
        self._step = round(self.period / 2)
        self._row_hz = network.rate_hz * _STEP / self._step
        self._smooth, self._slope = _kernels(self.period)
        self._count = count = len(network.feeders)
        self._has_phases = view.phases is not None
        self._radians = 2 * math.pi * view.frequency_hz / network.rate_hz
        self._rows = np.zeros((0, count + 5))  # slope, U0, the feeders and the phases
        self._end = view.end
        self._weights: Floats = np.zeros((5, count + 2))
        self.noise_a: Floats = np.full(count, DEAD_CT_A / NOISE_SIGMAS)
        """As the baseline shows it; until then, what hides the least current that matters."""
        self.unsubtracted_a: Floats = np.zeros(count)
        """Baseline currents whose angle is not known."""
        self.based: Flags = np.zeros(count, bool)
        """Feeders that have a baseline."""
        self.baseline_end: int | None = None
        """The sample at which the baseline was taken; None without one."""
        self.take(view)
        source = self._source(self._rows)
        self.order = 1 if (source[1:] @ source[:-1].conj()).imag >= 0 else -1
        """-1 where the phases follow each other as A, C, B."""

    def take(self, view: View) -> None:
        """Smooth the samples that are new since the last view."""
        reach = (len(view.u0) - self._smooth.shape[1]) // self._step + 1
        steps, off_grid = divmod(view.end - self._end, self._step)
        if off_grid or not len(self._rows) or steps > reach:
            self._rows, steps = self._rows[:0], min(reach, _KEPT // _STEP)
        self._end = view.end
        span = (steps - 1) * self._step + self._smooth.shape[1]
        u0 = view.u0[-span:, None]
        samples = np.concatenate([u0, view.currents[-span:], self._raw_phases(view, span)], axis=1)
        new = np.concatenate([self._smoothed(u0, steps, self._slope), self._smoothed(samples, steps)], axis=1)
        self._rows = np.concatenate([self._rows[len(new) - _KEPT :] if len(new) < _KEPT else new[:0], new])

    def _raw_phases(self, view: View, span: int) -> Floats:
        if view.phases is not None:
            return view.phases[-span:]
        angle = self._radians * np.arange(view.end - span, view.end)[:, None] - np.angle(PHASE_AXES)
        return np.asarray(math.sqrt(2) * self._network.phase_v * np.cos(angle))

    def _smoothed(self, samples: Floats, steps: int, kernel: Floats | None = None) -> Floats:
        kernel = self._smooth if kernel is None else kernel
        if steps == 1:
            return kernel @ samples
        starts = range(0, steps * self._step, self._step)
        return np.concatenate([kernel @ samples[start : start + kernel.shape[1]] for start in starts])

    def _source(self, rows: Floats) -> Phasors:
        """The space vector of the source voltages, per unit."""
        axes = rows[:, -3:] @ (_CLARKE / (math.sqrt(2) * self._network.phase_v))
        return axes.view(np.complex128)[:, 0]

    def _standing_terms(self, rows: Floats) -> Floats:
        """What a baseline is made of: the source, its third harmonic and an offset."""
        terms = np.ones((len(rows), 3), complex)
        terms[:, 0] = source = self._source(rows)
        terms[:, 1] = source * source * source
        return terms.view(np.float64)[:, :5]

    def rows_since(self, sample: int) -> int | None:
        """How many rows hold samples from this one on; None if they are no longer all kept."""
        rows = math.ceil((self._end - sample) * _STEP / self._step)
        return rows if rows <= len(self._rows) else None

    def learn_baseline(self, onset: int, most_u0_v: float) -> bool:
        """Take the baseline from up to three cycles before the onset, unless U0 was raised in them."""
        since = self.rows_since(onset - self._step // 2)
        rows = self._rows[: -since or None][-3 * CYCLE :] if since else self._rows[:0]
        if len(rows) < CYCLE or rows[:, 1].std() > most_u0_v:
            return False
        terms, values = self._standing_terms(rows), rows[:, :-3]
        self._weights[:] = np.linalg.solve(terms.T @ terms + 1e-9 * np.eye(5), terms.T @ values)
        self.noise_a = (values - terms @ self._weights)[:, 2:].std(axis=0)
        self.based[:], self.baseline_end = True, onset
        return True

    def adopt_baseline(self, baseline: Baseline) -> None:
        """Take one that the relay remembers. Without phase voltages only its sizes mean anything."""
        self.based, self.baseline_end = np.isfinite(baseline.currents), self._end
        values = math.sqrt(2) * np.nan_to_num([1j * baseline.u0, baseline.u0, *baseline.currents])
        if self._has_phases:
            self._weights[:2] = values.real, -self.order * values.imag
        else:
            self.unsubtracted_a = np.abs(values[2:])

    def window(self, count: int) -> Window:
        rows = self._rows[-count:]
        standing = self._standing_terms(rows) @ self._weights
        values = rows[:, :-3] - standing
        voltages = np.empty((len(rows), 3))
        voltages[:, :2] = values[:, :2]
        half_turn = math.tan(math.pi * self._network.rated_hz / self._row_hz)
        voltages[:, 2] = (2 * values[:, 1].cumsum() - values[:, 1]) * half_turn
        return Window(voltages, values[:, 2:], standing[:, 2:], rows[:, -3:])

    def source_from(self, view: View, onset: int, count: int) -> Floats:
        """The last rows of the source voltage in two axes, as if it had been switched on at the onset."""
        steps = -(-count // _STEP)
        span = (steps - 1) * self._step + self._smooth.shape[1]
        gated = np.zeros((span, 2))
        since = min(view.end - onset, span, len(view.u0))
        gated[-since:] = self._raw_phases(view, since) @ _CLARKE
        return self._smoothed(gated, steps)[-count:]

    def last_cycle(self, window: Window, frequency_hz: float) -> Cycle:
        values = phasor(
            np.concatenate([window.voltages, window.currents, window.phases], axis=1),
            self._row_hz,
            frequency_hz,
        )
        phases = values[-3:].tolist()
        source = phases[0] - sum(phases) / 3 + 1e-9
        values *= abs(source) / source
        slope = window.voltages[-round(self._row_hz / frequency_hz) :, 0]
        smooth_v = abs(complex(values[0]))
        rough_v = math.sqrt(max(0, float(slope @ slope) / len(slope) - smooth_v**2))
        return Cycle(values[:3], values[3:-3], values[-3:] if self._has_phases else None, rough_v)
