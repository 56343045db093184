"""What has changed since the baseline, smoothed and at a fixed low rate. Selectors and the permit share it."""

import math
from dataclasses import dataclass

import numpy as np

from relay.core.block import Flags, Floats, Phasors
from relay.core.plugin import View

CYCLE = 20  # rows
STEP = CYCLE // 2
# A Hann kernel this long nulls the fifth harmonic and all above, where a feeder is no longer one capacitor.
KERNEL_CYCLES = 0.4

_AGES = np.linspace(0, KERNEL_CYCLES, 33)
_RISE = np.cumsum(np.sin(np.pi * _AGES / KERNEL_CYCLES) ** 2 * np.exp(-2j * np.pi * _AGES))


@dataclass(frozen=True, slots=True)
class Change:
    """Up to eleven cycles, twenty rows to a cycle and the newest last."""

    end: int
    period: float
    """Samples to a cycle."""
    voltages: Floats
    """Three columns: du/dt over ω, u, and ω times the integral of u, for u the change of U0."""
    currents: Floats
    """The change of each feeder's 3I0."""
    neutral: Floats
    """The first two columns of `voltages`, with the baseline left in."""
    standing: Floats
    """The baseline that was taken out of `currents`."""
    source: Phasors
    """The source voltage's space vector, which turns forward. Without phase voltages its angle is arbitrary."""
    axes: Phasors
    """A phase's source voltage is the projection of `source` on its axis."""
    weights: Phasors
    """They make the rms phasor of a cycle of rows."""
    levels_v: Floats
    """The rms of u, for each half cycle."""
    noise_a: Floats
    doubt_a: Floats
    """How far each feeder's baseline may be out."""
    based: Flags
    """Feeders that have a baseline."""
    has_phases: bool
    onset: int | None
    """The sample at which the network left its baseline, if that was seen."""

    def phasors(self, rows: Floats | Phasors) -> Phasors:
        """Of the last cycle."""
        return self.weights @ rows[-len(self.weights) :]

    def phases(self) -> Phasors:
        """The phase voltages of the last cycle. Without phase VTs, U0 is taken to stand against the first."""
        neutral, source = self.phasors(self.neutral[:, 1]), self.phasors(self.source) / 2
        if not self.has_phases:
            source = -neutral * abs(source) / (abs(neutral) + 1e-9)
        return np.asarray(source * self.axes.conj() + neutral)

    def cycles_since(self, sample: int | None) -> float:
        return math.inf if sample is None else (self.end - sample) / self.period

    @staticmethod
    def switched_on(ages: Floats) -> Phasors:
        """What the smoothing has let through of a sinusoid that began so many cycles before."""
        return np.asarray(np.interp(ages, _AGES, _RISE) / _RISE[-1])


def change_of(view: View) -> Change:
    """Raises ValueError outside a disturbance."""
    change = view.measure and view.measure(view)
    if not isinstance(change, Change):
        raise ValueError("a change is measured only during a disturbance")
    return change
