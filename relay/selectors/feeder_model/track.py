"""One located fault, followed from step to step."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from relay.core.events import Phase
from relay.core.plugin import Finding
from relay.selectors.feeder_model.inception_fit import InceptionFit
from relay.selectors.feeder_model.passive import LEAST_LOSS, MOST_LOSS
from relay.selectors.feeder_model.window import Cycle

_PHASES: tuple[Phase, ...] = ("A", "B", "C")
# Below this, VT errors and the load's drop along the feeder hide the angle of the voltage at the fault.
COLLAPSED_PU = 0.15
# Another phase cannot get this low: that takes a U0 more than 80° from the faulty phase's axis.
PLAINLY_FAULTY_PU = 0.4
IN_PHASE_DEG = 25  # CT error, line reactance and an arc's lag
FLOWING_SHARE = 0.4  # of the conductance at full voltage, which an arc loses as the voltage falls
GONE_SHARE = 0.15
GROWN_RATIO = 1.3


def in_phase(current: complex, voltage: complex) -> bool:
    return abs(cmath.phase(current * voltage.conjugate())) < math.radians(IN_PHASE_DEG)


@dataclass(slots=True)
class Track:
    feeder: int | None
    inception: int | None
    flowed_at: int
    struck_at: int
    phase: int | None = None
    conductance_s: float | None = None
    own: tuple[float, float] | None = None
    """The feeder's own susceptance and conductance."""
    misfit: float = math.inf
    phase_is_plain: bool = False
    impulsive: bool = False
    """It moves U0 far, yet no resistance describes it."""
    sizable: bool = True
    """Beside another fault and without phase voltages, the voltage that drives it is unknown."""
    flowing: bool = True
    unbroken: bool = False
    """U0 has stayed up, without a sudden change, since its current was last seen."""
    masked: bool = False
    strikes: int = 1
    level_v: float = 0
    """U0 when its current was last seen."""
    alone_from: int = 0
    """The last sample at which another fault was burning too."""

    def adopt(self, fit: InceptionFit, has_phases: bool) -> None:
        """Keep the best fit: a fault that goes out spoils the later ones."""
        if fit.misfit > self.misfit * GROWN_RATIO:
            return
        self.misfit = min(self.misfit, fit.misfit)
        self.conductance_s = fit.conductance_s
        susceptance = max(fit.own_susceptance_s, 0)
        conductance = min(max(fit.own_conductance_s, LEAST_LOSS * susceptance), MOST_LOSS * susceptance)
        self.own = susceptance, conductance
        if has_phases and not self.phase_is_plain:
            self.phase = fit.phase

    def look_at_phases(self, cycle: Cycle, phase_v: float) -> None:
        if cycle.phases is None or self.phase_is_plain:
            return
        levels = np.abs(cycle.phases)
        if levels.min() < PLAINLY_FAULTY_PU * phase_v:
            self.phase, self.phase_is_plain = int(levels.argmin()), True

    def obeys_ohm(self, cycle: Cycle, phase_v: float) -> bool | None:
        """Whether the fault current is what the phase voltage should drive; None when that cannot be told."""
        if self.feeder is None or self.own is None or not self.conductance_s:
            return None
        current = complex(cycle.currents[self.feeder]) - self.own[0] * cycle.slope - self.own[1] * cycle.u0
        if cycle.phases is None or self.phase is None:
            least_v = phase_v - abs(cycle.u0)  # across the fault, whichever way U0 points
            enough = abs(current) > FLOWING_SHARE * self.conductance_s * phase_v
            return True if least_v > 2 * COLLAPSED_PU * phase_v and enough else None
        voltage = complex(cycle.phases[self.phase])
        if abs(voltage) < COLLAPSED_PU * phase_v:
            return None
        share = (current / voltage).real / self.conductance_s
        if share < FLOWING_SHARE or not in_phase(current, voltage):
            return False if share < GONE_SHARE else None
        if share > GROWN_RATIO:
            self.conductance_s *= share
        return True

    def note_current(self, current_a: float, phase_v: float) -> None:
        """The fault draws at least this, so it would at full voltage too."""
        if self.conductance_s and current_a > GROWN_RATIO * self.conductance_s * phase_v:
            self.conductance_s = current_a / phase_v

    def finding(self) -> Finding:
        conductance_s = self.conductance_s if self.sizable and not self.impulsive else None
        return Finding(
            self.feeder,
            phase=None if self.phase is None else _PHASES[self.phase],
            resistance_ohm=1 / conductance_s if conductance_s else None,
            flowing=self.flowing,
            masked=self.masked,
            strikes=self.strikes,
            inception=self.inception,
        )
