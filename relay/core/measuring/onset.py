"""Sudden changes: whether there is one, and at which sample it began."""

import numpy as np

from relay.core.block import Floats
from relay.core.plugin import Network, View

SUDDEN_RATIO = 2.5  # over the cycle before; a ring-down or a steady arc never gets there
SUDDEN_CURRENT_A = 0.3  # peak; above CT noise
SUDDEN_VOLTAGE_PU = 0.01  # peak
NOISE_SIGMAS = 2.5
CLEAR_SIGMAS = 8
PLAIN_SIGMAS = 30  # so far above its noise, even a U0 that builds up slowly is dated to well within a cycle
LEAST_NOISE_SHARE = 0.004  # of the change's peak, for records without noise


def cycle_change(rows: Floats, period: float, count: int) -> Floats:
    """The last `count` rows minus the rows one period earlier."""
    whole, fraction = int(period), period % 1
    end = len(rows) - whole
    earlier = (1 - fraction) * rows[end - count : end] + fraction * rows[end - count - 1 : end - 1]
    return rows[-count:] - earlier


def find_onset(view: View, network: Network, cycles: float) -> int | None:
    """The sample at which the change within the last `cycles` began, or None if there is no clear one.

    A cumulative-sum change point, on the channel where the change stands highest above its noise.
    """
    period = network.rate_hz / view.frequency_hz
    quiet = round(period / 2)
    count = min(round(cycles * period) + 2 * quiet, len(view.u0) - int(period) - 1)
    if count < 2 * quiet:
        return None
    span = count + int(period) + 1
    rows = np.column_stack([view.u0[-span:], view.currents[-span:, view.usable]])
    power = cycle_change(rows, period, count) ** 2
    peak = power.max(axis=0)
    noise = power[: min(2 * quiet, count // 3)].mean(axis=0) + LEAST_NOISE_SHARE**2 * peak + 1e-30
    scores = power / noise
    channel = int(np.argmax(peak / noise))
    if scores[:, channel].max() < (CLEAR_SIGMAS / 2) ** 2:
        return None
    row = _change_point(scores[:, channel])
    # A current that changed a cycle before U0 stirred was a CT's spill.
    if (
        channel
        and peak[0] > PLAIN_SIGMAS**2 * noise[0]
        and (u0_row := _change_point(scores[:, 0])) > row + period
    ):
        row = u0_row
    return view.end - count + row


def _change_point(score: Floats) -> int:
    clear = int(np.argmax(score >= min(score.max(), CLEAR_SIGMAS**2)))
    drift = np.cumsum(np.minimum(score[: clear + 1], CLEAR_SIGMAS**2 / 4) - NOISE_SIGMAS**2)
    return int(np.argmin(drift)) + 1


def was_raised_before(view: View, network: Network, sample: int) -> bool:
    """U0 was above the start level in the cycle before this sample."""
    row = sample - (view.end - len(view.u0))
    before = view.u0[max(0, row - round(network.rate_hz / view.frequency_hz)) : row]
    return bool(before.std() >= network.protection.u0_start_percent / 100 * network.phase_v)


class SuddenChange:
    """Watches U0 and the feeder currents during a disturbance for the next sudden change."""

    def __init__(self, network: Network, step: int) -> None:
        self._network = network
        self._step = step
        self._floor = np.full(1 + len(network.feeders), SUDDEN_CURRENT_A)
        self._floor[0] = SUDDEN_VOLTAGE_PU * network.phase_v
        self._peaks = (np.full(len(self._floor), np.inf),) * 2  # of the two steps before
        self._rest = 0

    def onset(self, view: View) -> int | None:
        period = self._network.rate_hz / view.frequency_hz
        span = self._step + int(period) + 1
        rows = np.empty((len(self._floor), span))  # a channel a row, along which numpy reduces fastest
        rows[0], rows[1:] = view.u0[-span:], view.currents[-span:].T
        peak = np.abs(cycle_change(rows.T, period, self._step)).max(axis=0)
        peak[1:] *= view.usable
        limit = np.maximum(SUDDEN_RATIO * np.maximum(*self._peaks), self._floor)
        self._peaks = self._peaks[1], peak
        self._rest -= 1
        if self._rest > 0 or not np.count_nonzero(peak > limit):
            return None
        self._rest = 2  # the same change may still be growing in the next step
        return find_onset(view, self._network, 1) or view.end - self._step
