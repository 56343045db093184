"""A fault of high resistance must not become the baseline in silence.

Once its onset is out of sight, nothing tells it from asymmetry. So a U0 that has settled higher than it stood
before a fault, a gap or a restart is doubted. So is one that has risen beside a neutral resistor, and one whose
baseline was given up. That lasts until it falls again, through any reset and restart.
"""

from relay.core.measuring.bounds import ANSWER_PU
from relay.core.measuring.wiring import Wiring
from relay.core.shared_state import SharedState

CHANGE_RATIO = 2  # neither load nor service voltage moves a standing U0 so far
UNEXPLAINED_PU = (
    0.05  # a smaller rise may come of a switched feeder, or of the coil; a resistor allows neither
)


def highest_normal_v(baseline_v: float, phase_v: float, rise_pu: float) -> float:
    """Up to this U0 a network with this baseline may be as healthy as it was."""
    return max(CHANGE_RATIO * baseline_v, baseline_v + rise_pu * phase_v)


class DoubtedU0:
    """One network's. The doubt itself is kept in the station knowledge."""

    def __init__(self, wiring: Wiring, shared: SharedState) -> None:
        self._wiring, self._shared = wiring, shared
        self._limit_v: float | None = None
        self._since = 0

    @property
    def level_v(self) -> float:
        """Zero while nothing is doubted."""
        sections = self._shared.knowledge.sections
        return max(sections[bus.name].doubted_u0_v or 0 for bus in self._wiring.buses)

    def watch(self, baseline_v: float, same_fault: bool = False) -> None:
        """Check the next baseline against this one. `same_fault`: a located fault may simply still be there."""
        rise_pu = ANSWER_PU if same_fault or self._wiring.network.earthing == "resistor" else UNEXPLAINED_PU
        self._limit_v = highest_normal_v(baseline_v, self._wiring.network.phase_v, rise_pu)
        self._since = self._shared.events.end

    def keep_watch(self, baseline_v: float) -> None:
        """Watch, unless an earlier baseline is still to be checked against."""
        if self._limit_v is None:
            self.watch(baseline_v)

    def go_on_watching(self, baseline_v: float) -> None:
        """The samples have broken off."""
        self.keep_watch(baseline_v)
        self._since = self._shared.events.end

    def note_baseline(self, u0_v: float, sample: int) -> None:
        """A steady U0 at this sample has been taken for the normal."""
        if sample <= self._since:
            return
        if self._limit_v is not None and u0_v > self._limit_v:
            self.doubt(u0_v)
        elif CHANGE_RATIO * u0_v < self.level_v:
            self.doubt(None)
        self._limit_v = None

    def doubt(self, u0_v: float | None) -> None:
        for bus in self._wiring.buses:
            self._shared.knowledge.update_section(bus.name, doubted_u0_v=u0_v)
