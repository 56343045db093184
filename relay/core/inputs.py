"""Cuts the caller's blocks into steps of fixed length, so that nothing depends on how samples arrive."""

import math

import numpy as np

from relay.core.block import UNKNOWN, Block, Flags, Floats

MAX_BRIDGED_SAMPLES = 2


class Inputs:
    """One step of samples, with short gaps bridged and longer ones zeroed and marked."""

    def __init__(self, step: int, analog: int, status: int, radians_per_sample: float) -> None:
        self.missing = step
        """Samples still needed to complete the step."""
        self.positions = np.full(status, UNKNOWN, np.int8)
        """Breaker positions at the newest sample."""
        self.lost: Flags | None = None
        """Channels with an unbridged gap in the step; None when there is none."""
        self._rows = np.zeros((2 + step, analog))  # led by the last two samples of the step before
        self._gap = np.full(analog, MAX_BRIDGED_SAMPLES)  # nothing to bridge from at first
        self._recurrence = 2 * math.cos(radians_per_sample)

    @property
    def analog(self) -> Floats:
        return self._rows[2:]

    def take(self, block: Block, first: int) -> int:
        """Copy rows from `first` on until the step is full, and return how many that were."""
        if not self.missing:
            self._rows[:2] = self._rows[-2:]
            self.missing = len(self._rows) - 2
        count = min(self.missing, len(block.analog) - first)
        at = len(self._rows) - self.missing
        self._rows[at : at + count] = block.analog[first : first + count]
        self.missing -= count
        if not self.missing:
            self.positions[:] = block.status[first + count - 1]
            self._bridge()
        return count

    def _bridge(self) -> None:
        bad = ~np.isfinite(self.analog)
        if not bad.any():
            self._gap[:] = 0
            self.lost = None
            return
        lost = np.asarray(bad.all(axis=0))
        self.analog[:, lost] = 0
        bad[:, lost] = False
        previous = -1
        for row in np.flatnonzero(bad.any(axis=1)).tolist():
            self._gap = (self._gap * (row == previous + 1) + 1) * bad[row]
            lost |= self._gap > MAX_BRIDGED_SAMPLES
            # Exact for a sinusoid at rated frequency, and needs no later sample.
            predicted = self._recurrence * self._rows[row + 1] - self._rows[row]
            self._rows[row + 2, bad[row]] = np.where(lost, 0, predicted)[bad[row]]
            previous = row
        self._gap *= previous == len(bad) - 1
        self._gap[lost & (self.analog[-1] == 0)] = MAX_BRIDGED_SAMPLES
        self.lost = lost if lost.any() else None
