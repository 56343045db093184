"""Cuts the caller's blocks into steps of fixed length, so that nothing depends on how samples arrive."""

import math

import numpy as np

from relay.core.block import UNKNOWN, Block, Flags, Floats
from relay.core.measuring.wild_samples import LEAD, WildSampleFilter

MAX_BRIDGED_SAMPLES = 2


class Inputs:
    """One step of samples, with wild samples mended, short gaps bridged, and longer ones zeroed and marked."""

    def __init__(self, step: int, floors: Floats, status: int, radians_per_sample: float) -> None:
        """`floors`: for each analog channel, the wild sample that is too small to matter."""
        analog = len(floors)
        self.missing = step
        """Samples still needed to complete the step."""
        self.positions = np.full(status, UNKNOWN, np.int8)
        """Breaker positions at the newest sample."""
        self.lost: Flags | None = None
        """Channels with an unbridged gap in the step; None when there is none."""
        self.revised = False
        """The last samples of the step before have been revised."""
        self.wild = WildSampleFilter(floors, radians_per_sample)
        self.rows = np.zeros((LEAD + step, analog))
        """The step, led by the last samples of the step before."""
        self._gap = np.full(analog, MAX_BRIDGED_SAMPLES)  # nothing to bridge from at first
        self._recurrence = 2 * math.cos(radians_per_sample)

    @property
    def analog(self) -> Floats:
        return self.rows[LEAD:]

    def take(self, block: Block, first: int) -> int:
        """Copy rows from `first` on until the step is full, and return how many that were."""
        if not self.missing:
            self.rows[:LEAD] = self.rows[-LEAD:]
            self.missing = len(self.rows) - LEAD
        count = min(self.missing, len(block.analog) - first)
        at = len(self.rows) - self.missing
        self.rows[at : at + count] = block.analog[first : first + count]
        self.missing -= count
        if not self.missing:
            self.positions[:] = block.status[first + count - 1]
            self._bridge()
            self.revised = self.wild.mend(self.rows)
        return count

    def _bridge(self) -> None:
        finite = np.isfinite(self.analog)
        if np.count_nonzero(finite) == finite.size:
            self._gap.fill(0)
            self.lost = None
            return
        bad = ~finite
        lost = np.asarray(bad.all(axis=0))
        self.analog[:, lost] = 0
        bad[:, lost] = False
        previous = -1
        for row in np.flatnonzero(bad.any(axis=1)).tolist():
            self._gap = (self._gap * (row == previous + 1) + 1) * bad[row]
            lost |= self._gap > MAX_BRIDGED_SAMPLES
            # Exact for a sinusoid at rated frequency, and needs no later sample.
            predicted = self._recurrence * self.rows[LEAD + row - 1] - self.rows[LEAD + row - 2]
            self.rows[LEAD + row, bad[row]] = np.where(lost, 0, predicted)[bad[row]]
            previous = row
        self._gap *= previous == len(bad) - 1
        self._gap[lost & (self.analog[-1] == 0)] = MAX_BRIDGED_SAMPLES
        self.lost = lost if lost.any() else None
