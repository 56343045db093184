"""A fault of high resistance must not become the baseline in silence.

Once its onset is out of sight, nothing tells it from asymmetry. So a U0 that has settled higher than it stood
before a fault, a gap or a restart is doubted. So is one that has risen further than the neutral can explain, and one
whose baseline was given up. That lasts until it falls again, through any reset and restart.
"""

import math

from relay.core.measuring.bounds import ANSWER_PU
from relay.core.measuring.wiring import Wiring
from relay.core.shared_state import SharedState

CHANGE_RATIO = 2  # neither load nor service voltage moves a standing U0 so far
RETUNING_RATIO = 10  # nor a coil this far: that takes it from 30 % off to resonance, at 3 % damping
UNEXPLAINED_PU = (
    0.05  # a smaller rise may come of a switched feeder, or of the coil; a resistor allows neither
)


def highest_normal_v(baseline_v: float, phase_v: float, rise_pu: float, ratio: float = CHANGE_RATIO) -> float:
    """Up to this U0 a network with this baseline may be as healthy as it was."""
    return max(ratio * baseline_v, baseline_v + rise_pu * phase_v)


class DoubtedU0:
    """One network's. The doubt itself is kept in the station knowledge."""

    def __init__(self, wiring: Wiring, shared: SharedState) -> None:
        self._wiring, self._shared = wiring, shared
        self._limit_v: float | None = None
        self._watched_v = 0.0
        """The baseline that the limit comes from."""
        self._since = 0

    @property
    def level_v(self) -> float:
        """Zero while nothing is doubted."""
        sections = self._shared.knowledge.sections
        return max(sections[bus.name].doubted_u0_v or 0 for bus in self._wiring.buses)

    def would_doubt(self, u0_v: float) -> bool:
        """If it became the baseline."""
        return self._limit_v is not None and u0_v > self._limit_v

    def watch(self, baseline_v: float, same_fault: bool = False) -> None:
        """Check the next baseline against this one. `same_fault`: a located fault may simply still be there."""
        self._watched_v, self._since = baseline_v, self._shared.events.end
        self._limit_v = self._highest_v(same_fault)

    def keep_watch(self, baseline_v: float, in_view: bool = False) -> None:
        """The same, but an earlier baseline and a closer limit stay. `in_view`: no sample is being lost."""
        if self._limit_v is None:
            self._watched_v, self._since, self._limit_v = baseline_v, self._shared.events.end, math.inf
        self._limit_v = min(self._limit_v, self._highest_v(in_view=in_view))

    def _highest_v(self, same_fault: bool = False, in_view: bool = False) -> float:
        wiring = self._wiring
        resistor = "resistor" in (wiring.network.earthing, wiring.set_earthing)  # a store may be wrong
        rise_pu = ANSWER_PU if same_fault or resistor else UNEXPLAINED_PU
        ratio = RETUNING_RATIO if in_view and not resistor else CHANGE_RATIO
        return highest_normal_v(self._watched_v, wiring.network.phase_v, rise_pu, ratio)

    def go_on_watching(self, baseline_v: float) -> None:
        """The samples have broken off."""
        self.keep_watch(baseline_v)
        self._since = self._shared.events.end

    def note_baseline(self, u0_v: float, sample: int) -> None:
        """A steady U0 at this sample has been taken for the normal."""
        if sample <= self._since:
            return
        if self.would_doubt(u0_v):
            self.doubt(u0_v)
        elif CHANGE_RATIO * u0_v < self.level_v:
            self.doubt(None)
        self._limit_v = None

    def doubt(self, u0_v: float | None) -> None:
        for bus in self._wiring.buses:
            self._shared.knowledge.update_section(bus.name, doubted_u0_v=u0_v)
