"""The start of Lin et al. (2023): two wavelet bands of U0 against thresholds that follow them.

The paper's 10 kHz filters are resampled, so the bands are the same at any rate. The standing maximum is that of
the quietest recent five cycles, and is frozen in a fault. Our copy of the paper has no legible floor, so ours is
an overhead network's worst asymmetry. It drops when the peak falls by ε3 in two cycles running: the paper asks
for one, which the inception's overshoot also gives.
"""

import math
from collections import deque
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from relay.core.block import Floats
from relay.core.plugin import Network, View

PAPER_RATE_HZ = 10_000
DETAIL_TOP_HZ = 1250
BLOCK_STEPS = 10  # half cycles over which one standing maximum is taken
KEPT_BLOCKS = 15
DROP_STEPS = 6
RINGING_SHARE = 0.95  # of the highest peak in five cycles, in which a ring-down loses 14 % or more
DIAGNOSIS_S = 10
_LOW, _HIGH = (0.125, 0.375, 0.375, 0.125), (2.0, -2.0)


def band_peaks(u0: Floats, rate_hz: float, step: int, steps: int) -> Floats:
    """Peaks of the approximation and the detail, a column each, in up to the last `steps` steps."""
    kernels = _kernels(rate_hz)
    overlap = kernels.shape[1] - 1
    steps = min(steps, (len(u0) - overlap) // step)
    samples = np.ascontiguousarray(u0[-steps * step - overlap :])
    bands = np.array([np.correlate(samples, kernel) for kernel in kernels])
    peaks: Floats = np.abs(bands).reshape(2, steps, step).max(axis=2).T
    return peaks


def lasting_drop(peaks: Sequence[float]) -> float:
    """The smaller of the last two cycles' drops, from the approximation's peaks by half cycle.

    One drop alone is also the end of the inception's overshoot.
    """
    older, old, new = max(peaks[-DROP_STEPS:-4]), max(peaks[-4:-2]), max(peaks[-2:])
    return min(older - old, old - new)


class ZsvThreshold:
    """The start `zsv_threshold`."""

    def __init__(self, network: Network) -> None:
        settings = network.protection.zsv_threshold
        percent_v = math.sqrt(2) * network.phase_v / 100
        self._rate_hz = network.rate_hz
        self._step = round(network.rate_hz / network.rated_hz / 2)
        self._ratio = settings.ratio
        self._floor_v = settings.floor_percent * percent_v
        self._drop_v = settings.drop_percent * percent_v
        self._return_v = network.protection.u0_return_percent * percent_v
        self._end: int | None = None
        self._approximation = [0.0] * (BLOCK_STEPS + 2)
        self._detail = [0.0] * (BLOCK_STEPS + 2)
        self._blocks: deque[tuple[float, float]] = deque(maxlen=KEPT_BLOCKS)
        self._quiet_steps = 0
        self._limits = (math.inf, math.inf)
        self._quiet_at = 0
        self._standing = False

    def picked_up(self, view: View) -> bool:
        if self._end is None or view.end - self._end != self._step:
            self._recall(view)
        else:
            ((approximation, detail),) = band_peaks(view.u0, self._rate_hz, self._step, 1).tolist()
            self._approximation = [*self._approximation[1:], approximation]
            self._detail = [*self._detail[1:], detail]
        self._end = view.end
        level, detail = max(self._approximation[-2:]), max(self._detail[-2:])
        above = level > self._limits[0] or detail > self._limits[1]
        if not above:
            self._standing = False
            self._quiet_at = view.end
        elif self._standing:
            self._standing = lasting_drop(self._approximation) <= self._drop_v
        else:
            self._standing = self._is_driven(level)
        # A low U0 that outlasts the diagnosis is the network's new standing level.
        accepted = level < self._return_v and view.end - self._quiet_at > DIAGNOSIS_S * self._rate_hz
        self._quiet_steps = self._quiet_steps + 1 if accepted or not above else 0
        if self._quiet_steps == BLOCK_STEPS:
            self._quiet_steps = 0
            self._blocks.append((max(self._approximation), max(self._detail)))
            self._set_limits()
        return self._standing

    def _is_driven(self, level: float) -> bool:
        """U0 has jumped or holds its level, so that this is not the last fault ringing down."""
        jumped = level - max(self._approximation[-4:-2]) > self._drop_v
        return jumped or level >= RINGING_SHARE * max(self._approximation)

    def _recall(self, view: View) -> None:
        peaks = band_peaks(view.u0, self._rate_hz, self._step, BLOCK_STEPS * KEPT_BLOCKS)
        padding = np.tile(peaks[:2].max(axis=0), (max(0, len(self._detail) - len(peaks)), 1))
        self._approximation, self._detail = np.vstack([padding, peaks[-len(self._detail) :]]).T.tolist()
        size = min(BLOCK_STEPS, len(peaks))
        blocks = peaks[: len(peaks) // size * size].reshape(-1, size, 2).max(axis=1)
        self._blocks.extend((approximation, detail) for approximation, detail in blocks.tolist())
        self._quiet_at = view.end
        self._set_limits()

    def _set_limits(self) -> None:
        # The quietest block, as the others may hold the last fault or the slow rise of the next.
        approximation, detail = (max(min(band), self._floor_v) for band in zip(*self._blocks, strict=True))
        self._limits = self._ratio * approximation, self._ratio * detail


@lru_cache(maxsize=8)
def _kernels(rate_hz: float) -> Floats:
    """The paper's four levels at 10 kHz as two filters, resampled so that their bands stay the same in Hz."""
    approximation, detail = _cascade(_LOW, _LOW, _LOW, _LOW), _cascade(_LOW, _LOW, _HIGH, _LOW)
    half = math.ceil(len(approximation) / 2 * rate_hz / PAPER_RATE_HZ)
    times_s = np.arange(-half, half + 1)[:, None] / rate_hz
    band_hz = min(rate_hz, PAPER_RATE_HZ)
    kernels = []
    for taps in (approximation, detail):
        taps_s = (np.arange(len(taps)) - (len(taps) - 1) / 2) / PAPER_RATE_HZ
        kernels.append(np.sinc(band_hz * (times_s - taps_s)) @ taps * band_hz / rate_hz)
    sampled = rate_hz > 2 * DETAIL_TOP_HZ
    return np.array([kernels[0] / kernels[0].sum(), kernels[1] * sampled])


def _cascade(*filters: tuple[float, ...]) -> Floats:
    """Mallat's algorithm without decimation: each level's taps lie twice as far apart."""
    kernel = np.ones(1)
    for level, taps in enumerate(filters):
        spread = np.zeros((len(taps) - 1) * 2**level + 1)
        spread[:: 2**level] = taps
        kernel = np.convolve(kernel, spread)
    return kernel
