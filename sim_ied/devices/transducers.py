"""CTs, VTs and the merging unit's anti-alias filter, as part of the circuit.

Solving the filter with the network keeps a discharge far shorter than a sample from being lost or aliased.
"""

import math

from sim_ied.devices.instruments import Iron
from sim_ied.engine.circuit import Circuit, Signal, Switch

_CUTOFF = 0.35  # of the sample rate; second-order Butterworth


class Transducers:
    """Adds the instruments' errors and filters to the circuit's signals."""

    def __init__(self, circuit: Circuit, rate_hz: float, frequency_hz: float) -> None:
        self._circuit = circuit
        self._cutoff = math.tau * _CUTOFF * rate_hz
        self._omega = math.tau * frequency_hz

    def voltage(self, primary: Signal, ratio_error_percent: float, angle_error_deg: float) -> Signal:
        value, slope = self._filter([(primary, None)])
        return self._shifted(value, slope, angle_error_deg).times(1 + ratio_error_percent / 100)

    def current(
        self,
        parts: list[tuple[Signal, Switch]],
        ratio_error_percent: float = 0,
        angle_error_deg: float = 0,
        iron: Iron | None = None,
    ) -> Signal:
        """The sum of currents that each flow while their switch is on. An iron core adds its lead later."""
        value, slope = self._filter(parts)
        gain = 1 + ratio_error_percent / 100
        if angle_error_deg <= 0 or iron:
            return self._shifted(value, slope, min(angle_error_deg, 0)).times(gain)
        # The magnetising branch makes a CT a high-pass filter.
        angle = math.radians(angle_error_deg)
        magnetising = self._circuit.states(1, 1 / (self._omega * math.tan(angle)))
        self._circuit.drive(magnetising, value - magnetising)
        return (value - magnetising).times(gain / math.cos(angle))

    def _filter(self, parts: list[tuple[Signal, Switch]]) -> tuple[Signal, Signal]:
        """The filtered signal and its rate of change."""
        pair = self._circuit.states(2, 1 / self._cutoff)
        self._circuit.drive(pair, pair.times([[0.0, 1.0], [-1.0, -math.sqrt(2)]]))
        for signal, when in parts:
            self._circuit.drive(pair[1], signal, when)
        return pair[0], pair[1].times(self._cutoff)

    def _shifted(self, value: Signal, slope: Signal, degrees: float) -> Signal:
        angle = math.radians(degrees)
        return value.times(math.cos(angle)) + slope.times(math.sin(angle) / self._omega)
