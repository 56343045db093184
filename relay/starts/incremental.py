"""Starts on a change of the U0 phasor, whatever its standing value, and stands until U0 has settled.

It also stands while the network is away from its baseline. That finds what shows no change within a few
cycles: a fault that grows slowly, that began in a gap, or that a resistor keeps at a low U0.
"""

import cmath
import math

from relay.core.measuring.phasor import phasor
from relay.core.plugin import Network, View

SPAN_CYCLES = 4
SETTLED_SHARE = 0.5
SETTLED_CYCLES = 3  # with the span, enough steady samples for the next fault's baseline


class Incremental:
    """The start `incremental`."""

    def __init__(self, network: Network) -> None:
        self._rate_hz = network.rate_hz
        self._least_v = network.least_change_v
        self._until = 0

    def picked_up(self, view: View) -> bool:
        period = self._rate_hz / view.frequency_hz
        lag = round(period * min(SPAN_CYCLES, int(len(view.u0) / period - 1.1)))
        now = view.u0_phasor
        before = complex(phasor(view.u0[:-lag], self._rate_hz, view.frequency_hz))
        if view.phases is None and len(view.u0) < 2 * SPAN_CYCLES * period:
            change = abs(abs(now) - abs(before))  # the frequency is not known yet
        else:
            change = abs(now - before * cmath.exp(2j * math.pi * lag / period))
        if change > self._least_v * (SETTLED_SHARE if view.end < self._until else 1):
            self._until = view.end + round(SETTLED_CYCLES * period)
        return view.end < self._until or view.displaced
