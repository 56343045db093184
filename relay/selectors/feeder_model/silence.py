"""Currents that do not answer a high U0: a dead CT, or if none answers, a failed VT."""

import numpy as np

from relay.core.block import Flags
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.observation import Observation


class SilentCurrents:
    """Watches for feeders that carry nothing while U0 is high."""

    def __init__(self, count: int) -> None:
        self.feeders: Flags = np.zeros(count, bool)
        """Those that carry nothing now."""
        self.dead_cts: set[int] = set()
        self.failed_vt = False
        self._cycles = np.zeros(count)
        self._alive: Flags = np.zeros(count, bool)

    def look(self, seen: Observation, located: Flags) -> None:
        least_a = np.maximum(b.DEAD_CT_A * seen.level_v / seen.volts(1), seen.signals.noise_a)
        currents_a = np.abs(seen.cycle.currents)
        self.feeders = seen.settled & ~located & (currents_a < least_a) & seen.high
        # A feeder that its own coil tunes carries little once the transient is over.
        self._alive |= seen.high & (seen.fit.current_a > b.NOISE_SIGMAS * least_a)
        self.feeders &= ~self._alive
        if seen.view.reads_closed is not None and seen.view.phases is not None:
            self.feeders &= seen.view.reads_closed  # without a position, it is simply open
        resolved = b.DEAD_CT_A * seen.level_v / seen.volts(1) > seen.signals.noise_a
        self._cycles = (self._cycles + seen.elapsed) * (self.feeders & resolved)
        self.failed_vt &= seen.high
        if not self.feeders.any():
            return
        # Phase voltages are supervised on their own, so with them it is the CT that is wrong.
        if seen.view.phases is None and (currents_a < np.maximum(seen.floor_a, least_a)).all():
            self.failed_vt |= seen.age >= b.EARLIEST_CYCLES
        # Unless some feeder carries far more, the whole network is just very small.
        elif not self.failed_vt and seen.sustained and (b.CT_LEAD * currents_a > least_a).any():
            closed = True if seen.view.reads_closed is None else seen.view.reads_closed
            self.dead_cts.update(np.flatnonzero((self._cycles > b.CONFIRM_CYCLES) & closed).tolist())
