"""The network's capacitive current, detuning and damping, from one earth fault on a feeder.

What flows back through the faulty feeder's CT is what the rest of the network draws, measured or not:

    -i = C·du/dt + G·u + Γ·∫u

A steady U0 shows only the difference of C and Γ, but the way U0 builds up parts them. The faulty feeder's own
capacitance never passes its CT. It is known from a fault elsewhere or, with a coil, from its own current while
that is linear: in a fault of high resistance, or once the fault has gone out.
"""

import math
from dataclasses import dataclass

import numpy as np

from relay.core.block import Floats
from relay.core.plugin import Network, View

LOOK_CYCLES = 4  # from the selection to the first look, and between looks
MOST_LOOKS = 8
WINDOW_CYCLES = 10  # of the first look, which has to reach back before the inception
SMOOTHING_CYCLES = 0.4  # leaves the band in which a line is one capacitor
POINTS_PER_CYCLE = 24
POINTS_PER_FREEDOM = 4  # neighbours share their errors after the smoothing
SKEW_RAD = math.radians(0.5)  # a VT's angle error and more: it turns that much active current into reactive
LINE_OHM = 20  # the reactance of a long line up to the fault, which looks like a negative capacitance
LEAST_TRANSIENT = 0.03  # of U0; with less, the supply's harmonics and noise would decide the fit
MOST_UNEXPLAINED = 0.05  # of the current; more means that the network changed, as when a coil tunes
MOST_DOUBT = 0.04  # of the capacitive current: a figure that may be further off is not given
MOST_OWN_DOUBT = 0.015  # each per cent of it is a point of detuning
HEALTHY_SHARE = 0.9  # the rest holds at least the healthy feeders, less their CTs' ratio errors
LEAST_COIL_SHARE = 0.2  # of the capacitive current


@dataclass(frozen=True, slots=True)
class NetworkFigures:
    """At rated voltage and frequency."""

    capacitive_current_a: float
    detuning_percent: float | None
    damping_percent: float


@dataclass(frozen=True, slots=True)
class _Admittance:
    """In siemens at the measured frequency."""

    capacitive: float
    active: float
    coil: float
    doubt: float
    """Of `capacitive`."""


class NetworkFit:
    """Looks at the samples a few times after a feeder was selected. It plays no part in any decision."""

    def __init__(self, network: Network, feeder: int, selected_at: int) -> None:
        self.feeder = feeder
        self._network = network
        self._looked_at, self._looks = selected_at, 0
        self._frequency_pu = 1.0
        self._ct_corner = 0.0
        """The CT's magnetising branch makes it a high-pass filter: its corner, over the power frequency."""
        self._rest: _Admittance | None = None
        self._own: _Admittance | None = None

    def follow(self, view: View) -> None:
        period = self._network.rate_hz / view.frequency_hz
        if self._looks == MOST_LOOKS or view.end - self._looked_at < LOOK_CYCLES * period or view.before_trip:
            return
        self._looked_at, self._looks = view.end, self._looks + 1
        if self._looks == 1:
            self._frequency_pu = view.frequency_hz / self._network.rated_hz
            self._rest = self._fit_rest(view, period)
        if self._rest is None or self._network.earthing != "resonant":
            self._looks = MOST_LOOKS
        elif (own := self._fit_own(view, period)) and not (self._own and self._own.doubt <= own.doubt):
            self._own = own

    def figures(self, own_siemens: complex | None, healthy_siemens: float) -> NetworkFigures | None:
        """Given the feeder's admittance if another fault has shown it, and the other feeders' susceptance."""
        if (rest := self._rest) is None or rest.capacitive < HEALTHY_SHARE * healthy_siemens:
            return None  # as on a ring, where only part of the fault current passes this CT
        if own_siemens is not None:
            own = own_siemens.imag
        elif self._own and self._own.doubt <= MOST_OWN_DOUBT * rest.capacitive:
            own = self._own.capacitive
        else:
            return None
        total = rest.capacitive + own
        if own < -MOST_OWN_DOUBT * total or not rest.doubt < MOST_DOUBT * total:
            return None  # a coil on the faulty feeder hides its capacitance
        compensation = rest.coil / total * self._frequency_pu**2
        # The feeder's own leakage is a hundredth or two of its own current, which its CT cannot resolve.
        return NetworkFigures(
            total / self._frequency_pu * self._network.phase_v,
            100 * (compensation - 1) if compensation >= LEAST_COIL_SHARE else None,
            100 * max(rest.active, 0) / total,
        )

    def _fit_rest(self, view: View, period: float) -> _Admittance | None:
        if not (signals := self._signals(view, period, WINDOW_CYCLES)):
            return None
        u0, current, step = signals
        shapes = [_slope(u0, step), u0, _integral(current, step)]
        shapes += [_integral(u0, step)] * (self._network.earthing == "resonant")
        (capacitive, active, self._ct_corner, *coil), doubt, left = _solve(shapes, -current, step)
        doubt += SKEW_RAD * abs(active)
        return _Admittance(capacitive, active, sum(coil), doubt) if left <= MOST_UNEXPLAINED else None

    def _fit_own(self, view: View, period: float) -> _Admittance | None:
        if not (signals := self._signals(view, period, LOOK_CYCLES)):
            return None
        u0, current, step = signals
        if _solve([], u0, step)[2] < LEAST_TRANSIENT:
            return None
        primary = current + self._ct_corner * _integral(current, step)
        (capacitive, active), doubt, _ = _solve([_slope(u0, step), u0], primary, step)
        return _Admittance(capacitive, active, 0, doubt + SKEW_RAD * abs(active) + LINE_OHM * active**2)

    def _signals(self, view: View, period: float, cycles: int) -> tuple[Floats, Floats, float] | None:
        """U0 and the feeder's current, smoothed and thinned, and the radians from point to point."""
        count = min(round(cycles * period), len(view.u0))
        since = (counts[self.feeder] for counts in (view.measured_for, view.closed_for) if counts is not None)
        if not view.usable[self.feeder] or min(since, default=count) < count:
            return None
        weights, stride = (
            np.hanning(round(SMOOTHING_CYCLES * period) + 2),
            max(1, int(period / POINTS_PER_CYCLE)),
        )
        u0, current = (
            np.convolve(values, weights, "valid")[::stride]
            for values in (view.u0[-count:], view.currents[-count:, self.feeder])
        )
        return u0, current, math.tau * stride / period


def _slope(values: Floats, step: float) -> Floats:
    """Per radian, and exact at the power frequency; so is `_integral`."""
    slope: Floats = np.gradient(values, edge_order=2) / math.sin(step)
    return slope


def _integral(values: Floats, step: float) -> Floats:
    return (np.cumsum(values) - values / 2) * 2 * math.tan(step / 2)


def _solve(shapes: list[Floats], current: Floats, step: float) -> tuple[list[float], float, float]:
    """The shapes' sizes, the first one's standard error, and the share of the current that is left.

    What does not change within the window is fitted beside them: offsets, asymmetry, spill and harmonics.
    """
    angles = step * np.arange(len(current))
    waves = [wave(order * angles) for order in (1, 3) for wave in (np.cos, np.sin)]
    columns = np.column_stack([*shapes, np.ones_like(angles), angles, *waves])
    scales = np.linalg.norm(columns, axis=0) + 1e-30
    inverse = np.linalg.pinv(columns / scales) / scales[:, None]
    sizes = inverse @ current
    left = float(np.linalg.norm(current - columns @ sizes))
    freedom = max(len(current) / POINTS_PER_FREEDOM - len(sizes), 1)
    error = left * float(np.linalg.norm(inverse[0])) / math.sqrt(freedom)
    return sizes[: len(shapes)].tolist(), error, left / (float(np.linalg.norm(current)) or 1.0)
