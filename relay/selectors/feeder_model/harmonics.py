"""A second witness for the steady state, in which a coil hides the fault's current at the rated frequency.

The source's fifth and seventh harmonics drive the fault too, and an arc makes a third. The coil takes next
to nothing of them, so there the faulty feeder carries all the others' current, against them, as in an isolated network.
"""

from functools import lru_cache

import numpy as np

from relay.core.block import Flags, Floats, Phasors
from relay.core.plugin import View
from relay.selectors.feeder_model import bounds as b

_ORDERS = np.array([3, 5, 7])
_CYCLES = 4
_LINE_TO_PHASE = np.array([1, -1, 0]) / np.sqrt(3)


@lru_cache(maxsize=16)
def _weights(period: float) -> Phasors:
    """Rms phasors of each order, and half an order below it, where there is only noise."""
    window = np.hanning(round(_CYCLES * period) + 2)[1:-1]
    orders = np.append(_ORDERS, _ORDERS - 0.5)
    turns = np.exp(-2j * np.pi / period * np.outer(orders, np.arange(len(window))))
    weights: Phasors = turns * window * np.sqrt(2) / window.sum()
    return weights


class Harmonics:
    """The last four cycles. Arrays with two axes have a row an order."""

    def __init__(self, view: View, rate_hz: float, phase_v: float, admittances_s: Phasors) -> None:
        """`admittances_s`: each feeder's current over U0 at the rated frequency."""
        period, count = rate_hz / view.frequency_hz, len(_ORDERS)
        weights = _weights(round(period, 1))
        rows = weights.shape[1]
        if len(view.u0) < rows or period <= 2 * _ORDERS.max():
            rows, weights = 1, np.zeros((2 * count, 1), complex)
        voltages, currents = weights @ view.u0[-rows:], weights @ view.currents[-rows:]
        self.levels_v: Floats = np.abs(voltages[:count])
        """Of U0."""
        lines = np.zeros(rows) if view.phases is None else view.phases[-rows:] @ _LINE_TO_PHASE
        self.sources_v: Floats = np.abs(weights[:count] @ lines)
        """Of the source; zero without phase voltages."""
        least_v = max(b.LEAST_U0_PU / 2 * phase_v, b.NOISE_SIGMAS * np.abs(voltages[count:]).max())
        capacitive_a = (currents[:count] * np.exp(-1j * np.angle(1j * voltages[:count, None]))).real
        capacitive_a *= view.usable * (self.levels_v > least_v)[:, None]
        noise_a = np.abs(currents[count:]).max(axis=0)
        clear = np.abs(capacitive_a) > np.maximum(
            b.NOISE_SIGMAS * noise_a, b.MATCH_SHARE * np.abs(currents[:count])
        )
        same_a = np.outer(_ORDERS * self.levels_v, admittances_s.imag)
        # A reversed CT shows one negative capacitor at every frequency.
        self.fed: Flags = clear & (np.abs(capacitive_a - same_a) > -b.MATCH_SHARE * capacitive_a)
        self.fed &= -capacitive_a > b.MATCH_SHARE * capacitive_a.clip(min=0).sum(axis=1, keepdims=True)
        self.feeding: Flags = np.asarray(self.fed.any(axis=0))
        """Feeders that carry the others' current at some order."""
        # What comes from the neutral, as the source's third does, charges a faulty feeder too.
        from_fault = (_ORDERS > 3) & (self.levels_v > b.CROSSTALK_SHARE * self.sources_v)
        charged = clear & (capacitive_a > 0) & from_fault[:, None]
        self.foreign: Flags = (charged & (same_a < b.RIVAL_SHARE * capacitive_a)).any(axis=0)
        """Feeders that are another capacitor than at the rated frequency."""
        self.charging: Flags = charged.any(axis=0) & ~self.foreign & ~self.feeding
        """Feeders that are plainly the same one."""


@lru_cache(maxsize=16)
def _third_weights(period: int) -> Phasors:
    weights: Phasors = np.exp(-6j * np.pi / period * np.arange(period)) * np.sqrt(2) / period
    return weights


def saturation_a(view: View, rate_hz: float, admittance_s: float) -> Floats:
    """How far each CT may be off by saturating, in a network of this admittance.

    An iron core chops the current, which turns it forward and leaves a third harmonic of about the size of
    that error. A true one would show in U0.
    """
    weights = _third_weights(round(rate_hz / view.frequency_hz))
    true_a = 3 * admittance_s * abs(weights @ view.u0[-len(weights) :])
    error_a: Floats = np.maximum(np.abs(weights @ view.currents[-len(weights) :]) - true_a, 0)
    return error_a / b.MATCH_SHARE
