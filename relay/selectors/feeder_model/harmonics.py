"""A second witness for the steady state, in which a coil hides the fault's current at the rated frequency.

The source's fifth and seventh harmonics drive the fault too. The coil takes next to nothing of them, so
there the faulty feeder carries all the others' current, against them, as in an isolated network.
"""

from functools import lru_cache

import numpy as np

from relay.core.block import Flags, Phasors
from relay.core.plugin import View
from relay.selectors.feeder_model import bounds as b

_ORDERS = (5, 7)
_CYCLES = 4


@lru_cache(maxsize=16)
def _weights(period: float) -> Phasors:
    """Rms phasors of each order, and half an order below it, where there is only noise."""
    window = np.hanning(round(_CYCLES * period) + 2)[1:-1]
    orders = np.array([*_ORDERS, *(order - 0.5 for order in _ORDERS)])
    turns = np.exp(-2j * np.pi / period * np.outer(orders, np.arange(len(window))))
    weights: Phasors = turns * window * np.sqrt(2) / window.sum()
    return weights


class Harmonics:
    """The last four cycles at the stronger of the two orders."""

    def __init__(self, view: View, rate_hz: float, phase_v: float, admittances_s: Phasors) -> None:
        """`admittances_s`: each feeder's current over U0 at the rated frequency."""
        count, period = len(view.usable), rate_hz / view.frequency_hz
        self.level_v = 0.0
        """U0 at that order."""
        self.feeding: Flags = np.zeros(count, bool)
        """Feeders that carry the others' current."""
        self.charging: Flags = np.zeros(count, bool)
        """Feeders that are plainly capacitors."""
        weights = _weights(round(period, 1))
        rows = weights.shape[1]
        if len(view.u0) < rows or period <= 2 * max(_ORDERS):
            return
        voltages = weights @ view.u0[-rows:]
        which = int(np.abs(voltages[: len(_ORDERS)]).argmax())
        u0, noise_v = complex(voltages[which]), float(np.abs(voltages[len(_ORDERS) :]).max())
        self.level_v = abs(u0)
        if self.level_v < max(b.LEAST_U0_PU / 2 * phase_v, b.NOISE_SIGMAS * noise_v):
            return
        values = weights @ view.currents[-rows:]
        currents, noise_a = values[which], np.abs(values[len(_ORDERS) :]).max(axis=0)
        capacitive_a = (currents / (1j * u0)).real * self.level_v * view.usable
        clear = np.abs(capacitive_a) > np.maximum(b.NOISE_SIGMAS * noise_a, b.MATCH_SHARE * np.abs(currents))
        # A reversed CT shows a negative capacitor at every frequency.
        same_a = _ORDERS[which] * admittances_s.imag * self.level_v
        self.charging = clear & (capacitive_a > 0)
        self.feeding = (
            clear & (capacitive_a < 0) & (np.abs(capacitive_a - same_a) > -b.MATCH_SHARE * capacitive_a)
        )
        self.feeding &= -capacitive_a > b.MATCH_SHARE * capacitive_a.clip(min=0).sum()
