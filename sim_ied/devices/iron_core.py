"""A CT's iron core under a resistive burden: the magnetising current is what the secondary lacks.

The flux λ is counted as the peak of the sinusoidal current that gives it, so λ' = ω·(i - m(λ)). The curve
m(λ) has three straight parts: small flux, the linear range, and saturation. A slope of tan δ is a lead of δ.
"""

import math

import numpy as np

from sim_ied.devices.instruments import Iron
from sim_ied.engine.circuit import Floats

_SATURATED_SLOPE = 10  # the air-cored winding has a tenth of the burden's impedance
_NEVER_A = 1e9


class IronCore:
    """Turns a CT's primary current into what its secondary delivers."""

    def __init__(self, iron: Iron, angle_error_deg: float, step_rad: float, past: Floats) -> None:
        """`step_rad` is the angle of one sample, and `past` the steady current before the first."""
        linear = math.tan(math.radians(max(angle_error_deg, 0)))
        knee = iron.knee_a or _NEVER_A
        small = min(iron.small_a, knee)
        slopes = np.array(
            [max(math.tan(math.radians(iron.small_angle_deg)), linear), linear, _SATURATED_SLOPE]
        )
        # By the trapezoidal rule, λ + h·m(λ) = x is known at each sample. So m is tabled against x.
        self._half = step_rad / 2
        at_small, at_knee = np.cumsum(slopes[:2] * [small, knee - small]).tolist()
        self._corners = small + self._half * at_small, at_small, knee + self._half * at_knee, at_knee
        self._slopes: list[float] = (slopes / (1 + self._half * slopes)).tolist()
        # A steady current leaves no offset in the flux.
        self._x = -step_rad * float(np.average(np.cumsum(past), weights=np.hanning(len(past))))
        self.past = self.secondary(past)

    def secondary(self, primary: Floats) -> Floats:
        """For the next samples of the primary current."""
        small, at_small, knee, at_knee = self._corners
        low, linear, saturated = self._slopes
        x, half, result = self._x, self._half, []
        for current in primary.tolist():
            x += half * current
            size = abs(x)
            if size <= small:
                lost = low * size
            elif size <= knee:
                lost = at_small + linear * (size - small)
            else:
                lost = at_knee + saturated * (size - knee)
            passed = current - lost if x > 0 else current + lost
            x += half * (2 * passed - current)
            result.append(passed)
        self._x = x
        return np.array(result)
