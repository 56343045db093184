"""Finds a fault whose onset was not seen, and whose current a coil hides within the CTs' errors."""

import numpy as np

from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.bus_fault import looks_like_an_earth_fault
from relay.selectors.feeder_model.located import FollowedFault
from relay.selectors.feeder_model.observation import Observation
from relay.selectors.feeder_model.search import Named


class HiddenSearch:
    """While nothing explains a steady U0, names the one feeder that feeds the harmonics."""

    def __init__(self) -> None:
        self._held_cycles = 0.0

    def look(self, seen: Observation, explained: bool) -> Named | None:
        # A first onset tells more, and it alone tells an open phase from an earth fault.
        unseen = seen.first_onset is None or seen.has_located
        raised = unseen and seen.high and abs(seen.view.u0_phasor) > seen.volts(b.STANDING_PU)
        moved = seen.signals.baseline_end is not None and seen.level_v > seen.volts(b.ANSWER_PU)
        held = (raised or moved) and seen.sustained and not explained and looks_like_an_earth_fault(seen)
        self._held_cycles = (self._held_cycles + seen.elapsed) * held
        if self._held_cycles < b.SETTLING_CYCLES or not seen.view.complete:
            return None
        # Neither asymmetry nor an open phase makes a third harmonic, as an arc does.
        feeding = (
            (seen.harmonics.feeding if raised else seen.harmonics.fed[0])
            & (seen.polarity > 0)
            & seen.settled
            & ~seen.coil_bays
        )
        if np.count_nonzero(feeding) != 1 or (seen.unexplained_a * ~feeding * (seen.given_a > 0)).any():
            return None
        k = int(feeding.argmax())
        reason = f"every feeder may be passive, but {seen.network.feeders[k]} feeds the harmonics"
        return Named(FollowedFault(k, None, seen.view.end), reason, hidden=True)
